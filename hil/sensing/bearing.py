"""The maximum-likelihood bearing of the strongest source in anyone's samples."""

import math
from dataclasses import dataclass

import numpy as np

from hil.arrays import Complexes
from hil.errors import InputError
from hil.kernels import kernels


@dataclass(frozen=True)
class Bearing:
    bearing_rad: float
    sigma_rad: float
    snr: float
    """The source's energy over the noise density."""


def strongest_bearing(
    covariance: Complexes, samples: int, spacing_m: float, wavelength_m: float, within_rad: float
) -> Bearing:
    """For a flat line array, from its (N, N) sample covariance. The variance is 1 / (2 SNR aperture).

    Whatever part of the strongest source one plane wave cannot explain is counted as error in the elements' phases.
    """
    count = len(covariance)
    values, vectors = np.linalg.eigh(covariance)
    *weaker, strongest = values.tolist()
    noise = max(sum(weaker) / len(weaker), 1e-12 * strongest)
    if not strongest > noise * (1 + math.sqrt(count / samples) * 3) ** 2:
        raise InputError("no source stands out from the noise across the channels")
    along = np.arange((1 - count) / 2, count / 2) * (spacing_m / wavelength_m)
    found, steering, aperture = kernels.source_bearing(along, (vectors * np.sqrt(np.abs(values))).T, within_rad)
    explained = abs(np.vdot(steering, vectors[:, -1])) ** 2
    snr = samples * (strongest - noise) / noise
    error = max(strongest / (strongest - noise) / snr, (1 / explained - 1) / max(count - 1.5, 0.5))
    return Bearing(float(found), min(math.sqrt(error / (2 * aperture + 1e-12)), within_rad), snr)
