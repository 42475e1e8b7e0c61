"""When tracks begin, stand, end and are counted, on exact detections."""

import numpy as np
import pytest
from msgspec.structs import replace

from hil import Measured, Twin
from hil.bus.messages import Prior, Start
from hil.evaluation.occupancy import people
from tests.hil.twin.rig import LAB, breath_of, circling, echo_of, follow, of_targets, published
from tests.rig import cone_angle, path_doppler

SEVERAL = ["twin.max_targets=4"]
SEAT_M = np.array([-1.0, 1.2, 0, 0])


def stopping(t_s, until_s=np.inf):
    """It brakes from 1 m/s between 2 s and 3 s, and after `until_s` sets off again."""
    braking_s, again_s = np.clip(t_s - 2, 0, 1), np.clip(t_s - until_s, 0, 1)
    x_m = -1.5 + min(t_s, 2) + braking_s - braking_s**2 / 2
    return np.array([x_m, 0.3 - again_s**2 / 2, 1 - braking_s, -again_s])


def last_published_s(epochs):
    return max(track.t_s for tracks in epochs for track in published(tracks))


def test_a_track_that_slowed_to_rest_stands_under_its_number_until_it_walks_on():
    tracks = [first for first, *_ in follow(of_targets(lambda t_s: stopping(t_s, 12)), 13.25)]
    assert not any(track.standing for track in tracks[1:8])
    for track in tracks[13:49]:
        assert (track.phase, track.standing, track.number) == ("coasting", True, 1)
        assert np.hypot(*np.subtract(track.state[:2], [1, 0.3])) < 2 * np.sqrt(track.covariance[0]) < 0.7
    assert (tracks[-1].phase, tracks[-1].standing, tracks[-1].number) == ("confirmed", False, 1)


def test_it_stands_for_standing_s_but_silence_soon_ends_one_that_vanishes_at_speed():
    assert last_published_s(follow(of_targets(stopping), 11, ["twin.standing_s=6"])) == 2.75 + 6
    assert last_published_s(follow(of_targets(lambda t_s: circling(t_s) if t_s < 3 else None), 6)) < 3.5


def test_a_track_with_a_given_start_stands_there_until_something_moves():
    twin = Twin(LAB, Prior(phase_error_rad=(0.0,) * 5, start=Start(0.0, (1.0, 0.5), 0.05)))
    last = [twin.step(epoch, 0.25 * epoch, ()) for epoch in range(12)][-1]
    assert last.standing and last.state[:2] == pytest.approx((1.0, 0.5))


@pytest.mark.parametrize("speed_mps", [0.4, 1.2])
def test_a_walker_who_leaves_the_area_is_dropped_within_two_seconds_though_still_seen(speed_mps):
    epochs = follow(of_targets(lambda t_s: np.array([0.5, 2.5 + speed_mps * (min(t_s, 5) - 3), 0, speed_mps])), 7)
    assert 2.5 < last_published_s(epochs) < 5


def test_one_strange_epoch_confirms_nothing_however_well_it_fits():
    epochs = follow(of_targets(lambda t_s: circling(t_s) if t_s == 1 else None), 3)
    assert not any(map(published, epochs))


def test_two_who_cross_at_one_place_and_time_keep_their_numbers():
    paths = (lambda t_s: np.array([t_s - 2.4, 0, 1, 0])), (lambda t_s: np.array([0, t_s - 2.4, 0, 1]))
    epochs = follow(of_targets(*paths), 4.5, SEVERAL)
    before, after = ({track.number: np.round(track.state[2:]).tolist() for track in epochs[n]} for n in (7, 17))
    assert before == after and sorted(after.values()) == [[0, 1], [1, 0]]


def test_two_points_that_move_together_at_four_tenths_of_a_metre_have_a_track_each():
    paths = circling, lambda t_s: circling(t_s) + np.array([0.4, 0, 0, 0])
    found = sorted(track.state[0] for track in published(follow(of_targets(*paths), 5, SEVERAL)[-1]))
    assert found == pytest.approx(circling(4.75)[0] + np.array([0, 0.4]), abs=0.05)


def test_someone_with_no_slot_is_counted_and_takes_the_one_that_comes_free():
    paths = (lambda t_s: circling(t_s) if t_s < 7 else None), (lambda t_s: -circling(t_s) if t_s >= 1 else None)
    epochs = follow(of_targets(*paths), 9)
    assert [(track.number, people([track])) for track in (epochs[27][0], epochs[-1][0])] == [(1, 2), (2, 1)]
    assert epochs[-1][0].state == pytest.approx(-circling(8.75), abs=0.05)


def lamp(t_s):
    """It swings by 5 cm."""
    return np.array([0.6 + 0.05 * np.sin(3.5 * t_s), -0.4, 0.175 * np.cos(3.5 * t_s), 0])


def test_a_swinging_lamp_is_shown_as_clutter_and_leaves_the_only_slot_to_a_walker():
    epochs = follow(of_targets(lamp, lambda t_s: circling(t_s) if t_s > 12 else None), 15)
    assert not any(map(published, epochs[:49]))
    ((x_m, y_m),) = epochs[48][0].clutter_m
    assert np.hypot(x_m - 0.6, y_m + 0.4) < 0.2
    assert epochs[-1][0].phase == "confirmed" and epochs[-1][0].state == pytest.approx(circling(14.75), abs=0.05)


def sits_until(until_s):
    return lambda t_s, tx, rx: [breath_of(tx, rx, SEAT_M, 0.22)] if t_s < until_s else []


def test_someone_who_has_always_sat_there_is_found_by_breathing_kept_past_standing_s_and_dropped_when_it_ends():
    epochs = follow(of_targets(), 28, ["twin.standing_s=6"], breaths=sits_until(19))
    for (track,) in epochs[36:76]:
        assert (track.phase, track.standing, track.number) == ("confirmed", True, 1)
        assert track.state[:2] == pytest.approx(SEAT_M[:2], abs=0.1)
    assert epochs[75][0].breathing_hz == pytest.approx(0.22, abs=0.002)
    assert not published(epochs[-1])


@pytest.mark.parametrize(("rate_hz", "links_of", "people"), [(0.22, 1, 1), (0.28, 1, 2), (0.22, 2, 2)])
def test_a_weak_breath_at_a_sitters_rate_is_their_reflection_and_any_other_is_a_person(rate_hz, links_of, people):
    def breaths(t_s, tx, rx):
        second = [breath_of(tx, rx, -SEAT_M * [1, 1, 0, 0], rate_hz)] * (t_s > 9 and tx in LAB.ap[:links_of])
        return [breath_of(tx, rx, SEAT_M, 0.22), *second]

    assert len(published(follow(of_targets(), 44, ["twin.max_targets=3"], breaths=breaths)[-1])) == people


def with_cross_section(path, rcs_m2):
    """By the radar equation, over a direct path of -20 dBFS, between elements whose gains follow the cosine squared."""

    def gain(end, towards_m):
        offset_m = np.subtract(towards_m, end.position_m)
        facing = np.radians(end.facing_deg)
        return (offset_m @ [np.cos(facing), np.sin(facing), 0]) ** 2 / (offset_m @ offset_m) ** 2

    def echoes(t_s, tx, rx):
        if (state := path(t_s)) is None:
            return []
        place_m, direct_m = (*state[:2], 1.2), np.linalg.norm(np.subtract(tx.position_m, rx.position_m))
        direct = gain(tx, rx.position_m) * gain(rx, tx.position_m) * direct_m**2
        level = rcs_m2 / (4 * np.pi) * gain(tx, place_m) * gain(rx, place_m) / direct
        return [echo_of(tx, rx, state, power_dbfs=10 * np.log10(level) - 20)]

    return echoes


def test_a_pet_is_not_counted_and_gives_its_slot_to_a_person():
    pet = with_cross_section(lambda t_s: -circling(t_s), 0.005)
    person = with_cross_section(lambda t_s: circling(t_s) if t_s > 4 else None, 0.2)
    epochs = follow(lambda *link: pet(*link) + person(*link), 10)
    (alone,), (last,) = epochs[15], epochs[-1]
    assert (alone.phase, alone.small, people([alone])) == ("confirmed", True, 0)
    assert (last.small, people([last])) == (False, 1) and last.state == pytest.approx(circling(9.75), abs=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_bearings_that_count_the_wrong_way_round_give_a_concern_and_an_ellipse_that_holds_the_truth(sign):
    def echoes(t_s, tx, rx):
        echo = echo_of(tx, rx, circling(t_s))
        departure, arrival = (Measured(sign * each.value, 1e-10) for each in (echo.departure_rad, echo.arrival_rad))
        return [replace(echo, departure_rad=departure, arrival_rad=arrival)]

    late = [first for first, *_ in follow(echoes, 14, prior=None)[32:]]
    assert all(("contradictory" in track.concerns) == (sign < 0) for track in late)
    for track in published(late):
        assert np.hypot(*(track.state - circling(track.t_s))[:2]) < 3 * np.sqrt(
            track.covariance[0] + track.covariance[5]
        )


def cylinder(radius_m, spread=None):
    """The echoes of a circling cylinder, which each link sees where the path by its surface is shortest."""
    turn = np.linspace(0, 2 * np.pi, 720)

    def echoes(t_s, tx, rx):
        state = circling(t_s)
        rim_m = state[:2] + radius_m * np.column_stack([np.cos(turn), np.sin(turn)])
        lengths_m = sum(np.hypot(*(rim_m - end.position_m[:2]).T) for end in (tx, rx))
        specular = np.append(rim_m[lengths_m.argmin()], state[2:])
        echo = echo_of(tx, rx, specular, spread=spread)
        assert echo.doppler_hz.value == pytest.approx(path_doppler(LAB, tx, rx, specular), abs=1e-4)
        assert echo.arrival_rad.value == cone_angle(rx, specular, 1.2)
        return [echo]

    return echoes


@pytest.mark.parametrize("radius_m", [0.0, 0.1, 0.25])
def test_the_radius_is_estimated_and_the_track_follows_the_axis(radius_m):
    (last,) = follow(cylinder(radius_m), 10)[-1]
    assert last.radius_m == pytest.approx(radius_m, abs=0.02)
    assert last.state[:2] == pytest.approx(circling(last.t_s)[:2], abs=0.015)


def test_a_radius_in_the_bench_file_is_kept_whatever_the_echo_looks_like():
    (last,) = follow(cylinder(0.1, spread=0.3), 3, ["area.target_radius_m=0.3"])[-1]
    assert last.radius_m == pytest.approx(0.3, abs=1e-3)
