"""`hil sweep` on local processes, and on a scheduler that these tests start on loopback."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import pytest

pytest.importorskip("distributed", reason="needs the cluster extra")
psutil = pytest.importorskip("psutil")

PATIENCE_S = 240
SWEEP = ["-m", "hil.cli", "sweep", "paper", "--duration=2.5", "--seeds=4", "--json"]
VARY = "--vary=sim.trajectory=straight,missing.csv,circle"
GOOD_CASES = 8


def start(stack, *arguments, folder):
    """In a process group of its own, which is ended on leaving. Its output goes to files in the folder."""
    folder.mkdir(exist_ok=True)
    out, err = (stack.enter_context((folder / name).open("w")) for name in ("stdout", "stderr"))
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=out, stderr=err, cwd=folder.parent, env=environment, start_new_session=True
    )

    def end():
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    stack.callback(end)
    return process


def until(condition, process):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline, f"{process.args} gave nothing"
        time.sleep(0.02)


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("cases/[0-9]*.json")}


def listening(process):
    hosts, parent = [], psutil.Process(process.pid)
    for member in (parent, *parent.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            hosts += [one.laddr.ip for one in member.net_connections() if one.status == "LISTEN"]
    return hosts


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """One worker, interrupted as by Ctrl-C and then resumed."""
    home = tmp_path_factory.mktemp("local")
    arguments, out = [*SWEEP, VARY, "--workers=1", "--out=out"], home / "out"
    with ExitStack() as stack:
        first = start(stack, *arguments, folder=home / "first")
        until(lambda: stored(out), first)
        hosts = listening(first)
        os.killpg(first.pid, signal.SIGINT)
        first.wait(PATIENCE_S)
        kept = stored(out)
        second = start(stack, *arguments, folder=home / "second")
        second.wait(PATIENCE_S)
    return {"home": home, "hosts": hosts, "kept": kept, "statuses": (first.returncode, second.returncode)}


def test_local_processes_listen_on_loopback_only(local):
    assert set(local["hosts"]) == {"127.0.0.1"}


def test_an_interrupted_sweep_resumes_without_running_a_case_twice(local):
    first, second = ((local["home"] / name / "stderr").read_text() for name in ("first", "second"))
    assert "to resume" in first and "Traceback" not in first + second
    assert f"resuming: {len(local['kept'])} of 12" in second
    final = stored(local["home"] / "out")
    assert len(final) == GOOD_CASES and local["kept"].items() < final.items()


def test_a_failed_case_is_reported_and_the_others_are_kept(local):
    assert local["statuses"] == (1, 1)
    assert "failed: sim.trajectory=missing.csv, seed 0" in (local["home"] / "second/stderr").read_text()
    rows = json.loads((local["home"] / "second/stdout").read_text())
    assert [(row["seeds"], row["failed"]) for row in rows] == [(4, 0), (0, 4), (4, 0)]
    cases = list(csv.DictReader((local["home"] / "out/cases/cases.csv").read_text().splitlines()))
    errors_m = [float(case["position_rmse_m"]) for case in cases[:4]]
    assert len(set(errors_m)) == 4 and rows[0]["position_rmse_m"] == pytest.approx(sum(errors_m) / 4)
    assert rows[0]["position_rmse_m_low"] < rows[0]["position_rmse_m"] < rows[0]["position_rmse_m_high"]
    assert (local["home"] / "out/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_scheduler_that_loses_one_of_two_workers_gives_the_local_table(local):
    home = local["home"]
    quiet = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--scheduler-file=where.json"]
    with ExitStack() as stack:
        scheduler = start(stack, "-m", "distributed.cli.dask_scheduler", "--port=0", *quiet, folder=home / "scheduler")
        joining = ["-m", "distributed.cli.dask_worker", "--nthreads=1", "--no-nanny", *quiet]
        workers = [start(stack, *joining, folder=home / name) for name in ("worker0", "worker1")]
        for name, worker in zip(("worker0", "worker1"), workers, strict=True):
            until(lambda name=name: "Registered to" in (home / name / "stderr").read_text(), worker)
        address = json.loads((home / "where.json").read_text())["address"]
        sweep = start(stack, *SWEEP, VARY, f"--scheduler={address}", "--out=far", folder=home / "third")
        until(lambda: len(stored(home / "far")) >= 2, sweep)
        workers[0].kill()
        before = len(stored(home / "far"))
        sweep.wait(PATIENCE_S)
        assert scheduler.poll() is None
    assert before < GOOD_CASES
    for name in ("sweep.csv", "cases/cases.csv"):
        assert (home / "far" / name).read_text() == (home / "out" / name).read_text()
