"""One receiver's signal chain: a capture and the controller's task go in, and a Report comes out."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import ArrayState, Cue, Echo, Level, Link, Numbers, Report, Sense, pack, unpack
from hil.devices import Capture
from hil.model.geometry import Layout, bearings, dopplers, foreshortening, paths_to, subtended
from hil.model.measured import LARGEST, LEAST_VARIANCE, Measured
from hil.model.near_field import curvatures, direct_coupling
from hil.sensing.bearing import Manifold, manifold_of
from hil.sensing.detection import Detection
from hil.sensing.detector import Detector, detect
from hil.sensing.doppler import filter_bank
from hil.sensing.estimator import energy
from hil.sensing.snapshots import Gate, Snapshots, link_end, link_snapshots
from hil.sensing.waveforms import capture_channels
from hil.sensing.waveforms.channels import AntennaArray, Channels
from hil.sensing.waveforms.clock import SampleClock
from hil.sensing.waveforms.spectrum import refined_tone, strongest_tone
from hil.sensing.waveforms.tones import PILOT_CYCLES_PER_SAMPLE

_MAX_ACCELERATION_MPS2 = 4.0
"""The filter bank's chirps reach this far. A judgement: a brisk walker who stops within one step brakes about as
hard."""
_LEAST_GATE_RAD = 0.03
"""A judgement: a gate narrower than an eighth of an 8-element array's beam saves no time and no false alarms."""
_NEAREST_M = 0.2
"""A judgement: no new target is looked for nearer than this to an array, where a hand would touch it."""
MOST_DETECTIONS = 64
"""On one link in one capture. It keeps a report far below the bus's limit on a message's size."""


def level_of(samples: Complexes, sample_rate_hz: float) -> Level:
    """The peaks, and the CFO of the strongest tone on channel 0, which is taken to be the pilot."""
    signal = samples[0] - samples[0].mean()
    coarse, snr = strongest_tone(signal)
    cfo_hz = (refined_tone(signal, coarse)[0] - PILOT_CYCLES_PER_SAMPLE) * sample_rate_hz
    return Level(tuple(map(peak_of, samples)), cfo_hz, float(10 * np.log10(snr + 1e-9)))


def peak_of(samples: Complexes) -> float:
    """The largest real or imaginary part, by which a converter clips."""
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    return float(max(parts.max(), -parts.min()))


@lru_cache(2)
def _arrays(
    layout: Layout, dwells_s: tuple[float | None, ...], states: tuple[ArrayState, ...], target_m: Numbers
) -> list[tuple[AntennaArray, Manifold]]:
    """Each AP's array, as a target at `target_m` sees it. The receivers in one process share the result."""
    shapes_m = layout.padded([state.shape_m for state in states])
    if layout.height_m.any():
        shapes_m = shapes_m * foreshortening(layout, np.array(target_m))[:, None]
    arrays = [
        AntennaArray(
            along_m[:count],
            None if state.shape_m is None else shape_m[:count],
            dwell_s,
            unpack(state.weights) if state.weights else np.ones(count, complex),
            unpack(state.precoder).reshape(count, -1) if state.precoder else None,
        )
        for along_m, count, shape_m, dwell_s, state in zip(
            layout.along_m, layout.elements.tolist(), shapes_m, dwells_s, states, strict=True
        )
    ]
    columns = max(array.ports for array, is_tx in zip(arrays, layout.is_tx, strict=True) if is_tx)
    return [
        (array, manifold_of(array, layout.wavelength_m, columns if is_tx else array.ports))
        for array, is_tx in zip(arrays, layout.is_tx, strict=True)
    ]


def _curvature_gates(layout: Layout, area_m: Floats) -> list[list[float]]:
    """For each AP, the centre and half width of the curvatures of targets in the area, to an array's length from it."""
    nearest_m = np.clip(layout.position_m, *area_m) - layout.position_m
    furthest_m = np.abs(area_m[:, None] - layout.position_m).max(axis=0)
    ranges_m = np.hypot(np.linalg.norm([nearest_m, furthest_m], axis=-1), layout.height_m)
    most, least = 1 / np.maximum(ranges_m, np.maximum(layout.elements * layout.spacing_m, _NEAREST_M))
    return (np.column_stack([most + least, most - least]) / 2).tolist()


class Receiver:
    def __init__(self, bench: Bench, name: str, detector: Detector = detect) -> None:
        self._bench, self._layout, self.plan = bench, derived.layout(bench), derived.tone_plan(bench)
        self._detector = detector
        self._index = [ap.name for ap in bench.ap].index(name)
        self._links = np.flatnonzero(self._layout.links[:, 1] == self._index)
        self._txs = self._layout.links[self._links, 0].tolist()
        self._area_gates = np.stack(subtended(self._layout, derived.area_m(bench)), axis=1)
        self._area_curvatures = _curvature_gates(self._layout, derived.area_m(bench))
        self._middle_m = tuple(derived.area_m(bench).mean(axis=0).tolist())
        self._dwells_s = tuple(ap.switch.dwell_s if ap.switch else None for ap in bench.ap)
        self._clocks = [SampleClock() for _ in self._txs]
        self._direct = lru_cache(1)(self._direct_paths)
        self._everywhere = self._gates(None)

    def reduce(self, capture: Capture, task: Sense) -> Report:
        """Raises TypeError or ValueError if the detector gives anything but a list of finite Detections."""
        channels, snapshots = self.snapshots(capture, task)
        return Report(
            rx=self._bench.ap[self._index].name,
            epoch=task.epoch,
            t_s=capture.start_s + self.plan.cpi_s / 2,
            links=tuple(self._link(task, channels, link, each) for link, each in enumerate(snapshots)),
            shapes_m=tuple(array.shape_m for array in task.arrays),
            peak=peak_of(capture.samples),
            doppler_span_hz=float(snapshots[0].doppler_hz[-1]),
        )

    def snapshots(self, capture: Capture, task: Sense) -> tuple[Channels, list[Snapshots]]:
        """The capture's channels as they were heard, and each transmitter's link as the detector takes it."""
        layout, plan = self._layout, self.plan
        direct = self._direct(tuple(array.shape_m for array in task.arrays))
        target_m = self._middle_m if task.cue is None else task.cue.state[:2]
        arrays = _arrays(layout, self._dwells_s, task.arrays, target_m)
        (rx, own), *txs = (arrays[ap] for ap in (self._index, *self._txs))
        clocks = self._clocks if task.epoch >= 0 else None  # A replay has none of start-up's captures.
        tuning_hz = derived.tuning_hz(self._bench)
        channels = capture_channels(capture.samples, plan, tuning_hz, rx, [tx for tx, _ in txs], clocks)
        ends = [
            (link_end(rx, own, at_rx), link_end(tx, manifold, at_tx))
            for (tx, manifold), (at_tx, at_rx, _) in zip(txs, direct, strict=True)
        ]
        bank = filter_bank(channels.time, plan.max_doppler_hz, 2 * _MAX_ACCELERATION_MPS2 / layout.wavelength_m)
        cues = [cue for cue in (task.cue, *task.other_cues) if cue]
        gates = list(zip(*map(self._gates, cues), self._everywhere, strict=True))
        max_targets, false_alarm_rate = self._bench.twin.max_targets, self._bench.sensing.false_alarm_rate
        return channels, link_snapshots(channels, ends, gates, max_targets, bank, false_alarm_rate)

    def _direct_paths(
        self, shapes_m: tuple[Numbers | None, ...]
    ) -> list[tuple[Complexes, Complexes, Complexes | None]]:
        """Each link's direct path at the Tx and the Rx elements, and its `direct_coupling` between wired arrays."""
        layout, padded_m, ends = self._layout, self._layout.padded(shapes_m), self._layout.links[self._links]
        found = []
        for tx, (at_tx, at_rx) in zip(
            self._txs, paths_to(layout, padded_m, ends, layout.centres_m[ends[:, ::-1]]), strict=True
        ):
            switched = self._dwells_s[tx] or self._dwells_s[self._index]
            coupling = None if switched else direct_coupling(layout, padded_m, tx, self._index)
            found.append((at_tx if coupling is None else coupling * at_tx[: coupling.shape[1]], at_rx, coupling))
        return found

    def _gates(self, cue: Cue | None) -> list[Gate]:
        """For each link: h(x) +- gate_sigmas sqrt(H P H^T + model error), or with no track the whole area."""
        curvature_gates = self._area_curvatures
        bearing_gates, doppler_gates = self._area_gates, np.full((len(self._links), 2), [0.0, np.inf])
        if cue is not None:
            state, covariance = np.array(cue.state), np.array(cue.covariance).reshape(4, 4)
            bearing, jacobian = bearings(self._layout, state[:2])
            variance = np.vecdot(jacobian @ covariance[:2, :2], jacobian) + np.square(cue.bearing_error_rad or 0.0)
            half_rad = np.maximum(cue.gate_sigmas * np.sqrt(np.abs(variance)), _LEAST_GATE_RAD)
            bearing_gates = np.array([bearing, np.minimum(half_rad, self._area_gates[:, 1])]).T
            curvature, jacobian = curvatures(self._layout, state[:2])
            half = cue.gate_sigmas * np.sqrt(np.abs(np.vecdot(jacobian @ covariance[:2, :2], jacobian)))
            curvature_gates = np.array([curvature, np.minimum(half, curvature)]).T.tolist()
            doppler_gates[:, 0], jacobian = (part[self._links] for part in dopplers(self._layout, state))
            doppler_gates[:, 1] = cue.gate_sigmas * np.sqrt(np.abs(np.vecdot(jacobian @ covariance, jacobian)))
        by_ap = bearing_gates.tolist()
        return [
            Gate(
                by_ap[self._index],
                by_ap[tx],
                doppler_hz,
                cue is not None,
                curvature_gates[self._index],
                curvature_gates[tx],
            )
            for tx, doppler_hz in zip(self._txs, doppler_gates.tolist(), strict=True)
        ]

    def _link(self, task: Sense, channels: Channels, link: int, snapshots: Snapshots) -> Link:
        detections = self._detector(snapshots)
        echoes = checked_echoes(detections)
        first, echo = (detections[0], echoes[0]) if echoes else (Detection(), Echo())
        tx, direct_snr = self._txs[link], float(channels.direct_snr[link])
        half_decibels = 20 * np.log10(snapshots.spectrum + 1e-9)
        ports = self._bench.ap[tx].elements + snapshots.tx.manifold.fixed_ports
        static = channels.streams[link, :, :ports].mean(axis=-1) if task.with_static else None
        if static is not None and not task.arrays[tx].precoder:
            coupling = self._direct(tuple(array.shape_m for array in task.arrays))[link][2]
            static = static if coupling is None else static / coupling
        power = energy(snapshots.static) / max(int(snapshots.observed.sum()), 1)
        return Link(
            self._bench.ap[tx].name,
            echo.doppler_hz,
            echo.departure_rad,
            echo.arrival_rad,
            echo.snr_db,
            direct_snr_db=10 * math.log10(min(max(direct_snr, 1e-9), 1e30)) if direct_snr else None,
            offset_hz=float(channels.cfo_hz[link]),
            spectrum=np.minimum(np.maximum(half_decibels, 0), 255).astype(np.uint8).tobytes(),
            arrival_view=_packed(first.arrival_view if echo.arrival_rad else None),
            # Through beams, a transmitter's ports are no longer its elements.
            departure_view=_packed(
                first.departure_view if echo.departure_rad and not task.arrays[tx].precoder else None
            ),
            static=_packed(static),
            detections=echoes if len(echoes) > 1 else (),
            spread=echo.spread,
            departure_range_m=echo.departure_range_m,
            arrival_range_m=echo.arrival_range_m,
            static_dbfs=round(10 * math.log10(power), 1) if 0 < power < math.inf else None,
        )


def checked_echoes(detections: Sequence[Detection]) -> tuple[Echo, ...]:
    """A detector's result as the bus carries it. Raises TypeError or ValueError if it cannot be carried."""
    if not isinstance(detections, list | tuple) or not all(isinstance(each, Detection) for each in detections):
        raise TypeError(f"a detector must return a list of hil.Detection, not {detections!r:.60}")
    if len(detections) > MOST_DETECTIONS:
        raise ValueError(f"it gave {len(detections)} detections on one link, and the limit is {MOST_DETECTIONS}")
    return tuple(
        Echo(
            _checked(each.doppler_hz),
            _checked(each.departure_rad),
            _checked(each.arrival_rad),
            None if each.snr_db is None else _finite(each.snr_db),
            None if each.spread is None else _finite(each.spread),
            _checked(each.departure_range_m),
            _checked(each.arrival_range_m),
        )
        for each in detections
    )


def _checked(measured: Any) -> Measured | None:
    if measured is None:
        return None
    if not isinstance(measured, Measured):
        raise TypeError(f"a detection's measurements must be hil.Measured(value, variance), not {measured!r:.60}")
    if not measured.variance >= 0:
        raise ValueError(f"a detection has a variance of {measured.variance}")
    variance = max(float(measured.variance), LEAST_VARIANCE)
    return Measured(_finite(measured.value), variance) if variance < LARGEST else None


def _finite(value: float) -> float:
    if not abs(value) < LARGEST:
        raise ValueError(f"a detection holds the value {value}; leave out what was not measured")
    return float(value)


def _packed(values: Complexes | None) -> bytes:
    return b"" if values is None else pack(values)
