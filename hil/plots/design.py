"""The predicted error over the area, before and after a design."""

from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.design.report import Assessment
from hil.bench.rooms.sight import on_open_floor
from hil.plots.common import draw_bench, plain, save

_CELLS = 48
"""Along each side of the map."""
_NEIGHBOURS = 30
"""A cell shows the mean of about so many states, which have headings of every kind."""


def _smoothed_m(assessment: Assessment, x_m: Floats, y_m: Floats) -> Floats:
    """The RMSE in each cell, (y, x), under a Gaussian kernel."""
    states, area_m2 = assessment.states, np.ptp(derived.area_m(assessment.bench), axis=0).prod()
    variance_m2 = _NEIGHBOURS * area_m2 / len(states) / (4 * np.pi)
    across, up = (np.exp(-((at[:, None] - states[:, n]) ** 2) / 2 / variance_m2) for n, at in enumerate((x_m, y_m)))
    return np.sqrt((up * assessment.errors_m2) @ across.T / (up @ across.T + 1e-300))


def draw_design(before: Assessment, after: Assessment, path: Path) -> None:
    area = before.bench.area
    x_m, y_m = (low + (np.arange(_CELLS) + 0.5) / _CELLS * (high - low) for low, high in (area.x_m, area.y_m))
    is_open = on_open_floor(before.bench, np.stack(np.meshgrid(x_m, y_m), axis=-1))
    maps_m = [np.where(is_open, _smoothed_m(each, x_m, y_m), np.nan) for each in (before, after)]
    low_m, high_m = np.nanmin(maps_m), 1.01 * np.nanmax(maps_m)
    wide = bool(np.ptp(x_m) > 2 * np.ptp(y_m))
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    figure.suptitle(f"{plain(before.bench.name)}: predicted position RMSE in a run")
    panels = figure.subplots(1 + wide, 2 - wide, sharex=True, sharey=True)
    for axes, name, each, values_m in zip(panels, ("before", "after"), (before, after), maps_m, strict=True):
        mesh = axes.pcolormesh(x_m, y_m, values_m, norm=LogNorm(low_m, high_m))
        axes.use_sticky_edges = False
        draw_bench(axes, each.bench)
        axes.set_title(f"{name}: {each.rmse_m:.3g} m; actuators are worth {each.actuators_gain_db:.1f} dB")
    ticks = np.geomspace(low_m, high_m, 6)
    figure.colorbar(mesh, ax=panels, label="RMSE (m)", ticks=ticks, format="{x:.3g}", shrink=0.8).minorticks_off()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    save(figure, path)
