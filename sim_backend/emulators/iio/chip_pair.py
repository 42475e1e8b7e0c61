"""The two AD9361s of a virtual FMComms5, which share a reference, one pair of buffers and one front end."""

import threading
from dataclasses import replace

import numpy as np

from hil.arrays import Complexes, Ints
from sim_backend.emulators.front_end import FrontEnd
from sim_backend.emulators.iio.chip import Chip
from sim_backend.emulators.iio.context import ADC, DAC, PHY, SECOND_CHIP, Unit


class _Wiring:
    """Joins the chips' halves of the front end. The first chip sets its frequency, rate and gain."""

    def __init__(self, front_end: FrontEnd) -> None:
        self.front_end = front_end
        self.lock = threading.RLock()
        self.tunings = [(0.0, 0.0), (0.0, 0.0)]
        self.gains_db = [0.0, 0.0]
        self.emissions: list[tuple[Complexes, float] | None] = [None, None]
        self.second_phasor = 1 + 0j
        """Each chip has synthesisers of its own, so the phase between them is new whenever either locks."""
        self.in_step = False
        self.block = np.zeros((4, 0), np.complex64)
        self.rng = np.random.default_rng()

    def radiate(self) -> None:
        playing = [emission for emission in self.emissions if emission]
        if not playing:
            self.front_end.silence()
            return
        top_db, length = max(gain_db for _, gain_db in playing), max(waveform.shape[1] for waveform, _ in playing)
        joined = np.zeros((2, 2, length), np.complex64)
        for half, emission, phasor in zip(joined, self.emissions, (1, self.second_phasor), strict=True):
            if emission:
                half[:] = emission[0].take(range(length), 1, mode="wrap") * 10 ** ((emission[1] - top_db) / 20) * phasor
        self.front_end.transmit(joined.reshape(4, length), top_db)


class _Half:
    """What one chip takes for its front end."""

    def __init__(self, wiring: _Wiring, index: int) -> None:
        self._wiring, self._index = wiring, index

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None:
        wiring = self._wiring
        wiring.in_step &= sample_rate_hz == wiring.tunings[self._index][1]
        wiring.tunings[self._index] = frequency_hz, sample_rate_hz
        wiring.second_phasor = np.exp(2j * np.pi * wiring.rng.uniform())
        if self._index == 0:
            wiring.front_end.tune(frequency_hz, sample_rate_hz, 4)

    def trim(self, error_ppm: float) -> None:
        if self._index == 0:
            self._wiring.front_end.trim(error_ppm)

    def set_rx_gain(self, gain_db: float) -> None:
        self._wiring.gains_db[self._index] = gain_db
        if self._index == 0:
            self._wiring.front_end.set_rx_gain(gain_db)

    def transmit(self, waveform: Complexes, gain_db: float) -> None:
        self._emit((waveform, gain_db))

    def silence(self) -> None:
        self._emit(None)

    def interrupt(self, start_s: float, end_s: float) -> None:
        self._wiring.front_end.interrupt(start_s, end_s)

    def duration_s(self, start_s: float, samples: int) -> float:
        return self._wiring.front_end.duration_s(start_s, samples)

    def sample(self, start_s: float, samples: int) -> Complexes:
        """The first chip is always asked first."""
        wiring = self._wiring
        if self._index == 0:
            wiring.block = wiring.front_end.sample(start_s, samples)
            return wiring.block[:2]
        (first_hz, rate_hz), (second_hz, _) = wiring.tunings
        signal = wiring.block[2:] * np.complex64(wiring.second_phasor * 10 ** (np.diff(wiring.gains_db)[0] / 20))
        if second_hz != first_hz:
            cycles = (first_hz - second_hz) / rate_hz
            signal = signal * np.exp(2j * np.pi * cycles * np.arange(samples)) * (abs(cycles) < 1)
        return signal if wiring.in_step else np.roll(signal, 1, axis=1)

    def _emit(self, emission: tuple[Complexes, float] | None) -> None:
        with self._wiring.lock:
            self._wiring.emissions[self._index] = emission
            self._wiring.radiate()


class ChipPair:
    """Answers as a `Chip` does. The second chip's samples are one late until the two have been synchronised."""

    def __init__(self, unit: Unit, front_end: FrontEnd) -> None:
        self._wiring = _Wiring(front_end)
        self._chips = [Chip(replace(unit, channels=2), _Half(self._wiring, index)) for index in range(2)]
        self._sync_steps: list[tuple[int, str]] = []

    @property
    def transmitting(self) -> bool:
        return any(chip.transmitting for chip in self._chips)

    @property
    def bursts(self) -> int:
        return sum(chip.bursts for chip in self._chips)

    def rate_hz(self, device: str) -> int:
        return self._chips[0].rate_hz(device)

    def power_off(self) -> None:
        for chip in self._chips:
            chip.power_off()

    def find(self, device: str, scope: str, attribute: str) -> str:
        if device in (ADC, DAC) and scope[-8:-1] == "voltage" and scope[-9] == " ":  # Lanes 4 to 7 are alike.
            scope = scope[:-1] + scope[-1].translate(str.maketrans("4567", "0123"))
        index, device = self._route(device)
        return self._chips[index].find(device, scope, attribute)

    def read(self, device: str, file: str) -> str:
        index, device = self._route(device)
        return self._chips[index].read(device, file)

    def write(self, device: str, file: str, text: str) -> None:
        index, device = self._route(device)
        if (device, file) == (PHY, "multichip_sync"):
            self._synchronise(index, text)
        else:
            self._chips[index].write(device, file, text)

    def play(self, waveform: Complexes | None) -> None:
        for index, chip in enumerate(self._chips):
            chip.play(None if waveform is None else waveform[2 * index : 2 * index + 2])

    def duration_s(self, start_s: float, samples: int) -> float:
        return self._chips[0].duration_s(start_s, samples)

    def digitise(self, start_s: float, samples: int) -> Ints:
        return np.hstack([chip.digitise(start_s, samples) for chip in self._chips])

    def _route(self, device: str) -> tuple[int, str]:
        return (1, SECOND_CHIP[device]) if device in SECOND_CHIP else (0, device)

    def _synchronise(self, index: int, step: str) -> None:
        """Steps 0 to 5, each on the second chip and then on the first, which pulses the line between them."""
        if all(chip.read(PHY, "ensm_mode") == "alert" for chip in self._chips):
            self._sync_steps = [*self._sync_steps[-11:], (index, step)]
        if self._sync_steps == [(chip, str(number)) for number in range(6) for chip in (1, 0)]:
            self._wiring.in_step = self._wiring.tunings[0][1] == self._wiring.tunings[1][1]
