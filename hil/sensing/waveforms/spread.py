"""Channels from spread tones: separate the tones, recover each transmitter's clock, and read the switches."""

import math
from functools import lru_cache

import numpy as np

from hil.arrays import Complexes, Floats
from hil.sensing.waveforms.channels import AntennaArray, Channels, SlowTime, blank_streams
from hil.sensing.waveforms.clock import SampleClock, measured_sfo, rough_sfo
from hil.sensing.waveforms.spectrum import phasor, refined_tone, strongest_tone
from hil.sensing.waveforms.switch import Slots, read_slots
from hil.sensing.waveforms.tones import TonePlan

WEAKEST_DIRECT_SNR = 10 ** (35 / 10)
"""Below this, the static paths cannot serve as the clock reference. The phase error is followed in 64 or more parts of
a capture, which leaves each part 17 dB: enough to unwrap its phase without a slip."""
_OVERLAP = 4
"""Filter outputs for each length of the filter. A judgement: it puts about six outputs in a switch's slot."""
_REFERENCE_SNR = 1000
"""Wanted in each part in which the phase error is measured. At 30 dB, noise adds 1 / sqrt(2 SNR) = 0.02 rad."""
_SHORTEST_SMOOTHING_S = 2e-4
"""A judgement: a fortieth of a cycle of the fastest walker's Doppler at 5.8 GHz."""
_SFO_LAG_S = 5e-4
"""Tones 20 MHz apart, from crystals 50 ppm apart, turn by half a cycle against each other in this time."""


@lru_cache(8)
def _filters(plan: TonePlan) -> Complexes:
    """(hop, _OVERLAP x tones): a Kaiser window whose main lobe ends at the next tone, mixed to each tone."""
    lobe = min(plan.window * plan.spacing_hz / plan.sample_rate_hz, 4.4)
    window = np.kaiser(plan.window, np.pi * np.sqrt(0.9 * lobe**2 - 1))
    turns = np.outer(np.arange(plan.window), np.concatenate(plan.bins)) / plan.period
    taps = (window[:, None] / window.sum() * np.exp(-2j * np.pi * turns)).astype(np.complex64)
    return np.ascontiguousarray(taps.reshape(_OVERLAP, plan.window // _OVERLAP, -1).transpose(0, 2, 1))


def _separate(samples: Complexes, plan: TonePlan) -> Complexes:
    """(channels, tones, m), one output every hop. Each still turns at its tone's frequency."""
    taps, hop = _filters(plan), plan.window // _OVERLAP
    blocks = samples.shape[1] // hop
    out = np.zeros((len(samples), taps.shape[1], blocks - _OVERLAP + 1), np.complex64)
    for channel, total in zip(samples, out, strict=True):
        parts = (taps.reshape(-1, hop) @ channel[: blocks * hop].reshape(blocks, hop).T).reshape(_OVERLAP, -1, blocks)
        for lag, part in enumerate(parts):
            total += part[:, lag : lag + total.shape[1]]
    return out


def _recover_clock(
    tones: Complexes, tone_hz: Floats, rate_hz: float, reference: tuple[int, int], lag: int
) -> tuple[Complexes, float, float, float, Floats]:
    """Bring one transmitter's (channels, tones, m) to rest, by its static paths on one channel and tone.

    Tone f arrives at f + CFO + SFO f, with a carrier and a sampling frequency offset that are measured apart. The SFO
    is found roughly here, from the turn over `lag` samples, after which any switch at the transmitter is where it was.
    Returns the tones, the CFO, that SFO, the reference's SNR and the common phase error, (m,).
    """
    count = tones.shape[-1]
    coarse, snr = strongest_tone(tones[reference])
    offset_hz = math.remainder(refined_tone(tones[reference], coarse)[0] * rate_hz - tone_hz[reference[1]], rate_hz)
    apart_hz = tone_hz - tone_hz[reference[1]]
    heard_hz = tone_hz + offset_hz
    sfo = rough_sfo(tones[reference[0]], lag, rate_hz, apart_hz, heard_hz)
    tones = tones * phasor(-(heard_hz + sfo * apart_hz) / rate_hz, count)
    # The reference holds the echo too. Smoothed over far less than a Doppler cycle, it passes that on intact.
    length = int(np.clip(_REFERENCE_SNR * count / max(snr, 1.0), _SHORTEST_SMOOTHING_S * rate_hz + 1, count / 64))
    phase_error = _common_phase(tones[reference], length)
    undo = np.empty(count, np.complex64)
    undo.real, undo.imag = np.cos(phase_error), -np.sin(phase_error)
    tones *= undo
    return tones, offset_hz - sfo * tone_hz[reference[1]], sfo, snr, phase_error


def _common_phase(signal: Complexes, length: int) -> Floats:
    """The unwrapped phase of each part of this length, with straight lines between the parts' middles."""
    parts = signal[: len(signal) // length * length].reshape(-1, length) @ np.ones(length, np.complex64)
    phases = np.unwrap(np.angle(parts))
    lines = phases[:-1, None] + np.diff(phases)[:, None] * ((np.arange(length, dtype=np.float32) + 0.5) / length)
    return np.pad(lines.ravel(), (length // 2, len(signal) - lines.size - length // 2), "edge")


@lru_cache(8)
def _slow_time(plan: TonePlan, cycle_s: float) -> SlowTime:
    length_s = plan.cpi_s - 2 * (plan.window / plan.sample_rate_hz + 1.3 * cycle_s)
    t_s = ((np.arange(plan.slow_samples) + 0.5) / plan.slow_samples - 0.5) * length_s
    return SlowTime(t_s, length_s, t_s, np.zeros((0, len(t_s)), np.complex64))


def spread_channels(
    samples: Complexes,
    plan: TonePlan,
    tuning_hz: float,
    rx: AntennaArray,
    txs: list[AntennaArray],
    clocks: list[SampleClock],
) -> Channels:
    """The two switches never need to agree: each array is read against the other end's fixed antenna."""
    hop, slow = plan.window // _OVERLAP, plan.slow_samples
    rate_hz = plan.sample_rate_hz / hop
    cycle_s = max((end.dwell_s or 0.0) * end.ports for end in (rx, *txs))
    time = _slow_time(plan, cycle_s)
    middle, span = (plan.samples - plan.window) / 2 / hop, time.length_s * rate_hz
    edges = np.rint(middle + np.linspace(-0.5, 0.5, slow + 1) * span).astype(int)

    def averaged(signal: Complexes) -> Complexes:
        return np.add.reduceat(signal, edges, axis=-1)[..., :-1] / np.diff(edges)

    def gathered(slots: Slots) -> Complexes:
        fine = int(np.ceil(slots.values.shape[-2] / slow))
        index = middle - 0.5 + ((np.arange(slow * fine) + 0.5) / (slow * fine) - 0.5) * span
        values = slots.at(index)
        return values.reshape(*values.shape[:-1], slow, fine).mean(axis=-1)

    def slots_of(end: AntennaArray, signals: Complexes) -> Slots | None:
        if end.dwell_s is None or end.shape_m is None:
            return None
        return read_slots(signals, end.dwell_s * rate_hz, _OVERLAP, end.weights != 0)

    streams, observed = blank_streams(rx, txs, slow)
    cfo_hz, direct_snr, common_phase = np.zeros(len(txs)), np.zeros(len(txs)), np.zeros((len(txs), slow))
    sfo, apart_hz = np.zeros(len(txs)), np.zeros((len(txs), streams.shape[2]))
    separated = np.split(_separate(samples, plan), np.cumsum([len(bins) for bins in plan.bins])[:-1], axis=1)
    through_switch: list[tuple[int, Complexes]] = []
    for link, (tx, tones) in enumerate(zip(txs, separated, strict=True)):
        if any(end.dwell_s is None and end.shape_m is None for end in (rx, tx)):
            continue
        rows, columns = rx.fixed_ports or rx.ports, tx.fixed_ports or tx.ports
        power = (np.abs(tones[:rows, :columns, ::16]) ** 2).sum(axis=-1)
        reference = divmod(int(power.argmax()), columns)
        lag = max(1, round((tx.dwell_s * tx.ports if tx.dwell_s else _SFO_LAG_S) * rate_hz))
        tones, cfo_hz[link], sfo[link], direct_snr[link], phase_error = _recover_clock(
            tones, plan.tones_hz(link), rate_hz, reference, lag
        )
        port_hz = plan.tones_hz(link)[np.minimum(np.arange(tx.ports), tones.shape[1] - 1)]
        apart_hz[link, : tx.ports] = port_hz - port_hz[reference[1]]
        if direct_snr[link] < WEAKEST_DIRECT_SNR:
            continue
        common_phase[link] = averaged(phase_error)
        streams[link, :rows, :columns], observed[link, :rows, :columns] = averaged(tones[:rows, :columns]), True
        if slots := slots_of(tx, tones[:rows, -1]):
            streams[link, :rows, 1 : tx.ports], observed[link, :rows, 1 : tx.ports] = gathered(slots), True
        through_switch.append((link, tones[-1, :columns]))
    if through_switch and (slots := slots_of(rx, np.concatenate([tones for _, tones in through_switch]))):
        parts = np.split(gathered(slots), np.cumsum([len(tones) for _, tones in through_switch])[:-1])
        for (link, _), part in zip(through_switch, parts, strict=True):
            streams[link, 1:, : len(part)], observed[link, 1:, : len(part)] = part.swapaxes(0, 1), True
    observed[:, rx.fixed_ports :] &= (rx.weights != 0)[:, None]
    for link, tx in enumerate(txs):
        observed[link, :, tx.fixed_ports : tx.ports] &= tx.weights != 0
    streams *= observed[..., None]
    for link, heard in enumerate(observed):
        if len(set(apart_hz[link, ports := heard.any(axis=0)])) > 1:
            rows = heard[:, ports].all(axis=1)  # These hear every Tx port, so an echo weighs on each tone alike.
            left, variance = measured_sfo(streams[link, rows], time.t_s, apart_hz[link])
            beyond_cfo = sfo[link] - cfo_hz[link] / tuning_hz
            left = clocks[link].update(beyond_cfo + left, variance) - beyond_cfo
            streams[link] *= np.exp(-2j * np.pi * left * np.outer(apart_hz[link], time.t_s))
    common_phase -= common_phase.mean(axis=1, keepdims=True) + np.outer(
        common_phase @ time.t_s / (time.t_s @ time.t_s), time.t_s
    )
    return Channels(streams, observed, time, cfo_hz, direct_snr, common_phase)
