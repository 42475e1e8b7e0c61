"""An echo's Doppler at the middle of a capture, fitted together with the static paths.

The echo is exp(j (2 pi f t + c (2 t / T)^2)): c is the phase that acceleration adds by the capture's ends. A template
is that signal less its mean, which is what is left beside the static paths.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.arrays import Complexes, Floats
from hil.sensing.series import SlowTime
from hil.sensing.spectrum import vertex

_CURVE_STEP_RAD = 0.8
_NEGLIGIBLE_CURVE_RAD = 0.15
_MOST_CURVES = 8
_GATED_SHARE = 0.2
"""A peak inside the Doppler gate that is weaker than this, beside the strongest, may be that one's sidelobe."""


@dataclass(frozen=True, eq=False)
class Bank:
    """Templates of unit energy, on a grid of F frequencies half a bin apart by C curves."""

    time: SlowTime
    doppler_hz: Floats
    curve_rad: Floats
    matched: Complexes
    """(L, F x C), conjugated."""
    basis: Floats
    """(parameters, times): the phase that one unit of each parameter adds."""

    @property
    def extents(self) -> tuple[float, float]:
        """Of the search in Doppler and in curve, as `detection.threshold` takes them."""
        return len(self.doppler_hz) * np.pi / np.sqrt(12), 0.3 * float(np.ptp(self.curve_rad)) + len(self.basis) - 1


def signals(bank_basis: Floats, time: SlowTime, parameters: Floats) -> Complexes:
    """(..., 1 + P, L): the echo for (..., P) parameters, and its derivative in each."""
    echo = np.exp(1j * (parameters @ bank_basis))[..., None, :]
    every = np.concatenate([echo, 1j * bank_basis * echo], axis=-2)
    return every if time.blur is None else every @ time.blur


@lru_cache(8)
def template_bank(time: SlowTime, max_doppler_hz: float, max_chirp_hz_per_s: float) -> Bank:
    steps = int(np.ceil(2 * max_doppler_hz * time.length_s)) + 1
    doppler_hz = (np.arange(-steps, steps) + 0.5) / (2 * time.length_s)
    most_rad = np.pi * max_chirp_hz_per_s * time.length_s**2 / 4
    curves = min(round(most_rad / _CURVE_STEP_RAD), _MOST_CURVES)
    curve_rad = np.arange(-curves, curves + 1) * _CURVE_STEP_RAD
    basis = np.array([2 * np.pi * time.t_s, (2 * time.t_s / time.length_s) ** 2])
    basis = basis if most_rad > _NEGLIGIBLE_CURVE_RAD else basis[:1]
    grid = np.stack(np.meshgrid(doppler_hz, curve_rad, indexing="ij"), axis=-1).reshape(-1, 2)[:, : len(basis)]
    templates = signals(basis, time, grid)[:, 0]
    templates -= templates.mean(axis=1, keepdims=True)
    matched = (templates / np.linalg.norm(templates, axis=1, keepdims=True)).conj().T
    return Bank(time, doppler_hz, curve_rad, np.ascontiguousarray(matched, np.complex64), basis)


def search_doppler(
    residual: Complexes, bank: Bank, predicted: Complexes | None, gates_hz: Floats, streams: Floats
) -> tuple[Floats, Complexes, Floats]:
    """The best cell's parameters and template, and the spectrum. A predicted steering vector adds coherent gain."""
    links, _, slow = residual.shape
    cells = (residual.reshape(-1, slow).astype(np.complex64) @ bank.matched).reshape(links, -1, bank.matched.shape[1])
    energy = (cells.real**2 + cells.imag**2).sum(axis=1).reshape(links, len(bank.doppler_hz), -1)
    spectrum = energy.max(axis=2)
    if predicted is not None:
        beam = (predicted.conj().astype(np.complex64)[:, None] @ cells).reshape(energy.shape)
        energy += np.sqrt(streams)[:, None, None] * (beam.real**2 + beam.imag**2)
    best = energy.max(axis=2)
    inside = np.abs(bank.doppler_hz - gates_hz[:, :1]) <= gates_hz[:, 1:] + 0.5 / bank.time.length_s
    gated = best * inside
    trusted = gated.max(axis=1) > _GATED_SHARE * best.max(axis=1)
    row = np.arange(links)
    column = np.clip(np.where(trusted[:, None], gated, best).argmax(axis=1), 1, best.shape[1] - 2)
    curve = energy[row, column].argmax(axis=1)
    shift = vertex(*(energy[row, column + side, curve].astype(float) for side in (-1, 0, 1))) / (2 * bank.time.length_s)
    start = np.stack([bank.doppler_hz[column] + shift, bank.curve_rad[curve]], axis=1)[:, : len(bank.basis)]
    return start, bank.matched.T[column * len(bank.curve_rad) + curve].conj(), spectrum


@dataclass(frozen=True, eq=False)
class DopplerFit:
    doppler_hz: Floats
    variance_hz2: Floats
    """For noise of unit power in each sample."""
    template: Complexes
    mean: Complexes
    """What the template lost to the static paths."""


def fit_doppler(bank: Bank, series: Complexes, start: Floats, noise: Floats) -> DopplerFit:
    """Maximum likelihood for (links, L) series, by Gauss-Newton steps from (links, P) parameters.

    With the amplitude a eliminated, the information is 2 |a|^2 Re(D^H D) / noise, where D is the part of the
    template's derivatives that the template itself cannot explain. Near zero Doppler little is left of D.
    """
    size = len(bank.basis)
    longest = np.array([0.25 / bank.time.length_s, _CURVE_STEP_RAD])[:size]
    # Weak priors keep the steps finite where Doppler and curve cannot be told from the amplitude.
    prior = np.diag(np.array([bank.time.length_s**2, 0.25])[:size]) * noise[:, None, None]
    parameters = start
    for remaining in reversed(range(2 * size + 1)):
        every = signals(bank.basis, bank.time, parameters)
        mean = every.mean(axis=-1, keepdims=True)
        every -= mean
        products = every.conj() @ np.concatenate([every, series[:, None]], axis=1).swapaxes(1, 2)
        energy = products[:, :1, :1].real + 1e-12
        amplitude = products[:, :1, -1:] / energy
        unexplained = products[:, 1:, 1:] - products[:, 1:, :1] * products[:, :1, 1:] / energy
        covariance = np.linalg.inv(2 * np.abs(amplitude) ** 2 * unexplained[..., :-1].real + prior)
        if remaining:
            step = (covariance @ (2 * (amplitude.conj() * unexplained[..., -1:]).real))[..., 0]
            parameters = parameters + np.clip(step, -longest, longest)
    return DopplerFit(parameters[:, 0], covariance[:, 0, 0], every[:, 0], mean[:, 0, 0])
