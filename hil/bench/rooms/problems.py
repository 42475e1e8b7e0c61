"""What can be wrong with the geometry of `[room]` and `[sim.room]`, once each value by itself is valid."""

import math
import re
from collections.abc import Iterator
from itertools import combinations, pairwise

import shapely

from hil.bench import derived
from hil.bench.problems import Key, Problem
from hil.bench.rooms.plan import (
    IN_WALL_M,
    FloorPlan,
    door_span_m,
    floor_plan,
    footprint,
    off_wall_m,
    ring,
    simulated_plan,
)
from hil.bench.schema import MAX_CORNERS, Bench, KnownRoom, Point, Room
from hil.bench.users import user_radios

_TOUCHING_M = 0.01
"""Two corners that are nearer than this are one, and a mount that is this far beyond a wall lies on it."""


def room_problems(bench: Bench) -> Iterator[Problem]:
    rooms: list[tuple[Key, KnownRoom | Room | None]] = [(("room",), bench.room), (("sim", "room"), bench.sim.room)]
    for at, room in rooms:
        if room is None:
            continue
        if problems := list(_shape_problems(room, at)):
            yield from problems
        elif plan := floor_plan(bench) if room is bench.room else simulated_plan(bench):
            yield from _content_problems(plan, at)
            if not plan.is_box:  # `hil.bench.problems` has checked what lies in a box.
                yield from _bench_problems(bench, plan, ".".join(map(str, at)))


def _shape_problems(room: KnownRoom | Room, at: Key) -> Iterator[Problem]:
    """What would keep the room from having a `FloorPlan` at all."""
    outlines = [((*at, "obstacle", index), each.outline_m, 2) for index, each in enumerate(room.obstacle)]
    outlines += [] if room.outline_m is None else [(at, room.outline_m, 3)]
    if (count := sum(len(corners_m) for _, corners_m, _ in outlines)) > MAX_CORNERS:
        yield at, f"has {count} corners in its outlines; the limit is {MAX_CORNERS}"
        return
    for place, corners_m, fewest in outlines:
        if advice := _outline_advice(corners_m, fewest):
            yield (*place, "outline_m"), advice
    if room.outline_m:
        if len(room.walls) not in (1, walls := len(ring(room.outline_m)) - 1):
            yield (*at, "walls"), f"names {len(room.walls)} materials; give one, or one for each of the {walls} walls"
        if isinstance(room, Room) and (room.x_m or room.y_m):
            yield (*at, "outline_m"), "takes the place of x_m and y_m; remove it, or remove those"


def _outline_advice(corners_m: tuple[Point, ...], fewest: int) -> str:
    """Why these corners make no panel and no simple polygon. It is empty if they do."""
    if len(set(corners_m)) < fewest:
        return f"needs {fewest} or more different corners, as in {[[0, 0], [4, 0], [4, 3]][:fewest]}"
    for first_m, second_m in pairwise(ring(corners_m)):
        if math.dist(first_m, second_m) < _TOUCHING_M:
            return f"has the corner [{first_m[0]:g}, {first_m[1]:g}] twice in a row; remove one"
    if len(corners_m) == 2 or (polygon := shapely.Polygon(corners_m)).is_valid:
        return ""
    found = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon))
    where = f" at [{float(found[1]):g}, {float(found[2]):g}]" if found else ""
    return f"crosses or touches itself{where}; list the corners in order, as you would walk round them"


def _content_problems(plan: FloorPlan, at: Key) -> Iterator[Problem]:
    room, within = plan.room, plan.outline.buffer(IN_WALL_M)
    outside = "is not within the room's walls; give its place in metres, in the same frame as the walls"
    for index, obstacle in enumerate(room.obstacle):
        if not within.covers(footprint(obstacle)):
            yield (*at, "obstacle", index, "outline_m"), outside
        if plan.top_m(obstacle) > room.height_m:
            yield (*at, "obstacle", index, "height_m"), f"is above the ceiling, at {room.height_m:g} m; leave it out"
        if obstacle.base_m >= plan.top_m(obstacle):
            yield (*at, "obstacle", index, "base_m"), f"is not below its top, which is at {plan.top_m(obstacle):g} m"
    for index, piece in enumerate(() if plan.is_box else room.furniture):
        for key, (low, high) in (("x_m", piece.x_m), ("y_m", piece.y_m)):
            if low >= high:
                yield (*at, "furniture", index, key), f"is [{low:g}, {high:g}]; the first number must be the smaller"
        if not within.covers(footprint(piece)) or piece.height_m > room.height_m:
            yield (*at, "furniture", index), outside
    for index, mount in enumerate(room.mount):
        if not plan.outline.buffer(_TOUCHING_M).covers(
            shapely.MultiPoint([mount.from_m, mount.to_m or mount.from_m]).convex_hull
        ):
            yield (*at, "mount", index), outside
    yield from _door_problems(plan, (*at, "door"))


def _door_problems(plan: FloorPlan, at: Key) -> Iterator[Problem]:
    placed = []
    for index, door in enumerate(plan.room.door):
        wall = plan.wall_of(door)
        first_m, last_m = door_span_m(door, wall)
        if (off_m := off_wall_m(door, wall)) > IN_WALL_M:
            yield (*at, index), f"is {off_m:.2g} m from the nearest wall; put from_m and to_m on one wall"
        elif last_m - first_m < IN_WALL_M:
            yield (*at, index), "has no width; from_m and to_m are its two sides"
        else:
            placed.append((index, wall, first_m, last_m))
    for (one, wall, first_m, last_m), (other, other_wall, begins_m, ends_m) in combinations(placed, 2):
        if wall is other_wall and min(last_m, ends_m) - max(first_m, begins_m) > 1e-6:
            yield (*at, other), f"overlaps door number {one + 1}; move it, or make the two one"


def _bench_problems(bench: Bench, plan: FloorPlan, table: str) -> Iterator[Problem]:
    """The radios must be in the room, and so must some of the area."""
    ceiling_m = plan.room.height_m
    for kind, radios in (("ap", bench.ap), ("user", user_radios(bench))):
        for index, radio in enumerate(radios):
            at, off_m = (kind, index, "position_m"), plan.outline.distance(shapely.Point(radio.position_m[:2]))
            if off_m > IN_WALL_M:
                yield at, f"is {off_m:.2g} m outside the room; move it, or change {table}.outline_m"
            elif not all(0 < height_m < ceiling_m for height_m in radio.position_m[2:]):
                yield at, f"has a height that is not between 0 and {table}.height_m ({ceiling_m:g})"
    if not 0 < derived.plane_height_m(bench) < ceiling_m and bench.area.target_height_m is not None:
        yield ("area", "target_height_m"), f"is not between 0 and {table}.height_m ({ceiling_m:g})"
    if not plan.floor_space().intersection(shapely.box(*derived.area_m(bench).ravel())).area:
        yield ("area",), f"has no part on the open floor of [{table}]; give both in metres, in the same frame"
