"""Shapes for an interval of bearings, tabulated by the interval's ends."""

from functools import lru_cache

import numpy as np

from hil.arrays import Floats
from hil.model.array import best_shape, ramp_shape
from hil.policy.gain import Surface, gain_terms, worst_gain

GRID_RAD = np.radians(2.0)
ENDS_RAD = np.arange(91) * GRID_RAD
LOW_ENDS = 46


@lru_cache(maxsize=128)
def robust_table(surface: Surface) -> Floats:
    """Shapes in wavelengths, (LOW_ENDS, len(ENDS_RAD), N): a tilt wherever that is never below flat."""
    along = surface.along
    shape = (
        best_shape(1.0, along, surface.reach, "paper") if surface.model == "paper" else ramp_shape(along, surface.reach)
    )
    worst = worst_gain(*gain_terms(along, shape, surface.model), ENDS_RAD[:LOW_ENDS, None], ENDS_RAD)
    return (worst >= 1)[..., None] * shape


def minimax_shape(surface: Surface, bearing_rad: Floats, half_width_rad: Floats) -> Floats:
    """The robust shape in wavelengths, (..., N), for bearings within 0 to 90 degrees."""
    low = np.clip((bearing_rad - half_width_rad) / GRID_RAD, 0, LOW_ENDS - 1).astype(int)
    high = np.clip(np.ceil((bearing_rad + half_width_rad) / GRID_RAD), 0, len(ENDS_RAD) - 1).astype(int)
    return robust_table(surface)[low, high]
