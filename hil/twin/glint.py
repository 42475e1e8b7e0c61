"""Glint: the errors that a body adds to what a detector can know of. They scale with its size, and a point has none.

The detector sees how far an echo is spread, but not where its middle lies on the body, nor whether the trunk is in it
at all. The track knows more. When the trunk's Doppler is near zero, clutter cancellation removes it, and what is
detected is a limb or a ghost. When the body is near a link's baseline it shades the direct path, which is that link's
reference.

The standard deviations below describe a person. They were fitted to the errors of simulated walkers.
"""

from typing import NamedTuple

import numpy as np

from hil.arrays import Floats

PERSON_RADIUS_M = 0.13
"""The trunk radius for which the standard deviations below were fitted. They scale in proportion to it."""
_GLINT_M, _GLINT_IN_NOTCH_M = 0.025, 0.14
"""How far the middle of the echo strays across the line of sight, outside the clutter notch and within it."""
_GLINT_MPS = 0.06
"""How far the rate of change of the echo's path strays from that of the trunk's."""
_NOTCH_FACTOR = 2.0
"""In the notch, the detector's variances grow by this many times themselves."""
_SHADED_RAD, _SHADED_MPS = 0.1, 0.15
"""The errors in a bearing and in a path's rate of change while the body shades the link's direct path."""
_SHADOW_WAVELENGTHS = 2.0
"""The excess path within which a body shades a link. That is the fourth Fresnel zone, which reaches 0.5 m from the
middle of a link of 5 m at 5.8 GHz."""
_POSTURE_M, _SLOW_MPS = 0.13, 0.25
"""How far, on each axis, the echo of a person at rest lies from their axis, and the speed at which that has halved. The
echo comes from whichever part moves most, such as a sitter's hands, and only a walker's trunk outshines all else."""
_NOTCH_BINS = 0.68
"""Clutter cancellation takes half of the energy of an echo 0.44 bins from zero Doppler. With this width, the curve in
`in_notch` halves there too."""


def share_of_person(radius_m: float | None) -> float:
    """How much of a person's errors a target has: 0 for a point or an unknown radius, and 1 for a person or more."""
    return min((radius_m or 0.0) / PERSON_RADIUS_M, 1)


def in_notch(doppler_hz: Floats, cpi_s: float) -> Floats:
    """The share of an echo's energy that clutter cancellation removes."""
    return 1 / (1 + (doppler_hz * (cpi_s / _NOTCH_BINS)) ** 2) ** 2


def in_shadow(excess_wavelengths: Floats) -> Floats:
    """How much a body shades a link, from 0 to 1, if the path by way of it is so much longer than the direct path."""
    return np.exp(-excess_wavelengths / _SHADOW_WAVELENGTHS)


class Glint(NamedTuple):
    """The state of a body on each path."""

    size: Floats
    """The expected square of the radius, over a person's."""
    notched: Floats
    shading: Floats

    def posture_m(self, speed_mps: Floats) -> Floats:
        """The standard deviation of the offset that the posture gives to the echo, on each axis."""
        return _POSTURE_M * np.minimum(self.size, 1.0) / (1 + (speed_mps / _SLOW_MPS) ** 2)

    def bearing_variance(self, stated: Floats, range_m: Floats) -> Floats:
        """What the body adds to a bearing's `stated` variance."""
        across = (_GLINT_M**2 + self.notched * _GLINT_IN_NOTCH_M**2) / range_m**2
        return self.size * (across + self.shading * _SHADED_RAD**2 + _NOTCH_FACTOR * self.notched * stated)

    def rate_variance(self, stated: Floats) -> Floats:
        """What the body adds to the `stated` variance of a path's rate of change, in (m/s)^2."""
        return self.size * (_GLINT_MPS**2 + self.shading * _SHADED_MPS**2 + _NOTCH_FACTOR * self.notched * stated)
