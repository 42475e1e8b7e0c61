"""The scores of every published track, in a run's summary, in `hil score` and in `hil compare`."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import load_bench, open_run, run
from hil.bus.messages import TargetList, Track, Truth
from hil.evaluation.statistics import RunStatistics
from tests.rig import hil

KEYS = "published_median_m", "published_p90_m", "published_inside_95_fraction", "confidently_wrong_s"


def track(epoch, phase, x_m, y_m=0.0, number=1, sigma_m=0.1):
    covariance = tuple(sigma_m**2 * np.eye(4).ravel())
    return Track(epoch=epoch, t_s=epoch / 2, phase=phase, number=number, state=(x_m, y_m, 0, 0), covariance=covariance)


def summary_of(*epochs, max_targets=1):
    """Each epoch is its tracks as (phase, x, ...), its targets' x, and optionally how many are hidden."""
    statistics = RunStatistics(load_bench("starter", [f"twin.max_targets={max_targets}"]))
    statistics.add(Track(epoch=0, t_s=0.0, phase="searching"))
    for epoch, (tracks, targets, *hidden) in enumerate(epochs, 10):
        listed = tuple(track(epoch, *each) for each in tracks)
        statistics.add(listed[0] if listed else Track(epoch=epoch, t_s=epoch / 2, phase="searching"))
        if max_targets > 1:
            statistics.add(TargetList(epoch=epoch, t_s=epoch / 2, tracks=listed))
        states = tuple((x_m, 0.0, 0.0, 0.0) for x_m in targets)
        statistics.add(
            Truth(epoch=epoch, t_s=epoch / 2, state=states[0] if states else None, states=states, hidden=sum(hidden))
        )
    return statistics.summary()


def test_a_track_that_stands_where_nobody_is_counts_although_it_is_never_updated():
    summary = summary_of(*[([("confirmed", 0.1)], [0])] * 2, *[([("coasting", 3)], [0])] * 4)
    assert summary["position_median_m"] == pytest.approx(0.1, rel=0.002)
    assert [summary[key] for key in KEYS] == pytest.approx([3, 3, 1 / 3, 1.5], rel=0.002)


def test_a_track_is_confidently_wrong_only_while_it_is_both_far_and_sure_without_a_break():
    far, near, vague = ([(("coasting", *each),), [0]] for each in ((2,), (0.45, 0, 1, 0.01), (2, 0, 1, 0.5)))
    assert summary_of(*[near] * 4, *[vague] * 4)["confidently_wrong_s"] == 0
    assert summary_of(far, far, near, far, far)["confidently_wrong_s"] == 0.5


def test_a_tentative_track_is_not_published_and_a_track_in_an_empty_room_spoils_only_the_occupancy():
    summary = summary_of(([("tentative", 5)], []), ([("coasting", 5)], []), ([], [0]), ([("confirmed", 0.2)], [0]))
    assert (summary["published_p90_m"], summary["occupancy_right_fraction"]) == pytest.approx((0.2, 0.5), rel=0.002)


def test_a_track_far_from_all_is_scored_unless_it_may_follow_a_hidden_body():
    tracks = [("confirmed", 0.1), ("coasting", 4.1, 0, 2)]
    assert summary_of((tracks, [0]), max_targets=2)["published_median_m"] == pytest.approx(2.1, rel=0.002)
    hidden = summary_of((tracks, [0], 1), max_targets=2)
    assert (hidden["published_median_m"], hidden["occupancy_right_fraction"]) == pytest.approx((0.1, 1), rel=0.002)


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_each_track_is_scored_against_its_nearest_target(seed):
    rng = np.random.default_rng(seed)
    tracks_m, targets_m = rng.uniform(-2, 2, (7, 3, 2)), rng.uniform(-2, 2, (7, 2))
    epochs = [
        ([("coasting", *at, n, 0.5) for n, at in enumerate(own)], true)
        for own, true in zip(tracks_m, targets_m, strict=True)
    ]
    errors_m = np.hypot(tracks_m[..., :1] - targets_m[:, None], tracks_m[..., 1:]).min(axis=-1)
    summary = summary_of(*epochs, max_targets=3)
    assert summary["published_median_m"] == pytest.approx(np.median(errors_m), rel=0.002)
    assert summary["published_inside_95_fraction"] == pytest.approx(np.mean(errors_m < 0.5 * 2.4477))


def test_hil_score_finds_in_a_recording_what_the_summary_found_live(capsys, tmp_path):
    bench = load_bench("starter", ["sim.level=channel", "sim.stops_s=[[3, 5]]", "sim.absences_s=[[6, 7]]"])
    summary = run(bench, duration_s=8, out=tmp_path / "run")
    scored = json.loads(hil(capsys, "score", tmp_path / "run", "--json", "--out", tmp_path / "score")[1])
    keys = *KEYS, "occupancy_right_fraction"
    assert [scored[key] for key in keys] == pytest.approx([summary[key] for key in keys], rel=0.002)
    assert any(message.phase == "coasting" for message in open_run(tmp_path / "run").messages(Track))


@pytest.mark.parametrize("pairing", [("--seeds", 2, "--duration", 3), ("--block", 3, "--duration", 6)])
def test_hil_compare_gives_each_arm_its_published_scores(capsys, tmp_path, pairing):
    flags = "--set", "sim.level=channel", "--vary", "policy.period_s=0.16,0.32", "--out", tmp_path / "out", "--json"
    arms = json.loads(hil(capsys, "compare", "starter", *flags, *pairing)[1])["arms"]
    assert [arm["published_median_m"] for arm in arms] == pytest.approx(
        [arm["position_median_m"] for arm in arms], rel=0.3
    )
    assert arms[0]["published_median_m"] != arms[1]["published_median_m"]
