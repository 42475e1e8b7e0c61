"""The measured trade-off between goodput and tracking error, beside the paper's Pareto curve."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.plots.colours import BLUE, GREY
from hil.plots.common import plain, save
from hil.plots.panels import Panel
from hil.plots.study import draw_panel


def draw_tradeoff(document: dict[str, Any], pareto: Panel, path: Path) -> None:
    """From what `hil tradeoff --json` prints."""
    figure = Figure(figsize=(11.5, 4.6), layout="constrained")
    measured, computed = figure.subplots(1, 2)
    points = sorted(document["points"], key=lambda point: point["data_share"])
    kbps = np.array([point["goodput_bps"] for point in points]) / 1e3
    rmse_m = np.array([point["position_rmse_m"] for point in points], float)
    if seeds := len(document["seeds"]):
        lines = measured.plot(kbps, [point["seed_rmse_m"] for point in points], color=GREY, alpha=0.45, lw=0.8)
        lines[0].set_label(f"one seed of {seeds}")
    measured.plot(kbps, rmse_m, color=BLUE, lw=2, marker="o", label="all together")
    for point, place in zip(points, zip(kbps, rmse_m, strict=True), strict=True):
        text = f"share {point['data_share']:g}\ntracked {point['tracked_fraction']:.0%}"
        measured.annotate(text, place, (-3, 7), textcoords="offset points", ha="right", fontsize=8)
    measured.update_datalim([(0, 0)])  # So that the margin, which holds the labels, is a share of the whole axis.
    measured.margins(0.18)
    measured.set(xlabel="goodput of all users (kbit/s)", ylabel="position RMSE (m)", ylim=(0, None))
    measured.set_title(f"Measured from simulated samples: {plain(document['name'])}, sharing time", fontsize=10)
    measured.grid(alpha=0.3)
    measured.legend(fontsize=7.5, loc="upper left")
    draw_panel(computed, pareto, "Computed: the paper's ring and model, sharing power")
    save(figure, path)
