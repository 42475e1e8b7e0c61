"""Which tracks are targets that the user wants, which of those are published, and with what covariance."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.arrays import Floats
from hil.model.breathing import HOP_S
from hil.twin.motion import BREATH
from hil.twin.setting import Setting
from hil.twin.track import Track, is_in_area

HOLDS_S = 2.5 * HOP_S
"""A detection in the long window holds for this long, since that window is searched only now and then."""
_FIRST_MOVES_S = 2.0
"""A track that has never gone anywhere keeps its slot for this long after it got it, as if it were moving."""
_SAME_RATE_HZ, _SAME_SEAT_M = 0.7 / 60, 1.0
"""Two breathing rates cannot be told apart within the first figure, nor two sitters' places within the second."""
_REFLECTED_SHARE = 0.6
"""A track on a sitter's reflections has less than this share of the direct echoes that the sitter's own has. One
that is a target already is withdrawn only at half of it, so that it does not flicker."""
_CHEST_M = 0.15
"""The standard deviation, on each axis, of the place from which a breath is heard about the body's axis. The chest
and the reflections from the desk keep still, so no amount of time averages it away."""


def could_be_target(setting: Setting, track: Track, t_s: float) -> bool:
    """Whether it would be a target if it were sure to exist: it lies in the area, and is no clutter."""
    is_clutter = track.familiarity > setting.parameters.familiar_share and not track.is_alive(setting, t_s)
    return is_in_area(setting, track) and not (is_clutter and setting.can_start)


def repeats_breath(track: Track, source: Track, t_s: float) -> bool:
    """Whether the track is only a reflection of the breathing of `source`, or a second track on that person.

    A sitter's reflections never move, so time does not wear them down as it does a walker's. But they breathe at the
    sitter's rate, and fewer links agree on their place. A track that has come there on foot is no reflection.
    """
    if track is source or track.travelled_s > -math.inf or not (source.is_target and is_held(source, t_s)):
        return False
    if abs(track.estimate.mean[BREATH] - source.estimate.mean[BREATH]) > _SAME_RATE_HZ or track.estimate.moving > 1 / 2:
        return False
    if abs(track.estimate.place_m - source.estimate.place_m) < _SAME_SEAT_M:
        return source.wanted_s < track.wanted_s
    return track.held_by < _REFLECTED_SHARE / (2 if track.is_target else 1) * source.held_by


def judged(setting: Setting, track: Track, tracks: Sequence[Track], existence: float, t_s: float) -> Track:
    """The track, which is one of `tracks`, with `is_target` decided anew."""
    # A target that has just stopped gets no evidence for some time, and must make do with the root of the odds.
    withdrawing = setting.parameters.withdrawing_odds ** (1 if is_held(track, t_s) else (1 + track.estimate.moving) / 2)
    odds = withdrawing if track.is_target else setting.parameters.confirming_odds
    is_target = existence > odds / (1 + odds) and could_be_target(setting, track, t_s)
    is_target &= track.has_shown_life(t_s) and not any(repeats_breath(track, other, t_s) for other in tracks)
    if is_target == track.is_target:
        return track
    return replace(track, is_target=is_target, is_published=False, wanted_s=t_s if is_target else math.inf)


def with_slots(setting: Setting, tracks: list[Track], last_number: int) -> list[Track]:
    """The tracks with the `max_tracks` slots given out, and with numbers for those that are new to one.

    The oldest target takes a free slot. A target that travels also takes the slot of one that has not moved for
    `coast_s`, or that has never gone anywhere. A person takes the slot of a small target, and never the reverse.
    """
    tracks = list(tracks)
    for index in sorted(range(len(tracks)), key=lambda index: tracks[index].wanted_s):
        track, holders = tracks[index], [n for n, each in enumerate(tracks) if each.is_published]
        if track.is_published or not track.is_target:
            continue
        if len(holders) >= setting.max_tracks:
            idle = min(holders, key=lambda n: (not tracks[n].is_small(setting), _active_s(tracks[n])))
            holder, is_small = tracks[idle], track.is_small(setting)
            outranks = _active_s(holder) + setting.coast_s < track.travelled_s
            if not (outranks if holder.is_small(setting) == is_small else not is_small):
                continue
            tracks[idle] = replace(tracks[idle], is_published=False)
        last_number += not track.number
        tracks[index] = replace(track, is_published=True, number=track.number or last_number)
    return tracks


def _active_s(track: Track) -> float:
    return track.moved_s if track.travelled_s > -math.inf else min(track.moved_s, track.wanted_s + _FIRST_MOVES_S)


def is_held(track: Track, t_s: float) -> bool:
    """Whether it keeps still, and the long window has lately shown it."""
    return t_s - track.held_s < HOLDS_S and track.estimate.moving < 1 / 2


def stated_covariance(setting: Setting, track: Track, t_s: float) -> Floats:
    """(4, 4), of [x, y, vx, vy]. The filter's covariance takes the track's choice of detections and paths as right.

    The doubt 1 - r that is left in its existence r shows how nearly another choice would do. So the position's
    covariance is multiplied by 1 + k sqrt(1 - r), with k fitted to the errors on random benches. A track that the long
    window holds has its doubt for want of looks, and not of a choice. It gets the chest's variance instead.
    """
    doubt = 0.0 if is_held(track, t_s) else max(1 - track.existence, 0.0)
    widening = math.sqrt(1 + setting.parameters.doubt_widening * math.sqrt(doubt))
    scale, covariance = np.array([widening, widening, 1.0, 1.0]), track.estimate.covariance[:4, :4]
    chest_m2 = _CHEST_M**2 * (1 - track.estimate.moving) * (track.held_s > track.moved_s)
    return np.asarray((covariance + covariance.T) / 2 * np.outer(scale, scale) + np.diag([chest_m2, chest_m2, 0, 0]))
