"""An error budget: the position error that a tracker reaches on a real bench, where noise is the least of its troubles.

Thermal noise is new in every epoch, and averages away. Multipath, calibration and a body's glint persist while the
target covers some distance, so they count as white noise of `persistence` times their variance. Of the errors in a
bearing, only noise and the elements' phase errors shrink with the aperture, and so only those repay a better shape.

M counts APs and K links. benchmarks/design.py checks the fitted constants on runs that played no part in the fit.
"""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.model.array import Model
from hil.model.geometry import Layout, bearings, dopplers, sightlines
from hil.model.information import ap_snr, doppler_information, joint_information, weighted_scatter

_NOTCH_BINS = 0.44
"""Clutter cancellation takes half of the energy of an echo this far from zero Doppler."""
_DETECTABLE = 20.0
"""The link SNR, 13 dB, at which half of the echoes are detected."""
_PERSISTS_S = 0.3
"""Twice the correlation time of multipath and glint. This constant and all down to `_PLACED` are the fitted ones."""
_UNRESOLVED = 0.05
"""The share of the ghosts' power that differs too little in Doppler to be told from the echo, as a phase variance."""
_GHOSTS_BINS = 0.08
"""How far ghosts that are as strong as the echo pull its Doppler."""
_PULL, _STRONGEST_GHOSTS = 0.09, 2.0
"""The lasting variance that ghosts as strong as the echo add to a bearing, at a unit aperture; and the level beyond
which it grows no more. They were fitted to the development seeds of benchmarks/benches."""
_SPREAD_RAD_PER_M = 0.3
"""Times the target's radius: what a body's own extent adds to each element's phase."""
_GLINT = 0.15
"""Times the radius: how far its echo wanders across the line of sight."""
_GLINT_PER_S = 1.5
"""Times the radius: the error in a path's rate of change."""
_UNLEARNT = 0.025
"""The share of the calibration's error variance that the twin's one bias for each array does not take up."""
_LINEAR_RAD = 0.42
"""A calibration error that is this large no longer acts as a bias, but deforms the beam."""
_SMOOTHNESS = 0.1
"""The share of the process noise that a walker really has between turns."""
_UNSEEN_EPOCHS = 60.0
"""A velocity that no Doppler measures is still known, from positions, to so many epochs of that noise."""
_LEARNING_S = 25.0
"""For how long the twin has gathered evidence on its biases."""
_PLACED = 0.7
"""The share of the variance of the APs' positions that reaches the track."""
_BLIND = 1e-9
"""In 1/m^2 or its like: information that keeps an inverse finite, and is far below any measurement's."""


@dataclass(frozen=True, eq=False)
class Budget:
    """A bench, and its sources of error."""

    layout: Layout
    cpi_s: float
    period_s: float
    process_noise: float
    doppler: bool
    phase_error_rad: Floats
    """(M,): of each element's calibration. All are 0 where there is no multipath."""
    ghosts: Floats | float
    """(..., M): their power at each array, over the echo's."""
    radius_m: float
    """The target's."""
    model: Model
    sampled: bool = True
    """False where measurements are drawn at the CRLB, and so none is ever missed."""

    @property
    def persistence(self) -> float:
        return max(_PERSISTS_S / self.period_s, 1.0)


def usable_share(budget: Budget, state: Floats, snr: Floats) -> Floats:
    """(..., K): the share of each link's captures in which the echo is both detected and clear of the clutter.

    A target soon turns, so the share is over all headings at its speed. If the fastest Doppler is f, a share of
    (2 / pi) arcsin(notch / f) is in the notch, for which the arctangent is a smooth stand-in.
    """
    per_velocity = np.linalg.norm(dopplers(budget.layout, state)[1][..., 2:], axis=-1)
    fastest_bins = per_velocity * np.linalg.norm(state[..., None, 2:], axis=-1) * budget.cpi_s
    clear = 2 / np.pi * np.arctan2(fastest_bins, _NOTCH_BINS)
    return clear * (1 - 1 / (1 + (snr / _DETECTABLE) ** 4)) if budget.sampled else np.ones_like(clear)


def bearing_errors(budget: Budget, position_m: Floats, snr: Floats) -> tuple[Floats, Floats]:
    """a and b, each (..., M), of a bearing's variance in one epoch, a / aperture + b, for link SNRs (..., K):

    a = 1 / (2 sum E) + persistence (unlearnt phase error^2 + ghosts^2) / N,   b = persistence (glint / range)^2.
    """
    layout = budget.layout
    unlearnt = (_UNLEARNT + (budget.phase_error_rad / _LINEAR_RAD) ** 2) * budget.phase_error_rad**2
    phases = (unlearnt + _UNRESOLVED * budget.ghosts + (_SPREAD_RAD_PER_M * budget.radius_m) ** 2) / layout.elements
    glint = (_GLINT * budget.radius_m / sightlines(layout, position_m)[1]) ** 2
    return 1 / (2 * ap_snr(layout, snr) + _BLIND) + budget.persistence * phases, budget.persistence * glint


def doppler_part(budget: Budget, state: Floats, snr: Floats, share: Floats) -> tuple[Floats, Floats]:
    """What the Dopplers of one epoch do for the position: its information from them, and its drift, each (..., 2, 2).

    The first is the Schur complement of the velocity, whose covariance is V. The position then drifts as a random walk,
    by V dt^2 + q dt^3 / 12 in an epoch.
    """
    layout, dt_s, q = budget.layout, budget.period_s, _SMOOTHNESS * budget.process_noise
    error_hz2 = (budget.ghosts * np.ones(len(layout.is_tx))) @ layout.touches.T * (_GHOSTS_BINS / budget.cpi_s) ** 2
    error_hz2 += (_GLINT_PER_S * budget.radius_m / layout.wavelength_m) ** 2
    variance = 1 / (doppler_information(snr, budget.cpi_s, budget.model) + _BLIND) + budget.persistence * error_hz2
    joint = joint_information(layout, state, np.zeros(len(layout.is_tx)), share * budget.doppler / variance)
    velocity = np.linalg.inv(joint[..., 2:, 2:] + np.eye(2) / (_UNSEEN_EPOCHS * q * dt_s))
    information = joint[..., :2, :2] - joint[..., :2, 2:] @ velocity @ joint[..., 2:, :2]
    return information, velocity * dt_s**2 + q * dt_s**3 / 12 * np.eye(2)


def steady_covariance(information: Floats, drift: Floats) -> Floats:
    """The P, (..., 2, 2), with P = ((P + Q)^-1 + J)^-1, at which a filter settles.

    Where Q = L L^T is the identity, an eigenvalue j of J gives p = (sqrt(1 + 4 / j) - 1) / 2.
    """
    root = np.linalg.cholesky(drift)
    values, vectors = np.linalg.eigh(root.mT @ information @ root)
    return weighted_scatter((np.sqrt(1 + 4 / np.maximum(values, _BLIND)) - 1) / 2, (root @ vectors).mT)


def steady_errors_m2(
    budget: Budget, states: Floats, snr: Floats, aperture: Floats, survey_m: float, survey_rad: float
) -> Floats:
    """The mean squared position error, (G,), of targets (G, 4), at link SNRs (G, K) and apertures (G, M).

    A survey's errors and the calibration's never average away. Each AP's moves the settled track by G_m times as much
    as its bearing, where G_m = J^-1 w_m h_m for bearings with information w_m and gradients h_m. The twin learns a bias
    so far as it makes the bearings disagree, with one another or with the path that the Dopplers trace.
    """
    layout = budget.layout
    share = usable_share(budget, states, snr)
    a, b = bearing_errors(budget, states[:, :2], snr * share)
    heard = 1 - np.prod(1 - share[..., None] * layout.touches, axis=-2)
    weight, jacobian = heard * aperture / (a + b * aperture), bearings(layout, states[:, :2])[1]
    from_doppler, drift = doppler_part(budget, states, snr, share)
    information = weighted_scatter(weight, jacobian) + from_doppler + _BLIND * np.eye(2)
    random_m2 = np.trace(steady_covariance(information, drift), axis1=-2, axis2=-1)

    sensitivity = np.linalg.solve(information, (weight[..., None] * jacobian).mT)
    # The biases are each array's heading and its phase error, in units of their standard deviations.
    per_phase = budget.phase_error_rad / np.sqrt(layout.elements * (aperture + _BLIND))
    per_bias, count = np.hstack([np.full(aperture.shape, survey_rad), per_phase]), len(layout.is_tx)
    direct = np.tile(weight[..., None] * np.eye(count), (2, 2)) * per_bias[..., None] * per_bias[:, None]
    cross = np.tile((weight[..., None] * jacobian).mT, 2) * per_bias[:, None]
    if budget.doppler:  # The Dopplers trace the path's shape, so all its positions share one unknown offset.
        absorbed = cross.mean(axis=0).T @ np.linalg.solve(information.mean(axis=0), cross.mean(axis=0))
    else:
        absorbed = (cross.mT @ np.linalg.solve(information, cross)).mean(axis=0)
    learnt = (direct.mean(axis=0) - absorbed) * _LEARNING_S / budget.period_s
    moved = np.tile(sensitivity, 2) * per_bias[:, None]
    bias_m2 = np.vecdot(moved @ np.linalg.inv(np.eye(2 * count) + learnt), moved).sum(-1)
    placed_m2 = survey_m**2 * ((sensitivity**2).sum(axis=-2) * np.vecdot(jacobian, jacobian)).sum(-1)
    # A wall beside an array makes a ghost with the echo's own Doppler. Its pull on the bearing does not average away.
    pull_rad2 = _PULL * np.minimum(budget.ghosts, _STRONGEST_GHOSTS) ** 2 / np.sqrt(layout.elements * (aperture + 1e-3))
    return random_m2 + bias_m2 + _PLACED * placed_m2 + ((sensitivity**2).sum(axis=-2) * pull_rad2).sum(-1)
