"""The shadow that a person casts on a link's static paths, by knife-edge diffraction.

The person is an upright absorbing screen that faces each path. By Babinet's principle it takes from the path the
field that would pass through an opening of its shape. That field comes from where the person is, so it is a moving
path of its own, and an array sees it at the person's bearing.
"""

from typing import NamedTuple

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from sim_backend.kernels.screens import EDGE, screen_shares
from sim_backend.world.moving import MovingPaths
from sim_backend.world.propagation import radar_factor
from sim_backend.world.room import Room


class StaticLegs(NamedTuple):
    """One link's static paths as N straight lines, each paired with one image of the room in which a person may stand.

    A path by way of walls is unfolded into one line, which crosses several images. One by way of a scatterer is two.
    """

    start_m: Floats
    end_m: Floats
    """(N, 3)"""
    path: Ints
    """Which path each belongs to."""
    amplitude: Complexes
    length_m: Floats
    """Of the whole path, between isotropic antennas at the arrays' centres."""
    stand: Floats
    """(N, 2, 3): takes a person's [x, y, 1] into the image of the room."""
    views: Floats
    """(N, 4, 6): takes the [x, y, z, 1] of a point on the line to where the transmitter and the receiver look."""


def static_legs(
    room: Room, tx_m: Floats, rx_m: Floats, points_m: Floats, strengths: Complexes, wavelength_m: float, direct: bool
) -> StaticLegs:
    """`strengths` are the roots of the cross-sections of scatterers at (S, 3) `points_m`."""
    length_m, coefficients = room.paths(tx_m, rx_m)
    amplitudes = coefficients * wavelength_m / (4 * np.pi * length_m)
    amplitudes[0] *= direct
    rows, stands = [], np.concatenate([room.signs[:, :2, None] * np.eye(2), room.shifts_m[:, :2, None]], axis=2)
    at_line = np.eye(4, 3)
    for image, bounces in enumerate(room.bounces):
        walls = tuple(index for index in bounces if room.surfaces[index].axis < 2)
        crossed = {(), walls, walls[1:]} | ({walls[:1]} if len({room.surfaces[i].axis for i in walls}) > 1 else set())
        start_m = room.signs[image] * tx_m + room.shifts_m[image]
        views = np.hstack([np.vstack([np.eye(3), -room.shifts_m[image]]) * room.signs[image], at_line])
        for stand in sorted(map(room.bounces.index, crossed)):
            rows.append((start_m, rx_m, image, amplitudes[image], length_m[image], stands[stand], views))
    for path, (point_m, strength) in enumerate(zip(points_m, strengths, strict=True), len(room.bounces)):
        out_m, back_m = np.linalg.norm(point_m - tx_m), np.linalg.norm(point_m - rx_m)
        whole = path, strength * radar_factor(wavelength_m) / (out_m * back_m), out_m + back_m, stands[0]
        at_scatterer = np.vstack([np.zeros((3, 3)), point_m])
        rows.append((tx_m, point_m, *whole, np.hstack([at_line, at_scatterer])))
        rows.append((point_m, rx_m, *whole, np.hstack([at_scatterer, at_line])))
    return StaticLegs(*map(np.array, zip(*rows, strict=True)))


def shadows(
    legs: StaticLegs, room: Room, places_m: Floats, tops_m: Floats, floor_m: float, wavelength_m: float
) -> MovingPaths:
    """What B people take from the static paths, at T times. They stand at `places_m` (T, B, 2), up to `tops_m` (T, B).

    Where several stand in one path, each takes its share of what the others before it have left.
    """
    storey_m = 2 * (max((each.place_m for each in room.surfaces if each.axis == 2), default=np.inf) - floor_m)
    lines = legs.start_m, legs.end_m, legs.stand, legs.path
    taken, source_m = screen_shares(places_m, tops_m - floor_m, *lines, floor_m, storey_m, wavelength_m, EDGE)
    person, leg = np.nonzero(taken.any(axis=2) & (legs.amplitude != 0))
    views = legs.views[leg]
    sees_m = (source_m[person, leg] @ views[:, :3] + views[:, 3:]).swapaxes(0, 1)
    amplitude = taken[person, leg].T * -legs.amplitude[leg]
    return MovingPaths(
        sees_m[..., :3], sees_m[..., 3:], amplitude, legs.length_m[None, leg].repeat(len(places_m), axis=0)
    )
