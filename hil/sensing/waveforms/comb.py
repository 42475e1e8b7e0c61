"""Channels from a comb of tones under a shared clock: one FFT, and the inverse FFT of the L bins round each tone."""

from functools import lru_cache

import numpy as np
from scipy import fft

from hil.arrays import Complexes, Ints, stream_energies
from hil.sensing.waveforms.channels import LinkBlock, SlowTime
from hil.sensing.waveforms.tones import TonePlan

_OVERSAMPLING = 4
"""Of the times at which an echo is modelled before decimation. A judgement: the tests of the CRLB pass with it at 45 dB
of SNR, and the time of each Doppler fit grows in proportion to it."""


def _near_bins(plan: TonePlan) -> Ints:
    """The L bins that make one stream, counted from its tone, in the order of an FFT."""
    return np.fft.fftfreq(plan.slow_samples, 1 / plan.slow_samples).round().astype(int)


@lru_cache(8)
def _stream_bins(plan: TonePlan, channels: int) -> Ints:
    """(links, channels, tones, L): where each stream's bins lie in the flattened spectrum of a block."""
    sent = [plan.sent_bins(tx) for tx in range(len(plan.bins))]
    tones = np.zeros((len(sent), 1, max(map(len, sent)), 1), int)
    for row, bins in zip(tones, sent, strict=True):
        row[0, : len(bins), 0] = bins
    return (tones + _near_bins(plan)) % plan.samples + plan.samples * np.arange(channels)[:, None, None]


@lru_cache(8)
def comb_time(plan: TonePlan) -> SlowTime:
    """The times of a block's streams, and what an echo looks like in them."""
    slow, near = plan.slow_samples, _near_bins(plan)
    # Keeping only nearby bins cuts the tails off an echo's spectrum, so its template has to lose them too.
    fine = (np.arange(_OVERSAMPLING * slow) + 0.5) / (_OVERSAMPLING * slow)
    to_bins = np.exp(-2j * np.pi * np.outer(fine - 0.5 / plan.samples, near)) / len(fine)
    decimation = fft.ifft(to_bins, norm="forward").astype(np.complex64)
    return SlowTime((np.arange(slow) / slow - 0.5) * plan.cpi_s, plan.cpi_s, (fine - 0.5) * plan.cpi_s, decimation)


def comb_blocks(samples: Complexes, plan: TonePlan) -> list[LinkBlock]:
    """Each transmitter's streams, from a block of (channels, plan.samples) samples."""
    bins = fft.fft(samples.astype(np.complex64, copy=False), norm="forward").take(_stream_bins(plan, len(samples)))
    streams, blocks = fft.ifft(bins, norm="forward"), []
    for link, own in enumerate(plan.bins):
        power = stream_energies(bins[link, :, : len(own)].reshape(1, -1, plan.slow_samples))[0]
        # A quarter of the bins hold the noise at most, whatever the echo does.
        noise = np.sort(power)[plan.slow_samples // 4] / (len(own) * len(samples))
        tones = len(own) + (plan.timing[link] is not None)
        blocks.append(LinkBlock(streams[link, :, :tones], float(power[0] / (noise + 1e-30))))
    return blocks
