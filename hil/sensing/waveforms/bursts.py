"""Finding bursts of interference, such as Wi-Fi's, in a receiver's samples.

The samples are cut into short *frames*. The bench's own signals fill only a few of a frame's dimensions, and a burst is
broadband, so it shows in the others. With Q an orthonormal basis of those quiet dimensions, a frame x has the *quiet
energy* |Q^H x|^2. In noise alone that has a Gamma distribution, whatever the tones' strengths are.

The edge of an RF switch is broadband too. A burst is told from it by lasting longer, or by being stronger.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv

from hil.arrays import Bools, Complexes, Floats, stream_energies
from hil.sensing.waveforms.tones import DATA_CYCLES_PER_SAMPLE, TonePlan

QUIET_DIMENSIONS = 5
"""Number of quiet dimensions in a frame. More would show weaker bursts, and make the frames longer."""
LOUD = 3.0
"""A frame is loud if its quiet energy is this many times the noise's. Noise passes that in one frame of a thousand on a
single channel. Blanking a weaker burst would lose about as much signal as it saves noise."""
LEAKAGE = 1e-3
"""The share of a frame's whole energy that the tones may leak into its quiet dimensions, through a carrier offset of
2 kHz at 0.8 MS/s or through their mirror images. A burst below it adds far less than clock recovery leaves."""
SPIKE = 4.0
"""One frame alone is a burst if it is this many times louder than a loud one, and no switch's edge can explain it."""
FLOOR_QUANTILE = 0.005
"""The noise is measured at this quantile of the frames, so bursts are found as long as more than this share is free."""
_FEWEST_FRAMES, _LONGEST_FRAME = 128, 96
"""No bursts are sought in a window of fewer frames, or among tones that need a frame of more samples."""
_DATA_HALF_WIDTH = 1 / 16
"""Half the greatest bandwidth of the downlink's OFDM data, in cycles per sample."""


@lru_cache(8)
def occupied(plan: TonePlan) -> tuple[float, ...]:
    """The frequencies of the bench's own signals, in cycles per sample: the DC offset, the tones, and the band in which
    a lone transmitter may send data."""
    tones = np.concatenate([plan.sent_bins(tx) for tx in range(len(plan.bins))]) / plan.period
    data = DATA_CYCLES_PER_SAMPLE + _DATA_HALF_WIDTH * np.linspace(-1, 1, 17 if len(plan.bins) == 1 else 0)
    return 0.0, *tones.tolist(), *data.tolist()


@lru_cache(16)
def quiet_basis(frequencies: tuple[float, ...], samples: int) -> Complexes | None:
    """Q^H, (QUIET_DIMENSIONS, frame), for the shortest frame in which it rejects these frequencies by 50 dB.

    The result is None if a window of so many samples is too short for such frames.
    """
    for frame in range(QUIET_DIMENSIONS + 1, min(_LONGEST_FRAME, samples // _FEWEST_FRAMES) + 1):
        tones = np.exp(2j * np.pi * np.outer(np.arange(frame), frequencies))
        shares, vectors = np.linalg.eigh(tones @ tones.conj().T / frame)
        if shares[QUIET_DIMENSIONS - 1] < 1e-5:
            return np.ascontiguousarray(vectors[:, :QUIET_DIMENSIONS].conj().T, np.complex64)
    return None


def shortest_run(switches: int) -> int:
    """The number of consecutive loud frames that make a burst. An edge of each switch may ring through two."""
    return max(3, 2 + 2 * switches)


def clear_samples(samples: Complexes, frequencies: tuple[float, ...], switches: int) -> Bools | None:
    """(n,): which of (channels, n) samples lie outside every burst. The result is None if there is no burst.

    `frequencies` are the bench's own, as from `occupied`, and `switches` counts the RF switches on this receiver's
    links. One frame to each side of a burst is counted with it.
    """
    channels, count = samples.shape
    if (basis := quiet_basis(frequencies, count)) is None:
        return None
    length, run = basis.shape[1], shortest_run(switches)
    frames = samples[:, : count // length * length].reshape(channels, -1, length)
    # The last frame ends with the samples, and so overlaps the one before it.
    last = samples[:, None, -length:]
    energy = np.hstack([stream_energies(basis @ each.transpose(0, 2, 1)) for each in (frames, last)])
    fixed, energy = energy[0], energy.sum(axis=0)
    limit = LOUD * _noise_energy(energy[:-1], samples)
    # Channel 0 passes through no switch of the receiver's, whose edges would be the strongest.
    above_edges = fixed > _edge_energy(frames[0], energy[:-1] <= limit) if switches else True
    if not _in_bursts(energy, limit, run, above_edges).any():
        return None
    whole = np.hstack([np.vecdot(each, each).real.sum(axis=0) for each in (frames, last)])
    if not (found := _in_bursts(energy, limit + LEAKAGE * whole, run, above_edges)).any():
        return None
    return np.repeat(np.convolve(found, np.ones(3), "same") == 0, length)[:count]


def _noise_energy(energy: Floats, samples: Complexes) -> float:
    """The mean quiet energy of noise, from that of each frame on all the channels together.

    It is at least a converter's rounding noise, step^2 / 6 in each dimension. At a low gain most frames hold no noise
    at all, and those in which the last bit flips are no bursts.
    """
    degrees = QUIET_DIMENSIONS * len(samples)
    measured = _quantile(energy, FLOOR_QUANTILE) * degrees / gammaincinv(degrees, FLOOR_QUANTILE)
    steps = np.diff(np.unique(samples[0, ::61].real))
    return float(max(measured, degrees * steps.min() ** 2 / 6 if len(steps) else 0.0))


def _edge_energy(frames: Complexes, calm: Bools) -> float:
    """The most quiet energy that a switch's edge can leave in one of a channel's (n, frame) frames.

    A step between two elements is at most twice a tone's amplitude, and only part of it is broadband. Its quiet energy
    therefore stays below the whole energy of the signal's stronger frames. That is measured on a few hundred of
    the `calm` frames, which are not loud.
    """
    chosen = np.flatnonzero(calm)
    some = frames[chosen[:: 1 + len(chosen) // 500]]
    return _quantile(np.vecdot(some, some).real, 0.9)


def _in_bursts(energy: Floats, limit: Floats | float, run: int, above_edges: Bools | bool) -> Bools:
    """Which frames lie in a run of loud ones or are a spike, from each frame's quiet energy."""
    counts = np.cumsum(np.append(False, energy > limit))
    starts, spikes = counts[run:] - counts[:-run] == run, (energy > SPIKE * limit) & above_edges
    return np.asarray(spikes | (np.convolve(starts, np.ones(run)) > 0) if starts.any() else spikes)


def _quantile(values: Floats, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])
