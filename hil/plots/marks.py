"""The operator's event marks, on a run's plots against time."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from hil.plots.colours import PURPLE
from hil.plots.common import plain


def draw_marks(panels: Sequence[Axes], summary: dict[str, Any]) -> None:
    """A line through every panel at each of the summary's marks, with its label in the first."""
    for mark in summary.get("marks", ()):
        for axes in panels:
            axes.axvline(mark["elapsed_s"], color=PURPLE, lw=1, ls=":")
        place, box = (mark["elapsed_s"], 0.97), {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        style = {"color": PURPLE, "size": 8, "rotation": 90, "ha": "right", "va": "top", "bbox": box, "clip_on": True}
        panels[0].text(*place, plain(mark["label"]), style, transform=panels[0].get_xaxis_transform())
