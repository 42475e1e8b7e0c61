"""The floor plan as the tracker takes it: which walls make ghosts where, and what lies inside them."""

import numpy as np
import shapely

from hil.arrays import Bools, Complexes, Floats
from hil.bench import derived
from hil.bench.rooms.plan import FloorPlan, floor_plan
from hil.bench.rooms.reflections import mirrors, reflected_paths
from hil.bench.rooms.sight import BLOCKED_LEVEL, antennas_m, cuts
from hil.bench.schema import Bench
from hil.twin.surroundings import Grid, Surroundings, dot, mirror_images

_REFLECTIONS = 3
"""The number of faces whose ghosts are predicted for each array and cell. A box has three that an array faces."""
_DOOR_MARGIN_M, _DOORWAY_M = 0.3, 1.0
"""A track may change sides of a wall within this distance to either side of a door, and this distance from the wall."""


def surroundings_of(bench: Bench) -> Surroundings:
    """From `[room]` alone, which is what the user knows. `[sim.room]` plays no part."""
    layout, grid = derived.layout(bench), Grid.over(derived.area_m(bench))
    if not (plan := bench.room and floor_plan(bench)):
        return Surroundings.open(layout, grid)
    height_m = derived.plane_height_m(bench)
    images = mirror_images(layout, *mirrors(plan, height_m)[1:3])
    places_m = np.column_stack([grid.places_m.real, grid.places_m.imag, np.full(len(grid.places_m), height_m)])
    chosen, levels = [], []
    for ap, antenna_m in enumerate(antennas_m(bench, layout)):
        level, leaving, _ = reflected_paths(plan, height_m, antenna_m[None, :2], places_m[:, :2])
        level[0] = np.where(cuts(plan, antenna_m, places_m).any(axis=-1), BLOCKED_LEVEL, 1.0)
        ahead = np.maximum(leaving[1:] @ layout.normal[ap], 0.3)
        image = np.vstack([np.zeros(len(places_m), int), 1 + np.argsort(-level[1:] * ahead**2, axis=0)[:_REFLECTIONS]])
        chosen.append(image.T)
        levels.append(np.take_along_axis(level, image, axis=0).T)
    return Surroundings(grid, images, np.stack(chosen, axis=1), np.stack(levels, axis=1), *_depths(plan, grid))


def _depths(plan: FloorPlan, grid: Grid) -> tuple[Floats, Complexes, Bools]:
    """The `depth_m`, `inwards` and `by_door` of `Surroundings`."""
    start_m, end_m = (np.array([wall[:2] for wall in plan.walls]) @ np.array([1, 1j])).T
    side_m, places_m = end_m - start_m, grid.places_m[:, None]
    offsets_m = places_m - start_m - side_m * np.clip(dot(places_m - start_m, side_m) / np.abs(side_m) ** 2, 0, 1)
    nearest = np.abs(offsets_m).argmin(axis=1)
    offset_m = offsets_m[np.arange(len(nearest)), nearest]
    sign = np.where(shapely.intersects_xy(plan.outline, grid.places_m.real, grid.places_m.imag), 1.0, -1.0)
    on_wall = np.abs(offset_m) < 1e-6
    doors = shapely.MultiLineString([(door.from_m, door.to_m) for door in plan.room.door]).buffer(_DOOR_MARGIN_M)
    foot_m = grid.places_m - offset_m
    by_door = shapely.contains_xy(doors, foot_m.real, foot_m.imag) & (np.abs(offset_m) < _DOORWAY_M)
    return sign * np.abs(offset_m), np.sign(np.where(on_wall, 1j * side_m[nearest], sign * offset_m)), by_door
