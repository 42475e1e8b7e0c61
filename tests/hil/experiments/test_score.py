"""`hil score`: the alignment that it finds or refuses, and the errors that it gives."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from hil import InputError, load_bench, open_run
from hil.bus.messages import Link, Measured, Report, TargetList
from hil.evaluation.truth.walks import TrackRows, Walk
from hil.experiments.aligning import align
from hil.experiments.recorded import read_recorded
from hil.experiments.score import TruthOptions, score_run
from tests.mocap_rig import FORMATS, export, run_of, wander
from tests.rig import cone_angle, hil, path_doppler

BENCH, WALK, START_S = load_bench("lab"), wander(0), 1.7e9
T_S, FRAMES_S = np.arange(120) / 4, np.arange(-7, 35, 0.02)
ERRORS_M = 0.05 * np.exp(2.4j * np.arange(120))
"""Of one size, and in every direction alike."""


def reports(epoch, track):
    """Exact, but for rx1, whose bearings are 0.1 rad too large."""
    at, velocity = WALK(T_S[epoch]), WALK(T_S[epoch], 1)
    state = at.real, at.imag, velocity.real, velocity.imag
    for rx in BENCH.ap[2:]:
        links = []
        for tx in BENCH.ap[:2]:
            departure, arrival = (cone_angle(end, state, 1.2) + 0.1 * (end.name == "rx1") for end in (tx, rx))
            values = path_doppler(BENCH, tx, rx, state), departure, arrival
            links.append(Link(tx.name, *(Measured(value, 1e-4) for value in values)))
        yield Report(rx=rx.name, epoch=epoch, t_s=track.t_s, links=tuple(links))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("score") / "run"
    return run_of(folder, BENCH, lambda t_s: WALK(t_s - START_S), START_S + T_S, ERRORS_M, reports)


@pytest.fixture(scope="module")
def recorded(run):
    return read_recorded(open_run(run))


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_scores_alike_from_another_origin_and_clock(recorded, tmp_path, kind):
    seen_m = np.where(abs(FRAMES_S - 11) < 1.1, np.nan, (WALK(FRAMES_S) - (3 - 1j)) * np.exp(-2j))
    path = export(tmp_path / "take", kind, 50, {"walker": seen_m})
    found = score_run(recorded, TruthOptions(path, align="rigid")).document
    assert (found["position_rmse_m"], found["gospa_m"]) == pytest.approx((0.05, 0.05), abs=0.001)
    assert (found["rows"], found["inside_95_fraction"]) == (120 - 8 - 9, 1)
    assert found["offset_s"] == pytest.approx(START_S - 7, abs=0.005)
    assert (found["rotation_deg"], *found["translation_m"]) == pytest.approx((np.degrees(2), 3, -1), abs=0.1)


def test_frozen_poses_and_swapped_markers_are_left_out_of_a_score_and_counted(recorded, tmp_path):
    seen_m = WALK(FRAMES_S)
    seen_m[600:700] = seen_m[599]
    seen_m[1200:1230] += 0.8
    found = score_run(recorded, TruthOptions(export(tmp_path / "take", "tum", 50, {"walker": seen_m}))).document
    assert found["position_rmse_m"] == pytest.approx(0.05, abs=0.001)
    frozen, jumped = found["warnings"][:2]
    assert "100 of 2100 samples that are frozen" in frozen and "12.0 s into" in frozen
    assert "30 of 2100 samples that lie beyond an impossible jump" in jumped


def test_a_recorded_streams_frozen_poses_are_left_out_too(recorded):
    seen_m = WALK(FRAMES_S)
    seen_m[600:700] = seen_m[599]
    streamed = dataclasses.replace(recorded, walks=[Walk("a", START_S + FRAMES_S, seen_m)], source="the stream")
    found = score_run(streamed, TruthOptions()).document
    assert found["position_rmse_m"] == pytest.approx(0.05, abs=0.001) and "100 of 2100" in found["warnings"][0]


def test_the_command_says_what_it_fitted_names_a_bad_array_and_leaves_the_run_alone(capsys, run, tmp_path):
    before = {path: path.read_bytes() for path in run.iterdir()}
    take = export(tmp_path / "take.csv", "motive", 50, {"walker": WALK(FRAMES_S)})
    status, out, _ = hil(capsys, "score", run, "--truth", take, "--out", tmp_path / "s")
    found = json.loads((tmp_path / "s/score.json").read_text())
    assert (status, found["fitted"], "offset 1699999993.0" in out or "offset 1699999992.99" in out) == (
        0,
        ["offset"],
        True,
    )
    assert [text[:4] for text in found["warnings"]] == ["rx1:"]
    for link in found["links"]:
        biases = [link[kind]["bias"] for kind in ("departure_deg", "arrival_deg", "doppler_hz")]
        assert biases == pytest.approx([0, np.degrees(0.1) * (link["rx"] == "rx1"), 0], abs=0.1)
    track, truth = (np.loadtxt(tmp_path / "s" / name) for name in ("track.tum", "truth.tum"))
    assert np.sqrt(((track - truth) ** 2).sum(axis=1).mean()) == pytest.approx(found["position_rmse_m"], abs=1e-5)
    assert (tmp_path / "s/score.png").stat().st_size > 10_000
    assert {path: path.read_bytes() for path in run.iterdir()} == before


def aligned(track, truth, mode, own_clock=False):
    rows = TrackRows(
        T_S, np.arange(120), np.ones(120, int), track(T_S) + ERRORS_M, np.tile(np.eye(2) / 900, (120, 1, 1))
    )
    return align(rows, [Walk("a", FRAMES_S, truth(FRAMES_S))], mode, TruthOptions().given, False, own_clock)


def circle(t_s):
    return 1.5 * np.exp(0.7j * t_s)


@pytest.mark.parametrize(
    ("track", "truth", "mode", "words"),
    [
        (circle, circle, "rigid", "a later time looks the same as another frame"),
        (circle, circle, "time", "the motion repeats"),
        (lambda t_s: 0.2 * t_s + 0j, lambda t_s: 0.2j * t_s, "rigid", "straight line"),
        (WALK, wander(5), "rigid", "another walk"),
        (WALK, wander(5), "none", "another walk"),
        (WALK, lambda t_s: WALK(t_s) + 4, None, "use --align rigid"),
        (WALK, lambda t_s: WALK(t_s).conj(), "rigid", "mirror image"),
        (WALK, lambda t_s: 1000 * WALK(t_s), "rigid", "check its unit"),
    ],
)
def test_a_truth_that_cannot_be_aligned_is_refused_with_the_cause(track, truth, mode, words):
    with pytest.raises(InputError, match=words):
        aligned(track, truth, mode)


def test_nothing_is_fitted_on_the_runs_own_clock_but_a_likely_offset_is_pointed_out():
    assert aligned(WALK, WALK, None)[1:] == aligned(circle, circle, None, own_clock=True)[1:] == ([], [])
    _, fitted, (warning,) = aligned(WALK, lambda t_s: WALK(t_s + 0.3), None)
    assert (fitted, "an offset of 0.30" in warning or "an offset of 0.29" in warning) == ([], True)
    assert aligned(WALK, lambda t_s: WALK(t_s + 5), None)[0].offset_s == pytest.approx(5, abs=0.005)


def test_several_tracks_are_paired_with_several_bodies_and_a_hidden_one_makes_no_track_false(tmp_path):
    def other(t_s):
        return wander(1)(t_s) + 6

    def second(epoch, track):
        at = complex(other(T_S[epoch]) + 0.1)
        yield TargetList(
            epoch=epoch, t_s=track.t_s, tracks=(track, replace(track, number=2, state=(at.real, at.imag, 0, 0)))
        )

    run = run_of(tmp_path / "run", load_bench("lab", ["twin.max_targets=3"]), WALK, T_S, 0.0, second)
    hidden = np.where(abs(FRAMES_S - 11) < 1.1, np.nan, other(FRAMES_S))
    take = export(tmp_path / "take", "vicon", 50, {"a": WALK(FRAMES_S), "b": hidden, "c": wander(2)(FRAMES_S) - 9})
    found = score_run(read_recorded(open_run(run)), TruthOptions(take, offset_s=-7.0)).document
    assert [body["rows"] for body in found["bodies"]] == [112, 103, 0]
    assert [body["position_rmse_m"] for body in found["bodies"][:2]] == pytest.approx([0, 0.1], abs=0.001)
    assert found["gospa_m"] == pytest.approx((0.1**2 * 103 / 112 + 0.5) ** 0.5, abs=0.001)
    assert score_run(read_recorded(open_run(run)), TruthOptions(take)).document["offset_s"] == pytest.approx(
        -7, abs=0.02
    )


def test_a_taped_path_scores_the_distance_from_it(tmp_path):
    recorded = read_recorded(open_run(run_of(tmp_path / "run", BENCH, circle, T_S)))
    corners = 1.3 * np.exp(2j * np.pi * np.arange(200) / 200)
    (tmp_path / "path").write_text("x_m;y_m\n" + "".join(f"{at.real:.6f};{at.imag:.6f}\n" for at in corners))
    found = score_run(recorded, TruthOptions(tmp_path / "path", closed=True)).document
    assert (found["position_rmse_m"], found["visited_fraction"]) == pytest.approx((0.2, 1), abs=0.001)
    assert (found["measure"], found["inside_95_fraction"]) == ("distance from the path", None)
    (tmp_path / "path").write_text("x_m,y_m\n1.5,0\n9,0\n")
    assert "came near only" in score_run(recorded, TruthOptions(tmp_path / "path")).document["warnings"][0]


def test_a_run_of_the_first_release_is_read():
    recorded = read_recorded(open_run(Path(__file__).parents[2] / "released/format-1/short_run"))
    assert (len(recorded.walks), len(recorded.measured) > 0) == (1, True)
