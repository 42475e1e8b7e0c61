"""Other people's measurements, as the reports that a node would have sent."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path

import numpy as np
from msgspec.structs import astuple

from hil.arrays import Floats, Ints
from hil.bench.schema import Bench
from hil.bus.messages import Echo, Link, Measured, Report, link_of
from hil.errors import InputError
from hil.files.table import Table, read_table
from hil.files.text import UNREADABLE, folded
from hil.node.echoes import MOST_DETECTIONS

_KINDS = ("doppler_hz", "departure_deg", "arrival_deg")
_GREATEST = {"t_s": 1e10, "doppler_hz": 1e7, "departure_deg": 360, "arrival_deg": 360}
"""Beyond these, a column is in the wrong unit. Unix seconds fit, and Unix milliseconds do not."""
_EXACT = 1e-10
"""A file states no variances, so this negligible one leaves the twin's model-error variance to stand for all error."""
_FEWEST_FOR_UNIT = 30
"""Fewer bearings than this may all lie near broadside by chance."""
_LONGEST_EPOCH_S = 0.25
"""Rows further apart go into separate epochs. It is the default period of a run."""


@dataclass(frozen=True)
class Measurements:
    """Rows in order of time. `values` is (rows, 3): Doppler, departure and arrival in radians, or NaN."""

    names: Sequence[str]
    t_s: Floats
    tx: Ints
    rx: Ints
    values: Floats

    @property
    def arrays(self) -> int:
        """How many APs gave a bearing."""
        return len({*self.tx[np.isfinite(self.values[:, 1])], *self.rx[np.isfinite(self.values[:, 2])]})

    def doubt(self) -> str:
        """A warning if the bearings look like radians, or else nothing."""
        bearings_deg = np.degrees(self.values[:, 1:][np.isfinite(self.values[:, 1:])])
        if self.arrays < 2 or len(bearings_deg) < _FEWEST_FOR_UNIT or np.abs(bearings_deg).max() > 2 * np.pi:
            return ""
        return "every bearing is within 6.3 degrees of 0, so they look like radians; give them in degrees"

    def epochs(self) -> Iterator[list[Report]]:
        """An epoch ends when a link gives the same kind of measurement again, or after a quarter of a second."""
        reports: list[Report] = []
        seen: set[tuple[int, int, int]] = set()
        epoch = 0
        for first, last in pairwise(np.flatnonzero(np.diff(self.t_s, prepend=-np.inf, append=np.inf))):
            t_s, rows = float(self.t_s[first]), slice(first, last)
            echoes: dict[int, dict[int, list[Echo]]] = {}
            now = set()
            for tx, rx, values in zip(
                self.tx[rows].tolist(), self.rx[rows].tolist(), self.values[rows].tolist(), strict=True
            ):
                doppler, departure, arrival = (Measured(value, _EXACT) if value == value else None for value in values)
                echoes.setdefault(rx, {}).setdefault(tx, []).append(Echo(doppler, departure, arrival))
                now |= {(tx, rx, kind) for kind, value in enumerate(values) if value == value}
            if reports and (now & seen or t_s - reports[0].t_s > _LONGEST_EPOCH_S):
                yield reports
                reports, seen, epoch = [], set(), epoch + 1
            for rx in sorted(echoes):
                links = tuple(_link(self.names[tx], each) for tx, each in echoes[rx].items())
                reports.append(Report(rx=self.names[rx], epoch=epoch, t_s=t_s, links=links))
            seen |= now
        yield reports


def _link(tx: str, rows: Sequence[Echo]) -> Link:
    """From one link's rows at one time. Each is a detection, unless they are one detection's separate measurements."""
    columns = [[each for each in column if each] for column in zip(*(astuple(row)[:3] for row in rows), strict=True)]
    if max(map(len, columns)) <= 1:
        rows = [Echo(*(column[0] if column else None for column in columns))]
    return link_of(tx, tuple(rows))


def read_measurements(path: Path, bench: Bench) -> Measurements:
    table = read_table(path, ("t_s", "tx", "rx"), _KINDS, labels=("tx", "rx"))
    t_s, values = table.numbers["t_s"], np.column_stack([table.numbers[kind] for kind in _KINDS])
    if not np.isfinite(values).any():
        raise InputError(f"{path} holds no measurements; give a column {', '.join(_KINDS[:-1])} or {_KINDS[-1]}")
    for name, most in _GREATEST.items():
        table.refuse(np.abs(table.numbers[name]) > most, f"{name} is beyond {most:g}; check its unit")
    values[:, 1:] = np.radians(values[:, 1:])
    tx, rx = _indices(table, bench, "tx"), _indices(table, bench, "rx")
    order = np.lexsort((tx, rx, t_s))
    captures = np.column_stack([t_s, tx, rx])[order]
    crowded = np.zeros(len(order), bool)
    crowded[order[MOST_DETECTIONS:]] = (captures[MOST_DETECTIONS:] == captures[:-MOST_DETECTIONS]).all(axis=1)
    table.refuse(crowded, f"this link has more than {MOST_DETECTIONS} rows with this t_s; give the times more digits")
    return Measurements([ap.name for ap in bench.ap], t_s[order], tx[order], rx[order], values[order])


def _indices(table: Table, bench: Bench, role: str) -> Ints:
    known = {folded(ap.name): index for index, ap in enumerate(bench.ap) if ap.role == role}
    spellings = {cell: known.get(folded(cell), -1) for cell in set(table.labels[role])}
    indices = np.fromiter(map(spellings.get, table.labels[role]), int)
    if indices.min() < 0:
        row = int(indices.argmin())
        cell, names = table.labels[role][row], [bench.ap[index].name for index in known.values()]
        if not cell:
            raise InputError(f"{table.place(row)}: {role} is empty; name the AP in every row")
        if UNREADABLE in cell:
            raise InputError(f"{table.place(row)}: {role} has a letter from a legacy code page; save the file as UTF-8")
        close = get_close_matches(cell, names, 1, 0.75)
        advice = f"did you mean {close[0]}?" if close else f"the bench has {', '.join(names)}"
        raise InputError(f'{table.place(row)}: {role} is {cell[:40]!r}, which is no AP with role "{role}"; {advice}')
    return indices
