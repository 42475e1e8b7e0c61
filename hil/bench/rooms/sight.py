"""Which straight lines a room's walls and obstacles cut, for checks and predictions. Diffraction is left out."""

from functools import lru_cache

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from hil.bench import derived
from hil.bench.rooms.plan import IN_WALL_M, FloorPlan, floor_plan
from hil.bench.schema import Bench
from hil.model.geometry import Layout

_PLAN = np.array([1, 1j])
BLOCKED_LEVEL = 0.01
"""The share of its power that a blocked path is taken to keep. A pillar or a concrete wall leaves about so much."""
_AT_END_M = 0.01
"""A face that a line meets this near to either end does not cut it, since a radio may hang on it."""


@lru_cache(8)
def _faces(plan: FloorPlan) -> tuple[Complexes, Complexes, Floats, Floats]:
    """Each face's start as x + jy, the way from there to its end, and the heights of its base and its top."""
    start_m, end_m = (np.array([face[:2] for face in plan.faces]) @ _PLAN).T
    base_m, top_m = np.array([(face.base_m, face.top_m) for face in plan.faces]).T
    return start_m, end_m - start_m, base_m, top_m


def cuts(plan: FloorPlan, from_m: Floats, to_m: Floats) -> Bools:
    """Whether each of the plan's F faces cuts each line between (..., 3) points, whose z is a height: (..., F)."""
    start_m, side_m, base_m, top_m = _faces(plan)
    apart_m, line_m = start_m - (from_m[..., :2] @ _PLAN)[..., None], ((to_m - from_m)[..., :2] @ _PLAN)[..., None]
    turn = (line_m.conj() * side_m).imag
    turn = np.where(np.abs(turn) < 1e-12, np.inf, turn)
    along_line, along_face = (apart_m.conj() * side_m).imag / turn, (apart_m.conj() * line_m).imag / turn
    height_m = from_m[..., 2:] + along_line * (to_m - from_m)[..., 2:]
    between = np.minimum(along_line, 1 - along_line) * np.abs(line_m) > _AT_END_M
    for end_m in (apart_m, apart_m - line_m):  # A radio that is a little way into a wall looks out of it.
        behind_m = (side_m.conj() * end_m).imag[..., : len(plan.wall_faces)] / np.abs(side_m[: len(plan.wall_faces)])
        between[..., : len(plan.wall_faces)] &= (behind_m < 0) | (behind_m > IN_WALL_M)
    return between & (along_face >= 0) & (along_face <= 1) & (base_m < height_m) & (height_m < top_m)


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
    return np.asarray(~cuts(plan, *antennas_m(bench, layout)[layout.links.T]).any(axis=-1))


def in_view(bench: Bench, layout: Layout, places_m: Floats) -> Bools:
    """(G, M): whether each array has a line of sight to a target at each of (G, 2) places."""
    plan = floor_plan(bench)
    if not (plan and can_block(plan)):
        return np.ones((len(places_m), len(layout.position_m)), bool)
    targets_m = np.column_stack([places_m, np.full(len(places_m), derived.plane_height_m(bench))])
    return np.asarray(~cuts(plan, antennas_m(bench, layout), targets_m[:, None]).any(axis=-1))


def on_open_floor(bench: Bench, places_m: Floats) -> Bools:
    """(...,): whether a target can be at each of (..., 2) places in the area."""
    plan = floor_plan(bench)
    return plan.is_open(places_m) if plan else np.ones(places_m.shape[:-1], bool)
