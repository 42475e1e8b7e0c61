"""What the project's figures share: safe labels, saving, and the bench on a map."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from hil.bench import derived
from hil.bench.rooms.plan import floor_plan
from hil.bench.schema import Ap, Bench, User
from hil.files.writing import draft_of
from hil.plots.colours import GREEN, GREY, PURPLE, RED
from hil.plots.room import HALO, draw_plan


def plain(text: str) -> str:
    """A user's text as a label: never mathematics, never hidden from a legend, never endless."""
    shown = text if len(text) <= 40 else text[:39] + "\u2026"
    return shown.replace("$", r"\$").replace("_", "\u200b_", shown.startswith("_"))


def save(figure: Figure, path: Path) -> None:
    with draft_of(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks shows as boxes.
        figure.savefig(draft, dpi=110)


def draw_bench(axes: Axes, bench: Bench, name_walls: bool = True) -> None:
    """The room, the area, each AP with an arrow along its facing, and the users, to scale."""
    if plan := floor_plan(bench):
        draw_plan(axes, plan, plain, name_walls)
    area_m = derived.area_m(bench)
    axes.add_patch(Rectangle(tuple(area_m[0]), *(area_m[1] - area_m[0]), fill=False, ls=":", color=GREY))
    places_m = np.array([ap.position_m[:2] for ap in bench.ap])
    size_m = np.ptp(np.concatenate([places_m, area_m]), axis=0).max()
    for role, label, marker, colour in (("tx", "transmitter", "^", RED), ("rx", "receiver", "s", GREEN)):
        x_m, y_m = places_m[[ap.role == role for ap in bench.ap]].T
        axes.scatter(x_m, y_m, 70, colour, marker=marker, edgecolors="white", label=label, zorder=4 + (role == "tx"))
    if bench.user:
        axes.scatter(*np.array([user.position_m[:2] for user in bench.user]).T, marker="P", color=PURPLE, label="user")
    for ap, place_m, normal in zip(bench.ap, places_m, derived.layout(bench).normal, strict=True):
        if ap.elements > 1:
            tip_m = place_m + 0.06 * size_m * normal
            axes.annotate("", tuple(tip_m), tuple(place_m), arrowprops={"arrowstyle": "->", "color": GREY})
    named: dict[tuple[float, float], list[str]] = {}
    entries: list[Ap | User] = [*bench.ap, *bench.user]
    for entry in entries:
        named.setdefault((entry.position_m[0], entry.position_m[1]), []).append(entry.name)
    upwards = {ap.name for ap in bench.ap if np.sin(np.radians(ap.facing_deg)) > 0.5}
    for place, names in named.items():
        shift = (0, -14 if upwards & set(names) else 8)
        axes.annotate(
            plain(", ".join(names)),
            place,
            shift,
            textcoords="offset points",
            ha="center",
            fontsize=8,
            path_effects=HALO,
        )
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.margins(0.06 if plan else 0.09)
