"""The clutter map: the detections of things that move and go nowhere, such as a fan, a lamp or the next room.

The map remembers each link's recent detections, but for those of targets that go somewhere or breathe. It needs no
model of what made them, so it holds their ghosts too, and it works on arrays that are not calibrated. Its density is a
kernel estimate over the two bearings' sines and the Doppler.
"""

from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Floats
from hil.twin.scan import DOPPLER, Detections, Scan
from hil.twin.setting import Setting

_LEAST_WEIGHT = 0.2
"""A detection is forgotten once its weight has decayed to this, which takes up to 1.6 times the map's memory."""
_SETTLING_S = 4.0
"""A detection counts only once it is this old. By then a slow walker who has just appeared has moved on from it."""
_LEAST_WIDTHS = np.array([0.07, 0.07, 0.3])
"""The least standard deviation of the kernel in each bearing's sine, and in the path's rate of change in m/s."""


@dataclass(frozen=True, eq=False)
class ClutterMap:
    detections: Detections
    weights: Floats
    """How much each detection counts now. The detections are in the order of their links."""
    looks: float = 0.0
    """The number of epochs so far, each weighted as its detections are."""
    step_s: float = 1.0
    """The time between the last two epochs."""

    @classmethod
    def empty(cls) -> "ClutterMap":
        return cls(Scan(()).detections, np.zeros(0))

    def learnt(self, setting: Setting, found: Detections, weights: Floats, dt_s: float) -> "ClutterMap":
        """The map `dt_s` later, with these detections added, each with the probability that it is clutter."""
        kept = np.exp(-dt_s / setting.parameters.clutter_memory_s)
        old, new = kept * self.weights, np.where(found.is_long, 0.0, weights)
        aged = ClutterMap(self.detections, old, kept * self.looks + 1, dt_s or self.step_s)
        if new.max(initial=0) < _LEAST_WEIGHT < old.min(initial=1):
            return aged
        both, weights = self.detections + found, np.append(old, new)
        rows = np.flatnonzero(weights > _LEAST_WEIGHT)
        rows = rows[np.argsort(both.link[rows], kind="stable")]
        return replace(aged, detections=both[rows], weights=weights[rows])

    def at(self, setting: Setting, found: Detections) -> tuple[Floats, Floats]:
        """For each detection, the map's density there over a uniform one, and the *familiarity* of its bearings, which
        is the share of the looks that had clutter at them."""
        first, end = (self.detections.link.searchsorted(found.link, side) for side in ("left", "right"))
        counts = np.where(found.is_long, 0, end - first)
        new = np.repeat(np.arange(len(found)), counts)
        old = np.arange(len(new)) + np.repeat(first - counts.cumsum() + counts, counts)
        (value, variance), (old_value, old_variance) = _features(setting, found), _features(setting, self.detections)
        has = found.has[new, : DOPPLER + 1] & self.detections.has[old, : DOPPLER + 1]
        width = variance[new] + old_variance[old] + _LEAST_WIDTHS**2
        near = np.where(has, np.exp(-((value[new] - old_value[old]) ** 2) / (2 * width)), 1.0)
        peak = np.where(has, [2.0, 2.0, 2 * setting.max_speed_mps] / np.sqrt(2 * np.pi * width), 1.0)
        is_settled = found.t_s[new] - self.detections.t_s[old] > _SETTLING_S
        weights = np.where(is_settled, self.weights[old], 0.0) / max(self.looks, 2 * _SETTLING_S / self.step_s)
        alike = np.where(has[:, :DOPPLER].any(axis=1), near[:, :DOPPLER].prod(axis=1), 0.0)
        density = np.bincount(new, weights * alike * near[:, DOPPLER] * peak.prod(axis=1), len(found))
        return density, np.bincount(new, weights * alike, len(found))


def _features(setting: Setting, found: Detections) -> tuple[Floats, Floats]:
    """(D, 3): the sines of both bearings and the path's rate of change, and their variances."""
    bearings, wavelength_m = found.value[:, :DOPPLER], setting.layout.wavelength_m
    slopes = np.column_stack([np.cos(bearings), np.full(len(found), wavelength_m)])
    values = np.column_stack([np.sin(bearings), found.value[:, DOPPLER] * wavelength_m])
    return values, found.variance[:, : DOPPLER + 1] * slopes**2
