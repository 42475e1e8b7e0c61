"""What a receiver's blanking of Wi-Fi does to its streams: which bursts it finds, and how it bridges their holes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from hil.bench import derived
from hil.sensing.waveforms import blanking, bursts
from hil.sensing.waveforms.comb import FILLING_BINS
from hil.sensing.waveforms.tones import TonePlan
from sim_backend.devices.channel.noise import noise_density
from sim_backend.world.scene import World
from sim_backend.world.station import Station
from sim_backend.world.streams import LinkStreams

_SURELY_LOUD = 1.5
"""A burst is found if its mean quiet energy is this many times the receiver's limit. Nine frames in ten then pass."""
_STRONG_FRAME = 1.6
"""The energy of the signal's stronger frames over that of the mean one. The tones' beats make the difference."""


class Sender(NamedTuple):
    """One sender of Wi-Fi, as one receiver hears it."""

    fields: Complexes
    """A burst's amplitude in each row of the streams, in root mW/Hz."""
    found_s: Floats
    """(bursts, 2): the start and the end of each burst that the receiver finds, counted from the start of the block."""
    missed_s: Floats
    """(bursts, 2): those of the bursts that are too weak or too short to be found."""


@dataclass(frozen=True, eq=False)
class Holes:
    """The blanking in a block of L samples of the channel. A block with no holes has no such object."""

    fraction: float
    """The share of the raw samples that are blanked."""
    edges: int
    """The number of the holes' edges."""
    drowned: bool
    """Whether the receiver gives the block up."""
    noise: Floats
    """(n, L): n independent draws of one clear sample's noise, times this, give the noise of the L samples."""
    distortion: Floats
    """(L, L): a stream's moving part, times this, is what the holes add to it."""


@dataclass(frozen=True, eq=False)
class Interference:
    """All the Wi-Fi in one block of one receiver."""

    missed: list[tuple[Complexes, Floats]]
    """For each sender: its `Sender.fields`, and the share of each sample, (L,), in which it sends unblanked."""
    holes: Holes | None = None


def by_channel(rx: Station, rows: Floats) -> Floats:
    """A power on each of the receiver's channels, from that in each row of its streams."""
    return np.array([rows[0], rows[1:].mean()]) if rx.switch else rows


def senders(
    world: World, rx: Station, plan: TonePlan, links: list[LinkStreams], start_s: float, length_s: float
) -> list[Sender]:
    """Each sender's bursts in a block, sorted by the tests of `hil.sensing.waveforms.bursts` on their mean energies."""
    if not world.wifi:
        return []
    basis, switches = (
        bursts.quiet_basis(bursts.occupied(plan), plan.samples),
        derived.switches_heard(world.bench, rx.ap),
    )
    frame, quiet = 0 if basis is None else basis.shape[1], bursts.QUIET_DIMENSIONS
    noise_mw = noise_density(world.bench, world.noise_mw_per_hz, rx.rx_gain_db) * plan.sample_rate_hz
    signal_mw = by_channel(rx, np.add.reduce([_row_powers(link) for link in links]))
    edge = _STRONG_FRAME * frame * (signal_mw[0] + noise_mw) if switches else 0.0
    limit = bursts.LOUD * quiet * noise_mw * len(signal_mw) + bursts.LEAKAGE * frame * signal_mw.sum()
    found = []
    for wifi in world.wifi:
        fields = links[0].rows @ wifi.field(rx, start_s)
        energy = quiet * (noise_mw + by_channel(rx, np.abs(fields) ** 2) * plan.sample_rate_hz)
        spans_s = wifi.edges_s(start_s - world.origin_s, start_s - world.origin_s + length_s).reshape(-1, 2)
        spans_s = np.clip(spans_s - (start_s - world.origin_s), 0, length_s)
        spans_s = spans_s[spans_s[:, 1] > spans_s[:, 0]]
        lengths_s = spans_s[:, 1] - spans_s[:, 0]
        has_floor = lengths_s.sum() < (1 - bursts.FLOOR_QUANTILE) * length_s
        is_loud = basis is not None and has_floor and energy.sum() > _SURELY_LOUD * limit
        is_spike = energy.sum() > bursts.SPIKE * limit and energy[0] > edge
        is_long = lengths_s * plan.sample_rate_hz > (bursts.shortest_run(switches) - 1) * frame
        is_found = (is_long | is_spike) & is_loud
        found.append(Sender(fields, spans_s[is_found], spans_s[~is_found]))
    return found


def _row_powers(link: LinkStreams) -> Floats:
    """The mean power of one link's static paths in each row, in mW. A switch feeds one of its elements at a time."""
    powers = np.abs(link.static[-1]) ** 2
    return powers[:, 0] + powers[:, 1:].mean(axis=1) if link.tx.switch else powers.sum(axis=1)


def interference(heard: list[Sender], plan: TonePlan, step_s: float, count: int) -> Interference:
    """What these senders do to a block of `count` samples of the channel."""
    if not heard:
        return Interference([])
    basis = bursts.quiet_basis(bursts.occupied(plan), plan.samples)
    frame_s = (1 if basis is None else basis.shape[1]) / plan.sample_rate_hz
    ticks = blanking.PARTS * max(round(step_s / frame_s / blanking.PARTS), 1)  # In each sample; about one a frame.
    t_s = (np.arange(count * ticks) + 0.5) * step_s / ticks
    found_s = np.concatenate([sender.found_s for sender in heard])
    # A receiver blanks whole frames and one more to each side, and loses every filter output that touches them.
    guard_s = np.array([-1, 1]) * 1.5 * frame_s
    blanked = _within(t_s, found_s + guard_s)
    clear = ~_within(t_s, found_s + guard_s + np.array([-0.5, 0.5]) * plan.window / plan.sample_rate_hz)
    missed = [(each.fields, (_within(t_s, each.missed_s) & clear).reshape(count, -1).mean(axis=1)) for each in heard]
    return Interference(missed, _holes(clear, count, float(blanked.mean()), plan) if len(found_s) else None)


def _within(t_s: Floats, spans_s: Floats) -> Bools:
    """Which times lie in any of the (n, 2) spans, which may overlap."""
    return np.asarray(np.sort(spans_s[:, 0]).searchsorted(t_s) > np.sort(spans_s[:, 1]).searchsorted(t_s))


def _holes(clear: Bools, count: int, fraction: float, plan: TonePlan) -> Holes:
    """A comb's holes hold neither noise nor any but the slowest echo. Those of spread tones are bridged.

    `blanking.bridged_means` is a linear map W from the clear parts' means to the samples. With U the sinc interpolation
    from the samples to the parts, and A the plain mean of each sample's parts, holes add y U (W - A) to a stream y.
    """
    ticks = len(clear) // count
    shares = clear.reshape(count, ticks).mean(axis=1)
    cuts = int(np.count_nonzero(np.diff(clear)))
    if (drowned := blanking.is_drowned(clear)) or not plan.window:
        is_fast = np.abs(np.fft.fftfreq(count)) * plan.slow_samples > FILLING_BINS + 0.5
        fast = np.fft.ifft(np.fft.fft(np.eye(count)) * is_fast).real
        return Holes(fraction, cuts, drowned, np.diag(np.sqrt(shares)), fast * (shares - 1))
    edges = np.arange(0, len(clear) + 1, ticks // blanking.PARTS)
    middles = (edges[:-1] + edges[1:] - 1) / 2
    _, counts, places = blanking.clear_parts(clear, edges)
    weights = blanking.interpolated(np.eye(len(places)), places, middles).reshape(len(places), count, -1).mean(axis=-1)
    at_places, at_middles = (
        np.sinc((each + 0.5) / ticks - 0.5 - np.arange(count)[:, None]) for each in (places, middles)
    )
    distortion = at_places @ weights - at_middles.reshape(count, count, -1).mean(axis=-1)
    return Holes(fraction, cuts, False, np.sqrt(ticks / counts)[:, None] * weights, distortion)
