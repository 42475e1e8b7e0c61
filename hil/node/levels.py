"""How strong a receiver's samples are, and where a pilot lies in them. Bursts of interference count for neither."""

import numpy as np

from hil.arrays import Bools, Complexes
from hil.bus.messages import Level
from hil.sensing.waveforms.blanking import bridged
from hil.sensing.waveforms.bursts import clear_samples, occupied
from hil.sensing.waveforms.spectrum import phasor, refined_tone, strongest_tone
from hil.sensing.waveforms.tones import PILOT_CYCLES_PER_SAMPLE, TonePlan


def level_of(samples: Complexes, plan: TonePlan, switches: int) -> Level:
    """The peaks, and the CFO of the strongest tone on channel 0, which is taken to be the pilot.

    `switches` counts the RF switches on this receiver's links.
    """
    signal = samples[0] - samples[0].mean()
    coarse, snr = strongest_tone(signal)
    if (clear := _clear_beside_pilot(samples, plan, switches)) is not None:
        signal = (samples[0] - samples[0, clear].mean()) * clear
        coarse = strongest_tone(signal)[0]
        at_rest = signal * phasor(-refined_tone(signal, coarse)[0], len(signal))
        snr = strongest_tone(bridged(at_rest, clear))[1] * clear.mean() ** 2
    cfo_hz = (refined_tone(signal, coarse)[0] - PILOT_CYCLES_PER_SAMPLE) * plan.sample_rate_hz
    peaks, busy = tuple(peak_of(channel, clear) for channel in samples), 0.0 if clear is None else 1 - clear.mean()
    return Level(peaks, cfo_hz, float(10 * np.log10(snr + 1e-9)), busy_fraction=float(busy))


def _clear_beside_pilot(samples: Complexes, plan: TonePlan, switches: int) -> Bools | None:
    """The samples outside the bursts, or None if there is no burst or nothing else.

    An untrimmed pilot may lie anywhere. It is first sought in the samples' phases alone, where a burst weighs no more
    than the rest.
    """
    offset = np.median(samples[0].real) + 1j * np.median(samples[0].imag)
    pilot = strongest_tone(np.sign(samples[0] - np.complex64(offset)))[0]
    clear = clear_samples(samples, (*occupied(plan), round(pilot, 4)), switches)
    return clear if clear is not None and clear.any() else None


def peak_of(samples: Complexes, clear: Bools | None = None) -> float:
    """The largest real or imaginary part, by which a converter clips, among the (..., n) samples that are `clear`."""
    parts = np.ascontiguousarray(samples if clear is None else samples * clear).view(samples.real.dtype)
    return float(max(parts.max(), -parts.min()))
