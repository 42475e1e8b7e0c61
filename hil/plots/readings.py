"""The picture of a run with one radio: its bearing, radial speed and breathing rate, and its Doppler spectrum."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.arrays import Floats
from hil.evaluation.statistics import RunStatistics
from hil.model.breathing import BAND_HZ
from hil.plots.colours import BLUE, GREY, ORANGE
from hil.plots.common import plain, save
from hil.plots.marks import draw_marks
from hil.plots.waterfalls import draw_waterfalls


def draw_readings(
    statistics: RunStatistics, readings: Floats, true_deg: Floats, summary: dict[str, Any], path: Path
) -> None:
    """`readings` is (T, 4): the time, the bearing, the speed and the rate, with NaN where there is none."""
    t_s, bearing_deg, speed_mps, rate_hz = (readings - [statistics.first_s, 0, 0, 0]).T
    figure = Figure(figsize=(10, 8), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=[3, 1.2])
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    figure.suptitle(f"{plain(summary['name'])} ({summary.get('backend', 'measurements')}): one radio, so no position")
    bearing, speed, breathing = panels = upper.subplots(3, sharex=True)
    if np.isfinite(true_deg).any():
        bearing.plot(t_s, true_deg, color=ORANGE, lw=4, alpha=0.6, label="true")
        bearing.legend(loc="lower right", bbox_to_anchor=(1, 0.95), frameon=False, fontsize=9)
    why = "no moving echo" if not np.isfinite(speed_mps).any() else "no bearing: it needs two calibrated Rx elements"
    for axes, values, label, absent in (
        (bearing, bearing_deg, "bearing (degrees)", why),
        (speed, speed_mps, "radial speed (m/s)\npositive is away", "no moving echo"),
        (breathing, 60 * rate_hz, "breaths a minute", "no breathing: that needs someone who sits still for 15 s"),
    ):
        axes.plot(t_s, values, ".", color=BLUE, ms=4)
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
        if not np.isfinite(values).any():
            axes.text(0.5, 0.7, absent, ha="center", color=GREY, transform=axes.transAxes)
    bearing.set_ylim(-90, 90)
    breathing.set(
        xlabel="time (s)", xlim=(t_s[0] if len(t_s) else 0, t_s.max(initial=0) + 1e-3), ylim=60 * np.array(BAND_HZ)
    )
    draw_marks(list(panels), summary)
    if statistics.spectra.by_link:
        draw_waterfalls(lower.add_subplot(), statistics.bench, statistics.spectra, statistics.first_s)
    save(figure, path)
