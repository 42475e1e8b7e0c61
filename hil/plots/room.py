"""A bench's floor plan on a map."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Rectangle
from matplotlib.patheffects import withStroke

from hil.bench.rooms.plan import FloorPlan
from hil.plots.colours import DOOR, FURNITURE, GREY, MOUNT, OBSTACLE, WALL

HALO = [withStroke(linewidth=2, foreground="white")]
"""A white edge, which keeps a label legible on a dark map."""
_LABEL: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": 7,
    "color": GREY,
    "zorder": 1.8,
    "path_effects": HALO,
}
_SHORTEST_NAMED = 0.2
"""A wall's material is written beside it if the wall is at least this share of the room's longer side."""


def draw_plan(axes: Axes, plan: FloorPlan, plain: Callable[[str], str], name_walls: bool = True) -> None:
    """Draw the walls, doors, obstacles, furniture and mounts to scale. `plain` makes a name safe as a label."""
    room, size_m = plan.room, np.ptp(plan.bounds_m, axis=0).max()
    axes.add_patch(Polygon(room.outline_m, fill=False, lw=2.5, color=WALL, zorder=1.5))
    for wall in plan.walls:
        start_m, end_m = complex(*wall.start_m), complex(*wall.end_m)
        if name_walls and abs(end_m - start_m) >= _SHORTEST_NAMED * size_m:
            _label_beside(axes, wall.material.replace("_", " "), start_m, end_m, 0.2)
    for door in room.door:
        axes.plot(*np.transpose([door.from_m, door.to_m]), color=DOOR, lw=4, solid_capstyle="butt", zorder=1.6)
        start_m, end_m, wall = complex(*door.from_m), complex(*door.to_m), plan.wall_of(door)
        forwards = ((end_m - start_m) / (complex(*wall.end_m) - complex(*wall.start_m))).real > 0
        _label_beside(axes, plain(door.name), *((start_m, end_m) if forwards else (end_m, start_m)), 0.5, inside=True)
    for piece in room.furniture:
        (left_m, right_m), (near_m, far_m) = piece.x_m, piece.y_m
        box = Rectangle((left_m, near_m), right_m - left_m, far_m - near_m, fc=FURNITURE, ec=WALL, lw=0.5)
        axes.add_patch(box)
        x_m, y_m = box.get_center()
        axes.text(x_m, y_m, plain(piece.name), rotation=90 * (box.get_height() > box.get_width()), **_LABEL)
    for obstacle in room.obstacle:
        corners_m = np.array(obstacle.outline_m)
        axes.add_patch(Polygon(corners_m, color=OBSTACLE, lw=3 if len(corners_m) == 2 else 0.5, zorder=1.7))
        if len(corners_m) > 2:
            below_m = corners_m[:, 0].mean(), corners_m[:, 1].min()
            axes.annotate(plain(obstacle.name), below_m, (0, -7), textcoords="offset points", **_LABEL)
        else:  # The label goes on the side that has more room.
            start_m, end_m = corners_m @ np.array([1, 1j])
            to_middle_m = complex(*plan.outline.centroid.coords[0]) - start_m
            _label_beside(axes, plain(obstacle.name), start_m, end_m, 0.5, (to_middle_m / (end_m - start_m)).imag > 0)
    for index, mount in enumerate(room.mount):
        ends_m = np.transpose([mount.from_m, mount.to_m or mount.from_m])
        axes.plot(*ends_m, "-o", color=MOUNT, lw=4, markersize=4, zorder=1.6, label=None if index else "mount")


def _label_beside(axes: Axes, text: str, start_m: complex, end_m: complex, share: float, inside: bool = False) -> None:
    """Along a line and at this share of its length: on its left if `inside`, and else on its right."""
    along = (end_m - start_m) / abs(end_m - start_m)
    place_m, shift = start_m + share * (end_m - start_m), (8j if inside else -8j) * along
    upright_deg = (np.angle(along, deg=True) + 89) % 180 - 89
    axes.annotate(
        text,
        (place_m.real, place_m.imag),
        (shift.real, shift.imag),
        textcoords="offset points",
        rotation=upright_deg,
        **_LABEL,
    )
