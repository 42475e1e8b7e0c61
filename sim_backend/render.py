"""The samples that reach one receiver from one transmitter, before noise and the converter."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.arrays import Complexes, Floats
from sim_backend.kernels import kernels
from sim_backend.propagation import LIGHT_MPS, turn
from sim_backend.station import Emission, Station
from sim_backend.world import KNOTS, World

STRIDE = 64
"""Phase noise takes a step every this many samples."""
_FINE_KNOTS = 4 * KNOTS


@dataclass(frozen=True)
class Window:
    """One capture, in true time."""

    start_s: float
    step_s: float
    samples: int

    @property
    def length_s(self) -> float:
        return self.samples * self.step_s


@dataclass(frozen=True)
class _Gains:
    """From each line in each state of the Tx switch, to each tap: a channel in one state of the Rx switch."""

    static: Complexes
    """(1 or KNOTS, taps, Tx states, lines)"""
    lit: Complexes
    """(G, KNOTS, Tx states, lines): the way out along each moving path."""
    seen: Complexes
    """(G, KNOTS, taps): the way back."""
    cycles: Floats
    """(G, KNOTS + 2): the carrier's phase along it, which those two leave out."""


def add_link(
    out: Complexes, world: World, tx: Station, rx: Station, emission: Emission, window: Window, jitter: Floats | None
) -> None:
    """Add to `out`, (channels, samples). `jitter` is the oscillators' phase noise in cycles, one value per STRIDE."""
    start_s = window.start_s - world.origin_s
    tx_error, rx_error = tx.crystal.error(start_s), rx.crystal.error(start_s)
    baseband_hz = emission.cycles_per_sample * tx.sample_rate_hz
    heard_hz = (tx.tuning_hz - rx.tuning_hz) + baseband_hz * (1 + tx_error)
    heard_hz += tx.tuning_hz * tx_error - rx.tuning_hz * rx_error
    in_band = np.abs(heard_hz) * window.step_s < 0.5
    if not in_band.any():
        return
    carrier_hz = tx.tuning_hz + world.bench.radio.converter_hz
    tx_lead_s, rx_lead_s = tx.crystal.lead_s(start_s), rx.crystal.lead_s(start_s)
    phase = (tx.tuning_hz - rx.tuning_hz) * start_s + tx.tuning_hz * tx_lead_s - rx.tuning_hz * rx_lead_s
    taps, echoes = rx.wiring(), world.echoes(tx, rx, window.start_s, window.length_s)
    static, lit, seen = kernels.link_gains(
        *(emission.amplitudes * in_band[:, None], phase + baseband_hz * (start_s + tx_lead_s), baseband_hz),
        *(tx.wiring(), taps.reshape(-1, taps.shape[2])),
        world.static(tx, rx, window.start_s, window.length_s, carrier_hz + baseband_hz),
        *(echoes.tx, echoes.rx, echoes.length_m),
    )
    gains = _Gains(static, lit, seen, echoes.length_m * (-carrier_hz / LIGHT_MPS))

    tones = _tones(tuple((heard_hz * window.step_s).tolist()), window.samples)
    if emission.envelopes is not None:
        first = (start_s + tx_lead_s - np.linalg.norm(tx.centre_m - rx.centre_m) / LIGHT_MPS) * tx.sample_rate_hz
        rate = tx.sample_rate_hz * (1 + tx_error) * window.step_s
        tones = tones * _resampled(emission, first + rate * np.arange(window.samples))
    if jitter is not None:
        t_s = np.arange(len(jitter)) * STRIDE * window.step_s
        bend = tx.tuning_hz * (tx.crystal.lead_s(start_s + t_s) - tx_lead_s - tx_error * t_s)
        jitter = jitter + bend - rx.tuning_hz * (rx.crystal.lead_s(start_s + t_s) - rx_lead_s - rx_error * t_s)
    if tx.switch or rx.switch or (len(out) * len(tones) <= 4 and window.samples > 2**15):
        _add_by_edges(out, tx, rx, Window(start_s, window.step_s, window.samples), gains, tones, jitter)
        return
    heard = kernels.wired_samples(gains.static[:, :, 0], gains.lit[:, :, 0], gains.seen, gains.cycles, tones)
    if jitter is not None:
        heard *= turn(jitter).repeat(STRIDE)[: window.samples]
    out += heard


def _add_by_edges(
    out: Complexes, tx: Station, rx: Station, window: Window, gains: _Gains, tones: Complexes, jitter: Floats | None
) -> None:
    """Gains hold between edges: those of both switches, and one often enough for the fastest Doppler."""
    fastest = np.abs(np.diff(gains.cycles)).max(initial=0.0) * KNOTS
    marks = np.zeros(window.samples + 1, bool)
    marks[:: int(np.clip(0.01 * window.samples / (fastest + 1e-9), 1, STRIDE))] = marks[-1] = True
    for switch in filter(None, (tx.switch, rx.switch)):
        edges = (switch.edges_s(window.start_s, window.start_s + window.length_s) - window.start_s) / window.step_s
        marks[np.clip(np.ceil(edges).astype(int), 0, window.samples)] = True
    bounds = np.flatnonzero(marks)
    lengths, middle = np.diff(bounds), (bounds[:-1] + bounds[1:] - 1) / 2
    t_s, share = window.start_s + middle * window.step_s, middle / window.samples
    tx_states, channels, lines = gains.static.shape[2], len(out), len(tones)
    state = (rx.switch.states(t_s) * tx_states if rx.switch else 0) + (tx.switch.states(t_s) if tx.switch else 0)
    state = np.broadcast_to(state, t_s.shape)
    fine = (share * _FINE_KNOTS).astype(int) * (gains.static.shape[1] // channels) * tx_states + state

    total = np.zeros((len(t_s), channels * lines), np.complex64)
    moving = gains.seen[..., None, None] * gains.lit[:, :, None]
    for gain, cycles in [(gains.static, None), *zip(moving, gains.cycles, strict=True)]:
        table = gain.reshape(len(gain), -1, channels, tx_states, lines).swapaxes(2, 3).reshape(len(gain), -1)
        if len(gain) == 1:
            held = table.reshape(-1, channels * lines).take(state, axis=0)
        else:
            held = (_UPSAMPLE @ table.view(np.float32)).view(np.complex64).reshape(-1, channels * lines).take(fine, 0)
        if cycles is not None:
            held *= turn(_smooth(cycles, share))[:, None]
        total += held
    if jitter is not None:
        total *= turn(jitter).take(bounds[:-1] // STRIDE)[:, None]
    for index, held in enumerate(np.ascontiguousarray(total.T)):
        wave = held.repeat(lengths)
        wave *= tones[index % lines]
        out[index // lines] += wave


def _smooth(at_knots: Floats, share: Floats) -> Floats:
    """Parabolas through (KNOTS + 2,) values, at shares of the capture from 0 to 1."""
    place = share * KNOTS
    index = np.minimum(place.astype(int), KNOTS - 1)
    u = place - index - 0.5
    slope, bend = (at_knots[2:] - at_knots[:-2]) / 2, (at_knots[2:] + at_knots[:-2]) / 2 - at_knots[1:-1]
    return at_knots[1:-1].take(index) + u * (slope.take(index) + u * bend.take(index))


def _linear_weights() -> Floats:
    place = (np.arange(_FINE_KNOTS) + 0.5) * KNOTS / _FINE_KNOTS - 0.5
    index = np.clip(place.astype(int), 0, KNOTS - 2)
    weights = np.zeros((_FINE_KNOTS, KNOTS), np.float32)
    weights[np.arange(_FINE_KNOTS), index] = 1 - (place - index)
    weights[np.arange(_FINE_KNOTS), index + 1] = place - index
    return weights


_UPSAMPLE = _linear_weights()


def _tones(cycles_per_sample: tuple[float, ...], samples: int) -> Complexes:
    """(lines, samples). Short captures from a shared clock ask for the same ones every time."""
    make = _make_tones if len(cycles_per_sample) * samples > 2**17 else _remembered_tones
    return make(cycles_per_sample, samples)


def _make_tones(cycles_per_sample: tuple[float, ...], samples: int) -> Complexes:
    rate, width = np.array(cycles_per_sample)[:, None], 512
    coarse, fine = turn(rate * np.arange(0, samples, width)), turn(rate * np.arange(width))
    return (coarse[:, :, None] * fine[:, None, :]).reshape(len(rate), -1)[:, :samples]


_remembered_tones = lru_cache(32)(_make_tones)


@lru_cache(8)
def _oversampled(emission: Emission) -> Complexes:
    from scipy.signal import resample

    assert emission.envelopes is not None
    size = emission.envelopes.shape[1]
    return resample(emission.envelopes, size * int(np.clip(2**22 // size, 1, 64)), axis=1).astype(np.complex64)


def _resampled(emission: Emission, index: Floats) -> Complexes:
    """The cyclic, band-limited envelopes at fractional sample indices."""
    assert emission.envelopes is not None
    if abs(index[-1] - index[0] - (len(index) - 1)) < 1e-5:  # One clock: an exact delay, with no table to build.
        spectrum = np.fft.fft(emission.envelopes.astype(np.complex64))
        spectrum *= turn(np.fft.fftfreq(spectrum.shape[1]) * (index[0] % spectrum.shape[1]))
        return np.fft.ifft(spectrum).take(np.arange(len(index)), axis=1, mode="wrap")
    table = _oversampled(emission)
    place = index % emission.envelopes.shape[1] * (table.shape[1] / emission.envelopes.shape[1])
    whole = place.astype(int)
    before, after = table.take(whole, axis=1, mode="wrap"), table.take(whole + 1, axis=1, mode="wrap")
    return before + (place - whole).astype(np.float32) * (after - before)
