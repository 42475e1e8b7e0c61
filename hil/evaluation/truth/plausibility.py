"""Finding the samples of a ground truth that no real body could have made: frozen poses and impossible jumps.

Times are (n,) and rising, and positions are (n, 2) or (n, 3).
"""

from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Floats

_CATCH_UP_M, _CATCH_UP_RATIO = 0.02, 3.0
"""A held pose was frozen if the step out of it is longer than this distance plus so many times the next step. A body
that really stood gathers speed gradually. Larger values let short freezes pass."""
_ENTRY_STEPS = 6
"""Number of steps before a held pose from which the body's motion is judged, if the pose is still held at the end."""
_ACCELERATION_MPS2, _SLOW_MPS = 5.0, 0.2
"""A body stopped impossibly fast if that took more than this deceleration, from above this speed. A walker starts and
brakes at up to about 3 m/s^2."""
_LEAST_HELD_S = 0.05
"""A pose at the end must have been held for this long to count as frozen."""
_JUMP_M, _JUMP_MPS, _JUMP_RATIO = 0.1, 12.0, 5.0
"""A step is a jump if it is longer than this distance plus the way at this speed, which is a sprinter's. For a fast
body, the speed is so many times its median speed instead."""
_WALKING_MPS = 3.0
"""After a jump, a body is trusted again where it could have got to at this speed, or at twice its median speed."""
FAULT_WORDS = (
    "that are frozen at its last pose, as some systems give a hidden body",
    "that lie beyond an impossible jump, as when markers are swapped",
)
"""For each field of `Faults`, what follows the word "samples" in a warning."""


class Faults(NamedTuple):
    """Two masks, (n,), of the samples to leave out. No sample is in both."""

    frozen: Bools
    jumped: Bools

    @property
    def sound(self) -> Bools:
        return ~(self.frozen | self.jumped)


def find_faults(t_s: Floats, position_m: Floats) -> Faults:
    frozen, jumped = _frozen(t_s, position_m), np.zeros(len(t_s), bool)
    jumped[~frozen] = _jumped(t_s[~frozen], position_m[~frozen])
    return Faults(frozen, jumped)


def _frozen(t_s: Floats, position_m: Floats) -> Bools:
    """The repeats of a pose that the body cannot have kept. A noiseless or rounded truth repeats the pose of a body
    that stands too, so a repeat alone proves nothing."""
    frozen, steps_m = np.zeros(len(t_s), bool), np.linalg.norm(np.diff(position_m, axis=0), axis=1)
    if steps_m.all() or not steps_m.any():
        return frozen
    firsts, lasts = np.flatnonzero(np.diff(steps_m == 0, prepend=False, append=False)).reshape(-1, 2).T
    usual_step_s, changes_m = np.median(np.diff(t_s)), np.abs(np.diff(position_m, axis=0))
    rounding_m = 2 * changes_m[changes_m > 0].min()  # A coarsely rounded position moves in steps of its last digit.
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        if last + 1 < len(t_s) and t_s[last + 1] - t_s[last] < 2.5 * usual_step_s:
            next_m = steps_m[last + 1 : last + 2].sum()
            from_rest_m = _ACCELERATION_MPS2 * usual_step_s**2  # This matters at a few samples a second.
            stale = steps_m[last] > _CATCH_UP_M + rounding_m + from_rest_m + _CATCH_UP_RATIO * next_m
        else:
            entry = slice(max(first - _ENTRY_STEPS, 0), first + 1)
            stale = t_s[last] - t_s[first] >= _LEAST_HELD_S and _stops_dead(t_s[entry], position_m[entry])
        if stale:
            frozen[first + 1 if first else 0 : last + 1] = True  # The first of the poses was still measured.
    return frozen


def _stops_dead(t_s: Floats, position_m: Floats) -> bool:
    """Whether these last samples before a held pose show a motion, or a measurement's noise, that cannot just end."""
    steps_m = np.linalg.norm(np.diff(position_m, axis=0), axis=1)
    if len(steps_m) < _ENTRY_STEPS or not steps_m.all():
        return False
    way_m, span_s = np.linalg.norm(position_m[-1] - position_m[0]), t_s[-1] - t_s[0]
    noisy = steps_m.sum() > 2 * way_m
    return bool(noisy or way_m / span_s > max(_SLOW_MPS, _ACCELERATION_MPS2 * span_s / 2))


def _jumped(t_s: Floats, position_m: Floats) -> Bools:
    """Jumps cut the samples into pieces. The longest is trusted, and so is each piece that the body could have reached
    from the trusted one beside it."""
    jumped = np.zeros(len(t_s), bool)
    if len(t_s) < 3:
        return jumped
    steps_m, steps_s = np.linalg.norm(np.diff(position_m, axis=0), axis=1), np.diff(t_s)
    usual_mps = float(np.median(steps_m / np.maximum(steps_s, 1e-6)))
    cuts = 1 + np.flatnonzero(steps_m > _JUMP_M + max(_JUMP_MPS, _JUMP_RATIO * usual_mps) * steps_s)
    pieces = list(zip([0, *cuts.tolist()], [*(cuts - 1).tolist(), len(t_s) - 1], strict=True))
    longest = max(range(len(pieces)), key=lambda index: pieces[index][1] - pieces[index][0])
    speed_mps = max(_WALKING_MPS, 2 * usual_mps)
    for outwards in (pieces[longest:], [piece[::-1] for piece in pieces[longest::-1]]):
        trusted = outwards[0][1]
        for near, far in outwards[1:]:
            reach_m = _JUMP_M + speed_mps * abs(t_s[near] - t_s[trusted])
            if np.linalg.norm(position_m[near] - position_m[trusted]) <= reach_m:
                trusted = far
            else:
                jumped[min(near, far) : max(near, far) + 1] = True
    return jumped
