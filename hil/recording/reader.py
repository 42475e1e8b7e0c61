"""A recorded run as numpy arrays."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Complexes
from hil.bench.users import all_radios
from hil.bus.messages import Delivery, Echo, Link, Message, Plan, Report, Service, TargetList, Track, Truth
from hil.errors import InputError
from hil.evaluation.statistics import updates_in
from hil.recording import channel_file
from hil.recording.archive import Archive, bench_of
from hil.recording.channel_file import ChannelReader
from hil.recording.iq import IqReader
from hil.sensing.channel import Channel, joined

Table = NDArray[np.void]
"""A structured array: one row for each entry, and columns by name. What is unknown is NaN."""
M = TypeVar("M", bound=Message)
_WHEN = [("t_s", float), ("epoch", int)]
_STATE = [(name, float) for name in ("x_m", "y_m", "vx_mps", "vy_mps")]
_KINDS = ("doppler_hz", "departure_rad", "arrival_rad")
_NOWHERE = (np.nan,) * 4
"""The state where there is none."""
NO_CHANNEL = "a run keeps one in channel.mcap if it measures a channel and sensing.record_channel is true"


def open_run(folder: str | Path) -> "Run":
    """A run's folder or its run.mcap, even of a run that was cut short. Raises InputError if it cannot be read."""
    return Run(folder)


def _track_table(tracks: Iterable[Track]) -> Table:
    rows = [
        (m.t_s, m.epoch, *(m.state or _NOWHERE), np.reshape(m.covariance or 4 * _NOWHERE, (4, 4)), m.phase, m.number)
        for m in tracks
    ]
    return np.array(rows, [*_WHEN, *_STATE, ("covariance", float, (4, 4)), ("phase", "U9"), ("track", int)])


class Run:
    """Each table is read from run.mcap when it is first asked for."""

    def __init__(self, folder: str | Path) -> None:
        self.archive = Archive(folder)
        self.folder, self.info = self.archive.path.parent, self.archive.info
        self.bench = bench_of(self.info)
        self.channel_file = ChannelReader(self.folder / channel_file.FILE_NAME)
        self._iq: dict[str, IqReader] = {}

    @property
    def complete(self) -> bool:
        """False if the recording was cut short."""
        return self.archive.complete

    @cached_property
    def summary(self) -> dict[str, Any] | None:
        """None if the run did not live to write one."""
        try:
            return json.loads((self.folder / "summary.json").read_bytes())
        except (OSError, ValueError):
            return None

    def messages(self, *kinds: type[M]) -> Iterator[M]:
        """The bus's messages of these kinds, or all, in the order of publication."""
        return (message for _, message in self.archive.messages(kinds))  # type: ignore[misc]

    @cached_property
    def epochs(self) -> Table:
        """The primary track in each epoch: t_s, epoch, x_m, y_m, vx_mps, vy_mps, covariance (4, 4), phase, track."""
        return _track_table(self.messages(Track))

    @cached_property
    def track(self) -> Table:
        """The rows of track.csv, with the columns of `epochs`: each update of each confirmed track."""
        messages: Iterator[Message] = self.messages(Track, TargetList)
        return _track_table(track for message in messages for track in updates_in(message, self.bench))

    @cached_property
    def truth(self) -> Table:
        """The primary track's target: t_s, epoch, x_m, y_m, vx_mps, vy_mps, position_bound_m. Empty on hardware."""
        rows = [(m.t_s, m.epoch, *(m.state or _NOWHERE), m.position_bound_m) for m in self.messages(Truth)]
        return np.array(rows, [*_WHEN, *_STATE, ("position_bound_m", float)])

    @cached_property
    def targets(self) -> Table:
        """Every simulated target while it is present: t_s, epoch, x_m, y_m, vx_mps, vy_mps, target (from 0)."""
        rows = [
            (m.t_s, m.epoch, *state, index)
            for m in self.messages(Truth)
            for index, state in enumerate(m.states or [m.state])
            if state
        ]
        return np.array(rows, [*_WHEN, *_STATE, ("target", int)])

    @cached_property
    def measurements(self) -> Table:
        """A row for each link and capture, with its first detection: t_s, epoch, tx, rx, snr_db, offset_hz, and
        doppler_hz, departure_rad and arrival_rad, each with its sigma_."""
        return self._echo_table(lambda link: [link])

    @cached_property
    def detections(self) -> Table:
        """The same columns, with a row for each detection."""
        return self._echo_table(lambda link: link.detections or [link] * any(getattr(link, kind) for kind in _KINDS))

    def _echo_table(self, echoes_of: Callable[[Link], Sequence[Link | Echo]]) -> Table:
        rows = []
        for report in self.messages(Report):
            for link, echo in [(each, echo) for each in report.links for echo in echoes_of(each)]:
                row = [report.t_s, report.epoch, link.tx, report.rx, echo.snr_db, link.offset_hz]
                for measured in (getattr(echo, kind) for kind in _KINDS):
                    row += (measured.value, measured.variance**0.5) if measured else _NOWHERE[:2]
                rows.append(tuple(row))
        name = f"U{max(len(ap.name) for ap in self.bench.ap)}"
        numbers = ["snr_db", "offset_hz", *(prefix + kind for kind in _KINDS for prefix in ("", "sigma_"))]
        return np.array(rows, [*_WHEN, ("tx", name), ("rx", name), *((column, float) for column in numbers)])

    @cached_property
    def shapes(self) -> Table:
        """t_s, epoch, next_s, gain_db (APs,), and commanded_m and in_place_m, each (APs, elements)."""
        size = len(self.bench.ap), max(ap.elements for ap in self.bench.ap)
        rows = []
        for plan in self.messages(Plan):
            both = np.full((2, *size), np.nan)
            for index, array in enumerate(plan.arrays):
                for table, shape_m in zip(both, (array.commanded_m, array.in_place_m or ()), strict=True):
                    table[index, : len(shape_m)] = shape_m
            rows.append((plan.t_s, plan.epoch, plan.next_s, [array.gain_db for array in plan.arrays], *both))
        shaped = [("gain_db", float, size[:1]), ("commanded_m", float, size), ("in_place_m", float, size)]
        return np.array(rows, [*_WHEN, ("next_s", float), *shaped])

    @cached_property
    def service(self) -> Table:
        """t_s, duration_s, throughput_bps_per_hz, and sinr_db and served, each (users,)."""
        users = (len(self.bench.user),)
        rows = [(m.t_s, m.duration_s, m.throughput_bps_per_hz, m.sinr_db, m.served) for m in self.messages(Service)]
        numbers = [(column, float) for column in ("t_s", "duration_s", "throughput_bps_per_hz")]
        return np.array(rows, [*numbers, ("sinr_db", float, users), ("served", bool, users)])

    @cached_property
    def deliveries(self) -> Table:
        """For each user and data slot: t_s, duration_s, user, tx, scheme, sent, lost, goodput_bps, sinr_db and evm."""
        name = f"U{max(len(radio.name) for radio in all_radios(self.bench))}"
        columns: list[tuple[str, Any]] = [("t_s", float), ("duration_s", float), ("user", name), ("tx", name)]
        columns += [("scheme", "U16"), ("sent", int), ("lost", int)]
        columns += [(column, float) for column in ("goodput_bps", "sinr_db", "evm")]
        return np.array([tuple(getattr(m, key) for key, _ in columns) for m in self.messages(Delivery)], columns)

    @property
    def has_channel(self) -> bool:
        """Whether the run kept its links' channels."""
        return self.channel_file.path.is_file()

    def channel(self, tx: str, rx: str, from_s: float = -math.inf, until_s: float = math.inf) -> Channel:
        """The channel of the link from `tx` to `rx`. For a long run, ask for a span of the tracks' times.

        Raises InputError if there is no such link, or if the run kept no channel of it in that span.
        """
        self._require_ap(tx, "tx", "transmitter")
        self._require_ap(rx, "rx", "receiver")
        if not self.has_channel:
            raise InputError(f"{self.folder} holds no channel; {NO_CHANNEL}")
        parts: list[Channel] = []
        for part, _ in self.channel_file.stretches({(tx, rx)}):
            if part.t_s[0] >= until_s:
                break
            parts += filter(len, [part.between(from_s, until_s)])
        if not parts:
            cause = "the link was not heard then" if self.channel_file.complete else "its file is cut short or damaged"
            raise InputError(f"{self.folder} holds no channel from {tx} to {rx} at the times asked for; {cause}")
        whole = joined(parts)
        return replace(whole, after_gap=whole.after_gap | (np.arange(len(whole)) == 0))

    @cached_property
    def channels(self) -> dict[tuple[str, str], Channel]:
        """Every link's whole channel, by its (Tx, Rx) names. It is empty if the run kept none."""
        parts: dict[tuple[str, str], list[Channel]] = {}
        for part, _ in self.channel_file.stretches() if self.has_channel else ():
            parts.setdefault((part.tx, part.rx), []).append(part)
        return {link: joined(parts[link]) for link in sorted(parts)}

    def _require_ap(self, name: str, role: str, word: str) -> None:
        if name not in (names := [ap.name for ap in self.bench.ap if ap.role == role]):
            raise InputError(f"{self.folder}: no {word} is called {name}; choose one of {', '.join(names)}")

    def iq(self, rx: str) -> IqReader:
        self._require_ap(rx, "rx", "receiver")
        if rx not in self._iq:
            self._iq[rx] = IqReader(self.bench, self.folder, rx)
        return self._iq[rx]

    @property
    def has_samples(self) -> bool:
        return any(self.iq(ap.name).epochs for ap in self.bench.ap if ap.role == "rx")

    def samples(self, rx: str, epoch: int) -> Complexes:
        """The samples of one window, (channels, n) complex64, of a run made with --record-iq."""
        if (capture := self.iq(rx).capture(epoch)) is None:
            advice = "see run.iq(rx).epochs" if self.has_samples else "record them with hil run --record-iq"
            raise InputError(f"{self.folder}: {rx} has no samples of epoch {epoch}; {advice}")
        return capture
