"""What the window knows of a run: the latest messages, and a short history in bounded memory. No Qt is here."""

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.schema import MAX_TARGETS, Bench
from hil.bench.sharing import is_one_radio
from hil.bus.messages import (
    Confirmation,
    Delivery,
    Health,
    Link,
    Message,
    Plan,
    Report,
    RunInfo,
    Service,
    TargetList,
    Track,
    Truth,
)
from hil.model.geometry import Layout
from hil.recording.archive import bench_of
from hil.recording.readings import Readings

SPAN_S = 30.0
"""How far back the plots reach. A judgement: long enough to show several moves of an array."""
KINDS = (RunInfo, Report, Track, TargetList, Plan, Service, Delivery, Truth, Health, Confirmation)
_ROWS = 2048
"""Epochs kept in a history. It fills SPAN_S at up to 68 epochs a second, and bounds the memory."""
_CAPTURES = 600
"""Spectra kept for each link: two for each of the 300 columns of the waterfall."""
_MARKS = 32
"""The most event marks on show."""
_NOWHERE = (np.nan,) * 4
"""The state where there is none."""


class History:
    """The latest rows of a table whose first column is time."""

    def __init__(self, columns: int) -> None:
        self._table, self._end = np.empty((2 * _ROWS, 1 + columns)), 0

    def add(self, t_s: float, *values: float | None) -> None:
        if self._end == len(self._table):
            self._table[:_ROWS], self._end = self._table[_ROWS:], _ROWS
        self._table[self._end] = t_s, *values
        self._end += 1

    def before(self, t_s: float, span_s: float = SPAN_S) -> Floats:
        """(1 + columns, rows): a copy, with its times counted from `t_s`."""
        table = self._table[: self._end]
        recent = table[table[:, 0] >= t_s - span_s].T.copy()
        recent[0] -= t_s
        return recent


def _sizes(track: Track) -> tuple[int, int]:
    return len(track.state or ()), len(track.covariance or ())


class Scene:
    """`bench`, `layout` and `names` exist once `info` does. A message that does not fit that bench is ignored."""

    bench: Bench
    layout: Layout
    names: dict[str, int]

    def __init__(self) -> None:
        self.info: RunInfo | None = None
        self.revision = 0
        """Grows whenever there is something new to draw."""
        self.forget()

    def forget(self) -> None:
        """Everything but the bench."""
        self.revision += 1
        self.t_s = self.info.start_s if self.info else 0.0
        self.track: Track | None = None
        self.plan: Plan | None = None
        self.truth: Truth | None = None
        self.service: Service | None = None
        self.health: Health | None = None
        self.confirmation: Confirmation | None = None
        self.readings = Readings(self.bench) if self.info and is_one_radio(self.bench) else None
        """What a bench of one radio gives in place of tracks."""
        if self.readings and self.info:
            self.readings.add(self.info)
        self.marks: deque[tuple[float, str]] = deque(maxlen=_MARKS)
        """The time and the label of each of the latest event marks."""
        self.reports: dict[str, Report] = {}
        self.choices = {"shapes": "", "schedule": ""}
        self.updated_s: float | None = None
        """When the track last took a measurement."""
        self.tracks = History(4)
        """The primary track's position sigma, root of the NIS, rejected measurements, staleness before the epoch."""
        self.targets: tuple[Track, ...] = ()
        """Every track to draw, the primary one first."""
        self.trails: dict[int, History] = {}
        """x and y of each of the `targets`, by its number."""
        self.truths = History(2)
        """The primary track's error, the posterior CRLB."""
        self.true_trails: dict[int, History] = defaultdict(lambda: History(2))
        """x and y of each true target."""
        self.downlink = History(1 + len(self.bench.user) if self.info else 1)
        """Throughput, then each user's SINR."""
        self.deliveries: dict[str, deque[Delivery]] = defaultdict(lambda: deque(maxlen=_CAPTURES))
        """Each user's latest data slots."""
        self.echoes: dict[tuple[str, str], deque[tuple[float, float, bytes]]] = defaultdict(
            lambda: deque(maxlen=_CAPTURES)
        )
        """By (Tx, Rx): each capture's time, Doppler and spectrum."""

    @property
    def elapsed_s(self) -> float:
        return self.t_s - self.info.start_s if self.info else 0.0

    @property
    def faulty(self) -> list[str]:
        """The devices that have a fault."""
        devices = self.health.devices if self.health else ()
        return list(dict.fromkeys(device.name for device in devices if device.level == "fault"))

    def link(self, tx: str, rx: str) -> Link | None:
        links: Sequence[Link] = self.reports[rx].links if rx in self.reports else ()
        return next((link for link in links if link.tx == tx), None)

    def add(self, message: Message) -> None:
        """Raises InputError if a RunInfo's bench cannot be read."""
        if isinstance(message, RunInfo):
            if message != self.info:
                self.bench = bench_of(message)
                self.layout, self.info = derived.layout(self.bench), message
                self.names = {ap.name: index for index, ap in enumerate(self.bench.ap)}
                self.forget()
            return
        if self.info is None:
            return
        if isinstance(message, Track) and self.track and message.epoch <= self.track.epoch:
            self.forget()  # The same bench and seed, run again.
        self.revision += 1
        self.t_s = max(self.t_s, getattr(message, "t_s", self.t_s))
        if self.readings:
            self.readings.add(message)
        match message:
            case Track() if _sizes(message) in ((0, 0), (4, 16)):
                self._add_track(message)
            case TargetList() if all(_sizes(track) == (4, 16) for track in message.tracks):
                self._add_targets(message.tracks[:MAX_TARGETS])
            case Truth() if all(len(state or ()) in (0, 4) for state in (message.state, *message.states)):
                self._add_truth(message)
            case Plan() if self._fits([array.commanded_m for array in message.arrays]):
                if self._fits([array.in_place_m for array in message.arrays]):
                    self.plan, self.choices = message, {"shapes": message.shapes, "schedule": message.schedule}
            case Service() if len(message.sinr_db) == len(message.served) == len(self.bench.user):
                self.service = message
                self.downlink.add(message.t_s, message.throughput_bps_per_hz, *message.sinr_db)
            case Delivery() if any(user.name == message.user for user in self.bench.user):
                self.deliveries[message.user].append(message)
            case Report() if message.rx in self.names and (not message.shapes_m or self._fits(message.shapes_m)):
                self._add_report(message)
            case Health():
                self.health = message
            case Confirmation():
                self.confirmation = message
                if message.control.action == "mark" and not message.refusal:
                    self.marks.append((message.t_s, message.control.choice))
                if message.control.action in self.choices and not message.refusal:
                    self.choices[message.control.action] = message.control.choice

    def _fits(self, shapes_m: Sequence[Sequence[float] | None]) -> bool:
        aps = self.bench.ap
        return len(shapes_m) == len(aps) and all(
            shape_m is None or len(shape_m) == ap.elements for shape_m, ap in zip(shapes_m, aps, strict=True)
        )

    def _add_track(self, track: Track) -> None:
        staleness_s = None if self.updated_s is None or not track.state else track.t_s - self.updated_s
        self.track, self.updated_s = track, track.t_s - track.staleness_s if track.state else None
        sigma_m = abs(track.covariance[0] + track.covariance[5]) ** 0.5 if track.covariance else None
        innovation = abs(track.surprise) ** 0.5 if track.residuals else None
        rejected = sum(not residual.accepted for residual in track.residuals)
        self.tracks.add(track.t_s, sigma_m, innovation, rejected, staleness_s)
        if self.bench.twin.max_targets == 1:
            self._add_targets((replace(track, number=1),) if track.state else ())

    def _add_targets(self, tracks: tuple[Track, ...]) -> None:
        self.targets = tracks
        self.trails = {track.number: self.trails.get(track.number) or History(2) for track in tracks}
        for track in tracks:
            self.trails[track.number].add(track.t_s, *(track.state or _NOWHERE)[:2])

    def _add_truth(self, truth: Truth) -> None:
        self.truth = truth
        x, y = (truth.state or _NOWHERE)[:2]
        state = (self.track and self.track.epoch == truth.epoch and self.track.state) or _NOWHERE
        self.truths.add(truth.t_s, np.hypot(state[0] - x, state[1] - y), truth.position_bound_m)
        for target, each in enumerate(truth.states[:MAX_TARGETS] or [truth.state]):
            self.true_trails[target].add(truth.t_s, *(each or _NOWHERE)[:2])

    def _add_report(self, report: Report) -> None:
        self.reports[report.rx] = report
        for link in report.links:
            if link.tx in self.names:
                doppler_hz = link.doppler_hz.value if link.doppler_hz else np.nan
                self.echoes[link.tx, report.rx].append((report.t_s, doppler_hz, link.spectrum))
