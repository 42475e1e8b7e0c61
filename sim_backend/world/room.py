"""A room's flat surfaces and its obstacles, and the paths by way of them, by the method of images.

Every antenna is vertically polarised. A surface is level or upright, and reflects as a smooth half-space of one
material does. A path from p by some bounces to q is as long as the straight line from the image of p to q, and arrives
along it. A *mirror* is the (3, 4) matrix that takes [p, 1] to such an image.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from sim_backend.kernels.obstacles import bounce, passage
from sim_backend.kernels.reflection import reflection
from sim_backend.kernels.screens import EDGE

_FAINTEST = 1e-3
"""A path is dropped if walls and obstacles leave less than this share of its free-space amplitude, which is -60 dB."""
_OFF_CORNER_M = np.array([1.1e-7, 2.3e-7, 3.7e-7])
"""A path that runs exactly into a corner would count for both orders of the two surfaces, or for neither. The source is
moved by this much to decide it."""
_INTO_SURFACE_M = 1e-3
"""A bounce is taken to lie this deep in its surface, so that a panel which hangs flat on a wall covers that wall."""


@dataclass(frozen=True)
class Surface:
    """A rectangle in the plane normal . x = offset, which reflects on the side that its unit normal points to."""

    normal: tuple[float, float, float]
    offset_m: float
    permittivity: complex = 1
    amplitude: float = 0.0
    """If not zero, it reflects this much at every angle, in place of what its permittivity gives."""
    span_m: tuple[float, float] = (-math.inf, math.inf)
    """Where an upright surface begins and ends, along (normal_y, -normal_x)."""
    heights_m: tuple[float, float] = (-math.inf, math.inf)
    """Its lower and upper edges. An edge at the floor or the ceiling counts as infinitely far."""
    free_ends: tuple[bool, bool] = (False, False)
    """Whether each end of the span diffracts. One in a room's inner corner does not."""
    blocker: int = -1
    """The number of the blocker that it is a face of, or -1."""


@dataclass(frozen=True, eq=False)
class Blocker:
    """A convex chain of upright faces that can stand in a ray's way; see `passage`."""

    corners_m: Floats
    jutting: Bools
    heights_m: tuple[float, float]
    through: float


class Routes(NamedTuple):
    """The W routes of an echo, as `trace_echoes` takes them. The first is the direct one."""

    planes: Floats
    on_way_back: Bools
    permittivities: Complexes
    amplitudes: Floats


class StaticPaths(NamedTuple):
    """The I paths between two points, with up to two bounces. The first is the direct one, even if it is blocked."""

    bounces: list[tuple[int, ...]]
    """The surfaces that each path meets, in order."""
    mirrors: Floats
    """(I, 3, 4)"""
    length_m: Floats
    coefficients: Complexes
    """The share of its field in the open that each path keeps."""


class Legs(NamedTuple):
    """The ways from one station to some points: directly, and by way of each of W surfaces."""

    surfaces: Ints
    shares: Complexes
    """(1 + W, ...): what the surfaces' edges and the obstacles leave of each, without the reflection coefficient."""


def mirrored(mirrors: Floats, points_m: Floats) -> Floats:
    """The images (..., 3) of (..., 3) points in (..., 3, 4) mirrors."""
    return (mirrors[..., :3] @ points_m[..., None])[..., 0] + mirrors[..., 3]


def _as_arrays(blockers: Sequence[Blocker]) -> tuple[Floats, Bools, Ints, Floats, Floats]:
    """The blockers as `passage` takes them."""
    return (
        np.concatenate([np.zeros((0, 2)), *(each.corners_m for each in blockers)]),
        np.concatenate([np.zeros(0, bool), *(each.jutting for each in blockers)]),
        np.cumsum([len(each.jutting) for each in blockers], dtype=int),
        np.reshape([each.heights_m for each in blockers], (-1, 2)),
        np.array([each.through for each in blockers]),
    )


class Room:
    """Every edge diffracts at `wavelength_m`. The `outer_walls` block only what is outside the room."""

    def __init__(
        self,
        surfaces: Sequence[Surface],
        wavelength_m: float,
        blockers: Sequence[Blocker] = (),
        outer_walls: Sequence[Blocker] = (),
    ) -> None:
        self.surfaces, self._wavelength_m = surfaces, wavelength_m
        rows = [[*each.normal, each.offset_m, *each.span_m, *each.heights_m, *each.free_ends] for each in surfaces]
        self._faces = np.array([*rows, [0.0] * 10], float)  # The last row, number -1, stands for no bounce.
        self.planes: Floats = self._faces[:, :4]
        """Each surface's [normal, offset], and last a row of zeros."""
        self._permittivities = np.array([*(each.permittivity for each in surfaces), 1], complex)
        self._amplitudes = np.array([*(each.amplitude for each in surfaces), 0.0])
        self._owners = np.array([*(each.blocker for each in surfaces), -1])
        self.mirrors = np.eye(3, 4) - 2 * self.planes[:, :3, None] * (self.planes * [1, 1, 1, -1])[:, None]
        """Each surface's mirror, and last the one that changes nothing."""
        self._blockers, self._outer_walls = _as_arrays(blockers), _as_arrays(outer_walls)
        self.is_plain = not (blockers or any(any(each.free_ends) for each in surfaces))
        """Whether every surface gives every pair of points in the room a whole reflection, as in an empty box."""
        self.ceiling_m = min((-each.offset_m for each in surfaces if each.normal[2] < 0), default=math.inf)
        self.all_routes = self.routes(np.arange(len(surfaces)), np.arange(len(surfaces)))

    def routes(self, outwards: Ints, back: Ints) -> Routes:
        """An echo's direct route, and then those that bounce off these surfaces on the way out or on the way back."""
        which = np.concatenate([[-1], outwards, back]).astype(int)
        on_way_back = np.arange(len(which)) > len(outwards)
        return Routes(self.planes[which], on_way_back, self._permittivities[which], self._amplitudes[which])

    def passage(self, from_m: Floats, to_m: Floats, off: Ints | int = -1) -> Complexes:
        """The share of each straight ray's field that gets past the obstacles. It has bounced `off` these surfaces."""
        return passage(from_m, to_m, self._owners[off], *self._blockers, self._wavelength_m, EDGE)

    def through_outer_walls(self, from_m: Floats, to_m: Floats) -> Complexes:
        """The share of each straight ray's field that the outer walls let through."""
        return passage(from_m, to_m, np.array(-1), *self._outer_walls, self._wavelength_m, EDGE)

    def legs(self, station_m: Floats, points_m: Floats, may_be_outside: bool = False) -> Legs:
        """The ways between a station and (..., 3) points, through those surfaces that give any of them a reflection."""
        flat_m, which = (
            points_m.reshape(-1, 3),
            np.flatnonzero(self._in_front(np.arange(len(self.surfaces)), station_m)),
        )
        shares, hits_m = self._bounce(which, station_m, flat_m)
        which, shares, hits_m = (each[np.abs(shares).max(axis=1) > _FAINTEST] for each in (which, shares, hits_m))
        shares *= self.passage(station_m, hits_m, which[:, None]) * self.passage(hits_m, flat_m, which[:, None])
        direct = self.passage(station_m, flat_m)
        if may_be_outside:
            hits_m = hits_m + 2 * _INTO_SURFACE_M * self.planes[which, None, :3]
            shares *= self.through_outer_walls(station_m, hits_m) * self.through_outer_walls(hits_m, flat_m)
            direct *= self.through_outer_walls(station_m, flat_m)
        kept = np.abs(shares).max(axis=1, initial=0) > _FAINTEST
        shares = np.concatenate([direct[None], shares[kept]])
        return Legs(which[kept], shares.reshape(-1, *points_m.shape[:-1]))

    def paths(self, tx_m: Floats, rx_m: Floats) -> StaticPaths:
        count, source_m = len(self.surfaces), tx_m + _OFF_CORNER_M
        first, second = np.indices((count, count)).reshape(2, -1)
        pairs = self._in_front(first, tx_m) & self._in_front(second, rx_m)
        # A single bounce counts as a second one, after none.
        first, second = np.append(np.full(count, -1), first[pairs]), np.append(np.arange(count), second[pairs])
        twice, image_m, target_m = (
            first >= 0,
            mirrored(self.mirrors[first], source_m),
            mirrored(self.mirrors[second], rx_m),
        )
        early, early_m = (each[:, 0] for each in self._bounce(first, source_m, target_m[:, None]))
        late, late_m = (each[:, 0] for each in self._bounce(second, image_m, rx_m[None]))
        in_order = self._in_front(first, late_m + _INTO_SURFACE_M * self.planes[second, :3])
        early = np.where(twice, early * in_order * self._reflection(first, target_m - image_m), 1)
        early_m = np.where(twice[:, None], early_m, source_m)
        coefficients = early * late * self._reflection(second, target_m - image_m)
        coefficients *= np.where(twice, self.passage(source_m, early_m, first), 1) * self.passage(late_m, rx_m, second)
        # The middle leg starts in front of the first surface, so only the second one's blocker must be ignored.
        coefficients *= self.passage(early_m + 2 * _INTO_SURFACE_M * self.planes[first, :3], late_m, second)
        kept = np.abs(coefficients) > _FAINTEST
        first, second = np.append(-1, first[kept]), np.append(-1, second[kept])
        mirrors = self.mirrors[second, :, :3] @ self.mirrors[first] + self.mirrors[second] * [0, 0, 0, 1]
        return StaticPaths(
            [
                tuple(index for index in pair if index >= 0)
                for pair in zip(first.tolist(), second.tolist(), strict=True)
            ],
            mirrors,
            np.maximum(np.linalg.norm(rx_m - mirrored(mirrors, tx_m), axis=1), 1e-9),
            np.append(self.passage(tx_m, rx_m), coefficients[kept]),
        )

    def _in_front(self, which: Ints, points_m: Floats) -> Bools:
        return np.asarray(np.vecdot(self.planes[which, :3], points_m) > self.planes[which, 3])

    def _bounce(self, which: Ints, from_m: Floats, to_m: Floats) -> tuple[Complexes, Floats]:
        shares, hits_m = bounce(self._faces[which], from_m, to_m, self._wavelength_m, EDGE)
        return shares, hits_m - _INTO_SURFACE_M * self.planes[which, None, :3]

    def _reflection(self, which: Ints, line_m: Floats) -> Complexes:
        """The coefficients of these surfaces, for rays along lines that meet them from either side."""
        direction = line_m / np.maximum(np.linalg.norm(line_m, axis=-1, keepdims=True), 1e-9)
        return reflection(self.planes[which, :3], self._permittivities[which], self._amplitudes[which], direction)
