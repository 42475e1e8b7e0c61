"""The legs between each array and a target, and the paths that pairs of them make.

A wall's ghost of a target is the target as the array's mirror image in that wall would see it. So every leg has the
same geometry, from an array or from one of its images. `surroundings.py` says how the legs are numbered.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from hil.twin.setting import Setting
from hil.twin.surroundings import dot

_BACK_LOBE = 0.1
"""The power gain that an element is taken to have sideways and backwards, over its gain at broadside. The twin does not
know the antennas, so this lies between a patch's and a dipole's."""
_UNEXPLAINED_BY_PLAN = 0.2
"""The share of the reflected power that comes by ways which a floor plan does not predict, such as furniture."""
_UNEXPLAINED_IN_OPEN = 0.02
"""The same share on a bench where start-up found no reflections at all."""
_NEAREST_M = 1e-6
"""This gives a range to a target that stands on an AP."""


class Legs(NamedTuple):
    """Legs along any axes. A gradient is with respect to the target's place, as d/dx + j d/dy."""

    direction: Complexes
    """The horizontal part of the unit vector e from the array's image to the target. It is 0 if it is not known."""
    range_m: Floats
    bearing_rad: Floats
    bearing_gradient: Complexes
    share: Floats
    """The fraction of the power between the target and this array that takes this leg, and not the array's others."""

    def take(self, index: Ints) -> "Legs":
        """From legs of the shape (n, M, L), those at these indices into the last two axes together."""
        return Legs(*(field.reshape(len(field), -1).take(index, axis=1) for field in self))


def element_gain(cosine: Floats) -> Floats:
    """The power gain that an element is taken to have at this cosine from its broadside, over its greatest."""
    return _BACK_LOBE + (1 - _BACK_LOBE) * np.maximum(cosine, 0) ** 2


def legs_to(setting: Setting, places_m: Complexes) -> tuple[Legs, Floats]:
    """The legs to targets at (n,) places, (n, M, L), and the power on all of each array's legs together, (n, M).

    With the offset's parts along the array, ahead of it and up to it, the bearing is the cone angle
    atan2(along, hypot(ahead, up)), which passes 90 degrees behind the array.
    """
    around, height_m = setting.surroundings, setting.layout.height_m[:, None]
    cell, count = around.grid.cells(places_m), len(setting.layout.is_tx)
    image = around.image[cell]
    image = np.concatenate([image, image[..., :1]], axis=-1) * count + np.arange(count)[:, None]
    centre_m, axis, normal = (each.take(image) for each in around.images)
    offset_m = places_m[:, None, None] - centre_m
    along_m, ahead_m = dot(offset_m, axis), dot(offset_m, normal) + 1e-150  # It is never 0, so that it has a sign.
    across_m = np.copysign(np.hypot(ahead_m, height_m), ahead_m)
    squared_m2 = along_m**2 + across_m**2 + _NEAREST_M**2
    range_m = np.sqrt(squared_m2)
    level = np.where(setting.is_directional[:, None], element_gain(ahead_m / range_m), 1.0)
    level[..., :-1] *= around.level[cell]
    unexplained = (
        (1.0 if around.depth_m is None else _UNEXPLAINED_BY_PLAN) if setting.has_multipath else _UNEXPLAINED_IN_OPEN
    )
    level[..., -1] = setting.parameters.unknown_ghosts * unexplained * np.sqrt(level[..., 0])
    direction, total = offset_m / range_m, level.sum(axis=-1)
    direction[..., -1] = 0
    gradient = (across_m * axis - along_m * (ahead_m / across_m) * normal) / squared_m2
    return Legs(
        direction,
        range_m,
        np.arctan2(along_m, across_m),
        gradient,
        level / total[..., None],
    ), total


@cache
def path_legs(count: int) -> Ints:
    """(2, P): the Tx and the Rx leg of each path, among `count` legs. The direct path comes first. Each of the next
    has one straight leg, and the last has two that are not predicted."""
    bounced = range(1, count)
    return np.array([[0, 0], *([leg, 0] for leg in bounced), *([0, leg] for leg in bounced), [count - 1] * 2]).T


class Paths(NamedTuple):
    """The P paths by which each of n targets could have made each of D detections."""

    ends: tuple[Legs, Legs]
    """The Tx legs and the Rx legs, each (n, D, P)."""
    is_known: Bools
    """(2, P): whether each end's leg is predicted."""


def paths_of(setting: Setting, legs: Legs, links: Ints) -> Paths:
    """The paths on these (D,) links, from (n, M, L) legs."""
    count = legs.share.shape[-1]
    chosen, aps = path_legs(count), setting.layout.links[links].T
    tx, rx = (legs.take(count * aps[end, :, None] + chosen[end]) for end in (0, 1))
    return Paths((tx, rx), chosen < count - 1)
