"""What the tracker knows of the space round the bench, as tables over a grid of G cells.

A *leg* is a way between an array and a target. Leg 0 is the straight one, the last stands for every reflection that is
not predicted, and those between bounce once off a face of the floor plan. Places in the plane are complex: x + jy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from hil.model.geometry import Layout

_INNER_CELLS, _OUTER_CELLS = 36, 6
"""The number of cells along each side of the area, and beyond each of its edges, where the cells grow."""
_OUTER_REACH = 1.2
"""How far the grid reaches beyond the area, in sizes of the area. Someone in the next room must have a place on it."""


@dataclass(frozen=True, eq=False)
class Grid:
    x_m: Floats
    y_m: Floats

    @classmethod
    def over(cls, area_m: Floats) -> "Grid":
        """Even cells over the rectangle [least, greatest], and ever larger ones beyond it."""
        axes, reach_m = [], _OUTER_REACH * np.ptp(area_m, axis=0).max()
        for least_m, greatest_m in area_m.T:
            beyond_m = np.geomspace(reach_m / _INNER_CELLS, reach_m, _OUTER_CELLS)
            inner_m = np.linspace(least_m, greatest_m, _INNER_CELLS)
            axes.append(np.concatenate([least_m - beyond_m[::-1], inner_m, greatest_m + beyond_m]))
        return cls(*axes)

    @cached_property
    def places_m(self) -> Complexes:
        """(G,): the middle of each cell."""
        return (self.x_m[:, None] + 1j * self.y_m).ravel()

    @cached_property
    def sizes_m(self) -> Complexes:
        """(G,): each cell's width + j its depth."""
        return (np.gradient(self.x_m)[:, None] + 1j * np.gradient(self.y_m)).ravel()

    @cached_property
    def _edges_m(self) -> list[Floats]:
        return [(axis_m[1:] + axis_m[:-1]) / 2 for axis_m in (self.x_m, self.y_m)]

    def cells(self, places_m: Complexes) -> Ints:
        """The flat index of the grid cell that holds each position x + jy. A position off the grid gets the nearest."""
        x_edges_m, y_edges_m = self._edges_m
        return np.asarray(x_edges_m.searchsorted(places_m.real) * len(self.y_m) + y_edges_m.searchsorted(places_m.imag))


class Images(NamedTuple):
    """Each of M arrays as it stands, and then its mirror image in each of F faces: all (F + 1, M)."""

    centre_m: Complexes
    axis: Complexes
    """The unit vector from the first element to the last."""
    normal: Complexes


@dataclass(frozen=True, eq=False)
class Surroundings:
    grid: Grid
    images: Images
    image: Ints
    """(G, M, L - 1): which of the `images` each predicted leg starts from."""
    level: Floats
    """(G, M, L - 1): each predicted leg's power, over that of a straight leg in free space."""
    depth_m: Floats | None = None
    """(G,): how far each cell lies inside the room's walls, which is negative outside. None without a floor plan."""
    inwards: Complexes | None = None
    """(G,): the unit vector along which that depth grows."""
    by_door: Bools | None = None
    """(G,): whether the part of the walls that is nearest to each cell is a door."""

    @classmethod
    def open(cls, layout: Layout, grid: Grid) -> "Surroundings":
        """The surroundings of a bench that has no floor plan."""
        shape = len(grid.places_m), len(layout.is_tx), 1
        return cls(grid, mirror_images(layout, np.zeros(0), np.zeros(0)), np.zeros(shape, int), np.ones(shape))

    def depths_m(self, places_m: Complexes) -> tuple[Floats, Complexes]:
        """How far each place lies inside the walls, and the way inwards. With no plan, every place is deep inside."""
        if self.depth_m is None or self.inwards is None:
            return np.full(places_m.shape, np.inf), np.zeros(places_m.shape, complex)
        cell = self.grid.cells(places_m)
        return self.depth_m[cell] + dot(places_m - self.grid.places_m[cell], self.inwards[cell]), self.inwards[cell]

    def is_by_door(self, places_m: Complexes) -> Bools:
        return np.zeros(places_m.shape, bool) if self.by_door is None else self.by_door[self.grid.cells(places_m)]

    def is_indoors(self, places_m: Complexes) -> Bools:
        return self.depths_m(places_m)[0] >= 0


def dot(first: Complexes, second: Complexes) -> Floats:
    """The scalar product of two vectors in the plane."""
    return (first * second.conj()).real


def mirror_images(layout: Layout, corner_m: Complexes, along: Complexes) -> Images:
    """The images in F faces, each given by a point on it and a unit vector u along it. A vector v becomes u^2 v*."""
    centre_m, axis, normal = (each @ np.array([1, 1j]) for each in (layout.position_m, layout.axis, layout.normal))
    corner_m, turn = corner_m[:, None], along[:, None] ** 2
    return Images(
        np.vstack([centre_m, corner_m + turn * (centre_m - corner_m).conj()]),
        np.vstack([axis, turn * axis.conj()]),
        np.vstack([normal, turn * normal.conj()]),
    )
