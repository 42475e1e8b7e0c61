"""People in a furnished room, through the whole loop."""

from itertools import product

import numpy as np
import pytest
from typer.testing import CliRunner

import hil
from hil.bus.messages import Prior
from hil.cli import application
from hil.recording.replay import Replay
from hil.recording.results import write_run
from tests.hil.twin.rig import LAB, circling, echo_of


def test_a_walker_in_the_office_is_tracked_to_centimetres_with_an_honest_ellipse(tmp_path):
    """A survey's error lasts for its whole run, so it is the number of seeds that tests the ellipse."""
    bench = hil.load_bench("office")
    runs = [hil.run(bench, duration_s=4.5, seed=seed, out=tmp_path / str(seed)) for seed in range(6)]
    assert np.median([run["position_median_m"] for run in runs]) < 0.05
    assert np.mean([run["inside_95_fraction"] for run in runs]) > 0.8
    assert 1.5 < np.mean([run["nees"] for run in runs]) < 8
    assert [run["tracks"] for run in runs] == [1] * 6

    track, smoothed = (
        np.genfromtxt(tmp_path / "0" / f"{n}.csv", delimiter=",", names=True) for n in ("track", "smoothed")
    )
    assert (smoothed[["t_s", "epoch"]] == track[["t_s", "epoch"]]).all()
    assert smoothed[-1] == track[-1] and smoothed["sigma_x_m"][0] < track["sigma_x_m"][0]


def test_someone_who_stops_shows_as_standing_and_keeps_the_track(tmp_path):
    summary = hil.run(hil.load_bench("office", ["sim.stops_s=[[3, 8]]"]), duration_s=10, out=tmp_path)
    tracks = [message for message in hil.open_run(tmp_path).messages() if isinstance(message, hil.Track)]
    assert np.mean([track.standing for track in tracks if 4.5 < track.t_s < 7.5]) > 0.9
    assert (summary["tracks"], tracks[-1].phase, tracks[-1].standing) == (1, "confirmed", False)
    assert 0.08 < tracks[-1].radius_m < 0.18


def rows_of(folder):
    return np.genfromtxt(folder / "track.csv", delimiter=",", names=True)


@pytest.mark.usefixtures("rendered_reports")
def test_a_crowd_is_tracked_and_its_files_and_replay_agree(tmp_path):
    sides = "{x_m = [-2.5, -0.3]}, {x_m = [0.3, 2.5]}"
    summary = hil.run(hil.load_bench("crowd", [f"sim.target=[{sides}]"]), duration_s=5, out=tmp_path / "run")
    assert (summary["tracks"], summary["identity_switches"], summary["gospa_false_m"]) == (2, 0, 0)
    assert summary["targets_tracked_fraction"] > 0.9 and summary["position_median_m"] < 0.1

    rows, run = rows_of(tmp_path / "run"), hil.open_run(tmp_path / "run")
    assert run.track["x_m"] == pytest.approx(rows["x_m"], abs=1e-6) and set(run.targets["target"]) == {0, 1}
    assert sorted(np.sign(rows["x_m"][rows["track"] == number].mean()) for number in (1, 2)) == [-1, 1]
    assert len(run.detections) > len(run.measurements)

    replayed = write_run(run.bench, Replay(run, run.bench), tmp_path / "again")
    assert (rows_of(tmp_path / "again") == rows).all() and replayed["gospa_m"] == summary["gospa_m"]
    lone = hil.load_bench(tmp_path / "run/bench.toml", ["twin.max_targets=1"])
    summary = write_run(lone, Replay(run, lone), tmp_path / "lone")
    assert (summary["tracks"], summary["position_median_m"] < 0.1) == (1, True)
    assert ["twin.max_targets = 1" in words for words in summary["warnings"]] == [True]


def test_a_file_with_two_detections_on_each_link_gives_two_tracks(tmp_path):
    lines = ["t_s,tx,rx,departure_deg,arrival_deg,doppler_hz"]
    for t_s, sign, tx, rx in product(0.25 * np.arange(12), (1, -1), LAB.ap[:2], LAB.ap[2:]):
        echo = echo_of(tx, rx, sign * circling(t_s))
        values = *np.degrees([echo.departure_rad.value, echo.arrival_rad.value]), echo.doppler_hz.value
        lines.append(",".join(map(str, [t_s, tx.name, rx.name, *values])))
    (file := tmp_path / "two.csv").write_text("\n".join(lines))
    arguments = "track", "lab", file, "--set", "twin.max_targets=3", "--out", tmp_path / "run"
    assert CliRunner().invoke(application(), list(map(str, arguments))).exit_code == 0
    last = np.sort(rows_of(tmp_path / "run")[-2:], order="y_m")
    assert set(last["track"]) == {1, 2}
    assert pytest.approx(np.outer([-1, 1], circling(2.75)[:2]), abs=0.05) == np.array([last["x_m"], last["y_m"]]).T


def test_someone_who_stands_in_a_direct_path_at_start_up_does_not_spoil_the_run(tmp_path):
    rows = [f"{t_s},{1.4 - 0.7 * t_s},{-0.8 + 0.3 * t_s}" for t_s in np.arange(0, 4.1, 0.5)]
    (path := tmp_path / "path.csv").write_text("\n".join(["t_s,x_m,y_m", *rows]))
    bench = hil.load_bench("starter", ["sim.body=person", f"sim.trajectory={path}", "sim.fit_to_area=false"])
    summary = hil.run(bench, out=tmp_path / "run")
    _, again = hil.open_run(tmp_path / "run").messages(Prior)
    assert (again.unusable_links, summary["tracks"], summary["warnings"]) == ((), 1, [])
    assert summary["position_median_m"] < 0.2
