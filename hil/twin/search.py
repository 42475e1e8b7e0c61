"""The coarse likelihood over the whole area: how well a target in each cell would explain the detections' bearings.

It starts tracks, and it offers a rival to a track that may be following a ghost. Each cell is judged with its ghosts.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Floats
from hil.twin.glint import PERSON_RADIUS_M
from hil.twin.legs import legs_to
from hil.twin.model_error import ModelError
from hil.twin.scan import ARRIVAL, DEPARTURE, Detections
from hil.twin.setting import Setting


class _Views(NamedTuple):
    """How each of M arrays sees each of G cells, along each of the L - 1 predicted legs: (M, L - 1, G)."""

    sine: Floats
    variance: Floats
    """The variance of that sine, for a body that is anywhere in the cell."""
    share: Floats
    unknown: Floats
    """(M, G): the share of the leg that is not predicted."""


@lru_cache(4)
def _views(setting: Setting) -> _Views:
    grid = setting.surroundings.grid
    legs, size_m = legs_to(setting, grid.places_m)[0], grid.sizes_m[:, None, None]
    slope = legs.bearing_gradient * np.cos(legs.bearing_rad)
    radius_m = min(PERSON_RADIUS_M, setting.area_size_m / 20)
    variance = ((slope.real * size_m.real) ** 2 + (slope.imag * size_m.imag) ** 2) / 8 + np.abs(
        slope * radius_m
    ) ** 2 / 2
    sine, variance, share = (
        np.moveaxis(each, 0, -1).astype(np.float32, order="C")
        for each in (np.sin(legs.bearing_rad), variance, legs.share)
    )
    return _Views(sine[:, :-1], variance[:, :-1], share[:, :-1], share[:, -1])


def densities(setting: Setting, errors: ModelError, found: Detections) -> Floats:
    """(D, G): the density of each detection's bearings for a target in each cell, over a uniform density.

    With the ratios a and b of the straight Tx and Rx legs, and A and B of all the others, it is a b + a B + A b.
    """
    views, outliers, ends = _views(setting), setting.parameters.outlier_share, []
    for end in (DEPARTURE, ARRIVAL):
        ap, bearing_rad = setting.layout.links[found.link, end], found.value[:, end]
        variance = (
            found.variance[:, end] * np.cos(bearing_rad) ** 2 + errors.phase.value * errors.bearing_per_phase[ap] ** 2
        )
        variance += errors.phase_bias_rad[ap] ** 2 + errors.heading_bias_rad[ap] ** 2
        sine, variance = (each.astype(np.float32)[:, None, None] for each in (np.sin(bearing_rad), variance))
        width = views.variance[ap] + variance
        tail = 1 / (1 + (sine - views.sine[ap]) ** 2 / (4 * width))
        ratio = (0.75 * tail**2 * np.sqrt(tail / width) + outliers) * views.share[ap]
        ratio = np.where(found.has[:, end, None, None], ratio, views.share[ap])
        ends.append((ratio[:, 0], ratio[:, 1:].sum(axis=1) + views.unknown[ap], views.share[ap, 0]))
    (tx, tx_ghosts, tx_share), (rx, rx_ghosts, rx_share) = ends
    return np.asarray((tx * (rx + rx_ghosts) + tx_ghosts * rx) / (tx_share + rx_share - tx_share * rx_share), float)


@lru_cache(4)
def in_area(setting: Setting) -> Bools:
    """(G,): whether each cell lies in the area, and within the room's walls."""
    places_m, ((least_x, least_y), (most_x, most_y)) = setting.surroundings.grid.places_m, setting.area_m
    inside = (
        (least_x <= places_m.real) & (places_m.real <= most_x) & (least_y <= places_m.imag) & (places_m.imag <= most_y)
    )
    return np.asarray(inside & setting.surroundings.is_indoors(places_m))


def peak(setting: Setting, scores: Floats) -> tuple[complex, Floats]:
    """The place of the best of these (G,) log-likelihoods, and a (2, 2) covariance that covers the cells near it in
    likelihood. It is made wide, since the same detections will update a track that starts there."""
    grid, best = setting.surroundings.grid, int(scores.argmax())
    apart_m, weights = grid.places_m - grid.places_m[best], np.exp(scores - scores[best])
    weights *= np.abs(apart_m) < setting.area_size_m / 4
    offsets_m, size_m = np.array([apart_m.real, apart_m.imag]), grid.sizes_m[best]
    spread = offsets_m * (weights / weights.sum()) @ offsets_m.T + np.diag([size_m.real, size_m.imag]) ** 2
    return complex(grid.places_m[best]), 4 * spread
