"""How likely each look is to detect each target, and how likely a look's detections are. Silence is evidence too.

Let s be the probability that no target is detected in a look. Otherwise the targets give a number of detections that is
Poisson with the parameter mu, without the zero, since one person gives limbs and ghosts and two may merge. With f the
density of a target's detection and kappa that of clutter, the look's likelihood over that of clutter alone is

    L = s + (1 - s) (product over detections of (1 + mu f / kappa) - 1) / (exp(mu) - 1).
"""

from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.twin.glint import in_notch
from hil.twin.legs import legs_to
from hil.twin.motion import MODELS, MOVING, STANDING, STILL
from hil.twin.parameters import Parameters
from hil.twin.scan import Scan
from hil.twin.setting import Setting
from hil.twin.surroundings import dot

_RARELY = 1e-3
"""The least probability of detection. No model is ruled out by one detection that it does not expect."""
_RICH_SHARE, _RICH_REPEATS = 0.2, 2.5
"""In this share of the looks, mu is larger by this much. A detector that digs deep finds many limbs and ghosts, so the
number of detections alone must say little about the number of targets."""
_HALF_SEEN_LEVEL = 0.01
"""The power on a link's paths at which half of a moving target's detections are lost, over that in free space."""


def detection_probabilities(setting: Setting, scan: Scan, states: Floats, person: Floats, calm: Floats) -> Floats:
    """(N, 5, C): for (N, 5, E) states, the probability that each look detects the target under each motion model.

    `person`, (N,), is the probability that the target breathes and sways. `calm`, (N,), is the share of the long window
    through which it has kept still.
    """
    parameters, flat = setting.parameters, states.reshape(-1, states.shape[-1])
    (legs, level), (tx, rx) = (
        legs_to(setting, flat[:, 0] + 1j * flat[:, 1]),
        setting.layout.links[scan.link].T,
    )
    rate_mps = dot(legs.direction[..., 0], flat[:, 2:3] + 1j * flat[:, 3:4])
    notched = in_notch((rate_mps[:, tx] + rate_mps[:, rx]) / setting.layout.wavelength_m, setting.cpi_s)
    level, shape = level[:, tx] * level[:, rx], (len(states), MODELS, len(scan.link))
    # A body in the notch still shows its limbs and its ghosts, so the notch takes only a part of its detections.
    short = ((1 - notched / 3) / (1 + parameters.miss_odds)).reshape(shape)
    short[:, STILL], short[:, STANDING] = 0.0, parameters.standing_detected * person[:, None]
    long = np.broadcast_to((parameters.breath_detected * person * calm)[:, None, None], shape).copy()
    long[:, STANDING] /= 2
    long[:, MOVING] = 0.0
    in_view = (level / (level + _HALF_SEEN_LEVEL)).reshape(shape)
    return np.maximum(np.where(scan.is_long, long, short) * in_view, _RARELY)


class Sources(NamedTuple):
    """Sums over a set of targets, for any leading axes. They add, so that a target can join a set."""

    detected: Floats
    """(..., C): the sum of their probabilities of detection P."""
    log_silence: Floats
    """(..., C): log s, the sum of log(1 - P)."""
    density: Floats
    """(..., D): the sum of P f."""

    @classmethod
    def of(cls, scan: Scan, probability: Floats, density: Floats) -> "Sources":
        """Single targets, with the probabilities P, (..., C), and the densities f, (..., D)."""
        return cls(probability, np.log1p(-probability), probability[..., scan.look] * density)

    def weighted(self, weights: Floats) -> "Sources":
        """The sets that hold each of these N single targets with the (..., N) weights."""
        return Sources(*(weights @ each for each in self))

    def joined(self, other: "Sources") -> "Sources":
        return Sources(*(own + theirs for own, theirs in zip(self, other, strict=True)))


def likelihood(parameters: Parameters, scan: Scan, clutter: Floats, sources: Sources) -> tuple[Floats, Floats]:
    """The sum of log L over the looks, (...,), and for each detection the probability that it is a target's, (..., D).

    `clutter`, (D,), is kappa. mu allows for each target's repeats, and for each further target that is detected.
    """
    detected, any_detected = sources.detected + 1e-12, 1e-12 - np.expm1(sources.log_silence)
    mu = parameters.repeats * detected + np.maximum(detected - any_detected, 0)
    mu, weights = (
        np.array([mu, mu + _RICH_REPEATS * any_detected]),
        np.reshape([1 - _RICH_SHARE, _RICH_SHARE], (2, *[1] * mu.ndim)),
    )
    ratio = (mu / detected)[..., scan.look] * (sources.density / clutter)
    log_product, log_scale = scan.sums(np.log1p(ratio)), np.log(weights * any_detected / np.expm1(mu))
    by_mu = log_scale + log_product + np.log(1e-300 - np.expm1(-log_product))
    log_look = np.logaddexp(sources.log_silence, np.logaddexp(*by_mu))
    owned = np.exp(log_scale + log_product - log_look)[..., scan.look] * ratio / (1 + ratio)
    return log_look.sum(axis=-1), np.minimum(owned.sum(axis=0), 1.0)
