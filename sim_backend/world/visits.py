"""Someone who comes in by a door, walks about or goes to a seat, and leaves by the same door."""

from itertools import chain, islice, repeat
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import FloorPlan
from hil.bench.schema import Bench
from sim_backend.world.motion import STEP_S
from sim_backend.world.people.sitting import SITTING_DOWN_S
from sim_backend.world.routes import FloorSpace, along, errands_m, rounded, rounding_steps
from sim_backend.world.trajectory import Trajectory

AWAY_M = 2.0
"""A visitor comes from this far beyond the door, and goes back there. Further off, nobody is heard."""
_INSIDE_M = 0.5
"""A visitor walks straight for this far on the inner side of the door."""
_LAST_STEP_S = 0.6
"""From a walker's stop until both feet are down."""


class Visits(NamedTuple):
    trajectory: Trajectory
    seated_s: list[tuple[float, float]]
    """Each span runs from the start of sitting down to the end of rising."""
    away_m: Floats
    """Where the visitor is between visits."""


def visits_of(bench: Bench, plan: FloorPlan, rng: np.random.Generator) -> Visits:
    """Each of `sim.visits_s` is when the visitor passes the door, and when they set off for it again.

    A visit that leaves no time to reach the seat lasts until then, and may delay the next.
    """
    sim, speed_mps, door = bench.sim, derived.usual_speed_mps(bench), plan.room.door[rng.integers(len(plan.room.door))]
    (from_x, from_y), (to_x, to_y) = plan.wall_of(door)[:2]
    inward = np.array([from_y - to_y, to_x - from_x]) / np.hypot(to_x - from_x, to_y - from_y)
    away_m, inside_m = np.mean([door.from_m, door.to_m], axis=0) + np.outer([-AWAY_M, _INSIDE_M], inward)
    room, area = FloorSpace(plan), None if sim.seat_m else FloorSpace(plan, derived.area_m(bench))
    # Place number n is reached at the time (n - lead) STEP_S, plus half of the rounding.
    rounding, approach = rounding_steps(speed_mps), round(AWAY_M / speed_mps / STEP_S)
    lead, places_m, seated_s = rounding + approach, [away_m], []

    def index_at(t_s: float) -> int:
        return round(t_s / STEP_S) + lead - rounding // 2

    for from_s, to_s in sorted(sim.visits_s):
        places_m += [away_m] * (index_at(from_s) - approach - len(places_m))
        goal_m = area.anywhere_m(rng) if area else np.array(sim.seat_m)
        places_m += list(along(np.vstack([away_m, room.route_m(inside_m, goal_m)]), speed_mps))
        arrived_s, left = (
            (len(places_m) + rounding - lead) * STEP_S + _LAST_STEP_S,
            max(index_at(to_s) - len(places_m), 0),
        )
        if area:
            places_m += islice(chain.from_iterable(errands_m(area, goal_m, speed_mps, rng)), left)
        else:
            places_m += [goal_m] * left
            if (risen_s := (len(places_m) - lead) * STEP_S - _LAST_STEP_S) > arrived_s + SITTING_DOWN_S:
                seated_s.append((arrived_s, risen_s))
        places_m += list(along(np.vstack([room.route_m(places_m[-1], inside_m), away_m]), speed_mps))
    walk = islice(rounded(chain(places_m, repeat(away_m)), speed_mps), lead, None)
    return Visits(Trajectory(np.zeros(1), next(walk)[None], walk, absences_s=sim.absences_s), seated_s, away_m)
