"""The radio half of a node: bring the radio to a wanted state, and turn its samples into reports."""

from functools import cached_property
from typing import NamedTuple, Protocol, cast

import numpy as np
from msgspec.structs import replace

from hil.arrays import Complexes
from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.bench.streaming import can_stream
from hil.bench.users import slot_frames
from hil.bus.messages import Level, Report, Sense, Setup, Streamed, pack, unpack
from hil.bus.samples import MAX_SAMPLES_BYTES, with_frame
from hil.devices import Capture, Clock, Radio, RadioLimits, SamplesLost, SettingError
from hil.downlink.link import coding
from hil.downlink.ofdm import OfdmFrame, frame_length
from hil.node.levels import level_of
from hil.node.receiver import Receiver
from hil.node.sample_feed import SampleFeed, StreamingRadio
from hil.node.slots import slot_waveform
from hil.plugins import DETECTOR, NO_FILES, Part, Plugins
from hil.sensing.detector import Detector
from hil.sensing.waveforms.tones import TonePlan, pilot

_SIGNAL_KEYS = "transmit", "precoder", "beams", "slot", "backoff_db"
"""The fields of a Setup that decide what a transmitter sends."""


class RadioFlags(NamedTuple):
    """What a radio says of itself between commands; see `hil.Radio`."""

    dc_calibration_due: bool = False
    dropouts: int = 0
    """How often a transmitter has run dry, or a stream has overflowed."""


class Sensor(Protocol):
    """Any method but `close` may raise DeviceError, after which `connect` comes first."""

    def connect(self) -> str:
        """Leave it silent, and give the radio's serial number."""

    def apply(self, setup: Setup) -> float | None:
        """Change what differs, and give the Rx gain in force."""

    def flags(self) -> RadioFlags: ...

    def calibrate_dc(self) -> None: ...

    def listen(self) -> Level: ...

    def sense(self, task: Sense) -> Report: ...

    def ping(self) -> None: ...

    def close(self) -> None: ...


def open_detector(bench: Bench, plugins: Plugins) -> tuple[Detector, Part]:
    """The detector that `sensing.detector` names, and its part, which names it in errors. A class is made afresh."""
    part = plugins.find(DETECTOR, bench.sensing.detector)
    with part.named_in_errors():
        return part.target(bench) if isinstance(part.target, type) else part.target, part


class NamedReceiver:
    """A receiver with the detector that `sensing.detector` names."""

    def __init__(self, bench: Bench, name: str, plugins: Plugins, plan: TonePlan | None = None) -> None:
        detector, self._part = open_detector(bench, plugins)
        self._receiver = Receiver(bench, name, detector, plan)

    def reduce(self, capture: Capture, task: Sense, first_sample: int = 0) -> Report:
        with self._part.named_in_errors():
            return self._receiver.reduce(capture, task, first_sample)


class RadioSensor:
    """`clock` is the radio's own. With one, as on the wall clock, a thread reads the radio's stream."""

    def __init__(
        self, bench: Bench, ap: Ap, radio: Radio, plugins: Plugins = NO_FILES, clock: Clock | None = None
    ) -> None:
        self._bench, self._ap, self._radio = bench, ap, radio
        self._plan = derived.tone_plan(bench)
        self._receiver = NamedReceiver(bench, ap.name, plugins) if ap.role == "rx" and ap in bench.ap else None
        self._feed = SampleFeed(cast(StreamingRadio, radio), self._plan, derived.period_s(bench), clock)
        self._applied = Setup()
        self._rx_gain_db: float | None = None
        if slot_frames(bench) and not self._receiver:
            coding.decoder()  # Now, so that the first data slot does not wait for its library.

    def connect(self) -> str:
        self._feed.stop()
        info, ap = self._radio.connect(), self._ap
        if info.channels < ap.channels:
            limits = getattr(self._radio, "limits", None) or RadioLimits(channels=info.channels)
            advice = (
                f"enable the rest by {limits.upgrade}" if ap.channels <= limits.channels < np.inf else "add a switch"
            )
            raise SettingError(
                f"{ap.name}: the array needs {ap.channels} channels and the radio has {info.channels}: {advice}"
            )
        self._radio.tune(derived.tuning_hz(self._bench), self._bench.radio.sample_rate_hz, ap.channels)
        self._applied, self._rx_gain_db = Setup(), None
        return info.serial

    def apply(self, setup: Setup) -> float | None:
        old, ap = self._applied, self._ap
        if (setup.trim_ppm, setup.rx_gain_db) != (old.trim_ppm, old.rx_gain_db):
            self._feed.stop()  # Either change moves the channels' phases, so the stream has a gap here.
        if setup.transmit == "off" != old.transmit:
            self._radio.silence()
        if setup.trim_ppm != old.trim_ppm:
            self._radio.trim(setup.trim_ppm)
        if setup.rx_gain_db is not None and setup.rx_gain_db != old.rx_gain_db:
            self._rx_gain_db = self._radio.set_rx_gain(setup.rx_gain_db)
        changed = any(getattr(setup, key) != getattr(old, key) for key in _SIGNAL_KEYS)
        if changed and setup.transmit != "off" and ap.role == "tx":
            waveform = self._waveform(setup) * 10 ** (-setup.backoff_db / 20)
            self._radio.transmit(waveform, derived.tx_gain_db(self._bench, ap))
        self._applied = setup
        return self._rx_gain_db

    def flags(self) -> RadioFlags:
        dropouts = getattr(self._radio, "underruns", 0) + self._feed.overflows
        return RadioFlags(getattr(self._radio, "dc_calibration_due", False), dropouts)

    def calibrate_dc(self) -> None:
        self._feed.stop()
        if calibrate := getattr(self._radio, "calibrate_dc", None):
            calibrate()

    def listen(self) -> Level:
        return level_of(self._capture().samples, self._plan, derived.switches_heard(self._bench, self._ap))

    def sense(self, task: Sense) -> Report:
        if self._receiver is None:
            raise SettingError(f"{self._ap.name} is a transmitter, and cannot sense")
        if task.stream_from_s is not None and task.t_s is not None and can_stream(self._radio):
            try:
                capture, first_sample = self._feed.window(task.t_s, task.stream_from_s)
            except SamplesLost as error:
                raise SamplesLost(f"{self._ap.name}: {error}") from None
            report = self._receiver.reduce(capture, task, first_sample)
            report = replace(report, streamed=Streamed(first_sample, capture.start_s))
        else:
            report = self._receiver.reduce(capture := self._capture(), task)
        wanted = task.with_samples and 8 * capture.samples.size <= MAX_SAMPLES_BYTES
        return with_frame(report, pack(capture.samples)) if wanted else report

    def ping(self) -> None:
        if self._feed.running:
            self._feed.check()
        else:
            self._radio.ping()

    def close(self) -> None:
        try:
            self._feed.stop()
        finally:
            self._radio.close()

    def _capture(self) -> Capture:
        self._feed.stop()
        return self._radio.capture(self._plan.samples)

    @cached_property
    def _frame(self) -> OfdmFrame:
        if (length := frame_length(self._plan)) is None:
            raise SettingError(f"{self._ap.name}: this bench cannot send beams; `hil check` says why")
        return OfdmFrame(self._plan, length)

    def _waveform(self, setup: Setup) -> Complexes:
        channels = self._ap.channels
        if setup.transmit == "pilot":
            return pilot(channels)
        if setup.slot:
            return slot_waveform(setup.slot, channels)
        precoder = unpack(setup.precoder).reshape(channels, -1) if setup.precoder else None
        if setup.beams:
            beams = unpack(setup.beams).reshape(-1, channels)
            return self._frame.waveform(np.eye(channels) + 0j if precoder is None else precoder, beams)
        return self._plan.waveform([ap for ap in self._bench.ap if ap.role == "tx"].index(self._ap), precoder)
