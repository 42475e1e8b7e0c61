"""What moves and is no target: a fan, a swinging lamp, a pet, and a neighbour behind a wall."""

from collections.abc import Callable

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import FloorPlan
from hil.bench.schema import Bench
from hil.bench.schema import Mover as Settings
from sim_backend.world import motion
from sim_backend.world.bodies import Body, points
from sim_backend.world.people.body import SKIN_REFLECTION, Spheroids, segments
from sim_backend.world.people.gait import Gait, SmallMovements
from sim_backend.world.routes import walk_in
from sim_backend.world.trajectory import Trajectory

Mover = Callable[[Floats], Body]
"""Gives its body at (T,) times from the start of the run. Heights count from the floor."""
_GRAVITY_MPS2 = 9.81
_FAN_RADIUS_M, _FAN_HZ, _FAN_BLADES = 0.6, 2.0, 3
"""A ceiling fan at its middle speed. Each blade scatters from its tip and from half way out."""
_SWING_M, _CORD_M = 0.05, 0.8
"""A hanging lamp's usual swing to each side, and the length of its cord."""
_USUAL_RCS_M2 = 0.05
"""The cross-section of a fan's blades together, or of a lamp's shade. A metal sphere 0.25 m across has as much."""
_PET_M, _PET_MPS = 0.5, 0.6
"""The length of a cat's or a small dog's body without its head, and its usual speed."""
_PET_RESTS_S = [(start_s, start_s + 6.0) for start_s in range(9, 3600, 15)]
"""A pet walks for 9 s and rests for 6 s in turn, during the first hour."""


def mover_of(bench: Bench, settings: Settings, plan: FloorPlan | None, rng: np.random.Generator) -> Mover:
    if settings.kind in ("fan", "lamp"):
        return (_fan if settings.kind == "fan" else _lamp)(settings, rng)
    area_m = np.array([settings.x_m or bench.area.x_m, settings.y_m or bench.area.y_m]).T
    if settings.kind == "pet":
        walk = walk_in(plan, area_m, settings.speed_mps or _PET_MPS, rng)
        return _pet(Trajectory(np.zeros(1), next(walk)[None], walk, _PET_RESTS_S), settings.size_m or _PET_M)
    walk = motion.steered(area_m, settings.speed_mps or derived.usual_speed_mps(bench), rng, wander=0.6)
    gait = Gait(Trajectory(np.zeros(1), next(walk)[None], walk), SmallMovements(rng.spawn(1)[0]))
    return lambda t_s: Body(segments(gait.poses_m(t_s)), SKIN_REFLECTION, may_be_outside=True)


def _fan(settings: Settings, rng: np.random.Generator) -> Mover:
    blades = np.exp(2j * np.pi * (np.arange(_FAN_BLADES) / _FAN_BLADES + rng.uniform()))
    arms_m = (settings.size_m or _FAN_RADIUS_M) * np.outer([0.5, 1], blades).ravel()
    strength = np.sqrt((settings.rcs_m2 or _USUAL_RCS_M2) / len(arms_m))

    def body(t_s: Floats) -> Body:
        turned_m = np.outer(np.exp(2j * np.pi * (settings.rate_hz or _FAN_HZ) * t_s), arms_m)
        offsets_m = np.stack([turned_m.real, turned_m.imag, 0 * turned_m.real], axis=-1)
        return Body(points(np.array(settings.position_m) + offsets_m), strength)

    return body


def _lamp(settings: Settings, rng: np.random.Generator) -> Mover:
    """A pendulum with a small swing, whose rate is sqrt(g / cord) / 2 pi unless another is given."""
    heading_rad, phase_rad = rng.uniform(0, 2 * np.pi, 2)
    swing_m = (settings.size_m or _SWING_M) * np.array([np.cos(heading_rad), np.sin(heading_rad), 0.0])
    rate = 2 * np.pi * settings.rate_hz if settings.rate_hz else np.sqrt(_GRAVITY_MPS2 / _CORD_M)

    def body(t_s: Floats) -> Body:
        places_m = np.array(settings.position_m) + np.sin(rate * t_s + phase_rad)[:, None, None] * swing_m
        return Body(points(places_m), np.sqrt(settings.rcs_m2 or _USUAL_RCS_M2))

    return body


def _pet(trajectory: Trajectory, length_m: float) -> Mover:
    """A trunk, a head and four legs, of which diagonal pairs swing together. At rest it curls up into a ball."""
    # For each part, in lengths of the body: forwards, leftwards, upwards, its radius, and which way it swings.
    parts: list[tuple[float, ...]] = [(0, 0, 0.55, 0.17, 0), (0.6, 0, 0.7, 0.11, 0)]
    parts += [(0.35 * ahead, 0.1 * left, 0.22, 0.04, ahead * left) for ahead in (1, -1) for left in (1, -1)]
    forwards, leftwards, upwards, radius, swings = np.array(parts).T
    stride_hz = 2.0 * np.sqrt(_PET_M / length_m)

    def body(t_s: Floats) -> Body:
        before_m, place_m, after_m = trajectory.state((t_s + np.array([[-0.3], [0], [0.3]])).ravel())[:, :2].reshape(
            3, -1, 2
        ) @ np.array([1, 1j])
        ahead = ((after_m - before_m) / np.hypot(np.abs(after_m - before_m), 0.1 * length_m))[:, None]
        swing = 0.1 * swings * np.sin(2 * np.pi * stride_hz * t_s)[:, None]
        centres_m = place_m[:, None] + length_m * ahead * (forwards + swing + 1j * leftwards)
        focus_m = np.zeros((*centres_m.shape, 3))
        focus_m[:, 0, 0], focus_m[:, 0, 1], focus_m[:, 2:, 2] = 0.47 * ahead[:, 0].real, 0.47 * ahead[:, 0].imag, 0.21
        centres_m = np.stack([centres_m.real, centres_m.imag, length_m * upwards + 0 * centres_m.real], axis=-1)
        return Body(Spheroids(centres_m, length_m * focus_m, length_m * radius), SKIN_REFLECTION)

    return body
