"""A radio's and a switch's impairments, from captures of one tone. Frequencies are in cycles per sample."""

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Complexes, Floats
from hil.sensing.waveforms.spectrum import phasor
from hil.sensing.waveforms.switch import heard_cycle

_BLOCK_S = 2.5e-4
"""A tone's amplitude is followed in blocks of this length. In so short a time a walker's echo turns its phase far less
than an oscillator's noise does."""
_SHORTEST_BLOCK = 128
"""In samples. A shorter block cannot tell a tone at 1/16 of the rate from the DC offset."""
_PLATEAU = 0.55, 0.95
"""The part of each slot in which a switch is taken to have settled, as shares of its dwell."""
_BURST = 1.2
"""A switch's cycle with this many times the median cycle's power holds a burst of interference, and is left out."""


def block_length(rate_hz: float) -> int:
    return max(round(_BLOCK_S * rate_hz), _SHORTEST_BLOCK)


def tone_blocks(samples: Complexes, frequency: float, length: int, tapered: bool = True) -> Complexes:
    """The amplitude of a tone in each block of (..., n) samples. A taper keeps other tones out."""
    whole = samples.shape[-1] // length * length
    taper = np.blackman(length + 2)[1:-1] if tapered else np.ones(length)
    at_rest = (samples[..., :whole] * phasor(-frequency, whole)).reshape(*samples.shape[:-1], -1, length)
    return np.asarray(at_rest @ (taper / taper.sum()))


def image_ratio(samples: Complexes, frequency: float, length: int) -> float:
    """The amplitude of a tone's mirror image over the tone's own.

    IQ imbalance turns the tone a into a + k conj(a), so the image b has the least-squares k = sum(a b) / sum(|a|^2).
    """
    tone, image = (tone_blocks(samples, side * frequency, length) for side in (1, -1))
    return float(abs(tone @ image) / np.vdot(tone, tone).real)


def linewidth_hz(blocks: Complexes, block_s: float) -> tuple[float, float]:
    """The 3 dB linewidth of each of two like oscillators, from untapered blocks of a tone between them; and the least
    linewidth that the receiver's noise lets this show.

    The phase between them diffuses by D = 4 pi linewidth rad^2 a second, so the second difference of its means over
    blocks of length T has the variance D T. Additive noise adds as much to that variance as it does to that of the log
    amplitude. Both variances come from medians, which leaves out bursts of interference.
    """
    bends = np.log(blocks[2:] * blocks[:-2] / (blocks[1:-1] ** 2 + 1e-30) + 1e-30)
    phase, amplitude = (float(np.median(part**2)) / 0.455 for part in (bends.imag, bends.real))
    scatter = 4 * amplitude / math.sqrt(len(blocks))
    return max(phase - amplitude, 0.0) / (4 * math.pi * block_s), scatter / (4 * math.pi * block_s)


class SwitchFigures(NamedTuple):
    """One switch, as one link shows it. Lengths are in samples, and amplitudes are over full scale."""

    dwell: float
    settling: float
    marker: float
    """The amplitude in the marker slot, where every port is off."""
    summed: float
    """The amplitude of the sum of all the elements. A port that is off leaks the share marker / summed."""
    element_power: float
    """The mean over the elements."""


def switch_figures(samples: Complexes, frequency: float, elements: int, dwell: float) -> SwitchFigures | None:
    """From (n,) samples of one tone that has passed the switch, or None if they show no cycle.

    The nominal `dwell`, in samples, only says how far the noise may be smoothed while the cycle is sought.

    While it settles, a switch passes nothing. With slot powers P_k over the marker's, a whole cycle's energy is
    therefore (dwell - settling) sum(P_k).
    """
    signal = (samples - samples.mean()) * phasor(-frequency, len(samples))
    if (cycle := heard_cycle(np.convolve(signal, np.ones(max(round(dwell / 3), 1)), "valid"))) is None:
        return None
    power, slots = np.abs(signal).astype(float) ** 2, elements + 1
    cycles, within = np.divmod((np.arange(len(signal)) - _marker_start(power, cycle, slots)) / cycle, 1)
    whole = (cycles >= 0) & (cycles < cycles[-1])
    number, place, signal, power = cycles[whole].astype(int), within[whole] * slots, signal[whole], power[whole]
    cycle_powers = np.bincount(number, power) / np.bincount(number)
    kept = cycle_powers < _BURST * np.median(cycle_powers)
    settled = (_PLATEAU[0] <= place % 1) & (place % 1 < _PLATEAU[1])
    cell, size = (number * slots + place.astype(int))[settled], slots * len(kept)
    counts = np.maximum(np.bincount(cell, minlength=size), 1)

    def means(values: Floats) -> Floats:
        """(cycles, slots): the mean over each slot's plateau."""
        return np.asarray((np.bincount(cell, values[settled], size) / counts).reshape(-1, slots)[kept])

    plateaus = means(power).mean(axis=0)
    settling = 1 - slots * (cycle_powers[kept].mean() - plateaus[0]) / (plateaus[1:] - plateaus[0]).sum()
    # Each cycle has a phase of its own, so the slots' amplitudes are the first singular vector of all cycles.
    _, sizes, vectors = np.linalg.svd(means(signal.real) + 1j * means(signal.imag), full_matrices=False)
    amplitudes, dwell = vectors[0] * sizes[0] / math.sqrt(kept.sum()), cycle / slots
    element_power = float(np.mean(np.abs(amplitudes[1:]) ** 2))
    return SwitchFigures(
        dwell, max(settling, 0.0) * dwell, abs(amplitudes[0]), abs(amplitudes[1:].sum()), element_power
    )


def _marker_start(power: Floats, cycle: float, slots: int) -> int:
    """The sample at which the first marker begins. The silence lasts longer than a dwell, by the settling time."""
    place = (np.arange(len(power)) % cycle).astype(int)
    profile, dwell = (np.bincount(place, power) / np.bincount(place))[: int(cycle)], round(cycle / slots)
    levels = np.convolve(np.concatenate([profile, profile[: dwell - 1]]), np.ones(dwell) / dwell, "valid")
    quietest = int(levels.argmin())
    threshold = min(2 * levels[quietest], (levels[quietest] + np.median(levels)) / 2)
    is_silent = profile.take(quietest - 1 - np.arange(dwell // 2), mode="wrap") < threshold
    return (quietest - int(np.cumprod(is_silent).sum())) % len(profile)
