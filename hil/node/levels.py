"""How strong a receiver's samples are, and where a pilot lies in them."""

import numpy as np

from hil.arrays import Complexes
from hil.bus.messages import Level
from hil.sensing.waveforms.spectrum import refined_tone, strongest_tone
from hil.sensing.waveforms.tones import PILOT_CYCLES_PER_SAMPLE


def level_of(samples: Complexes, sample_rate_hz: float) -> Level:
    """The peaks, and the CFO of the strongest tone on channel 0, which is taken to be the pilot."""
    signal = samples[0] - samples[0].mean()
    coarse, snr = strongest_tone(signal)
    cfo_hz = (refined_tone(signal, coarse)[0] - PILOT_CYCLES_PER_SAMPLE) * sample_rate_hz
    return Level(tuple(map(peak_of, samples)), cfo_hz, float(10 * np.log10(snr + 1e-9)))


def peak_of(samples: Complexes) -> float:
    """The largest real or imaginary part, by which a converter clips."""
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    return float(max(parts.max(), -parts.min()))
