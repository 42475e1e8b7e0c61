"""Channels from a comb of tones under a shared clock: one FFT, and the inverse FFT of the L bins round each tone."""

from functools import lru_cache

import numpy as np
from scipy import fft

from hil.arrays import Bools, Complexes, Ints, stream_energies
from hil.sensing.waveforms.channels import LinkBlock, SlowTime
from hil.sensing.waveforms.tones import TonePlan

_OVERSAMPLING = 4
"""Of the times at which an echo is modelled before decimation. A judgement: the tests of the CRLB pass with it at 45 dB
of SNR, and the time of each Doppler fit grows in proportion to it."""
FILLING_BINS = 2
"""Blanked samples are filled from this many bins to each side of every tone. They hold the static paths and their slow
changes, as under a shadow. More would carry noise into long holes."""
_SIGNIFICANT = 10.0
"""A bin beside a tone is used for that only if its power is this many times the noise's. Noise in the filling would
stand out at low Doppler, and pass for an echo."""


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


def _filled(samples: Complexes, plan: TonePlan, clear: Bools) -> Complexes:
    """The samples, with those that are not clear replaced by the tones that fit the others best.

    Zeros in their place would spread every tone over its neighbours. With X and M the spectra of the blanked samples
    and of the mask, the amplitudes a in the bins k solve sum_j M[k_i - k_j] a_j = X[k_i]. A fast echo is not filled in,
    and so loses the blanked share of its amplitude.
    """
    tones = np.concatenate([plan.sent_bins(tx) for tx in range(len(plan.bins))])
    static = np.concatenate([[0], tones, -tones])  # The DC offset and the mirror images would spread too.
    bins = np.union1d(static, tones[:, None] + np.arange(-FILLING_BINS, FILLING_BINS + 1))
    spectrum, mask = fft.fft(samples.astype(complex) * clear), fft.fft(clear, norm="forward")
    inverse = np.linalg.inv(mask[(bins[:, None] - bins) % plan.samples])
    amplitudes, fitted = spectrum[:, bins] @ inverse.T, np.zeros_like(spectrum)
    explained = np.vecdot(amplitudes, spectrum[:, bins]).real / plan.samples
    noise = (np.sum(np.abs(samples[:, clear]) ** 2, axis=1, dtype=float) - explained) / clear.mean()
    is_strong = np.abs(amplitudes) ** 2 > _SIGNIFICANT * np.outer(noise, inverse.diagonal().real)
    fitted[:, bins] = amplitudes * (is_strong | np.isin(bins, static))
    return np.where(clear, samples, fft.ifft(fitted))


def comb_blocks(samples: Complexes, plan: TonePlan, clear: Bools | None = None) -> list[LinkBlock]:
    """Each transmitter's streams, from a block of (channels, plan.samples) samples, which may not all be `clear`."""
    samples, share = (samples, 1.0) if clear is None else (_filled(samples, plan, clear), float(clear.mean()))
    bins = fft.fft(samples.astype(np.complex64, copy=False), norm="forward").take(_stream_bins(plan, len(samples)))
    streams, blocks = fft.ifft(bins, norm="forward"), []
    for link, own in enumerate(plan.bins):
        power = stream_energies(bins[link, :, : len(own)].reshape(1, -1, plan.slow_samples))[0]
        # A quarter of the bins hold the noise at most, whatever the echo does.
        noise = np.sort(power)[plan.slow_samples // 4] / (len(own) * len(samples))
        tones = len(own) + (plan.timing[link] is not None)
        snr = float(power[0] / (noise + 1e-30)) * share**2  # The filled samples add signal, and no noise.
        blocks.append(LinkBlock(streams[link, :, :tones], snr, blanked=clear is not None))
    return blocks
