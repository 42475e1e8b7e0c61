"""What can be wrong with the simulated people, movers and Wi-Fi senders of a room whose plan is sound."""

from collections.abc import Iterator

import numpy as np
import shapely

from hil.bench.problems import Key, Problem
from hil.bench.rooms.plan import FloorPlan, floor_plan, simulated_plan
from hil.bench.schema import Bench, Mover, Sim, Target

_MOVER_KEYS = {
    "fan": ("position_m", "size_m", "rate_hz", "rcs_m2"),
    "lamp": ("position_m", "size_m", "rate_hz", "rcs_m2"),
    "pet": ("size_m", "x_m", "y_m", "speed_mps"),
    "neighbour": ("x_m", "y_m", "speed_mps"),
}
"""The keys that each kind of mover takes."""


def occupant_problems(bench: Bench) -> Iterator[Problem]:
    sim, plan = bench.sim, simulated_plan(bench) or floor_plan(bench)
    yield from _routine_problems(sim, ("sim",), plan)
    for index, target in enumerate(sim.target):
        yield from _routine_problems(target, ("sim", "target", index), plan)
    for index, mover in enumerate(sim.mover):
        for key, advice in _mover_problems(mover, plan):
            yield ("sim", "mover", index, key), advice
    for index, wifi in enumerate(sim.wifi):
        if len(wifi.position_m) not in (2, 3):
            yield ("sim", "wifi", index, "position_m"), "must be [x, y] or [x, y, height]"


def _routine_problems(person: Sim | Target, at: Key, plan: FloorPlan | None) -> Iterator[Problem]:
    if person.visits_s and not (plan and plan.room.door):
        yield (*at, "visits_s"), "needs a door to come in by; add a [[room.door]]"
    if person.seat_m and plan and not plan.is_open(np.array(person.seat_m)):
        yield (*at, "seat_m"), "is outside the room or inside an obstacle; move it"
    if person.stops_s and (person.visits_s or person.seat_m):
        yield (*at, "stops_s"), "does not apply to someone with visits_s or a seat_m; remove it"


def _mover_problems(mover: Mover, plan: FloorPlan | None) -> Iterator[tuple[str, str]]:
    keys = _MOVER_KEYS[mover.kind]
    for key in Mover.__struct_fields__:
        if key != "kind" and key not in keys and getattr(mover, key) is not None:
            yield key, f"does not apply to a {mover.kind}, which takes {', '.join(keys)}; remove it"
    if "position_m" in keys:
        if mover.position_m is None or len(mover.position_m) != 3:
            yield "position_m", f"must be the {mover.kind}'s [x, y, height]"
        elif plan and not (
            shapely.contains_xy(plan.outline, *mover.position_m[:2]) and 0 < mover.position_m[2] < plan.room.height_m
        ):
            yield "position_m", "is outside the room; move it"
    elif mover.kind == "neighbour":
        if not (mover.x_m and mover.y_m):
            yield (
                "y_m" if mover.x_m else "x_m",
                "is missing; give x_m and y_m of the floor on which the neighbour walks",
            )
        elif (
            plan and plan.outline.intersection(shapely.box(mover.x_m[0], mover.y_m[0], mover.x_m[1], mover.y_m[1])).area
        ):
            yield "x_m", "and y_m reach into the room; put the neighbour beyond a wall, or use a [[sim.target]]"
