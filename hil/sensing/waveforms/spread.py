"""Channels from spread tones: separate the tones, recover each transmitter's clock, and read the switches."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from hil.sensing.waveforms.blanking import bridged, bridged_means, clear_means, clear_outputs
from hil.sensing.waveforms.channels import AntennaArray, LinkBlock, SlowTime
from hil.sensing.waveforms.clock import rough_sfo
from hil.sensing.waveforms.spectrum import phasor, refined_tone, strongest_tone
from hil.sensing.waveforms.switch import Slots, heard_cycle, read_slots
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
_FADED_REFERENCE = 0.25
"""A link keeps its reference stream until that has less than this share of the strongest stream's power."""


@lru_cache(8)
def _filters(plan: TonePlan) -> Complexes:
    """(hop, _OVERLAP x tones): a Kaiser window whose main lobe ends at the next tone, mixed to each tone."""
    lobe = min(plan.window * plan.spacing_hz / plan.sample_rate_hz, 4.4)
    window = np.kaiser(plan.window, np.pi * np.sqrt(0.9 * lobe**2 - 1))
    bins = np.concatenate([plan.sent_bins(tx) for tx in range(len(plan.bins))])
    turns = np.outer(np.arange(plan.window), bins) / plan.period
    taps = (window[:, None] / window.sum() * np.exp(-2j * np.pi * turns)).astype(np.complex64)
    return np.ascontiguousarray(taps.reshape(_OVERLAP, plan.window // _OVERLAP, -1).transpose(0, 2, 1))


def clear_tones(clear: Bools, plan: TonePlan) -> Bools:
    """Which outputs of the tone filters are made of `clear` samples alone."""
    return clear_outputs(clear, plan.window // _OVERLAP, _OVERLAP)


def _separate(samples: Complexes, plan: TonePlan, clear: Bools | None) -> list[Complexes]:
    """Each transmitter's (channels, tones, m), one output every hop. Each still turns at its tone's frequency.

    The outputs that are not `clear` (m,) are 0.
    """
    taps, hop = _filters(plan), plan.window // _OVERLAP
    blocks = samples.shape[1] // hop
    out = np.zeros((len(samples), taps.shape[1], blocks - _OVERLAP + 1), np.complex64)
    for channel, total in zip(samples, out, strict=True):
        parts = (taps.reshape(-1, hop) @ channel[: blocks * hop].reshape(blocks, hop).T).reshape(_OVERLAP, -1, blocks)
        for lag, part in enumerate(parts):
            total += part[:, lag : lag + total.shape[1]]
    if clear is not None:
        out *= clear
    return np.split(out, np.cumsum([len(plan.sent_bins(tx)) for tx in range(len(plan.bins) - 1)], dtype=int), axis=1)


def _recover_clock(
    tones: Complexes, tone_hz: Floats, rate_hz: float, reference: tuple[int, int], lag: int, clear: Bools | None
) -> tuple[Complexes, float, float, float, Floats]:
    """Bring one transmitter's (channels, tones, m) to rest, by its static paths on one channel and tone.

    Tone f arrives at f + CFO + SFO f, with a carrier and a sampling frequency offset that are measured apart. The SFO
    is found roughly here, from the turn over `lag` samples, after which any switch at the transmitter is where it was.
    Returns the tones, the reference tone's offset, that SFO, the reference's SNR and the common phase error, (m,).
    """
    count = tones.shape[-1]
    coarse, snr = strongest_tone(tones[reference])
    offset_hz = math.remainder(refined_tone(tones[reference], coarse)[0] * rate_hz - tone_hz[reference[1]], rate_hz)
    apart_hz = tone_hz - tone_hz[reference[1]]
    heard_hz = tone_hz + offset_hz
    sfo = rough_sfo(tones[reference[0]], lag, rate_hz, apart_hz, heard_hz)
    tones = tones * phasor(-(heard_hz + sfo * apart_hz) / rate_hz, count)
    share = 1.0 if clear is None else float(clear.mean())
    if clear is not None:  # The holes' edges would pass for noise. Bridged, the holes hold the tone and no noise.
        snr = strongest_tone(bridged(tones[reference], clear))[1] * share
    # The reference holds the echo too. Smoothed over far less than a Doppler cycle, it passes that on intact.
    length = int(np.clip(_REFERENCE_SNR * count / max(snr, 1.0), _SHORTEST_SMOOTHING_S * rate_hz + 1, count / 64))
    phase_error = _common_phase(tones[reference], length, clear)
    undo = np.empty(count, np.complex64)
    undo.real, undo.imag = np.cos(phase_error), -np.sin(phase_error)
    tones *= undo
    return tones, offset_hz, sfo, snr * share, phase_error


def _common_phase(signal: Complexes, length: int, clear: Bools | None) -> Floats:
    """The unwrapped phase of each part of this length, with straight lines between the parts' middles."""
    if clear is not None:
        means, places = clear_means(signal, clear, np.arange(0, len(signal) + 1, length))
        return np.interp(np.arange(len(signal)), places, np.unwrap(np.angle(means)))
    parts = signal[: len(signal) // length * length].reshape(-1, length) @ np.ones(length, np.complex64)
    phases = np.unwrap(np.angle(parts))
    lines = phases[:-1, None] + np.diff(phases)[:, None] * ((np.arange(length, dtype=np.float32) + 0.5) / length)
    return np.pad(lines.ravel(), (length // 2, len(signal) - lines.size - length // 2), "edge")


@lru_cache(8)
def spread_time(plan: TonePlan, cycle_s: float) -> SlowTime:
    """The times of the streams that plan.samples samples give, behind switches whose longest cycle is `cycle_s`.

    Each end of the block loses the length of the tone filter, and the 1.3 cycles in which a switch is first found.
    """
    return SlowTime.even(plan.slow_samples, plan.cpi_s - 2 * (plan.window / plan.sample_rate_hz + 1.3 * cycle_s))


def _reference(tones: Complexes, rx: AntennaArray, tx: AntennaArray, kept: tuple[int, int] | None) -> tuple[int, int]:
    """The channel and the tone that serve as a link's clock: the strongest pair of antennas that no switch touches."""
    rows, columns = rx.fixed_ports or rx.ports, tx.fixed_ports or tx.ports
    power = (np.abs(tones[:rows, :columns, ::16]) ** 2).sum(axis=-1)
    return kept if kept and power[kept] > _FADED_REFERENCE * power.max() else divmod(int(power.argmax()), columns)


def _sfo_lag(tx: AntennaArray, rate_hz: float) -> int:
    return max(1, round((tx.dwell_s * tx.ports if tx.dwell_s else _SFO_LAG_S) * rate_hz))


def spread_blocks(
    samples: Complexes,
    plan: TonePlan,
    time: SlowTime,
    rx: AntennaArray,
    txs: Sequence[AntennaArray],
    references: Sequence[tuple[int, int] | None],
    clear: Bools | None = None,
) -> list[LinkBlock]:
    """Each transmitter's streams at `time`, whose middle is that of the block of (channels, n) samples.

    `references` are the reference streams of the block before, which are kept while they are strong. The two switches
    of a link never need to agree: each array is read against the other end's fixed antenna. `clear` is from
    `clear_tones`, if there are bursts.
    """
    hop, slow = plan.window // _OVERLAP, len(time.t_s)
    rate_hz = plan.sample_rate_hz / hop
    middle, span = (samples.shape[1] - plan.window) / 2 / hop, time.length_s * rate_hz
    edges = np.rint(middle + np.linspace(-0.5, 0.5, slow + 1) * span).astype(int)

    def averaged(signal: Complexes) -> Complexes:
        return np.add.reduceat(signal, edges, axis=-1)[..., :-1] / np.diff(edges)

    def stream_means(signal: Complexes) -> Complexes:
        return averaged(signal) if clear is None else bridged_means(signal, clear, edges)

    def gathered(slots: Slots) -> Complexes:
        fine = int(np.ceil(slots.values.shape[-2] / slow))
        index = middle - 0.5 + ((np.arange(slow * fine) + 0.5) / (slow * fine) - 0.5) * span
        values = slots.at(index)
        return values.reshape(*values.shape[:-1], slow, fine).mean(axis=-1)

    def slots_of(end: AntennaArray, signals: Complexes) -> Slots | None:
        return read_slots(signals, end.dwell_s * rate_hz, _OVERLAP, end.live, clear) if end.dwell_s else None

    blocks: list[LinkBlock] = []
    through_switch: list[tuple[Complexes, Complexes]] = []
    for link, (tx, tones) in enumerate(zip(txs, _separate(samples, plan, clear), strict=True)):
        rows, columns = rx.fixed_ports or rx.ports, tx.fixed_ports or tones.shape[1]
        reference, tone_hz = _reference(tones, rx, tx, references[link]), plan.tones_hz(link)
        tones, offset_hz, sfo, snr, phase_error = _recover_clock(
            tones, tone_hz, rate_hz, reference, _sfo_lag(tx, rate_hz), clear
        )
        streams = np.zeros((rx.ports, max(tx.ports, columns), slow), np.complex64)
        phase_rad = averaged(phase_error) + 2 * np.pi * offset_hz * time.t_s
        cfo_hz = float(offset_hz - sfo * tone_hz[reference[1]])
        blocks.append(LinkBlock(streams, float(snr), cfo_hz, sfo, reference, phase_rad, clear is not None))
        if snr < WEAKEST_DIRECT_SNR:
            continue
        streams[:rows, :columns] = stream_means(tones[:rows, :columns])
        if slots := slots_of(tx, tones[:rows, -1]):
            streams[:rows, 1:] = gathered(slots)
        through_switch.append((streams, tones[-1, :columns]))
    if through_switch and (slots := slots_of(rx, np.concatenate([tones for _, tones in through_switch]))):
        parts = np.split(gathered(slots), np.cumsum([len(tones) for _, tones in through_switch])[:-1])
        for (streams, _), part in zip(through_switch, parts, strict=True):
            streams[1:, : len(part)] = part.swapaxes(0, 1)
    return blocks


def heard_dwells_s(
    samples: Complexes, plan: TonePlan, rx: AntennaArray, txs: Sequence[AntennaArray], clear: Bools | None = None
) -> list[tuple[float | None, float | None]]:
    """For each link, the dwells that the transmitter's and the receiver's switches really have, whatever the bench
    file says. A dwell is None at an end that has no switch, or whose switch shows no cycle."""
    rate_hz, dwells_s = plan.sample_rate_hz / (plan.window // _OVERLAP), []
    for link, (tx, tones) in enumerate(zip(txs, _separate(samples, plan, clear), strict=True)):
        reference = _reference(tones, rx, tx, None)
        tones = _recover_clock(tones, plan.tones_hz(link), rate_hz, reference, _sfo_lag(tx, rate_hz), clear)[0]
        tx_dwell_s, rx_dwell_s = (
            cycle / rate_hz / end.ports if end.dwell_s and (cycle := heard_cycle(signal, clear)) else None
            for end, signal in ((tx, tones[reference[0], -1]), (rx, tones[-1, reference[1]]))
        )
        dwells_s.append((tx_dwell_s, rx_dwell_s))
    return dwells_s
