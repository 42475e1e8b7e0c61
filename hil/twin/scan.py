"""The measurements of one epoch."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.arrays import Bools, Floats, Ints
from hil.model.geometry import Layout

DEPARTURE, ARRIVAL, DOPPLER = range(3)
KINDS: tuple[Literal["departure", "arrival", "doppler"], ...] = ("departure", "arrival", "doppler")


@dataclass(frozen=True, eq=False)
class Scan:
    """One row per measurement. Bearings are in radians and Doppler in Hz."""

    t_s: Floats
    link: Ints
    kind: Ints
    value: Floats
    variance: Floats

    @classmethod
    def of(cls, rows: list[tuple[float, int, int, float, float]] | Floats) -> "Scan":
        """From (t_s, link, kind, value, variance) rows. Those that are not finite are left out."""
        table = np.array(rows, float).reshape(-1, 5)
        t_s, link, kind, value, variance = table[np.isfinite(table).all(axis=1) & (table[:, 4] > 0)].T
        return cls(t_s, link.astype(int), kind.astype(int), value, variance)

    def __len__(self) -> int:
        return len(self.t_s)

    def rows(self) -> Floats:
        return np.column_stack([self.t_s, self.link, self.kind, self.value, self.variance])

    def only(self, keep: Bools) -> "Scan":
        return Scan(self.t_s[keep], self.link[keep], self.kind[keep], self.value[keep], self.variance[keep])

    def source(self, layout: Layout) -> Ints:
        """Each row's place in the filter's measurement vector: its AP for a bearing, or M plus its link."""
        end = layout.links[self.link, np.minimum(self.kind, ARRIVAL)]
        return np.where(self.kind == DOPPLER, len(layout.is_tx) + self.link, end)
