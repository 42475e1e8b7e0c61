"""Which tracks exist: a probability for each set of them, as in a labelled multi-Bernoulli mixture.

A *hypothesis* says which of the N tracks are real targets. Two tracks that explain the same detections, such as a
walker and a wall's ghost of that walker, gain nothing from being in one hypothesis. They so compete, and the better
supported one replaces the other. A track's probability of existence is the sum over the hypotheses that hold it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.arrays import Bools, Floats, Ints
from hil.twin.parameters import Parameters

_KEPT, _BRANCHING = 48, 6
"""The number of hypotheses that are kept, and the number of the likeliest ones that may change in an epoch."""


def tempered(parameters: Parameters, log_ratio: Floats) -> Floats:
    """What one epoch's log-likelihood ratio x counts for: s log(1 + w x / s), with the evidence's weight and scale."""
    return parameters.evidence_scale * np.log1p(parameters.evidence_weight * log_ratio / parameters.evidence_scale)


@dataclass(frozen=True, eq=False)
class Hypotheses:
    members: Bools
    """(H, N): the tracks in each hypothesis. The likeliest hypothesis comes first."""
    log_probability: Floats

    @classmethod
    def of(cls, members: Bools, log_weights: Floats) -> "Hypotheses":
        """Add up the weights of equal hypotheses, and scale them to a sum of 1."""
        codes = members @ (1 << np.arange(members.shape[1]))
        _, first, index = np.unique(codes, return_index=True, return_inverse=True)
        weights = np.bincount(index, np.exp(log_weights - log_weights.max())) + 1e-300
        order = np.argsort(-weights, kind="stable")
        return cls(members[first[order]], np.log(weights[order] / weights.sum()))

    @cached_property
    def existence(self) -> Floats:
        """(N,): each track's probability of existence."""
        return np.asarray(np.exp(self.log_probability) @ self.members)

    @cached_property
    def beside(self) -> Floats:
        """(N, N): the probability that the second track exists if the first one does."""
        both = (self.members.T * np.exp(self.log_probability)) @ self.members
        return np.asarray((both + 1e-300 * np.eye(len(both))) / (self.existence[:, None] + 1e-300))

    def only(self, tracks: Bools | Ints) -> "Hypotheses":
        return Hypotheses.of(self.members[:, tracks], self.log_probability)

    def merged(self, kept: int, absorbed: int) -> "Hypotheses":
        """The hypotheses with the track `kept` in place of the track `absorbed`, which none then holds."""
        members = self.members.copy()
        members[:, kept], members[:, absorbed] = members[:, kept] | members[:, absorbed], False
        return Hypotheses.of(members, self.log_probability)

    def with_absent(self, count: int) -> "Hypotheses":
        """The same hypotheses over so many more tracks, which none of them holds yet."""
        return Hypotheses(np.pad(self.members, ((0, 0), (0, count))), self.log_probability)

    def predicted(self, dies: Floats, born: Floats, lost: Floats, promise: Floats | float = 1.0) -> "Hypotheses":
        """The hypotheses an epoch later, in which at most one change has happened to each.

        The (N,) probabilities are those that each track's target vanishes, that a target appears where the track is,
        and that the track has lost its target to any one other track. `promise` is the likelihood ratio that a new
        track has earned in the scan that started it.
        """
        members, log_weights = self.members, self.log_probability
        unchanged = log_weights + members @ np.log1p(-dies)
        first, single = members[:_BRANCHING, None], np.eye(members.shape[1], dtype=bool)
        changed = log_weights[:_BRANCHING, None] + np.log(np.where(first[:, 0], dies, born * promise) + 1e-300)
        parent, old, new = np.nonzero(first.mT & ~first)
        swapped = log_weights[parent] + np.log(lost[old] * born[new] / born.max(initial=1e-300) + 1e-300)
        return Hypotheses.of(
            np.vstack([members, *(first ^ single), members[parent] ^ single[old] ^ single[new]]),
            np.concatenate([unchanged, changed.ravel(), swapped]),
        )

    def weighed(
        self, parameters: Parameters, log_likelihoods: Floats, log_priors: Floats | float = 0.0
    ) -> "Hypotheses":
        """The hypotheses after a scan that has these (H,) log-likelihoods under them.

        Each loses the `tempered` amount by which it falls short of the best, and the `log_priors` count in full.
        Besides the likeliest, each track's best hypotheses with it and without it are kept.
        """
        log_weights = self.log_probability + log_priors - tempered(parameters, log_likelihoods.max() - log_likelihoods)
        order = np.argsort(-log_weights, kind="stable")
        members, kept = self.members[order], np.arange(len(order)) < _KEPT
        kept[members.argmax(axis=0)] = kept[members.argmin(axis=0)] = True
        return Hypotheses(members[kept], log_weights[order][kept] - np.logaddexp.reduce(log_weights[order][kept]))
