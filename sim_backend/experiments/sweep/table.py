"""A sweep's numbers: each combination's means over its seeds, with 95% confidence intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hil.files.sheets import write_sheet
from sim_backend.experiments.sweep.grid import Case, Grid
from sim_backend.experiments.sweep.store import Summary

METRICS = {
    "position_rmse_m": "position RMSE (m)",
    "position_bound_m": "posterior CRLB (m)",
    "velocity_rmse_mps": "velocity RMSE (m/s)",
    "nees": "NEES",
    "tracked_fraction": "share of time tracked",
    "sensing_share": "share of time sensing",
    "users_served_fraction": "share of time users are served",
    "throughput_bps_per_hz": "throughput (bit/s/Hz)",
}
_CONFIDENCE = 0.95
"""The customary level."""


@dataclass(frozen=True)
class Interval:
    mean: float | None
    low: float | None
    high: float | None
    count: int
    """The seeds that gave a value: a run with no track has no error."""


@dataclass(frozen=True)
class Row:
    values: tuple[str, ...]
    finished: int
    failed: int
    metrics: dict[str, Interval]


def interval(values: Sequence[float]) -> Interval:
    """Student's t. One value has no interval."""
    count = len(values)
    if count < 2:
        return Interval(values[0] if values else None, None, None, count)
    mean = math.fsum(values) / count
    half = float(stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * np.std(values, ddof=1) / math.sqrt(count))
    return Interval(mean, mean - half, mean + half, count)


def tabulate(grid: Grid, done: Mapping[Case, Summary], failed: Mapping[Case, str]) -> list[Row]:
    """In the grid's order, whatever order the cases ended in."""
    rows = []
    for index, point in enumerate(grid.points):
        cases = [Case(index, seed) for seed in range(grid.seeds)]
        summaries = [done[case] for case in cases if case in done]
        metrics = {name: interval([one[name] for one in summaries if one.get(name) is not None]) for name in METRICS}
        rows.append(Row(point.values, len(summaries), sum(case in failed for case in cases), metrics))
    return rows


def records(grid: Grid, rows: Sequence[Row]) -> list[dict[str, Any]]:
    """The table as it is written and printed."""
    table = []
    for row in rows:
        record: dict[str, Any] = {axis.key: value for axis, value in zip(grid.axes, row.values, strict=True)}
        record |= {"seeds": row.finished, "failed": row.failed}
        for name, one in row.metrics.items():
            record |= {name: one.mean, f"{name}_low": one.low, f"{name}_high": one.high, f"{name}_n": one.count}
        table.append(record)
    return table


def write_tables(
    folder: Path, grid: Grid, rows: Sequence[Row], done: Mapping[Case, Summary], failed: Mapping[Case, str]
) -> None:
    table = records(grid, rows)
    write_sheet(folder / "sweep.csv", list(table[0]), [list(record.values()) for record in table])
    each = [
        [*grid.points[case.point].values, case.seed, *map(done.get(case, {}).get, METRICS), failed.get(case)]
        for case in sorted({*done, *failed})
    ]
    write_sheet(folder / "cases" / "cases.csv", [*(axis.key for axis in grid.axes), "seed", *METRICS, "error"], each)
