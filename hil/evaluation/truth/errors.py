"""Each row's error: from the body that it follows, or from a path taped on the floor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from hil.evaluation.gospa import Gospa, best_pairs
from hil.evaluation.published import INSIDE_95, PublishedScore
from hil.evaluation.truth.alignment import Alignment
from hil.evaluation.truth.walks import TrackRows, Walk

_PATH_STEP_M, _VISITED_M = 0.1, 0.5
"""A path is checked at points this far apart, each of which counts as visited if a track came this near. Judgements:
the second is a walker's width, and twice the way between two epochs."""


@dataclass(frozen=True, eq=False)
class Errors:
    """The rows that were scored."""

    rows: TrackRows
    true_m: Complexes
    body: Ints
    """Each row's, as an index."""

    @property
    def distance_m(self) -> Floats:
        return np.abs(self.rows.place_m - self.true_m)

    def __getitem__(self, picked: Ints) -> "Errors":
        return Errors(self.rows[picked], self.true_m[picked], self.body[picked])

    def summary(self, with_ellipse: bool = True) -> dict[str, Any]:
        """With the names of a run's summary. From a path there is no telling whether the ellipse holds the truth."""
        names = "position_rmse_m", "position_median_m", "position_p90_m", "inside_95_fraction"
        if not len(self.rows):
            return dict.fromkeys(names) | {"rows": 0}
        error_m = (self.rows.place_m - self.true_m).view(float).reshape(-1, 2)
        squared = np.vecdot(error_m, (np.linalg.pinv(self.rows.covariance) @ error_m[..., None])[..., 0])
        rmse_m = float(np.sqrt(np.mean(self.distance_m**2)))
        inside = float(np.mean(squared <= INSIDE_95)) if with_ellipse else None
        figures = rmse_m, *np.percentile(self.distance_m, [50, 90]).tolist(), inside
        return dict(zip(names, figures, strict=True)) | {"rows": len(self.rows)}


def body_errors(
    rows: TrackRows, epochs: Floats, walks: Sequence[Walk], alignment: Alignment, several: bool
) -> tuple[Errors, dict[str, Any]]:
    """With GOSPA's summary over the `epochs`, (E, 2) of number and time, in which any body was seen.

    A run that tracks one target at a time is scored against the nearest body, however far that is. With `several`
    tracks, or while some body is hidden, only the pairs within GOSPA's cut-off count. A track that is left over
    while a body is hidden is taken as that body's, and not as false.
    """
    numbers, times_s = epochs.T
    at_epochs_m = np.array([alignment.place_m(walk, times_s) for walk in walks]).T
    at_rows_m = np.array([alignment.place_m(walk, rows.t_s) for walk in walks]).T
    hidden = np.sum([walk.hidden(times_s - alignment.offset_s) for walk in walks], axis=0)
    firsts, ends = (np.searchsorted(rows.epoch, numbers, side) for side in ("left", "right"))
    gospa, body = Gospa(), np.full(len(rows), -1)
    for epoch in np.flatnonzero(np.isfinite(at_epochs_m).any(axis=1)).tolist():
        own = {int(rows.number[row]): row for row in range(firsts[epoch], ends[epoch])}
        truths = {index: (at.real, at.imag) for index, at in enumerate(at_epochs_m[epoch].tolist()) if at == at}
        tracks = {number: (rows.place_m[row].real, rows.place_m[row].imag) for number, row in own.items()}
        if hidden[epoch]:
            paired = best_pairs(truths, tracks).values()
            for number in [number for number in tracks if number not in paired][: hidden[epoch]]:
                del tracks[number]
        for index, number in gospa.add(truths, tracks).items():
            body[own[number]] = index
        if not (several or hidden[epoch]):
            for row in own.values():
                body[row] = np.nan_to_num(np.abs(at_rows_m[row] - rows.place_m[row]), nan=np.inf).argmin()
    true_m = np.where(body >= 0, at_rows_m[np.arange(len(rows)), body], np.nan)
    return Errors(rows, true_m, body)[np.isfinite(true_m)], gospa.summary()


def published_scores(
    rows: TrackRows, epochs: Floats, walks: Sequence[Walk], alignment: Alignment, gaps_are_absences: bool
) -> dict[str, Any]:
    """The summary of `PublishedScore`, for the published `rows` of the `epochs`, (E, 2) of number and time.

    A capture system's gap hides a body, and an epoch in which it sees none is not scored. The simulator's truth has a
    gap only while the target is absent.
    """
    numbers, times_s = epochs.T
    places_m = np.array([alignment.place_m(walk, times_s) for walk in walks]).T
    hidden = np.sum([walk.hidden(times_s - alignment.offset_s) for walk in walks], axis=0)
    firsts, ends = (np.searchsorted(rows.epoch, numbers, side) for side in ("left", "right"))
    score = PublishedScore()
    for t_s, first, end, at_m, lost in zip(times_s.tolist(), firsts, ends, places_m, hidden.tolist(), strict=True):
        if gaps_are_absences:
            score.add(t_s, rows[first:end], at_m[np.isfinite(at_m)])
        elif lost or np.isfinite(at_m).any():
            score.add(t_s, rows[first:end], at_m[np.isfinite(at_m)], lost)
    return score.summary()


def published_path_scores(rows: TrackRows, epochs: Floats, waypoints_m: Complexes) -> dict[str, Any]:
    """The same keys for a path with no times, from which only the distances can be known."""
    errors = path_errors(rows[np.isin(rows.epoch, epochs[:, 0])], waypoints_m).summary(with_ellipse=False)
    distances = {f"published_{name}_m": errors[f"position_{name}_m"] for name in ("median", "p90")}
    return PublishedScore().summary() | distances


def path_errors(rows: TrackRows, waypoints_m: Complexes) -> Errors:
    """Each row against the nearest point of the straight lines between the waypoints."""
    nearest_m = np.full(len(rows), waypoints_m[0])
    for start_m, step_m in zip(waypoints_m, np.diff(waypoints_m), strict=False):
        if step_m:
            foot_m = start_m + step_m * np.clip(((rows.place_m - start_m) / step_m).real, 0, 1)
            nearest_m = np.where(np.abs(rows.place_m - foot_m) < np.abs(rows.place_m - nearest_m), foot_m, nearest_m)
    return Errors(rows, nearest_m, np.zeros(len(rows), int))


def visited_fraction(rows: TrackRows, waypoints_m: Complexes) -> float:
    """Of the path's length. A track that sticks to one point of the path has no error, and only this shows it."""
    from scipy.spatial import KDTree

    along_m = np.concatenate([[0], np.abs(np.diff(waypoints_m)).cumsum()])
    count = int(np.clip(along_m[-1] / _PATH_STEP_M, 2, 10_000))
    points_m = np.interp(np.linspace(0, along_m[-1], count), along_m, waypoints_m)
    tree = KDTree(np.column_stack([rows.place_m.real, rows.place_m.imag]))
    return float(np.mean(tree.query(np.column_stack([points_m.real, points_m.imag]))[0] < _VISITED_M))
