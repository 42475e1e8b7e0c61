"""Finding one tone, and turning it to 0 Hz."""

import numpy as np
from scipy import fft

from hil.arrays import Complexes, Floats

_BLOCK = 128
"""A long phasor is the product of one within a block and one from block to block. This is about the root of a capture's
length, which makes both short."""


def phasor(cycles_per_sample: Floats | float, samples: int) -> Complexes:
    """exp(2 pi j f n), (..., samples), in single precision with no drift."""
    rate = 2j * np.pi * np.asarray(cycles_per_sample)[..., None]
    coarse = np.exp(rate * np.arange(0, samples, _BLOCK)).astype(np.complex64)
    fine = np.exp(rate * np.arange(_BLOCK)).astype(np.complex64)
    return (coarse[..., :, None] * fine[..., None, :]).reshape(*rate.shape[:-1], -1)[..., :samples]


def mixed_down(signal: Complexes | Floats, cycles_per_sample: float, length: int) -> Complexes:
    """The sums of signal[n] exp(-2 pi j f n) over each whole block of this length."""
    blocks, rate = signal[: len(signal) // length * length].reshape(-1, length), -2j * np.pi * cycles_per_sample
    return (
        blocks
        @ np.exp(rate * np.arange(length)).astype(np.complex64)
        * phasor(-cycles_per_sample * length, len(blocks))
    )


def strongest_tone(signal: Complexes, low: float = -0.5, high: float = 0.5) -> tuple[float, float]:
    """Its frequency in cycles per sample, to about a tenth of a bin, and its power over the median bin's noise."""
    size = fft.next_fast_len(len(signal))
    spectrum = np.abs(fft.fft(signal, size))
    bins = np.arange(int(np.ceil(low * size)), int(high * size) + 1)
    peak = int(bins[spectrum.take(bins, mode="wrap").argmax()])
    below, top, above = spectrum.take([peak - 1, peak, peak + 1], mode="wrap").astype(float)
    shift = above / (top + above + 1e-300) if above > below else -below / (top + below + 1e-300)
    some = np.sort(spectrum[:: max(1, size // 1024)])
    return (peak + shift) / size, top**2 / (float(some[len(some) // 2]) ** 2 / np.log(2) + 1e-300)


def refined_tone(signal: Complexes, cycles_per_sample: float) -> tuple[float, complex]:
    """A rough frequency, made exact by the turn between the signal's halves; and its amplitude at n = 0."""
    half = len(signal) // 2
    first, second = signal[: 2 * half].reshape(2, half) @ phasor(-cycles_per_sample, half)
    second = complex(second) * np.exp(-2j * np.pi * cycles_per_sample * half)
    error = float(np.angle(second * np.conj(first))) / (2 * np.pi * half)
    return cycles_per_sample + error, complex(first + second) * np.exp(-2j * np.pi * error * (half - 0.5)) / (2 * half)
