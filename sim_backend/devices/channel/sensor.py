"""A receiver's sensor at the channel level. From the channel onwards it runs the same code as a real one."""

import math

import numpy as np
from msgspec.structs import replace

from hil.bench import derived
from hil.bus.messages import Level, Report, Sense, Setup, Streamed
from hil.devices import Clock, Radio
from hil.node.channel_receiver import ChannelReceiver
from hil.node.sample_feed import MOST_BACKLOG_S
from hil.node.sensor import RadioFlags, open_detector
from hil.plugins import Plugins
from hil.sensing.channel import joined
from hil.sensing.waveforms.demodulator import Heard
from sim_backend.devices.channel.demodulator import SimDemodulator
from sim_backend.world.scene import World

_LONGEST_BLOCK = 1.5
"""The most of a channel of spread tones that is simulated at once, in windows. The transmitters' timing, the reference
streams and the switches' markers are found anew in each block, as a receiver finds them about once a window."""


class ChannelSensor:
    """The receiver `name`. Its simulated `radio` holds the tuning, the trim and the gain, and is never sampled."""

    def __init__(self, world: World, name: str, radio: Radio, clock: Clock, plugins: Plugins) -> None:
        bench, self._station = world.bench, world.stations[name]
        self._world, self._radio, self._clock = world, radio, clock
        self._plan = derived.tone_plan(bench)
        self._time = derived.slow_time(bench, self._station.ap, self._plan)
        self._rng = self._station.rng.spawn(1)[0]
        self._demodulator = SimDemodulator(world, self._station, self._plan, self._time, self._rng)
        detector, self._part = open_detector(bench, plugins)
        self._receiver = ChannelReceiver(bench, name, detector, self._time)
        self._applied = Setup()
        self._rx_gain_db: float | None = None
        self._stream_from_s: float | None = None
        """That of the task which began the present stream, or None if no stream is under way."""
        self._first_s, self._done = 0.0, 0
        """The time of the stream's first sample, and the number of its samples that have been given."""
        self.ping, self.close = radio.ping, radio.close

    def connect(self) -> str:
        bench, serial = self._world.bench, self._radio.connect().serial
        self._radio.tune(derived.tuning_hz(bench), bench.radio.sample_rate_hz, self._station.ap.channels)
        self._applied, self._rx_gain_db, self._stream_from_s = Setup(), None, None
        return serial

    def apply(self, setup: Setup) -> float | None:
        if setup.trim_ppm != self._applied.trim_ppm:
            self._radio.trim(setup.trim_ppm)
            self._stream_from_s = None
        if setup.rx_gain_db is not None and setup.rx_gain_db != self._applied.rx_gain_db:
            self._rx_gain_db, self._stream_from_s = self._radio.set_rx_gain(setup.rx_gain_db), None
        self._applied = setup
        return self._rx_gain_db

    def flags(self) -> RadioFlags:
        return RadioFlags()

    def calibrate_dc(self) -> None:
        """The DC offset never reaches the channel, as no tone lies at 0 Hz."""

    def listen(self) -> Level:
        self._stream_from_s = None
        return self._demodulator.listen(self._clock.now())

    def sense(self, task: Sense) -> Report:
        time, window, from_s = self._time, len(self._time.t_s), task.stream_from_s
        if from_s is None or task.t_s is None:
            late_s = self._rng.uniform(0, self._world.bench.sim.capture_jitter_s)
            from_s, first_s = None, self._clock.now() + late_s + self._plan.cpi_s / 2 + time.t_s[0]
        else:
            first_s = task.t_s + time.t_s[0]
        next_s = self._first_s + self._done * time.step_s
        if from_s is None or from_s != self._stream_from_s or first_s - next_s > MOST_BACKLOG_S:
            self._first_s, next_s, self._done = first_s, first_s, 0
            self._demodulator.mark_gap()
        self._stream_from_s = from_s
        streamed = Streamed(round(self._done * time.step_s * self._plan.sample_rate_hz), float(next_s))
        end = max(round((first_s - self._first_s) / time.step_s) + window, self._done + 1)
        heard, middle_s = self._hear_until(end, task), self._first_s + (end - window) * time.step_s - time.t_s[0]
        with self._part.named_in_errors():
            report = self._receiver.report_heard(heard, task, float(middle_s))
        peak, blanked = self._demodulator.peak(middle_s), round(self._demodulator.blanked_fraction, 4)
        return replace(report, peak=peak, blanked_fraction=blanked, streamed=None if from_s is None else streamed)

    def _hear_until(self, end: int, task: Sense) -> list[Heard]:
        """Each link's channel up to the stream's sample number `end`, with the clocks of its latest block."""
        rx, *txs = (array for array, _ in self._receiver.arrays(task))
        t_s, self._done = self._first_s + self._time.step_s * np.arange(self._done, end), end
        most = int(len(self._time.t_s) * (_LONGEST_BLOCK if self._plan.window else 1))
        if len(t_s) <= most:
            return self._demodulator.hear(t_s, rx, txs)
        blocks = [self._demodulator.hear(part, rx, txs) for part in np.array_split(t_s, math.ceil(len(t_s) / most))]
        return [
            Heard(joined([each.channel for each in link]), link[-1].cfo_hz, link[-1].direct_snr)
            for link in zip(*blocks, strict=True)
        ]
