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
