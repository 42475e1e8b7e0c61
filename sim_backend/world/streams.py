"""A link's complex gain between each pair of ports, computed from its paths without making any samples.

A *row* is one thing that a receiver can read, and a *column* is one thing that a transmitter sends. A wired array has
one for each channel or tone. A switched array has its radio's channel 0, and then its channel 1 in each state of the
switch, the marker first. A *stream* is the gain from one column to one row.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from hil.arrays import Complexes, Floats, Ints
from sim_backend.kernels.paths import LIGHT_MPS
from sim_backend.kernels.sums import sum_paths
from sim_backend.world.moving import interval_responses, trace_times
from sim_backend.world.scene import World
from sim_backend.world.station import Emission, Station


def tone_amplitudes(emission: Emission | None, cycles_per_sample: Floats, channels: int) -> Complexes:
    """What each channel sends at the tones of these frequencies, (tones, channels), in root milliwatts."""
    if emission is None:
        return np.zeros((len(cycles_per_sample), channels), complex)
    if emission.envelopes is not None:
        bins = np.rint(cycles_per_sample * emission.envelopes.shape[1]).astype(int)
        return fft.fft(emission.envelopes, norm="forward")[:, bins].T @ emission.amplitudes
    return (np.abs(emission.cycles_per_sample - cycles_per_sample[:, None]) < 1e-9) @ emission.amplitudes


class LinkStreams:
    """One link's N streams, in root milliwatts, for as long as its tones and the receiver's gain stay as they are.

    The transmitter sends `sent`, (tones, channels), at `tone_hz` from the carrier. Between two switched arrays, only
    row 0 and column 0 can be read, since the two switches run freely.
    """

    def __init__(self, world: World, tx: Station, rx: Station, sent: Complexes, tone_hz: Floats) -> None:
        self._world, self.tx, self.rx = world, tx, rx
        self._carrier_hz = tx.tuning_hz + world.bench.radio.converter_hz
        self._frequency_hz = self._carrier_hz + tone_hz
        self.rows, self._feeds = _readable(rx.wiring()), _readable(sent @ tx.wiring())
        """(rows, antennas): each row as a mixture of the receiver's antennas."""
        self._tone = np.minimum(np.arange(len(self._feeds)), len(tone_hz) - 1)
        self.column_hz: Floats = tone_hz[self._tone]
        """Each column's frequency, counted from the carrier."""
        self.pairs = _pairs(len(self.rows), len(self._feeds), bool(tx.switch and rx.switch))
        """(N, 2): each stream's row and column."""
        self._mixing = self._mixing_of_antennas() if tx.switch and rx.switch else None
        self._paths: Complexes | None = None
        self.static = np.zeros((1, len(self.rows), len(self._feeds)), np.complex64)
        """(1 or knots, rows, columns): the static paths in the span that was last asked for. It has knots at the
        middles of equal parts of that span while an array moves. It is the same object until it changes."""

    def update_static(self, start_s: float, length_s: float) -> None:
        """Bring `static` to this span of time."""
        paths = self._world.static(self.tx, self.rx, start_s, length_s, self._frequency_hz)
        if paths is not self._paths:
            at_antennas = (paths[:, self._tone] @ self._feeds[..., None])[..., 0]
            self._paths, self.static = paths, (self.rows @ at_antennas.swapaxes(1, 2)).astype(np.complex64)

    def over(self, start_s: float, length_s: float, count: int, averaged: bool) -> Complexes:
        """The streams (N, count) at the middles of equal parts of a span, or if `averaged` their means over those."""
        self.update_static(start_s, length_s)
        static = self.static[:, self.pairs[:, 0], self.pairs[:, 1]].T
        if static.shape[1] > 1:
            static = static @ _between_knots(static.shape[1], count)
        paths = self._world.moving_paths(self.tx, self.rx, start_s, length_s)
        if paths is None:
            return static + np.zeros(count, np.complex64)
        times_s, per_m = trace_times(start_s, length_s), self._carrier_hz / LIGHT_MPS
        back = interval_responses(self.rx, paths.rx_sees_m, times_s, per_m)
        incident = interval_responses(self.tx, paths.tx_sees_m, times_s, per_m)
        part = len(back) / count
        times = (np.arange(count) + 0.5) * part, part if averaged else 0.0
        if self._mixing:
            antenna_hz, pairs, mixing = self._mixing
            ends = back, incident, per_m, antenna_hz / LIGHT_MPS, pairs
            return static + mixing @ sum_paths(paths.amplitude, paths.length_m, *ends, *times)
        ends = self.rows @ back, self._feeds @ incident, per_m, self.column_hz / LIGHT_MPS, self.pairs
        return static + sum_paths(paths.amplitude, paths.length_m, *ends, *times)

    def _mixing_of_antennas(self) -> tuple[Floats, Ints, Complexes]:
        """Each Tx antenna's tone, the M pairs of antennas that the streams hold, and the streams as mixtures (N, M).

        Between two switched arrays there are few such pairs, so it is quicker to mix their sums than every path.
        """
        weights = self.rows[self.pairs[:, 0], :, None] * self._feeds[self.pairs[:, 1], None, :]
        used = weights.any(axis=0)
        return self.column_hz[np.abs(self._feeds).argmax(axis=0)], np.argwhere(used), weights[:, used]


def _readable(by_state: Complexes) -> Complexes:
    """The rows or the columns, each as a mixture of the antennas, from (switch states, channels or tones, antennas)."""
    if len(by_state) == 1:
        return by_state[0].astype(np.complex64)
    return np.concatenate([by_state[:, :1].mean(axis=0), by_state[:, 1]]).astype(np.complex64)


@lru_cache(64)
def _pairs(rows: int, columns: int, only_the_first: bool) -> Ints:
    """Each (row, column), column by column; or with `only_the_first`, those of row 0 and of column 0."""
    pairs = np.indices((columns, rows)).reshape(2, -1)[::-1].T
    return np.ascontiguousarray(pairs[(pairs == 0).any(axis=1)] if only_the_first else pairs)


@lru_cache(16)
def _between_knots(knots: int, count: int) -> Floats:
    """(knots, count): straight lines from the middles of `knots` equal parts of a span to those of `count` parts."""
    place = (np.arange(count) + 0.5) * knots / count - 0.5
    left = np.clip(place, 0, knots - 2).astype(int)
    weights = np.zeros((knots, count), np.float32)
    weights[left, np.arange(count)], weights[left + 1, np.arange(count)] = left + 1 - place, place - left
    return weights
