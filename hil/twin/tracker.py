"""The tracker: one scan and the state before it give the state after it. Nothing else has any say."""

import math
from dataclasses import replace

import numpy as np

from hil.arrays import Floats
from hil.twin.association import Association, Tracked, associate
from hil.twin.belief import Beliefs, Information, predict
from hil.twin.birth import birth_probabilities, first_beliefs, with_new_tracks
from hil.twin.clutter import ClutterMap
from hil.twin.concerns import resolvable
from hil.twin.deletion import survivors, without_duplicates
from hil.twin.detectability import Sources, detection_probabilities, likelihood
from hil.twin.epoch import Epoch
from hil.twin.existence import Hypotheses
from hil.twin.model_error import ModelError, learn, rescaled
from hil.twin.motion import MOVING, PULLS, TURNING
from hil.twin.publication import judged, with_slots
from hil.twin.scan import ARRIVAL, DEPARTURE, DOPPLER, Scan
from hil.twin.setting import Setting
from hil.twin.size import as_people
from hil.twin.state import State
from hil.twin.track import estimates, is_in_area, recorded
from hil.twin.walls import held_by_walls


def first_state(setting: Setting, errors: ModelError) -> State:
    nothing = first_beliefs(setting, errors, 0j, np.eye(2), TURNING)[:0]
    bench = Information(np.zeros((errors.biases, errors.biases)), np.zeros(errors.biases))
    return State(errors, bench, ClutterMap.empty(), (), nothing, Hypotheses(np.zeros((1, 0), bool), np.zeros(1)))


def step(setting: Setting, state: State, scan: Scan, t_s: float) -> State:
    """Predict, update and weigh the tracks; delete the improbable ones, start new ones, and choose those to publish.

    `t_s` is the epoch's time, which serves if the scan has no look.
    """
    t_s, found, false = (
        max(float(np.median(scan.t_s)) if scan.looks else t_s, state.t_s),
        scan.detections,
        setting.parameters.false_detections,
    )
    learnt, familiarity = state.clutter.at(setting, found)
    epoch = Epoch(scan, t_s, t_s - state.t_s if state.t_s > -math.inf else 0.0, false + learnt, familiarity)
    state = _predicted(setting, state, epoch)

    # For each detection, the probability that it is no live target's, and that it is no likely track's.
    lifeless, unowned = np.ones((2, len(found)))
    sources = Sources.of(scan, np.zeros((0, len(scan.looks))), np.zeros((0, len(found))))
    if state.tracks:
        state, association = _updated(setting, state, epoch)
        alive = [track.is_alive(setting, t_s) and is_in_area(setting, track) for track in state.tracks]
        lifeless -= (state.hypotheses.existence * alive) @ association.owned
        unowned -= (state.hypotheses.existence > 1 / 2) @ association.owned
        state = without_duplicates(state)
        kept = survivors(setting, state, epoch)
        state, sources = state.only(kept), Sources(*(each[kept] for each in association.sources))
    if setting.can_start and len(found):
        state = with_new_tracks(setting, state, epoch, sources)

    existence = state.hypotheses.existence.tolist()
    tracks = [
        judged(setting, track, state.tracks, each, t_s) for track, each in zip(state.tracks, existence, strict=True)
    ]
    tracks = with_slots(setting, tracks, state.last_number)
    unexplained = float(np.where(found.is_long, 0.0, (false / epoch.clutter) ** 2) @ unowned)
    fresh = unexplained + float(np.sum(1 - unowned))
    return replace(
        state,
        tracks=tuple(tracks),
        signs=state.signs.after(setting, state.errors, tracks, unexplained, fresh, epoch.dt_s),
        last_number=max([state.last_number, *(track.number for track in tracks)]),
        clutter=state.clutter.learnt(setting, found, lifeless, epoch.dt_s),
    )


def _predicted(setting: Setting, state: State, epoch: Epoch) -> State:
    """The state at the epoch's time. While no link is searched, existence waits, and only `coast_s` ends a track."""
    parameters = setting.parameters
    bench = Information(*(math.exp(-epoch.dt_s / parameters.bias_memory_s) * each for each in state.bench))
    beliefs, hypotheses = state.beliefs, state.hypotheses
    if state.tracks:
        beliefs = predict(setting, beliefs, state.biases.moments()[0], epoch.dt_s)
    if state.tracks and setting.can_start and epoch.scan.looks:
        # Someone who is at rest neither vanishes nor is lost, until they move.
        moving = beliefs.models[:, MOVING].sum(axis=1)
        dies, lost = (epoch.share(rate * moving) for rate in (parameters.departures_per_s, parameters.losses_per_s))
        born, promise = birth_probabilities(setting, state, epoch), np.exp([track.promise for track in state.tracks])
        hypotheses = hypotheses.predicted(np.minimum(dies, 1 - 1e-9), born, lost, promise)
    return replace(state, t_s=epoch.t_s, epochs=state.epochs + 1, bench=bench, beliefs=beliefs, hypotheses=hypotheses)


def _updated(setting: Setting, state: State, epoch: Epoch) -> tuple[State, Association]:
    """The state after the scan has updated every track, and weighed every hypothesis."""
    hypotheses, before = state.hypotheses, state.tracks
    person, calm = np.array([(track.person, track.calm(epoch.t_s)) for track in before]).T
    detectable = detection_probabilities(
        setting, epoch.scan, state.beliefs.means(state.biases.moments()[0]), person, calm
    )
    others = hypotheses.beside * (1 - np.eye(len(before)))
    found = associate(setting, state.errors, epoch, Tracked(state.beliefs, state.biases, detectable, person, others))

    biases, indoors = found.beliefs.biases(state.bench, hypotheses.beside), np.array([each.indoors for each in before])
    beliefs, within_walls = held_by_walls(setting.surroundings, found.beliefs, biases, indoors)
    members = hypotheses.members.astype(float)
    log_likelihoods = likelihood(setting.parameters, epoch.scan, epoch.clutter, found.sources.weighted(members))[0]
    log_likelihoods += members @ (found.correction + within_walls)
    # That a target has stopped or set off is an event with a prior probability, which is not tempered as evidence is.
    surprise = members @ _change_of_motion(state.beliefs, beliefs)
    hypotheses = hypotheses.weighed(setting.parameters, log_likelihoods + surprise, -surprise)

    state = replace(state, beliefs=beliefs, hypotheses=hypotheses)
    results = zip(before, estimates(beliefs, state.biases), found.fits, hypotheses.existence.tolist(), strict=True)
    tracks = tuple(recorded(setting, track, estimate, fit, each, epoch) for track, estimate, fit, each in results)
    new_people = np.array([now.is_person and not then.is_person for now, then in zip(tracks, before, strict=True)])
    state = replace(state, tracks=tracks, beliefs=as_people(beliefs, new_people) if new_people.any() else beliefs)
    return replace(state, errors=_learnt(setting, state, found, epoch)), found


def _change_of_motion(before: Beliefs, after: Beliefs) -> Floats:
    """(N,): the Kullback-Leibler divergence of each track's new probability of moving from the predicted one."""
    then, now = (np.add.reduceat(each.models, [0, MOVING.start], axis=1) + 1e-300 for each in (before, after))
    return np.asarray(np.vecdot(now, np.log(now / then)))


def _learnt(setting: Setting, state: State, found: Association, epoch: Epoch) -> ModelError:
    """The model error after the innovations and the pulls of the tracks that are targets.

    A measurement at s standard deviations, whose variance grows at the relative rate g with the model error's, gives
    g (s^2 - 1) to twice the score and g^2 to twice the information.
    """
    errors, weights = state.errors, state.hypotheses.existence * [track.is_target for track in state.tracks]
    weighted = weights[:, None, None] * found.direct * found.per_model_error
    score, information = ((weighted * each).sum(axis=(0, 1)) for each in (found.sigmas**2 - 1, found.per_model_error))
    is_bearing = np.array([kind in (DEPARTURE, ARRIVAL) for kind in found.kinds], bool)
    is_doppler = np.equal(found.kinds, DOPPLER)
    moving = [track.estimate for track in state.tracks if track.is_target and track.estimate.moving > 1 / 2]
    squares = sum(float(each.mean[PULLS:] @ each.mean[PULLS:]) for each in moving)
    expected = sum(float(np.sum(1 - each.covariance.diagonal()[PULLS:])) for each in moving)
    return replace(
        rescaled(errors, squares, expected, epoch.dt_s),
        phase=learn(errors.phase, float(score @ is_bearing), float(information @ is_bearing)),
        doppler=learn(errors.doppler, float(score @ is_doppler), float(information @ is_doppler)),
        crowd_scale=1 + setting.parameters.crowding * max(len(moving) - 1, 0) / resolvable(setting),
    )
