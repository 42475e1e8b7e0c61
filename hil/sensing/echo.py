"""From one capture's streams to each link's Doppler, arrival and departure, all links at once.

A Doppler search comes first, then a bearing scan at each end, and then each is refined with the other's help.
"""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from hil.sensing.clutter import Moving, remove_static
from hil.sensing.detection import DYNAMIC_RANGE, is_balanced, is_main_lobe, threshold
from hil.sensing.doppler import Bank, DopplerFit, fit_doppler, search_doppler
from hil.sensing.ports import Ports
from hil.sensing.series import End, Series

_BEYOND_GATE = 1.6
"""Scan steps by which refining can leave a gate."""
_NEAR_ZERO_BINS = 0.2
"""Near zero, Doppler rests on the echo's curvature alone, which fading and ghosts imitate: it errs by this much."""
_LARGEST_MEAN = 0.85
"""Nearer to zero Doppler than this mean implies, the echo's share of the static paths is better left in them."""
_LINEAR = 0.15
"""Towards endfire a flat array's error stops being linear: it must be below this share of the distance there."""


@dataclass(frozen=True, eq=False)
class Echoes:
    """Per link. Bearings are (2, links): arrival, then departure. An unmeasured one has infinite variance."""

    detected: Bools
    snr: Floats
    doppler_hz: Floats
    doppler_variance: Floats
    bearing_rad: Floats
    bearing_variance: Floats
    views: Complexes
    """(2, links, ports): the echo across each end's ports, after calibration."""
    static: Complexes
    """(links, Rx ports, Tx ports), before calibration."""
    spectrum: Floats
    """(links, F): the energy at each of the bank's frequencies, over that of noise."""


def _energy(values: Complexes) -> Floats:
    parts = np.ascontiguousarray(values).reshape(len(values), -1).view(values.real.dtype)
    return np.einsum("ki,ki->k", parts, parts).astype(float)


def _beamformed(moving: Moving, beam: Complexes) -> Complexes:
    """(links, L): the streams summed along each link's (S,) beam, with the noise of one stream."""
    if moving.direction is not None:
        beam = beam - moving.direction * (moving.direction.conj() * beam).sum(axis=1, keepdims=True)
    beam = beam / np.sqrt(_energy(beam) + 1e-60)[:, None]
    return (beam.conj().astype(moving.residual.dtype)[:, None] @ moving.residual)[:, 0]


def _split_energy(residual: Complexes, template: Complexes) -> tuple[Floats, Floats]:
    """Each link's energy that the template explains, whatever the bearings, and the rest."""
    unit = (template / np.sqrt(_energy(template) + 1e-12)[:, None]).astype(residual.dtype)
    matched = residual @ unit.conj()[..., None]
    return _energy(matched), _energy(residual - matched * unit[:, None])


def _doppler_variance(fit: DopplerFit, series: Complexes, noise: Floats, length_s: float) -> Floats:
    """The bound, with whatever the template leaves of the beamformed series counted as noise."""
    slow = series.shape[1]
    unexplained = _split_energy(series[:, None], fit.template)[1] / (slow + 3 * np.sqrt(slow))
    return fit.variance_hz2 * np.maximum(noise, unexplained) + (_NEAR_ZERO_BINS / length_s * np.abs(fit.mean) ** 4) ** 2


def _bearing_variance(gains: Floats, left: Floats, spare: Floats, aperture: Floats, step_rad: Floats) -> Floats:
    """(2 K,): 1 / (2 SNR aperture), with the energy `left` in the `spare` degrees of freedom counted as noise."""
    misfit = np.maximum((left - 3 * np.sqrt(spare)) / spare, 1)
    on_array = np.concatenate([gains[:, 0].sum(axis=1), gains[:, :, 0].sum(axis=1)])
    variance = np.tile(misfit, 2) / (2 * np.maximum(on_array - 1, 1e-9) * np.maximum(aperture, 1e-9))
    return np.where(variance < _LINEAR**2 * aperture * (step_rad / 0.6) ** 2, variance, np.inf)


def find_echoes(
    series: Series,
    rx: End,
    txs: list[End],
    direct: Complexes,
    gates_hz: Floats,
    bank: Bank,
    wavelength_m: float,
    false_alarm_rate: float,
) -> Echoes:
    """`direct` is (2 K, N): the direct path at each end's elements. `gates_hz` is (K, 2): centres and half widths."""
    ports = Ports(series, rx, txs, direct, wavelength_m)
    arrays, links, slow = ports.arrays, ports.links, series.streams.shape[-1]
    moving = remove_static(series.streams.reshape(links, -1, slow), series.wobble_rad)
    streams = series.observed.sum(axis=(1, 2))
    free = np.maximum(streams - (moving.direction is not None), 1)
    correction = ports.correction(moving.static)
    centre_rad, half_width_rad = np.array([end.gate_rad for end in ports.ends]).T

    predicted = None
    if rx.expected:
        ahead = arrays.steering(centre_rad[:, None])[:, 0]
        predicted = ports.streams(ahead[:links, :, None] * ahead[links:, None, :] * correction.conj())
    start, template, spectrum = search_doppler(moving.residual, bank, predicted, gates_hz, streams)
    amplitudes = ports.square(moving.amplitudes(template)) * correction
    bearing_rad = arrays.scan(ports.both_ways(amplitudes), centre_rad, half_width_rad)
    groups = ports.groups(arrays.steering(bearing_rad[:, None])[:, 0])

    along_beam = _beamformed(
        moving, ports.streams(ports.model(ports.gains(amplitudes, groups), groups) * correction.conj())
    )
    total = _energy(moving.residual)
    rough_noise = np.maximum(total - _energy(along_beam), 1e-6 * total) / (np.maximum(free - 1, 1) * slow) + 1e-30
    fit = fit_doppler(bank, along_beam, start, rough_noise)
    explained, rest = _split_energy(moving.residual, fit.template)
    noise_samples = free * (slow - 2.0)
    noise = rest / noise_samples + 1e-30

    # From here on, amplitudes and gains are in units of the noise.
    raw, template_energy = moving.amplitudes(fit.template), _energy(fit.template) + 1e-12
    static = moving.static - raw * (fit.mean * (np.abs(fit.mean) < _LARGEST_MEAN))[:, None]
    amplitudes = ports.square(raw) * ports.correction(static) * np.sqrt(template_energy / noise)[:, None, None]
    snapshots = ports.snapshots(amplitudes, groups)
    bearing_rad = arrays.polish(snapshots, arrays.polish(snapshots, bearing_rad, 0.5), 0.1)
    steering, aperture = arrays.with_aperture(bearing_rad)
    gains = np.abs(ports.gains(amplitudes, ports.groups(steering))) ** 2
    fitted, whole, blocks = gains.sum(axis=(1, 2)), _energy(amplitudes), np.count_nonzero(gains, axis=(1, 2))

    scanned = 1.2 * (half_width_rad / arrays.step_rad + _BEYOND_GATE) * (aperture > 1e-6)
    extents = np.column_stack([np.tile(bank.extents, (links, 1)), *scanned.reshape(2, links)])
    detected = np.minimum(fitted, explained / noise) > threshold(false_alarm_rate, blocks, extents, noise_samples)
    detected &= is_main_lobe(fitted, whole, streams)
    if (blocks > 1).any():
        detected &= is_balanced(gains, ports.block_sizes(steering))
    if moving.direction is not None:
        detected &= explained > DYNAMIC_RANGE * slow * _energy(static)
    spare = np.maximum(streams - blocks - 1, 1)
    return Echoes(
        detected,
        np.maximum(fitted - blocks, 1e-3) * slow / template_energy,
        fit.doppler_hz,
        _doppler_variance(fit, along_beam, noise, bank.time.length_s),
        bearing_rad.reshape(2, links),
        _bearing_variance(gains, whole - fitted, spare, aperture, arrays.step_rad).reshape(2, links),
        snapshots[np.arange(2 * links), :, np.abs(snapshots[:, 1:]).sum(axis=1).argmax(axis=1)].reshape(2, links, -1),
        static.reshape(series.observed.shape),
        spectrum / (noise * free)[:, None],
    )
