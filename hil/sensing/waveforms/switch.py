"""A free-running RF switch: its timing from the signal alone, and each element's samples at their true times."""

import statistics
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil.arrays import Bools, Complexes, Floats
from hil.sensing.waveforms.blanking import bridged
from hil.sensing.waveforms.spectrum import mixed_down, refined_tone, strongest_tone
from hil.sensing.waveforms.tones import DWELL_TOLERANCE

_MARKER_DEPTH = 0.25
"""The marker's power must be below this share of the median slot's. A judgement: a switch that is off leaks
-25 dB or less, and fading seldom puts one element 6 dB below the median."""
_SLOTS_SUMMED = 8
"""In the search for the slot rate. Over so many, the largest error of that rate turns its line by 0.06 of a cycle."""
_LEAST_SWING = 0.01
"""A switched signal's power has a variance of at least this share of its squared mean. The marker among 32 elements
alone gives 0.03."""
_REPEATS, _FEWEST_CYCLES = 0.8, 8
"""A signal repeats if its autocorrelation returns to the first share, and so many of its cycles fit in the block."""
_LAG_STEPS = 4
"""The autocorrelation is interpolated to so many lags for each sample, since its peaks fall between the samples."""


@dataclass(frozen=True)
class Slots:
    values: Complexes
    """(..., cycles, N)"""
    first: float
    """The middle of element 0's first slot, as a fractional index into the signal."""
    dwell: float
    """As measured, in samples of the signal."""

    def at(self, index: Floats) -> Complexes:
        """(..., N, len(index)): every element, interpolated to the same fractional indices of the signal."""
        cycles, elements = self.values.shape[-2:]
        element = np.arange(elements)[:, None]
        cycle = np.clip(((index - self.first) / self.dwell - element) / (elements + 1), 0, cycles - 1.001)
        whole = cycle.astype(int)
        before, after = self.values[..., whole, element], self.values[..., whole + 1, element]
        return before + (cycle - whole).astype(np.float32) * (after - before)


def find_marker(powers: Floats, live: Bools | Floats) -> int | None:
    """Which of a cycle's N + 1 slots is the marker, from their powers, or None if no slot is silent enough.

    It is the slot that makes the least of its own power, plus each later slot's times 1 - `live`, which is (N,).
    """
    slots = np.arange(len(powers))
    marker = int((powers.take(slots[:, None] + slots, mode="wrap") @ np.append(1.0, 1.0 - live)).argmin())
    others = powers.tolist()
    return marker if others.pop(marker) < _MARKER_DEPTH * statistics.median(others) else None


def read_slots(
    signals: Complexes, dwell: float, blur: float, live: Bools | Floats, clear: Bools | None = None
) -> Slots | None:
    """Cut (S, n) signals that share one switch into slots, or give None if they show no marker.

    Each signal is near 0 Hz. `dwell` is the nominal slot and `blur` the length of the filter that made them, both in
    samples. Every change of slot is a step, so the steps' power has a line at the slot rate, whose phase marks the
    edges. The marker is the silent slot; `live` (N,) says which elements are known not to be silent too. A slot
    with any sample that is not `clear` (n,) is bridged from that element's other cycles.
    """
    steps = signals[:, 2:] - signals[:, :-2]
    power = (steps.real**2 + steps.imag**2).sum(axis=0)
    if clear is None:
        power -= power.mean()
    else:
        both = clear[2:] & clear[:-2]
        power = (power - power[both].mean()) * both
    # Only a narrow band round the nominal rate is searched, so that band is mixed down and decimated first.
    length, margin = round(_SLOTS_SUMMED * dwell), 1.5 * DWELL_TOLERANCE * _SLOTS_SUMMED
    band = mixed_down(power, 1 / dwell, length)
    apart, line = refined_tone(band, strongest_tone(band, -margin, margin)[0])
    rate, line = 1 / dwell + apart / length, line * np.exp(-1j * np.pi * apart * (length - 1) / length)
    dwell, slots = 1 / rate, len(live) + 1
    middles = np.arange(1 + (0.5 - np.angle(line) / (2 * np.pi)) % 1 * dwell + dwell, signals.shape[1] - dwell, dwell)
    width = max(1, int(dwell - 0.85 * blur))
    starts = np.rint(middles - (width - 1) / 2).astype(int)
    means = sum(signals.take(starts + offset, axis=1) for offset in range(width)) / np.float32(width)
    assert isinstance(means, np.ndarray)

    whole = len(middles) // slots * slots
    if clear is not None:
        read = clear.take(starts[:, None] + np.arange(width)).all(axis=1)
        if not all(read[slot::slots].any() for slot in range(slots)):
            return None
        for slot in range(slots):
            means[:, slot::slots] = bridged(means[:, slot::slots], read[slot::slots])
    profile = (np.abs(means[:, :whole]) ** 2).sum(axis=0).reshape(-1, slots).sum(axis=0)
    if (marker := find_marker(profile, live)) is None:
        return None
    whole = (len(middles) - marker) // slots * slots
    values = means[:, marker : marker + whole].reshape(len(signals), -1, slots)[..., 1:]
    return Slots(values, float(middles[marker + 1]), dwell)


def heard_cycle(signal: Complexes, clear: Bools | None = None) -> float | None:
    """The length of a switch's cycle in samples, from one signal that has passed it, or None if it shows no cycle.

    This needs no nominal dwell. The cycle is the first lag at which the autocorrelation of the signal's power returns
    to a peak near 1. The peak of a later cycle then refines it. Only the `clear` samples count.
    """
    power = np.abs(signal).astype(float) ** 2
    clear = np.ones(len(power), bool) if clear is None else clear
    mean, variance = power[clear].mean(), power[clear].var()
    if not variance > _LEAST_SWING * mean**2:
        return None
    size, lags = fft.next_fast_len(2 * len(power)), np.arange(_LAG_STEPS * (len(power) // 2))
    spectra = np.abs(fft.rfft([(power - mean) * clear, clear], size)) ** 2
    sums, pairs = _LAG_STEPS * fft.irfft(spectra, _LAG_STEPS * size)[:, lags]
    correlation = sums / np.maximum(pairs, 1) / variance
    fallen = np.minimum.accumulate(correlation) < 0
    returned = np.flatnonzero((fallen & (correlation > _REPEATS))[: _LAG_STEPS * len(power) // _FEWEST_CYCLES])
    if not len(returned):
        return None
    cycle = float(returned[0] + correlation[returned[0] : returned[0] * 5 // 4 + 1].argmax())
    multiple = 2
    while (end := round((multiple + 0.25) * cycle)) < len(lags) and multiple <= 64:
        first = round((multiple - 0.25) * cycle)
        cycle, multiple = (first + int(correlation[first:end].argmax())) / multiple, 2 * multiple
    return cycle / _LAG_STEPS
