"""One link's channel as a receiver's waveform would give it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from hil.sensing.channel import Channel
from hil.sensing.waveforms.channels import SlowTime
from hil.sensing.waveforms.clock import interrupted
from hil.sensing.waveforms.demodulator import Heard
from hil.sensing.waveforms.spread import WEAKEST_DIRECT_SNR
from hil.sensing.waveforms.tones import TonePlan
from sim_backend.devices.channel.blanking import Interference
from sim_backend.devices.channel.clocks import LinkClock
from sim_backend.devices.channel.levels import offset_hz
from sim_backend.devices.channel.noise import StreamNoise, noise_density
from sim_backend.world.crosstalk import Crosstalk
from sim_backend.world.scene import World
from sim_backend.world.station import Station
from sim_backend.world.streams import LinkStreams, tone_amplitudes


class Block(NamedTuple):
    """The next L samples of one link's N streams, with the clocks recovered."""

    streams: Complexes | None
    """(N, L), in root milliwatts. It is None if the link is too weak to be heard."""
    direct_snr: float
    cfo_hz: float = 0.0
    common_phase_rad: Floats | None = None
    after_gap: bool = False


class SimLink:
    """From the transmitter number `index` of the plan to a receiver whose windows have the times `time`."""

    def __init__(
        self,
        world: World,
        tx: Station,
        rx: Station,
        plan: TonePlan,
        index: int,
        time: SlowTime,
        rng: np.random.Generator,
    ) -> None:
        self.tx, self._rx, self._world, self._rng = tx, rx, world, rng
        self._plan, self._index, self._time = plan, index, time
        self._linewidth_hz = 0.0 if world.bench.radio.shared_clock else world.bench.sim.linewidth_hz
        self._settings: tuple[object, ...] = ()
        self._clock: LinkClock | None = None

    def refresh(self) -> bool:
        """Follow what the two radios have been told, and say whether that has changed the link."""
        tx, rx, plan = self.tx, self._rx, self._plan
        settings = tx.emissions[-1][1], tx.tuning_phase, rx.tuning_phase, rx.rx_gain_db
        if settings == self._settings:
            return False
        emission, cycles_per_sample = settings[0], plan.sent_bins(self._index) / plan.period
        if emission and emission.envelopes is None and len(emission.cycles_per_sample) == 1:
            cycles_per_sample[0] = emission.cycles_per_sample[0]  # A pilot takes the place of the first tone.
        sent = tone_amplitudes(emission, cycles_per_sample, tx.ap.channels)
        self.streams = LinkStreams(self._world, tx, rx, sent, cycles_per_sample * plan.sample_rate_hz)
        density = noise_density(self._world.bench, self._world.noise_mw_per_hz, rx.rx_gain_db)
        self._noise = StreamNoise(self.streams, density, plan.window / plan.sample_rate_hz, self._time.step_s)
        ports = np.minimum(np.arange(tx.ap.ports), len(sent) - 1)
        self._frequency_hz = self._world.bench.radio.carrier_hz + plan.tones_hz(self._index)[ports, None]
        self._settings = settings
        return True

    def mark_gap(self) -> None:
        self._clock = None

    def paths(self, t_s: Floats) -> Complexes:
        """The streams (N, L) without noise, at these times of the channel's samples. A comb has a window at most."""
        time = self._time
        if self._plan.window:
            return self.streams.over(t_s[0] - time.step_s / 2, len(t_s) * time.step_s, len(t_s), averaged=True)
        fine = self.streams.over(t_s[-1] + time.step_s - time.length_s, time.length_s, len(time.fine_s), averaged=False)
        return fine @ time.decimation[:, -len(t_s) :]

    def received(self, streams: Complexes, t_s: Floats, crosstalk: Sequence[Crosstalk], wifi: Interference) -> Block:
        """Add the spurs and the noise to (N, L) `streams` at these times, and recover the clocks, in place."""
        plan, noise, step_s = self._plan, self._noise, self._time.step_s
        start_s, bursts_mw_per_hz = t_s[0] - step_s / 2 - self._world.origin_s, np.zeros(len(streams))
        if (holes := wifi.holes) and holes.drowned:
            self.mark_gap()
            return Block(None, 0.0)
        for source in crosstalk:
            source.add_to(streams, start_s)
        if holes:
            streams += (streams - streams.mean(axis=1, keepdims=True)) @ holes.distortion
        for fields, busy in wifi.missed:
            if busy.any():
                bursts_mw_per_hz += noise.add_bursts(streams, fields, busy, self._rng)
        if holes:
            edges_hz = holes.edges / (len(t_s) * step_s * (1 - holes.fraction))
            cut = sum((source.cut_density_mw_per_hz(edges_hz) for source in crosstalk), np.zeros(len(streams)))
            noise.add_around_holes(streams, holes.noise, cut, self._rng)
        else:
            noise.add_thermal(streams, self._rng)
        timing = plan.timing[self._index]
        clock = self._clock or LinkClock(
            timing.channel if timing else None, plan.period / plan.sample_rate_hz, self._linewidth_hz, self._rng
        )
        self._clock, after_gap = clock, not clock.begun
        power_mw = np.abs(streams.sum(axis=1) / len(t_s)) ** 2
        of_ports = noise.fixed[self.streams.pairs[noise.fixed, 1] < self.tx.ap.ports]
        clear_s = plan.cpi_s * (1 - holes.fraction if holes else 1)
        snrs = power_mw * clear_s / (noise.density_mw_per_hz + bursts_mw_per_hz)
        if not plan.window:
            clock.turn_tones(streams, self.streams)
            return Block(streams, float(snrs[of_ports].sum()), after_gap=after_gap)
        reference = clock.reference(power_mw, of_ports)
        first_hz, last_hz = (offset_hz(self.tx, self._rx, t_s[end] - self._world.origin_s) for end in (0, -1))
        # A tone that has drifted half way to its neighbour has left its filter.
        snr = float(snrs[reference]) if abs(last_hz) < plan.spacing_hz / 2 else 0.0
        if snr < WEAKEST_DIRECT_SNR:
            self.mark_gap()
            return Block(None, max(snr, math.log(plan.samples / plan.window)))  # At least the strongest bin of noise.
        spurs_mw_per_hz = bursts_mw_per_hz[reference] + sum(source.density_mw_per_hz[reference] for source in crosstalk)
        noise.add_phase_noise(streams, self._linewidth_hz, power_mw[reference], spurs_mw_per_hz, self._rng)
        clock.turn_tones(streams, self.streams)
        offsets_hz = first_hz + (last_hz - first_hz) / max(len(t_s) - 1, 1) * np.arange(len(t_s))
        phase_rad = clock.recover(streams, reference, offsets_hz, step_s)
        if bursts_mw_per_hz.any() and len(t_s) > 2 and interrupted(streams, False, blanked=holes is not None):
            self.mark_gap()  # A receiver takes a strong burst that it has not found for lost samples.
            return Block(None, 0.0)
        return Block(streams, snr, (first_hz + last_hz) / 2, phase_rad, after_gap)

    def heard(self, block: Block, t_s: Floats, rx_marker: int | None, tx_marker: int | None) -> Heard:
        """The block as a channel between ports. A switch's elements are counted from the slot that is taken for its
        marker, and are not read if it shows none."""
        names, rx, tx = (self.tx.ap.name, self._rx.ap.name), self._rx, self.tx
        count = 0 if block.streams is None else len(t_s)
        values = np.zeros((count, rx.ap.ports, tx.ap.ports, 1), np.complex64)
        if block.streams is not None:
            rows, columns = self.streams.pairs.T
            rows, columns = _ports(rx, rx_marker)[rows], _ports(tx, tx_marker)[columns]
            read = (rows >= 0) & (columns >= 0)
            values[:, rows[read], columns[read], 0] = block.streams[read].T * np.float32(10 ** (rx.rx_gain_db / 20))
        marks = (np.arange(count) == 0) & block.after_gap
        channel = Channel(*names, t_s[:count], values, self._frequency_hz, marks, block.common_phase_rad)
        return Heard(channel, block.cfo_hz, block.direct_snr)


def _ports(end: Station, marker: int | None) -> Ints:
    """The port that each row or column of a link's streams becomes, or -1 for a marker and for a timing tone."""
    count = end.ap.elements
    if not end.switch:
        return np.append(np.arange(count), -1)
    slots = np.zeros(count + 1, int) if marker is None else (np.arange(count + 1) - marker) % (count + 1)
    return np.append(0, np.where(slots > 0, slots, -1))
