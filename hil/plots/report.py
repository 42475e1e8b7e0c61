"""A run's picture: the map, the error against the posterior CRLB, the shapes, the users' links and the spectra."""

from itertools import cycle, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hil.arrays import Floats
from hil.bench import derived
from hil.evaluation.statistics import RunStatistics
from hil.plots.colours import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, TRACKS
from hil.plots.common import draw_bench, plain, save
from hil.plots.marks import draw_marks
from hil.plots.trails import Trail, trails_of
from hil.plots.waterfalls import draw_waterfalls, tiling

_STILL_M = 0.05
"""A target that moves less than this, such as a seated person, is drawn as a dot, since its path would not show."""
_NOWHERE = (np.nan,) * 4
"""The state where there is none."""
_USERS = (BLUE, ORANGE, GREEN, PURPLE, RED, SKY)
_MOST_WATERFALL_INCHES = 7.0
"""A judgement: the waterfalls take about half of the picture at most."""


def draw_report(statistics: RunStatistics, summary: dict[str, Any], path: Path) -> None:
    bench, moments = statistics.bench, statistics.moments
    t_s = np.array([moment.track.t_s for moment in moments]) - statistics.first_s
    truths, trails = _true_states(statistics), trails_of(statistics)
    panels = ["error"]
    panels += ["shapes"] * any(ap.actuator and moment.plan for ap in bench.ap for moment in moments[:1])
    panels += ["sinr"] * any(moment.least_sinr_db for moment in moments)
    panels += ["goodput"] * ("goodput_bps_by_user" in summary)
    panels += ["people"] * (bench.twin.max_targets > 1 or summary["most_people"] > 1)
    panels += ["speed"] * (len(panels) == 1)
    below = min(1 + 1.5 * tiling(bench)[0], _MOST_WATERFALL_INCHES) if statistics.spectra.by_link else 0
    above = max(6.6, 1.9 * len(panels))
    figure = Figure(figsize=(13, above + below), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=[above, below]) if below else figure.add_gridspec(1)
    upper = figure.add_subfigure(grid[0])
    axes = upper.subplot_mosaic([["map", panel] for panel in panels], width_ratios=[1, 1.1])
    if below:
        draw_waterfalls(figure.add_subfigure(grid[1]).add_subplot(), bench, statistics.spectra, statistics.first_s)
    figure.suptitle(_headline(summary))

    draw_bench(axes["map"], bench)
    if clutter_m := statistics.latest.track.clutter_m if statistics.latest else ():
        axes["map"].plot(*np.transpose(clutter_m), "*", color=GREY, ms=15, label="learnt clutter")
    _draw_paths(axes["map"], truths, trails)
    _draw_error(axes["error"], statistics, t_s, trails)
    if "people" in axes:
        _draw_people(axes["people"], statistics, t_s, truths)
    if "shapes" in axes:
        _draw_shapes(axes["shapes"], statistics, t_s)
    if "sinr" in axes:
        _draw_sinr(axes["sinr"], statistics, t_s)
    if "goodput" in axes:
        _draw_goodput(axes["goodput"], statistics, summary)
    if "speed" in axes:
        for truth in truths:
            axes["speed"].plot(t_s, np.hypot(*truth[:, 2:].T), color=ORANGE, lw=4, alpha=0.6)
        for trail in trails:
            axes["speed"].plot(trail.t_s, np.hypot(*trail.states[:, 2:].T), color=trail.colour, lw=1)
        axes["speed"].set(ylabel="speed (m/s)", ylim=(0, 1.1 * axes["speed"].get_ylim()[1]))
    for panel in panels:
        axes[panel].set_xlim(0, max(t_s.max(initial=0), 1e-3))
    draw_marks([axes[panel] for panel in panels], summary)
    axes[panels[-1]].set_xlabel("time (s)")
    save(figure, path)


def _true_states(statistics: RunStatistics) -> list[Floats]:
    """(T, 4) for each target that was ever present."""
    rows = [(m.truth.states or [m.truth.state]) if m.truth else [] for m in statistics.moments]
    columns = [np.array([state or _NOWHERE for state in column]) for column in zip_longest(*rows)]
    return [column for column in columns if np.isfinite(column).any()]


def _draw_paths(axes: Axes, truths: list[Floats], trails: list[Trail]) -> None:
    for index, truth in enumerate(truths):
        axes.plot(
            *truth[:, :2].T, color=ORANGE, lw=4, alpha=0.6 / len(truths) ** 0.5, label="" if index else "true position"
        )
        if np.nanstd(truth[:, :2], axis=0).max() < _STILL_M:
            axes.plot(*np.nanmean(truth[:, :2], axis=0), "o", color=ORANGE, ms=8)
    for index, trail in enumerate(trails):
        label = trail.name if index < len(TRACKS) else ""
        axes.plot(*trail.states[:, :2].T, color=trail.colour, lw=1, marker=".", ms=2, label=label)
    if len(trails) == 1:
        axes.plot(*trails[0].smoothed_m.T, color=GREEN, lw=1.2, label="smoothed")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=4, frameon=False)


def _headline(summary: dict[str, Any]) -> str:
    parts = [f"tracked {summary['tracked_fraction']:.0%} of {round(summary['duration_s'], 1):g} s"]
    if "max_targets" in summary and summary.get("position_median_m") is not None and summary["gospa_m"] is not None:
        parts = [f"each target tracked {summary['published_tracked_fraction']:.0%} of the time"]
        parts.append(f"median error {summary['position_median_m']:.2g} m, GOSPA {summary['gospa_m']:.2g} m")
        parts.append(f"identity switches {summary['identity_switches']}")
    elif summary.get("position_rmse_m") is not None:
        rmse_m, crlb_m = summary["position_rmse_m"], summary["position_bound_m"]
        parts.append(f"position RMSE {rmse_m:.3g} m" + (f" (posterior CRLB {crlb_m:.2g} m)" if crlb_m else ""))
    if summary["users_served_fraction"] is not None:
        parts.append(f"users served {summary['users_served_fraction']:.1%} of the time")
    return f"{plain(summary['name'])} ({summary.get('backend', 'measurements')}): {', '.join(parts)}"


def _legend(axes: Axes, columns: int) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=columns, frameon=False, fontsize=9)


def _draw_error(axes: Axes, statistics: RunStatistics, t_s: Floats, trails: list[Trail]) -> None:
    """Several tracks have a line each: the actual error, or with no truth the tracker's own estimate of it."""
    sigma_m = [np.sqrt(c[0] + c[5]) if (c := moment.track.covariance) else np.nan for moment in statistics.moments]
    bound_m = [(moment.truth and moment.truth.position_bound_m) or np.nan for moment in statistics.moments]
    lines: list[tuple[Floats, Any, str, dict[str, Any]]] = []
    if len(trails) > 1:
        scored = any(moment.truth for moment in statistics.moments)
        for index, trail in enumerate(trails):
            values = trail.error_m(trail.states) if scored else trail.sigma_m
            label = "" if index else "actual error, by track" if scored else "each track's estimate"
            lines.append((trail.t_s, values, label, {"color": trail.colour, "lw": 1}))
    else:
        for trail in trails:
            lines.append((trail.t_s, trail.error_m(trail.states), "actual error", {"color": ORANGE, "lw": 1}))
            lines.append((trail.t_s, trail.error_m(trail.smoothed_m), "smoothed", {"color": GREEN, "lw": 1}))
        lines.append((t_s, sigma_m, "track's estimate", {"color": BLUE}))
    lines.append((t_s, bound_m, "posterior CRLB", {"color": "black", "ls": "--", "lw": 1}))
    for times_s, values, label, style in lines:
        if np.isfinite(values).any():
            axes.semilogy(times_s, values, label=label, **style)
    axes.set_ylabel("position error (m)")
    axes.grid(alpha=0.3)
    if axes.lines:
        low, high = np.log10(np.maximum(axes.dataLim.intervaly, 1e-9))
        axes.set_ylim(10 ** np.floor(low), 10 ** (np.floor(high) + 1))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        _legend(axes, 4)
    else:
        axes.text(0.5, 0.5, "no target was tracked", ha="center", color=GREY, transform=axes.transAxes)


def _draw_people(axes: Axes, statistics: RunStatistics, t_s: Floats, truths: list[Floats]) -> None:
    if truths:
        present = np.isfinite(truths).all(axis=-1).sum(axis=0)
        axes.step(t_s, present, where="post", color=ORANGE, lw=4, alpha=0.6, label="true")
    axes.step(t_s, [moment.people for moment in statistics.moments], where="post", color=BLUE, label="counted")
    axes.set(ylabel="people", ylim=(-0.2, max(axes.dataLim.y1, 1) + 0.4))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    _legend(axes, 2)


def _draw_shapes(axes: Axes, statistics: RunStatistics, t_s: Floats) -> None:
    """One band for each array, one row for each element, and grey while it moves."""
    movable = [(index, ap) for index, ap in enumerate(statistics.bench.ap) if ap.actuator]
    limit_mm = 1e3 * max(derived.reaches_m(statistics.bench).max(), 1e-6)
    edges_s = np.append(t_s, t_s[-1] + statistics.bench.radio.cpi_s)
    for row, (index, ap) in enumerate(movable):
        unknown = (np.nan,) * ap.elements
        shapes_m = np.array([(m.plan and m.plan.arrays[index].in_place_m) or unknown for m in statistics.moments])
        rows = row + np.linspace(-0.42, 0.42, ap.elements + 1)
        colours = colormaps["PuOr_r"].with_extremes(bad="#999999")
        mesh = axes.pcolormesh(edges_s, rows, 1e3 * shapes_m.T, cmap=colours, vmin=-1.3 * limit_mm, vmax=1.3 * limit_mm)
    axes.set_yticks(range(len(movable)), [plain(ap.name) for _, ap in movable], fontsize=min(9, 110 / len(movable)))
    axes.set_title("shapes: a row for each element, grey while moving", loc="right", fontsize=9)
    axes.invert_yaxis()
    axes.figure.colorbar(mesh, label="displacement (mm)", pad=0.01, aspect=12)


def _draw_sinr(axes: Axes, statistics: RunStatistics, t_s: Floats) -> None:
    users = statistics.bench.user
    sinr_db = np.array([m.least_sinr_db or (np.nan,) * len(users) for m in statistics.moments])
    axes.set_prop_cycle(color=_USERS)
    for user, values in zip(users, sinr_db.T, strict=True):
        axes.plot(t_s, values, lw=0.9, label=plain(user.name))
    for index, demand_db in enumerate(sorted({user.sinr_db for user in users})):
        axes.axhline(demand_db, color="black", ls="--", lw=1, label="" if index else "demand")
    # A brief, deep dip runs off the panel, so that it does not flatten the rest.
    usual_db = min(np.nanmedian(sinr_db, axis=0).min(), *(user.sinr_db for user in users))
    if np.nanmin(sinr_db) < usual_db - 6:
        axes.set_ylim(usual_db - 6, max(np.nanmax(sinr_db), *(user.sinr_db for user in users)) + 0.5)
    axes.set_ylabel("least SINR (dB)")
    axes.grid(alpha=0.3)
    _legend(axes, 6)


def _draw_goodput(axes: Axes, statistics: RunStatistics, summary: dict[str, Any]) -> None:
    """In each data slot, with a cross where packets were lost."""
    for (name, slots), colour in zip(statistics.deliveries.slots.items(), cycle(_USERS), strict=False):
        t_s = np.array([slot.t_s for slot in slots]) - statistics.first_s
        kbps, lossy = np.array([slot.goodput_bps for slot in slots]) / 1e3, [slot.lost > 0 for slot in slots]
        lost, evm = summary["packet_error_rate_by_user"][name], summary["evm_by_user"][name]
        label = f"{plain(name)}: {summary['goodput_bps_by_user'][name] / 1e3:.0f} kbit/s"
        label += "" if evm is None else f", {lost:.1%} lost, EVM {evm:.1%}"
        axes.plot(t_s, kbps, color=colour, lw=0.9, label=label)
        axes.plot(t_s[lossy], kbps[lossy], "x", color=colour, ms=5)
    axes.set(ylabel="goodput (kbit/s)\nx: packets lost", ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.grid(alpha=0.3)
    _legend(axes, 2)
