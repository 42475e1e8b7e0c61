"""Figures at the size in which they are printed, with lines that can be told apart in grey."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hil.arrays import Floats
from hil.bench.schema import Bench
from hil.files.writing import draft_of
from hil.plots.colours import BLUE, GREEN, PURPLE, RED
from hil.plots.common import draw_bench, plain

WIDTHS_IN = {"column": 3.5, "page": 7.16}
"""The widths of one column and of both in an IEEE paper, in inches."""
_STYLE: dict[str, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # Both come with Matplotlib, and the first matches Times.
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "grid.linewidth": 0.3,
    "legend.frameon": False,
    "legend.handlelength": 3.0,
    "legend.columnspacing": 1.2,
    "pdf.fonttype": 42,  # This embeds TrueType. IEEE refuses the Type 3 fonts that are Matplotlib's default.
    "svg.fonttype": "path",
    "svg.hashsalt": "isac-hil",
}
_UNDATED: dict[str, dict[str, Any]] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}
"""Without a date, the same numbers give the same bytes."""
_COLOURS, _DASHES, _MARKERS = ("black", RED, BLUE, GREEN, PURPLE), ("-", "--", "-.", ":"), "osv^D"
MOST_CURVES = len(_DASHES) * len(_MARKERS)
"""The number of different pairs of a dash and a marker."""
_TRUTH: dict[str, Any] = {"color": "#f0bd5e", "linewidth": 2.6, "zorder": 1.9}
_LETTERS_PER_IN, _HANDLE_LETTERS = 17, 10
"""How many letters of a legend fit in an inch, and how many the sample of a line takes."""
_RANGE_DB = 45
"""The most that a waterfall's colours span. A walker's feet are some 30 dB below the trunk."""


@dataclass(frozen=True, eq=False)
class Curve:
    label: str
    x: Floats
    y: Floats
    """A NaN breaks the line."""
    is_truth: bool = False


@dataclass(frozen=True, eq=False)
class Waterfall:
    label: str
    t_s: Floats
    doppler_hz: Floats
    power_db: Floats
    """(Dopplers, times), above the noise."""


@contextmanager
def _printed(path: Path, width_in: float, height_in: float) -> Iterator[Figure]:
    """A figure that is saved when the block ends. The user's own Matplotlib settings have no effect on it."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width_in, height_in), layout="constrained")
        yield figure
        with draft_of(path) as draft:
            figure.savefig(draft, dpi=600, metadata=_UNDATED[path.suffix.lower()])


def _plot(axes: Axes, curves: Sequence[Curve], **common: Any) -> None:
    estimates, named_truth = [curve for curve in curves if not curve.is_truth], False
    for n, curve in enumerate(estimates):
        look: dict[str, Any] = {"color": _COLOURS[n % len(_COLOURS)], "linestyle": _DASHES[n % len(_DASHES)]}
        if len(estimates) > 1:
            look |= {"marker": _MARKERS[n % len(_MARKERS)], "markevery": (0.04 * (n + 1), 0.15), "mfc": "white"}
        axes.plot(curve.x, curve.y, label=plain(curve.label), markeredgewidth=0.7, **look, **common)
    for curve in curves:
        if curve.is_truth:
            axes.plot(curve.x, curve.y, label=None if named_truth else curve.label, **_TRUTH, **common)
            named_truth = True


def _legend(figure: Figure, axes: Axes) -> None:
    """The legend stands above the axes, where it hides nothing. The figure grows by its height."""
    labels = axes.get_legend_handles_labels()[1]
    fitting = int(figure.get_figwidth() * _LETTERS_PER_IN / (max(map(len, labels), default=0) + _HANDLE_LETTERS))
    rows = -(-len(labels) // max(fitting, 1))
    if labels:
        figure.legend(loc="outside upper center", ncols=-(-len(labels) // rows), borderaxespad=0.1, borderpad=0.3)
        figure.set_figheight(figure.get_figheight() + 0.17 * rows)


def draw_curves(kind: str, curves: Sequence[Curve], width_in: float, path: Path) -> None:
    """`kind` is "cdf", "error" or "occupancy"."""
    with _printed(path, width_in, 1.5 if kind == "occupancy" else 2.1) as figure:
        axes = figure.subplots()
        if kind == "cdf":
            _plot(axes, [Curve(c.label, np.r_[c.x[0], c.x], np.r_[0, c.y]) for c in curves], drawstyle="steps-post")
            # A few wild errors would squeeze the rest of every curve against the axis.
            end_m = 1.1 * max(np.quantile(curve.x, 0.99) for curve in curves)
            axes.set(xlabel="Position error (m)", ylabel="Empirical CDF", xlim=(0, end_m or 1), ylim=(0, 1.02))
        elif kind == "error":
            _plot(axes, curves)
            axes.set(xlabel="Time (s)", ylabel="Position error (m)", xlim=(0, None), ylim=(0, None))
        else:
            _plot(axes, curves, drawstyle="steps-post")
            most = max(1, *(curve.y.max() for curve in curves))
            axes.set(xlabel="Time (s)", ylabel="People", xlim=(0, None), ylim=(-0.2, most + 0.2))
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid()
        _legend(figure, axes)


def draw_trajectories(bench: Bench, curves: Sequence[Curve], width_in: float, path: Path) -> None:
    with _printed(path, width_in, width_in) as figure:
        axes = figure.subplots()
        _plot(axes, curves)
        draw_bench(axes, bench, name_walls=False)
        axes.margins(0.08)
        for markers in axes.collections:
            markers.set(sizes=[36], linewidth=0.5)
        shape = np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim())
        figure.set_figheight(min((width_in - 0.5) * shape + 0.5, 6.0))
        _legend(figure, axes)


def draw_link_waterfalls(waterfalls: Sequence[Waterfall], width_in: float, path: Path) -> None:
    top_db = max(5 * np.ceil(np.percentile(np.nan_to_num([each.power_db for each in waterfalls]), 99.8) / 5), 20)
    with _printed(path, width_in, 0.6 + 1.05 * len(waterfalls)) as figure:
        panels = figure.subplots(len(waterfalls), sharex=True, squeeze=False)[:, 0]
        for axes, each in zip(panels, waterfalls, strict=True):
            limits = {"vmin": max(top_db - _RANGE_DB, 0), "vmax": top_db}
            image = axes.pcolormesh(each.t_s, each.doppler_hz, each.power_db, cmap="magma_r", rasterized=True, **limits)
            axes.set_title(plain(each.label), loc="left", pad=2)
            axes.set_ylabel("Doppler (Hz)")
        panels[-1].set_xlabel("Time (s)")
        figure.colorbar(image, ax=panels, label="Power above the noise (dB)", pad=0.02, aspect=12 * len(waterfalls))
