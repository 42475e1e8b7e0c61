"""A scan: one epoch's looks, and the detections in them.

A *look* is one search of one link, whether or not it found anything. D counts detections and C counts looks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Floats, Ints

DEPARTURE, ARRIVAL, DOPPLER, DEPARTURE_CURVATURE, ARRIVAL_CURVATURE, BREATHING = range(KINDS := 6)
"""The columns of a scan, one for each kind of measurement. The first two also index the ends of `Layout.links`."""


class Found(NamedTuple):
    """One detection."""

    measured: dict[int, tuple[float, float]]
    """The value and the variance of each kind that was measured, in radians, hertz or 1/m."""
    spread: float = 0.0
    """The share of the echo's energy that lies at other Dopplers, or 0 if that is not known."""
    level_db: float = np.nan
    """The echo's power over that of the link's static paths, if that is known."""


@dataclass(frozen=True)
class Look:
    t_s: float
    link: int
    found: Sequence[Found] = ()
    is_long: bool = False
    """Whether it searched the long window for breathing, and not one CPI for motion."""
    shapes: Sequence[Sequence[float]] = field(default=((0.0, 0.0), (0.0, 0.0)))
    """(b, c) for the Tx and the Rx array, whose apertures were 1 + b tan(bearing) + c tan^2(bearing) times a flat
    array's."""


@dataclass(frozen=True, eq=False)
class Detections:
    """A table with a row for each detection."""

    t_s: Floats
    link: Ints
    is_long: Bools
    shapes: Floats
    """(D, 2, 2), as in `Look`."""
    value: Floats
    """(D, KINDS), with 0 for what was not measured."""
    variance: Floats
    """(D, KINDS), with 0 for what was not measured."""
    spread: Floats
    level_db: Floats

    def __len__(self) -> int:
        return len(self.t_s)

    def __getitem__(self, rows: Bools | Ints) -> "Detections":
        return Detections(*(getattr(self, column.name)[rows] for column in fields(self)))

    def __add__(self, other: "Detections") -> "Detections":
        return Detections(*(np.concatenate([getattr(self, c.name), getattr(other, c.name)]) for c in fields(self)))

    @cached_property
    def has(self) -> Bools:
        """(D, KINDS): which kinds were measured."""
        return self.variance > 0


class Scan:
    """The looks as arrays, (C,), and their `detections` in the same order. Values that are not finite are left out."""

    def __init__(self, looks: Sequence[Look]) -> None:
        self.looks = looks
        self.t_s: Floats = np.array([look.t_s for look in looks], float)
        self.link: Ints = np.array([look.link for look in looks], int)
        self.is_long: Bools = np.array([look.is_long for look in looks], bool)
        rows = [(index, found) for index, look in enumerate(looks) for found in look.found]
        table = np.zeros((len(rows), KINDS, 2))
        for row, (_, found) in zip(table, rows, strict=True):
            for kind, measured in found.measured.items():
                row[kind] = measured
        table[~(np.isfinite(table).all(axis=-1) & (table[..., 1] > 0))] = 0
        kept = table[..., 1].any(axis=1)
        self.look: Ints = np.array([index for index, _ in rows], int)[kept]
        """(D,): each detection's look."""
        shapes = np.reshape([look.shapes for look in looks], (-1, 2, 2))
        self.detections = Detections(
            *(column[self.look] for column in (self.t_s, self.link, self.is_long, shapes)),
            *np.moveaxis(table[kept], -1, 0),
            *np.reshape([(found.spread, found.level_db) for _, found in rows], (-1, 2))[kept].T,
        )
        self._with_any, self._starts = np.unique(self.look, return_index=True)

    def sums(self, values: Floats) -> Floats:
        """The (..., C) sums of (..., D) values over each look's detections."""
        sums = np.zeros((*values.shape[:-1], len(self.looks)))
        if len(self.look):
            sums[..., self._with_any] = np.add.reduceat(values, self._starts, axis=-1)
        return sums
