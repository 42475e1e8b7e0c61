"""The length, amplitude and phase of a straight path from an antenna to a point."""

import numpy as np

from hil.arrays import Complexes, Floats
from sim_backend.kernels import compiled

LIGHT_MPS = 299_792_458.0
"""Exact, by the definition of the metre."""
PATCH_PEAK = 2.0
"""A patch antenna's amplitude gain at broadside: 6 dBi, a typical figure for a single patch."""
PATCH_BACK = 0.1
"""The least amplitude, as a share of the peak. It gives a front-to-back ratio of 20 dB."""
NEAREST_M = 0.05
"""Shorter paths count as this long. It keeps 1 / d finite when a target passes through an antenna."""


def distance_m(offset_m: Floats) -> Floats:
    """The length (...,) of each (..., 3) offset, but no less than NEAREST_M."""
    return np.maximum(np.sqrt(np.vecdot(offset_m, offset_m)), NEAREST_M)


@compiled
def legs(antennas_m: Floats, normal: Floats, point_m: Floats) -> tuple[Floats, Floats]:
    """From (..., N, 3) antennas to a (..., 3) point: each leg's length d and its amplitude g / d, both (..., N).

    A patch's pattern is g = PATCH_PEAK max(cos(angle from `normal`), PATCH_BACK). An empty `normal` means g = 1.
    """
    offset_m = point_m[..., None, :] - antennas_m
    length_m = distance_m(offset_m)
    pattern = PATCH_PEAK * np.maximum(offset_m @ normal / length_m, PATCH_BACK) if len(normal) else 1.0
    return length_m, pattern / length_m


@compiled
def phasors(cycles: Floats) -> Complexes:
    """exp(2 pi j cycles), for an array of one axis or more. Whole cycles are dropped first, in double precision."""
    angle_rad = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(cycles.shape, np.complex64)
    result.real, result.imag = np.cos(angle_rad), np.sin(angle_rad)
    return result


@compiled
def responses(
    antennas_m: Floats, normal: Floats, centre_m: Floats, from_m: Floats, to_m: Floats, cycles_per_m: float
) -> Complexes:
    """What (..., N, 3) antennas hear of G points, beside an isotropic antenna at `centre_m`: (..., N, G).

    Each point is half way between `from_m` and `to_m`, (..., G, 3). For a point d0 from the centre and d from an
    antenna, the response is g (d0 / d) exp(2 pi j (d0 - d) / wavelength), with the pattern g of `legs`.
    """
    points_m = (from_m + to_m) / 2
    range_m = distance_m(points_m - centre_m)[..., None]
    length_m, amplitude = legs(antennas_m[..., None, :, :], normal, points_m)
    return ((amplitude * range_m).astype(np.float32) * phasors((range_m - length_m) * cycles_per_m)).swapaxes(-1, -2)
