"""The tracker: one scan and the state before it give the state after it. Nothing else has any say."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from hil.arrays import Bools, Floats
from hil.model.breathing import HOP_S
from hil.twin import birth
from hil.twin.association import Association, Tracked, associate
from hil.twin.belief import Beliefs, Information, predict
from hil.twin.clutter import ClutterMap
from hil.twin.concerns import Signs, resolvable
from hil.twin.detectability import Sources, detection_probabilities, likelihood
from hil.twin.existence import Hypotheses
from hil.twin.model_error import ModelError, learn, rescaled
from hil.twin.motion import MOVING, PULLS, STANDING, TURNING
from hil.twin.scan import ARRIVAL, DEPARTURE, DOPPLER, Scan
from hil.twin.setting import Setting
from hil.twin.size import as_people
from hil.twin.track import Estimate, Fit, Track, is_in_area, judged, recorded, with_slots
from hil.twin.walls import held_by_walls

_SPARE_TRACKS = 4
"""The number of tracks that are kept beyond `max_tracks` and not published. They are rivals, and other people, pets and
fans, whose detections would otherwise corrupt the published tracks."""
_LEAST_EXISTENCE = 0.02
"""A track whose trial is over is deleted below this probability of existence."""
_BODY_M, _TOGETHER_MPS = 0.4, 0.7
"""Two people's axes are never nearer than this distance while their velocities differ by less than this speed."""
_SEARCH_EPOCHS, _RIVAL_EPOCHS = 2, 5
"""While there are tracks, the area is searched in one epoch of so many for a further target, and for a rival."""


@dataclass(frozen=True, eq=False)
class State:
    """All that the tracker knows. The first three fields belong to the bench, and outlive every track."""

    errors: ModelError
    bench: Information
    """What the tracks that have ended taught of the biases."""
    clutter: ClutterMap
    tracks: tuple[Track, ...]
    beliefs: Beliefs
    hypotheses: Hypotheses
    signs: Signs = Signs()
    last_number: int = 0
    epochs: int = 0
    t_s: float = -math.inf

    @cached_property
    def biases(self) -> Information:
        """Each track's belief of the biases."""
        return self.beliefs.biases(self.bench, self.hypotheses.beside)


def first_state(setting: Setting, errors: ModelError) -> State:
    nothing = birth.first_beliefs(setting, errors, 0j, np.eye(2), TURNING)[[]]
    bench = Information(np.zeros((errors.biases, errors.biases)), np.zeros(errors.biases))
    return State(errors, bench, ClutterMap.empty(), (), nothing, Hypotheses(np.zeros((1, 0), bool), np.zeros(1)))


def step(setting: Setting, state: State, scan: Scan, t_s: float) -> State:
    """Predict, update and weigh the tracks; delete the improbable ones, start new ones, and choose those to publish.

    `t_s` is the epoch's time, which serves if the scan has no look.
    """
    t_s = max(float(np.median(scan.t_s)) if scan.looks else t_s, state.t_s)
    dt_s = t_s - state.t_s if state.t_s > -math.inf else 0.0
    state = _predicted(setting, state, t_s, dt_s)
    learnt, familiarity = state.clutter.at(setting, scan.detections)
    clutter, sources = setting.parameters.false_detections + learnt, None
    is_clutter, unowned = np.ones((2, len(clutter)))
    fresh = np.where(scan.detections.is_long, 0.0, setting.parameters.false_detections / clutter)
    if state.tracks:
        state, found = _updated(setting, state, scan, clutter, familiarity, dt_s)
        unowned = 1 - (state.hypotheses.existence > 1 / 2) @ found.owned
        alive = [track.is_alive(setting, t_s) and is_in_area(setting, track) for track in state.tracks]
        is_clutter -= (state.hypotheses.existence * alive) @ found.owned
        state = _without_duplicates(state)
        kept = _survivors(setting, state, dt_s)
        state, sources = _only(state, kept), Sources(*(each[kept] for each in found.sources))
    if setting.can_start and len(clutter):
        state = _with_new_tracks(setting, state, scan, clutter, familiarity, sources)
    existence = state.hypotheses.existence.tolist()
    tracks = [judged(setting, track, each, t_s) for track, each in zip(state.tracks, existence, strict=True)]
    tracks = with_slots(setting, tracks, state.last_number)
    return replace(
        state,
        tracks=tuple(tracks),
        signs=state.signs.after(setting, state.errors, tracks, float(fresh @ unowned), float(np.sum(1 - unowned + fresh * unowned)), dt_s),
        last_number=max([state.last_number, *(track.number for track in tracks)]),
        clutter=state.clutter.learnt(setting, scan.detections, is_clutter, dt_s),
    )


def estimates(beliefs: Beliefs, biases: Information) -> list[Estimate]:
    moving = beliefs.models[:, MOVING].sum(axis=1).tolist()
    return list(map(Estimate, *beliefs.marginal(biases), moving))


def _predicted(setting: Setting, state: State, t_s: float, dt_s: float) -> State:
    parameters, remembered = setting.parameters, math.exp(-dt_s / setting.parameters.bias_memory_s)
    state = replace(state, t_s=t_s, epochs=state.epochs + 1, bench=Information(*(remembered * e for e in state.bench)))
    if not state.tracks:
        return state
    beliefs = predict(setting, state.beliefs, state.biases.moments()[0], dt_s)
    if not setting.can_start:
        return replace(state, beliefs=beliefs)
    # Someone who keeps still neither vanishes nor is lost, until they move.
    active = beliefs.models[:, MOVING].sum(axis=1)
    dies = np.minimum(-np.expm1(-parameters.departures_per_s * dt_s * active), 1 - 1e-9)
    born, lost = _births(setting, state, dt_s), -np.expm1(-parameters.losses_per_s * dt_s * active)
    return replace(state, beliefs=beliefs, hypotheses=state.hypotheses.predicted(dies, born, lost))


def _births(setting: Setting, state: State, dt_s: float) -> Floats:
    """(N,): the probability that a target appears where each track is, within `dt_s`."""
    inside = [is_in_area(setting, track) for track in state.tracks]
    return -math.expm1(-setting.parameters.births_per_s * dt_s) * np.where(inside, 1.0, birth.OUTSIDE_SHARE)


def _detectable(setting: Setting, scan: Scan, means: Floats, tracks: tuple[Track, ...], t_s: float) -> Floats:
    person, calm = np.array([(track.person, track.calm(t_s)) for track in tracks]).T
    return detection_probabilities(setting, scan, means, person, calm)


def _updated(setting: Setting, state: State, scan: Scan, clutter: Floats, familiarity: Floats, dt_s: float) -> tuple[State, Association]:
    """The state after the scan has updated every track, and weighed every hypothesis."""
    hypotheses, biases, t_s = state.hypotheses, state.biases, state.t_s
    detectable = _detectable(setting, scan, state.beliefs.means(biases.moments()[0]), state.tracks, t_s)
    others = hypotheses.beside * (1 - np.eye(len(state.tracks)))
    found = associate(setting, state.errors, scan, t_s, clutter, Tracked(state.beliefs, biases, detectable, others))
    indoors = np.array([track.indoors for track in state.tracks])
    biases = found.beliefs.biases(state.bench, hypotheses.beside)
    beliefs, within_walls = held_by_walls(setting.surroundings, found.beliefs, biases, indoors)
    members = hypotheses.members.astype(float)
    log_likelihoods = likelihood(setting.parameters, scan, clutter, found.sources.weighted(members))[0]
    hypotheses = hypotheses.weighed(setting.parameters, log_likelihoods + members @ (found.correction + within_walls))
    state = replace(state, beliefs=beliefs, hypotheses=hypotheses)
    tracks = _recorded(setting, state.tracks, estimates(beliefs, state.biases), hypotheses.existence, found, scan, familiarity, t_s, dt_s)
    people = np.array([now.is_person and not before.is_person for now, before in zip(tracks, state.tracks, strict=True)])
    errors = _learnt(state.errors, found, hypotheses.existence * [track.is_target for track in tracks])
    if moving := [track.estimate for track in tracks if track.is_target and track.estimate.moving > 1 / 2]:
        squares = sum(float(each.mean[PULLS:] @ each.mean[PULLS:]) for each in moving)
        errors = rescaled(errors, squares, sum(float((1 - each.covariance.diagonal()[PULLS:]).sum()) for each in moving), dt_s)
    errors = replace(errors, crowd_scale=1 + setting.parameters.crowding * max(len(moving) - 1, 0) / resolvable(setting))
    return replace(state, tracks=tracks, errors=errors, beliefs=as_people(beliefs, people) if people.any() else beliefs), found


def _recorded(
    setting: Setting,
    tracks: tuple[Track, ...],
    now: list[Estimate],
    existence: Floats,
    found: Association,
    scan: Scan,
    familiarity: Floats,
    t_s: float,
    dt_s: float = 0.0,
) -> tuple[Track, ...]:
    fits = (Fit(scan.detections, found.kinds, *each) for each in zip(found.owned, found.direct, found.sigmas, strict=True))
    return tuple(recorded(setting, *each, familiarity, t_s, dt_s) for each in zip(tracks, now, fits, existence.tolist(), strict=True))


def _learnt(errors: ModelError, found: Association, weights: Floats) -> ModelError:
    """The model error after the innovations of the tracks with these (N,) weights.

    A measurement at s standard deviations, whose variance grows at the relative rate g with the model error's, gives
    g (s^2 - 1) to twice the score and g^2 to twice the information.
    """
    weighted = weights[:, None, None] * found.direct * found.per_model_error
    score, information = ((weighted * each).sum(axis=(0, 1)) for each in (found.sigmas**2 - 1, found.per_model_error))
    is_bearing, is_doppler = np.isin(found.kinds, (DEPARTURE, ARRIVAL)), np.equal(found.kinds, DOPPLER)
    return replace(
        errors,
        phase=learn(errors.phase, float(score @ is_bearing), float(information @ is_bearing)),
        doppler=learn(errors.doppler, float(score @ is_doppler), float(information @ is_doppler)),
    )


def _without_duplicates(state: State) -> State:
    """Two tracks that exclude each other and lie in each other's ellipse follow one target. The more probable estimate
    takes the probability of both, and the record of the older one."""
    for older, newer in combinations(range(len(state.tracks)), 2):
        hypotheses, first, second = state.hypotheses, state.tracks[older], state.tracks[newer]
        existence = hypotheses.existence[[older, newer]]
        excluding = max(hypotheses.beside[older, newer], hypotheses.beside[newer, older]) < 1 / 2
        apart = first.estimate.mean - second.estimate.mean
        overlap = math.hypot(math.hypot(*apart[:2]) / _BODY_M, math.hypot(*apart[2:4]) / _TOGETHER_MPS) < 1
        is_limb = overlap and (first.is_person or second.is_person) and not (first.is_published and second.is_published and min(first.travelled_s, second.travelled_s) > -math.inf)
        is_rival = excluding and first.indoors == second.indoors and first.estimate.agrees_with(second.estimate)
        if existence.all() and (is_limb or is_rival):
            kept, absorbed = (older, newer) if existence[0] >= existence[1] else (newer, older)
            record = second if second.is_target and not first.is_target else first
            tracks = list(state.tracks)
            tracks[absorbed] = replace(tracks[absorbed], number=0)
            tracks[kept] = replace(record, estimate=state.tracks[kept].estimate, fit=state.tracks[kept].fit, updated_s=max(first.updated_s, second.updated_s), limbs=state.tracks[kept].limbs)
            state = replace(state, tracks=tuple(tracks), hypotheses=hypotheses.merged(kept, absorbed))
    return state


def _survivors(setting: Setting, state: State, dt_s: float) -> Bools:
    """Which tracks are kept. One goes if it is less probable than a track that has yet to be started, or if it has had
    no detection for `coast_s`, or for `standing_s` at rest. Under a slow schedule, it may miss two epochs."""
    coast_s = max(setting.coast_s, min(2.5 * dt_s, 10 * setting.coast_s))
    limits_s = [
        coast_s if track.estimate.moving > 1 / 2 else setting.standing_s if track.number else max(coast_s, 2.5 * HOP_S * (track.held_s > 0))
        for track in state.tracks
    ]
    silent_s = state.t_s - np.array([track.updated_s for track in state.tracks])
    trial = np.array([track.trial(state.t_s) for track in state.tracks])
    least = (_births(setting, state, dt_s) / 2) ** (1 - trial) * _LEAST_EXISTENCE**trial
    return np.asarray((state.hypotheses.existence > least) & (silent_s <= limits_s))


def _only(state: State, kept: Bools) -> State:
    """The state with these tracks alone. One that was published leaves to the bench what it has taught of the biases.

    Wrong biases may be what lost it, so their covariance is first widened by half of the prior's: J becomes
    (I + J / 2)^-1 J.
    """
    if kept.all():
        return state
    ended = ~kept & [track.number > 0 for track in state.tracks]
    matrix = state.bench.matrix + state.beliefs.taught_matrix[ended].sum(axis=0)
    vector = state.bench.vector + state.beliefs.taught_vector[ended].sum(axis=0)
    widening = np.linalg.inv(np.eye(len(vector)) + matrix / 2)
    return replace(
        state,
        bench=Information(widening @ matrix, widening @ vector) if ended.any() else state.bench,
        tracks=tuple(track for track, is_kept in zip(state.tracks, kept, strict=True) if is_kept),
        beliefs=state.beliefs[kept],
        hypotheses=state.hypotheses.only(kept),
    )


def _with_new_tracks(
    setting: Setting, state: State, scan: Scan, clutter: Floats, familiarity: Floats, sources: Sources | None
) -> State:
    """Start a track on the detections that are left over, and now and then a rival to one of the tracks.

    A new track is updated by this scan, and is kept if it explains the scan better than its absence does. No
    hypothesis holds it until the next epoch, so the scan that chose its place is no evidence for it.
    """
    existence = state.hypotheses.existence
    sources = sources or Sources.of(scan, np.zeros((0, len(scan.looks))), np.zeros((0, len(clutter))))
    explained = existence @ sources.density
    left = clutter / (clutter + explained) * (setting.parameters.false_detections / clutter) ** 0.5
    is_due = not state.tracks or state.epochs % _SEARCH_EPOCHS == 0 or scan.is_long.any()
    companies = [existence] if is_due and left.sum() > min(1.2, len(scan.looks) / 3) else []
    likely = np.flatnonzero(existence > 1 / 2)
    if len(likely) and not state.epochs % _RIVAL_EPOCHS:
        rivalled = likely[state.epochs // _RIVAL_EPOCHS % len(likely)]
        companies.append(np.where(np.arange(len(existence)) == rivalled, 0.0, existence))
    for company in companies:
        for place_m, covariance, model in birth.new_places(
            setting, state.errors, scan, [clutter + company @ sources.density], state.tracks
        ):
            beliefs = birth.first_beliefs(setting, state.errors, place_m, covariance, model)
            known = state.beliefs[: len(company)].biases(state.bench, company[None])
            indoors = bool(setting.surroundings.is_indoors(np.array(place_m)))
            track = Track(estimates(beliefs, known)[0], indoors, place_m, state.t_s, state.t_s)
            detectable = _detectable(setting, scan, beliefs.mean, (track,), state.t_s)
            tracked = Tracked(beliefs, known, detectable, np.zeros((1, 1)))
            found = associate(setting, state.errors, scan, state.t_s, clutter, tracked, sources.weighted(company[None]))
            if found.evidence[0] > 0:
                now = estimates(found.beliefs, found.beliefs.biases(Information(known.matrix[0] - np.eye(len(known.vector[0])), known.vector[0]), np.ones((1, 1))))
                (track,) = _recorded(setting, (replace(track, anchor_m=now[0].place_m),), now, np.zeros(1), found, scan, familiarity, state.t_s)
                state = _joined(state, replace(track, moved_s=state.t_s if model == TURNING else -math.inf, breathed_s=-math.inf), found.beliefs)
    if (excess := len(state.tracks) - setting.max_tracks - _SPARE_TRACKS) > 0:
        rank = np.append(existence, np.full(len(state.tracks) - len(existence), 1e-3))
        rank += [track.is_published for track in state.tracks]
        state = _only(state, rank.argsort().argsort() >= excess)
    return state


def _joined(state: State, track: Track, beliefs: Beliefs) -> State:
    return replace(
        state, tracks=(*state.tracks, track), beliefs=state.beliefs + beliefs, hypotheses=state.hypotheses.with_absent(1)
    )


def started_at(setting: Setting, state: State, place_m: complex, sigma_m: float, track: Track | None = None) -> State:
    """The state with a published track at a known place, at the state's time. It goes on from `track` if that is given,
    and otherwise stands there until an echo shows it moving."""
    model = TURNING if track and track.estimate.moving > 1 / 2 else STANDING
    beliefs = birth.first_beliefs(setting, state.errors, place_m, sigma_m**2 * np.eye(2), model)
    estimate = estimates(beliefs, beliefs.biases(state.bench, np.ones((1, 1))))[0]
    number = track.number if track else state.last_number + 1
    track = track or Track(estimate, True, place_m, -math.inf, state.t_s, None, number, True, True, state.t_s, travelled_s=state.t_s)
    state = _joined(state, replace(track, estimate=estimate, fit=None, limbs=0.0), beliefs)
    members = state.hypotheses.members | (np.arange(len(state.tracks)) == len(state.tracks) - 1)
    return replace(state, hypotheses=replace(state.hypotheses, members=members), last_number=max(number, state.last_number))


def without_tracks(state: State) -> State:
    return _only(state, np.zeros(len(state.tracks), bool))
