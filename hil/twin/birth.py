"""Where new tracks start: at the peaks of the coarse likelihood that no track accounts for."""

from collections.abc import Sequence

import numpy as np

from hil.arrays import Floats
from hil.model.breathing import BAND_HZ
from hil.twin import search
from hil.twin.belief import Beliefs
from hil.twin.detectability import Sources
from hil.twin.model_error import ModelError
from hil.twin.motion import BREATH, HEIGHT, MODELS, PULLS, RADIUS, STANDING, STILL, SWERVING, TURNING
from hil.twin.scan import DOPPLER, Scan
from hil.twin.setting import Setting
from hil.twin.size import UNKNOWN
from hil.twin.track import Track

OUTSIDE_SHARE = 0.1
"""How often a target appears at a place outside the area, over how often it appears at one inside."""


def first_beliefs(setting: Setting, errors: ModelError, place_m: complex, covariance: Floats, model: int) -> Beliefs:
    """One track at a place with this (2, 2) covariance, most probably in this motion model.

    If it moves, the fastest target lies two standard deviations from its velocity.
    """
    size, (body, body_sigmas) = PULLS + len(setting.layout.is_tx), UNKNOWN.copy()
    for index, known in enumerate((setting.radius_m, setting.deficit)):
        if known is not None:
            body[index], body_sigmas[index] = known, 1e-6
    mean, sigmas = np.zeros((MODELS, size)), np.ones((MODELS, size))
    mean[:, :2], mean[:, RADIUS:HEIGHT], mean[:, BREATH] = (place_m.real, place_m.imag), body, np.mean(BAND_HZ)
    sigmas[:, 2:4], sigmas[:, RADIUS:HEIGHT] = setting.max_speed_mps / 2, body_sigmas
    sigmas[:, BREATH], sigmas[[STILL, STANDING], 2:4] = np.ptp(BAND_HZ) / 4, setting.parameters.sway_mps
    sigmas[:, HEIGHT] = setting.parameters.height_m
    sigmas[STANDING + 1, 2:4] /= 3  # Walking starts as the model of a slow target.
    covariances = sigmas[..., None] ** 2 * np.eye(size)
    covariances[:, :2, :2] = covariance
    models = np.full(MODELS, 1e-3)
    models[STANDING:SWERVING] = 0.3 if model == TURNING else 0.03
    models[model] = 1.0
    count = errors.biases
    taught = np.zeros((1, count, count)), np.zeros((1, count))
    return Beliefs(models[None] / models.sum(), mean[None], np.zeros((1, MODELS, size, count)), covariances[None], *taught)


def new_places(
    setting: Setting, errors: ModelError, scan: Scan, explained: Sequence[Floats], tracks: Sequence[Track]
) -> list[tuple[complex, Floats, int]]:
    """At most one place for each (D,) density in `explained`, with its covariance and its likeliest motion model.

    Such a density is that of the clutter and of some of the `tracks`. A cell's score is the sum over the looks of
    log(1 - P + P sum of f / explained), where P is the chance that a look sees one target among others.
    """
    found, places_m = scan.detections, setting.surroundings.grid.places_m
    with_bearings, seen = found.has[:, :DOPPLER].any(axis=1), 1 / 2
    density = np.where(with_bearings, search.densities(setting, errors, found).T, 0.0)
    prior = np.where(search.in_area(setting), 0.0, np.log(OUTSIDE_SHARE))
    taken = [(track.estimate.place_m, track.estimate.sigma_m) for track in tracks]
    new = []
    for each in explained:
        by_look = np.log1p(seen / (1 - seen) * scan.sums(density / each))
        short, long = (by_look[:, scan.is_long == is_long].sum(axis=1) for is_long in (False, True))
        scores = prior + np.maximum(short, long)
        best = int(scores.argmax())
        near_m = abs(setting.surroundings.grid.sizes_m[best])
        if scores[best] > 1 and all(abs(places_m[best] - at_m) > near_m + sigma_m for at_m, sigma_m in taken):
            place_m, covariance = search.peak(setting, scores)
            new.append((place_m, covariance, STILL if long[best] > short[best] else TURNING))
            taken.append((place_m, near_m))
    return new


def intensity(clutter: Floats, sources: Sources, weights: Floats) -> Floats:
    """(D,): the density of the clutter, and of these N single targets with their weights."""
    return clutter + weights @ sources.density
