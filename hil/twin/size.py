"""A target's size: what is assumed of it at first, and how a person is known.

Many arrays measure the radius within seconds, but two links hardly do. The echo tells a person from a point all the
same, since limbs spread its Doppler. A sequential probability ratio test (SPRT) on that spread decides.
"""

import math
from dataclasses import replace

import numpy as np

from hil.arrays import Bools, Floats
from hil.twin.belief import Beliefs, times
from hil.twin.motion import DEFICIT, RADIUS

UNKNOWN = np.array([[0.03, 0.01], [0.08, 0.03]])
"""The mean and the standard deviation of a new target's radius, in metres, and of its Doppler deficit. They cover both
a point and a person."""
_PERSON = np.array([[0.14, 0.02], [0.025, 0.012]])
"""The mean and the standard deviation of a person's radius, in metres, and of their Doppler deficit. Both are fitted to
simulated walkers, whose deficit is 0.008 to 0.025 on the presets."""
_WIDE_SPREAD, _WIDE_OF_PERSON, _WIDE_OF_POINT = 0.12, 0.45, 0.06
"""A spread above the first figure is seen in these shares of a simulated walker's detections, and of a point's in a
room."""
_SURE, _LEAST = 7.0, -3.5
"""The log-likelihood ratio that decides for a body, and the least that it may fall to, since someone who has shuffled
along may yet walk. It takes a run of six wide spreads to turn a point into a body."""


def has_limbs(evidence: float) -> bool:
    return evidence >= _SURE


def more_evidence(evidence: float, spreads: Floats, weights: Floats) -> float:
    """The log-likelihood ratio of a body with limbs against a point, after detections that have these spreads and are
    the track's with these probabilities. A body stays one."""
    wide, narrow = _WIDE_OF_PERSON / _WIDE_OF_POINT, (1 - _WIDE_OF_PERSON) / (1 - _WIDE_OF_POINT)
    added = float(weights @ np.log(np.where(spreads > _WIDE_SPREAD, wide, narrow)))
    return math.inf if has_limbs(evidence) else max(evidence + added, _LEAST)


def as_people(beliefs: Beliefs, tracks: Bools) -> Beliefs:
    """The beliefs after a Kalman update of these tracks that takes a person's usual size as a measurement."""
    rows, (usual, sigmas) = [RADIUS, DEFICIT], _PERSON
    shared = beliefs.covariance[..., rows]
    gain = np.where(tracks[:, None, None, None], shared @ np.linalg.inv(shared[..., rows, :] + np.diag(sigmas**2)), 0.0)
    return replace(
        beliefs,
        mean=beliefs.mean + times(gain, usual - beliefs.mean[..., rows]),
        per_bias=beliefs.per_bias - gain @ beliefs.per_bias[..., rows, :],
        covariance=beliefs.covariance - gain @ shared.mT,
    )


def size_prior(spreads: Floats) -> tuple[Floats, bool]:
    """The prior in the form of `UNKNOWN` for a target whose many detections had these spreads, and whether it is a
    person."""
    person = bool(np.mean(spreads > _WIDE_SPREAD) > (_WIDE_OF_PERSON * _WIDE_OF_POINT) ** 0.5)
    return _PERSON if person else UNKNOWN, person
