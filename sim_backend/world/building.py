"""A floor plan as the surfaces and the blockers of a simulated room, and the errors with which it was measured."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import shapely
from msgspec.structs import replace

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import Face, FloorPlan, floor_plan, footprint, ring, simulated_plan
from hil.bench.schema import Bench, Obstacle, Point
from sim_backend.world.materials import permittivity, transmission
from sim_backend.world.room import Blocker, Surface

_SQUARE_RAD = math.radians(80)
"""Two walls that turn towards each other by at least this much make an inner corner, which does not diffract."""
_ON_WALL_M = 0.15
"""An obstacle that comes this near to a wall was measured from it, and shares that wall's error."""


def true_plan(bench: Bench, rng: np.random.Generator) -> FloorPlan | None:
    """`[sim.room]`, or else `[room]` with Gaussian errors of `sim.survey_error_m` in each corner and each obstacle."""
    if bench.sim.room or not (plan := floor_plan(bench)):
        return simulated_plan(bench)
    room, corners_m = plan.room, np.array(ring(plan.room.outline_m))
    errors_m = bench.sim.survey_error_m * rng.normal(size=(len(corners_m) - 1, 2))
    errors_m = np.concatenate([errors_m, errors_m[:1]])
    while not shapely.Polygon(corners_m + errors_m).is_valid:
        errors_m /= 2
    round_m = np.append(0, np.linalg.norm(np.diff(corners_m, axis=0), axis=1).cumsum())

    def moved(points_m: tuple[Point, ...], error_m: Floats | None = None) -> tuple[Point, ...]:
        """The points with this error, or else with that of the nearest place on the walls."""
        along_m = plan.outline.exterior.project(shapely.points(points_m))
        of_walls_m = np.column_stack([np.interp(along_m, round_m, errors_m[:, axis]) for axis in (0, 1)])
        return tuple(map(tuple, (points_m + (of_walls_m if error_m is None else error_m)).tolist()))

    def built(obstacle: Obstacle) -> Obstacle:
        on_wall = shapely.distance(shapely.points(obstacle.outline_m), plan.outline.exterior) < _ON_WALL_M
        error_m = bench.sim.survey_error_m * rng.normal(size=2)
        if len(obstacle.outline_m) == 2 and on_wall.any():
            return replace(obstacle, outline_m=moved(obstacle.outline_m))
        if on_wall.any():
            error_m = np.subtract(moved(obstacle.outline_m), obstacle.outline_m)[on_wall].mean(axis=0)
        return replace(obstacle, outline_m=moved(obstacle.outline_m, error_m))

    doors = tuple(replace(door, from_m=moved((door.from_m,))[0], to_m=moved((door.to_m,))[0]) for door in room.door)
    outline_m = tuple(map(tuple, (corners_m + errors_m)[:-1].tolist()))
    return FloorPlan(replace(room, outline_m=outline_m, obstacle=tuple(map(built, room.obstacle)), door=doors))


def surfaces_and_blockers(bench: Bench, plan: FloorPlan) -> tuple[list[Surface], list[Blocker]]:
    """The world's z counts from the target's plane. `sim.wall_reflection` is that of the wall at the greatest y."""
    carrier_hz, floor_m = bench.radio.carrier_hz, -derived.plane_height_m(bench)
    surfaces: list[Surface] = []
    blockers: list[Blocker] = []

    def heights_m(face: Face) -> tuple[float, float]:
        low_m = floor_m + face.base_m if face.base_m else -math.inf
        return low_m, floor_m + face.top_m if face.top_m < plan.room.height_m else math.inf

    def add(face: Face, free_ends: tuple[bool, bool], blocker: int, amplitude: float = 0.0) -> None:
        along = _direction(face)
        start_m, end_m = (complex(*end) / along for end in (face.start_m, face.end_m))
        plane = (-along.imag, along.real, 0.0), start_m.imag, permittivity(face.material, carrier_hz), amplitude
        surfaces.append(Surface(*plane, (start_m.real, end_m.real), heights_m(face), free_ends, blocker))

    def block(chain: list[Face], through: float, jutting_ends: bool) -> int:
        jutting = np.array([jutting_ends, *[True] * (len(chain) - 1), jutting_ends])
        corners_m = np.array([chain[0].start_m, *(face.end_m for face in chain)])
        blockers.append(Blocker(corners_m, jutting, heights_m(chain[0]), through))
        return len(blockers) - 1

    hull, faces = plan.outline.convex_hull.exterior.buffer(1e-6), plan.wall_faces
    far_wall = shapely.LineString(max(plan.walls, key=lambda wall: wall.start_m[1] + wall.end_m[1])[:2]).buffer(1e-6)
    for chain in _convex_chains(faces):
        line = shapely.LineString([chain[0].start_m, *(face.end_m for face in chain)])
        blocker = -1
        if not hull.covers(line):
            # A ray that leaves the room through a jutting corner comes back in through a second wall.
            walls = 1 + (line.length > 1.001 * math.dist(chain[0].start_m, chain[-1].end_m))
            blocker = block(chain, min(transmission(face.material, carrier_hz) for face in chain) ** walls, False)
        for face in chain:
            before, after = (faces[(faces.index(face) + step) % len(faces)] for step in (-1, 1))
            free_ends = _turn_rad(before, face) < _SQUARE_RAD, _turn_rad(face, after) < _SQUARE_RAD
            is_far = far_wall.covers(shapely.LineString(face[:2]))
            add(face, free_ends, blocker, bench.sim.wall_reflection if is_far else 0.0)
    for obstacle in plan.room.obstacle:
        faces, shape = plan.faces_of(obstacle), footprint(obstacle)
        is_convex = shape.convex_hull.area <= shape.area * (1 + 1e-9)
        thickness_m = 2 * shapely.maximum_inscribed_circle(shape).length if shape.area else None
        through = transmission(obstacle.material, carrier_hz, thickness_m)
        # An obstacle with a hollow is a blocker for each face, and a ray through it meets two of those.
        for chain in [faces] if is_convex else [[face] for face in faces]:
            blocker = block(chain, through if is_convex else math.sqrt(through), True)
            for face in chain:
                add(face, (True, True), blocker)
    surfaces.append(Surface((0, 0, 1), floor_m, permittivity(plan.room.floor, carrier_hz)))
    surfaces.append(Surface((0, 0, -1), -floor_m - plan.room.height_m, permittivity(plan.room.ceiling, carrier_hz)))
    return surfaces, blockers


def outer_walls(bench: Bench, plan: FloorPlan) -> list[Blocker]:
    """The faces that no ray between two points in the room can cross. The other walls are blockers already."""
    hull, heights_m = plan.outline.convex_hull.exterior.buffer(1e-6), (-math.inf, math.inf)
    return [
        Blocker(np.array(face[:2]), np.zeros(2, bool), heights_m, transmission(face.material, bench.radio.carrier_hz))
        for face in plan.wall_faces
        if hull.covers(shapely.LineString(face[:2]))
    ]


def _direction(face: Face) -> complex:
    along = complex(*face.end_m) - complex(*face.start_m)
    return along / abs(along)


def _turn_rad(face: Face, following: Face) -> float:
    """How far the walls turn left from one face to the next. It is negative at a corner that juts into the room."""
    return float(np.angle(_direction(following) / _direction(face)))


def _convex_chains(faces: list[Face]) -> Iterator[list[Face]]:
    """The walls, cut at each corner that does not jut into the room. There are at least three such corners."""
    starts = [index for index, face in enumerate(faces) if _turn_rad(faces[index - 1], face) > 1e-6]
    for first, end in pairwise([*starts, starts[0] + len(faces)]):
        yield (faces * 2)[first:end]
