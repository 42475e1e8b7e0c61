"""Trimming a radio whose crystal cannot be trimmed: its oscillators are tuned aside, and the host mixes out the rest.

The sample clock keeps its error, which receivers measure in each capture (`hil.sensing.waveforms.clock`).
"""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Complexes
from hil.sensing.waveforms.spectrum import phasor

_MOST_MIXED = 0.02
"""Of the sample rate. Tones reach 0.44 of it, so they stay inside the radio's filters."""


@dataclass
class SoftwareTrim:
    """Frequencies are as the radio counts them."""

    nominal_hz: float
    rate_hz: float
    error_ppm: float = 0.0
    rx_oscillator_hz: float = 0.0
    """Where the driver has found it since it last tuned it."""

    @property
    def wanted_hz(self) -> float:
        return self.nominal_hz / (1 + 1e-6 * self.error_ppm)

    def set(self, error_ppm: float) -> bool:
        """Gives whether the Rx oscillator must be tuned to `wanted_hz`.

        That may change the phase between channels. So it is done for the first trim, which comes before the arrays
        are referenced, and for a return to 0. Drift in between is only mixed out.
        """
        first, self.error_ppm = bool(error_ppm) != bool(self.error_ppm), error_ppm
        return first or abs(self.wanted_hz - self.rx_oscillator_hz) > _MOST_MIXED * self.rate_hz

    def mixed(self, samples: Complexes, first_sample: int = 0) -> Complexes:
        """(channels, n) as if the oscillator were at `wanted_hz`. The DC offset goes first, or it would be a tone.

        `first_sample` counts the samples of a stream before these, so that the mixing is continuous in phase.
        """
        if not self.error_ppm:
            return samples
        samples -= samples.mean(axis=1, keepdims=True, dtype=np.complex128).astype(np.complex64)
        cycles_per_sample = (self.rx_oscillator_hz - self.wanted_hz) / self.rate_hz
        start = np.complex64(np.exp(2j * np.pi * (cycles_per_sample * first_sample % 1)))
        samples *= start * phasor(cycles_per_sample, samples.shape[1])
        return samples
