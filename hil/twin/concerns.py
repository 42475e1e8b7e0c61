"""What the user must be told of the tracks as a whole. They have no ground truth, so the tracker checks itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.twin.model_error import ModelError
from hil.twin.setting import Setting
from hil.twin.track import Track

Concern = Literal["contradictory", "crowded", "vague"]
_MEMORY_S = 6.0
"""Each sign is averaged over this much of the time in which something moves. It then has to hold half of the time."""
_CONTRADICTORY_SCALE, _EXACT_SHARE = 5.0, 1 / 200
"""The measurements contradict each other once the pulls need this many times the variance that the model gives them,
unless the track is still known to this share of the area's size."""
_VAGUE_SHARE, _VAGUE_M = 1 / 60, 0.22
"""A track is vague if its standard deviation is above both this share of the area's size and this distance."""
_UNEXPLAINED_SHARE = 0.35
"""With a larger share of the detections left over, there is more in the room than the tracks account for."""
_STREAMS_PER_TARGET = 4
"""A link separates about one echo for each so many pairs of antennas."""


@dataclass(frozen=True)
class Signs:
    """The share of the recent time for which each sign has shown."""

    crowded: float = 0.0
    vague: float = 0.0
    is_contradictory: bool = False

    def after(
        self,
        setting: Setting,
        errors: ModelError,
        tracks: Sequence[Track],
        unexplained: float,
        fresh: float,
        dt_s: float,
    ) -> "Signs":
        """The signs `dt_s` later. This epoch had `fresh` detections that the clutter map did not expect, of which no
        track has taken `unexplained`."""
        moving = [track for track in tracks if track.is_target and track.estimate.moving > 1 / 2]
        if not moving and unexplained < _UNEXPLAINED_SHARE * len(setting.layout.links) + 1 / 2:
            return self
        sigma_m = min((track.estimate.sigma_m for track in moving), default=math.inf)
        is_vague = sigma_m > max(_VAGUE_M, _VAGUE_SHARE * setting.area_size_m)
        is_crowded = len(moving) > resolvable(setting) or (len(moving) > 0 and unexplained > _UNEXPLAINED_SHARE * fresh)
        is_contradictory = errors.pull_scale > _CONTRADICTORY_SCALE and sigma_m > _EXACT_SHARE * setting.area_size_m
        new = -math.expm1(-dt_s / _MEMORY_S)
        return Signs(
            self.crowded + new * (is_crowded - self.crowded),
            self.vague + new * (is_vague - self.vague),
            is_contradictory,
        )

    def concerns(self, setting: Setting) -> tuple[Concern, ...]:
        signs: dict[Concern, bool] = {
            "contradictory": self.is_contradictory,
            "crowded": self.crowded > 1 / 3 and setting.max_tracks > 1,
            "vague": self.vague > 1 / 2,
        }
        return tuple(concern for concern, shows in signs.items() if shows)


def resolvable(setting: Setting) -> int:
    """About how many moving targets the bench can tell apart. Arrays behind switches are heard through the other end's
    fixed antenna alone, so a link has no more pairs than twice its elements."""
    tx, rx = setting.layout.elements[setting.layout.links.T]
    return max(int(np.minimum(tx * rx, tx + rx + 1).max()) // _STREAMS_PER_TARGET, 1)
