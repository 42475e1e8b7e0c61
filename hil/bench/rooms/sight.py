"""Which straight lines a room's walls and obstacles cut, for checks and predictions. Diffraction is left out."""

from functools import lru_cache

import numpy as np

from hil.arrays import Bools, Floats
from hil.bench import derived
from hil.bench.rooms.plan import Face, FloorPlan, floor_plan
from hil.bench.schema import Bench
from hil.model.geometry import Layout

BLOCKED_LEVEL = 0.01
"""The share of its power that a blocked path is taken to keep. A pillar or a concrete wall leaves about so much."""
_AT_END_M = 0.01
"""A face that a line meets this near to either end does not cut it, since a radio may hang on a wall."""


def meetings(faces: list[Face], from_m: Floats, to_m: Floats) -> tuple[Floats, Bools]:
    """Where each line from (..., 2) to (..., 2) meets the plane of each of F faces, (..., F).

    The results are the share of the way along the line, and whether that point lies within the face's width.
    """
    plan = np.array([1, 1j])
    start_m, end_m = (np.array([face[:2] for face in faces]) @ plan).T
    origin_m, line_m = (from_m[..., :2] @ plan)[..., None], ((to_m - from_m)[..., :2] @ plan)[..., None]
    turn = (line_m.conj() * (end_m - start_m)).imag
    turn = np.where(turn == 0, 1e-300, turn)
    across = ((start_m - origin_m).conj() * line_m).imag / turn
    return ((start_m - origin_m).conj() * (end_m - start_m)).imag / turn, (across >= 0) & (across <= 1)


def cuts(plan: FloorPlan, from_m: Floats, to_m: Floats) -> Bools:
    """Whether each of the plan's F faces cuts each line between (..., 3) points, whose z is a height: (..., F)."""
    share, within = meetings(plan.faces, from_m, to_m)
    share, length_m = np.clip(share, -1, 2), np.linalg.norm((to_m - from_m)[..., :2], axis=-1, keepdims=True)
    height_m = from_m[..., 2:] + share * (to_m - from_m)[..., 2:]
    base_m, top_m = np.array([(face.base_m, face.top_m) for face in plan.faces]).T
    between = np.minimum(share, 1 - share) * length_m > _AT_END_M
    return within & between & (base_m < height_m) & (height_m < top_m)


@lru_cache(8)
def can_block(plan: FloorPlan) -> bool:
    """Whether any line between two points in the room can be cut."""
    return bool(plan.room.obstacle) or plan.outline.convex_hull.area > plan.outline.area * (1 + 1e-9)


def antennas_m(bench: Bench, layout: Layout) -> Floats:
    """Each array's [x, y, height above the floor], (M, 3)."""
    return np.column_stack([layout.position_m, layout.height_m + derived.plane_height_m(bench)])


def clear_links(bench: Bench, layout: Layout) -> Bools:
    """(K,): whether each link has a line of sight."""
    plan = floor_plan(bench)
    if not (plan and can_block(plan)):
        return np.ones(len(layout.links), bool)
    return ~cuts(plan, *antennas_m(bench, layout)[layout.links.T]).any(axis=-1)


def in_view(bench: Bench, layout: Layout, places_m: Floats) -> Bools:
    """(G, M): whether each array has a line of sight to a target at each of (G, 2) places."""
    plan = floor_plan(bench)
    if not (plan and can_block(plan)):
        return np.ones((len(places_m), len(layout.position_m)), bool)
    targets_m = np.column_stack([places_m, np.full(len(places_m), derived.plane_height_m(bench))])
    return ~cuts(plan, antennas_m(bench, layout), targets_m[:, None]).any(axis=-1)


def on_open_floor(bench: Bench, places_m: Floats) -> Bools:
    """(...,): whether a target can be at each of (..., 2) places in the area."""
    plan = floor_plan(bench)
    return plan.is_open(places_m) if plan else np.ones(places_m.shape[:-1], bool)
