"""A track's record: what its target has done so far, and from that, whether it is a target that the user wants."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.model.breathing import WINDOW_S
from hil.twin.belief import Beliefs, Information
from hil.twin.epoch import Epoch
from hil.twin.motion import MOVING, RADIUS, SWERVING
from hil.twin.scan import BREATHING, DOPPLER, Detections
from hil.twin.setting import Setting
from hil.twin.size import cross_sections_db, has_limbs, more_evidence

_FADING_DB = 6.0
"""The standard deviation of an echo's power, as it fades from link to link and from epoch to epoch."""
_FIRST_STEP = 0.3
"""The share of `travel_m` that a new track must move before it is published, unless it breathes."""
_IN_WALL_M = 0.1
"""A track that its measurements have pulled further than this into a wall is not in the room."""
_FAMILIARITY_S = 2.0
"""The time over which a track averages how familiar its bearings are to the clutter map."""
_HELD_SEARCHES = 8
"""The number of searches of the long window over which `Track.held_by` averages."""


class Fit(NamedTuple):
    """How one scan's detections fitted one track. `Association` describes the fields."""

    detections: Detections
    kinds: list[int]
    owned: Floats
    direct: Floats
    sigmas: Floats


class Estimate(NamedTuple):
    """A track's state over all motion models and biases."""

    mean: Floats
    covariance: Floats
    moving: float
    """The probability that the target is not at rest."""
    swerving: float
    """The probability that it has just made a sudden stop or turn."""

    @property
    def place_m(self) -> complex:
        return complex(*self.mean[:2])

    @property
    def sigma_m(self) -> float:
        return math.sqrt(self.covariance[0, 0] + self.covariance[1, 1])

    def agrees_with(self, other: "Estimate") -> bool:
        """Whether each one's place lies within three of the other's standard deviations."""
        apart_m = (self.mean - other.mean)[:2]
        if math.hypot(*apart_m) > 3 * min(self.sigma_m, other.sigma_m):
            return False
        return all(apart_m @ np.linalg.solve(each.covariance[:2, :2], apart_m) < 3**2 for each in (self, other))


def estimates(beliefs: Beliefs, biases: Information) -> list[Estimate]:
    moving, swerving = beliefs.models[:, MOVING].sum(axis=1).tolist(), beliefs.models[:, SWERVING].tolist()
    return list(map(Estimate, *beliefs.marginal(biases), moving, swerving))


@dataclass(frozen=True, eq=False)
class Track:
    estimate: Estimate
    indoors: bool
    """Which side of the room's walls it keeps to. It is true on a bench with no floor plan."""
    anchor_m: complex
    """Where it started, or where it last showed that it goes somewhere."""
    born_s: float
    updated_s: float
    """When a detection was last its own."""
    fit: Fit | None = None
    number: int = 0
    """Tracks are numbered from 1 as they are first published, and are 0 until then."""
    is_target: bool = False
    """Whether it is sure to exist, lies in the area, and is no clutter."""
    is_published: bool = False
    """Whether it also has one of the `max_targets` slots."""
    wanted_s: float = math.inf
    """Since when `is_target` has been true."""
    moved_s: float = -math.inf
    """When it was last more likely to be moving than at rest."""
    odometry_m: complex = 0j
    """The integral of its velocity since `anchor_m` was set."""
    has_set_off: bool = False
    """Whether both its place and its velocity have shown it to move by a step or so."""
    travelled_s: float = -math.inf
    """When it last got further than `travel_m` from its anchor."""
    breathed_s: float = -math.inf
    """When a detection with a clear breathing rate was last its own."""
    held_s: float = -math.inf
    """When any detection in the long window was last its own."""
    held_by: float = 0.0
    """The running mean of the number of direct echoes that each search of the long window has given it."""
    familiarity: float = 0.0
    """The mean familiarity of its recent detections, as `ClutterMap.at` gives it."""
    promise: float = 0.0
    """The log-likelihood ratio that it earned in the scan which started it. It is 0 after the next epoch."""
    depth_m: float = math.inf
    """How far inside the room's walls it lies."""
    existence: float = 1.0
    """The probability that its target exists, as of the latest epoch."""
    limbs: float = 0.0
    """The accumulated log-likelihood ratio of a body with limbs against a point target."""
    strength: tuple[float, float] = (0.0, 0.0)
    """The weighted sum of the cross-sections, in dB m^2, that its direct echoes have shown while it moved, and the sum
    of the weights."""

    @property
    def is_person(self) -> bool:
        return has_limbs(self.limbs) or self.breathed_s > -math.inf

    @property
    def person(self) -> float:
        """The probability that its target sways and breathes."""
        return 1.0 if self.is_person else 1 / (1 + math.exp(-self.limbs))

    def is_small(self, setting: Setting) -> bool:
        """Whether its echo is too weak for a person's, by more than the standard error of its mean."""
        total_db, count = self.strength
        return count > 1 and total_db + _FADING_DB * math.sqrt(count) < count * 10 * math.log10(
            setting.parameters.pet_m2
        )

    def calm(self, t_s: float) -> float:
        """The share of the long window through which it has kept still."""
        return min((t_s - self.moved_s) / WINDOW_S, 1.0) ** 2

    def has_shown_life(self, t_s: float) -> bool:
        """Whether it has ever travelled or breathed, or is on its way now."""
        is_on_its_way = self.has_set_off and t_s - self.moved_s < _FAMILIARITY_S / 4
        return is_on_its_way or max(self.travelled_s, self.breathed_s) > -math.inf

    def is_alive(self, setting: Setting, t_s: float) -> bool:
        """Whether it has lately gone somewhere or breathed, which a fan or a lamp does not."""
        return t_s - max(self.travelled_s, self.breathed_s) <= setting.parameters.clutter_memory_s


def recorded(setting: Setting, track: Track, estimate: Estimate, fit: Fit, existence: float, epoch: Epoch) -> Track:
    """The track after an epoch that has left it this estimate and this probability of existence."""
    t_s, dt_s, familiarity = epoch.t_s, epoch.dt_s, epoch.familiarity
    found, track = fit.detections, replace(track, estimate=estimate, fit=fit, existence=existence, promise=0.0)
    short, long = (np.where(found.is_long == is_long, fit.owned, 0.0) for is_long in (False, True))
    if short.sum() > 1 / 2:
        kept = math.exp(-(t_s - track.updated_s) / _FAMILIARITY_S) if track.updated_s < t_s else 0.0
        familiar = kept * track.familiarity + (1 - kept) * float(short @ familiarity / short.sum())
        limbs = more_evidence(track.limbs, found.spread, short * found.has[:, DOPPLER])
        track = replace(track, updated_s=t_s, familiarity=familiar, limbs=limbs)
        shown_db = cross_sections_db(setting.layout, found, estimate.place_m)
        weights = np.where(np.isfinite(shown_db), estimate.moving * fit.direct.max(axis=1), 0.0)
        total_db, count = track.strength
        track = replace(
            track, strength=(total_db + float(weights @ np.nan_to_num(shown_db)), count + float(weights.sum()))
        )
    # A ghost of someone else's breathing must not pass for this track's own, so only direct echoes count.
    long = np.where(long > 0, np.where(found.has[:, fit.kinds], fit.direct, 1.0).min(axis=1, initial=1.0), 0.0)
    long *= 1 - estimate.moving
    if found.is_long.any():
        track = replace(track, held_by=track.held_by + (float(long.sum()) - track.held_by) / _HELD_SEARCHES)
    if long.sum() > 1 / 2:
        track = replace(track, updated_s=t_s, held_s=t_s)
    if long @ found.has[:, BREATHING] > min(len(setting.layout.links), 2) / 2:
        track = replace(track, breathed_s=t_s)
    if estimate.moving > 1 / 2:
        track = replace(track, moved_s=t_s)
    if short.sum() > 1 / 2 and not found.has[:, DOPPLER].any():
        # Without Doppler, nothing shows whether a source moves on the spot, so it is taken for a target.
        track = replace(track, travelled_s=t_s)
    depth_m = float(setting.surroundings.depths_m(place_m := np.array(estimate.place_m))[0])
    indoors = depth_m >= 0 if setting.surroundings.is_by_door(place_m) else track.indoors
    track = replace(track, depth_m=depth_m, indoors=indoors)
    odometry_m = track.odometry_m + complex(*estimate.mean[2:4]) * dt_s
    moved_m = min(abs(estimate.place_m - track.anchor_m), abs(odometry_m))
    travel_m = min(setting.parameters.travel_m, setting.area_size_m / 4)
    track = replace(track, odometry_m=odometry_m, has_set_off=track.has_set_off or moved_m > _FIRST_STEP * travel_m)
    if moved_m > travel_m + 2 * estimate.sigma_m:
        travelled_s = t_s if existence > 1 / 2 else track.travelled_s
        track = replace(track, anchor_m=estimate.place_m, odometry_m=0j, travelled_s=travelled_s)
    return track


def is_in_area(setting: Setting, track: Track) -> bool:
    """Whether its target's body may reach into the area. A track that is a target already gets two standard deviations
    more, so that it does not flicker on the edge."""
    mean, covariance = track.estimate[:2]
    if track.depth_m < -_IN_WALL_M:
        return False
    margin_m = max(mean[RADIUS], 0.0) + (2.0 if track.is_target else 0.5) * np.sqrt(covariance.diagonal()[:2])
    return track.indoors and bool((np.abs(mean[:2] - np.clip(mean[:2], *setting.area_m)) <= margin_m).all())
