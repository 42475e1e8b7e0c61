"""From a window of a link's channel to one series for each pair of the bench's ports.

A channel may have more than the detector uses: many subcarriers, and several antennas where the bench has one element.
Both are combined so as to favour the target's own echo. In a room, much of what moves has also bounced off a wall or
the furniture. Those ghosts leave the target in other directions, so their Doppler is on average nearer to zero, and a
track that follows them comes out too small. They always arrive later than the target's own echo.
"""

import math
from functools import lru_cache

import numpy as np

from hil.arrays import Complexes, Floats

EDGE_DB = 6.0
"""The echo is taken at the delay where its leading edge is this far below its peak. Further down the edge there are
fewer ghosts and more noise. Real walks were tracked best at 6 dB, and a little worse at 3 and at 9 dB."""
_LATEST_S = 200e-9
"""The echo's peak is sought up to this long after the strongest static path, which is 60 m of extra path."""
_STEPS_PER_CELL, _EARLY_CELLS = 16, 2
"""A resolution cell is one over the bandwidth. The search has this many steps in a cell, and it reaches this many
cells beyond each end."""


def narrowband(values: Complexes, frequency_hz: Floats, rx_ports: int, tx_ports: int) -> Complexes:
    """(rx_ports, tx_ports, L) from a window of (L, R, T, F) channel values, measured at the (T, F) `frequency_hz`.

    With several subcarriers, the strongest static path must lie at a delay of about zero.
    """
    is_diverse = rx_ports == tx_ports == 1 and values[0].size > 1
    if not is_diverse:
        values = values[:, :rx_ports, :tx_ports]
    streams = values[..., 0] if values.shape[-1] == 1 else values @ leading_edge(values, frequency_hz[0])
    if not is_diverse:
        return streams.transpose(1, 2, 0)
    # The static paths may cancel in the combination, so their RMS amplitude is put in their place.
    static = np.sqrt(np.mean(np.abs(values.mean(axis=0)) ** 2))
    return (static + principal_series(streams.reshape(len(streams), -1)))[None, None]


def delay_steering(offset_hz: Floats, delays_s: Floats) -> Complexes:
    """(F, D): exp(2 pi j f delay), the weights that sum the subcarriers in phase for a path of each delay."""
    return np.exp(2j * np.pi * np.outer(offset_hz, delays_s)).astype(np.complex64)


def leading_edge(values: Complexes, frequency_hz: Floats) -> Complexes:
    """(F,): the subcarriers' weights for the earliest of what moves in (L, ..., F) values.

    The delay profile is P(d) = sum |sum_f moving[..., f] exp(2 pi j f d)|^2. The weights are those of the last delay
    before its peak at which it is `EDGE_DB` down. At 20 MHz a ghost is not resolved from the echo, but the edge of the
    main lobe is steep, so a ghost that has 5 m further to go is another 10 dB down there.
    """
    steering = _search_steering(tuple((frequency_hz - frequency_hz.mean()).tolist()))
    moving = (values - values.mean(axis=0)).reshape(-1, len(frequency_hz))
    profile = (np.abs(moving @ steering) ** 2).sum(axis=0)
    peak = int(profile.argmax())
    below = np.flatnonzero(profile[:peak] <= profile[peak] * 10 ** (-EDGE_DB / 10))
    return steering[:, below[-1] if len(below) else 0]


@lru_cache(8)
def _search_steering(offset_hz: tuple[float, ...]) -> Complexes:
    """(F, D), for the delays that are searched. They end before the subcarriers' spacing makes delay ambiguous."""
    width_hz = max(offset_hz) - min(offset_hz)
    cells = min(_LATEST_S * width_hz + 2 * _EARLY_CELLS, len(offset_hz) - 1)
    steps = np.arange(math.ceil(cells * _STEPS_PER_CELL)) / _STEPS_PER_CELL - min(_EARLY_CELLS, cells / 2)
    return delay_steering(np.array(offset_hz), steps / width_hz) / len(offset_hz)


def principal_series(streams: Complexes) -> Complexes:
    """(L,): the moving part of (L, S) streams along its principal component, which is maximal-ratio combining.

    The component does not depend on the order of the samples, so white noise stays white, and the CFAR test holds.
    """
    moving = streams - streams.mean(axis=0)
    return moving @ np.linalg.eigh(moving.conj().T @ moving)[1][:, -1]
