"""A simulated radio: the Radio protocol, in front of one station of the world."""

import threading

import numpy as np
from scipy import fft

from hil.arrays import Complexes, Floats
from hil.bench.sharing import radio_name
from hil.devices import Capture, Clock, DeviceError, RadioInfo, SettingError
from sim_backend.devices.sample_clock import REFERENCE_HZ, rounded_rate_hz
from sim_backend.kernels.front_end import digitise, white_noise
from sim_backend.world.render import STRIDE, Window, add_link
from sim_backend.world.scene import World
from sim_backend.world.station import Emission, Station

_MOST_LINES = 80
"""A waveform of more spectral lines is rendered from its samples. A judgement on speed: each line costs a pass."""
_FAINTEST_LINE = 1e-7
"""In power. Fainter lines are the rounding of 16-bit samples."""
_MOST_GAPS = 16
"""Underruns that are remembered. A judgement: one is enough to spoil a capture."""
_MOST_CHANGES = 24
"""Of the waveform, that are remembered. An emulated Pluto makes about six each time that it loads a buffer."""
_GAIN_DB = (-10, 62)
"""The range of the AD9361's manual Rx gain above 4 GHz."""


def _spells(tx: Station, window: Window) -> list[tuple[int, int, Emission]]:
    """What was on the air during a capture, from which sample to which. Changes fall on the phase noise's steps."""
    changes_s, emissions = zip(*tx.emissions, strict=True)
    strides = np.ceil((np.array(changes_s[1:]) - window.start_s) / window.step_s / STRIDE)
    edges = [0, *np.clip(STRIDE * strides, 0, window.samples).astype(int).tolist(), window.samples]
    return [spell for spell in zip(edges, edges[1:], emissions, strict=False) if spell[0] < spell[1] and spell[2]]


class SimRadio:
    """At a gain of g dB, a tone of -g dBm reaches full scale. `capture` renders at once and never sleeps."""

    def __init__(self, world: World, name: str, clock: Clock) -> None:
        self._world, self._clock, self._name = world, clock, name
        self._station = world.stations[name]
        self._channels = self._station.ap.channels
        self._rng = self._station.rng.spawn(1)[0]
        self._lock = threading.Lock()
        self._connected = False
        self._stream_s: float | None = None
        """While it streams: the true time of the next sample."""
        self._phase_cycles: dict[str, float] = {}
        """Where each oscillator's phase noise stood at the end of the last samples."""

    def connect(self) -> RadioInfo:
        self._connected, self._stream_s = True, None
        self.silence()
        self.trim(0.0)
        serial = self._station.ap.serial or f"sim-{radio_name(self._world.bench, self._station.ap)}"
        return RadioInfo("simulated radio", serial, max(2, self._station.ap.channels), (1e3, 1e12), (1e3, 1e9))

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None:
        with self._lock:
            self._station.tuning_hz, self._station.sample_rate_hz = frequency_hz, sample_rate_hz
            self._station.tuning_phase = self._rng.uniform(0, 2 * np.pi)
            self._channels = channels

    def trim(self, error_ppm: float) -> None:
        self._station.crystal.trim_ppm = error_ppm

    def set_rx_gain(self, gain_db: float) -> float:
        self._station.rx_gain_db = float(np.clip(round(gain_db), *_GAIN_DB))
        return self._station.rx_gain_db

    def transmit(self, waveform: Complexes, gain_db: float) -> None:
        if not np.abs(waveform).max() <= 1.5:  # An emulated converter can fill both parts at once.
            raise SettingError(f"{self._name}: the waveform exceeds full scale; keep its magnitude at 1 or less")
        wired = waveform[: self._station.ap.channels].astype(np.complex64, copy=False)
        if unfed := self._station.ap.channels - len(wired):
            wired = np.pad(wired, ((0, unfed), (0, 0)))
        scale = 10 ** ((self._world.bench.sim.tx_power_dbm + gain_db) / 20)
        spectrum = fft.fft(wired, norm="forward")
        power = np.einsum("cn,cn->n", parts := spectrum.view(np.float32), parts)
        power = power[::2] + power[1::2]
        lines = np.flatnonzero(power > _FAINTEST_LINE * power.sum())
        if len(lines) > _MOST_LINES:
            fed = wired.any(axis=1)
            self._emit(Emission(np.zeros(fed.sum()), scale * np.eye(len(wired))[fed], wired[fed]))
        elif len(lines):
            cycles_per_sample = (lines / len(power) + 0.5) % 1 - 0.5
            self._emit(Emission(cycles_per_sample, scale * spectrum[:, lines].T))
        else:
            self.silence()

    def silence(self) -> None:
        self._emit(None)

    def _emit(self, emission: Emission | None) -> None:
        if emission or self._station.emissions[-1][1]:
            self._station.emissions = (*self._station.emissions[-_MOST_CHANGES:], (self._clock.now(), emission))

    def interrupt(self, start_s: float, end_s: float) -> None:
        self._station.gaps_s = (*self._station.gaps_s[-_MOST_GAPS:], (start_s, end_s))

    def ping(self) -> None:
        if not self._connected:
            raise DeviceError(f"{self._name}: the radio is not connected; call connect() first")

    def close(self) -> None:
        self.silence()
        self._connected = False

    def capture(self, samples: int) -> Capture:
        self.ping()
        start_s = self._clock.now() + self._rng.uniform(0, self._world.bench.sim.capture_jitter_s)
        return Capture(self.sample(start_s, samples), start_s)

    def read_stream(self, samples: int) -> Capture:
        self.ping()
        if (start_s := self._stream_s) is None:
            start_s = self._clock.now() + self._rng.uniform(0, self._world.bench.sim.capture_jitter_s)
        self._stream_s = start_s + self.duration_s(start_s, samples)
        return Capture(self.sample(start_s, samples), start_s)

    def end_stream(self) -> None:
        self._stream_s = None

    def duration_s(self, start_s: float, samples: int) -> float:
        """The true time that so many samples take from `start_s` on, by this radio's crystal."""
        return samples / self._true_rate_hz(start_s)

    def _true_rate_hz(self, t_s: float) -> float:
        return self._station.sample_rate_hz * (1 + self._station.crystal.error(t_s - self._world.origin_s))

    def sample(self, start_s: float, samples: int) -> Complexes:
        """What the converter gives over a window of time, (channels, samples), with full scale at 1."""
        world, rx = self._world, self._station
        rate_hz = self._true_rate_hz(start_s)
        window = Window(start_s, 1 / rate_hz, samples)
        with self._lock:
            out = self._noise((rx.ap.channels, samples), world.noise_mw_per_hz * rate_hz)
            own_jitter = self._phase_noise(rx, window)
            for tx in world.stations.values():
                if tx is not rx and (spells := _spells(tx, window)):
                    jitter = None if own_jitter is None else self._phase_noise(tx, window) - own_jitter
                    spans = (np.clip((np.array(gap_s) - start_s) * rate_hz, 0, samples) for gap_s in tx.gaps_s)
                    gaps = [(gap := slice(*span.astype(int)), out[:, gap].copy()) for span in spans]
                    for first, end, emission in spells:
                        part = np.ascontiguousarray(out[:, first:end])
                        spell = Window(start_s + first * window.step_s, window.step_s, end - first)
                        noise = None if jitter is None else jitter[first // STRIDE : end // STRIDE + 1]
                        add_link(part, world, tx, rx, emission, spell, noise)
                        out[:, first:end] = part
                    for gap, without in gaps:
                        out[:, gap] = without
            for wifi in world.wifi:
                wifi.add_to(out, rx, start_s, start_s - world.origin_s, window.step_s, self._rng)
            if self._channels > len(out):
                spare = self._noise((self._channels - len(out), samples), world.noise_mw_per_hz * rate_hz)
                out = np.concatenate([out, spare])
            return self._convert(out[: self._channels])

    def _noise(self, shape: tuple[int, int], power_mw: float) -> Complexes:
        words = self._rng.bit_generator.random_raw(shape).view(np.int32)
        return white_noise(words.reshape(*shape, 2), power_mw)

    def _phase_noise(self, station: Station, window: Window) -> Floats | None:
        """A station's random walk in cycles, whose variance grows by 2 pi linewidth rad^2 a second.

        It carries on from the last samples, so that a stream has no step between its blocks.
        """
        bench = self._world.bench
        if bench.radio.shared_clock:
            return None
        step = np.sqrt(bench.sim.linewidth_hz * STRIDE * window.step_s / (2 * np.pi))
        walk = step * self._rng.normal(size=window.samples // STRIDE + 1).cumsum()
        walk += self._phase_cycles.get(station.ap.name, 0.0)
        self._phase_cycles[station.ap.name] = float(walk[-1]) % 1
        return walk

    def _convert(self, out: Complexes) -> Complexes:
        sim = self._world.bench.sim
        image = 0.0 if sim.image_db is None else 10 ** (sim.image_db / 20) * np.exp(0.7j)
        dc_offset = 0.0 if sim.dc_offset_dbfs is None else 10 ** (sim.dc_offset_dbfs / 20)
        offsets = dc_offset and dc_offset * np.exp(1j * np.arange(1, len(out) + 1))
        levels = 2 ** (sim.adc_bits - 1) if sim.adc_bits else 0
        return digitise(out, 10 ** (self._station.rx_gain_db / 20), image, offsets, levels, out=out)


class SimPluto(SimRadio):
    """With a sample clock that is rounded as an AD9361's is, anew at each trim. It then strays from the carrier."""

    _asked_hz = 0.0

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None:
        super().tune(frequency_hz, sample_rate_hz, channels)
        self._asked_hz = sample_rate_hz
        self.trim(self._station.crystal.trim_ppm)

    def trim(self, error_ppm: float) -> None:
        super().trim(error_ppm)
        if self._asked_hz:
            self._station.sample_rate_hz = rounded_rate_hz(self._asked_hz, REFERENCE_HZ * (1 + 1e-6 * error_ppm))
