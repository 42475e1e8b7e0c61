"""Streams from a comb of tones under a shared clock: one FFT, and the bins round each tone."""

from functools import lru_cache

import numpy as np
from scipy import fft

from hil.arrays import Complexes, Ints
from hil.sensing.plan import TonePlan
from hil.sensing.series import End, Series, SlowTime

_OVERSAMPLING = 4


@lru_cache(8)
def _tables(plan: TonePlan) -> tuple[Ints, Complexes, SlowTime]:
    slow = plan.slow_samples
    near = np.fft.fftfreq(slow, 1 / slow).astype(int)
    tones = np.zeros((len(plan.bins), max(map(len, plan.bins))), int)
    for row, bins in zip(tones, plan.bins, strict=True):
        row[: len(bins)] = bins
    to_time = np.exp(2j * np.pi * np.outer(near, np.arange(slow) + 0.5) / slow)
    # Keeping only nearby bins cuts the tails off an echo's spectrum, so its template has to lose them too.
    fine = (np.arange(_OVERSAMPLING * slow) + 0.5) / (_OVERSAMPLING * slow)
    blur = np.exp(-2j * np.pi * np.outer(fine - 0.5 / plan.samples, near)) @ to_time / len(fine)
    time = SlowTime((fine - 0.5) * plan.cpi_s, plan.cpi_s, blur)
    return (tones[..., None] + near) % plan.samples, (to_time / plan.samples).astype(np.complex64), time


def comb_series(samples: Complexes, plan: TonePlan, rx: End, txs: list[End]) -> Series:
    where, to_time, time = _tables(plan)
    near = fft.fft(samples).take(where, axis=1).swapaxes(0, 1)
    live = np.zeros((len(txs), where.shape[1]), bool)
    for row, tx in zip(live, txs, strict=True):
        row[: tx.ports] = tx.shape_m is not None and rx.shape_m is not None
    observed = live[:, None, :] & (rx.weights != 0)[:, None]
    near = near * observed[..., None]
    power = near.real**2 + near.imag**2
    # A quarter of the bins hold the noise at most, whatever the echo does.
    noise = np.partition(power.sum(axis=(1, 2)), plan.slow_samples // 4, axis=-1)[:, plan.slow_samples // 4]
    direct_snr = power[..., 0].sum(axis=(1, 2)) * observed.sum(axis=(1, 2)) / (noise + 1e-30)
    streams = (near.reshape(-1, plan.slow_samples) @ to_time).reshape(near.shape)
    return Series(streams, observed, time, np.zeros(len(txs)), direct_snr)
