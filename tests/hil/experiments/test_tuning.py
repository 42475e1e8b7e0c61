import json
import math
import shlex
from pathlib import Path

import numpy as np
import pytest

import hil as package
from tests.rig import hil

pytestmark = pytest.mark.usefixtures("no_report_pictures")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for seed, name in enumerate("ab"):
        package.run(package.load_bench("starter", ["sim.level=channel"]), duration_s=3, seed=seed, out=folder / name)
    return folder


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, runs):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hil.plots.comparison.draw_comparison", lambda document, path: None)
    for run in runs.iterdir():
        Path(run.name).symlink_to(run)
    return lambda line: hil(capsys, *shlex.split(line))


def replayed_rmse_m(command, run, settings):
    return json.loads(command(f"replay {run} {settings} --json")[1])["position_rmse_m"]


def test_each_arm_is_a_replay_of_each_run_and_every_two_arms_have_a_gain(command):
    status, out, err = command("compare a b --vary twin.process_noise=0.1,1,10 --all-pairs --out c --json")
    assert status == 0, err
    document = json.loads(out)
    middle, last = ([replayed_rmse_m(command, run, f"--set twin.process_noise={q}") for run in "ab"] for q in (1, 10))
    assert (document["unit"], document["runs"]) == ("run", ["a", "b"])
    assert document["arms"][2]["pair_rmse_m"] == pytest.approx(last)
    assert [(each["baseline"], each["value"]) for each in document["all_pairs"]] == [
        ("0.1", "1"),
        ("0.1", "10"),
        ("1", "10"),
    ]
    assert document["all_pairs"][2]["gain_db"] == pytest.approx(
        20 * math.log10(math.hypot(*middle) / math.hypot(*last))
    )
    assert json.loads(command("figure c --out t.md --json")[1])["rows"][3][:2] == ["10", "1"]


def test_a_separate_truth_takes_the_place_of_the_recorded_one(command):
    run = package.open_run("a")
    truth, track = run.truth, run.track[run.track["t_s"] >= run.epochs["t_s"][0] + 2]
    rows = np.column_stack([truth["t_s"], truth["x_m"] + 0.1, truth["y_m"]])
    np.savetxt("take.csv", rows, delimiter=",", header="t_s,x_m,y_m", comments="")
    status, out, err = command("compare a --vary name=x,y --truth take.csv --align none --json")
    assert status == 0, err
    rmse_m = np.sqrt(
        np.mean((track["x_m"] - rows[track["epoch"], 1]) ** 2 + (track["y_m"] - rows[track["epoch"], 2]) ** 2)
    )
    assert [arm["position_rmse_m"] for arm in json.loads(out)["arms"]] == pytest.approx([rmse_m] * 2)


def test_a_sweep_repeats_the_detection_and_does_not_resume_with_other_runs(command, cases_run):
    status, out, err = command("sweep a --vary radio.cpi_s=0.08 --out s --json")
    assert status == 0, err
    assert json.loads(out)[0]["position_rmse_m"] == pytest.approx(
        replayed_rmse_m(command, "a", "--set radio.cpi_s=0.08")
    )
    assert "run number 1 was" in command("sweep b --vary radio.cpi_s=0.08 --out s")[2]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("compare a --vary policy.shapes=flat,mpc", "does not alter what was recorded"),
        ("sweep a --seeds 3", "--seeds is for a bench"),
        ("sweep a b a", "named twice"),
        ("sweep a nowhere", "nowhere: there is no recording"),
    ],
)
def test_what_a_replay_cannot_do_is_refused(command, line, words):
    status, _, err = command(line)
    assert (status, words in err) == (2, True), err
