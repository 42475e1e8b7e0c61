"""The radio half of a user's node: it sounds the transmitters and decodes packets, and seeks no echoes."""

import dataclasses
import math

import numpy as np
from msgspec.structs import replace

from hil.arrays import Complexes
from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.bench.users import slot_frames, why_not_on_air
from hil.bus.messages import ArrayState, Level, Link, Reception, Report, Sense, pack, unpack
from hil.devices import Capture, Clock, Radio
from hil.downlink.link.modem import capture_samples
from hil.downlink.ofdm import OfdmFrame
from hil.node.levels import level_of, peak_of
from hil.node.sensor import RadioSensor
from hil.node.slots import reception_of
from hil.plugins import NO_FILES, Plugins
from hil.sensing.waveforms.channels import AntennaArray
from hil.sensing.waveforms.spread import WEAKEST_DIRECT_SNR
from hil.sensing.windows import usable_ports

_SOUNDING_S, _SOUNDING_CYCLES, _SOUNDING_SAMPLES = 0.02, 32, 2**15
"""Before a data slot, spread tones are sounded for no longer than it takes to have this much time, so many cycles of
each switch and so many samples. Judgements: a tone at the noise level then stands 45 dB above it."""


class UserSensor(RadioSensor):
    """Each link's `static` is that transmitter's ports as this user hears them, and is absent if it hears nothing."""

    def __init__(
        self, bench: Bench, ap: Ap, radio: Radio, plugins: Plugins = NO_FILES, clock: Clock | None = None
    ) -> None:
        super().__init__(bench, ap, radio, plugins, clock)
        self._on_air = not why_not_on_air(bench, radios=True)
        self._place = [user.name for user in bench.user].index(ap.name), len(bench.user)
        self._sounding = plan = self._plan
        if plan.window and slot_frames(bench):
            cycles_s = [_SOUNDING_CYCLES * tx.switch.dwell_s * (tx.elements + 1) for tx in bench.ap if tx.switch]
            samples = max(round(max([_SOUNDING_S, *cycles_s]) * plan.sample_rate_hz), _SOUNDING_SAMPLES)
            self._sounding = dataclasses.replace(plan, samples=min(samples, plan.samples))

    def listen(self) -> Level:
        samples = self._radio.capture(self._plan.samples).samples
        level = level_of(samples, self._plan, derived.switches_heard(self._bench, self._ap))
        return replace(level, power=float(np.var(samples[0])))

    def sense(self, task: Sense) -> Report:
        if task.frames:
            capture = self._radio.capture(capture_samples(task.frames, len(self._bench.user)))
            return self._report(task, capture, links=(), reception=reception_of(capture.samples[0], *self._place))
        frame = self._frame if self._on_air else None
        capture = self._radio.capture(frame.samples if frame else self._sounding.samples)
        samples = capture.samples
        txs = [(ap, array) for ap, array in zip(self._bench.ap, task.arrays, strict=True) if ap.role == "tx"]
        links = (self._read_frame(frame, samples[0], *txs[0]),) if frame else self._read_tones(samples, txs)
        return self._report(task, capture, links)

    def _report(
        self, task: Sense, capture: Capture, links: tuple[Link, ...], reception: Reception | None = None
    ) -> Report:
        duration_s = capture.samples.shape[1] / self._plan.sample_rate_hz
        return Report(
            rx=self._ap.name,
            epoch=task.epoch,
            t_s=capture.start_s + duration_s / 2,
            links=links,
            shapes_m=tuple(array.shape_m for array in task.arrays),
            peak=peak_of(capture.samples),
            duration_s=duration_s,
            reception=reception,
        )

    def _read_frame(self, frame: OfdmFrame, samples: Complexes, tx: Ap, array: ArrayState) -> Link:
        precoder = unpack(array.precoder).reshape(tx.channels, -1) if array.precoder else np.eye(tx.channels) + 0j
        reading = frame.read(samples, precoder, *self._place)
        if not reading.field.any():
            return Link(tx.name)
        return Link(
            tx.name,
            direct_snr_db=float(10 * np.log10(reading.snr)) if reading.snr else None,
            offset_hz=float(reading.offset_hz),
            static=pack(reading.field),
            sinr_db=float(10 * np.log10(reading.sinr + 1e-9)),
        )

    def _read_tones(self, samples: Complexes, txs: list[tuple[Ap, ArrayState]]) -> tuple[Link, ...]:
        own, ends = _end(self._ap, ArrayState((0.0,))), [_end(ap, array) for ap, array in txs]
        heard, _ = derived.demodulator(self._bench, self._ap, self._sounding).push(samples, 0.0, 0, own, ends)
        links = []
        for (ap, _), end, each in zip(txs, ends, heard, strict=True):
            if each.direct_snr < WEAKEST_DIRECT_SNR or not (usable := usable_ports(end)).any():
                links.append(Link(ap.name))
                continue
            field, snr_db = usable * each.channel.values[:, 0, :, 0].mean(axis=0), 10 * math.log10(each.direct_snr)
            links.append(Link(ap.name, direct_snr_db=snr_db, offset_hz=each.cfo_hz, static=pack(field)))
        return tuple(links)


def _end(ap: Ap, array: ArrayState) -> AntennaArray:
    """With no geometry, as no bearing is sought."""
    return AntennaArray(
        np.zeros(ap.elements),
        None if array.shape_m is None else np.array(array.shape_m),
        ap.switch.dwell_s if ap.switch else None,
        unpack(array.weights) if array.weights else np.ones(ap.elements, complex),
        None,
    )
