"""A room's floor plan, from `[room]` or `[sim.room]`. Places are [x, y] in metres, and heights count from the floor."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from msgspec.structs import replace

from hil.arrays import Bools, Floats
from hil.bench import derived
from hil.bench.schema import Bench, Door, Furniture, KnownRoom, Obstacle, Point, Room

IN_WALL_M = 0.1
"""A radio, an obstacle or a door may lie this far beyond a wall, as a tape measure or a survey can put it there."""
_HEADROOM_M = 1.9
"""People walk under an obstacle whose lower edge is at least this high."""


class Face(NamedTuple):
    """An upright rectangle. Its front, which is open to the room, is on the left of the way from start to end."""

    start_m: Point
    end_m: Point
    material: str
    base_m: float
    top_m: float
    name: str
    """What it belongs to, as a message would say it."""


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """The geometry of a room that has passed `room_problems`."""

    room: KnownRoom
    is_box: bool = False
    """Whether it is a `[sim.room]` that gives no outline."""

    @cached_property
    def outline(self) -> shapely.Polygon:
        return shapely.Polygon(self.room.outline_m)

    @property
    def bounds_m(self) -> Floats:
        """[[least x, least y], [greatest x, greatest y]]"""
        return np.reshape(self.outline.bounds, (2, 2))

    @cached_property
    def walls(self) -> list[Face]:
        """Each whole wall with its doors, counter-clockwise round the room."""
        materials = self.room.walls * len(self.room.outline_m)
        sides = zip(pairwise(ring(self.room.outline_m)), materials, strict=False)
        walls = [Face(*ends, material, 0.0, self.room.height_m, "a wall") for ends, material in sides]
        return walls if self.outline.exterior.is_ccw else [_turned_round(wall) for wall in reversed(walls)]

    @cached_property
    def wall_faces(self) -> list[Face]:
        """The walls in the same order, each cut into its doors and the parts between them."""
        faces = []
        for wall in self.walls:
            line, done_m = shapely.LineString(wall[:2]), 0.0
            doors = [(door_span_m(door, wall), door) for door in self.room.door if self.wall_of(door) is wall]
            parts = []
            for (first_m, last_m), door in sorted(doors, key=lambda each: each[0]):
                parts += [(done_m, first_m, wall), (first_m, last_m, wall._replace(material=door.material))]
                done_m = last_m
            for first_m, last_m, part in [*parts, (done_m, line.length, wall)]:
                if last_m - first_m > 1e-6:
                    start_m, end_m = shapely.get_coordinates(line.interpolate([first_m, last_m])).tolist()
                    faces.append(part._replace(start_m=tuple(start_m), end_m=tuple(end_m)))
        return faces

    @cached_property
    def faces(self) -> list[Face]:
        """Every upright face: those of the walls, and then those of each obstacle."""
        return self.wall_faces + [face for obstacle in self.room.obstacle for face in self.faces_of(obstacle)]

    def faces_of(self, obstacle: Obstacle) -> list[Face]:
        """An obstacle's faces, clockwise round it. A panel has two, back to back."""
        corners_m = obstacle.outline_m
        if len(corners_m) > 2 and shapely.LinearRing(corners_m).is_ccw:
            corners_m = corners_m[::-1]
        body = obstacle.material, obstacle.base_m, self.top_m(obstacle), f'"{obstacle.name}"'
        return [Face(start_m, end_m, *body) for start_m, end_m in pairwise(ring(corners_m))]

    def top_m(self, obstacle: Obstacle) -> float:
        return obstacle.height_m or self.room.height_m

    def wall_of(self, door: Door) -> Face:
        """The wall that is nearest to both sides of the door."""
        return min(self.walls, key=lambda wall: off_wall_m(door, wall))

    def obstacle_at(self, place_m: tuple[float, ...], height_m: float) -> Obstacle | None:
        for obstacle in self.room.obstacle:
            within = obstacle.base_m <= height_m <= self.top_m(obstacle)
            if within and shapely.contains_xy(footprint(obstacle), *place_m[:2]):
                return obstacle
        return None

    def floor_space(self, clearance_m: float = 0.0, round_furniture: bool = False) -> shapely.Geometry:
        """Where a person can stand, at least `clearance_m` from the walls and from all that is in the way."""
        things = [footprint(obstacle) for obstacle in self.room.obstacle if obstacle.base_m < _HEADROOM_M]
        things += [footprint(piece) for piece in self.room.furniture if round_furniture]
        taken = shapely.union_all(shapely.buffer(things, clearance_m, join_style="mitre", cap_style="square"))
        return self.outline.buffer(-clearance_m, join_style="mitre").difference(taken)

    def is_open(self, places_m: Floats) -> Bools:
        """Whether a target can be at each of (..., 2) places: within the walls, and not inside an obstacle."""
        return np.asarray(shapely.intersects_xy(self.floor_space(), places_m[..., 0], places_m[..., 1]))


def ring(corners_m: tuple[Point, ...]) -> list[Point]:
    """The corners with the first one again at the end, unless the file has it there already."""
    return list(corners_m if corners_m[0] == corners_m[-1] else (*corners_m, corners_m[0]))


def footprint(thing: Obstacle | Furniture) -> shapely.Geometry:
    """What an obstacle or a piece of furniture covers of the floor. For a panel that is a line."""
    if isinstance(thing, Furniture):
        return shapely.box(thing.x_m[0], thing.y_m[0], thing.x_m[1], thing.y_m[1])
    return shapely.Polygon(thing.outline_m) if len(thing.outline_m) > 2 else shapely.LineString(thing.outline_m)


def off_wall_m(door: Door, wall: Face) -> float:
    """How far from a wall the further side of a door is."""
    return float(shapely.distance(shapely.points([door.from_m, door.to_m]), shapely.LineString(wall[:2])).max())


def door_span_m(door: Door, wall: Face) -> list[float]:
    """How far along a wall a door begins and ends."""
    return sorted(shapely.LineString(wall[:2]).project(shapely.points([door.from_m, door.to_m])).tolist())


def _turned_round(face: Face) -> Face:
    return face._replace(start_m=face.end_m, end_m=face.start_m)


def simulated_plan(bench: Bench) -> FloorPlan | None:
    """The plan of `[sim.room]`, if the bench has one."""
    if not (room := bench.sim.room):
        return None
    if room.outline_m is not None:
        return _plan(_as_known(room, room.outline_m), False)
    (left_m, near_m), (right_m, far_m) = derived.room_m(bench)[:, :2].tolist()
    west, east, south, north = (room.walls * 4)[:4]
    corners_m = (left_m, near_m), (right_m, near_m), (right_m, far_m), (left_m, far_m)
    return _plan(replace(_as_known(room, corners_m), walls=(south, east, north, west)), True)


def floor_plan(bench: Bench) -> FloorPlan | None:
    """The plan that maps and predictions use: `[room]`, or else `[sim.room]`. No decision in a run may rest on it."""
    return _plan(bench.room, False) if bench.room else simulated_plan(bench)


_plan = lru_cache(8)(FloorPlan)


def _as_known(room: Room, outline_m: tuple[Point, ...]) -> KnownRoom:
    shared = {
        key: getattr(room, key) for key in ("height_m", "walls", "floor", "ceiling", "obstacle", "door", "furniture")
    }
    return replace(KnownRoom(outline_m=outline_m), **shared)
