"""From the flags to the cases: every combination of the varied values, by every seed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

from msgspec.structs import replace

from hil.bench.schema import Bench, Bus
from hil.errors import InputError

MOST_CASES = 100_000
"""A judgement: each case is a file, and so many already take days on one host."""
MOST_POINTS = 10_000
"""A judgement: every combination's bench is read and checked before the first case runs."""
_CLOSERS = {"[": "]", "{": "}"}


@dataclass(frozen=True)
class Axis:
    key: str
    values: tuple[str, ...]
    """As typed, for `--set`."""


@dataclass(frozen=True)
class Point:
    """One combination of values, with its bench or else the reason why there is none."""

    values: tuple[str, ...]
    bench: Bench | None
    problem: str = ""


@dataclass(frozen=True, order=True)
class Case:
    point: int
    seed: int


@dataclass(frozen=True)
class Grid:
    axes: tuple[Axis, ...]
    points: tuple[Point, ...]
    seeds: int
    duration_s: float
    plugin_files: tuple[str, ...] = ()
    attachment: str = ""
    """If set, each case gives a file's bytes under "attachment" in its summary, and the file's name ends in this."""
    recordings: tuple[tuple[str, str], ...] = ()
    """If the cases are replays, each run's name and a digest of it. A case's seed is then an index into these."""

    @property
    def cases(self) -> list[Case]:
        """Seed by seed, so that an interrupted sweep covers every point."""
        return [Case(point, seed) for seed in range(self.seeds) for point in range(len(self.points))]

    def varied(self, case: Case) -> list[str]:
        """The case's settings, as `--set` takes them."""
        return [f"{axis.key}={value}" for axis, value in zip(self.axes, self.points[case.point].values, strict=True)]

    def describe(self, case: Case) -> str:
        return ", ".join(
            [*self.varied(case), self.recordings[case.seed][0] if self.recordings else f"seed {case.seed}"]
        )


def _split(text: str) -> list[str] | None:
    """At the commas outside brackets and quotes; None if one of those is unmatched."""
    values, quote, escaped = [""], "", False
    expected: list[str] = []
    for letter in text:
        if quote:
            closes = letter == quote and not escaped
            escaped = quote == '"' and letter == "\\" and not escaped
            quote = "" if closes else quote
        elif letter in "\"'" and (expected or not values[-1].strip()):
            quote = letter
        elif letter in _CLOSERS:
            expected.append(_CLOSERS[letter])
        elif letter in _CLOSERS.values() and (not expected or expected.pop() != letter):
            return None
        elif letter == "," and not expected:
            values.append("")
            continue
        values[-1] += letter
    return None if expected or quote else [value.strip() for value in values]


def parse_axis(flag: str, may_repeat: bool = False) -> Axis:
    key, equals, text = flag.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--vary {flag}: write KEY=A,B,C, such as sim.link_snr_db=10,20,30")
    if (values := _split(text)) is None:
        raise InputError(f"--vary {flag}: a bracket or quote is unmatched; write lists as [1,2],[3,4]")
    if not all(values):
        raise InputError(f"--vary {flag}: a value is empty; give values with single commas between them")
    if len(set(values)) < len(values) and not may_repeat:
        raise InputError(f"--vary {flag}: a value appears twice; use --seeds to repeat a case")
    return Axis(key.strip(), tuple(values))


def _point(load: Callable[[list[str]], Bench], axes: Sequence[Axis], values: tuple[str, ...]) -> Point:
    overrides = [f"{axis.key}={value}" for axis, value in zip(axes, values, strict=True)]
    try:
        # Cases run side by side, so each takes a private bus in place of the bench's address.
        return Point(values, replace(load(overrides), bus=Bus()))
    except InputError as error:
        problem = str(error)
        for override in overrides:
            problem = problem.replace(f"--set {override}", f"--vary {override}")
        return Point(values, None, problem)


def make_grid(load: Callable[[list[str]], Bench], flags: Sequence[str], seeds: int, duration_s: float) -> Grid:
    """`load` gives the bench under further overrides.

    A value that is valid in no combination is bad input. Other invalid combinations become failed cases.
    """
    if not 0 < duration_s < math.inf:
        raise InputError(f"--duration is {duration_s:g} s; give a finite time of more than 0")
    axes = tuple(map(parse_axis, flags))
    keys = [axis.key.lower() for axis in axes]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"--vary {twice[0]} is given twice; put all its values in one flag")
    count = math.prod(len(axis.values) for axis in axes)
    if count > MOST_POINTS or count * seeds > MOST_CASES:
        raise InputError(
            f"--vary and --seeds give {count} combinations and {count * seeds} cases, and the limits are "
            f"{MOST_POINTS} and {MOST_CASES}; split the sweep"
        )
    points = tuple(_point(load, axes, values) for values in product(*(axis.values for axis in axes)))
    groups = [
        [point for point in points if point.values[n] == value] for n, axis in enumerate(axes) for value in axis.values
    ]
    for group in (list(points), *groups):
        if not any(point.bench for point in group):
            raise InputError(group[0].problem)
    return Grid(axes, points, seeds, duration_s)
