"""Where `hil design` may put an array: on the room's mounts, or else anywhere along its walls."""

import numpy as np
import shapely

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import FloorPlan, floor_plan, footprint
from hil.bench.schema import Bench, Furniture, KnownRoom, Obstacle
from hil.errors import InputError

STAND_OFF_M = 0.2
"""From a wall to an array's centre. It leaves room for a bracket, the servos and their stroke."""
APART_M = 0.4
"""The least gap from an array to another, to a door, or to anything tall. It leaves room to reach the cables."""
_PLACES = 720
"""The number of places that are tried. Round a room of 10 m they are 6 cm apart, which a tape measure can tell."""
_BY_WALL_M = 0.5
"""An array on a mount that is this near to a wall must face away from it."""


def allowed_places(bench: Bench) -> tuple[Floats, Floats]:
    """Places in order, (P, 2), and the direction into the room at each, (P,). That is NaN far from any wall."""
    plan = floor_plan(bench) or _box_round(bench)
    return _on_mounts(bench, plan) if plan.room.mount else _along_walls(bench, plan)


def _box_round(bench: Bench) -> FloorPlan:
    places_m = [*derived.area_m(bench), *(ap.position_m[:2] for ap in bench.ap)]
    box = shapely.box(*np.min(places_m, axis=0) - STAND_OFF_M, *np.max(places_m, axis=0) + STAND_OFF_M)
    return FloorPlan(KnownRoom(outline_m=tuple(box.exterior.coords)))


def _along_walls(bench: Bench, plan: FloorPlan) -> tuple[Floats, Floats]:
    """None is by a door, or in front of or inside anything that is higher than the lowest AP."""
    inner = plan.outline.buffer(-STAND_OFF_M, join_style="mitre")
    if inner.is_empty:
        raise InputError(f"the room is narrower than {2 * STAND_OFF_M:g} m, which leaves no place for an array")
    largest = max(shapely.get_parts(inner), key=lambda part: part.area)
    corners_m = shapely.get_coordinates(shapely.orient_polygons(largest).exterior)[:-1] @ np.array([1, 1j])
    corners_m = np.roll(corners_m, -np.argmin(corners_m.real + corners_m.imag))
    sides_m = np.roll(corners_m, -1) - corners_m
    starts_m = np.abs(sides_m).cumsum() - np.abs(sides_m)
    along_m = (np.arange(_PLACES) + 0.5) / _PLACES * np.abs(sides_m).sum()
    side = np.searchsorted(starts_m, along_m) - 1
    places = corners_m[side] + np.sign(sides_m[side]) * (along_m - starts_m[side])
    doors = [shapely.LineString([door.from_m, door.to_m]) for door in plan.room.door]
    taken = shapely.union_all(
        shapely.buffer([*map(footprint, _tall(bench, plan)), *doors], APART_M, join_style="mitre")
    )
    if not (free := ~shapely.contains_xy(taken, places.real, places.imag)).any():
        raise InputError("doors, obstacles and tall furniture cover every wall, which leaves no place for an array")
    return np.column_stack([places.real, places.imag])[free], np.angle(1j * sides_m[side])[free]


def _on_mounts(bench: Bench, plan: FloorPlan) -> tuple[Floats, Floats]:
    """A mount that is one point is repeated, so that the search finds it as often as a short line."""
    ends_m = np.array([(mount.from_m, mount.to_m or mount.from_m) for mount in plan.room.mount])
    lengths_m = np.linalg.norm(ends_m[:, 1] - ends_m[:, 0], axis=1)
    counts = _PLACES * (0.75 * lengths_m / max(lengths_m.sum(), 1e-9) + 0.25 / len(ends_m))
    lines = zip(ends_m, counts.round().astype(int).tolist(), strict=True)
    places_m = np.concatenate([np.linspace(from_m, to_m, count + 1) for (from_m, to_m), count in lines])
    taken = shapely.union_all([footprint(each) for each in _tall(bench, plan) if isinstance(each, Obstacle)])
    if not len(places_m := places_m[~shapely.contains_xy(taken, *places_m.T)]):
        raise InputError("every [[room.mount]] lies inside an obstacle, which leaves no place for an array")
    walls_m = np.array([wall[:2] for wall in plan.walls])
    away_m = shapely.distance(shapely.points(places_m)[:, None], shapely.linestrings(walls_m))
    inward_rad = np.angle(1j * (walls_m[:, 1] - walls_m[:, 0]) @ np.array([1, 1j]))[away_m.argmin(axis=1)]
    return places_m, np.where(away_m.min(axis=1) < _BY_WALL_M, inward_rad, np.nan)


def _tall(bench: Bench, plan: FloorPlan) -> list[Obstacle | Furniture]:
    """The obstacles and the furniture that reach up to the lowest AP, and down to the highest."""
    heights_m = derived.plane_height_m(bench) + derived.layout(bench).height_m
    tall: list[Obstacle | Furniture] = [each for each in plan.room.furniture if each.height_m >= heights_m.min()]
    return tall + [
        each for each in plan.room.obstacle if each.base_m <= heights_m.max() and plan.top_m(each) >= heights_m.min()
    ]
