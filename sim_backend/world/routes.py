"""Walks that go round a room's corners, obstacles and furniture."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra

from hil.arrays import Floats
from hil.bench.rooms.plan import FloorPlan
from hil.errors import InputError
from sim_backend.world.motion import STEP_S, Motion, steered

CLEARANCE_M = 0.35
"""From a walker's route to anything solid: half the shoulders' width, and what rounding a corner cuts off."""
_ROUNDING_M = 0.9
"""A walker's place is the weighted mean over this length of the route, which rounds its corners by 0.11 m at most."""
_SHORTEST_ERRAND_M = 1.0
"""A walker who roams prefers a next goal that is at least this far away."""


class FloorSpace:
    """The largest connected part of a room's floor in which a walker fits, within the box `area_m` if one is given."""

    def __init__(self, plan: FloorPlan, area_m: Floats | None = None) -> None:
        space = plan.floor_space(CLEARANCE_M, round_furniture=True)
        space = space if area_m is None else space.intersection(shapely.box(*area_m.ravel()))
        if not space.area:
            raise InputError(
                f"no place in the area is {CLEARANCE_M:g} m from the walls, obstacles and furniture, so no simulated "
                "person can walk there; enlarge the area, or give sim.trajectory a file"
            )
        self._space = max(shapely.get_parts(space), key=lambda part: part.area)
        self._passable = self._space.buffer(1e-6, join_style="mitre")
        self._corners_m = np.unique(shapely.get_coordinates(self._space), axis=0)
        self._between_corners_m = self._lengths_m(self._corners_m, self._corners_m)
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(self._space))
        self._triangles_m = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        self._shares = shapely.area(triangles) / shapely.area(triangles).sum()

    def anywhere_m(self, rng: np.random.Generator) -> Floats:
        """A place drawn evenly from the whole space."""
        return rng.dirichlet(np.ones(3)) @ self._triangles_m[rng.choice(len(self._shares), p=self._shares)]

    def route_m(self, from_m: Floats, to_m: Floats) -> Floats:
        """The corners (n, 2) of the shortest route. An end outside the space is joined to its nearest place."""
        ends_m = shapely.get_coordinates(shapely.shortest_line(self._space, shapely.points([from_m, to_m])))[::2]
        nodes_m = np.concatenate([ends_m, self._corners_m])
        graph = np.zeros((len(nodes_m),) * 2)
        graph[:2], graph[2:, 2:] = self._lengths_m(ends_m, nodes_m), self._between_corners_m
        before, stops = dijkstra(graph, directed=False, indices=1, return_predecessors=True)[1], [0]
        while stops[-1] != 1:
            stops.append(before[stops[-1]])
        return np.array([from_m, *nodes_m[stops], to_m])

    def _lengths_m(self, from_m: Floats, to_m: Floats) -> Floats:
        """The length of the straight line between each pair of places, or 0 if it leaves the space."""
        ends_m = np.stack(np.broadcast_arrays(from_m[:, None], to_m[None]), axis=2)
        length_m = np.linalg.norm(from_m[:, None] - to_m, axis=-1)
        return np.where(
            shapely.covers(self._passable, shapely.linestrings(ends_m)) | (length_m < 1e-9), length_m + 1e-6, 0.0
        )


def along(route_m: Floats, speed_mps: float) -> Floats:
    """The places (n, 2) on a route that lie one STEP_S apart at about this speed, from after its start to its end."""
    covered_m = np.append(0, np.linalg.norm(np.diff(route_m, axis=0), axis=1).cumsum())
    steps_m = np.linspace(0, covered_m[-1], max(round(covered_m[-1] / (speed_mps * STEP_S)), 1) + 1)[1:]
    return np.column_stack([np.interp(steps_m, covered_m, route_m[:, axis]) for axis in (0, 1)])


def rounding_steps(speed_mps: float) -> int:
    """The number of places over which `rounded` takes its mean. Its motion lags them by half as many."""
    return max(round(_ROUNDING_M / (speed_mps * STEP_S)), 3) + 2


def rounded(places_m: Iterable[Floats], speed_mps: float) -> Motion:
    """The motion through an endless stream of places, with its corners, starts and stops rounded. It starts at rest."""
    weights = np.bartlett(rounding_steps(speed_mps))
    weights /= weights.sum()
    recent: deque[Floats] = deque(maxlen=len(weights))
    for place_m in places_m:
        recent.extend([place_m] * (1 if recent else len(weights)))
        window_m = np.array(recent)
        yield np.concatenate([weights @ window_m, weights @ np.gradient(window_m, STEP_S, axis=0)])


def errands_m(space: FloorSpace, start_m: Floats, speed_mps: float, rng: np.random.Generator) -> Iterator[Floats]:
    """Without end: the places, as `along` gives them, of a route to a random goal, at a pace that varies by a fifth."""
    while True:
        goals_m = [space.anywhere_m(rng) for _ in range(4)]
        goal_m = next((each for each in goals_m if np.linalg.norm(each - start_m) > _SHORTEST_ERRAND_M), goals_m[0])
        yield along(space.route_m(start_m, goal_m), speed_mps * rng.uniform(0.8, 1.2))
        start_m = goal_m


def roaming(space: FloorSpace, speed_mps: float, rng: np.random.Generator) -> Motion:
    """From one random goal to the next. The walker is under way from the start."""
    errands = errands_m(space, space.anywhere_m(rng), speed_mps, rng)
    walk = rounded((place_m for errand_m in errands for place_m in errand_m), speed_mps)
    return islice(walk, round(_ROUNDING_M / (speed_mps * STEP_S)), None)


def walk_in(plan: FloorPlan | None, area_m: Floats, speed_mps: float, rng: np.random.Generator) -> Motion:
    """A walk that keeps to the box `area_m`, and goes round whatever stands in it."""
    if plan and is_in_the_way(plan, area_m):
        return roaming(FloorSpace(plan, area_m), speed_mps, rng)
    return steered(area_m, speed_mps, rng, wander=0.6)


def is_in_the_way(plan: FloorPlan, area_m: Floats) -> bool:
    """Whether a walker who keeps to the box `area_m` could meet anything. An empty `[sim.room]` box has nothing."""
    if plan.is_box and not plan.room.obstacle:
        return False
    area = shapely.box(*area_m.ravel())
    things = plan.outline.buffer(-CLEARANCE_M, join_style="mitre").difference(plan.floor_space(CLEARANCE_M, True))
    return not plan.outline.covers(area) or things.intersection(area).area > 1e-6
