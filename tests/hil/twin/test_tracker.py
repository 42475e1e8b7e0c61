"""Track management, association and the bench's biases, on exact measurements."""

from dataclasses import replace

import numpy as np
import pytest

from hil.bench import derived
from hil.twin import tracker
from hil.twin.initiation import area_grid, first_position_m
from hil.twin.scan import ARRIVAL, DEPARTURE, DOPPLER, Scan
from hil.twin.state import Biases, Estimate, follow_biases
from hil.twin.track import Track, after_hit, is_hit
from tests.hil.twin.rig import LAB, LAYOUT, circling, errors_of, exact_rows, updated

AREA_M = derived.area_m(LAB)
SETTINGS = tracker.Settings(LAYOUT, area_grid(LAYOUT, AREA_M), AREA_M, 3.0, 1.0, 4.0, 1.5, 30.0)
NOTHING = Scan.of([])


def followed(epochs, settings=SETTINGS, errors=None, rx0_bias_rad=0.0):
    state = tracker.first_state(errors or errors_of())
    for t_s in 0.25 * np.arange(epochs):
        rows = exact_rows(circling(t_s), t_s)
        rows[[ARRIVAL, 9 + ARRIVAL], 4] += rx0_bias_rad
        state = tracker.step(settings, state, Scan.of(rows), t_s)
    return state


def phases(state):
    return [track.phase for track in state.tracks]


@pytest.mark.parametrize(("ghosts", "phase"), [((), "confirmed"), ((0, 2, 4), "coasting")])
def test_a_sudden_turn_is_believed_unless_half_the_links_see_something_else(ghosts, phase):
    rows = exact_rows(circling(2.0) + np.array([0.625, 0, 5, 0]), 2.0)
    rows[np.isin(rows[:, 1], ghosts) & (rows[:, 3] != DOPPLER), 4] += 0.4
    assert phases(tracker.step(SETTINGS, followed(8), Scan.of(rows), 2.0))[0] == phase


def test_a_manoeuvre_is_not_believed_if_the_target_would_have_had_to_leap():
    rows = exact_rows(circling(2.0) + np.array([-1.2, 0.6, 0, 0]), 2.0)
    assert phases(tracker.step(SETTINGS, followed(8), Scan.of(rows), 2.0))[0] == "coasting"


@pytest.mark.parametrize(
    ("number", "links", "accepted", "nis", "sigma_m", "hit"),
    [
        (1, 6, "111" * 3, 1, 0.1, True),
        (1, 6, "111" * 2 + "11", 1, 0.1, False),  # Under half fit.
        (1, 6, "111" * 3 + "11", 5, 0.1, False),  # A manoeuvre needs two thirds.
        (1, 6, "111" * 4, 5, 0.1, True),
        (1, 2, "111" * 2, 1, 0.1, True),
        (1, 1, "111", 1, 0.1, False),  # One link's spur could give as much.
        (1, 6, "111" * 6, np.nan, 0.1, False),
        (0, 6, "111" * 3, 1, 0.1, True),
        (0, 2, "111" * 2, 1, 0.1, True),
        (0, 2, "111" + "101", 1, 0.1, False),  # Only two of the five arrays place it.
        (0, 6, "111" * 2 + "110" * 4, 1, 0.1, False),  # It explains only a third of the Dopplers.
        (0, 6, "111" * 6, 1, 0.8, False),  # It could be anywhere within a metre.
    ],
)
def test_an_update_counts_only_with_enough_support(number, links, accepted, nis, sigma_m, hit):
    update = updated(circling(0), np.eye(4), exact_rows(circling(0), links=range(links)))
    estimate = replace(update.estimate, covariance=sigma_m**2 * np.eye(4))
    kept = np.array([mark == "1" for mark in accepted.ljust(3 * links)])
    update = replace(update, accepted=kept, nis=nis, estimate=estimate)
    assert is_hit(LAYOUT, Track(estimate, usual=18, confirmed=bool(number)), update, 5.0) == hit


def test_one_links_spur_does_not_update_a_track_that_six_links_usually_see():
    spur = Scan.of(exact_rows(circling(2.0), 2.0, links=[0]))
    assert phases(tracker.step(SETTINGS, followed(8), spur, 2.0)) == ["coasting"]


@pytest.mark.parametrize(
    ("missed_s", "links", "phase"), [(0.0, 2, "confirmed"), (1.0, 2, "coasting"), (1.0, 3, "confirmed")]
)
def test_a_track_that_has_coasted_long_needs_more_links_to_be_found_again(missed_s, links, phase):
    rows = exact_rows(circling(t_s := 2.0 + missed_s), t_s, links=range(links))
    assert phases(tracker.step(SETTINGS, followed(8), Scan.of(rows), t_s))[0] == phase


def test_under_a_slow_schedule_a_sharp_turn_is_followed_even_beside_a_false_alarm():
    settings, velocity_change = replace(SETTINGS, process_noise=0.02), np.array([-0.5, -2.0])
    state, before = followed(8, settings), circling(1.75)
    now = before + np.concatenate([before[2:] + velocity_change / 2, velocity_change])
    rows = np.vstack([exact_rows(now, 2.75), exact_rows(-now, 2.75, links=[0], rank=1)])
    (track,) = tracker.step(settings, state, Scan.of(rows), 2.75).tracks
    assert track.estimate.mean[:2] == pytest.approx(now[:2], abs=0.05)


def test_a_tentative_track_ends_at_its_first_miss():
    assert phases(followed(2)) == ["tentative"]
    assert phases(tracker.step(SETTINGS, followed(2), NOTHING, 0.5)) == []


def test_under_a_slow_schedule_a_track_outlives_two_misses_and_not_three():
    settings, state, seen = replace(SETTINGS, coast_s=0.1), followed(4), []
    for t_s in (1.25, 1.75, 2.25):
        seen += [phases(state := tracker.step(settings, state, NOTHING, t_s))]
    assert seen == [["coasting"], ["coasting"], []]


def test_one_array_places_nothing_and_an_outlier_does_not_pull_the_first_position():
    rows = exact_rows(circling(0))
    assert first_position_m(LAYOUT, SETTINGS.grid, errors_of(), Scan.of(rows[[ARRIVAL, 9 + ARRIVAL, DOPPLER]])) is None
    rows[DEPARTURE, 4] += 1.0
    assert first_position_m(LAYOUT, SETTINGS.grid, errors_of(), Scan.of(rows)) == pytest.approx([1.5, 0], abs=0.12)


def test_only_a_confirmed_track_teaches_the_bench_its_biases_and_its_model_error():
    errors = errors_of(0.3, 0.01)
    tentative, confirmed = (followed(epochs, errors=errors, rx0_bias_rad=0.02) for epochs in (2, 3))
    assert (tentative.biases.mean.any(), tentative.errors.phase) == (False, errors.phase)
    assert confirmed.biases.mean.any() and confirmed.errors.phase != errors.phase


def test_biases_outlive_their_track_and_decay_to_their_prior_in_minutes():
    known = followed(30, errors=errors_of(0.3), rx0_bias_rad=0.02)
    lost = tracker.with_tracks(known, ())
    assert (lost.biases.mean == known.biases.mean).all()
    assert lost.biases.covariance == pytest.approx((known.biases.covariance + 0.09 * np.eye(5)) / 2)
    later = tracker.step(SETTINGS, lost, NOTHING, lost.t_s + 120).biases
    assert later.mean == pytest.approx(lost.biases.mean / np.e)
    assert later.covariance - 0.09 * np.eye(5) == pytest.approx((lost.biases.covariance - 0.09 * np.eye(5)) / np.e**2)
    coasting = tracker.step(replace(SETTINGS, coast_s=600), known, NOTHING, known.t_s + 120).tracks[0]
    assert coasting.estimate.cross == pytest.approx(known.tracks[0].estimate.cross / np.e)


def test_following_the_biases_is_the_joint_kalman_update_by_a_measurement_of_them():
    rng = np.random.default_rng(0)
    root, mean, h = rng.normal(size=(7, 7)), rng.normal(size=7), np.hstack([np.zeros((2, 4)), rng.normal(size=(2, 3))])
    prior = root @ root.T
    gain = prior @ h.T @ np.linalg.inv(h @ prior @ h.T + np.eye(2))
    after, posterior = mean + gain @ [1, -2], prior - gain @ h @ prior
    estimate = Estimate(0.0, mean[:4], prior[:4, :4], prior[:4, 4:])
    moved = follow_biases(estimate, Biases(mean[4:], prior[4:, 4:]), Biases(after[4:], posterior[4:, 4:]))
    assert moved.mean == pytest.approx(after[:4])
    assert np.hstack([moved.covariance, moved.cross]) == pytest.approx(posterior[:4])


def two_targets(max_tracks, epochs=12):
    """On opposite sides of the circle. Each link lists their detections in an order of its own."""
    settings, state = replace(SETTINGS, max_tracks=max_tracks), tracker.first_state(errors_of(0.1))
    for t_s in 0.25 * np.arange(epochs):
        rows = np.vstack([exact_rows(sign * circling(t_s), t_s) for sign in (1, -1)])
        rows[:, 2] = (np.arange(36) // 18 + rows[:, 1]) % 2
        state = tracker.step(settings, state, Scan.of(rows), t_s)
    return settings, state


@pytest.mark.parametrize("max_tracks", [1, 2])
def test_each_track_takes_its_own_detections_from_links_that_list_two(max_tracks):
    _, state = two_targets(max_tracks)
    assert [track.number for track in state.tracks] == [1, 2 * (max_tracks > 1)]
    sign = np.sign(state.tracks[0].estimate.mean[:4] @ circling(2.75))
    for track, side in zip(state.tracks, (sign, -sign), strict=True):
        assert track.estimate.mean[:4] == pytest.approx(side * circling(2.75), abs=0.02)
        assert track.update.used == 18


def test_what_one_track_teaches_of_the_biases_sharpens_another():
    _, state = two_targets(2, epochs=4)
    first = state.tracks[0]
    assert first.estimate.covariance.trace() < first.update.estimate.covariance.trace()


def test_an_old_track_soon_gets_used_to_fewer_measurements():
    update = updated(circling(0), np.eye(4), exact_rows(circling(0), links=[0, 1]))
    track = Track(update.estimate, 1, hits=1000, usual=18)
    for _ in range(30):
        track = after_hit(track, update)
    assert (track.number, round(track.usual)) == (1, pytest.approx(6, abs=1))
