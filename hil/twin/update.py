"""The iterated square-root Kalman update of n states at once, from weighted measurements.

The unknowns are u and d. A state is x + L u + G d and the biases are b + d, where x and b are the prior's means and L
is the Cholesky factor of the state's covariance for known biases. So u has unit variance, however unlike the state's
variances are. A *site* is one measurement as the update takes it: a row h of the Jacobian, an innovation y from the
prior's mean, and a weight w, which is one over its variance and is 0 if the measurement is not this target's.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats, Ints
from hil.twin.belief import Beliefs, Information, times
from hil.twin.motion import MODELS


class Sites(NamedTuple):
    """Each is (n, D, K), and the Jacobian has its columns along a further axis."""

    jacobian: Floats
    innovation: Floats
    weight: Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """N tracks under each of the five motion models, as n = 5 N states of E entries, each followed by the B biases."""

    mean: Floats
    """(n, E + B)"""
    root: Floats
    """(n, E + B, E + B): [[L, G], [0, I]]."""
    precision: Floats
    """(n, E + B, E + B): that of u and d."""

    @classmethod
    def of(cls, beliefs: Beliefs, biases: Information) -> "Prior":
        (count, _, size, extra), bias_mean = beliefs.per_bias.shape, biases.moments()[0]
        mean = np.concatenate([beliefs.means(bias_mean), np.repeat(bias_mean[:, None], MODELS, axis=1)], axis=-1)
        root, precision = np.tile(np.eye(size + extra), (2, count, MODELS, 1, 1))
        # The diagonal grows by a part in 10^12, so that rounding cannot leave the covariance indefinite.
        root[..., :size, :size] = np.linalg.cholesky(beliefs.covariance * (1 + 1e-12 * np.eye(size)))
        root[..., :size, size:], precision[..., size:, size:] = beliefs.per_bias, biases.matrix[:, None]
        return cls(*(each.reshape(count * MODELS, *each.shape[2:]) for each in (mean, root, precision)))


@dataclass(frozen=True, eq=False)
class Posterior:
    shift: Floats
    """(n, E + B): the posterior's mean less the prior's."""
    covariance: Floats
    log_likelihood: Floats
    """(n,): the log of the integral of the prior times exp(-w (y - h shift)^2 / 2) over all the sites."""
    matrix: Floats
    """(n, E + B, E + B): the information that the sites give on u and d."""
    vector: Floats


def solve(prior: Prior, columns: Ints, sites: Sites | None) -> Posterior:
    """`columns`, (D, K, COLUMNS), says which entries of a state and its biases each site's Jacobian belongs to.

    With A = H root, the sites add A^T W A to the precision and A^T W y to the information vector. Nothing of the size
    of the sites is ever factored, so the work grows only in proportion to their number.
    """
    count, size = prior.mean.shape
    if sites is None or not columns.size:
        matrix, vector, squares = np.zeros_like(prior.precision), np.zeros_like(prior.mean), np.zeros(count)
    else:
        rows, root_weight = columns.shape[0] * columns.shape[1], np.sqrt(sites.weight)
        dense, places = np.zeros((count, rows * size)), columns.reshape(rows, -1) + size * np.arange(rows)[:, None]
        dense[:, places.ravel()] = (sites.jacobian * root_weight[..., None]).reshape(count, -1)
        design, whitened = (
            dense.reshape(count, rows, size) @ prior.root,
            (sites.innovation * root_weight).reshape(count, -1),
        )
        matrix, vector, squares = design.mT @ design, times(design.mT, whitened), np.vecdot(whitened, whitened)
    total = prior.precision + matrix
    inverse = np.linalg.inv(total)
    unknowns, log_determinants = times(inverse, vector), np.linalg.slogdet(np.array([prior.precision, total]))[1]
    log_likelihood = (np.vecdot(vector, unknowns) - squares + log_determinants[0] - log_determinants[1]) / 2
    return Posterior(times(prior.root, unknowns), prior.root @ inverse @ prior.root.mT, log_likelihood, matrix, vector)


def updated(beliefs: Beliefs, prior: Prior, posterior: Posterior, models: Floats) -> Beliefs:
    """The beliefs after the update, with these new probabilities of the motion models.

    Let the sites' information be [[A, C], [C^T, D]] and [a, c], and let S = (I + A)^-1. For known d, u has the mean
    S (a - C d) and the covariance S. What is left for d is the matrix D - C^T S C and the vector c - C^T S a.
    """
    count, _, size, extra = beliefs.per_bias.shape
    matrix, vector, bias_mean = posterior.matrix, posterior.vector, prior.mean[:, size:]
    lower, cross = prior.root[:, :size, :size], matrix[:, :size, size:]
    half = np.linalg.inv(np.linalg.cholesky(np.eye(size) + matrix[:, :size, :size]))  # S = half^T half
    root, half_cross, half_vector = lower @ half.mT, half @ cross, times(half, vector[:, :size])
    per_bias = prior.root[:, :size, size:] - root @ half_cross
    mean = prior.mean[:, :size] + times(root, half_vector) - times(per_bias, bias_mean)
    taught_matrix = matrix[:, size:, size:] - half_cross.mT @ half_cross
    taught_vector = vector[:, size:] - times(half_cross.mT, half_vector) + times(taught_matrix, bias_mean)
    return replace(
        beliefs,
        models=models,
        mean=mean.reshape(beliefs.mean.shape),
        per_bias=per_bias.reshape(beliefs.per_bias.shape),
        covariance=(root @ root.mT).reshape(beliefs.covariance.shape),
        taught_matrix=beliefs.taught_matrix
        + np.einsum("nm,nmij->nij", models, taught_matrix.reshape(count, MODELS, extra, extra)),
        taught_vector=beliefs.taught_vector + times(taught_vector.reshape(count, MODELS, extra).mT, models),
    )
