"""Model error: what a real bench adds to the variances that the detector states.

An error of phi in each element's phase moves a bearing by phi / sqrt(N aperture), on every link of that array alike.
Part of it is a bias, which the filter estimates. The rest changes as the target moves, and its variance is learnt from
the innovations, as is a further variance in each Doppler.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Bools, Floats, Ints
from hil.model.geometry import Layout
from hil.twin.scan import DEPARTURE

_FORGETTING = 0.95
"""Each epoch keeps this share of the evidence on a variance, which is so averaged over about twenty epochs."""
_FIRST_WEIGHT = 3.0
"""The first guess at a variance counts for as much as this many epochs."""
_RESCALING_S, _MOST_EXCESS, _MOST_PULL_SCALE = 2.0, 3.0, 100.0
"""The time constant of `rescaled`, the largest relative excess that it acts on, and the largest scale."""


@dataclass(frozen=True)
class Sigma:
    """A standard deviation: where it starts, and the least that it may adapt to. With no least, it is fixed."""

    first: float
    least: float | None = None


@dataclass(frozen=True)
class Variance:
    """A model-error variance, and what has been learnt of it."""

    value: float
    least: float | None
    """The least that it may adapt to, or None if it is fixed."""
    information: float | None = None
    """The Fisher information on it so far, with the older part forgotten. None before the first update."""


@dataclass(frozen=True, eq=False)
class ModelError:
    bias_slot: Ints
    """(K, 2): the index of the bias in each link's departure and in its arrival."""
    phase_bias_rad: Floats
    """(M,): the standard deviation of the bias that each array's phases give to a bearing at broadside."""
    heading_bias_rad: Floats
    """(M,): the standard deviation of the bias that all of each array's bearings share, such as its heading's."""
    coupling_slot: Ints
    """(M,): the index of the bias that is the coupling between each array's elements. Arrays with the same elements
    and spacing are taken to be built alike, and share it."""
    coupling_bias_rad: Floats
    """(M,): the standard deviation of the greatest bias that the coupling gives. A coupling c turns only the two end
    elements, each by c sin(psi), where psi is the phase from one element to the next."""
    bearing_per_phase: Floats
    """(M,): as the function of that name gives."""
    phase: Variance
    """The variance of each array's phase error in one epoch, in rad^2."""
    doppler: Variance
    """The variance that is added to each Doppler's, in Hz^2."""
    pull_scale: float = 1.0
    """The variance of the persistent errors, over the variance that the model gives them. It is at least 1."""
    crowd_scale: float = 1.0
    """A further factor on that variance, since several moving targets pull each other's echoes."""

    @property
    def biases(self) -> int:
        return int(self.coupling_slot.max()) + 1


def bearing_per_phase(layout: Layout) -> Floats:
    """(M,): 1 / sqrt(N aperture) for a flat array at broadside, in radians of bearing per radian of phase error."""
    count = np.maximum(layout.elements, 2)
    return layout.wavelength_m / (2 * np.pi * layout.spacing_m) / np.sqrt(count * (count**2 - 1) / 12)


def learn(variance: Variance, score: float, information: float) -> Variance:
    """One step of recursive maximum likelihood: the variance moves by the score over the information so far.

    One epoch can at most halve it, or raise it by about that epoch's own standard error, so no outlier can rule it.
    """
    if variance.least is None or not information > 0:
        return variance
    earlier = _FIRST_WEIGHT * information if variance.information is None else _FORGETTING * variance.information
    total = earlier + information
    step = min(max(score / total, -variance.value / 2), information**-0.5)
    return replace(variance, value=max(variance.value + step, variance.least), information=total)


def rescaled(errors: ModelError, found: float, expected: float, dt_s: float) -> ModelError:
    """The model error once the pulls' estimates have shown this sum of squares, where `expected` was due.

    An estimate of a unit-variance error, with the variance v left, has the expected square 1 - v. The scale's logarithm
    moves towards the ratio, and one epoch can move it only so far.
    """
    excess = min(max((found - expected) / (expected + 1), -1.0), _MOST_EXCESS)
    scale = errors.pull_scale * math.exp(excess * min(dt_s / _RESCALING_S, 1))
    return replace(errors, pull_scale=min(max(scale, 1.0), _MOST_PULL_SCALE))


def model_error(
    layout: Layout,
    phase_rad: Floats,
    heading_rad: Floats,
    coupling: float,
    per_link: Bools,
    bearing_rad: Sigma,
    doppler_hz: Sigma,
) -> ModelError:
    """`phase_rad` and `heading_rad`, (M,), are the likely errors in each array's phases and in its heading.

    `per_link`, (M,), marks a transmitter that has one bias for each of its links, since each link references it anew.
    """
    slot = np.zeros(layout.links.shape, int)
    owners: dict[tuple[int, int], int] = {}
    for (link, end), ap in np.ndenumerate(layout.links):
        if phase_rad[ap] + heading_rad[ap] > 0:
            slot[link, end] = owners.setdefault((ap, link if end == DEPARTURE and per_link[ap] else -1), len(owners))
    per_phase = bearing_per_phase(layout)
    usual = float(np.median(per_phase[layout.elements > 1] if (layout.elements > 1).any() else per_phase))
    phase, doppler = (
        Variance((sigma.first / unit) ** 2, None if sigma.least is None else (sigma.least / unit) ** 2)
        for sigma, unit in ((bearing_rad, usual), (doppler_hz, 1.0))
    )
    count, has_coupling = np.maximum(layout.elements, 2), (phase_rad > 0) & (layout.elements > 1)
    coupling_rad = np.where(
        has_coupling, coupling * (count - 1) / np.sqrt(count * (count**2 - 1) / 12) * per_phase, 0.0
    )
    coupling_slot = slot.max() + 1 + np.unique(count + 1j * layout.spacing_m, return_inverse=True)[1]
    return ModelError(slot, phase_rad * per_phase, heading_rad, coupling_slot, coupling_rad, per_phase, phase, doppler)
