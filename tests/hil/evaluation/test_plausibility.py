"""Which samples of a ground truth are taken for frozen poses and jumps, in a whole take and in a live stream."""

import numpy as np
import pytest

from hil.bus.messages import Body, GroundTruth, Track
from hil.evaluation.truth.live import LiveScorer
from hil.evaluation.truth.plausibility import find_faults

T_S = np.arange(500) / 50


def circling(along_m=T_S):
    return 2 * np.column_stack([np.cos(along_m / 2), np.sin(along_m / 2)])


def left_out(position_m):
    return [np.flatnonzero(mask).tolist() for mask in find_faults(T_S, position_m)]


@pytest.mark.parametrize("digits", [1, 2, 5])
def test_a_body_that_really_stands_is_kept_however_its_places_are_rounded(digits):
    speeds_mps = np.interp(T_S, [0, 1, 1.5, 3, 3.5, 5, 5.5, 8, 8.5], [0, 0, 1.2, 1.2, 0, 0, 1.2, 1.2, 0])
    assert left_out(circling(speeds_mps.cumsum() / 50).round(digits)) == [[], []]


def test_a_path_typed_with_an_abrupt_stop_a_fast_vehicle_and_a_fixture_are_kept():
    for along_m in (np.interp(T_S, [0, 3, 6, 10], [0, 3, 3, 7]), 30 * T_S, 0 * T_S):
        assert left_out(np.outer(along_m, [0.6, 0.8])) == [[], []]


def test_a_single_step_between_two_stands_is_kept_in_a_truth_of_few_samples_a_second():
    x_m = np.array([0, 0.01, 0.3, 0.3, 0.3, 0.8, 0.8, 0.8, 1.1, 1.4])
    assert find_faults(0.4 * np.arange(10), np.outer(x_m, [1, 0])).sound.all()


@pytest.mark.parametrize(("first", "end"), [(100, 110), (100, 400), (450, 500), (0, 50)])
def test_the_repeats_of_a_frozen_pose_are_found(first, end):
    position_m = circling()
    position_m[first:end] = position_m[max(first - 1, 0)]
    assert left_out(position_m) == [list(range(first, end)), []]


def test_a_standing_body_is_frozen_once_its_measurement_noise_ends():
    position_m = np.random.default_rng(0).normal(1, 2e-4, (500, 2))
    position_m[400:] = position_m[399]
    assert left_out(position_m) == [list(range(400, 500)), []]


@pytest.mark.parametrize("wrong", [[7], [0, 1], [50, 51, 400, 401], range(300, 400), range(440, 500)])
def test_samples_beyond_a_jump_are_found_and_the_walk_between_two_jumps_is_kept(wrong):
    position_m = circling()
    position_m[wrong] += [1.0, 0.5]
    assert left_out(position_m) == [[], list(wrong)]


def test_a_live_stream_leaves_out_a_freeze_of_any_length_and_a_jump_and_warns_of_both():
    scorer, times_s = LiveScorer(), np.arange(1600) / 50
    true_m = circling(times_s)
    sent_m = true_m.copy()
    sent_m[100:1300], sent_m[1400:1450] = true_m[99], true_m[1400:1450] + 1
    unscored = []
    for frame, t_s in enumerate(times_s.tolist()):
        scorer.add(GroundTruth(t_s=t_s, bodies=(Body("ann", tuple(sent_m[frame].tolist())),)))
        if frame % 25 == 20:  # A track is 0.16 s older than the newest frame.
            truth = scorer.score(Track(epoch=frame, t_s=times_s[frame - 8], phase="searching"))
            if truth.state is None:
                unscored.append(frame - 8)
            else:
                assert truth.state[:2] == pytest.approx(true_m[frame - 8], abs=1e-3)
    assert unscored == [*range(112, 1300, 25), 1412, 1437]
    frozen, jumped = scorer.warnings()
    assert "ann has at least 1000 samples that are frozen" in frozen and "at least 10 samples that lie beyond" in jumped
