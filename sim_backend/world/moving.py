"""Many moving paths on one link: tracing them, whatever the waveform, and summing them into one channel.

A path's length, strength and direction change slowly, and are traced every 10 ms. Its phase turns fast, so the sum is
taken at finer knots, between which the channel is as good as linear.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.arrays import Complexes, Floats
from sim_backend.kernels.echoes import trace_echoes
from sim_backend.kernels.paths import LIGHT_MPS, phasors, responses
from sim_backend.kernels.sums import cubic_weights
from sim_backend.world.people.body import Spheroids
from sim_backend.world.propagation import radar_factor
from sim_backend.world.room import Legs, Room
from sim_backend.world.station import Station

TRACE_S = 0.01
"""The longest time between tracings. A cubic through them follows a swinging foot to about 0.01 mm."""
_LINEAR_ERROR = 0.005
"""The most that linear interpolation may take from any path, over the strongest echo's amplitude. The
spurious tones that it makes are then over 50 dB below that echo, and halving it would cost 1.4 times the knots."""
_MOST_KNOTS = 512
"""In one interval between tracings. It bounds the memory, and is enough for a Doppler of about 1.6 kHz."""
_CHUNK = 2**18
"""Complex numbers in one step of the sum, so that it stays in the processor's cache."""


class MovingPaths(NamedTuple):
    """G paths, at the T times of `trace_times`."""

    tx_sees_m: Floats
    rx_sees_m: Floats
    """(T, G, 3): the point that each station looks at along the path. After a bounce, that is an image."""
    amplitude: Complexes
    """(T, G), between isotropic antennas at the arrays' centres, and without the phase of the length."""
    length_m: Floats


def joined(parts: list[MovingPaths]) -> MovingPaths:
    if len(parts) == 1:
        return parts[0]
    return MovingPaths(*(np.concatenate(field, axis=1) for field in zip(*parts, strict=True)))


def trace_times(start_s: float, length_s: float) -> Floats:
    """The ends of K equal intervals of a capture, and one more time beyond each end: (K + 3,)."""
    count = max(math.ceil(length_s / TRACE_S - 0.01), 2)
    return start_s + length_s / count * np.arange(-1, count + 2)


def echo_paths(
    room: Room, tx_m: Floats, rx_m: Floats, what: Spheroids, legs: tuple[Legs, Legs] | None, wavelength_m: float
) -> MovingPaths:
    """The paths by way of (T, S) spheroids, as `trace_echoes` takes them: direct, or with one bounce on either leg.

    A path's amplitude is lambda sqrt(cross-section) / ((4 pi)^1.5 d1 d2), times its bounce's reflection coefficient,
    and times the shares of the transmitter's and the receiver's `legs`, which a plain room does not need.
    Paths are in order of their bounce and then of S, so the first S are the direct ones.
    """
    routes = room.routes(legs[0].surfaces, legs[1].surfaces) if legs else room.all_routes
    tx_sees_m, rx_sees_m, amplitude, length_m = trace_echoes(*what, tx_m, rx_m, *routes)
    amplitude *= radar_factor(wavelength_m)
    if legs:
        out, back = (each.shares for each in legs)
        amplitude *= np.concatenate([out * back[0], out[0] * back[1:]]).swapaxes(0, 1)
    fields = tx_sees_m, rx_sees_m, amplitude, length_m
    return MovingPaths(*(field.reshape(len(field), -1, *field.shape[3:]) for field in fields))


def summed(
    paths: MovingPaths, times_s: Floats, tx: Station, rx: Station, carrier_hz: float, feeds: Complexes, line_hz: Floats
) -> Complexes:
    """The channel to each of R antennas from each of C `feeds` (C, P), at the middles of equal parts of the capture:

        h[t, r, c] = sum_g amplitude_g(t) exp(-2 pi j (carrier + line_c) length_g(t) / c) back_gr (outwards_g . feed_c).

    `outwards` and `back` are the antennas' patterns, and their phases beyond those of the arrays' centres.
    """
    cycles = paths.length_m * (-carrier_hz / LIGHT_MPS)
    weights = _knot_weights(_knots_needed(cycles, np.abs(paths.amplitude)))
    back = interval_responses(rx, paths.rx_sees_m, times_s, carrier_hz / LIGHT_MPS)
    incident = feeds.astype(np.complex64) @ interval_responses(tx, paths.tx_sees_m, times_s, carrier_hz / LIGHT_MPS)
    incident *= phasors(paths.length_m.mean(axis=0) * (-line_hz[:, None] / LIGHT_MPS))
    around = np.arange(len(back))[:, None] + np.arange(4)
    amplitude = paths.amplitude.astype(np.complex64)[around].view(np.float32)
    carriers = phasors(weights @ cycles[around]) * (weights.astype(np.float32) @ amplitude).view(np.complex64)
    intervals, antennas, count = back.shape
    channel = np.empty((intervals, len(weights), antennas * len(feeds)), np.complex64)
    step = max(_CHUNK // (count * channel.shape[2]), 1)
    for part in (slice(first, first + step) for first in range(0, intervals, step)):
        pairs = back[part, :, None] * incident[part, None]
        np.matmul(carriers[part], pairs.reshape(len(pairs), -1, count).swapaxes(1, 2), out=channel[part])
    return channel.reshape(-1, antennas, len(feeds))


def _knots_needed(cycles: Floats, amplitude: Floats) -> int:
    """In each interval. Between knots x radians apart, a straight line falls short of a phasor by x^2 / 8."""
    turn_rad, size = 2 * np.pi * np.abs(np.diff(cycles, axis=0)).max(axis=0), amplitude.max(axis=0)
    strongest = size[turn_rad > 0].max(initial=1e-300)  # A shadow's phase is all in its amplitude.
    needed = (turn_rad * np.sqrt(size / (8 * _LINEAR_ERROR * strongest))).max()
    return int(np.clip(np.ceil(needed), 8, _MOST_KNOTS))


@lru_cache(64)
def _knot_weights(knots: int) -> Floats:
    """The cubic's weights (knots, 4) at the middles of equal parts of one interval."""
    return cubic_weights((np.arange(knots) + 0.5) / knots)


def interval_responses(station: Station, sees_m: Floats, times_s: Floats, per_m: float) -> Complexes:
    """The station's `responses` in the middle of each of the K intervals of `times_s`, (K, antennas, G)."""
    antennas_m = station.antennas_m((times_s[1:-2] + times_s[2:-1]) / 2)
    return responses(antennas_m, station.normal, station.centre_m, sees_m[1:-2], sees_m[2:-1], per_m)
