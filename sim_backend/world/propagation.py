"""Radio paths between points in space. Nothing here knows of bearings, steering vectors or Doppler.

Points are (..., 3) in metres. A path of length d multiplies a signal by exp(-2 pi j d / wavelength).
"""

import numpy as np

from hil.arrays import Complexes, Floats
from sim_backend.kernels.paths import LIGHT_MPS, legs, phasors

ISOTROPIC = np.zeros(0)
"""In place of a patch's normal."""


def scattered(
    tx: Floats,
    tx_normal: Floats,
    rx: Floats,
    rx_normal: Floats,
    frequency_hz: Floats,
    points: Floats,
    strengths: Complexes,
) -> Complexes:
    """The radar equation, summed over (S, 3) points whose `strengths` are the roots of their cross-sections.

    The paths run from (T, P, 3) antennas to (T, R, 3), at (L,) frequencies, and the result is (T, L, R, P).
    """
    per_m = frequency_hz[:, None, None] / LIGHT_MPS

    def spread(antennas: Floats, normal: Floats) -> Complexes:
        """(T, L, S, antennas)"""
        length, amplitude = legs(antennas[:, None], normal, points)
        return amplitude[:, None] * phasors(-per_m * length[:, None])

    return (spread(rx, rx_normal).swapaxes(2, 3) * strengths) @ spread(tx, tx_normal) * radar_factor(1 / per_m)


def radar_factor(wavelength_m: Floats | float) -> Floats | float:
    """An echo's amplitude is this, times the root of the cross-section, times both legs' amplitudes."""
    return wavelength_m / (4 * np.pi) ** 1.5
