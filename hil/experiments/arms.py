"""The arms of a comparison, from the `--vary` flags, and its result as a document and a picture."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.backends.sweep import parse_axis
from hil.bench.schema import Bench
from hil.errors import InputError
from hil.evaluation.comparison import Gain, paired_gain
from hil.files.sheets import write_sheet
from hil.files.writing import write_whole

FORMAT = 1
"""The version of compare.json's format."""
ERRORS_FILE = "errors.csv"
MOST_ARMS = 12
"""A judgement: more is a sweep, and no longer fits one plot."""
_UNEQUAL_TRACKING = 0.1
"""A judgement: arms whose shares of tracked time differ by more are not scored on like parts of the walk."""
Summary = dict[str, Any]


@dataclass(frozen=True)
class Arms:
    keys: tuple[str, ...]
    settings: tuple[tuple[str, ...], ...]
    """Each arm's value of each key, as typed."""
    benches: tuple[Bench, ...]

    @property
    def values(self) -> tuple[str, ...]:
        """Each arm's name: its values, joined by commas."""
        return tuple(", ".join(values) for values in self.settings)

    @property
    def key(self) -> str:
        return ", ".join(self.keys)


def read_arms(load: Callable[[list[str]], Bench], flags: Sequence[str]) -> Arms:
    """`load` gives the bench under further overrides. Several flags vary together: arm i takes value i of each."""
    if not flags:
        raise InputError("name what to compare, as in --vary policy.shapes=flat,confidence")
    axes = [parse_axis(flag, may_repeat=True) for flag in flags]
    keys, count = tuple(axis.key for axis in axes), len(axes[0].values)
    if not 2 <= count <= MOST_ARMS:
        raise InputError(f"--vary {flags[0]}: give 2 to {MOST_ARMS} values; the first is the baseline")
    if any(len(axis.values) != count for axis in axes) or len({key.lower() for key in keys}) < len(keys):
        raise InputError(
            "several --vary flags must name different keys and as many values each, one for each arm; "
            "for every combination, use `hil sweep`"
        )
    settings = list(zip(*(axis.values for axis in axes), strict=True))
    benches = []
    for values in settings:
        overrides = [f"{key}={value}" for key, value in zip(keys, values, strict=True)]
        try:
            benches.append(load(overrides))
        except InputError as error:
            problem = str(error)
            for override in overrides:
                problem = problem.replace(f"--set {override}", f"--vary {override}")
            raise InputError(problem) from None
    return Arms(keys, tuple(settings), tuple(benches))


def comparison(
    key: str, arms: list[Summary], unit: str, squares_m2: Floats, counts: Floats, warnings: Sequence[str]
) -> Summary:
    """The document that `hil compare --json` prints.

    Each arm is a summary with its `value`. `squares_m2` and `counts`, (pairs, arms), are the sums of squared errors
    and their numbers, in the pairs where every arm was scored. `unit` is what a pair is: a "seed", "run" or "round".
    """
    gains: list[Gain | None] = [None] * len(arms)
    if len(counts):
        gains[1:] = [
            paired_gain(squares_m2[:, [0, arm]], counts[:, [0, arm]], in_sequence=unit == "round")
            for arm in range(1, len(arms))
        ]
    described = [
        arm | _gain_fields(gain) | {"pair_rmse_m": rmse_m.tolist()}
        for arm, gain, rmse_m in zip(arms, gains, np.sqrt(squares_m2 / counts).T, strict=True)
    ]
    shares = [arm["tracked_fraction"] for arm in arms]
    if max(shares) - min(shares) > _UNEQUAL_TRACKING:
        warnings = [
            *warnings,
            f"the arms were tracked for {min(shares):.0%} to {max(shares):.0%} of the time, and an error counts only "
            "while there is a track; read the gain beside those shares",
        ]
    return {
        "format": FORMAT,
        "key": key,
        "unit": unit,
        "pairs": len(counts),
        "arms": described,
        **_gain_fields(gains[-1]),
        "all_pairs": _all_pairs([arm["value"] for arm in arms], squares_m2, counts, unit == "round"),
        "verdict": _verdict(arms[0]["value"], arms[-1]["value"], gains[-1], unit),
        "warnings": list(warnings),
    }


def _all_pairs(values: Sequence[str], squares_m2: Floats, counts: Floats, in_sequence: bool) -> list[Summary]:
    """The gain of every arm over each arm before it."""
    found = []
    for both in map(list, combinations(range(len(values)), 2)):
        gain = paired_gain(squares_m2[:, both], counts[:, both], in_sequence) if len(counts) else None
        found.append({"baseline": values[both[0]], "value": values[both[1]], "arms": both} | _gain_fields(gain))
    return found


def _gain_fields(gain: Gain | None) -> Summary:
    interval_db = list(gain.interval_db) if gain and gain.interval_db else None
    return {"gain_db": gain.db if gain else None, "gain_interval_db": interval_db}


def _verdict(first: str, last: str, gain: Gain | None, unit: str) -> str:
    if gain is None:
        return f"no difference shown: in no {unit} could every arm be scored"
    if gain.interval_db is None:
        return f"no difference shown: one {unit} gives {gain.db:.2f} dB, and no interval"
    low_db, high_db = gain.interval_db
    figures = f"{gain.db:.2f} dB (95% interval {low_db:.2f} to {high_db:.2f})"
    if not gain.shown:
        return f"no difference shown between {last} and {first}: a gain of {figures}"
    return f"{last} tracks {'better' if gain.db > 0 else 'worse'} than {first}: a gain of {figures}"


def save_comparison(document: Summary, errors_m: Sequence[Sequence[float]], folder: Path) -> None:
    """Write compare.json, compare.png, and errors.csv with each arm's `errors_m`."""
    from hil.plots.comparison import draw_comparison

    write_whole(folder / "compare.json", json.dumps(document, indent=2) + "\n")
    rows = ((arm, error_m) for arm, own_m in enumerate(errors_m) for error_m in own_m)
    write_sheet(folder / ERRORS_FILE, ("arm", "error_m"), rows)
    draw_comparison(document, folder / "compare.png")
