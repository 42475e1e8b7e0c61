"""What moves in the world: points and people."""

from dataclasses import dataclass, field

import numpy as np
import shapely
from msgspec.structs import asdict, replace

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import FloorPlan
from hil.bench.schema import Bench
from sim_backend.world.people.body import trunk_m
from sim_backend.world.people.clip import Clip
from sim_backend.world.people.gait import Gait, SmallMovements
from sim_backend.world.trajectory import Trajectory, trajectory_of

_INSTANT_S = 1e-4
"""A trunk's velocity is its displacement over this long: far shorter than a step, and far above rounding."""


@dataclass(frozen=True)
class Target:
    """Times are from the start of the run."""

    trajectory: Trajectory
    person: Gait | Clip | None = None
    """Without one, the target is a point in the target's plane."""
    walls: shapely.Polygon | None = None
    """The room's outline, beyond which the target is absent."""
    rcs_m2: float = 1.0
    """A point's."""
    _latest: dict[float, Floats] = field(default_factory=dict, compare=False)
    """The latest result of `pose_m`, by its time. The scorer asks for each pose twice."""

    def present(self, t_s: float) -> bool:
        if not self.trajectory.present(t_s):
            return False
        return self.walls is None or bool(
            shapely.contains_xy(self.walls, *self.trajectory.state(np.array([t_s]))[0, :2])
        )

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
    walls = plan.outline if plan else None
    if bench.sim.trajectory.lower().endswith(".bvh"):
        clip = Clip(bench, small, path_rng)
        return Target(clip.trajectory, clip if is_person else None, walls, bench.sim.rcs_m2)
    trajectory = trajectory_of(bench, path_rng, plan)
    return Target(trajectory, Gait(trajectory, small) if is_person else None, walls, bench.sim.rcs_m2)
