"""Track management: when an update counts, and when a track is confirmed, coasts or is deleted."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hil.arrays import Floats
from hil.model.geometry import Layout
from hil.twin.scan import DOPPLER
from hil.twin.size import as_person, is_person, more_evidence
from hil.twin.state import Estimate
from hil.twin.update import MANOEUVRE_NIS, Update

HITS_TO_CONFIRM = 3
"""In a row: the usual 3-of-3 rule. Two could be one pair of false alarms, since any two places make a path."""
_MISSES_TO_DELETE = 3
"""In a row, to match. A slow schedule may sense less often than `coast_s`, and one miss must not end its track."""
_SHARE_OF_USUAL = 0.22
"""Of the measurements that this track's updates usually have. A judgement: on a bench of six links, it is more than the
three that one link's spur can supply, and fewer than those of two links."""
_USUAL_EPOCHS = 10
"""A judgement: what is usual is averaged over this many updates, so it follows a receiver's loss within seconds."""
_SHARE_OF_ARRAYS = 0.6
"""A majority, which must agree on a new track's place: but at least two, which place it, and at most four."""
_PLACED_SHARE = 0.2
"""Of the area's size. A judgement: a new track starts at a quarter on each axis, and must have improved on that."""
_VAGUE_SHARE = 0.1
"""Of the area's size. A judgement: in a room, a walker's track is this wide after it has coasted for about a second."""
_JUMP_SIGMAS, _SWERVE_MPS = 3.0, 0.5
"""What `is_jump` allows for: the usual three standard deviations, and a swerve and return at half a walker's speed."""
REST_MPS = 0.25
"""A judgement: three times a standing person's sway, and a quarter of a walk."""
_STOPPING_EPOCHS = 2.0
"""A judgement. A stop begins part of the way through an epoch, so the last one understates how hard the target
brakes."""
LEAVING_S = 0.75
"""A track that stays outside the area for this long is deleted. A judgement: a turn on the edge takes less, and a slow
walker is still dropped within two seconds of crossing it."""
_SCORE_TO_GAIN, _SCORE_TO_KEEP = 1.2, 0.9
"""What an epoch's association score must exceed to count for a tentative track, and for a confirmed one. In simulated
crowds, nine in ten of a walker's scores are above the first, and three in four of a ghost's are below the second."""
_LEAST_SCORE, _SCORE_TO_CONFIRM, _MOST_SCORE = -1.0, 3.0, 6.0
"""Judgements: a walker is confirmed within three epochs, and a track that has lost its target gives up within ten."""


@dataclass(frozen=True, eq=False)
class Track:
    estimate: Estimate
    """As of its last update or, while it stands unseen, of the latest epoch."""
    number: int = 0
    """Counts confirmed tracks from 1. It is 0 while the track is tentative, or waits for a place."""
    hits: int = 0
    misses: int = 0
    """Since the last hit."""
    usual: float = 0.0
    """How many measurements its updates usually have."""
    update: Update | None = None
    """How the latest scan fitted, whether or not it was used."""
    hit_s: float = -math.inf
    """The time of its last update."""
    at_rest: bool = False
    """Whether its last update found it at rest, or about to be."""
    inside_s: float = math.inf
    """When it was last in the area."""
    evidence: float = 0.0
    """That it is a person, as `size.py` counts it."""
    born_s: float = -math.inf
    confirmed: bool = False
    score: float = 0.0
    """That it is a target of its own and not the others' ghost, as `rescored` counts it."""

    @property
    def phase(self) -> Literal["tentative", "confirmed", "coasting"]:
        return "coasting" if self.misses else "confirmed" if self.confirmed else "tentative"


def is_hit(layout: Layout, track: Track, update: Update, area_size_m: float) -> bool:
    """Half the measurements must fit, or two thirds for a manoeuvre, and more than the few that spurs can supply.
    A manoeuvre must be no jump.

    A new track must also be placed by most of the arrays, and explain half of the Dopplers. Spurs look like echoes
    along the direct paths, whose bearings cross somewhere, but where no real target has any Doppler.
    """
    scan, covariance = update.scan, update.estimate.covariance
    if 2 * update.used < len(scan) or not math.isfinite(update.nis + covariance.sum()):
        return False
    if track.confirmed:
        doubtful = 3 * update.used < 2 * len(scan) or is_jump(track.estimate, update.estimate)
        contested = update.nis > MANOEUVRE_NIS and doubtful
        return update.used >= _SHARE_OF_USUAL * track.usual and not contested
    is_doppler = scan.kind == DOPPLER
    arrays = len(set(scan.ap(layout)[update.accepted & ~is_doppler].tolist()))
    return bool(
        arrays >= np.clip(_SHARE_OF_ARRAYS * (layout.elements > 1).sum(), 2, 4)
        and 2 * update.accepted[is_doppler].sum() >= is_doppler.sum()
        and covariance[:2, :2].trace() < (_PLACED_SHARE * area_size_m) ** 2
    )


def is_credible_alone(update: Update, area_m: Floats) -> bool:
    """Whether to believe one link that no other checks. Near its baseline it cannot place a target, and there a ghost
    passes for a manoeuvre, or the fit slides along the baseline to one of its APs."""
    return update.nis <= MANOEUVRE_NIS and is_inside(update.estimate, area_m)


def is_vague(predicted: Estimate, area_size_m: float) -> bool:
    """Whether a prediction is too wide to tell its target from a wall's ghost of it."""
    return bool(predicted.covariance[:2, :2].trace() > (_VAGUE_SHARE * area_size_m) ** 2)


def is_found_again(track: Track, update: Update, area_m: Floats) -> bool:
    """Whether to believe an update that its prediction cannot check. Its measurements must check each other, so it
    needs twice as many as other updates. The prediction covers any manoeuvre already."""
    return update.used >= 2 * _SHARE_OF_USUAL * track.usual and is_credible_alone(update, area_m)


def is_jump(before: Estimate, now: Estimate) -> bool:
    """Whether the target would have had to leap. Where few links see it, a ghost can pass for a manoeuvre this way.

    If the velocity changes once in a time dt, the way covered is within |v1 - v0| dt / 2 of (v0 + v1) dt / 2.
    """
    dt_s, (first, last) = now.t_s - before.t_s, (before.mean, now.mean)
    unexplained_m = math.hypot(*(last[:2] - first[:2] - (first[2:4] + last[2:4]) * dt_s / 2))
    velocities = (before.covariance + now.covariance)[2:4, 2:4].trace()
    sigma_m = math.sqrt(before.covariance[:2, :2].trace() + velocities * dt_s**2 / 4)
    return (
        unexplained_m > math.hypot(*(last[2:4] - first[2:4])) * dt_s / 2 + _JUMP_SIGMAS * sigma_m + _SWERVE_MPS * dt_s
    )


def rescored(track: Track, score: float) -> Track:
    """Page's cumulative sum (CUSUM) of each epoch's association score, less the score that is expected of a ghost."""
    total = track.score + score - (_SCORE_TO_KEEP if track.confirmed else _SCORE_TO_GAIN)
    return replace(track, score=min(max(total, _LEAST_SCORE), _MOST_SCORE))


def is_confirmed(track: Track, share_of_links: float, rivalled: bool) -> bool:
    """By one more hit, from this share of the links that detected anything.

    Ghosts come of other targets. So beside a rival, a track also needs its score, and most of the links: a ghost's
    bearings and Doppler can agree on a few.
    """
    proven = track.score >= _SCORE_TO_CONFIRM and share_of_links > 1 / 2
    return track.confirmed or (track.hits + 1 >= HITS_TO_CONFIRM and (proven or not rivalled))


def after_hit(track: Track, update: Update) -> Track:
    hits = track.hits + 1
    usual = track.usual + (update.used - track.usual) / min(hits, _USUAL_EPOCHS)
    at_rest = comes_to_rest(track.estimate, update.estimate)
    evidence, estimate = more_evidence(track.evidence, update.scan.only(update.accepted)), update.estimate
    if is_person(evidence) and not is_person(track.evidence):
        estimate = as_person(estimate)
    track = replace(track, estimate=estimate, update=update, hits=hits, misses=0, usual=usual)
    return replace(track, hit_s=estimate.t_s, at_rest=at_rest, evidence=evidence)


def comes_to_rest(before: Estimate, now: Estimate) -> bool:
    """Whether it is at rest, or would be within `_STOPPING_EPOCHS` if it went on slowing as it has."""
    speed, earlier = (math.hypot(*each.mean[2:4]) for each in (now, before))
    return speed - _STOPPING_EPOCHS * max(earlier - speed, 0.0) < REST_MPS


def is_inside(estimate: Estimate, area_m: Floats) -> bool:
    """Allowing for the target's radius and for two standard deviations of its position."""
    margin_m = max(estimate.mean[4], 0.0) + 2 * np.sqrt(estimate.covariance.diagonal()[:2])
    return bool((np.abs(estimate.mean[:2] - np.clip(estimate.mean[:2], *area_m)) <= margin_m).all())


def survives_miss(track: Track, predicted: Estimate, coast_s: float, area_size_m: float) -> bool:
    """A confirmed track coasts for `coast_s`, and beyond that until its third miss or until it could be anywhere.

    `track.misses` counts this one.
    """
    hopeful = track.misses < _MISSES_TO_DELETE and predicted.covariance[:2, :2].trace() < area_size_m**2
    return track.confirmed and bool(hopeful or predicted.t_s - track.hit_s <= coast_s)
