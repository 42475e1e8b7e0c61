"""Where new tracks start: at the peaks of the coarse likelihood that no track accounts for."""

import math
from dataclasses import replace

import numpy as np

from hil.arrays import Floats
from hil.model.breathing import BAND_HZ, HOP_S, WINDOW_S
from hil.twin import search
from hil.twin.association import Tracked, associate
from hil.twin.belief import Beliefs
from hil.twin.detectability import Sources, detection_probabilities
from hil.twin.epoch import Epoch
from hil.twin.existence import tempered
from hil.twin.model_error import ModelError
from hil.twin.motion import BREATH, MODELS, PULLS, RADIUS, STANDING, STILL, SWERVING, TURNING, WALKING
from hil.twin.scan import DOPPLER
from hil.twin.setting import Setting
from hil.twin.size import UNKNOWN
from hil.twin.state import State
from hil.twin.track import Track, estimates, is_in_area, recorded

_OUTSIDE_SHARE = 0.1
"""How often a target appears at a place outside the area, over how often it appears at one inside."""
_FOREIGN_PROMISE = 9.0
"""The log-likelihood ratio that the first target in another system's measurements gets for having been picked out."""
_SPARE_TRACKS = 4
"""The number of tracks that are kept beyond `max_tracks` and not published. They are rivals, and other people, pets and
fans, whose detections would otherwise corrupt the published tracks."""
_SEARCH_EPOCHS, _RIVAL_EPOCHS = 2, 5
"""While there are tracks, the area is searched in one epoch of so many for a further target, and for a rival. Searching
in every epoch would cost more than all the rest of the tracker."""


def birth_probabilities(setting: Setting, state: State, epoch: Epoch) -> Floats:
    """(N,): the probability that a target has appeared where each track is, since the epoch before."""
    inside = np.array([is_in_area(setting, track) for track in state.tracks])
    # Someone whom the long window shows has had all of its length in which to arrive.
    windows = np.array([WINDOW_S / HOP_S if track.held_s > -math.inf else 1.0 for track in state.tracks])
    return epoch.share(setting.parameters.births_per_s * windows * np.where(inside, 1.0, _OUTSIDE_SHARE))


def first_beliefs(setting: Setting, errors: ModelError, place_m: complex, covariance: Floats, model: int) -> Beliefs:
    """One track at a place with this (2, 2) covariance, most probably in this motion model.

    If it moves, the fastest target lies two standard deviations from its velocity.
    """
    size, (body, body_sigmas) = PULLS + len(setting.layout.is_tx), UNKNOWN.copy()
    for index, known in enumerate((setting.radius_m, setting.deficit)):
        if known is not None:
            body[index], body_sigmas[index] = known, 1e-6
    mean, sigmas = np.zeros((MODELS, size)), np.ones((MODELS, size))
    mean[:, :2], mean[:, RADIUS:BREATH], mean[:, BREATH] = (place_m.real, place_m.imag), body, np.mean(BAND_HZ)
    sigmas[:, 2:4], sigmas[:, RADIUS:BREATH] = setting.max_speed_mps / 2, body_sigmas
    sigmas[:, BREATH], sigmas[[STILL, STANDING], 2:4] = np.ptp(BAND_HZ) / 4, setting.parameters.sway_mps
    sigmas[WALKING, 2:4] /= 3  # Walking starts as the model of a slow target.
    covariances = sigmas[..., None] ** 2 * np.eye(size)
    covariances[:, :2, :2] = covariance
    models = np.full(MODELS, 1e-3)
    models[STANDING:SWERVING] = 0.3 if model == TURNING else 0.03
    models[model] = 1.0
    count = errors.biases
    taught = np.zeros((1, count, count)), np.zeros((1, count))
    return Beliefs(
        models[None] / models.sum(), mean[None], np.zeros((1, MODELS, size, count)), covariances[None], *taught
    )


def with_new_tracks(setting: Setting, state: State, epoch: Epoch, sources: Sources) -> State:
    """Start a track on the detections that the tracks' `sources` leave over, and now and then a rival to one of them.

    Each search has a *company*, which is the probability that each present track exists beside the new one.
    """
    existence, clutter, scan = state.hypotheses.existence, epoch.clutter, epoch.scan
    left = np.sqrt(setting.parameters.false_detections * clutter) / (clutter + existence @ sources.density)
    is_due = not state.tracks or state.epochs % _SEARCH_EPOCHS == 0 or scan.is_long.any()
    companies = [existence] if is_due and left.sum() > min(1.2, len(scan.looks) / 3) else []
    is_long = bool(scan.is_long.any())
    # A rival to a track at rest can come only from the long window.
    likely = np.flatnonzero(
        (existence > 1 / 2) & np.array([(each.estimate.moving < 1 / 2) == is_long for each in state.tracks], bool)
    )
    if len(likely) and (is_long or state.epochs % _RIVAL_EPOCHS == 0):
        rivalled = likely[int(epoch.t_s // HOP_S if is_long else state.epochs // _RIVAL_EPOCHS) % len(likely)]
        companies.append(np.where(np.arange(len(existence)) == rivalled, 0.0, existence))
    if not companies:
        return state
    with_bearings = scan.detections.has[:, :DOPPLER].any(axis=1)
    density = np.where(with_bearings, search.densities(setting, state.errors, scan.detections).T, 0.0)
    for company in companies:
        if start := _best_start(setting, state, epoch, density / (clutter + company @ sources.density)):
            state = _tried(setting, state, epoch, start, company, sources)
    if (excess := len(state.tracks) - setting.max_tracks - _SPARE_TRACKS) <= 0:
        return state
    # The least probable tracks go. A new one counts as likely enough to get its chance.
    rank = np.append(existence, np.full(len(state.tracks) - len(existence), 1e-3))
    rank += [track.is_published for track in state.tracks]
    return state.only(rank.argsort().argsort() >= excess)


def _best_start(setting: Setting, state: State, epoch: Epoch, ratios: Floats) -> Beliefs | None:
    """A first guess at the best cell, unless that is no better than nothing, or a track is there already.

    `ratios`, (G, D), is each detection's density from each cell, over its density without a new target. A cell's score
    is the sum over the short looks, or else over the long ones, of log(1 + the sum of the look's ratios).
    """
    scan, grid = epoch.scan, setting.surroundings.grid
    by_look = np.log1p(scan.sums(ratios))
    short, long = (by_look[:, scan.is_long == is_long].sum(axis=1) for is_long in (False, True))
    scores = np.maximum(short, long) + np.where(search.in_area(setting), 0.0, math.log(_OUTSIDE_SHARE))
    best = int(scores.argmax())
    clear_m = [abs(grid.places_m[best] - track.estimate.place_m) - track.estimate.sigma_m for track in state.tracks]
    if scores[best] < 1 or min(clear_m, default=math.inf) < abs(grid.sizes_m[best]):
        return None
    return first_beliefs(
        setting, state.errors, *search.peak(setting, scores), STILL if long[best] > short[best] else TURNING
    )


def _tried(setting: Setting, state: State, epoch: Epoch, start: Beliefs, company: Floats, sources: Sources) -> State:
    """The state with a new track from `start`, if the scan is likelier with it than without it.

    No hypothesis holds the track until the next epoch. This scan then counts for it only if it explains what the other
    tracks left over, since a rival merely explains again what its opponent did.
    """
    present, place_m = state.beliefs[: len(company)], complex(*start.mean[0, 0, :2])
    biases = present.biases(state.bench, company[None])
    detectable = detection_probabilities(setting, epoch.scan, start.mean, person := np.array([1 / 2]), np.ones(1))
    tracked = Tracked(start, biases, detectable, person, np.zeros((1, 1)))
    found = associate(setting, state.errors, epoch, tracked, sources.weighted(company[None]))
    if not found.evidence[0] > 0:
        return state
    (estimate,) = estimates(found.beliefs, (present + found.beliefs).biases(state.bench, np.append(company, 1)[None]))
    indoors = bool(setting.surroundings.is_indoors(np.array(place_m)))
    track = Track(estimate, indoors, estimate.place_m, epoch.t_s, epoch.t_s)
    track = recorded(setting, track, estimate, found.fits[0], 0.0, replace(epoch, dt_s=0.0))
    if np.array_equal(company, state.hypotheses.existence[: len(company)]):
        is_first = setting.is_foreign and not (company > 1 / 2).any()
        track = replace(
            track,
            promise=float(tempered(setting.parameters, found.evidence)[0]) + (_FOREIGN_PROMISE if is_first else 0.0),
        )
    # One look is too little to show breathing, or to give the track a person's size.
    return state.joined(replace(track, breathed_s=-math.inf, limbs=min(track.limbs, 0.0)), found.beliefs)


def started_at(setting: Setting, state: State, place_m: complex, sigma_m: float, before: Track | None = None) -> State:
    """The state with a published track at a known place, at the state's time. It goes on from the track `before` if
    that is given, and otherwise stands there until an echo shows it moving."""
    model, t_s = TURNING if before and before.estimate.moving > 1 / 2 else STANDING, state.t_s
    beliefs = first_beliefs(setting, state.errors, place_m, sigma_m**2 * np.eye(2), model)
    (estimate,) = estimates(beliefs, beliefs.biases(state.bench, np.ones((1, 1))))
    new = Track(estimate, True, place_m, -math.inf, t_s, None, state.last_number + 1, True, True, t_s, travelled_s=t_s)
    track = replace(before, estimate=estimate, fit=None, limbs=0.0) if before else new
    state = state.joined(track, beliefs)
    members = state.hypotheses.members | (np.arange(len(state.tracks)) == len(state.tracks) - 1)
    hypotheses = replace(state.hypotheses, members=members)
    return replace(state, hypotheses=hypotheses, last_number=max(track.number, state.last_number))
