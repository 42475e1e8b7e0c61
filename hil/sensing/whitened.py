"""The bearings of one echo among interference whose covariance is known, by an adaptive matched filter.

Rows of the S observed streams are multiplied on the right by a *whitener*, after which the interference is the same in
every direction. The fit is then the least-squares one, with the blocks and gains that `estimator.py` describes.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Complexes, Floats
from hil.model.measured import Measured
from hil.sensing.bearing import Manifold
from hil.sensing.snapshots import Snapshots

_LOADING = 0.05
"""This share of the interference's mean power is added in every direction, so that no null is deeper than the arrays'
calibration deserves."""
_MOST_STEPS = 64
"""The most scan steps to each side of a gate's centre."""
_LEAST_PHASE_VARIANCE, _UNEXPLAINED_VARIANCE = 0.01, 0.15
"""A bearing's variance is the first figure, plus the second times the unexplained share, over the aperture that the
whitener leaves. They were fitted to the errors of simulated people who sit."""
_WIDEST_SINE = 0.3
"""A bearing is withheld if the standard deviation of its sine is above this."""


def whitener(interference: Complexes, blind: Complexes, least: float) -> Complexes:
    """(S, S), from (n, S) samples of the interference. It also removes the unit vector `blind`.

    Interference with less energy than `least` is hardly suppressed.
    """
    beside = np.eye(len(blind)) - np.outer(blind.conj(), blind)
    samples = interference @ beside
    powers, vectors = np.linalg.eigh(samples.conj().T @ samples)
    return np.asarray(beside @ vectors / np.sqrt(np.maximum(powers, 0) + _LOADING * powers.mean() + least + 1e-300))


class WhitenedFit(NamedTuple):
    bearings_rad: tuple[float, float]
    """The angles of departure and of arrival."""
    apertures: tuple[float, float]
    """How fast the explained share falls to each side of each bearing, in 1/rad^2."""
    signature: Complexes
    """(S,): the unit vector along which the echo lies, once whitened."""
    explained: float
    """The share of the whitened amplitudes' energy that lies along that vector."""

    def bearings(self) -> tuple[Measured | None, Measured | None]:
        """The two bearings with their variances. One that the array does not measure is None."""
        phase_variance = _LEAST_PHASE_VARIANCE + _UNEXPLAINED_VARIANCE * (1 - self.explained)
        departure, arrival = (
            Measured(math.remainder(bearing_rad, math.tau), phase_variance / aperture)
            if aperture * _WIDEST_SINE**2 > phase_variance
            else None
            for bearing_rad, aperture in zip(self.bearings_rad, self.apertures, strict=True)
        )
        return departure, arrival


def fit_whitened(snapshots: Snapshots, white: Complexes, amplitudes: Complexes) -> WhitenedFit:
    """The echo that best explains these (S,) whitened amplitudes, anywhere in the area.

    Both bearings are scanned together on a coarse grid, and then on a finer one round its best point.
    """
    gate, (tx, rx) = snapshots.gates[-1], (snapshots.tx.manifold, snapshots.rx.manifold)
    grids_rad = [_grid_rad(tx, *gate.departure_rad), _grid_rad(rx, *gate.arrival_rad)]
    shares, _ = _explained(snapshots, white, amplitudes, grids_rad)
    best = np.unravel_index(shares.argmax(), shares.shape)
    steps_rad = [end.step_rad / 2 for end in (tx, rx)]
    grids_rad = [grid[at] + step * np.arange(-3, 4) for grid, at, step in zip(grids_rad, best, steps_rad, strict=True)]
    shares, models = _explained(snapshots, white, amplitudes, grids_rad)
    row, column = np.add(np.unravel_index(shares[1:-1, 1:-1].argmax(), (5, 5)), 1).tolist()
    found = []
    for line, at, grid_rad, step_rad in zip(
        (shares[:, column], shares[row]), (row, column), grids_rad, steps_rad, strict=True
    ):
        before, peak, after = line[at - 1 : at + 2].tolist()
        curve = max(2 * peak - before - after, 1e-12)
        offset = min(max((after - before) / (2 * curve), -1.0), 1.0)
        found.append((float(grid_rad[at]) + offset * step_rad, curve / (2 * peak * step_rad**2 + 1e-300)))
    model = models[row, column]
    (departure_rad, tx_aperture), (arrival_rad, rx_aperture) = found
    signature = model / (np.linalg.norm(model) + 1e-300)
    return WhitenedFit((departure_rad, arrival_rad), (tx_aperture, rx_aperture), signature, float(shares[row, column]))


def _grid_rad(manifold: Manifold, centre_rad: float, half_width_rad: float) -> Floats:
    steps = min(math.ceil(half_width_rad / (2 * manifold.step_rad)), _MOST_STEPS) if manifold.widest_aperture else 0
    return centre_rad + half_width_rad * np.linspace(-1, 1, 2 * steps + 1) if steps else np.array([centre_rad])


def _beams(manifold: Manifold, grid_rad: Floats) -> Complexes:
    """(G, 1 or 2, ports): the steering vector at each bearing, and then the fixed antenna if there is one."""
    beams = np.zeros((len(grid_rad), 1 + manifold.fixed_ports, manifold.feed.shape[1]), complex)
    beams[:, 0], beams[:, 1:, 0] = manifold.steering(grid_rad), 1
    return beams


def _explained(
    snapshots: Snapshots, white: Complexes, amplitudes: Complexes, grids_rad: list[Floats]
) -> tuple[Floats, Complexes]:
    """For each pair of a departure and an arrival, the share of the energy that it explains, and its fitted model."""
    rows, columns = np.nonzero(snapshots.observed)
    tx, rx = (
        _beams(snapshots.tx.manifold, grids_rad[0])[..., columns],
        _beams(snapshots.rx.manifold, grids_rad[1])[..., rows],
    )
    blocks = (tx[:, None, :, None] * rx[None, :, None]).reshape(len(tx), len(rx), -1, len(rows))
    blocks = blocks[:, :, blocks.any(axis=(0, 1, 3))]
    blocks = (blocks.reshape(-1, len(rows)) @ white).reshape(blocks.shape)
    gram = blocks.conj() @ blocks.mT
    ridge = 1e-6 * np.linalg.trace(gram).real.mean() + 1e-300
    gains = np.linalg.solve(gram + ridge * np.eye(gram.shape[-1]), (blocks.conj() @ amplitudes)[..., None])
    models = (gains * blocks).sum(axis=2)
    return (models @ amplitudes.conj()).real / (np.vdot(amplitudes, amplitudes).real + 1e-300), models
