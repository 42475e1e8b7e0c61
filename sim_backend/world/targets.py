"""What moves in the world: points and people."""

import threading
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np
import shapely
from msgspec.structs import asdict, replace

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import FloorPlan
from hil.bench.schema import Bench
from sim_backend.world.bodies import Body, points
from sim_backend.world.people.body import HEAD_TOP, SKIN_REFLECTION, trunk_m
from sim_backend.world.people.build import USUAL_HEIGHT_M, Build, SizedGait
from sim_backend.world.people.clip import Clip
from sim_backend.world.people.gait import Gait, SmallMovements, smoothstep
from sim_backend.world.people.sitting import Sitter
from sim_backend.world.trajectory import Trajectory, trajectory_of
from sim_backend.world.visits import AWAY_M, visits_of

_INSTANT_S = 1e-4
"""A trunk's velocity is its displacement over this long: far shorter than a step, and far above rounding."""
_WALLS_LOCK = threading.Lock()
"""Shapely builds a polygon's index at its first uses, which two receivers' threads must not do at once."""


@dataclass(frozen=True)
class Target:
    """Times are from the start of the run."""

    trajectory: Trajectory
    person: Gait | Clip | Sitter | None = None
    """Without one, the target is a point in the target's plane."""
    walls: shapely.Polygon | None = None
    """The room's outline, beyond which the target is absent."""
    rcs_m2: float = 1.0
    """A point's."""
    build: Build = field(default_factory=Build)
    away_m: Floats | None = None
    """Where a visitor is between visits. On the way from there and back, the visitor is heard through the walls."""
    _latest: dict[float, Floats] = field(default_factory=dict, compare=False)
    """The latest result of `pose_m`, by its time. The scorer asks for each pose twice."""

    def present(self, t_s: float) -> bool:
        if not self.trajectory.present(t_s):
            return False
        if self.walls is None:
            return True
        place_m = self.trajectory.state(np.array([t_s]))[0, :2]
        with _WALLS_LOCK:
            return bool(shapely.contains_xy(self.walls, *place_m))

    def state(self, t_s: float) -> Floats:
        """[x, y, vx, vy] of the point, or of the middle of the person's trunk."""
        if not self.person:
            return self.trajectory.state(np.array([t_s]))[0]
        now_m, next_m = trunk_m(self.pose_m(t_s))[:, :2]
        return np.concatenate([now_m, (next_m - now_m) / _INSTANT_S])

    def pose_m(self, t_s: float) -> Floats:
        """The person's joints at this time and an instant later, (2, 17, 3)."""
        assert self.person
        if (poses_m := self._latest.get(t_s)) is None:
            self._latest.clear()
            self._latest[t_s] = poses_m = self.person.poses_m(np.array([t_s, t_s + _INSTANT_S]))
        return poses_m

    def body(self, t_s: Floats) -> Body | None:
        """What echoes at these (T,) times, if anything does. Heights count from the floor, and a point has 0."""
        middle_s, loudness = float(t_s[0] + t_s[-1]) / 2, np.ones((1, 1))
        if self.away_m is not None:
            from_away_m = np.linalg.norm(self.trajectory.state(t_s)[:, :2] - self.away_m, axis=1, keepdims=True)
            loudness = smoothstep(from_away_m / (AWAY_M / 2) - 0.1)
        if not (
            self.present(middle_s) if self.away_m is None else loudness.any() and self.trajectory.present(middle_s)
        ):
            return None
        if not self.person:
            places_m = self.trajectory.state(t_s)[:, None, :3] * [1, 1, 0]
            return Body(points(places_m), self.rcs_m2**0.5 * loudness, self.away_m is not None)
        poses_m, build = self.person.poses_m(t_s), self.build
        screen = trunk_m(poses_m)[:, :2], poses_m[:, HEAD_TOP, 2], build.scale * build.girth
        return Body(build.segments(poses_m), SKIN_REFLECTION * loudness, self.away_m is not None, screen)

    def drag(self, t_s: float, goal_m: Floats, speed_mps: float) -> None:
        """Go to a point and stay there."""
        self._latest.clear()
        (self.person or self.trajectory).drag(t_s, goal_m, speed_mps)


def benches_of_targets(bench: Bench) -> list[Bench]:
    """For each `[[sim.target]]`, the bench as it would be written for that target alone."""
    benches = []
    for target in bench.sim.target:
        given = {key: value for key, value in asdict(target).items() if value is not None}
        area = replace(bench.area, **{key: given.pop(key) for key in ("x_m", "y_m") if key in given})
        sim = replace(bench.sim, **{"speed_mps": derived.usual_speed_mps(bench), **given})
        benches.append(replace(bench, area=area, sim=sim))
    return benches or [bench]


def target_of(
    bench: Bench, path_rng: np.random.Generator, body_rng: np.random.Generator, *, plan: FloorPlan | None = None
) -> Target:
    small, is_person = SmallMovements(body_rng), bench.sim.body == "person"
    sim, walls = bench.sim, plan.outline if plan else None
    if bench.sim.trajectory.lower().endswith(".bvh"):
        clip = Clip(bench, small, path_rng)
        return Target(clip.trajectory, clip if is_person else None, walls, sim.rcs_m2, Build(girth=sim.body_girth))
    scale, seated_s, away_m = sim.body_height_m / USUAL_HEIGHT_M, [(-np.inf, np.inf)], None
    if sim.trajectory == "none" or not (sim.seat_m or (sim.visits_s and plan)):
        trajectory = trajectory_of(bench, path_rng, plan)
    elif sim.visits_s and plan:
        trajectory, seated_s, away_m = visits_of(bench, plan, path_rng)
    else:
        at_seat = np.array([*(sim.seat_m or ()), 0.0, 0.0])
        trajectory = Trajectory(np.zeros(1), at_seat[None], repeat(at_seat), absences_s=sim.absences_s)
    gait = Gait(trajectory, small) if scale == 1 else SizedGait(trajectory, small, scale)
    person: Gait | Sitter = gait
    if sim.seat_m:
        person = Sitter(
            gait, seated_s, np.array(sim.seat_m), np.radians(sim.seat_facing_deg), sim.typing, scale, body_rng
        )
    return Target(trajectory, person if is_person else None, walls, sim.rcs_m2, Build(scale, sim.body_girth), away_m)
