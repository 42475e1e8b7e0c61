"""A recorded run's detections made again, from its samples or from its channel."""

import math
from bisect import bisect_left, bisect_right
from collections import deque

from msgspec.structs import replace

from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Link, Numbers, Report, Sense, Stretch
from hil.devices import Capture
from hil.errors import InputError
from hil.node.channel_receiver import ChannelReceiver
from hil.node.sensor import NamedReceiver, open_detector
from hil.plugins import Plugins
from hil.recording.reader import NO_CHANNEL, Run
from hil.sensing.channel import Channel
from hil.sensing.detector import Detector
from hil.sensing.waveforms.channels import SlowTime
from hil.sensing.windows import FEWEST_SAMPLES, plain_slow_time

_TONE_BACKENDS = "sim", "emulated", "hardware"
"""The backends whose channel comes from the bench's own tones."""
_MOST_WINDOW_SAMPLES = 1024
"""The longest window of a replay, in samples of the channel. A live run has the same limit."""
_READ_AHEAD_S = 5.0
"""How far beyond a window the file is searched for a receiver's channel. Stretches are stored as they arrived, and a
node that is later than 3 s counts as lost."""
_LEAST_COVERED = 0.5
"""A longer window is refused if less than this share of the channel lies in stretches that can hold it."""


class FromSamples:
    """Runs the waveform and the detector again on the samples of `hil run --record-iq`."""

    def __init__(self, run: Run, bench: Bench, plugins: Plugins) -> None:
        if not run.has_samples:
            raise InputError(f"{run.folder} holds no samples; record them with hil run --record-iq")
        if _waveform(run.bench, run.info.timing_tones) != _waveform(bench, run.info.timing_tones):
            raise InputError(
                "--set: the waveform, which follows from [radio], the switches and the area's max_speed_mps, must stay "
                "as recorded; to change that, make a new run. Another radio.cpi_s needs --from-channel"
            )
        self._run, self._cpi_s, plan = run, bench.radio.cpi_s, derived.tone_plan(bench, run.info.timing_tones)
        self._receivers = {ap.name: NamedReceiver(bench, ap.name, plugins, plan) for ap in bench.ap if ap.role == "rx"}
        self._window = plan.samples
        self._following: dict[str, int] = {}
        """For each receiver, the `first_sample` that would continue its stream."""

    def sense(self, report: Report, task: Sense) -> Report | None:
        """The report made again, or None if its samples were not kept."""
        iq, streamed = self._run.iq(report.rx), report.streamed
        if (samples := iq.segment(report.epoch)) is None:
            return None
        first_sample = streamed.first_sample if streamed else 0
        capture = Capture(samples, streamed.start_s if streamed else report.t_s - self._cpi_s / 2)
        if first_sample not in (0, self._following.get(report.rx)) and (window := iq.capture(report.epoch)) is not None:
            # The segment before this one is missing, so the stream starts again with this window.
            if window.shape[1] < self._window:
                return None
            first_sample += samples.shape[1] - window.shape[1]
            capture = Capture(window, report.t_s - self._cpi_s / 2)
        self._following[report.rx] = first_sample + capture.samples.shape[1]
        again = self._receivers[report.rx].reduce(capture, task, first_sample)
        return replace(again, t_s=report.t_s, streamed=streamed)


def _waveform(bench: Bench, timing_tones: bool) -> object:
    plan = derived.tone_plan(bench, timing_tones)
    tones = [plan.waveform(index, None).tobytes() for index in range(len(plan.bins))]
    return plan.samples, plan.sample_rate_hz, [ap.channels for ap in bench.ap], tones


class FromChannel:
    """Runs the detector again on the recorded channel. Each window keeps its centre time, and its CPI may differ."""

    def __init__(self, run: Run, bench: Bench, plugins: Plugins, detector: Detector | None = None) -> None:
        if not run.has_channel:
            raise InputError(f"{run.folder} holds no channel; {NO_CHANNEL}")
        fixed = _fixed_by_channel(run.bench), _fixed_by_channel(bench)
        if changed := [key for key, value in fixed[0].items() if value != fixed[1][key]]:
            raise InputError(f"--set: {changed[0]} must stay as recorded; to change that, make a new run")
        self._run, self._bench, self._plugins, self._detector = run, bench, plugins, detector
        self._stretches = run.channel_file.stretches()
        self._waiting: dict[str, deque[tuple[Channel, Stretch]]] = {ap.name: deque() for ap in bench.ap}
        """For each receiver, the stretches that have been read from the file and not yet given to it."""
        self._read_s = -math.inf
        self._read_until(-math.inf, "")
        if not (first := next((waiting[0][1] for waiting in self._waiting.values() if waiting), None)):
            raise InputError(f"{run.channel_file.path} is damaged or empty; replay without --from-channel")
        self._receivers: dict[str, ChannelReceiver] = {}
        self._shapes: list[tuple[float, tuple[Numbers | None, ...]]] = []
        """For a window that is longer than the recorded ones: each recorded window's time and the arrays' shapes."""
        _, self._part = open_detector(bench, plugins)
        if bench.radio.cpi_s != run.bench.radio.cpi_s:
            self._check_window(first.step_s)

    def sense(self, report: Report, task: Sense) -> Report | None:
        """The report made again, or None if the file ends before it. Each link carries its channel on."""
        half_s, waiting = self._bench.radio.cpi_s / 2, self._waiting[report.rx]
        self._read_until(report.t_s + half_s, report.rx)
        given = []
        while waiting and waiting[0][0].t_s[0] < report.t_s + half_s:
            given.append(waiting.popleft())
        if self._read_s < report.t_s + 2 * half_s and not self._run.channel_file.complete:
            return None
        if given and report.rx not in self._receivers:
            detector = self._detector or open_detector(self._bench, self._plugins)[0]
            time = self._window_time(report.rx, given[0][1].step_s)
            self._receivers[report.rx] = ChannelReceiver(self._bench, report.rx, detector, time)
        if (receiver := self._receivers.get(report.rx)) is None:
            return report  # This receiver has heard nothing so far.
        receiver.add(channel for channel, _ in given)
        with self._part.named_in_errors():
            again = receiver.report(self._with_steady_arrays(task, report), report.t_s)
        recorded = {link.tx: link for link in report.links}
        links = [
            _with_clocks(link, recorded[link.tx], tuple(stretch for each, stretch in given if each.tx == link.tx))
            for link in again.links
            if link.tx in recorded
        ]
        return replace(
            again,
            links=tuple(links),
            peak=report.peak,
            streamed=report.streamed,
            blanked_fraction=report.blanked_fraction,
        )

    def _read_until(self, t_s: float, rx: str) -> None:
        """Read on until a stretch of this receiver begins after `t_s`, or no earlier one can still come."""
        waiting = self._waiting.get(rx)
        while self._read_s <= t_s + _READ_AHEAD_S and not (waiting and waiting[-1][0].t_s[0] > t_s):
            if (read := next(self._stretches, None)) is None:
                return
            if read[0].rx in self._waiting:
                self._waiting[read[0].rx].append(read)
                self._read_s = max(self._read_s, float(read[0].t_s[-1]))

    def _window_time(self, rx: str, step_s: float) -> SlowTime:
        recorded = self._run.bench
        if self._bench.radio.cpi_s != recorded.radio.cpi_s or self._run.info.backend not in _TONE_BACKENDS:
            return plain_slow_time(step_s, self._bench.radio.cpi_s)
        return derived.slow_time(recorded, next(ap for ap in recorded.ap if ap.name == rx), derived.tone_plan(recorded))

    def _check_window(self, step_s: float) -> None:
        """Raises InputError unless the recorded channel can fill windows of the new length."""
        cpi_s = self._bench.radio.cpi_s
        shortest_s, longest_s = FEWEST_SAMPLES * step_s, _MOST_WINDOW_SAMPLES * step_s
        if not shortest_s <= cpi_s <= longest_s:
            raise InputError(
                f"--set: radio.cpi_s is {cpi_s:g}. This run's channel has {1 / step_s:.0f} samples a second, so give "
                f"{1.01 * shortest_s:.2g} to {0.95 * longest_s:.2g} s"
            )
        if cpi_s < self._run.bench.radio.cpi_s:
            return
        lengths_s: dict[tuple[str, str], list[float]] = {}
        for channel, _ in self._run.channel_file.stretches():
            own = lengths_s.setdefault((channel.tx, channel.rx), [])
            own.append(len(channel) * step_s + (0.0 if channel.after_gap[0] else own.pop()))
        every_s = [length_s for own in lengths_s.values() for length_s in own]
        if sum(length_s for length_s in every_s if length_s >= cpi_s) < _LEAST_COVERED * sum(every_s):
            raise InputError(
                f"--set: radio.cpi_s is {cpi_s:g}, but most of this run's channel has a gap more often than that. Give "
                f"{self._run.bench.radio.cpi_s:g} or less, or record a bench that streams (`hil check` says which do)"
            )
        self._shapes = sorted(((each.t_s, each.shapes_m) for each in self._run.messages(Report)), key=lambda x: x[0])

    def _with_steady_arrays(self, task: Sense, report: Report) -> Sense:
        """The task, in which an array counts as moving unless its shape was confirmed for the whole window."""
        reach_s = (self._bench.radio.cpi_s + self._run.bench.radio.cpi_s) / 2
        first = bisect_right(self._shapes, report.t_s - reach_s, key=lambda each: each[0])
        end = bisect_left(self._shapes, report.t_s + reach_s, key=lambda each: each[0])
        seen = [shapes_m for shapes_m in (report.shapes_m, *(each for _, each in self._shapes[first:end])) if shapes_m]
        arrays = [
            array if all(shapes_m[index] == array.shape_m for shapes_m in seen) else replace(array, shape_m=None)
            for index, array in enumerate(task.arrays)
        ]
        return replace(task, arrays=tuple(arrays))


def _with_clocks(link: Link, recorded: Link, channel: tuple[Stretch, ...]) -> Link:
    """A new link with what the waveform had measured of it. One that the run left out, as its array may have moved,
    stays out."""
    if not recorded.spectrum:
        return replace(recorded, channel=channel)
    return replace(link, direct_snr_db=recorded.direct_snr_db, offset_hz=recorded.offset_hz, channel=channel)


def _fixed_by_channel(bench: Bench) -> dict[str, object]:
    """The settings that a recorded channel depends on, by the names that a message gives them."""
    radio = bench.radio
    settings = {f"radio.{key}": getattr(radio, key) for key in ("carrier_hz", "sample_rate_hz", "shared_clock")}
    return settings | {"each AP's switch": [ap.switch for ap in bench.ap]}
