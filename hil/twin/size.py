"""A target's size: what is assumed of it at first, and how a person is known.

Many arrays measure the radius within seconds, but two links hardly do. The echo tells a person from a point all the
same, since limbs spread its Doppler. A sequential probability ratio test (SPRT) on that spread decides.
"""

import math
from dataclasses import replace

import numpy as np

from hil.arrays import Floats
from hil.twin.motion import DEFICIT, RADIUS
from hil.twin.scan import DOPPLER, Scan
from hil.twin.state import Estimate

UNKNOWN = np.array([[0.03, 0.01], [0.08, 0.03]])
"""The mean and the standard deviation of a new target's radius, in metres, and of its Doppler deficit. A judgement that
covers both a point and a person."""
_PERSON = np.array([[0.14, 0.02], [0.025, 0.012]])
"""The mean and the standard deviation of a person's radius, in metres, and of their Doppler deficit. Both are fitted to
simulated walkers, whose deficit is 0.008 to 0.025 on the presets."""
_WIDE_SPREAD, _WIDE_OF_PERSON, _WIDE_OF_POINT = 0.12, 0.45, 0.06
"""A spread above the first figure is seen in these shares of a simulated walker's detections, and of a point's in a
room."""
_SURE, _LEAST = 7.0, -3.5
"""The log-likelihood ratio that decides for a person, and the least that it may fall to, since someone who has shuffled
along may yet walk. A judgement: it takes a run of six wide spreads to turn a point into a person."""


def is_person(evidence: float) -> bool:
    return evidence >= _SURE


def more_evidence(evidence: float, scan: Scan) -> float:
    """The log-likelihood ratio of a person to a point, after a track's own detections. A person stays one."""
    wide = scan.spread[scan.kind == DOPPLER] > _WIDE_SPREAD
    ratios = np.where(wide, _WIDE_OF_PERSON / _WIDE_OF_POINT, (1 - _WIDE_OF_PERSON) / (1 - _WIDE_OF_POINT))
    return math.inf if is_person(evidence) else max(evidence + float(np.log(ratios).sum()), _LEAST)


def as_person(estimate: Estimate) -> Estimate:
    """After a Kalman update that takes a person's usual size as a measurement."""
    rows, (usual, sigmas) = [RADIUS, DEFICIT], _PERSON
    shared = estimate.covariance[:, rows]
    gain = shared @ np.linalg.inv(shared[rows] + np.diag(sigmas**2))
    return replace(
        estimate,
        mean=estimate.mean + gain @ (usual - estimate.mean[rows]),
        covariance=estimate.covariance - gain @ shared.T,
        cross=estimate.cross - gain @ estimate.cross[rows],
    )


def size_prior(spreads: Floats) -> tuple[Floats, bool]:
    """As `UNKNOWN`, for a target whose many detections had these spreads; and whether it is a person."""
    person = bool(np.mean(spreads > _WIDE_SPREAD) > (_WIDE_OF_PERSON * _WIDE_OF_POINT) ** 0.5)
    return _PERSON if person else UNKNOWN, person
