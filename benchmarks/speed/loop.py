"""The whole loop's speed, beside its aims and beside release 0493f63, which is taken from git's history and built.

Run it on an idle machine with two cores or more. A missed aim is printed, and is no failure, since it depends on the
machine. The last row clones this repository and installs its dependencies afresh; `--no-clone` leaves it out.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

import hil

CHECKOUT, RELEASE = Path(__file__).resolve().parents[2], "0493f63"
RUNS, DURATION_S = 3, 10.0
"""Judgements, which trade the benchmark's length against a shared machine's noise."""
Row = tuple[str, float, float | None, str, bool]
"""The work, our figure, the release's, the aim, and whether it is met."""


def measure(preset: str, on_one_core: bool) -> dict[str, float]:
    """In a process of its own, under either release. The first and the last epoch bound what is timed."""
    from hil.bus.sockets import Hub

    if on_one_core:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    home = "hil.node" if Path(hil.__file__).with_name("node").exists() else "hil.runtime"
    receiver = importlib.import_module(f"{home}.receiver").Receiver
    reduce, publish = receiver.reduce, Hub.publish
    captures_s: list[float] = []
    latencies_s: list[float] = []
    tracks: list[tuple[float, float]] = []
    last: dict[str, float] = {}

    def timed_reduce(self: Any, capture: Any, task: Any, *more: Any) -> Any:
        began_s, report = time.thread_time(), reduce(self, capture, task, *more)
        if task.epoch >= 0:
            captures_s.append(time.thread_time() - began_s)
        return report

    def timed_publish(self: Any, message: Any, data: bytes | None = None) -> None:
        """An epoch's commands go out between its last answer and its Track. With none to send, the Track counts."""
        kind, now_s = type(message).__name__, time.perf_counter()
        if kind == "Command" and message.task:
            last.clear()
        elif kind == "Command" or (kind == "Status" and "Command" not in last):
            last[kind] = now_s
        elif kind == "Track":
            tracks.append((now_s, message.t_s))
            latencies_s.append(last.get("Command", now_s) - last["Status"])
        publish(self, message, data)

    receiver.reduce, Hub.publish = timed_reduce, timed_publish
    bench, speeds = hil.load_bench(preset), []
    for seed in range(1 if on_one_core else RUNS):
        tracks.clear()
        summary = hil.run(bench, duration_s=DURATION_S, seed=seed)
        if not summary["tracked_fraction"] > 0.5:
            sys.exit(f"{preset} did not track, so its speed means nothing")
        wall_s, run_s = np.subtract(tracks[-1], tracks[0])
        speeds.append(run_s / wall_s)
    return {
        "capture": bench.radio.cpi_s / np.mean(captures_s),
        "loop": max(speeds),
        "latency_ms": 1e3 * np.percentile(latencies_s, 99),
    }


def measured(source: Path, preset: str, *flags: str) -> dict[str, float]:
    print(f"measuring {preset} in {source}", file=sys.stderr)
    command = [sys.executable, __file__, "--measure", preset, *flags]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)}))


def built_release(folder: Path) -> Path | None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, stdout=subprocess.PIPE)
    if archive.returncode:
        print(f"release {RELEASE} is not in this clone, so it is left out", file=sys.stderr)
        return None
    folder.mkdir()
    subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=folder, check=True)
    return folder


def simulated_rows(release: Path | None) -> Iterator[Row]:
    for preset, aim in (("lab", 12), ("office", 30), ("crowd", 10)):
        ours = measured(CHECKOUT, preset, "--one-core")["capture"]
        old = measured(release, preset, "--one-core")["capture"] if release and preset == "lab" else None
        yield f"A `{preset}` capture to detections, times real time", ours, old, f"{aim}", ours >= aim
    for preset, aim in (("ring", 0), ("lab", 0), ("office", 2), ("crowd", 1)):
        now, old = measured(CHECKOUT, preset), measured(release, preset) if release and not aim else {}
        met = now["loop"] >= old.get("loop", aim)
        yield f"The simulated `{preset}`, times real time", now["loop"], old.get("loop"), f"{aim or 'as fast'}", met
        if preset in ("ring", "crowd"):
            work = f"`{preset}`: last answer to last command, 99th percentile, ms"
            yield work, now["latency_ms"], old.get("latency_ms"), "10", now["latency_ms"] <= 10


def emulated_rows() -> Iterator[Row]:
    """Both benches stream, so each window follows the last with no gap."""
    for preset in ("starter", "office"):
        summary = hil.run(hil.load_bench(preset), backend="emulated", duration_s=DURATION_S)
        rate = summary["epochs"] / summary["duration_s"]
        yield f"The emulated `{preset}`, epochs a second", rate, None, "6", rate >= 6


def clone_row(folder: Path) -> Row:
    subprocess.run(["git", "clone", "--quiet", CHECKOUT, folder], check=True)
    began_s, plain = time.monotonic(), {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    subprocess.run(["make", "run"], cwd=folder, env=plain, check=True, stdout=sys.stderr)
    took_s = time.monotonic() - began_s
    return "`make run` in a fresh clone, s", took_s, None, "60", took_s <= 60 and any(folder.glob("runs/*/report.png"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-clone", action="store_true")
    parser.add_argument("--measure", metavar="PRESET", help="print only this preset's figures, as JSON")
    parser.add_argument("--one-core", action="store_true", help="with --measure")
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments.measure, arguments.one_core)))
        return
    with tempfile.TemporaryDirectory() as folder:
        rows = [*simulated_rows(built_release(Path(folder, "release"))), *emulated_rows()]
        rows += [] if arguments.no_clone else [clone_row(Path(folder, "clone"))]
    table = Table("Work", "Now", RELEASE, "Aim", box=None)
    for work, ours, old, aim, met in rows:
        table.add_row(work, f"{ours:.3g}", f"{old:.3g}" if old else "", aim + ("" if met else ", missed"))
    Console(width=130).print(table)


if __name__ == "__main__":
    main()
