"""Which tracks end: those that have become improbable or silent, and those that repeat another."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from hil.arrays import Bools
from hil.model.breathing import HOP_S
from hil.twin.birth import birth_probabilities
from hil.twin.epoch import Epoch
from hil.twin.setting import Setting
from hil.twin.state import State
from hil.twin.track import Track

_LEAST_EXISTENCE = 0.02
"""A track whose trial is over is deleted below this probability of existence."""
_TRIAL_S, _LONG_TRIAL_S = 3.0, 8 * HOP_S
"""A new track has the first of these times to reach that probability, or the second if the long window has shown it."""
_BODY_M, _TOGETHER_MPS = 0.4, 0.7
"""Two people's axes are never nearer than this distance while their velocities differ by less than this speed."""


def survivors(setting: Setting, state: State, epoch: Epoch) -> Bools:
    """(N,): which tracks are kept. During a track's trial, the least probability of existence rises geometrically from
    half of that of a track which has yet to be started."""
    trials_s = [_LONG_TRIAL_S if track.held_s > -math.inf else _TRIAL_S for track in state.tracks]
    trial = np.minimum((epoch.t_s - np.array([track.born_s for track in state.tracks])) / trials_s, 1.0)
    least = (birth_probabilities(setting, state, epoch) / 2) ** (1 - trial) * _LEAST_EXISTENCE**trial
    heard = [epoch.t_s - track.updated_s <= _longest_silence_s(setting, track, epoch) + 1e-9 for track in state.tracks]
    return np.asarray((state.hypotheses.existence > least) & heard)


def _longest_silence_s(setting: Setting, track: Track, epoch: Epoch) -> float:
    """`coast_s`, or `standing_s` for a target at rest. A slow schedule or the long window may need more than
    `coast_s`, so that a track can miss two of their looks."""
    coast_s = max(setting.coast_s, min(2.5 * epoch.dt_s, 10 * setting.coast_s))
    if track.estimate.moving > 1 / 2:
        return coast_s
    if track.number or (track.held_s > -math.inf and track.existence > 1 / 2):
        return setting.standing_s
    return max(coast_s, 2.5 * HOP_S) if track.held_s > -math.inf else coast_s


def without_duplicates(state: State) -> State:
    """Of two tracks that follow one target, the more probable estimate takes the probability of both, and the record
    of the one that has been a target for longer. No hypothesis then holds the other."""
    for pair in combinations(range(len(state.tracks)), 2):
        existence, tracks = state.hypotheses.existence, list(state.tracks)
        if existence[list(pair)].all() and _follow_one_target(state, *pair):
            kept, absorbed = sorted(pair, key=lambda index: -existence[index])
            record, own = min((tracks[index] for index in pair), key=lambda track: track.wanted_s), tracks[kept]
            updated_s = max(own.updated_s, record.updated_s)
            tracks[absorbed] = replace(tracks[absorbed], number=0)
            tracks[kept] = replace(record, estimate=own.estimate, fit=own.fit, limbs=own.limbs, updated_s=updated_s)
            state = replace(state, tracks=tuple(tracks), hypotheses=state.hypotheses.merged(kept, absorbed))
    return state


def _follow_one_target(state: State, older: int, newer: int) -> bool:
    """Whether the two exclude each other and lie in each other's ellipse, or whether one lies within the other's body
    and is not known to have come from elsewhere."""
    first, second, beside = state.tracks[older], state.tracks[newer], state.hypotheses.beside
    apart = first.estimate.mean - second.estimate.mean
    overlap = math.hypot(math.hypot(*apart[:2]) / _BODY_M, math.hypot(*apart[2:4]) / _TOGETHER_MPS) < 1
    have_met = all(track.is_published and track.travelled_s > -math.inf for track in (first, second))
    if overlap and (first.is_person or second.is_person) and not have_met:
        return True
    exclude = max(beside[older, newer], beside[newer, older]) < 1 / 2
    return bool(exclude and first.indoors == second.indoors and first.estimate.agrees_with(second.estimate))
