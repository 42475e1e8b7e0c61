"""Radio paths between points in space. Nothing here knows of bearings, steering vectors or Doppler.

Points are (..., 3) in metres. A path of length d multiplies a signal by exp(-2 pi j d / wavelength).
"""

import numpy as np

from hil.arrays import Complexes, Floats

LIGHT_MPS = 299_792_458.0
_PATCH_PEAK, _PATCH_BACK = 2.0, 0.1
_NEAREST_M = 0.05


def leg(antennas: Floats, normal: Floats | None, points: Floats) -> tuple[Floats, Floats]:
    """The length of each straight leg, and its amplitude: the antenna's pattern over the length.

    `normal` is a patch's broadside, or None for an isotropic antenna.
    """
    offset = points - antennas
    length = np.maximum(np.sqrt((offset * offset).sum(-1)), _NEAREST_M)
    if normal is None:
        return length, 1 / length
    return length, _PATCH_PEAK * np.maximum(offset @ normal / length, _PATCH_BACK) / length


def turn(cycles: Floats) -> Complexes:
    """exp(2 pi j cycles) in single precision, however many whole cycles there are."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def mirrored(points: Floats, wall_y_m: float) -> Floats:
    """Images in a wall that runs along x."""
    return points * [1, -1, 1] + [0, 2 * wall_y_m, 0]


def one_way(
    tx: Floats, tx_normal: Floats | None, rx: Floats, rx_normal: Floats | None, frequency_hz: Floats
) -> Complexes:
    """Friis: from (T, P, 3) to (T, R, 3) at (L,) frequencies, giving (T, L, R, P)."""
    length, out = leg(tx[:, None], tx_normal, rx[:, :, None])
    back = leg(rx[:, :, None], rx_normal, tx[:, None])[1]
    per_m = frequency_hz[:, None, None] / LIGHT_MPS
    return (out * back * length)[:, None] / (4 * np.pi * per_m) * turn(-per_m * length[:, None])


def scattered(
    tx: Floats,
    tx_normal: Floats | None,
    rx: Floats,
    rx_normal: Floats | None,
    frequency_hz: Floats,
    points: Floats,
    strengths: Complexes,
) -> Complexes:
    """The radar equation, summed over (S, 3) points whose `strengths` are the roots of their cross-sections.

    Shapes are as in `one_way`.
    """
    per_m = frequency_hz[:, None, None] / LIGHT_MPS

    def legs(antennas: Floats, normal: Floats | None) -> Complexes:
        length, amplitude = leg(antennas[:, :, None], normal, points)
        return amplitude[:, None] * turn(-per_m * length[:, None])

    return (legs(rx, rx_normal) * strengths) @ legs(tx, tx_normal).swapaxes(-1, -2) * radar_factor(1 / per_m)


def radar_factor(wavelength_m: Floats | float) -> Floats | float:
    """An echo's amplitude is this, times the root of the cross-section, times both legs' amplitudes."""
    return wavelength_m / (4 * np.pi) ** 1.5
