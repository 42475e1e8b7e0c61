"""Scores of every track that a run publishes, whether it was updated, coasts or stands, and however far off it is.

The other scores count only the epochs that updated a track. They therefore miss a track that has lost its target, and
that goes on saying where the target is. Whoever listens to the bus gets that track too.
"""

from collections import Counter
from collections.abc import Collection

import numpy as np

from hil.arrays import Complexes, Floats
from hil.evaluation.gospa import CUTOFF_M, best_pairs
from hil.evaluation.percentiles import ErrorCounts
from hil.evaluation.truth.walks import TrackRows

INSIDE_95 = -2 * np.log(0.05)
"""The 95% point of chi-squared with two degrees of freedom: the squared Mahalanobis radius of the error ellipse."""
_WRONG_M, _WRONG_SIGMAS = 0.5, 5.0
"""A track is *confidently wrong* while it is further than both of these from every target."""
LONGEST_WRONG_S = 1.0
"""A run is confidently wrong if one of its tracks is so for longer than this."""


class PublishedScore:
    """Give it every epoch in order. Each track is scored against the target that is nearest to it."""

    def __init__(self) -> None:
        self._errors, self._counts = ErrorCounts(), Counter[str]()
        self._wrong_since_s: dict[int, float] = {}
        """By track number, for the tracks that are confidently wrong now."""
        self._longest_wrong_s = 0.0

    def add(
        self,
        t_s: float,
        tracks: TrackRows,
        targets_m: Complexes,
        hidden: int = 0,
        people: int | None = None,
        small: Collection[int] = (),
    ) -> None:
        """`targets_m` are the targets' places as x + jy. A capture system has lost `hidden` further ones from view.

        A track in an empty room has no error, and counts against the occupancy alone. While a target is hidden, a track
        that is far from all the others may be that one's, and is not scored. Neither is one of the `small`
        tracks, given by their numbers, which may be a pet's. `people` is the count, if it is not that of the tracks.
        """
        counted = len(tracks) if people is None else people
        pairs = best_pairs(
            *(dict(enumerate(np.column_stack([each.real, each.imag]))) for each in (targets_m, tracks.place_m))
        )
        self._counts.update(epochs=1, counted_right=int(counted == len(targets_m) + hidden))
        self._counts.update(targets=len(targets_m), pairs=len(pairs))
        wrong_since_s = {}
        for number, place_m, covariance in zip(tracks.number.tolist(), tracks.place_m, tracks.covariance, strict=True):
            distances_m = np.abs(targets_m - place_m)
            if not len(targets_m) or ((hidden or number in small) and distances_m.min() > CUTOFF_M):
                continue
            squared_sigmas = _squared_sigmas(targets_m - place_m, covariance)
            self._errors.add(distances_m.min())
            self._counts.update(rows=1, inside=int(squared_sigmas[distances_m.argmin()] <= INSIDE_95))
            if ((distances_m > _WRONG_M) & (squared_sigmas > _WRONG_SIGMAS**2)).all():
                wrong_since_s[number] = self._wrong_since_s.get(number, t_s)
                self._longest_wrong_s = max(self._longest_wrong_s, t_s - wrong_since_s[number])
        self._wrong_since_s = wrong_since_s

    def summary(self) -> dict[str, float | None]:
        rows, epochs = self._counts["rows"], self._counts["epochs"]
        return {
            "published_median_m": self._errors.quantile_m(0.5),
            "published_p90_m": self._errors.quantile_m(0.9),
            "published_inside_95_fraction": self._counts["inside"] / rows if rows else None,
            "published_tracked_fraction": self._counts["pairs"] / self._counts["targets"]
            if self._counts["targets"]
            else None,
            "confidently_wrong_s": self._longest_wrong_s if epochs else None,
            "occupancy_right_fraction": self._counts["counted_right"] / epochs if epochs else None,
        }


def _squared_sigmas(errors_m: Complexes, covariance: Floats) -> Floats:
    """e^T P^-1 e for each error e = x + jy, with the (2, 2) covariance P. It is infinite where P is singular."""
    (xx, xy), (_, yy) = covariance.tolist()
    x_m, y_m = errors_m.real, errors_m.imag
    determinant = xx * yy - xy**2
    if determinant <= 0:
        return np.where(errors_m == 0, 0.0, np.inf)
    return (yy * x_m**2 - 2 * xy * x_m * y_m + xx * y_m**2) / determinant
