"""People of other sizes than the adult of `body` and `gait`, who is 1.75 m tall with a trunk of 0.15 m radius."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from sim_backend.world.people.body import Spheroids, segments
from sim_backend.world.people.gait import Gait, SmallMovements
from sim_backend.world.trajectory import Trajectory

USUAL_HEIGHT_M = 1.75


@dataclass(frozen=True)
class Build:
    """Every length is `scale` times the usual adult's, and every radius is `girth` times larger again."""

    scale: float = 1.0
    girth: float = 1.0

    def segments(self, poses_m: Floats) -> Spheroids:
        """The segments of such a body in (..., 17, 3) poses. A stouter one keeps its length, down to a sphere."""
        if self == Build():
            return segments(poses_m)
        centre_m, focus_m, radius_m = (self.scale * each for each in segments(poses_m / self.scale))
        squared_m2 = np.vecdot(focus_m, focus_m) + 1e-12
        shortened = np.sqrt(np.maximum(1 - (self.girth**2 - 1) * radius_m**2 / squared_m2, 0.0))
        return Spheroids(centre_m, focus_m * shortened[..., None], self.girth * radius_m)


class _Shrunk(Trajectory):
    """Another trajectory in units of `scale` metres."""

    def __init__(self, trajectory: Trajectory, scale: float) -> None:
        self._whole, self._scale = trajectory, scale

    def state(self, t_s: Floats) -> Floats:
        return self._whole.state(t_s) / self._scale

    def drag(self, t_s: float, goal_m: Floats, speed_mps: float) -> None:
        self._whole.drag(t_s, goal_m, speed_mps)


class SizedGait(Gait):
    """The usual gait at another scale. At one speed a child takes shorter and quicker steps, and no foot slides."""

    def __init__(self, trajectory: Trajectory, small: SmallMovements, scale: float) -> None:
        super().__init__(_Shrunk(trajectory, scale), small)
        self._scale = scale

    def poses_m(self, t_s: Floats) -> Floats:
        return self._scale * super().poses_m(t_s)
