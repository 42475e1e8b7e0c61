"""A person who sits down at a desk, breathes, may type, and gets up again."""

import math
from functools import cache

import numpy as np

from hil.arrays import Complexes, Floats
from sim_backend.world.people.body import JOINTS, trunk_m
from sim_backend.world.people.gait import Gait, smoothstep

SITTING_DOWN_S = 2.0
"""The time to turn towards the desk and sit down, or to get up and turn back."""
_SEATED_M = {
    "pelvis": (-0.03, 0.0, 0.53),
    "neck": (0.03, 0.0, 1.085),
    "head_top": (0.07, 0.0, 1.34),
    "shoulder": (0.02, 0.2, 1.025),
    "elbow": (0.08, 0.22, 0.72),
    "wrist": (0.34, 0.15, 0.75),
    "hip": (-0.03, 0.09, 0.53),
    "knee": (0.395, 0.1, 0.51),
    "ankle": (0.42, 0.1, 0.085),
    "toe": (0.57, 0.1, 0.03),
}
"""Each joint of the usual adult on an office chair: forwards and leftwards from the trunk's middle, and its height."""
_POSE_M = np.array([_SEATED_M[name.removeprefix("l_").removeprefix("r_")] for name in JOINTS])
_POSE_M[[name.startswith("r_") for name in JOINTS], 1] *= -1
_CHEST = [index for index, name in enumerate(JOINTS) if name in ("pelvis", "neck") or name.endswith("shoulder")]
_WRISTS = [JOINTS.index("l_wrist"), JOINTS.index("r_wrist")]
_BREATH_M, _BREATH_HZ = 0.003, (0.2, 0.3)
"""The amplitude of the chest's motion, at 12 to 18 breaths a minute."""
_KEYSTROKE_M, _KEYSTROKE_HZ = 0.005, (2.0, 4.0)
"""How far a typing hand's wrist goes up and down, and how often. Two hands at 3 Hz type 70 words a minute."""
_REACH_M, _REACH_HZ = 0.015, (0.5, 1.0)
"""How far the wrist moves over the keyboard, and how often."""
_SPELL_HZ = (0.08, 0.15)
"""How often a spell of typing comes. It lasts for about two thirds of the time."""


class Sitter:
    """Someone with this `gait` who sits during `spans_s`, each from the start of sitting down to the end of rising.

    The trunk is then over `seat_m`, and faces `facing_rad`. `scale` is that of the person's `Build`.
    """

    def __init__(
        self,
        gait: Gait,
        spans_s: list[tuple[float, float]],
        seat_m: Floats,
        facing_rad: float,
        typing: bool,
        scale: float,
        rng: np.random.Generator,
    ) -> None:
        self._gait, self._spans_s, self._typing, self._scale = gait, spans_s, typing, scale
        self._seat_m, self._ahead = complex(*seat_m), np.exp(1j * facing_rad)
        self.breath_hz = rng.uniform(*_BREATH_HZ)
        self._typing_hz = np.array([rng.uniform(*band, 2) for band in (_KEYSTROKE_HZ, _REACH_HZ)])
        self._spell_hz, self._phases = rng.uniform(*_SPELL_HZ), rng.uniform(0, 2 * np.pi, 2)
        self._turn_rad = cache(self._turn_to_desk_rad)

    def drag(self, t_s: float, goal_m: Floats, speed_mps: float) -> None:
        """Someone who sits gets up at once, and sits no more."""
        self._spans_s = [(from_s, min(to_s, t_s + SITTING_DOWN_S)) for from_s, to_s in self._spans_s if from_s < t_s]
        self._gait.drag(t_s, goal_m, speed_mps)

    def poses_m(self, t_s: Floats) -> Floats:
        """(T, 17, 3) at (T,) times."""
        first_s, last_s = float(t_s.min()), float(t_s.max())
        spans_s = [(from_s, to_s) for from_s, to_s in self._spans_s if from_s < last_s and first_s < to_s]
        if any(from_s + SITTING_DOWN_S <= first_s and last_s <= to_s - SITTING_DOWN_S for from_s, to_s in spans_s):
            return self._seated_m(t_s)
        poses_m = self._gait.poses_m(t_s)
        for from_s, to_s in spans_s:
            done = np.minimum(t_s - from_s, to_s - t_s) / SITTING_DOWN_S
            # The turn comes first, since blending two poses that face apart would fold the body through itself.
            turns = np.exp(1j * self._turn_rad(max(from_s, 0.0)) * smoothstep(2 * done))[:, None]
            axis_m = _places_m(trunk_m(poses_m))[:, None]
            places_m = axis_m + turns * (_places_m(poses_m) - axis_m)
            poses_m[..., 0], poses_m[..., 1] = places_m.real, places_m.imag
            poses_m += smoothstep(1.6 * done - 0.6)[:, None, None] * (self._seated_m(t_s) - poses_m)
        return poses_m

    def _turn_to_desk_rad(self, t_s: float) -> float:
        hips_m = _places_m(self._gait.poses_m(np.array([t_s]))[0, [JOINTS.index("l_hip"), JOINTS.index("r_hip")]])
        return float(np.angle(1j * self._ahead / (hips_m[0] - hips_m[1])))

    def _seated_m(self, t_s: Floats) -> Floats:
        local_m = np.tile(_POSE_M, (len(t_s), 1, 1))
        local_m[:, _CHEST, 0] += _BREATH_M * np.sin(2 * np.pi * self.breath_hz * t_s + self._phases[0])[:, None]
        if self._typing:
            spell = smoothstep(1.5 + 2 * np.sin(2 * np.pi * self._spell_hz * t_s + self._phases[1]))[:, None]
            strokes, reaches = spell * np.sin(2 * math.pi * self._typing_hz[:, None] * t_s[:, None])
            local_m[:, _WRISTS] += np.stack([_REACH_M * reaches, 0 * reaches, _KEYSTROKE_M * strokes], axis=-1)
        places_m = self._seat_m + self._scale * self._ahead * _places_m(local_m)
        return np.stack([places_m.real, places_m.imag, self._scale * local_m[..., 2]], axis=-1)


def _places_m(points_m: Floats) -> Complexes:
    return points_m[..., 0] + 1j * points_m[..., 1]
