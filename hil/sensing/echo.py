"""From one capture's streams to each link's Doppler, arrival and departure, all links at once.

The amplitudes between a link's ports form up to three blocks, each with a complex gain of its own: array to array,
fixed antenna to array, and fixed to fixed. A Doppler search comes first, then a bearing scan at each end, and then
each is refined with the other's help.
"""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from hil.sensing.bearing import Arrays, scan_step_rad
from hil.sensing.clutter import Moving, remove_static
from hil.sensing.detection import threshold
from hil.sensing.doppler import Bank, fit_doppler
from hil.sensing.series import End, Series
from hil.sensing.spectrum import vertex

_DYNAMIC_RANGE = 10 ** (-52 / 10)
"""With spread tones, switch and converter spurs lie below this share of the static paths."""
_LEAST_EXPLAINED = 0.55
"""A stepped array's worst sidelobe explains 0.45 of an echo."""
_GATED_SHARE = 0.2
"""A peak inside the Doppler gate that is weaker than this, beside the strongest, may be that one's sidelobe."""
_LEAST_BALANCE = 0.1
_BEYOND_GATE = 1.6
"""Scan steps by which refining can leave a gate."""
_NEAR_ZERO_BINS = 0.2
_LINEAR = 0.15
_LARGEST_MEAN = 0.85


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


def _arrays(ends: list[End], ports: int, wavelength_m: float) -> Arrays:
    size = max(len(end.along_m) for end in ends)
    along_m, shape_m = np.zeros((2, len(ends), size))
    mixing, step_rad = np.zeros((len(ends), size, ports), complex), np.ones(len(ends))
    for row, end in enumerate(ends):
        if row and end is ends[row - 1]:
            for table in (along_m, shape_m, mixing, step_rad):
                table[row] = table[row - 1]
        elif end.shape_m is not None:
            count = len(end.along_m)
            along_m[row, :count], shape_m[row, :count] = end.along_m, end.shape_m
            feed = np.eye(count) if end.precoder is None else end.precoder
            mixing[row, :count, end.fixed_ports : end.ports] = feed * (end.weights != 0)[:, None]
            step_rad[row] = scan_step_rad(end.along_m, end.shape_m, wavelength_m)
    return Arrays(along_m, shape_m, mixing, wavelength_m, step_rad)


class _Ports:
    """Both ends of every link, as 2 K arrays with square amplitude matrices: the receiver K times, then each Tx."""

    def __init__(self, series: Series, rx: End, txs: list[End], direct: Complexes, wavelength_m: float) -> None:
        self.links, self._rows, self._columns = series.observed.shape
        self.size = max(self._rows, self._columns)
        self.ends = [rx] * self.links + txs
        self.arrays = _arrays(self.ends, self.size, wavelength_m)
        self.observed = self.square(series.observed)
        self.fixed = np.zeros((2 * self.links, self.size), complex)
        self.fixed[:, 0] = [end.fixed_ports for end in self.ends]
        self._weights = self.fixed.copy()
        for row, end in enumerate(self.ends):
            self._weights[row, end.fixed_ports : end.ports] = end.weights
        self._direct = (direct[:, None] @ self.arrays.mixing)[:, 0]
        self._wired_tx = np.array([not tx.fixed_ports for tx in txs])[:, None]

    def square(self, values: Complexes) -> Complexes:
        values = values.reshape(self.links, self._rows, self._columns)
        if self._rows == self._columns:
            return values
        return np.pad(values, ((0, 0), (0, self.size - self._rows), (0, self.size - self._columns)))

    def streams(self, matrices: Complexes) -> Complexes:
        return matrices[:, : self._rows, : self._columns].reshape(self.links, -1)

    def correction(self, static: Complexes) -> Complexes:
        """Unit phasors (K, ports, ports) that undo the cables.

        A wired transmitter's tones also turn with the capture's start time, so each capture's direct path sets them.
        """
        at_rx, at_tx = self._weights[: self.links], self._weights[self.links :]
        if self._wired_tx.any():
            towards_tx = self._direct[: self.links].conj() * at_rx + 1e-3 * self.fixed[: self.links]
            heard = (towards_tx[:, None] @ self.square(static))[:, 0]
            at_tx = np.where(
                self._wired_tx, at_tx * np.exp(1j * np.angle(self._direct[self.links :] * heard.conj())), at_tx
            )
        return at_rx[:, :, None] * at_tx[:, None, :]

    def both_ways(self, matrices: Complexes) -> Complexes:
        return np.concatenate([matrices, matrices.swapaxes(1, 2)])

    def groups(self, steering: Complexes) -> Complexes:
        """(2 K, ports, 2): the array's steering vector, and the fixed antenna."""
        return np.stack([steering, self.fixed], axis=-1)

    def snapshots(self, matrices: Complexes, groups: Complexes) -> Complexes:
        """(2 K, ports, 2): each end's ports, with the other end beamformed."""
        return self.both_ways(matrices) @ np.concatenate([groups[self.links :], groups[: self.links]]).conj()

    def gains(self, matrices: Complexes, groups: Complexes) -> Complexes:
        """(K, 2, 2): one for each block."""
        return groups[: self.links].conj().swapaxes(1, 2) @ matrices @ groups[self.links :].conj()

    def model(self, gains: Complexes, groups: Complexes) -> Complexes:
        return groups[: self.links] @ gains @ groups[self.links :].swapaxes(1, 2) * self.observed


def _energy(values: Complexes) -> Floats:
    parts = np.ascontiguousarray(values).reshape(len(values), -1).view(values.real.dtype)
    return np.einsum("ki,ki->k", parts, parts).astype(float)


def _search_doppler(
    moving: Moving, bank: Bank, predicted: Complexes | None, gates_hz: Floats, streams: Floats
) -> tuple[Floats, Complexes, Floats]:
    """The best cell's parameters and template, and the spectrum. A predicted steering vector adds coherent gain."""
    links, _, slow = moving.residual.shape
    cells = (moving.residual.reshape(-1, slow).astype(np.complex64) @ bank.matched).reshape(
        links, -1, bank.matched.shape[1]
    )
    energy = (cells.real**2 + cells.imag**2).sum(axis=1).reshape(links, len(bank.doppler_hz), -1)
    spectrum = energy.max(axis=2)
    if predicted is not None:
        beam = (predicted.conj().astype(np.complex64)[:, None] @ cells).reshape(energy.shape)
        energy += np.sqrt(streams)[:, None, None] * (beam.real**2 + beam.imag**2)
    best = energy.max(axis=2)
    inside = np.abs(bank.doppler_hz - gates_hz[:, :1]) <= gates_hz[:, 1:] + 0.5 / bank.time.length_s
    gated = best * inside
    trusted = gated.max(axis=1) > _GATED_SHARE * best.max(axis=1)
    row, column = (
        np.arange(links),
        np.clip(np.where(trusted[:, None], gated, best).argmax(axis=1), 1, best.shape[1] - 2),
    )
    curve = energy[row, column].argmax(axis=1)
    shift = vertex(*(energy[row, column + side, curve].astype(float) for side in (-1, 0, 1))) / (2 * bank.time.length_s)
    start = np.stack([bank.doppler_hz[column] + shift, bank.curve_rad[curve]], axis=1)[:, : len(bank.basis)]
    return start, bank.matched.T[column * len(bank.curve_rad) + curve].conj(), spectrum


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
    ports = _Ports(series, rx, txs, direct, wavelength_m)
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
    start, template, spectrum = _search_doppler(moving, bank, predicted, gates_hz, streams)
    amplitudes = ports.square(moving.amplitudes(template)) * correction
    bearing_rad = arrays.scan(ports.both_ways(amplitudes), centre_rad, half_width_rad)
    groups = ports.groups(arrays.steering(bearing_rad[:, None])[:, 0])

    beam = ports.streams(ports.model(ports.gains(amplitudes, groups), groups) * correction.conj())
    if moving.direction is not None:
        beam = beam - moving.direction * (moving.direction.conj() * beam).sum(axis=1, keepdims=True)
    beam = beam / np.sqrt(_energy(beam) + 1e-60)[:, None]
    along_beam = (beam.conj().astype(moving.residual.dtype)[:, None] @ moving.residual)[:, 0]
    total = _energy(moving.residual)
    rough_noise = np.maximum(total - _energy(along_beam), 1e-6 * total) / (np.maximum(free - 1, 1) * slow) + 1e-30
    fit = fit_doppler(bank, along_beam, start, rough_noise)

    raw, template_energy = moving.amplitudes(fit.template), _energy(fit.template) + 1e-12
    matched = (moving.residual @ fit.template.conj().astype(moving.residual.dtype)[..., None])[..., 0]
    noise_samples = free * (slow - 2.0)
    noise = _energy(moving.residual - (matched / template_energy[:, None])[..., None] * fit.template[:, None])
    noise = noise / noise_samples + 1e-30
    # Near zero Doppler the echo's own mean is barely known, and is better left in.
    static = moving.static - raw * (fit.mean * (np.abs(fit.mean) < _LARGEST_MEAN))[:, None]
    amplitudes = ports.square(raw) * ports.correction(static) * np.sqrt(template_energy / noise)[:, None, None]
    snapshots = ports.snapshots(amplitudes, groups)
    bearing_rad = arrays.polish(snapshots, arrays.polish(snapshots, bearing_rad, 0.5), 0.1)
    steering, aperture = arrays.with_aperture(bearing_rad)
    gains = np.abs(ports.gains(amplitudes, ports.groups(steering))) ** 2

    # From here on, energies are in units of the noise.
    fitted, whole, blocks = gains.sum(axis=(1, 2)), _energy(amplitudes), np.count_nonzero(gains, axis=(1, 2))
    spare = np.maximum(streams - blocks - 1, 1)
    misfit = np.maximum((whole - fitted - 3 * np.sqrt(spare)) / spare, 1)
    on_array = np.concatenate([gains[:, 0].sum(axis=1), gains[:, :, 0].sum(axis=1)])
    variance = np.tile(misfit, 2) / (2 * np.maximum(on_array - 1, 1e-9) * np.maximum(aperture, 1e-9))
    # Towards endfire a flat array's error stops being linear, well before its variance is large.
    linear = variance < _LINEAR**2 * aperture * (arrays.step_rad / 0.6) ** 2
    extents = np.column_stack(
        [
            np.full(links, len(bank.doppler_hz) * np.pi / np.sqrt(12)),
            np.full(links, 0.3 * np.ptp(bank.curve_rad) + (len(bank.basis) - 1)),
            *(1.2 * (half_width_rad / arrays.step_rad + _BEYOND_GATE) * (aperture > 1e-6)).reshape(2, links),
        ]
    )
    across = _energy(matched) / template_energy
    detected = (streams > 0) & (
        np.minimum(fitted, across / noise) > threshold(false_alarm_rate, blocks, extents, noise_samples)
    )
    detected &= fitted > _LEAST_EXPLAINED * (whole - streams - 3 * np.sqrt(streams))
    if (blocks > 1).any():
        # An echo reaches every antenna about equally. A switch's spur lies in one block.
        sizes = ports.gains(ports.observed, ports.groups(steering != 0) * 1.0).real
        each = np.where(sizes > 0, gains / np.maximum(sizes, 1), np.nan).reshape(links, -1)
        each[streams == 0] = 1.0
        detected &= np.nanmin(each + 0.5, axis=1) > _LEAST_BALANCE * np.nanmax(each, axis=1)
    if moving.direction is not None:
        detected &= across > _DYNAMIC_RANGE * slow * _energy(static)
    unexplained = _energy(along_beam) - np.abs((along_beam * fit.template.conj()).sum(axis=1)) ** 2 / template_energy
    doppler_variance = fit.variance_hz2 * np.maximum(noise, unexplained / (slow + 3 * np.sqrt(slow)))
    # Near zero, Doppler rests on the echo's curvature alone, which fading and ghosts imitate.
    doppler_variance += (_NEAR_ZERO_BINS / bank.time.length_s * np.abs(fit.mean) ** 4) ** 2
    return Echoes(
        detected,
        np.maximum(fitted - blocks, 1e-3) * slow / template_energy,
        fit.doppler_hz,
        doppler_variance,
        bearing_rad.reshape(2, links),
        np.where(linear, variance, np.inf).reshape(2, links),
        snapshots[np.arange(2 * links), :, np.abs(snapshots[:, 1:]).sum(axis=1).argmax(axis=1)].reshape(2, links, -1),
        static.reshape(series.observed.shape),
        spectrum / (noise * free)[:, None],
    )
