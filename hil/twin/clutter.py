"""The clutter map: the detections of things that move and go nowhere, such as a fan, a lamp or the next room.

The map remembers each link's recent detections, but for those of targets that go somewhere or breathe. It needs no
model of what made them, so it holds their ghosts too, and it works on arrays that are not calibrated. Its density is a
kernel estimate over the two bearings' sines and the Doppler.
"""

from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Floats
from hil.twin.model_error import ModelError
from hil.twin.scan import DOPPLER, Detections, Scan
from hil.twin.search import densities, in_area
from hil.twin.setting import Setting

_LEAST_WEIGHT = 0.2
"""A detection is forgotten once its weight has decayed to this, which takes up to 1.6 times the map's memory."""
_SETTLING_S = 4.0
"""A detection counts only once it is this old. By then a slow walker who has just appeared has moved on from it."""
_SAMPLED, _FEWEST, _EXPLAINED_RATIO = 60, 10, 2.0
"""To find the clutter's places, so many of the map's detections are sampled. A place must explain so many of them, each
with at least this many times a uniform density."""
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
        old, new = kept * self.weights, np.where(found.has[:, DOPPLER], weights, 0.0)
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


def clutter_places_m(setting: Setting, errors: ModelError, clutter: ClutterMap) -> tuple[complex, ...]:
    """Where in the area the learnt clutter lies, for the map that the user sees.

    The cell that best explains the familiar detections is taken, and then the best for those that it leaves. A place
    outside the area, such as a neighbour's, takes its detections and is not given.
    """
    if len(clutter.weights) < _SAMPLED:
        return ()
    found = clutter.detections[np.linspace(0, len(clutter.weights) - 1, _SAMPLED).astype(int)]
    latest = replace(found, t_s=np.full(len(found), clutter.detections.t_s.max()))
    found = found[clutter.at(setting, latest)[1] > setting.parameters.familiar_share / 2]
    ratios = densities(setting, errors, found)
    places_m: list[complex] = []
    while len(found) >= _FEWEST:
        best = int(np.log1p(ratios).sum(axis=0).argmax())
        own = ratios[:, best] > _EXPLAINED_RATIO
        if own.sum() < _FEWEST or len(set(found.link[own].tolist())) < min(2, len(setting.layout.links)):
            break
        place_m = complex(setting.surroundings.grid.places_m[best])
        if in_area(setting)[best] and all(abs(place_m - other_m) > setting.area_size_m / 6 for other_m in places_m):
            places_m.append(place_m)
        found, ratios = found[~own], ratios[~own]
    return tuple(places_m)
