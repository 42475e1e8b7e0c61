"""What a virtual radio needs of the simulated world."""

from typing import Protocol

from hil.arrays import Complexes


class FrontEnd(Protocol):
    """The analogue side of one radio. Every method is thread-safe, and full scale is 1."""

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None: ...

    def trim(self, error_ppm: float) -> None: ...

    def set_rx_gain(self, gain_db: float) -> object: ...

    def transmit(self, waveform: Complexes, gain_db: float) -> None: ...

    def silence(self) -> None: ...

    def interrupt(self, start_s: float, end_s: float) -> None:
        """Nothing is sent between these times, as in an underrun."""

    def sample(self, start_s: float, samples: int) -> Complexes:
        """(channels, samples) over a window that has passed."""

    def duration_s(self, start_s: float, samples: int) -> float:
        """The true time that so many samples take from `start_s` on. A stream's next block begins that much later."""


class Duplex:
    """The front end of a radio that serves two APs. It receives through `rx`, and sends through `tx`."""

    def __init__(self, rx: FrontEnd, tx: FrontEnd) -> None:
        self._rx, self._tx = rx, tx

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None:
        for side in (self._rx, self._tx):
            side.tune(frequency_hz, sample_rate_hz, channels)

    def trim(self, error_ppm: float) -> None:
        for side in (self._rx, self._tx):
            side.trim(error_ppm)

    def set_rx_gain(self, gain_db: float) -> object:
        return self._rx.set_rx_gain(gain_db)

    def transmit(self, waveform: Complexes, gain_db: float) -> None:
        self._tx.transmit(waveform, gain_db)

    def silence(self) -> None:
        self._tx.silence()

    def interrupt(self, start_s: float, end_s: float) -> None:
        self._tx.interrupt(start_s, end_s)

    def sample(self, start_s: float, samples: int) -> Complexes:
        return self._rx.sample(start_s, samples)

    def duration_s(self, start_s: float, samples: int) -> float:
        return self._rx.duration_s(start_s, samples)
