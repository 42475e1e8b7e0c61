"""A comparison's picture: each pair's errors, and each arm's gain over the first with its interval."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.plots.colours import BLUE, GREY, ORANGE
from hil.plots.common import plain, save


def draw_comparison(document: dict[str, Any], path: Path) -> None:
    """From what `hil compare --json` prints."""
    arms, unit = document["arms"], document["unit"]
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    errors, gains = figure.subplots(1, 2)
    # Matplotlib's own wrapping measures each line as mathematics, whatever `parse_math` says.
    figure.suptitle(textwrap.fill(document["verdict"], 110), fontsize=11, parse_math=False)
    names = [plain(arm["value"]) for arm in arms]
    if document["pairs"]:
        lines = errors.plot([arm["pair_rmse_m"] for arm in arms], color=GREY, alpha=0.45, lw=0.8, marker=".")
        lines[0].set_label(f"one {unit} of {document['pairs']}")
        errors.plot([arm["position_rmse_m"] for arm in arms], color=BLUE, lw=2, marker="o", label="all together")
        errors.legend(frameon=False)
        _draw_gains(gains, arms)
    errors.set_xticks(range(len(arms)), names, rotation=30 * (sum(map(len, names)) > 45))
    label = f"RMS {document['measure']} (m)" if "measure" in document else "position RMSE (m)"
    errors.set(xlabel=plain(document["key"]), ylabel=label, xlim=(-0.4, len(arms) - 0.6), ylim=(0, None))
    errors.grid(axis="y", alpha=0.3)
    gains.axvline(0, color="black", lw=1)
    gains.set_yticks(range(1, len(arms)), names[1:])
    gains.set(xlabel=f"gain over {names[0]} (dB), with its 95% interval", ylim=(len(arms) - 0.4, 0.4))
    gains.grid(axis="x", alpha=0.3)
    save(figure, path)


def _draw_gains(axes: Axes, arms: list[dict[str, Any]]) -> None:
    for row, arm in enumerate(arms[1:], 1):
        with np.errstate(divide="ignore", invalid="ignore"):
            each_db = 20 * np.log10(np.divide(arms[0]["pair_rmse_m"], arm["pair_rmse_m"]))
        axes.plot(each_db, np.full(len(each_db), row + 0.15), "|", color=GREY, alpha=0.6)
        if interval_db := arm["gain_interval_db"]:
            axes.plot(interval_db, [row, row], color=ORANGE, lw=4, solid_capstyle="butt")
        axes.plot(arm["gain_db"], row, "o", color=BLUE)
        axes.annotate(
            f"{arm['gain_db']:.2f} dB", (arm["gain_db"], row), (0, 9), textcoords="offset points", ha="center"
        )
    axes.margins(x=0.12)
