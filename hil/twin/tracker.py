"""The tracker: one scan and the state before it give the state after it. Nothing else has any say."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hil.arrays import Floats
from hil.model.geometry import Layout
from hil.twin.association import Association, associate
from hil.twin.initiation import Grid, first_position_m
from hil.twin.model_error import ModelError
from hil.twin.motion import SIZE, STANDING
from hil.twin.scan import Scan
from hil.twin.size import UNKNOWN
from hil.twin.state import Biases, Estimate, bias_correlation, decay, follow_biases, predict
from hil.twin.track import (
    HITS_TO_CONFIRM,
    LEAVING_S,
    Track,
    after_hit,
    is_confirmed,
    is_credible_alone,
    is_found_again,
    is_hit,
    is_inside,
    is_vague,
    rescored,
    survives_miss,
)
from hil.twin.update import MANOEUVRE_NOISE, Update, manoeuvring_update

_SPARE_TRACKS = 2
"""Beyond `max_tracks`. Someone who has no place is still followed, so that their echoes mislead no other track."""
_BIRTH_FAILURES = 2
"""In one epoch. A judgement: after so many, what is left of the scan is ghosts."""
_BIRTH_LINKS, _BIRTH_SCORE = 0.25, 0.6
"""A new track needs free detections on this share of the links that have any, and beside other tracks this association
score. Judgements: half of what the ghosts of a simulated crowd reach. They only save time, as confirmation
is the real test."""
_BIRTH_APART_M = 0.5
"""A judgement: nearer than this to a track, a new one would be its limbs."""
_SLOW_S, _CLEARLY_BETTER = 0.5, 1.0
"""Between epochs, and in association score. Judgements: twice a bench's usual period, and odds of e on every link."""
_GRID_SHARE, _GUESS_SHARE = 1 / 30, 1 / 4
"""Of the area's size. The first is about the error of the grid's best point, which picks a new track's detections. The
second is so wide that the same detections, used again in its first update, do not count twice."""


@dataclass(frozen=True, eq=False)
class Settings:
    layout: Layout
    grid: Grid
    area_m: Floats
    max_speed_mps: float
    process_noise: float
    gate_sigmas: float
    coast_s: float
    standing_s: float
    radius_m: float | None = None
    """The target's, if it is known."""
    deficit: float | None = None
    """Likewise its Doppler deficit."""
    max_tracks: int = 1

    @cached_property
    def area_size_m(self) -> float:
        return float(np.ptp(self.area_m, axis=0).max())


@dataclass(frozen=True, eq=False)
class State:
    """All that the tracker knows. The biases and the model error belong to the bench, and outlive every track."""

    biases: Biases
    errors: ModelError
    tracks: tuple[Track, ...] = ()
    """By their numbers, and then those that have none, oldest first."""
    confirmed: int = 0
    """How many tracks have been confirmed so far."""
    t_s: float = -np.inf
    """Of the latest epoch."""
    refused: Update | None = None
    """The latest scan's attempt at a new track, if it failed."""


def first_state(errors: ModelError) -> State:
    return State(Biases(np.zeros(len(errors.bias_variance)), np.diag(errors.bias_variance)), errors)


def step(settings: Settings, state: State, scan: Scan, t_s: float) -> State:
    """Update each track with its own detections, and start new ones from the rest. `t_s` is the epoch's time."""
    state, links = _age(state, t_s), _links(scan)
    found, free = _associate_tracks(settings, state, scan), np.ones(len(scan), bool)
    for index, own in enumerate(found.own):
        doubted = replace(scan, variance=scan.variance + found.variance[index])
        state = _follow(settings, state, index, doubted.only(own), float(found.score[index]), links)
        if not state.tracks[index].misses:
            free &= ~(own | found.near[index])
    state = with_tracks(state, [kept for track in state.tracks if (kept := _carry_on(settings, track, t_s))])
    return _number(settings, _initiate(settings, state, scan.only(free), found.ghosts[free], links))


def _number(settings: Settings, state: State) -> State:
    """Give the free places to the oldest confirmed tracks that have none.

    A track that stands unseen gives way to one that appeared well after it was last seen, which may be its own target.
    """
    tracks, last = list(state.tracks), state.confirmed
    for track in state.tracks:
        if track.number or not track.confirmed or track.misses:
            continue
        placed = [other for other in tracks if other.number]
        if len(placed) >= settings.max_tracks:
            unseen = [other for other in placed if other.at_rest and track.born_s - other.hit_s > settings.coast_s]
            if not unseen:
                continue
            tracks.remove(min(unseen, key=lambda other: other.hit_s))
        tracks[tracks.index(track)], last = replace(track, number=last + 1), last + 1
    tracks.sort(key=lambda track: track.number or np.inf)
    return replace(state, tracks=tuple(tracks), confirmed=last)


def predicted(settings: Settings, track: Track, t_s: float) -> Estimate:
    """Under the turning model, so that it covers a standing target that sets off too."""
    return predict(track.estimate, t_s, settings.process_noise)


def with_tracks(state: State, tracks: Sequence[Track]) -> State:
    """Wrong biases may be what lost the last confirmed track, so their covariance then goes half way to the prior's."""
    if any(track.confirmed for track in state.tracks) and not any(track.confirmed for track in tracks):
        covariance = (state.biases.covariance + np.diag(state.errors.bias_variance)) / 2
        state = replace(state, biases=Biases(state.biases.mean, covariance))
    return replace(state, tracks=tuple(tracks))


def start_at(settings: Settings, state: State, t_s: float, position_m: Floats, sigma_m: float) -> State:
    """The state with a confirmed track at a known position. Until an echo shows it moving, it stands there."""
    guess = _first_guess(settings, state, t_s, position_m, sigma_m)
    track = Track(guess, state.confirmed + 1, HITS_TO_CONFIRM, hit_s=t_s, at_rest=True, confirmed=True)
    return replace(state, tracks=(*state.tracks, track), confirmed=track.number)


def carried_over(settings: Settings, old: State, fresh: State) -> State:
    """The old confirmed tracks on a bench whose biases have changed, and so known only as well as a first guess."""
    tracks, sigma_m = [], _GUESS_SHARE * settings.area_size_m
    for track in (track for track in old.tracks if track.confirmed):
        guess = _first_guess(settings, fresh, track.estimate.t_s, track.estimate.mean[:2], sigma_m)
        tracks.append(replace(track, estimate=guess, update=None, evidence=0.0))
    return replace(fresh, tracks=tuple(tracks), confirmed=old.confirmed, t_s=old.t_s)


def _first_guess(settings: Settings, state: State, t_s: float, position_m: Floats, sigma_m: float) -> Estimate:
    """A first guess, with the fastest target two standard deviations away."""
    size, size_sigmas = UNKNOWN.copy()
    for index, known in enumerate((settings.radius_m, settings.deficit)):
        if known is not None:
            size[index], size_sigmas[index] = known, 1e-6
    sigmas = np.append(np.repeat([sigma_m, settings.max_speed_mps / 2], 2), size_sigmas)
    mean = np.concatenate([position_m, [0, 0], size])
    return Estimate(t_s, mean, np.diag(sigmas**2), np.zeros((SIZE, len(state.biases.mean))))


def _age(state: State, t_s: float) -> State:
    """Let the biases decay towards their prior, and with them what each track has in common with them."""
    r = bias_correlation(t_s - state.t_s)
    tracks = [
        replace(track, estimate=replace(track.estimate, cross=r * track.estimate.cross)) for track in state.tracks
    ]
    return State(decay(state.biases, state.errors.bias_variance, r), state.errors, tuple(tracks), state.confirmed, t_s)


def _carry_on(settings: Settings, track: Track, t_s: float) -> Track | None:
    """The track for the next epoch, or None if it is deleted. An echo at rest is lost in the clutter, so a track that
    came to rest stands where it is for `standing_s`."""
    if track.misses and track.at_rest and track.confirmed and t_s - track.hit_s <= settings.standing_s:
        track = replace(track, estimate=predict(track.estimate, t_s, settings.process_noise, STANDING))
    elif track.misses and not survives_miss(
        track, predicted(settings, track, t_s), settings.coast_s, settings.area_size_m
    ):
        return None
    if is_inside(predicted(settings, track, t_s) if track.misses else track.estimate, settings.area_m):
        return replace(track, inside_s=t_s)
    return track if t_s - track.inside_s < LEAVING_S else None


def _links(scan: Scan) -> int:
    return len(set(scan.link.tolist()))


def _associate_tracks(settings: Settings, state: State, scan: Scan) -> Association:
    """Between the captures of a slow schedule, a sharp turn takes a target far from its prediction. A lone track then
    has a second choice of detections, under a manoeuvre's process noise, and takes that if it is clearly better."""
    found = _associate(settings, state, state.tracks, scan)
    if len(state.tracks) == 1 and not (track := state.tracks[0]).misses and state.t_s - track.hit_s > _SLOW_S:
        looser = replace(settings, process_noise=MANOEUVRE_NOISE * settings.process_noise)
        again = _associate(looser, state, state.tracks, scan)
        if again.score[0] > found.score[0] + _CLEARLY_BETTER:
            return again
    return found


def _associate(
    settings: Settings, state: State, tracks: Sequence[Track], scan: Scan, ghosts: Floats | float = 0.0
) -> Association:
    if not (tracks and len(scan)) or (len(tracks) == 1 and not scan.rank.any() and not np.any(ghosts)):
        return Association.trivial(len(tracks), len(scan))
    predictions = [predicted(settings, track, float(scan.t_s.mean())) for track in tracks]
    established = np.array([track.confirmed and track.score >= 0 for track in tracks])
    return associate(settings.layout, predictions, established, state.biases, state.errors, scan, ghosts)


def _try(settings: Settings, state: State, track: Track, own: Scan) -> tuple[Update | None, bool]:
    """A track's update from its own detections, and whether that is a hit."""
    if not len(own):
        return None, False
    known = settings.layout, track.estimate, state.biases, state.errors
    update = manoeuvring_update(*known, own, settings.process_noise, settings.gate_sigmas)
    if _links(own) == 1 < len(settings.layout.links) and not is_credible_alone(update, settings.area_m):
        return update, False
    vague = track.confirmed and is_vague(predicted(settings, track, update.estimate.t_s), settings.area_size_m)
    if vague and not is_found_again(track, update, settings.area_m):
        return update, False
    return update, is_hit(settings.layout, track, update, settings.area_size_m)


def _tentative(update: Update, state: State) -> Update:
    """A tentative track allows for the biases' uncertainty, and leaves them as they are."""
    return replace(update, estimate=follow_biases(update.estimate, update.biases, state.biases))


def _follow(settings: Settings, state: State, index: int, own: Scan, score: float, links: int) -> State:
    """Only a confirmed track changes what is known of the bench. `links` counts those that detected anything.

    Beside a rival, whose ghosts it may be living on, a track with a negative score takes no update.
    """
    tracks, track = list(state.tracks), state.tracks[index]
    others = [n for n in range(len(tracks)) if n != index]
    rivalled = any(tracks[n].phase == "confirmed" or tracks[n].score > track.score for n in others)
    track = rescored(track, score) if links else track
    update, hit = _try(settings, state, track, own)
    if update is None or not hit or (rivalled and track.score < 0):
        tracks[index] = replace(track, misses=track.misses + 1, update=update)
    elif is_confirmed(track, _links(own) / links, rivalled):
        tracks[index] = replace(after_hit(track, update), confirmed=True)
        for n in others:
            tracks[n] = replace(tracks[n], estimate=follow_biases(tracks[n].estimate, state.biases, update.biases))
        state = replace(state, biases=update.biases, errors=update.errors)
    else:
        tracks[index] = after_hit(track, _tentative(update, state))
    return replace(state, tracks=tuple(tracks))


def _initiate(settings: Settings, state: State, scan: Scan, ghosts: Floats, links: int) -> State:
    """Start a track where most of the free detections' bearings cross, and then again without those that it takes."""
    failures = 0
    while failures < _BIRTH_FAILURES and len(state.tracks) < settings.max_tracks + _SPARE_TRACKS:
        if _links(scan) < _BIRTH_LINKS * links:
            break
        if (position_m := first_position_m(settings.layout, settings.grid, state.errors, scan)) is None:
            break
        sharp, wide = (
            Track(_first_guess(settings, state, float(scan.t_s.min()), position_m, share * settings.area_size_m))
            for share in (_GRID_SHARE, _GUESS_SHARE)
        )
        found = _associate(settings, state, [sharp], scan, ghosts)
        if state.tracks and found.score[0] * _links(scan) / links < _BIRTH_SCORE:
            break
        update, hit = _try(settings, state, wide, scan.only(found.own[0]))
        if update and hit and _is_free(settings, state, update.estimate):
            born = replace(after_hit(wide, _tentative(update, state)), born_s=state.t_s, inside_s=state.t_s)
            state = replace(state, tracks=(*state.tracks, born))
        else:
            state, failures = replace(state, refused=update), failures + 1
        free = ~(found.own[0] | found.near[0])
        scan, ghosts = scan.only(free), ghosts[free]
    return state


def _is_free(settings: Settings, state: State, estimate: Estimate) -> bool:
    """Whether a new track may start there."""
    distances_m = [np.hypot(*(track.estimate.mean - estimate.mean)[:2]) for track in state.tracks if not track.misses]
    return is_inside(estimate, settings.area_m) and min(distances_m, default=np.inf) > _BIRTH_APART_M
