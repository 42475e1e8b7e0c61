"""The cells of a table of scores, or of a comparison."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.experiments.arms import FORMAT
from hil.experiments.documents import read_document, reading
from hil.experiments.figures.arms import Arm, relabelled

_ERRORS = ["RMSE (m)", "Median (m)", "90th pct. (m)"]


def _shown(value: float | None, form: str) -> str:
    return "n/a" if value is None else format(value, form).replace("-", "\u2212")


def _lengths(rows_m: Sequence[Sequence[float | None]]) -> list[list[str]]:
    """All get the same number of decimals: three, or enough for two digits of the least."""
    least_m = min((value for row in rows_m for value in row if value), default=1.0)
    decimals = int(np.clip(1 - np.floor(np.log10(least_m)), 3, 9))
    return [[_shown(value, f".{decimals}f") for value in row] for row in rows_m]


def score_table(arms: Sequence[Arm]) -> list[list[str]]:
    errors_m = [
        [np.sqrt(np.mean(np.square(arm.errors_m))), *np.percentile(arm.errors_m, [50, 90])]
        if arm.errors_m
        else [None] * 3
        for arm in arms
    ]
    rows = [["Arm", "Runs", *_ERRORS, "Tracked"]]
    for arm, cells in zip(arms, _lengths(errors_m), strict=True):
        known = [each for each in arm.tracked_fractions if each is not None]
        tracked = float(np.mean(known)) if known and len(known) == len(arm.tracked_fractions) else None
        rows.append([arm.label, str(len(arm.tracked_fractions)), *cells, _shown(tracked, ".0%")])
    return rows


def _gain(entry: dict[str, Any]) -> list[str]:
    interval = " to ".join(_shown(end_db, ".2f") for end_db in entry["gain_interval_db"] or ())
    return ["" if entry["gain_db"] is None else _shown(entry["gain_db"], ".2f"), interval]


def comparison_table(folder: Path, labels: Sequence[str]) -> list[list[str]]:
    """The RMSE and the gains are those of `hil compare`. After --all-pairs there is a row for every two arms."""
    document, gains = read_document(folder / "compare.json", FORMAT), ["Gain (dB)", "95% interval"]
    with reading(folder / "compare.json"):
        values = [str(arm["value"]) for arm in document["arms"]]
    names = relabelled(values, labels, "arms")
    with reading(folder / "compare.json"):
        arms, key = document["arms"], "Arm" if labels else str(document["key"])
        if pairs := document.get("all_pairs"):
            return [[key, "Over", *gains], *([names[p["arms"][1]], names[p["arms"][0]], *_gain(p)] for p in pairs)]
        lengths = _lengths([[arm.get("position_rmse_m")] for arm in arms])
        return [[key, _ERRORS[0], "Tracked", *gains]] + [
            [name, *length, _shown(arm["tracked_fraction"], ".0%"), *_gain(arm)]
            for name, arm, length in zip(names, arms, lengths, strict=True)
        ]
