"""The shadow that a person casts on a link's static paths, by knife-edge diffraction.

The person is an upright absorbing screen that faces each path. By Babinet's principle it takes from the path the
field that would pass through an opening of its shape. That field comes from where the person is, so it is a moving
path of its own, and an array sees it at the person's bearing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from sim_backend.kernels.screens import EDGE, screen_shares
from sim_backend.world.moving import MovingPaths
from sim_backend.world.propagation import radar_factor
from sim_backend.world.room import Room, StaticPaths, mirrored

Screens = tuple[Floats, Floats, Floats]
"""The `places_m`, `tops_m` and `widths_m` of `shadows`."""
_SQUARE = 0.1
"""Two walls stand at right angles if the cosine between their normals is below this."""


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
    sides: Floats
    """(N, 2, 3): the walls that a person must be in front of, to stand in that image; see `screen_shares`."""
    views: Floats
    """(N, 4, 6): takes the [x, y, z, 1] of a point on the line to where the transmitter and the receiver look."""


def static_legs(
    room: Room,
    paths: StaticPaths,
    tx_m: Floats,
    rx_m: Floats,
    points_m: Floats,
    strengths: Complexes,
    wavelength_m: float,
) -> StaticLegs:
    """The room's `paths`, and those by scatterers at (S, 3) `points_m`, whose cross-sections' roots are `strengths`."""
    rows, at_line, no_walls = [], np.eye(4, 3), np.zeros((2, 3))
    amplitudes = paths.coefficients * wavelength_m / (4 * np.pi * paths.length_m)
    for path, (bounces, mirror) in enumerate(zip(paths.bounces, paths.mirrors, strict=True)):
        whole = mirrored(mirror, tx_m), rx_m, path, amplitudes[path], paths.length_m[path]
        views = np.hstack([np.vstack([mirror[:, :3], -mirror[:, 3] @ mirror[:, :3]]), at_line])
        rows += [(*whole, *place, views) for place in _stands(room, bounces)]
    for path, (point_m, strength) in enumerate(zip(points_m, strengths, strict=True), len(paths.bounces)):
        out_m, back_m = np.linalg.norm(point_m - tx_m), np.linalg.norm(point_m - rx_m)
        rest = path, strength * radar_factor(wavelength_m) / (out_m * back_m), out_m + back_m, np.eye(2, 3), no_walls
        at_scatterer = np.vstack([np.zeros((3, 3)), point_m])
        rows.append((tx_m, point_m, *rest, np.hstack([at_line, at_scatterer])))
        rows.append((point_m, rx_m, *rest, np.hstack([at_scatterer, at_line])))
    return StaticLegs(*map(np.array, zip(*rows, strict=True)))


def _stands(room: Room, bounces: tuple[int, ...]) -> Iterator[tuple[Floats, Floats]]:
    """The `stand` and the `sides` of each image of the room that a path with these bounces passes through or near."""
    first, second = [-1, -1, *(index for index in bounces if not room.planes[index, 2])][-2:]
    # Each entry has the walls that mirror a person, in order, and those that the person must be in front of.
    images = [((-1, -1), (-1, second)), ((-1, second), (first, second))][: 1 + (second >= 0)]
    if first >= 0:
        if abs(room.planes[first, :3] @ room.planes[second, :3]) < _SQUARE:
            images.append(((-1, first), (first, second)))  # A path that runs into a corner passes near this one.
        images.append(((first, second), (first, -1)))
    for (early, late), walls in images:
        mirror = room.mirrors[late, :, :3] @ room.mirrors[early] + room.mirrors[late] * [0, 0, 0, 1]
        yield mirror[:2, [0, 1, 3]], room.planes[list(walls)][:, [0, 1, 3]]


def shadows(
    legs: StaticLegs,
    room: Room,
    places_m: Floats,
    tops_m: Floats,
    widths_m: Floats,
    floor_m: float,
    wavelength_m: float,
) -> MovingPaths:
    """What B people take from the static paths, at T times. They stand at `places_m` (T, B, 2), up to `tops_m` (T, B).

    They are `widths_m` (B,) wide. Where several stand in one path, each takes its share of what the others
    before it have left.
    """
    storey_m, lines = 2 * (room.ceiling_m - floor_m), (legs.start_m, legs.end_m, legs.stand, legs.sides, legs.path)
    taken, source_m = screen_shares(places_m, tops_m - floor_m, widths_m, *lines, floor_m, storey_m, wavelength_m, EDGE)
    person, leg = np.nonzero(taken.any(axis=2) & (legs.amplitude != 0))
    views = legs.views[leg]
    sees_m = (source_m[person, leg] @ views[:, :3] + views[:, 3:]).swapaxes(0, 1)
    amplitude = taken[person, leg].T * -legs.amplitude[leg]
    return MovingPaths(
        sees_m[..., :3], sees_m[..., 3:], amplitude, legs.length_m[None, leg].repeat(len(places_m), axis=0)
    )
