"""The paper's extended Kalman filter, for any number of trials along leading axes."""

from functools import lru_cache

import numpy as np

from hil.arrays import Floats
from hil.model.geometry import Layout, bearings, dopplers, wrap
from hil.model.motion import process_covariance, transition

_IDENTITY = np.eye(4)


def predict(state: Floats, covariance: Floats, dt_s: float, q: float) -> tuple[Floats, Floats]:
    """(..., 4) and (..., 4, 4), `dt_s` later."""
    step, noise = _dynamics(dt_s, q)
    return state @ step.T, step @ covariance @ step.T + noise


@lru_cache(8)
def _dynamics(dt_s: float, q: float) -> tuple[Floats, Floats]:
    return transition(dt_s), process_covariance(dt_s, q)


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
    expected, jacobian = expect(layout, state)
    innovation, count = measured - expected, len(layout.is_tx)
    innovation[..., :count] = wrap(innovation[..., :count])
    if gate_sigmas < np.inf:
        spread = 1 + information * ((jacobian @ covariance) * jacobian).sum(-1)
        information = information * (innovation**2 * information <= gate_sigmas**2 * spread)
    weighted = (jacobian * information[..., None]).swapaxes(-1, -2)
    covariance = np.linalg.solve(_IDENTITY + covariance @ (weighted @ jacobian), covariance)
    return state + (covariance @ (weighted @ innovation[..., None]))[..., 0], covariance
