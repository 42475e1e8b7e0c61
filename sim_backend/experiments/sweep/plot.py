"""A sweep's rows, arranged as the lines of its picture."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.plots.common import plain
from hil.plots.sweep import draw_sweep
from sim_backend.experiments.sweep.grid import Grid
from sim_backend.experiments.sweep.table import METRICS, Row


def plot_sweep(path: Path, name: str, grid: Grid, rows: Sequence[Row]) -> None:
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(row.values[1:], []).append(row)
    measured = [metric for metric in METRICS if any(row.metrics[metric].count for row in rows)]
    lines = {
        values: {METRICS[m]: np.array([(r.metrics[m].mean, r.metrics[m].high) for r in group], float) for m in measured}
        for values, group in groups.items()
    }
    runs = f"{sum(row.finished for row in rows)} of {len(grid.cases)} " + (
        "replays" if grid.recordings else f"runs of {grid.duration_s:g} s"
    )
    heading = f"{plain(name)}: means with 95% intervals, from {runs}"
    draw_sweep(path, heading, [axis.key for axis in grid.axes], grid.axes[0].values if grid.axes else [name], lines)
