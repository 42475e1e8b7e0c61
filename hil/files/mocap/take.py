"""What every reader of motion capture gives, and the steps that they share: choosing bodies, and leaving out gaps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Bools, Floats
from hil.errors import InputError
from hil.files.text import folded

FINEST_STEP_S = 0.0125
"""One sample is kept in each such span, to bound the memory. A straight line between two of them is within 0.4 mm of a
body that accelerates at 10 m/s^2."""
MOST_BODIES = 64
"""Scored at once. A judgement: four times as many as can be tracked."""
_UNITS_M = {"m": 1.0, "cm": 0.01, "mm": 0.001, "meters": 1.0, "centimeters": 0.01, "millimeters": 0.001}
_FASTEST_MPS = 5.0
"""A judgement: a body that reaches 0, 0, 0 faster than this has jumped there."""
_APART_M = 0.3
"""A judgement: two places at one time that are further apart are two bodies, and not a rounded time."""
_SLOWEST_STEP_S = 2.0
"""A judgement: a walker turns round in less, so sparser samples are no truth."""


@dataclass(frozen=True)
class Body:
    """Its samples in order of time, without those in which it was not seen."""

    name: str
    t_s: Floats
    position_m: Floats
    """(n, 3), along the file's own axes."""


@dataclass(frozen=True)
class Take:
    """One recording."""

    format: str
    bodies: list[Body]
    up: str = "z"
    """The axis that usually points up in this format."""
    own_clock: bool = True
    """Whether the times count from the take's start, whatever the time of day."""
    notes: tuple[str, ...] = ()
    """What the user should be told about the file."""


@dataclass(frozen=True)
class Entry:
    """A body or a marker that a file lists."""

    name: str
    rigid: bool
    columns: tuple[int, ...] = ()
    """Of its x, y and z."""


def unit_m(unit: str, place: str) -> float:
    if (metres := _UNITS_M.get(unit.strip(" \0()[]").lower().replace("tres", "ters"))) is None:
        raise InputError(f"{place}: the unit of length is {unit[:20]!r}; export in metres or millimetres")
    return metres


def choose(path: Path, entries: Sequence[Entry], names: Sequence[str]) -> list[Entry]:
    """A name may leave out either side of a colon, as in Subject:Marker, if that is not ambiguous."""
    if not entries:
        raise InputError(f"{path} holds no positions; export the rigid bodies' or the markers' positions")
    listed = list(dict.fromkeys(entry.name[:40] for entry in sorted(entries, key=lambda entry: not entry.rigid)))
    known = ", ".join(listed[:20]) + (f" and {len(listed) - 20} more" if len(listed) > 20 else "")
    chosen = [] if names else [entry for entry in entries if entry.rigid]
    if not names and not chosen:
        if len(listed) > 1:
            raise InputError(f"{path} has {len(listed)} markers and no rigid body; choose with --body from {known}")
        chosen = [entries[0]]
    for name in names:
        wanted = folded(name.strip())
        found = [entry for entry in entries if folded(entry.name) == wanted][:1]
        found = found or [entry for entry in entries if wanted in folded(entry.name).split(":")]
        found = [entry for entry in found if entry.rigid] or found
        if len({entry.name for entry in found}) != 1:
            raise InputError(f"{path} has {'several bodies' if found else 'no body'} called {name}; it has {known}")
        chosen += [found[0]] * (found[0] not in chosen)
    if len(chosen) > MOST_BODIES:
        raise InputError(f"{path} has {len(chosen)} bodies, and the limit is {MOST_BODIES}; choose some with --body")
    return chosen


class Samples:
    """Gathers one body's samples piece by piece, so that a long file is never in memory."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self.name = path, name
        self._pieces = [np.empty((0, 4))]

    def add(self, t_s: Floats, position_m: Floats) -> None:
        rows = np.column_stack([t_s, position_m])
        self._pieces.append(self._thinned(rows[np.isfinite(rows).all(axis=1)]))

    def body(self) -> Body:
        rows, self._pieces = self._thinned(np.concatenate(self._pieces)), []
        if len(rows) > 1 and (step_s := float(np.median(np.diff(rows[:, 0])))) > _SLOWEST_STEP_S:
            raise InputError(f"{self._path}: {self.name}'s samples are {step_s:.3g} s apart; give times in seconds")
        rows = rows[~_false_zeros(rows[:, 0], rows[:, 1:])]
        return Body(self.name, rows[:, 0].copy(), rows[:, 1:].copy())

    def _thinned(self, rows: Floats) -> Floats:
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        steps, placed = np.diff(rows, axis=0), np.abs(rows[:, 1:]).max(axis=1) > 0
        if (twice := (steps[:, 0] == 0) & (np.abs(steps).max(axis=1) > _APART_M) & placed[1:] & placed[:-1]).any():
            raise InputError(
                f"{self._path}: {self.name} is in two places at {rows[twice.argmax(), 0]:.13g} s; give the times in "
                "full, and tell several bodies apart by a column called name"
            )
        return rows[np.diff(rows[:, 0] // FINEST_STEP_S, prepend=-np.inf) > 0]


def _false_zeros(t_s: Floats, position_m: Floats) -> Bools:
    """Some programs write 0, 0, 0 for a hidden body. It is a true place only if the body walks in and out of it."""
    zero = np.abs(position_m).max(axis=1) == 0
    if zero.all() or not zero.any():
        return zero
    steps_s = np.diff(t_s)
    reach_m = _FASTEST_MPS * np.minimum(steps_s, 2 * np.median(steps_s))
    edges = np.diff(zero.astype(int)) != 0
    jumps = np.flatnonzero(edges & (np.linalg.norm(np.diff(position_m, axis=0), axis=1) > reach_m))
    spell = np.concatenate([[0], edges.cumsum()])
    return zero & np.isin(spell, spell[np.concatenate([jumps, jumps + 1])])


def gather(path: Path, entries: Sequence[Entry], pieces: Iterable[tuple[Floats, Floats]]) -> list[Body]:
    """From pieces of a file that has a row for each frame: its times (n,), and positions (n, 3 entries) in metres."""
    samples = [Samples(path, entry.name) for entry in entries]
    for t_s, positions_m in pieces:
        for index, each in enumerate(samples):
            each.add(t_s, positions_m[:, 3 * index : 3 * index + 3])
    return [each.body() for each in samples]


def columns_of(entries: Sequence[Entry]) -> list[int]:
    return [column for entry in entries for column in entry.columns]
