"""The paper's extended Kalman filter, for any number of trials along leading axes."""

import numpy as np

from hil.arrays import Floats
from hil.kernels import kernels
from hil.model.geometry import Layout, bearings, dopplers

_NO_BIASES = np.zeros(0)


def predict(state: Floats, covariance: Floats, dt_s: float, q: float) -> tuple[Floats, Floats]:
    """(..., 4) and (..., 4, 4), `dt_s` later: F x and F P F^T + Q."""
    return kernels.advance(state, covariance, _NO_BIASES, dt_s, q)


def expect(layout: Layout, state: Floats) -> tuple[Floats, Floats]:
    """h and its Jacobian: every AP's bearing and then every link's Doppler, (..., M + K) and (..., M + K, 4)."""
    bearing, bearing_slope = bearings(layout, state[..., :2])
    doppler, doppler_slope = dopplers(layout, state)
    count = bearing.shape[-1]
    jacobian = np.zeros((*state.shape[:-1], count + doppler.shape[-1], 4))
    jacobian[..., :count, :2], jacobian[..., count:, :] = bearing_slope, doppler_slope
    return np.concatenate([bearing, doppler], axis=-1), jacobian


def update(
    layout: Layout,
    state: Floats,
    covariance: Floats,
    measured: Floats,
    information: Floats,
    gate_sigmas: float = np.inf,
) -> tuple[Floats, Floats]:
    """Fuse independent, simultaneous measurements, ordered as in `expect`: P' = (P^-1 + H^T R^-1 H)^-1.

    `information` is one over each variance, and 0 for what was not measured. An innovation beyond the gate is left out.
    """
    geometry = layout.sites, layout.links, layout.wavelength_m
    return kernels.ekf_update(*geometry, state, covariance, measured, information, gate_sigmas)
