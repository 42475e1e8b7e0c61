"""What a detector is given: one link's channel snapshots, calibrated and with the clutter cancelled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from hil.arrays import Bools, Complexes, Floats, stream_energies
from hil.sensing.bearing import Manifold
from hil.sensing.cfar import spur_powers
from hil.sensing.clutter import PhaseNoise, cancel_phase_noise, cancel_static, restore_echoes
from hil.sensing.doppler import FilterBank, noise_floor
from hil.sensing.waveforms.channels import AntennaArray
from hil.sensing.windows import Window


@dataclass(frozen=True)
class Gate:
    """Where to search for an echo. Each entry is a centre and a half width."""

    arrival_rad: Sequence[float]
    departure_rad: Sequence[float]
    doppler_hz: Sequence[float]
    predicted: bool
    """Whether the centres are a track's prediction. Otherwise the gate covers the whole area."""
    arrival_curvature_per_m: Sequence[float] = (0.0, 0.0)
    """The wavefront's at the receiver, which is one over the range."""
    departure_curvature_per_m: Sequence[float] = (0.0, 0.0)


class LinkEnd(Struct, frozen=True, eq=False):
    """One of a link's two arrays."""

    manifold: Manifold
    weights: Complexes
    """(ports,): these undo the cables."""
    direct: Complexes
    """(..., ports): how the direct path should appear at the array's ports. Where two large arrays stand close, a
    transmitter has a row for each of the receiver's ports."""
    timed: bool = False
    """Whether this is a wired transmitter whose stored phases hold, because the receiver has found its timing."""

    @property
    def follows_direct_path(self) -> bool:
        """Whether, as a transmitter, it takes the phases between its ports from the direct path in every window."""
        return not (self.manifold.fixed_ports or self.timed)


@dataclass(frozen=True, eq=False)
class Snapshots:
    """One link in one window: the channel from T transmitter ports to R receiver ports, at L times.

    A wired array has a port for each element. A switched array has its fixed antenna as port 0, and then its elements.
    An echo adds `gain * outer(arrival_steering(AoA), departure_steering(AoD)) * exp(2j pi doppler_hz t_s)` to `moving`.
    Between two switched arrays only row 0 and column 0 are observed, each with a gain of its own.

    The attributes and methods that are described here are public. Those with no description serve the built-in
    detector, and may change.
    """

    moving: Complexes
    """(R, T, L), in units of full scale, without the static paths and with the cables' phases undone."""
    static: Complexes
    """(R, T): the static paths, which are each stream's mean."""
    observed: Bools
    """(R, T): which streams were measured. The others hold zeros, as do the columns that pad a small transmitter."""
    spectrum: Floats
    """(F,): the Doppler spectrum of all the streams together, at `doppler_hz`, over that of noise."""
    noise_power: float
    """In each sample of `moving`, as estimated from the quiet part of the spectrum."""
    gates: Sequence[Gate]
    """Where to search: a gate round each track, and then one for the whole area. Each has `arrival_rad`,
    `departure_rad` and `doppler_hz` as (centre, half width), and `predicted`, which is true for a track's."""
    max_targets: int
    """The bench's `twin.max_targets`."""
    false_alarm_rate: float
    """The bench's `sensing.false_alarm_rate`."""
    streams: int  # Those observed, less the one that cancelling phase noise costs.
    rx: LinkEnd
    tx: LinkEnd
    spur_energy: float  # An echo with no more than this may be a spur.
    phase_noise: PhaseNoise | None
    bank: FilterBank
    doppler_map: Floats  # (C, F): the energy that each template explains, summed over the streams.
    tx_name: str = ""
    """The name of the link's transmitter."""
    rx_name: str = ""
    """The name of the link's receiver."""
    epoch: int = 0
    """The epoch that this window belongs to. It is -1 during start-up."""
    middle_s: float = 0.0
    """The absolute time of the window's middle, on the same clock as the tracks. Add `t_s` for each snapshot's time."""

    @property
    def echoes(self) -> Complexes:
        """(R, T, L): `moving` for a plain beamformer or a learned model, and what a data set holds as its snapshots.

        If the radios' clocks are free, `moving` lacks the part of each echo that lies along `static`, which is
        cancelled with the phase noise. That would bias a bearing, so an estimate of it is put back.
        """
        return restore_echoes(self.moving.reshape(-1, self.moving.shape[-1]), self.phase_noise).reshape(
            self.moving.shape
        )

    @property
    def t_s(self) -> Floats:
        """(L,): the snapshots' times, evenly spaced and counted from the middle of the window."""
        return self.bank.time.t_s

    @property
    def doppler_hz(self) -> Floats:
        """(F,): half a bin apart, out to the Doppler of the fastest target."""
        return self.bank.doppler_hz

    def arrival_steering(self, bearing_rad: Floats | float) -> Complexes:
        """The receiver's unit steering vectors in its present shape: (R,) for one bearing, and (G, R) for G."""
        return self.rx.manifold.steering(bearing_rad)

    def departure_steering(self, bearing_rad: Floats | float) -> Complexes:
        """The transmitter's, through its beams: (T,) or (G, T)."""
        return self.tx.manifold.steering(bearing_rad)

    def towards(self, gate: Gate) -> tuple[Complexes, Complexes]:
        # Both ends' steering vectors at the gate's centre.
        return self.arrival_steering(gate.arrival_rad[0]), self.departure_steering(gate.departure_rad[0])


def link_end(array: AntennaArray, manifold: Manifold, direct: Complexes) -> LinkEnd:
    """`direct` is the direct path at each element, along its last axis, which may be padded."""
    count, ports = manifold.feed.shape
    weights = np.zeros(ports, complex)
    weights[: array.fixed_ports], weights[array.fixed_ports : array.ports] = 1, array.weights
    return LinkEnd(manifold, weights, direct[..., :count] @ manifold.feed, array.timed)


def tone_reference(rx: LinkEnd, tx: LinkEnd, static: Complexes) -> Complexes:
    """(T,) unit phasors that turn a wired transmitter's tones so that its direct path appears as it should.

    This serves a transmitter that has no stored calibration, or no timing tone. `static` is (R, T), with the
    receiver's cables undone. While a switched receiver moves, its fixed antenna is all that is left.
    """
    turned = tx.direct * static.conj()
    heard = rx.direct @ turned
    if rx.manifold.fixed_ports:
        heard += 1e-3 * turned[0]
    return np.sign(heard + 1e-300)


def stream_weights(rx: LinkEnd, tx: LinkEnd, static: Complexes) -> Complexes:
    """(R, T): what undoes the cables in each stream, given its uncalibrated mean."""
    weights = rx.weights[:, None] * tx.weights
    return weights * tone_reference(rx, tx, static * weights) if tx.follows_direct_path else weights


def link_snapshots(
    window: Window,
    ends: Sequence[tuple[LinkEnd, LinkEnd]],
    gates: Sequence[Sequence[Gate]],
    max_targets: int,
    bank: FilterBank,
    false_alarm_rate: float,
    names: Sequence[tuple[str, str]],
    epoch: int,
) -> list[Snapshots]:
    """Undo the cables, cancel the clutter and run the Doppler filters, for each link of a window.

    `ends` has each link's (Rx, Tx) arrays, and `names` has its (Tx, Rx) names.
    """
    links, rows, columns, slow = window.streams.shape
    static, moving = cancel_static(window.streams)
    weights = np.array([stream_weights(rx, tx, each) for (rx, tx), each in zip(ends, static, strict=True)])
    static, moving = (static * weights).reshape(links, -1), (moving * weights[..., None]).reshape(links, -1, slow)
    phase_noise: list[PhaseNoise | None] = [None] * links
    if window.common_phase_rad is not None:
        for k, phase_rad in enumerate(window.common_phase_rad):
            static[k], moving[k], phase_noise[k] = cancel_phase_noise(static[k], moving[k], phase_rad)
    observed = window.observed & (weights != 0)
    heard = observed.any(axis=0).ravel()  # Between two switched arrays, this is a fifth of the streams.
    filtered, spectrum = bank.correlate(moving[:, heard] if heard.any() else moving)
    streams = np.maximum(observed.sum(axis=(1, 2)) - (window.common_phase_rad is not None), 1)
    noise = noise_floor(spectrum, streams) + 1e-30
    doppler_map = stream_energies(filtered.reshape(*filtered.shape[:2], -1)).reshape(links, *bank.energies.shape)
    doppler_map /= bank.energies
    counts, spur_energy = observed.sum(axis=(1, 2)), np.zeros(links)
    if window.common_phase_rad is not None:
        switched = any(end.manifold.fixed_ports for pair in ends for end in pair)
        spur_energy = slow * counts * spur_powers(np.vecdot(static, static).real / np.maximum(counts, 1), switched)
    return [
        Snapshots(
            moving=moving[k].reshape(rows, columns, slow),
            static=static[k].reshape(rows, columns),
            observed=observed[k],
            spectrum=spectrum[k] / noise[k],
            noise_power=float(noise[k] / streams[k]),
            gates=gates[k],
            max_targets=max_targets,
            false_alarm_rate=false_alarm_rate,
            streams=int(streams[k]),
            rx=rx,
            tx=tx,
            spur_energy=float(spur_energy[k]),
            phase_noise=phase_noise[k],
            bank=bank,
            doppler_map=doppler_map[k],
            tx_name=names[k][0],
            rx_name=names[k][1],
            epoch=epoch,
            middle_s=window.middle_s,
        )
        for k, (rx, tx) in enumerate(ends)
    ]
