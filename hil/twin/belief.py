"""What the tracker believes of N targets' states, and of the bench's B biases.

The filter has two stages (Friedland, 1969). Under each motion model, a target's state is Gaussian once the biases b are
known, with the mean m + G b. What its measurements have said of b is kept apart, as information. A track then hears
what the other tracks have said of b only as far as they can exist beside it, so a track on a ghost misleads no rival.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Floats, Ints
from hil.twin.motion import dynamics, transitions
from hil.twin.setting import Setting


class Information(NamedTuple):
    """The Gaussian exp(-b^T J b / 2 + h^T b) over the biases, each of which has a prior of unit variance."""

    matrix: Floats
    vector: Floats

    def moments(self) -> tuple[Floats, Floats]:
        """The biases' mean J^-1 h and covariance J^-1."""
        covariance = np.linalg.inv(self.matrix)
        return times(covariance, self.vector), covariance


@dataclass(frozen=True, eq=False)
class Beliefs:
    """E is the length of a state."""

    models: Floats
    """(N, 5): the probability of each motion model."""
    mean: Floats
    """(N, 5, E): m, the state's mean if the biases are 0."""
    per_bias: Floats
    """(N, 5, E, B): G."""
    covariance: Floats
    """(N, 5, E, E): the state's covariance once the biases are known."""
    taught_matrix: Floats
    """(N, B, B): the information on the biases that this track's measurements have given."""
    taught_vector: Floats

    def __len__(self) -> int:
        return len(self.models)

    def __getitem__(self, tracks: Bools | Ints | Sequence[int] | slice) -> "Beliefs":
        return Beliefs(*(getattr(self, each.name)[tracks] for each in fields(self)))

    def __add__(self, other: "Beliefs") -> "Beliefs":
        return Beliefs(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    def biases(self, bench: Information, beside: Floats) -> Information:
        """Each track's belief of the biases. `beside[i, j]` is the probability that track j exists if track i does."""
        matrix = np.tensordot(beside, self.taught_matrix, 1) + bench.matrix + np.eye(len(bench.vector))
        return Information(matrix, beside @ self.taught_vector + bench.vector)

    def means(self, bias_mean: Floats) -> Floats:
        """(N, 5, E): m + G b, with each track's (N, B) mean of the biases."""
        return self.mean + times(self.per_bias, bias_mean[:, None])

    def marginal(self, biases: Information) -> tuple[Floats, Floats]:
        """Each state's mean (N, E) and covariance (N, E, E), over the motion models and the biases."""
        bias_mean, bias_covariance = biases.moments()
        covariance = self.covariance + self.per_bias @ bias_covariance[:, None] @ self.per_bias.mT
        mean, covariance = merged(self.models[:, None], self.means(bias_mean), covariance)
        return mean[:, 0], covariance[:, 0]


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def merged(weights: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The means (N, J, E) and covariances of J mixtures of each track's five Gaussians, with (N, J, 5) weights."""
    mean = weights @ means
    apart = means[:, None] - mean[:, :, None]
    return mean, _mixed(weights, covariances) + (weights[..., None] * apart).mT @ apart


def _mixed(weights: Floats, matrices: Floats) -> Floats:
    count, models, rows, columns = matrices.shape
    return (weights @ matrices.reshape(count, models, rows * columns)).reshape(*weights.shape[:2], rows, columns)


def predict(setting: Setting, beliefs: Beliefs, bias_mean: Floats, dt_s: float) -> Beliefs:
    """The beliefs `dt_s` later. Each model starts from a mixture of all five, and then takes F m, F G and F P F^T + Q.

    A target can stop only if its velocity v is near 0, by exp(-|v|^2 / 2 s^2), where s^2 is the variance of a
    component of v after this step of a walk. A velocity that is hardly known is no sign of a stop.
    """
    parameters, q, means = setting.parameters, setting.process_noise, beliefs.means(bias_mean)
    speeds_mps = np.hypot(means[..., 2], means[..., 3])
    change = parameters.walking_noise * q * dt_s
    spread = (beliefs.covariance[..., 2, 2] + beliefs.covariance[..., 3, 3]) / 2 + change
    slow = np.exp(-(speeds_mps**2) / (2 * spread)) * np.minimum(4 * change / spread, 1)
    joint = beliefs.models[..., None] * transitions(parameters, slow, dt_s)
    joint += 1e-12 * np.eye(joint.shape[-1])  # A model that has been ruled out keeps its own state.
    models = joint.sum(axis=1)
    weights = joint.mT / models[..., None]
    mean, covariance = merged(weights, means, beliefs.covariance)
    per_bias = _mixed(weights, beliefs.per_bias)
    step, noise = dynamics(parameters, q, speeds_mps, mean.shape[-1], dt_s)
    remembered = np.exp(-dt_s / parameters.bias_memory_s)
    return replace(
        beliefs,
        models=models,
        mean=times(step, mean - times(per_bias, bias_mean[:, None])),
        per_bias=step @ per_bias,
        covariance=step @ covariance @ step.mT + noise,
        taught_matrix=remembered * beliefs.taught_matrix,
        taught_vector=remembered * beliefs.taught_vector,
    )
