"""A target's size: what is assumed of it at first, and how a person is known.

Many arrays measure the radius within seconds, but two links hardly do. The echo tells a person from a point all the
same, since limbs spread its Doppler. A sequential probability ratio test (SPRT) on that spread decides.
"""

import math
from dataclasses import replace

import numpy as np

from hil.arrays import Bools, Floats
from hil.model.geometry import Layout
from hil.twin.belief import Beliefs, times
from hil.twin.legs import element_gain
from hil.twin.motion import DEFICIT, RADIUS
from hil.twin.scan import Detections

UNKNOWN = np.array([[0.03, 0.01], [0.08, 0.03]])
"""The mean and the standard deviation of a new target's radius, in metres, and of its Doppler deficit. They cover both
a point and a person."""
_PERSON = np.array([[0.14, 0.02], [0.025, 0.012]])
"""The mean and the standard deviation of a person's radius, in metres, and of their Doppler deficit. Both are fitted to
simulated walkers, whose deficit is 0.008 to 0.025 on the presets."""
_WIDE_SPREAD, _WIDE_OF_PERSON, _WIDE_OF_POINT = 0.12, 0.45, 0.06
"""A spread above the first figure is seen in these shares of a simulated walker's detections, and of a point's in a
room."""
_LEAST_FACING = 0.25
"""A link whose elements have less than this gain towards each other, both together, shows no cross-section. Its static
paths are then mostly reflections, of unknown strength."""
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


def cross_sections_db(layout: Layout, found: Detections, place_m: complex) -> Floats:
    """(D,): the radar cross-section, in dB m^2, that each detection shows for a target at this place, or NaN.

    By the radar equation, an echo over the direct path is sigma d^2 G / (4 pi r_tx^2 r_rx^2), where G is the elements'
    gains towards the target over their gains towards each other. The radios' own gains cancel.
    """
    ends, target_m = layout.links[found.link].T, np.array([place_m.real, place_m.imag, 0.0])

    def seen(points_m: Floats) -> tuple[Floats, Floats]:
        """The products over both ends of the ranges to these points, and of the gains towards them."""
        offset_m = points_m - layout.centres_m[ends]
        range_m = np.linalg.norm(offset_m, axis=-1) + 1e-6
        return range_m.prod(axis=0), element_gain(np.vecdot(offset_m[..., :2], layout.normal[ends]) / range_m).prod(
            axis=0
        )

    (ranges_m2, gain), (direct_m2, direct_gain) = seen(target_m), seen(layout.centres_m[ends[::-1]])
    shown_db = found.level_db + 10 * np.log10(4 * np.pi * ranges_m2**2 / direct_m2 * direct_gain / gain)
    return np.where(direct_gain > _LEAST_FACING, shown_db, np.nan)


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
