"""Removing what a Wi-Fi card adds to each packet's channel.

The card's oscillator, its packet detector and its gain control give packet n a random phase, a random slope of phase
over frequency and a random gain. Together they are one factor g[n, f], which all of its antennas share:

    logged[n, a, f] = g[n, f] (static[a, f] + echo[n, a, f]).

Here a counts the A pairs of an Rx antenna and a Tx stream. Dividing by one antenna would cancel g, but that antenna
may fade to zero. So each subcarrier is measured against its static paths on all of the antennas together. That loses
the part of an echo which lies along the static paths, and so needs A >= 2.
"""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from hil.arrays import Bools, Complexes, Floats
from hil.sensing.diversity import delay_steering

_SAMPLE_PACKETS = 2048
"""The static paths are estimated from at most this many packets, spread evenly over the log."""
_CHUNK_VALUES = 2**20
"""The number of values that are worked on at once. It bounds the memory that is needed beside the log itself."""
_NEIGHBOURS = 15
"""The number of packets over which a slowly changing quantity is smoothed."""
_TURNED_SHARE = 0.25
"""An antenna is corrected for quarter turns if more than this share of its packets have one. Random turns give 0.75."""
_GLITCH_RATIO = 25.0
"""A packet is a glitch if its squared distance from its neighbours is this many times the usual one nearby. Sound
packets in real logs of a walker reach about half of this."""


def _chunks(values: Complexes) -> list[slice]:
    step = max(_CHUNK_VALUES // values[0].size, 1)
    return [slice(first, first + step) for first in range(0, len(values), step)]


def _of_unit_length(values: Complexes, axis: int | tuple[int, int]) -> Complexes:
    values = values.astype(complex)
    return values / (np.linalg.norm(values, axis=axis, keepdims=True) + 1e-300)


def undo_quarter_turns(values: Complexes) -> None:
    """Turn back each Rx antenna of (N, R, T, F) packets, in place, if it jumps by multiples of 90 degrees.

    An Intel 5300 does this in every packet at 2.4 GHz. With phi an antenna's phase against the strongest antenna,
    4 phi does not jump. It is smoothed and unwrapped, and phi less a quarter of that is rounded to quarter turns.
    """
    sample = _of_unit_length(values[:: len(values) // _SAMPLE_PACKETS + 1], (1, 3))
    strongest = int((np.abs(sample) ** 2).sum(axis=(0, 2, 3)).argmax())

    def against_strongest(packets: Complexes) -> Complexes:
        return (packets * packets[:, strongest, None].conj().astype(complex)).sum(axis=2)

    # Each antenna's usual shape over frequency, whatever its turns, is the principal component of its packets.
    shapes = [np.linalg.svd(each, full_matrices=False)[2][0] for each in against_strongest(sample).swapaxes(0, 1)]
    seen = np.concatenate([np.vecdot(shapes, against_strongest(values[part])) for part in _chunks(values)])
    for antenna, phase_rad in enumerate(np.angle(seen).T):
        fourfold = np.exp(4j * phase_rad)
        slow_rad = np.unwrap(np.angle(uniform_filter1d(fourfold, _NEIGHBOURS))) / 4
        turns = np.round((phase_rad - slow_rad) / (np.pi / 2)).astype(int) % 4
        if np.mean(np.diff(turns) != 0) > _TURNED_SHARE:
            values[:, antenna] *= np.array([1, -1j, -1, 1j], np.complex64)[turns, None, None]


def static_paths(values: Complexes) -> Complexes:
    """(A, F): the static paths of (N, A, F) packets, up to one complex factor and one slope of phase.

    At each subcarrier they lie along the principal component u of the antennas. The phase from one subcarrier to the
    next is the mean, over the packets, of that of u^H logged. The random slopes average to one constant slope.
    """
    sample = _of_unit_length(values[:: len(values) // _SAMPLE_PACKETS + 1], (1, 2)).transpose(2, 1, 0)
    powers, directions = np.linalg.eigh(sample @ sample.conj().mT / sample.shape[-1])
    direction = directions[..., -1]
    along = np.vecdot(direction[:, None], sample.mT)
    phase_rad = np.append(0, np.angle(np.vecdot(along[:-1], along[1:])).cumsum())
    return direction.T * np.sqrt(np.maximum(powers[:, -1], 0)) * np.exp(1j * phase_rad)


def remove_packet_factors(values: Complexes, offset_hz: Floats) -> None:
    """Take g out of (N, A, F) packets, in place, and leave them a mean power of 1 and the strongest path at no delay.

    With s the static paths and y a packet, both over the antennas at one subcarrier,

        y  becomes  y (|s| / |y|) exp(-j arg(s^H y)).

    To first order in the echo this is y |s|^2 / (s^H y), but it stays bounded when someone blocks the static paths.
    """
    static = static_paths(values)
    static *= _advance(static, offset_hz) / np.sqrt(np.mean(np.abs(static) ** 2) + 1e-300)
    for part in _chunks(values):
        packets = _of_unit_length(values[part], 1)
        turn = np.exp(-1j * np.angle(np.vecdot(static.T, packets.mT)))
        values[part] = packets * (turn * np.linalg.norm(static, axis=0))[:, None]


def normalise(values: Complexes, offset_hz: Floats) -> None:
    """Give coherent (N, A, F) packets a mean power of 1 and the strongest static path at no delay, in place."""
    sample = values[:: len(values) // _SAMPLE_PACKETS + 1].astype(complex)
    factor = _advance(sample.mean(axis=0), offset_hz) / np.sqrt(np.mean(np.abs(sample) ** 2))
    for part in _chunks(values):
        values[part] = values[part] * factor


def _advance(static: Complexes, offset_hz: Floats) -> Complexes:
    """(F,): the unit phasors that move the strongest of the (A, F) static paths to a delay of zero."""
    if len(offset_hz) == 1:
        return np.ones(1, complex)
    count = len(offset_hz)
    delays_s = np.arange(-2 * count, 2 * count + 1) / (4 * np.ptp(offset_hz))
    steering = delay_steering(offset_hz, delays_s)
    return steering[:, (np.abs(static @ steering) ** 2).sum(axis=0).argmax()]


def glitches(values: Complexes) -> Bools:
    """(N,): which of the cleaned (N, ...) packets are far from both of their neighbours, as after a collision.

    One such packet would spread over every Doppler frequency of its window.
    """
    flat = values.reshape(len(values), -1)
    steps = (np.diff(flat[part.start : part.stop + 1], axis=0) for part in _chunks(flat))
    squared = np.pad(np.concatenate([np.vecdot(step, step).real for step in steps]), 1, "edge")
    nearest = np.minimum(squared[:-1], squared[1:])
    return nearest > _GLITCH_RATIO * median_filter(nearest, 4 * _NEIGHBOURS + 1, mode="mirror") + 1e-6
