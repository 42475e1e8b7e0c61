"""Resampling of Wi-Fi packets, which arrive at irregular times, to an even rate. Long outages become marked gaps."""

from itertools import pairwise

import numpy as np

from hil.arrays import Bools, Complexes, Floats

_BRIDGED_S, _BRIDGED_STEPS = 0.05, 4.5
"""An outage is a gap if it is longer than both this time and this many steps. A gap costs every window that it touches,
whereas a bridged outage only takes its own share of a window's echo."""
_FILLED_PERCENTILE = 75
"""The step is about this percentile of the intervals, so that most samples have a packet even if packets come in
bursts. Samples that are interpolated share their noise, which the detector would take for a slow echo."""


def even_step_s(t_s: Floats) -> float:
    """The step at which to sample packets with these rising times. For a periodic transmitter it is the period."""
    intervals_s = np.diff(t_s)
    rough_s = float(np.percentile(intervals_s, _FILLED_PERCENTILE))
    short_s = intervals_s[intervals_s < _BRIDGED_STEPS * rough_s]
    return float(short_s.sum() / np.round(short_s / rough_s).sum())


def resampled(t_s: Floats, values: Complexes, step_s: float) -> tuple[Floats, Complexes, Bools]:
    """The times, the values and the marks of gaps of a channel, from (N, ...) packets at rising times.

    Each sample is the mean of the packets that are nearest to it, which keeps their noise white. A sample that has no
    packet is interpolated linearly between its neighbours.
    """
    outages = np.flatnonzero(np.diff(t_s) > max(_BRIDGED_S, _BRIDGED_STEPS * step_s)) + 1
    edges = [0, *outages.tolist(), len(t_s)]
    times, parts = zip(*(_stretch(t_s[a:b], values[a:b], step_s) for a, b in pairwise(edges)), strict=True)
    after_gap = np.concatenate([np.arange(len(part)) == 0 for part in parts])
    return np.concatenate(times), parts[0] if len(parts) == 1 else np.concatenate(parts), after_gap


def _stretch(t_s: Floats, values: Complexes, step_s: float) -> tuple[Floats, Complexes]:
    steps = (t_s - t_s[0]) / step_s
    # The grid takes the packets' mean phase within a step, so that those of a periodic transmitter fall on it.
    shift = np.angle(np.exp(2j * np.pi * steps).sum()) / (2 * np.pi)
    index = np.round(steps - shift).astype(int)
    filled, firsts, counts = np.unique(index - index[0], return_index=True, return_counts=True)
    spread = (slice(None), *[None] * (values.ndim - 1))
    samples = np.empty((filled[-1] + 1, *values.shape[1:]), np.complex64)
    samples[filled] = np.add.reduceat(values, firsts)
    samples[filled[counts > 1]] /= counts[counts > 1][spread]
    empty = np.setdiff1d(np.arange(len(samples)), filled)
    before, after = filled[filled.searchsorted(empty) - 1], filled[filled.searchsorted(empty)]
    samples[empty] = samples[before] + ((empty - before) / (after - before))[spread] * (
        samples[after] - samples[before]
    )
    return t_s[0] + (shift + index[0] + np.arange(len(samples))) * step_s, samples
