"""The templates against which an echo's Doppler, at the middle of a capture, is searched.

The echo is exp(j (2 pi f t + c (2 t / T)^2)): c is the phase that acceleration adds by the capture's ends. A template
is that signal less its mean, which is what is left beside the static paths.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.arrays import Complexes, Floats
from hil.sensing.series import SlowTime

_CURVE_STEP_RAD = 0.8
_NEGLIGIBLE_CURVE_RAD = 0.15
_MOST_CURVES = 8


@dataclass(frozen=True, eq=False)
class Bank:
    """Templates of unit energy, on a grid of F frequencies half a bin apart by C curves."""

    time: SlowTime
    doppler_hz: Floats
    curve_rad: Floats
    matched: Complexes
    """(L, F, C), conjugated."""
    basis: Floats
    """(parameters, times): the phase that one unit of each parameter adds."""
    extents: Floats
    """Of the search in Doppler and in curve, as the detector's threshold takes them."""


@lru_cache(8)
def template_bank(time: SlowTime, max_doppler_hz: float, max_chirp_hz_per_s: float) -> Bank:
    steps = int(np.ceil(2 * max_doppler_hz * time.length_s)) + 1
    doppler_hz = (np.arange(-steps, steps) + 0.5) / (2 * time.length_s)
    most_rad = np.pi * max_chirp_hz_per_s * time.length_s**2 / 4
    curves = min(round(most_rad / _CURVE_STEP_RAD), _MOST_CURVES)
    curve_rad = np.arange(-curves, curves + 1) * _CURVE_STEP_RAD
    basis = np.array([2 * np.pi * time.t_s, (2 * time.t_s / time.length_s) ** 2])
    basis = basis if most_rad > _NEGLIGIBLE_CURVE_RAD else basis[:1]
    grid = np.stack(np.meshgrid(doppler_hz, curve_rad, indexing="ij"), axis=-1).reshape(-1, 2)[:, : len(basis)]
    templates = np.exp(1j * (grid @ basis))
    templates = time.split(templates if time.to_bins is None else templates @ time.to_bins)[1]
    matched = (templates / np.linalg.norm(templates, axis=1, keepdims=True)).conj().T
    matched = np.ascontiguousarray(matched, np.complex64).reshape(len(matched), len(doppler_hz), -1)
    extents = np.array([len(doppler_hz) * np.pi / np.sqrt(12), 0.3 * np.ptp(curve_rad) + len(basis) - 1])
    return Bank(time, doppler_hz, curve_rad, matched, basis, extents)
