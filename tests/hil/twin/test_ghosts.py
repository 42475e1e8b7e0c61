"""Walls and their ghosts, on exact detections that are worked out by the image method."""

import numpy as np
import pytest
from msgspec.structs import replace

from hil import Measured
from hil.bus.messages import Prior
from tests.hil.twin.rig import circling, echo_of, follow, mirrored, of_targets, published

ROOM = ["room.outline_m=[[-4.5,-4.5],[4.5,-4.5],[4.5,4.5],[-4.5,4.5]]", "room.walls=['metal']"]
MULTIPATH = Prior(phase_error_rad=(0.05,) * 5)
FAR_WALL = {"rx0": (1, -4.5), "rx1": (0, 4.5), "rx2": (1, 4.5)}
"""The axis and the place of the wall that each receiver faces."""


def ghost_of(t_s, tx, rx):
    return echo_of(tx, rx, circling(t_s), mirrored(circling(t_s), *FAR_WALL[rx.name]))


@pytest.mark.parametrize("room", [ROOM, []])
def test_limbs_and_ghosts_start_no_track_with_or_without_a_floor_plan(room):
    def echoes(t_s, tx, rx):
        body = echo_of(tx, rx, circling(t_s))
        limb = replace(body, doppler_hz=Measured(2 * body.doppler_hz.value, 0.25))
        return [ghost_of(t_s, tx, rx), body, limb]

    (last,) = follow(echoes, 7, [*room, "twin.max_targets=4"], MULTIPATH)[-1]
    assert last.number == 1 and last.state[:2] == pytest.approx(circling(6.75)[:2], abs=0.05)


def test_with_a_floor_plan_the_ghosts_bearings_and_dopplers_are_measurements():
    def echoes(t_s, tx, rx):
        return [replace(ghost_of(t_s, tx, rx), departure_rad=None) if t_s > 2 else echo_of(tx, rx, circling(t_s))]

    (with_plan,), (without,) = (follow(echoes, 7, room, MULTIPATH)[-1] for room in (ROOM, []))
    assert with_plan.number == 1 and with_plan.state == pytest.approx(circling(6.75), abs=0.08)
    assert without.number != 1 or not published([without]) or without.covariance[0] > 10 * with_plan.covariance[0]


def test_a_track_that_has_lost_its_target_is_replaced_and_does_not_stand_beside_the_new_one():
    epochs = follow(of_targets(lambda t_s: circling(t_s) * (1 if t_s < 3 else -1)), 5, ["twin.max_targets=4"])
    (last,) = published(epochs[-1])
    assert last.number == 2 and last.state == pytest.approx(-circling(4.75), abs=0.05)


def leaving(t_s):
    return np.array([0.0, t_s - 2.0, 0, 1])


PARTED = ["room.outline_m=[[-5,-5],[5,-5],[5,5],[0.9,5],[0.9,1],[-1.5,1],[-1.5,5],[-5,5]]"]
"""A recess, whose wall at y = 1 crosses the area."""


def test_no_track_passes_through_a_wall_and_someone_behind_it_has_none():
    epochs = follow(of_targets(leaving), 4.5, PARTED)
    assert 0.5 < max(track.state[1] for tracks in epochs for track in published(tracks)) < 1.1
    assert not published(epochs[-1])


def test_a_track_comes_in_by_a_door_under_one_number_and_is_published_once_inside():
    door = "room.door=[{from_m=[-0.5,1],to_m=[0.5,1]}]"
    epochs = follow(of_targets(lambda t_s: np.array([0.0, 2.4 - t_s, 0, -1])), 4, [*PARTED, door])
    shown = [track for tracks in epochs for track in published(tracks)]
    assert {track.number for track in shown} == {1} and 0.7 < shown[0].state[1] < 1.0
