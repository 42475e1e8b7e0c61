"""The maximum-likelihood bearing of one source, for B arrays at once: a coarse scan, then parabolic steps."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Complexes, Floats
from hil.errors import InputError
from hil.model.array import response
from hil.sensing.spectrum import vertex

_AROUND = np.array([-1.0, 0.0, 1.0])
_MOST_SCAN_STEPS = 4096


@dataclass(frozen=True, eq=False)
class Arrays:
    along_m: Floats
    """(B, N)"""
    shape_m: Floats
    mixing: Complexes
    """(B, N, ports): how the elements appear at the ports. Padding and dead elements have zeros."""
    wavelength_m: float
    step_rad: Floats
    """(B,): a scan this fine cannot step over a lobe."""

    def steering(self, bearing_rad: Floats) -> Complexes:
        """Unit vectors, (B, G, ports), for (B, G) bearings."""
        ports = response(bearing_rad, self.along_m[:, None], self.shape_m[:, None], self.wavelength_m) @ self.mixing
        parts = ports.view(float)
        return ports / np.sqrt(np.einsum("bgp,bgp->bg", parts, parts) + 1e-30)[..., None]

    def power(self, snapshots: Complexes, bearing_rad: Floats) -> Floats:
        """(B, G): the energy of (B, ports, S) snapshots along each bearing."""
        beams = (self.steering(bearing_rad).conj() @ snapshots).view(float)
        return np.einsum("bgs,bgs->bg", beams, beams)

    def scan(self, snapshots: Complexes, centre_rad: Floats, half_width_rad: Floats) -> Floats:
        """The strongest bearing within each gate."""
        steps = int(min(np.ceil((half_width_rad / self.step_rad).max()), _MOST_SCAN_STEPS))
        spacing = half_width_rad / steps
        power = self.power(snapshots, centre_rad[:, None] + spacing[:, None] * np.arange(-steps - 1, steps + 2))
        best, row = power[:, 1:-1].argmax(axis=1), np.arange(len(power))
        return centre_rad + spacing * (best - steps + vertex(*(power[row, best + shift] for shift in range(3))))

    def polish(self, snapshots: Complexes, bearing_rad: Floats, share: float) -> Floats:
        """One Newton step, from differences over this share of a scan step."""
        spacing = share * self.step_rad
        return bearing_rad + spacing * vertex(
            *self.power(snapshots, bearing_rad[:, None] + spacing[:, None] * _AROUND).T
        )

    def with_aperture(self, bearing_rad: Floats) -> tuple[Complexes, Floats]:
        """The steering vectors (B, ports), and the aperture (B,): how fast they turn, other than as a whole."""
        spacing = 1e-2 * self.step_rad
        left, middle, right = self.steering(bearing_rad[:, None] + spacing[:, None] * _AROUND).swapaxes(0, 1)
        slope = (right - left) / (2 * spacing[:, None])
        return middle, (np.abs(slope) ** 2).sum(axis=1) - np.abs((middle.conj() * slope).sum(axis=1)) ** 2


def scan_step_rad(along_m: Floats, shape_m: Floats, wavelength_m: float) -> float:
    """0.6 over the root of the greatest aperture that the array can have at any bearing."""
    extent = along_m @ along_m + shape_m @ shape_m - shape_m.sum() ** 2 / len(shape_m)
    return 0.6 / max(2 * np.pi / wavelength_m * float(np.sqrt(extent / len(along_m))), 1.0)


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
    along_m = (np.arange(count) - (count - 1) / 2) * spacing_m
    flat, step_rad = np.zeros(count), scan_step_rad(along_m, np.zeros(count), wavelength_m)
    arrays = Arrays(along_m[None], flat[None], np.eye(count)[None], wavelength_m, np.array([step_rad]))
    values, vectors = np.linalg.eigh(covariance)
    noise = max(float(values[:-1].mean()), 1e-12 * float(values[-1]))
    if not values[-1] > noise * (1 + np.sqrt(count / samples) * 3) ** 2:
        raise InputError("no source stands out from the noise across the channels")
    snapshots = (vectors * np.sqrt(np.maximum(values, 0)))[None]
    found = arrays.scan(snapshots, np.zeros(1), np.array([within_rad]))
    found = np.clip(arrays.polish(snapshots, found, 0.2), -within_rad, within_rad)
    steering, aperture = arrays.with_aperture(found)
    explained = abs(steering[0].conj() @ vectors[:, -1]) ** 2
    snr = samples * (values[-1] - noise) / noise
    error = max(values[-1] / (values[-1] - noise) / snr, (1 / explained - 1) / max(count - 1.5, 0.5))
    return Bearing(float(found[0]), float(min(np.sqrt(error / (2 * aperture[0] + 1e-12)), within_rad)), float(snr))
