"""An echo's Doppler at the middle of a capture: a bank of matched filters, and then a maximum-likelihood fit.

Over a capture of length T the echo is exp(j (2 pi f t + c (2 t / T)^2)). Its *chirp* c is the phase that acceleration
adds by the capture's ends. A *template* is that signal less its mean, which is what clutter cancellation leaves of it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec import Struct
from scipy import fft

from hil.arrays import Complexes, Floats, stream_energies
from hil.kernels.bartlett import parabola_peak
from hil.kernels.doppler import fit_doppler
from hil.sensing.waveforms.channels import SlowTime

_CHIRP_STEP_RAD = 0.8
"""Half way between two filters, a chirp error of 0.4 rad loses (4 / 45) 0.4^2 of the echo's energy, or 0.06 dB."""
_NEGLIGIBLE_CHIRP_RAD = 0.15
"""By the same formula, a chirp below this loses 0.2% of the energy, so it is not fitted."""
_MOST_CHIRPS = 8
"""To each side of zero. A judgement that bounds the time of a long capture; the presets need four at most."""
_GATED_SHARE = 0.2
"""A peak inside the gate that is weaker than this, beside the strongest, may be that one's sidelobe. An unwindowed
filter's first sidelobe is at 0.047, and this leaves 6 dB for noise and chirp."""


@dataclass(frozen=True, eq=False)
class FilterBank:
    """Matched filters for C chirps by F Doppler frequencies, which are half a bin apart."""

    time: SlowTime
    doppler_hz: Floats
    chirp_rad: Floats
    dechirp: Complexes
    """(C, L): each takes its chirp out of a stream, and moves the first frequency to one bin above 0 Hz."""
    energies: Floats
    """(C, F): of each template."""
    basis: Floats
    """(parameters, times): the phase that one unit of Doppler adds, and one of chirp if that is fitted."""
    phases: Complexes
    """(parameters, L): j times the same at the streams' own times."""
    extents: tuple[float, float]
    """Of the search in Doppler and in chirp, as the CFAR threshold takes them."""

    def correlate(self, moving: Complexes) -> tuple[Complexes, Floats]:
        """For (links, S, L) streams y of zero mean: g^H y for each template g, (links, S, C, F); and their spectrum.

        The spectrum, (links, F), is summed over the streams, and white noise adds its power to it. A Hann window keeps
        the limbs and the noise floor from drowning in the trunk's sidelobes: it is each filter of no chirp, less half
        of those one bin to either side.
        """
        cells, count = self._transform(moving), len(self.doppler_hz)
        plain = cells[..., len(self.chirp_rad) // 2, :]
        windowed = 2 * plain[..., 2 : count + 2] - plain[..., :count] - plain[..., 4 : count + 4]
        return cells[..., 2 : count + 2], stream_energies(windowed) / (6 * moving.shape[-1])

    def matched(self, series: Complexes) -> Complexes:
        """g^H y alone, (..., C, F) for (..., L)."""
        return self._transform(series)[..., 2 : len(self.doppler_hz) + 2]

    def _transform(self, series: Complexes) -> Complexes:
        return fft.fft(series.astype(np.complex64, copy=False)[..., None, :] * self.dechirp, 2 * series.shape[-1])


class DopplerFit(Struct, frozen=True, eq=False):
    parameters: Floats
    """The Doppler in Hz and, if it is fitted, the chirp in radians."""
    crlb_hz2: float
    """Of the Doppler, in noise of unit power."""
    template: Complexes
    mean: complex
    """What the template has lost to the static paths: 1 at zero Doppler, and near 0 far from it."""


@lru_cache(8)
def filter_bank(time: SlowTime, max_doppler_hz: float, max_chirp_hz_per_s: float) -> FilterBank:
    slow = len(time.t_s)
    steps = min(math.ceil(2 * max_doppler_hz * time.length_s) + 1, slow - 2)  # No faster Doppler can be sampled.
    doppler_hz = (np.arange(-steps, steps) + 0.5) / (2 * time.length_s)
    most_rad = np.pi * max_chirp_hz_per_s * time.length_s**2 / 4
    chirps = min(round(most_rad / _CHIRP_STEP_RAD), _MOST_CHIRPS)
    chirp_rad = np.arange(-chirps, chirps + 1) * _CHIRP_STEP_RAD
    phase = (
        2 * np.pi * (doppler_hz[0] - 1 / time.length_s) * time.t_s
        + chirp_rad[:, None] * (2 * time.t_s / time.length_s) ** 2
    )
    dechirp = np.exp(-1j * phase)
    energies = slow - np.abs(fft.fft(dechirp, 2 * slow)[:, 2 : len(doppler_hz) + 2]) ** 2 / slow
    count = 2 if most_rad > _NEGLIGIBLE_CHIRP_RAD else 1
    basis, phases = (
        np.array([2 * np.pi * t_s, (2 * t_s / time.length_s) ** 2][:count]) for t_s in (time.fine_s, time.t_s)
    )
    # An extent is a search's length times the standard deviation of its basis, and a fitted chirp adds about one.
    extents = len(doppler_hz) * math.pi / math.sqrt(12), 0.3 * float(np.ptp(chirp_rad)) + count - 1
    return FilterBank(time, doppler_hz, chirp_rad, dechirp.astype(np.complex64), energies, basis, 1j * phases, extents)


def pick_peak(bank: FilterBank, energy: Floats, centre_hz: float, half_width_hz: float) -> Floats:
    """The parameters of the strongest peak in the (C, F) `energy` that lies in the gate, or else of the strongest."""
    profile = energy.max(axis=0)
    gated = profile * (np.abs(bank.doppler_hz - centre_hz) <= half_width_hz + 0.5 / bank.time.length_s)
    best, best_gated = int(profile.argmax()), int(gated.argmax())
    column = best_gated if gated[best_gated] > _GATED_SHARE * profile[best] else best
    column = min(max(column, 1), len(profile) - 2)
    row = int(energy[:, column].argmax())
    shift_hz = parabola_peak(*energy[row, column - 1 : column + 2].tolist()) / (2 * bank.time.length_s)
    return np.array([bank.doppler_hz[column] + shift_hz, bank.chirp_rad[row]][: len(bank.basis)])


def refine_doppler(bank: FilterBank, series: Complexes, start: Floats, noise: float) -> DopplerFit:
    """Two Gauss-Newton steps for each parameter, on one series with about this noise power.

    A step is at most half the grid's spacing in Doppler. Weak priors, of one bin and of 2 rad, keep it finite where
    Doppler and chirp cannot be told from the amplitude.
    """
    length_s, count = bank.time.length_s, len(start)
    ridge, longest_step = (length_s**2 * noise, noise / 4)[:count], (0.25 / length_s, _CHIRP_STEP_RAD)[:count]
    return DopplerFit(*fit_doppler(series, start, bank.basis, bank.time.decimation, ridge, longest_step, 2 * count))


def template_of(bank: FilterBank, parameters: Floats) -> Complexes:
    """Without the decimation, whose small effect matters only to the final fit."""
    template = np.exp(parameters @ bank.phases)
    return template - template.sum() / len(template)


def noise_floor(spectrum: Floats, streams: Floats) -> Floats:
    """(...,): the noise power in a (..., F) spectrum of so many streams, from its lower quartile, which few echoes
    reach.

    By Wilson and Hilferty's formula, that quartile of a sum of S streams is (1 - 1 / 9S - 0.674 / sqrt(9S))^3 times
    its mean.
    """
    return np.sort(spectrum)[..., spectrum.shape[-1] // 4] / (1 - 1 / (9 * streams) - 0.674 / (3 * streams**0.5)) ** 3
