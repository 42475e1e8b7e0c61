"""The contract of `hil.Radio`, tried on a transmitter and a receiver that hear each other."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import cast

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.bench.streaming import can_stream
from hil.devices import Clock, DeviceError, Radio, RadioInfo, SettingError
from hil.devices.clocks import WallClock
from hil.node.sample_feed import StreamingRadio
from hil.sensing.waveforms.spectrum import phasor, strongest_tone
from hil.testing.clauses import check_all, require, require_refusal

_SAMPLES = 2**14
"""In each capture: 42 dB of processing gain for a tone, in 10 ms at the usual sample rate."""
_RX_GAIN_DB = 30.0
"""Where the bench gives none. Start-up begins at the same gain."""
_CRYSTALS_PPM = 50.0
"""How far apart two free crystals may be: each of a Pluto's is within 25 ppm."""
_LEVEL_TOLERANCE_DB = 2.0
"""A judgement: it allows for an uncalibrated gain table, and still tells a step of 6 dB from none."""
_SILENCE_DB = 20.0
"""A silenced tone must fall by this much. A judgement that asks for no more than 30 dB or so of SNR."""
_STREAM_BLOCKS, _BUSY_S = 6, 0.03
"""A stream is read for so many blocks, with a pause of this length after each."""
_JUMP_RAD = 0.5
"""A tone may turn by this much at the joint of two blocks. Noise turns it by 0.15 rad at 30 dB of SNR in a capture, and
a gap by any angle, so five gaps all pass once in ten thousand times."""


@dataclass
class _Pair:
    bench: Bench
    clock: Clock
    tx_ap: Ap
    rx_ap: Ap
    tx: Radio
    rx: Radio

    @property
    def rx_gain_db(self) -> float:
        return _RX_GAIN_DB if self.rx_ap.gain_db is None else self.rx_ap.gain_db

    def tune(self, radio: Radio, channels: int) -> None:
        radio.tune(derived.tuning_hz(self.bench), self.bench.radio.sample_rate_hz, channels)

    def start(self) -> None:
        for radio, ap in ((self.tx, self.tx_ap), (self.rx, self.rx_ap)):
            radio.connect()
            self.tune(radio, ap.channels)
        self.rx.set_rx_gain(self.rx_gain_db)

    def tone(self, sixteenths: int) -> Complexes:
        """On channel 0 at half of full scale, at so many sixteenths of the sample rate."""
        first = np.arange(self.tx_ap.channels) == 0
        return np.outer(0.5 * first, np.exp(2j * np.pi * sixteenths * np.arange(16) / 16))

    def send(self, sixteenths: int = 1, less_db: float = 0.0) -> None:
        self.tx.transmit(self.tone(sixteenths), derived.tx_gain_db(self.bench, self.tx_ap) - less_db)

    def line(self, near: float | None = None) -> tuple[float, float]:
        """The frequency, in cycles per sample, and the level in dB of channel 0's strongest line, or the one `near`."""
        samples = self.rx.capture(_SAMPLES).samples[0]
        power = np.abs(np.fft.fft((samples - samples.mean()) * np.hanning(_SAMPLES))) ** 2
        peak = int(power.argmax()) if near is None else round(near * _SAMPLES)
        level = power.take(range(peak - 3, peak + 4), mode="wrap").sum()
        return float(np.fft.fftfreq(_SAMPLES)[peak]), float(10 * np.log10(level + 1e-30))


def connect_identifies_the_radio(pair: _Pair) -> None:
    for _ in range(2):
        info = pair.rx.connect()
        require(isinstance(info, RadioInfo), f"connect() gave {type(info).__name__}, not a hil.RadioInfo")
        require(info.channels >= pair.rx_ap.channels, f"it has {info.channels} channels, too few for the AP")
        pair.rx.ping()
    other = pair.tx.connect().serial
    require(not other or other != info.serial, f"two radios have the serial number {other}")


def a_closed_radio_refuses(pair: _Pair) -> None:
    for _ in range(2):
        for call in (pair.rx.ping, lambda: pair.rx.capture(16)):
            require_refusal(DeviceError, pair.rx_ap.name, "using a radio that is not connected", call)
        pair.start()
        pair.rx.capture(16)
        pair.rx.close()
        pair.rx.close()


def a_capture_has_the_size_asked_for(pair: _Pair) -> None:
    pair.start()
    for size in ((pair.rx_ap.channels, 1000), (1, 333)):
        pair.tune(pair.rx, size[0])
        samples = pair.rx.capture(size[1]).samples
        require(samples.shape == size, f"the samples are {samples.shape}, not {size}")
        require(samples.dtype == np.complex64, f"the samples are {samples.dtype}, not complex64")
        require(np.isfinite(samples).all(), "some samples are not finite")


def a_capture_postdates_the_call(pair: _Pair) -> None:
    pair.start()
    for _ in range(2):
        called_s = pair.clock.now()
        start_s = pair.rx.capture(1000).start_s
        require(start_s >= called_s, f"start_s is {called_s - start_s:.3g} s before the call, on the clock given")
        require(start_s <= pair.clock.now() + 1, "start_s lies in the future, on the clock given")


def a_tone_repeats_until_it_is_replaced(pair: _Pair) -> None:
    pair.start()
    cfo = _CRYSTALS_PPM * 1e-6 * derived.tuning_hz(pair.bench) / pair.bench.radio.sample_rate_hz
    found = []
    for sixteenths in (3, -1):
        pair.send(sixteenths)
        for _ in range(2):
            found.append(pair.line()[0])
            require(
                abs(found[-1] - sixteenths / 16) < cfo + 1e-3,
                f"a tone at {sixteenths / 16} of the sample rate arrived at {found[-1]:.4f}",
            )
    require(abs(found[0] - found[-1] - 0.25) < 2e-3, "the second tone did not replace the first")


def the_level_follows_both_gains(pair: _Pair) -> None:
    pair.start()
    pair.send()
    first_db, gain_db = pair.line()[1], pair.rx.set_rx_gain(pair.rx_gain_db)
    pair.send(less_db=6)
    second_db = pair.line()[1]
    fall_db = first_db - second_db
    require(abs(fall_db - 6) < _LEVEL_TOLERANCE_DB, f"6 dB less Tx gain lowered the level by {fall_db:.1f} dB")
    step_db = gain_db - pair.rx.set_rx_gain(gain_db - 6)
    fall_db = second_db - pair.line()[1]
    require(
        abs(fall_db - step_db) < _LEVEL_TOLERANCE_DB,
        f"{step_db:g} dB less Rx gain lowered the level by {fall_db:.1f} dB",
    )


def trims_replace_each_other(pair: _Pair) -> None:
    pair.start()
    pair.send()
    per_ppm = 1e-6 * derived.tuning_hz(pair.bench) / pair.bench.radio.sample_rate_hz
    step_ppm, untrimmed = min(10.0, 0.02 / per_ppm), pair.line()[0]
    for error_ppm in (step_ppm, step_ppm, -step_ppm / 2, 0.0):
        pair.rx.trim(error_ppm)
        moved_ppm = (pair.line()[0] - untrimmed) / per_ppm
        near = abs(moved_ppm - error_ppm) < 0.1 * step_ppm + 2 / _SAMPLES / per_ppm
        require(near, f"an Rx trim of {error_ppm:.3g} ppm raised the tone by {moved_ppm:.3g} ppm")


def _stops(pair: _Pair, method: str) -> None:
    pair.start()
    pair.send()
    frequency, on_db = pair.line()
    for _ in range(2):
        getattr(pair.tx, method)()
        fall_db = on_db - pair.line(frequency)[1]
        require(fall_db > _SILENCE_DB, f"after {method}() the tone fell by only {fall_db:.0f} dB")


def silence_stops_the_transmitter(pair: _Pair) -> None:
    _stops(pair, "silence")


def close_stops_the_transmitter(pair: _Pair) -> None:
    _stops(pair, "close")


def connect_stops_the_transmitter(pair: _Pair) -> None:
    _stops(pair, "connect")


def a_waveform_beyond_full_scale_is_refused(pair: _Pair) -> None:
    pair.start()
    loud, gain_db = 4 * pair.tone(1), derived.tx_gain_db(pair.bench, pair.tx_ap)
    require_refusal(SettingError, pair.tx_ap.name, "sending a magnitude of 2", lambda: pair.tx.transmit(loud, gain_db))


def a_stream_has_no_gaps(pair: _Pair) -> None:
    """A tone keeps its phase from block to block, although the reader pauses between them as a busy host does."""
    if not can_stream(pair.rx):
        return
    pair.start()
    # The tone's period is a prime number of samples, so that nearly any loss of samples turns it.
    tone = np.outer(pair.tone(0)[:, 0], np.exp(2j * np.pi * 6 * np.arange(97) / 97))
    pair.tx.transmit(tone, derived.tx_gain_db(pair.bench, pair.tx_ap))
    rx, rate_hz, blocks = cast(StreamingRadio, pair.rx), pair.bench.radio.sample_rate_hz, []
    for _ in range(_STREAM_BLOCKS):
        blocks.append(rx.read_stream(_SAMPLES))
        samples = blocks[-1].samples
        fits = samples.ndim == 2 and len(samples) == pair.rx_ap.channels and samples.dtype == np.complex64
        require(fits, f"a block is {samples.shape} {samples.dtype}, not ({pair.rx_ap.channels}, n) complex64")
        pair.clock.sleep_until(pair.clock.now() + _BUSY_S)
    rx.end_stream()
    ends = np.cumsum([block.samples.shape[1] for block in blocks])
    for block, before in zip(blocks[1:], ends, strict=False):
        error_s = block.start_s - blocks[0].start_s - before / rate_hz
        counted = abs(error_s) < _CRYSTALS_PPM * 1e-6 * before / rate_hz + 2 / rate_hz
        require(counted, f"a block's start_s is {error_s:.3g} s from the time that counting the samples gives")
    signal = np.concatenate([block.samples[0] for block in blocks])
    jumps_rad = _phase_jumps_rad(signal - signal.mean(), ends[:-1])
    require(jumps_rad.max() < _JUMP_RAD, f"a tone jumps by {jumps_rad.max():.2f} rad from one block to the next")


def _phase_jumps_rad(signal: Complexes, joints: Ints) -> Floats:
    """The phase jump of the strongest tone at each joint between two blocks, after its steady rotation is removed."""
    cycles_per_sample, size = strongest_tone(signal)[0], min(_SAMPLES // 8, int(joints[0]) // 2)
    steady = signal * phasor(-cycles_per_sample, len(signal))
    parts = np.array([steady[joint - 2 * size : joint + 2 * size].reshape(4, size).sum(axis=1) for joint in joints])
    before, across, after = (parts[:, 1:] * parts[:, :-1].conj()).T
    return np.abs(np.angle(across * (before + after).conj()))


def an_ended_stream_leaves_no_old_samples(pair: _Pair) -> None:
    if not can_stream(pair.rx):
        return
    pair.start()
    rx = cast(StreamingRadio, pair.rx)
    for what, take in (("a new stream", rx.read_stream), ("a capture", pair.rx.capture)):
        rx.read_stream(_SAMPLES)
        pair.clock.sleep_until(pair.clock.now() + _BUSY_S)
        for _ in range(2):
            rx.end_stream()
        called_s = pair.clock.now()
        early_s = called_s - take(_SAMPLES).start_s
        require(early_s <= 0, f"after end_stream(), {what} begins {early_s:.3g} s before the call")


CLAUSES = (
    connect_identifies_the_radio,
    a_closed_radio_refuses,
    a_capture_has_the_size_asked_for,
    a_capture_postdates_the_call,
    a_tone_repeats_until_it_is_replaced,
    the_level_follows_both_gains,
    trims_replace_each_other,
    silence_stops_the_transmitter,
    close_stops_the_transmitter,
    connect_stops_the_transmitter,
    a_waveform_beyond_full_scale_is_refused,
    a_stream_has_no_gaps,
    an_ended_stream_leaves_no_old_samples,
)


def check_radio(driver: Callable[[Bench, Ap, Clock], Radio], bench: Bench, *, clock: Clock | None = None) -> None:
    """Test a radio's driver against the contract of `hil.Radio`. It transmits tones at the bench's frequency and gain.

    Streaming is tested if the driver offers it.

    Args:
        driver: Called as `driver(bench, ap, clock)`, as a run would call it.
        bench: Its first transmitter and first receiver are used. Channel 0 of one must reach channel 0 of the other,
            through a cable and an attenuator or over the air, without clipping.
        clock: With `now()` and `sleep_until(t_s)`. The default is the wall clock.

    Raises:
        AssertionError: With a line for each clause that the driver breaks.
    """
    timer = clock or WallClock()
    tx_ap, rx_ap = (next(ap for ap in bench.ap if ap.role == role) for role in ("tx", "rx"))

    @contextmanager
    def pair() -> Iterator[_Pair]:
        with closing(driver(bench, tx_ap, timer)) as tx, closing(driver(bench, rx_ap, timer)) as rx:
            yield _Pair(bench, timer, tx_ap, rx_ap, tx, rx)

    check_all(CLAUSES, pair)
