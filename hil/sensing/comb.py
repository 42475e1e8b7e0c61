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
    live = np.zeros((len(txs), where.shape[1]), bool)
    for row, tx in zip(live, txs, strict=True):
        row[: tx.ports] = tx.shape_m is not None and rx.shape_m is not None
    observed = live[:, None, :] & (rx.weights != 0)[:, None]
    near = np.ascontiguousarray(fft.fft(samples).take(where, axis=1).swapaxes(0, 1))
    near[~observed] = 0
    power = np.square(np.abs(near)).reshape(len(txs), -1, plan.slow_samples).sum(axis=1)
    # A quarter of the bins hold the noise at most, whatever the echo does.
    noise = np.sort(power)[:, plan.slow_samples // 4]
    direct_snr = power[:, 0] * observed.sum(axis=(1, 2)) / (noise + 1e-30)
    streams = (near.reshape(-1, plan.slow_samples) @ to_time).reshape(near.shape)
    return Series(streams, observed, time, np.zeros(len(txs)), direct_snr)
