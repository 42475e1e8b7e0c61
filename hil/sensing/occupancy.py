"""How busy a carrier is, from a receiver's samples while the bench is silent."""

import numpy as np

from hil.arrays import Complexes, Floats

SLOT_SAMPLES = 64
"""The length of one slot, whose power is measured. Noise alone then scatters by 0.55 dB. At 0.8 MS/s a slot lasts
80 us, which is shorter than a Wi-Fi beacon."""
BUSY_DB = 5.0
"""A slot is busy if its power is this far above the noise floor. A lower figure would take the slope of a radio's own
noise across a band for a sender."""
_QUIET_SHARE, _QUIET_OVER_MEAN = 0.05, 0.802
"""The noise is read from this quantile of the slots' powers, which for Gaussian noise is that share of their mean."""


def slot_powers(samples: Complexes) -> Floats:
    """The power in each whole slot of (..., n) samples. Each slot's own mean is left out, and with it the DC offset."""
    slots = samples[..., : samples.shape[-1] // SLOT_SAMPLES * SLOT_SAMPLES]
    return np.asarray(slots.reshape(*samples.shape[:-1], -1, SLOT_SAMPLES).var(axis=-1, ddof=1), float)


def noise_power(powers: Floats) -> Floats:
    """The mean power of the noise in (..., slots) powers, of which up to nine tenths may hold bursts."""
    return np.asarray(np.quantile(powers, _QUIET_SHARE, axis=-1) / _QUIET_OVER_MEAN)


def decibels(power: Floats | float) -> Floats:
    """10 log10 of a power ratio, with -200 dB in place of minus infinity."""
    return np.asarray(10 * np.log10(np.maximum(power, 1e-20)))
