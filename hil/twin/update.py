"""One iterated extended Kalman update of a target and the biases, with a whole epoch's measurements at their own times.

The error sources of `gating.py` are, in order: the prior's errors, the target's acceleration during the epoch, the
error of taking a capture's mean velocity for that of its middle, and each array's phase error in this epoch.
"""

from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Bools, Floats
from hil.model.geometry import Layout
from hil.twin.gating import gate, posteriors, student_weights, variance_evidence
from hil.twin.ghosts import ghost_variances
from hil.twin.glint import glint_variances
from hil.twin.measurement import linearise
from hil.twin.model_error import ModelError, learn
from hil.twin.motion import SIZE, TURNING, model_matrices, model_probabilities
from hil.twin.scan import DOPPLER, Scan
from hil.twin.state import Biases, Estimate

_MOST_ITERATIONS = 6
"""A judgement: a track needs one or two, and a first guess a quarter of the area away needs about four."""
_LINEAR_ENOUGH = 0.3
"""In standard deviations of a measurement. A linearisation error this large adds 9% to its variance."""
_LEAST_NOISE = 1e-11
"""Of a measurement's whole variance. It leaves five of double precision's sixteen digits in 1 - |Z_i|^2."""
_STEADY_S = 0.25
"""Within an epoch, acceleration is taken to hold for at least this long. A judgement: about half of a walker's step."""
_UNSTEADY_SHARE = 0.01
"""Of the process noise, which stays white within an epoch. A judgement: enough that no three captures' velocities are
forced to lie exactly on one line."""
MANOEUVRE_NIS = 4.0
"""Per measurement. Chance exceeds this once in 2,000 epochs with six measurements, and hardly ever with more."""
MANOEUVRE_NOISE = 50.0
"""Times the process noise. A judgement: seven times the usual acceleration is a sudden stop or turn."""


@dataclass(frozen=True, eq=False)
class Update:
    """What one scan makes of one target and of the bench. The tracker decides whether to use it."""

    scan: Scan
    estimate: Estimate
    """At the scan's last time."""
    biases: Biases
    errors: ModelError
    """With its variances adapted to this scan's innovations."""
    accepted: Bools
    sigmas: Floats
    """Each measurement's distance from what the prediction and the other measurements say."""
    nis: float
    """The normalised innovation squared, per accepted measurement. Its mean is 1 if the model is right."""

    @property
    def used(self) -> int:
        return int(np.count_nonzero(self.accepted))


def epoch_prior(estimate: Estimate, biases: Biases, times_s: Floats, q: float) -> tuple[Floats, Floats, Floats]:
    """The target at T rising times as mean + root e under each motion model, and the biases as their mean + bias_root
    e.

    Returns the mean (3, T, 6), the root (3, T, 6, E) and the bias_root (B, E). White acceleration would let the
    velocity jump between captures a few milliseconds apart, and so let no receiver check another's Doppler. Within one
    epoch, most of it is therefore taken as one steady acceleration of the same power.
    """
    size, steps_s = SIZE + len(biases.mean), np.diff(times_s).tolist()
    joint = np.zeros((size, size))
    joint[:SIZE, :SIZE], joint[SIZE:, :SIZE], joint[SIZE:, SIZE:] = (
        estimate.covariance,
        estimate.cross.T,
        biases.covariance,
    )
    lower = np.zeros((size, size + 4 * len(times_s) + 2 * bool(steps_s)))
    lower[:, :size] = np.linalg.cholesky(joint + 1e-12 * np.diag(joint.diagonal()))
    step, noise = model_matrices(max(times_s[0] - estimate.t_s, 0.0), q)
    means, roots = [step @ estimate.mean], [step @ lower[:SIZE]]
    roots[0][..., size : size + 4] = noise
    steady = np.sqrt(q / max(times_s[-1] - times_s[0], _STEADY_S))
    for n, dt_s in enumerate(steps_s, 1):
        step, noise = (each[TURNING] for each in model_matrices(dt_s, _UNSTEADY_SHARE * q))
        means.append(means[-1] @ step.T)
        roots.append(root := step @ roots[-1])
        root[..., size + 4 * n : size + 4 * n + 4] = noise
        root[:, :4, -2:] += steady * np.array([[dt_s**2 / 2, 0], [0, dt_s**2 / 2], [dt_s, 0], [0, dt_s]])
    return np.stack(means, axis=1), np.stack(roots, axis=1), lower[SIZE:]


def merge(probabilities: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of a mixture of Gaussians, which lie along the first axis."""
    mean = probabilities @ means
    apart = means - mean
    return mean, np.einsum("m,mij->ij", probabilities, covariances + apart[:, :, None] * apart[:, None, :])


def iterated_update(
    layout: Layout, estimate: Estimate, biases: Biases, errors: ModelError, scan: Scan, q: float, gate_sigmas: float
) -> Update:
    """Gauss-Newton steps and the gate under the turning model, which is the widest; and then one step under each model.

    The steps end when the linear model foresees every measurement well enough. None may be older than `estimate`.
    """
    times_s, moment = np.unique(scan.t_s, return_inverse=True)
    mean, root, bias_root = epoch_prior(estimate, biases, times_s, q)
    own, is_doppler = root.shape[-1], scan.kind == DOPPLER
    on_bias = np.vstack([bias_root, np.zeros(own)])[errors.slots(scan)]
    model = linearise(layout, errors, scan, mean[TURNING], moment, biases.mean)
    on_phase = model.per_phase[:, None] * (scan.ap(layout)[:, None] == np.arange(len(layout.is_tx)))
    shared = np.hstack([errors.velocity_variance**0.5 * model.jacobian[:, 2:4], errors.phase.value**0.5 * on_phase])
    glint = glint_variances(layout, estimate, mean[TURNING, 0, :4], scan, errors.notch_hz)
    noise = scan.variance + glint + errors.doppler.value * is_doppler
    if len(biases.mean):  # Only a room with multipath gives biases, or ghosts.
        predicted = (model.jacobian[:, None] @ root[TURNING, moment])[:, 0]
        noise = noise + ghost_variances(scan, model.innovation, np.vecdot(predicted, predicted))
    tolerance = _LINEAR_ENOUGH * np.sqrt(noise + np.vecdot(shared, shared))

    sources, design = np.zeros(own), np.zeros((3, len(scan), own + shared.shape[1]))
    design[..., own:] = shared
    for _ in range(_MOST_ITERATIONS):
        design[..., :own] = (model.jacobian[:, None] @ root[:, moment])[:, :, 0] + model.per_phase[:, None] * on_bias
        innovation = model.innovation + design[TURNING, :, :own] @ sources
        innovations = innovation + np.vecdot(model.jacobian, (mean[TURNING] - mean)[:, moment])
        scale = 1 / np.sqrt(noise + _LEAST_NOISE * np.vecdot(design[TURNING], design[TURNING]))
        solution, of_choice = gate(design[TURNING] * scale[:, None], innovation * scale, scan, gate_sigmas)
        sources = solution.sources[:own]
        states = mean[TURNING] + root[TURNING] @ sources
        model = linearise(layout, errors, scan, states, moment, biases.mean + bias_root @ sources)
        foreseen = innovation - design[TURNING, :, :own] @ sources
        if (np.abs(model.innovation - foreseen) < tolerance)[solution.kept].all():
            break

    weight = scale * np.sqrt(student_weights(solution))
    found, covariance, log_likelihood = posteriors(design * weight[:, None], innovations * weight)
    models = model_probabilities(estimate.models, max(times_s[0] - estimate.t_s, 0.0))
    models = models * np.exp(log_likelihood - log_likelihood.max())
    models /= models.sum()
    joint_root = np.concatenate([root[:, -1], np.array([bias_root] * 3)], axis=1)
    means = np.vecdot(joint_root, found[:, None, :own]) + np.hstack([mean[:, -1], np.array([biases.mean] * 3)])
    joint, covariance = merge(models, means, joint_root @ (covariance + of_choice)[:, :own, :own] @ joint_root.mT)
    return Update(
        scan,
        Estimate(float(times_s[-1]), joint[:SIZE], covariance[:SIZE, :SIZE], covariance[:SIZE, SIZE:], models),
        Biases(joint[SIZE:], covariance[SIZE:, SIZE:]),
        replace(
            errors,
            phase=learn(errors.phase, *variance_evidence(solution, on_phase * scale[:, None])),
            doppler=learn(errors.doppler, *variance_evidence(solution, np.diag(scale)[:, is_doppler])),
        ),
        solution.kept,
        solution.sigmas,
        solution.nis / max(int(np.count_nonzero(solution.kept)), 1),
    )


def manoeuvring_update(
    layout: Layout, estimate: Estimate, biases: Biases, errors: ModelError, scan: Scan, q: float, gate_sigmas: float
) -> Update:
    """As `iterated_update`, but under far more process noise if the NIS is very high and that halves it.

    The NIS stays that of the usual model, so that the schedule learns of the manoeuvre.
    """
    usual = iterated_update(layout, estimate, biases, errors, scan, q, gate_sigmas)
    if usual.nis > MANOEUVRE_NIS:
        looser = iterated_update(layout, estimate, biases, errors, scan, MANOEUVRE_NOISE * q, gate_sigmas)
        if looser.nis < usual.nis / 2 and looser.used >= usual.used:
            return replace(looser, nis=usual.nis)
    return usual
