"""The captures of `hil measure`. The receivers listen in silence, and then to each transmitter's pilot in turn."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hil.arrays import Complexes
from hil.backends.bare_devices import open_devices
from hil.backends.listening import Quiet, listen_in_silence
from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.bench.sharing import by_radio
from hil.calibration.looks import Pair
from hil.calibration.startup import WANTED_PEAK
from hil.controller.references import crystal_errors_ppm
from hil.devices import Clock, Radio, SamplesLost
from hil.errors import HilError
from hil.plugins import Plugins
from hil.sensing import impairments
from hil.sensing.impairments import SwitchFigures
from hil.sensing.waveforms.spectrum import refined_tone, strongest_tone
from hil.sensing.waveforms.tones import PILOT_CYCLES_PER_SAMPLE, pilot

_HEARD_SNR = 10 ** (30 / 10)
"""A tone must stand this far above the noise to be measured. The strongest bin of noise alone is about 11 dB up."""
_FIRST_GAIN_DB, _HIGHEST_GAIN_DB = 20.0, 55.0
"""The search for each link's Rx gain begins low enough for a radio's own leakage, and stops at the second figure."""
_GAIN_STEPS, _LEAST_ROUNDS, _ROUND_S = 3, 3, 1.0
"""The most captures in that search; the fewest rounds over all links; and the least time from one round to the next."""


class Tone(NamedTuple):
    """What one capture showed of a pilot on one link. Powers are over full scale, at 0 dB of Rx gain."""

    t_s: float
    offset_hz: float
    power: float
    """The mean over the receiver's antennas that pass no switch."""
    image: float
    linewidth_hz: float
    least_linewidth_hz: float
    dc_dbfs: float


@dataclass
class Record:
    """All that was measured."""

    quiet: dict[str, Quiet] = field(default_factory=dict)
    crystals_ppm: dict[str, float] = field(default_factory=dict)
    """Each AP's crystal before any trim, about the mean of all the radios."""
    tones: dict[Pair, list[Tone]] = field(default_factory=lambda: defaultdict(list))
    """For each link that was heard, its pilot in each round, with the crystals trimmed."""
    switches: dict[str, list[tuple[SwitchFigures, float]]] = field(default_factory=lambda: defaultdict(list))
    """For each AP whose switch showed a cycle: its figures, with the elements' power over the fixed antenna's."""


def measure(
    bench: Bench,
    backend: str,
    seed: int,
    plugins: Plugins,
    duration_s: float,
    stop: threading.Event,
    progress: Callable[[str], None],
) -> Record:
    """The crystals are followed for `duration_s`. However this ends, every radio is silenced."""
    derived.tone_plan(bench)  # A bench that has no tones is refused before any radio is touched.
    with open_devices(backend, bench, plugins, seed) as devices, ExitStack() as opened:
        radios: dict[str, Radio] = {}
        for aps in by_radio(bench, bench.ap):
            for ap, radio in zip(aps, devices.radios(aps), strict=True):
                progress(f"connecting {ap.name}")
                radios[ap.name] = opened.enter_context(closing(radio))
                radio.connect()
                radio.tune(derived.tuning_hz(bench), bench.radio.sample_rate_hz, ap.channels)
        session = _Session(bench, radios, devices.clock, stop)
        progress("listening in silence")
        session.listen()
        progress("comparing the crystals")
        session.trim()
        until_s, rounds = devices.clock.now() + duration_s, 0
        while (began_s := devices.clock.now()) < until_s or rounds < _LEAST_ROUNDS:
            progress(f"following the oscillators: {max(until_s - began_s, 0):.0f} s left")
            session.round(with_switches=rounds < _LEAST_ROUNDS)
            devices.clock.sleep_until(began_s + _ROUND_S)
            rounds += 1
    return session.record


class _Session:
    def __init__(self, bench: Bench, radios: dict[str, Radio], clock: Clock, stop: threading.Event) -> None:
        self.record = Record()
        self._bench, self._radios, self._clock, self._stop = bench, radios, clock, stop
        self._txs, self._rxs = ([ap for ap in bench.ap if ap.role == role] for role in ("tx", "rx"))
        self._rate_hz, self._samples = bench.radio.sample_rate_hz, derived.tone_plan(bench).samples
        self._gains_db: dict[Pair, float] = {}
        """The Rx gain for each link that is heard."""

    def listen(self) -> None:
        for rx in self._rxs:
            if calibrate_dc := getattr(self._radios[rx.name], "calibrate_dc", None):
                calibrate_dc()
            self.record.quiet[rx.name] = listen_in_silence(self._radios[rx.name], self._clock, self._rate_hz)

    def trim(self) -> None:
        """Find each link's gain and CFO, and bring the crystals together, so that no pilot lies near 0 Hz."""
        offsets_hz = {}
        for tx in self._txs:
            self._send(tx, 0)
            for rx in self._rxs:
                gain_db, samples = self._at_best_gain(rx)
                if (frequency := _pilot_in(samples[0])) is not None:
                    self._gains_db[tx.name, rx.name] = gain_db
                    offsets_hz[tx.name, rx.name] = (frequency - PILOT_CYCLES_PER_SAMPLE) * self._rate_hz
            self._radios[tx.name].silence()
        if not offsets_hz:
            raise HilError(
                "no receiver hears any transmitter: check the antennas and cables, and raise the transmitters' gain_db"
            )
        errors_ppm = crystal_errors_ppm(self._bench, self._bench.ap, offsets_hz, derived.tuning_hz(self._bench))
        self.record.crystals_ppm = {name: errors_ppm[name] for pair in offsets_hz for name in pair}
        if not self._bench.radio.shared_clock:
            for name, radio in self._radios.items():
                radio.trim(errors_ppm[name])

    def round(self, with_switches: bool) -> None:
        for tx in self._txs:
            self._send(tx, 0)
            heard = {rx: found for rx in self._rxs if (found := self._tone(tx, rx, with_switches))}
            if tx.switch and with_switches:
                self._send(tx, 1)
                for rx, (frequency, fixed_power) in heard.items():
                    self._read_switch(
                        tx, self._capture(rx, self._gains_db[tx.name, rx.name])[0][0], frequency, fixed_power
                    )
            self._radios[tx.name].silence()

    def _tone(self, tx: Ap, rx: Ap, with_switch: bool) -> tuple[float, float] | None:
        """Record this link's pilot. Gives its frequency and its power on channel 0, or None if it is not heard."""
        if (gain_db := self._gains_db.get((tx.name, rx.name))) is None:
            return None
        samples, start_s = self._capture(rx, gain_db)
        if (frequency := _pilot_in(samples[0])) is None:
            return None
        fixed, length = samples[: 1 if rx.switch else None], impairments.block_length(self._rate_hz)
        powers = np.median(np.abs(impairments.tone_blocks(fixed, frequency, length)) ** 2, axis=1)
        best, taper = fixed[powers.argmax()], np.hanning(samples.shape[1])
        offsets = fixed @ taper / taper.sum()
        blocks = impairments.tone_blocks(best - offsets[powers.argmax()], frequency, length, tapered=False)
        tone = Tone(
            start_s,
            (frequency - PILOT_CYCLES_PER_SAMPLE) * self._rate_hz,
            float(powers.mean()) / 10 ** (gain_db / 10),
            impairments.image_ratio(best, frequency, length),
            *impairments.linewidth_hz(blocks, length / self._rate_hz),
            20 * math.log10(np.abs(offsets).max() + 1e-10),
        )
        self.record.tones[tx.name, rx.name].append(tone)
        if rx.switch and with_switch:
            self._read_switch(rx, samples[1], frequency, powers[0])
        return frequency, powers[0]

    def _read_switch(self, ap: Ap, samples: Complexes, frequency: float, fixed_power: float) -> None:
        assert ap.switch
        if figures := impairments.switch_figures(samples, frequency, ap.elements, ap.switch.dwell_s * self._rate_hz):
            self.record.switches[ap.name].append((figures, figures.element_power / fixed_power))

    def _send(self, tx: Ap, channel: int) -> None:
        self._radios[tx.name].transmit(np.roll(pilot(tx.channels), channel, 0), derived.tx_gain_db(self._bench, tx))

    def _at_best_gain(self, rx: Ap) -> tuple[float, Complexes]:
        """The gain that brings the pilot near `WANTED_PEAK`, and a capture at that gain. Bursts may clip."""
        wanted_db = _FIRST_GAIN_DB
        for _ in range(_GAIN_STEPS):
            gain_db = self._radios[rx.name].set_rx_gain(wanted_db)
            samples = self._capture(rx, gain_db)[0]
            level = np.median(np.abs(samples - samples.mean(axis=1, keepdims=True)), axis=1).max()
            wanted_db = min(gain_db + 20 * math.log10(WANTED_PEAK / 2 / max(level, 1e-5)), _HIGHEST_GAIN_DB)
            if abs(wanted_db - gain_db) < 3:
                break
        return gain_db, samples

    def _capture(self, rx: Ap, gain_db: float) -> tuple[Complexes, float]:
        """The samples and their time. A capture that overflows is tried again."""
        if self._stop.is_set():
            raise HilError("the measurement was interrupted, and nothing was written")
        radio, capture = self._radios[rx.name], None
        radio.set_rx_gain(gain_db)
        with suppress(SamplesLost):
            capture = radio.capture(self._samples)
        capture = capture or radio.capture(self._samples)
        self._clock.sleep_until(capture.start_s + self._samples / self._rate_hz)  # In virtual time it took none.
        return capture.samples, capture.start_s


def _pilot_in(samples: Complexes) -> float | None:
    """The frequency of the strongest tone in cycles per sample, or None if it is too weak."""
    signal = samples - samples.mean()
    coarse, snr = strongest_tone(signal)
    return refined_tone(signal, coarse)[0] if snr > _HEARD_SNR else None
