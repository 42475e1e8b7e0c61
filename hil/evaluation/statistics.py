"""A run's summary and its history for the picture, from its messages, in bounded memory."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
from msgspec.structs import replace

from hil.bench.schema import Bench
from hil.bus.messages import (
    Delivery,
    Health,
    Message,
    Numbers,
    Plan,
    Prior,
    Report,
    RunInfo,
    Service,
    Status,
    TargetList,
    Track,
    Truth,
)
from hil.evaluation.concerns import warnings_of
from hil.evaluation.deliveries import Deliveries
from hil.evaluation.gospa import Gospa, best_pairs
from hil.evaluation.idle_time import IdleTime
from hil.evaluation.no_track import NoTrack
from hil.evaluation.occupancy import people, published_in
from hil.evaluation.percentiles import ErrorCounts
from hil.evaluation.published import INSIDE_95, PublishedScore
from hil.evaluation.run_warnings import RunWarnings
from hil.evaluation.smoother import smooth
from hil.evaluation.spectra import RecentSpectra
from hil.evaluation.truth.walks import TrackRows, row_of

SETTLING_S = 2.0
"""Errors count from this long after the first epoch. A judgement: a track is confirmed and has converged by then."""
_MOST_MOMENTS = 2000
"""Epochs kept for the picture. A judgement: after thinning, still more than a panel has pixels across."""
_REFERENCED_AGAIN = "the arrays were referenced again in the run, so start-up's warnings may have held only until then"


def updates_in(message: Message, bench: Bench) -> list[Track]:
    """The rows that it adds to track.csv: the confirmed tracks that its epoch updated."""
    tracks: tuple[Track, ...] = ()
    if isinstance(message, Track if bench.twin.max_targets == 1 else TargetList):
        tracks = (message,) if isinstance(message, Track) else message.tracks
    return [track for track in tracks if track.phase == "confirmed"]


@dataclass
class Moment:
    """One epoch. Its tracks' residuals are dropped."""

    track: Track
    """The primary one."""
    updates: list[Track] = field(default_factory=list)
    true_states: dict[int, Numbers] = field(default_factory=dict)
    """By track number, for those of the `updates` that are scored."""
    people: int = 0
    """The occupancy."""
    plan: Plan | None = None
    truth: Truth | None = None
    least_sinr_db: tuple[float, ...] = ()
    """Each user's. A transmitter's move splits an epoch into several spells of service."""


class RunStatistics:
    """Give it every message in order: each epoch's Track comes before its TargetList, its Plan and its Truth."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.moments: list[Moment] = []
        """Evenly thinned as the run grows."""
        self.latest: Moment | None = None
        self.spectra = RecentSpectra()
        self.deliveries = Deliveries([user.name for user in bench.user])
        self.epochs = 0
        self.first_s = 0.0
        self.warnings = RunWarnings()
        self.on_error: Callable[[float], None] = lambda error_m: None
        """It is given the position error of each update that is scored."""
        self._idle, self._idle_before_s = IdleTime(), 0.0
        """The run's idle time, and how much of it lay before the latest epoch."""
        self._start_s = 0.0
        self._length_s: float | None = None
        self._stride = 1
        self._sums: Any = Counter()
        self._errors, self._published = ErrorCounts(), PublishedScore()
        self._no_track = NoTrack(bench)
        self._prior: Prior | None = None
        self._listed: list[Track] = []
        """The tracks that the latest epoch has published."""
        self._served_s = np.zeros(len(bench.user))
        self._sinr_source: str | None = None
        self._gospa, self._tracks, self._most_people = Gospa(), 0, 0
        if bench.twin.max_targets > 1:
            import_module("scipy.optimize")  # GOSPA needs it, and in the middle of the loop that would cost an epoch.
        self._smoothed: tuple[int, list[Track]] = (0, [])

    def add(self, message: Message) -> None:
        self._prior = message if isinstance(message, Prior) else self._prior
        self._take(message)
        if self.latest and (listed := published_in(message, self.bench)) is not None:
            self._listed, self.latest.people = listed, people(listed)
            self._most_people = max(self._most_people, self.latest.people)

    def _take(self, message: Message) -> None:
        if not self._tracks:
            self._no_track.add(message)
        if isinstance(message, Track):
            self._begin(message)
        elif isinstance(message, TargetList) and self.latest:
            self._take_updates(self.latest, message)
        elif isinstance(message, Report):
            self.spectra.add(message)
        elif isinstance(message, RunInfo):
            self._start_s = message.start_s
        elif isinstance(message, Health):
            if message.activity == "ended":
                self._length_s = message.t_s - self._start_s
            self._idle.add(message)
            for device in message.devices:
                if device.level != "ok":
                    self.warnings.add(device.words)
        elif self.latest is None:
            return
        elif isinstance(message, Status):  # A fault may come and go between two Health messages.
            for fault in filter(None, (message.radio_fault, message.actuator_fault)):
                self.warnings.add(fault)
        elif isinstance(message, Prior) and self.warnings.listed():
            self.warnings.add(_REFERENCED_AGAIN)
        elif isinstance(message, Plan):
            self.latest.plan = message
        elif isinstance(message, Truth):
            self.latest.truth = message
            self._score(self.latest, message)
        elif isinstance(message, Service):
            self.latest.least_sinr_db = tuple(map(min, self.latest.least_sinr_db or message.sinr_db, message.sinr_db))
            self._sinr_source = message.source
            self._served_s += message.duration_s * np.array(message.served)
            self._sum(service_s=message.duration_s, bits=message.duration_s * message.throughput_bps_per_hz)
            if (ideal := message.ideal_throughput_bps_per_hz) is not None:
                self._sum(ideal_bits=message.duration_s * ideal)
        elif isinstance(message, Delivery):
            self.deliveries.add(message)

    def _sum(self, **amounts: Any) -> None:
        self._sums.update(amounts)

    def _begin(self, track: Track) -> None:
        if self.latest is None:
            self.first_s = track.t_s
        else:
            self._sum(**self._span(self.latest, track.t_s - self.latest.track.t_s, track.phase == "confirmed"))
        self.latest, self._idle_before_s = Moment(replace(track, residuals=())), self._idle.total_s
        self._take_updates(self.latest, track)
        self._tracks = max(self._tracks, track.number)
        for warning in warnings_of(self.bench, self._prior, track):
            self.warnings.add(warning.words)
        if self.epochs % self._stride == 0:
            self.moments.append(self.latest)
        self.epochs += 1
        if len(self.moments) >= _MOST_MOMENTS:
            self.moments, self._stride = self.moments[::2], 2 * self._stride

    def _take_updates(self, moment: Moment, message: Message) -> None:
        moment.updates += [replace(track, residuals=()) for track in updates_in(message, self.bench)]
        self._tracks = max([self._tracks, *(track.number for track in moment.updates)])

    def _span(self, moment: Moment, span_s: float, kept: bool) -> dict[str, float]:
        """The latest epoch stands for the time until the next one.

        Neither an operator's pause counts as tracked, nor a gap that the track was not `kept` across.
        """
        planned_s = moment.plan.next_s - moment.track.t_s if moment.plan else 0.0
        active_s = max(span_s - (self._idle.total_s - self._idle_before_s), 0.0)
        tracked_s = active_s if kept else min(active_s, max(planned_s, 0.0) + self.bench.twin.coast_s)
        return {"time_s": span_s, "tracked_s": tracked_s * bool(moment.updates)}

    def _score(self, moment: Moment, truth: Truth) -> None:
        """A lone track is scored against its target however far off it is. Several are paired with targets by GOSPA.

        While a capture system has lost a body, a track that is left over may be that one's, so only pairs count.
        """
        if moment.track.t_s < self.first_s + SETTLING_S:
            return
        truths = {index: state for index, state in enumerate(truth.states or [truth.state]) if state}
        listed = TrackRows.of(np.reshape([row_of(track) for track in self._listed], (-1, 9)))
        targets_m = np.array([complex(*state[:2]) for state in truths.values()])
        small = {track.number for track in self._listed if track.small}
        self._published.add(truth.t_s, listed, targets_m, truth.hidden, moment.people, small)
        tracks = {track.number: track.state or () for track in moment.updates}
        pairs = best_pairs(truths, tracks) if truth.hidden else self._gospa.add(truths, tracks)
        if self.bench.twin.max_targets > 1 or truth.hidden:
            moment.true_states = {number: truths[index] for index, number in pairs.items()}
        elif truth.state:
            moment.true_states = {track.number: truth.state for track in moment.updates}
        for track in moment.updates:
            if true_state := moment.true_states.get(track.number):
                self._score_track(track, true_state, truth)

    def _score_track(self, track: Track, true_state: Numbers, truth: Truth) -> None:
        error = np.subtract(track.state or (), true_state)
        covariance = np.reshape(track.covariance or (), (4, 4))
        self._errors.add(error_m := float(np.hypot(*error[:2])))
        self.on_error(error_m)
        self._sum(
            scored=1,
            inside=int(error[:2] @ np.linalg.solve(covariance[:2, :2], error[:2]) <= INSIDE_95),
            position=error[:2] @ error[:2],
            velocity=error[2:] @ error[2:],
            bound=(truth.position_bound_m or 0.0) ** 2,
            nees=error @ np.linalg.solve(covariance, error),
        )

    def smoothed(self) -> list[Track]:
        """The `moments`' updates in their order, smoothed."""
        if self._smoothed[0] != self.epochs:
            updates = [track for moment in self.moments for track in moment.updates]
            self._smoothed = self.epochs, smooth(updates, self.bench.twin.process_noise)
        return self._smoothed[1]

    def smoothed_errors(self) -> dict[str, float]:
        """The smoothed tracks' part of the summary, from the `moments`. It is empty if none of them is scored."""
        truths = [moment.true_states.get(track.number) for moment in self.moments for track in moment.updates]
        if not any(truths):
            return {}
        scored = [(track, truth) for track, truth in zip(self.smoothed(), truths, strict=True) if truth]
        error_m = np.array([np.subtract(track.state or (), truth)[:2] for track, truth in scored])
        covariance = np.reshape([track.covariance or () for track, _ in scored], (-1, 4, 4))[:, :2, :2]
        distances = np.vecdot(error_m, np.linalg.solve(covariance, error_m[..., None])[..., 0])
        return {
            "smoothed_median_m": float(np.median(np.hypot(*error_m.T))),
            "smoothed_inside_95_fraction": float(np.mean(distances <= INSIDE_95)),
        }

    def summary(self) -> dict[str, Any]:
        sums, latest = self._sums.copy(), self.latest
        if latest:
            usual_s = sums["time_s"] / (self.epochs - 1) if self.epochs > 1 else self.bench.radio.cpi_s
            last_s = usual_s if self._length_s is None else self._length_s - sums["time_s"]
            sums.update(self._span(latest, max(last_s, self.bench.radio.cpi_s), kept=self._length_s is None))
        time_s, scored = sums["time_s"], sums["scored"]
        service_s = sums["service_s"] + self._idle.silenced_s if sums["service_s"] else 0.0
        summary: dict[str, Any] = {
            "epochs": self.epochs,
            "duration_s": round(time_s, 4),
            "tracks": self._tracks,
            "most_people": self._most_people,
            "tracked_fraction": sums["tracked_s"] / time_s if time_s else 0.0,
            "sensing_share": min(1.0, self.epochs * self.bench.radio.cpi_s / time_s) if time_s else 0.0,
            "users_served_fraction": float(self._served_s.mean() / service_s) if service_s else None,
        }
        if self.bench.twin.max_targets > 1:
            summary["max_targets"] = self.bench.twin.max_targets
        if service_s:
            names = [user.name for user in self.bench.user]
            summary["served_fraction_by_user"] = dict(zip(names, (self._served_s / service_s).tolist(), strict=True))
            summary["throughput_bps_per_hz"], summary["sinr_source"] = sums["bits"] / service_s, self._sinr_source
            if "ideal_bits" in sums:
                summary["ideal_throughput_bps_per_hz"] = sums["ideal_bits"] / service_s
        summary |= self.deliveries.summary(time_s)
        if latest and latest.truth:
            for key, name in (
                ("position_rmse_m", "position"),
                ("velocity_rmse_mps", "velocity"),
                ("position_bound_m", "bound"),
            ):
                summary[key] = float(np.sqrt(sums[name] / scored)) if scored else None
            summary["position_bound_m"] = summary["position_bound_m"] or None  # Only the simulator knows it.
            for key, share in (("position_median_m", 0.5), ("position_p90_m", 0.9)):
                summary[key] = self._errors.quantile_m(share)
            summary["inside_95_fraction"] = sums["inside"] / scored if scored else None
            summary["nees"] = float(sums["nees"] / scored) if scored else None
            summary |= self._gospa.summary() | self._published.summary()
            if summary["targets_tracked_fraction"]:  # It counts epochs, and there are none while the run is idle.
                summary["targets_tracked_fraction"] *= max(1 - self._idle.total_s / time_s, 0.0)
        warnings = self.warnings.listed() + self._idle.warnings()
        if not self._tracks and self.epochs:
            told = (any(word in each for each in warnings) for word in ("hil calibrate", "interference"))
            summary["why_no_track"] = self._no_track.words(*told)
            if self._no_track.saw_motion():
                warnings.append(summary["why_no_track"])
        return summary | {"warnings": warnings}
