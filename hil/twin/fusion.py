"""One iterated Kalman update with a whole epoch's measurements, each at its own time, and outliers left out."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Floats
from hil.model.geometry import Layout, wrap
from hil.model.motion import process_covariance, transition
from hil.twin.ekf import expect
from hil.twin.errors import BIAS_MEMORY_S, ErrorModel
from hil.twin.scan import DOPPLER, Scan

_MOST_ITERATIONS = 6
_STEADY_S = 0.25
_UNSTEADY_SHARE = 0.01
_LINEAR_ENOUGH = 0.3
"""In standard deviations of a measurement."""


@dataclass(frozen=True, eq=False)
class Belief:
    """[x, y, vx, vy], then the arrays' bias states."""

    t_s: float
    mean: Floats
    covariance: Floats

    def at(self, t_s: float, q: float, bias_variance: Floats) -> "Belief":
        step, noise = _dynamics(max(t_s - self.t_s, 0.0), q, bias_variance)
        return Belief(t_s, step @ self.mean, step @ self.covariance @ step.T + noise)


@dataclass(frozen=True, eq=False)
class Fused:
    belief: Belief
    accepted: Bools
    sigmas: Floats
    """Each measurement's distance from what the prediction and the other measurements say."""
    surprise: float
    score: Floats
    fisher: Floats
    """The log-likelihood's slope in each floor, and the information on it."""


def _dynamics(dt_s: float, q: float, bias_variance: Floats) -> tuple[Floats, Floats]:
    if not len(bias_variance):
        return transition(dt_s), process_covariance(dt_s, q)
    kept = np.exp(-dt_s / BIAS_MEMORY_S)
    step = np.diag(np.full(4 + len(bias_variance), kept))
    noise = np.diag(np.concatenate([np.zeros(4), bias_variance * (1 - kept**2)]))
    step[:4, :4], noise[:4, :4] = transition(dt_s), process_covariance(dt_s, q)
    return step, noise


def _stacked(belief: Belief, times_s: Floats, q: float) -> tuple[Floats, Floats]:
    """The joint prior of the states at all times, latest first, and then the biases. `belief` is at the first time.

    White acceleration would let the velocity jump between captures a few milliseconds apart, and so let no receiver
    check another's Doppler. Within one epoch, most of it is taken as one steady acceleration of the same power.
    """
    mean, covariance = belief.mean, belief.covariance
    if len(times_s) == 1:
        return mean, covariance
    for dt_s in np.diff(times_s):
        step = np.vstack([np.eye(4, len(mean)), np.eye(len(mean))])
        step[:4, :4] = transition(dt_s)
        mean, covariance = step @ mean, step @ covariance @ step.T
        covariance[:4, :4] += process_covariance(dt_s, _UNSTEADY_SHARE * q)
    since_s = (times_s - times_s[0])[::-1]
    pushed = np.kron(np.column_stack([since_s**2 / 2, since_s]).reshape(-1, 1), np.eye(2))
    covariance[: len(pushed), : len(pushed)] += q / max(since_s[0], _STEADY_S) * pushed @ pushed.T
    return mean, covariance


def _without_outliers(
    precision: Floats, innovation: Floats, scan: Scan, gate_sigmas: float
) -> tuple[Floats, Floats, Bools]:
    """Drop the worst measurement until all lie within the gate of what the others predict for them.

    With W the inverse of the innovations' covariance, that distance is (W v)_i / sqrt(W_ii). Unlike a gate on the
    prediction alone, it catches a wild value inside a wide prior, and keeps good ones after a sharp manoeuvre.
    A wrong bearing means that the link saw some other path, such as a ghost, so its Doppler goes too.
    """
    accepted, sigmas = np.ones(len(innovation), bool), np.zeros(len(innovation))
    while accepted.any():
        distance = precision @ innovation / np.sqrt(np.maximum(precision.diagonal(), 1e-300)) * accepted
        sigmas = np.where(accepted, distance, sigmas)
        worst = int(np.abs(distance).argmax())
        if abs(distance[worst]) <= gate_sigmas:
            break
        same_echo = (scan.link == scan.link[worst]) & (scan.t_s == scan.t_s[worst]) & (scan.kind == DOPPLER) & accepted
        for row in {worst, *np.flatnonzero(same_echo).tolist()}:
            accepted[row] = False
            precision = precision - np.outer(precision[row], precision[row] / precision[row, row])
            precision[row] = precision[:, row] = 0
    return precision, sigmas, accepted


def fuse(layout: Layout, belief: Belief, scan: Scan, errors: ErrorModel, q: float, gate_sigmas: float) -> Fused:
    """The belief at the scan's last time. No measurement may be older than `belief`."""
    times_s = np.unique(scan.t_s)
    moment = len(times_s) - 1 - np.searchsorted(times_s, scan.t_s)
    prior, covariance = _stacked(belief.at(times_s[0], q, errors.bias_variance), times_s, q)
    row, source, is_bearing = np.arange(len(scan)), scan.source(layout), scan.kind != DOPPLER
    motions, slots = 4 * len(times_s), errors.slots(scan)
    biased = slots >= 0

    def linearise(mean: Floats) -> tuple[Floats, Floats, Floats]:
        expected, slope = (part[moment, source] for part in expect(layout, mean[:motions].reshape(-1, 4)))
        leverage = errors.signed_leverage(layout, scan, expected)
        jacobian = np.zeros((len(scan), len(mean)))
        jacobian[row[:, None], 4 * moment[:, None] + np.arange(4)] = slope
        # A line array cannot tell front from back: take the reading on the predicted side.
        front, back = wrap(scan.value - expected), wrap(np.pi - scan.value - expected)
        miss = np.where(is_bearing, np.where(np.abs(back) < np.abs(front), back, front), scan.value - expected)
        if len(mean) > motions:
            jacobian[row[biased], motions + slots[biased]] = leverage[biased]
            miss -= jacobian[:, motions:] @ mean[motions:]
        return miss, jacobian, leverage

    mean = prior
    miss, jacobian, leverage = linearise(mean)
    shared = np.outer(leverage, leverage) * (source[:, None] == source)
    on_velocity = jacobian[:, :motions].reshape(len(scan), -1, 4)[:, :, 2:].sum(axis=1)
    noise = errors.floors[0] * shared + errors.velocity_variance * on_velocity @ on_velocity.T
    noise[row, row] += scan.variance + errors.floors[1] * ~is_bearing
    for _ in range(_MOST_ITERATIONS):
        innovation, cross = miss + jacobian @ (mean - prior), covariance @ jacobian.T
        spread = jacobian @ cross + noise
        spread[row, row] *= 1 + 1e-11  # Rounding must not make it singular when measurements are near exact.
        precision, sigmas, accepted = _without_outliers(np.linalg.inv(spread), innovation, scan, gate_sigmas)
        weighted = precision @ innovation
        change = prior + cross @ weighted - mean
        mean, foreseen, used = mean + change, miss - jacobian @ change, jacobian
        miss, jacobian, _ = linearise(mean)
        if ((miss - foreseen) ** 2 * accepted < _LINEAR_ENOUGH**2 * noise.diagonal()).all():
            break

    keep = np.r_[0:4, motions : len(mean)]
    gain = cross[keep] @ precision
    left = np.eye(len(mean))[keep] - gain @ used
    posterior = left @ covariance @ left.T + gain @ noise @ gain.T
    on_phase, on_doppler = precision @ shared, precision[~is_bearing][:, ~is_bearing]
    score = [weighted @ shared @ weighted - on_phase.trace(), (weighted[~is_bearing] ** 2).sum() - on_doppler.trace()]
    return Fused(
        Belief(float(times_s[-1]), mean[keep], (posterior + posterior.T) / 2),
        accepted,
        sigmas,
        float(innovation @ weighted) / max(int(accepted.sum()), 1),
        np.array(score),
        np.array([(on_phase * on_phase.T).sum(), (on_doppler**2).sum()]),
    )
