"""All that the tracker knows after an epoch, and how tracks join it and leave it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hil.arrays import Bools
from hil.twin.belief import Beliefs, Information
from hil.twin.clutter import ClutterMap
from hil.twin.concerns import Signs
from hil.twin.existence import Hypotheses
from hil.twin.model_error import ModelError
from hil.twin.track import Track


@dataclass(frozen=True, eq=False)
class State:
    """The first three fields belong to the bench, and outlive every track. The next three have one entry a track."""

    errors: ModelError
    bench: Information
    """What the tracks that have ended taught of the biases."""
    clutter: ClutterMap
    tracks: tuple[Track, ...]
    beliefs: Beliefs
    hypotheses: Hypotheses
    signs: Signs = field(default_factory=Signs)
    last_number: int = 0
    epochs: int = 0
    t_s: float = -math.inf

    @cached_property
    def biases(self) -> Information:
        """Each track's belief of the biases."""
        return self.beliefs.biases(self.bench, self.hypotheses.beside)

    def joined(self, track: Track, beliefs: Beliefs) -> "State":
        """The state with one more track, which no hypothesis holds yet."""
        hypotheses = self.hypotheses.with_absent(1)
        return replace(self, tracks=(*self.tracks, track), beliefs=self.beliefs + beliefs, hypotheses=hypotheses)

    def only(self, kept: Bools) -> "State":
        """The state with these tracks alone. One that was published leaves to the bench what it taught of the biases.

        Wrong biases may be what lost it, so their covariance is first widened by half of the prior's. That turns the
        information J into (I + J / 2)^-1 J.
        """
        if kept.all():
            return self
        bench, ended = self.bench, ~kept & np.array([track.number > 0 for track in self.tracks])
        if ended.any():
            matrix = bench.matrix + self.beliefs.taught_matrix[ended].sum(axis=0)
            vector = bench.vector + self.beliefs.taught_vector[ended].sum(axis=0)
            widening = np.linalg.inv(np.eye(len(vector)) + matrix / 2)
            bench = Information(widening @ matrix, widening @ vector)
        tracks = tuple(track for track, is_kept in zip(self.tracks, kept, strict=True) if is_kept)
        return replace(
            self, bench=bench, tracks=tracks, beliefs=self.beliefs[kept], hypotheses=self.hypotheses.only(kept)
        )
