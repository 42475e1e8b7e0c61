"""One receiver's signal chain, between the bus's messages and the estimators' arrays."""

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import ArrayState, Cue, Level, Link, Measured, Report, Sense, pack, unpack
from hil.devices import Capture
from hil.model.geometry import bearings, dopplers, foreshortening, paths_to, subtended, wrap
from hil.sensing.comb import comb_series
from hil.sensing.doppler import template_bank
from hil.sensing.echo import Echoes, find_echoes
from hil.sensing.plan import PILOT_CYCLES_PER_SAMPLE
from hil.sensing.series import End, Series
from hil.sensing.spectrum import refined_tone, strongest_tone
from hil.sensing.spread import spread_series

_MAX_ACCELERATION_MPS2 = 4.0
_LEAST_GATE_RAD = 0.03


def level_of(samples: Complexes, sample_rate_hz: float) -> Level:
    """The peaks, and the strongest tone on channel 0 taken as the pilot."""
    signal = samples[0] - samples[0].mean()
    coarse, snr = strongest_tone(signal)
    offset_hz = (refined_tone(signal, coarse)[0] - PILOT_CYCLES_PER_SAMPLE) * sample_rate_hz
    return Level(tuple(_peaks(samples).tolist()), offset_hz, float(10 * np.log10(snr + 1e-9)))


def _peaks(samples: Complexes) -> Floats:
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    return np.maximum(parts.max(axis=1), -parts.min(axis=1))


class Receiver:
    def __init__(self, bench: Bench, name: str) -> None:
        self._bench, self._layout, self.plan = bench, derived.layout(bench), derived.tone_plan(bench)
        self._index = [ap.name for ap in bench.ap].index(name)
        self._links = np.flatnonzero(self._layout.links[:, 1] == self._index)
        self._txs = self._layout.links[self._links, 0].tolist()
        self._area_gates = np.stack(subtended(self._layout, derived.area_m(bench)), axis=1)
        self._middle_m = derived.area_m(bench).mean(axis=0)

    def reduce(self, capture: Capture, task: Sense) -> Report:
        layout, plan = self._layout, self.plan
        gates_rad, gates_hz = self._gates(task.cue)
        shrink = foreshortening(layout, self._middle_m if task.cue is None else np.array(task.cue.state[:2]))
        shapes_m = layout.padded(array.shape_m for array in task.arrays)
        rx, *txs = (
            self._end(ap, task.arrays[ap], shapes_m[ap] * shrink[ap], gates_rad[ap], task.cue is not None)
            for ap in (self._index, *self._txs)
        )
        if plan.window:
            series = spread_series(capture.samples, plan, derived.tuning_hz(self._bench), rx, txs)
        else:
            series = comb_series(capture.samples, plan, rx, txs)
        here = [self._index] * len(txs)
        direct = paths_to(layout, shapes_m, np.array(here + self._txs), layout.centres_m[self._txs + here])
        bank = template_bank(series.time, plan.max_doppler_hz, 2 * _MAX_ACCELERATION_MPS2 / layout.wavelength_m)
        size = max(len(end.along_m) for end in (rx, *txs))
        echoes = find_echoes(
            series, rx, txs, direct[:, :size], gates_hz, bank, layout.wavelength_m, self._bench.sensing.false_alarm_rate
        )
        return Report(
            rx=self._bench.ap[self._index].name,
            epoch=task.epoch,
            t_s=capture.start_s + plan.cpi_s / 2,
            links=self._describe(series, echoes, rx, txs, task.with_static),
            shapes_m=tuple(array.shape_m for array in task.arrays),
            peak=float(_peaks(capture.samples).max()),
            doppler_span_hz=float(bank.doppler_hz[-1]),
        )

    def _gates(self, cue: Cue | None) -> tuple[Floats, Floats]:
        """Centres and half widths: each AP's bearing, and each of this receiver's links' Doppler."""
        if cue is None:
            return self._area_gates, np.tile([0.0, np.inf], (len(self._links), 1))
        state, covariance = np.array(cue.state), np.reshape(cue.covariance, (4, 4))
        bearing, slope = bearings(self._layout, state[:2])
        variance = (slope @ covariance[:2, :2] * slope).sum(axis=1) + np.square(cue.bearing_error_rad or 0.0)
        half_rad = np.clip(cue.gate_sigmas * np.sqrt(np.abs(variance)), _LEAST_GATE_RAD, self._area_gates[:, 1])
        doppler, slope = (part[self._links] for part in dopplers(self._layout, state))
        half_hz = cue.gate_sigmas * np.sqrt(np.abs((slope @ covariance * slope).sum(axis=1)))
        return np.column_stack([bearing, half_rad]), np.column_stack([doppler, half_hz])

    def _end(self, index: int, array: ArrayState, shape_m: Floats, gate_rad: Floats, expected: bool) -> End:
        ap = self._bench.ap[index]
        return End(
            self._layout.along_m[index, : ap.elements],
            None if array.shape_m is None else shape_m[: ap.elements],
            ap.switch.dwell_s if ap.switch else None,
            unpack(array.weights) if array.weights else np.ones(ap.elements, complex),
            unpack(array.precoder).reshape(ap.elements, -1) if array.precoder else None,
            (gate_rad[0], gate_rad[1]),
            expected,
        )

    def _describe(self, series: Series, echoes: Echoes, rx: End, txs: list[End], with_static: bool) -> tuple[Link, ...]:
        values = np.vstack([echoes.doppler_hz, wrap(echoes.bearing_rad)]).T.tolist()
        variances = np.maximum(np.vstack([echoes.doppler_variance, echoes.bearing_variance]), 1e-18).T.tolist()
        snr_db, direct_db = (10 * np.log10(np.clip([echoes.snr, series.direct_snr], 1e-9, 1e30))).tolist()
        spectra = np.clip(20 * np.log10(echoes.spectrum + 1e-9), 0, 255).astype(np.uint8)
        links = []
        for k, tx in enumerate(txs):
            found = bool(echoes.detected[k])
            doppler, arrival, departure = (
                Measured(value, variance) if found and variance < 1e12 else None
                for value, variance in zip(values[k], variances[k], strict=True)
            )
            links.append(
                Link(
                    self._bench.ap[self._txs[k]].name,
                    doppler,
                    departure,
                    arrival,
                    snr_db[k] if found else None,
                    direct_db[k] if series.direct_snr[k] else None,
                    float(series.offset_hz[k]),
                    spectra[k].tobytes(),
                    pack(echoes.views[0, k, rx.fixed_ports : rx.ports]) if arrival else b"",
                    pack(echoes.views[1, k, tx.fixed_ports : tx.ports]) if departure and tx.precoder is None else b"",
                    pack(echoes.static[k, :, : tx.ports]) if with_static else b"",
                )
            )
        return tuple(links)
