"""The maximum-likelihood fit of one echo to a link's snapshots: its Doppler, its AoA and its AoD.

The model is y[r, t, l] = gain a_rx[r] a_tx[t] template[l] + noise. A switched array's fixed antenna is not part of its
line, so the streams form up to four *blocks*, each with a gain of its own: from the transmitter's array or fixed
antenna, to the receiver's array or fixed antenna. An end's *beams* are its steering vector and, below it, its fixed
antenna's.
"""

import numpy as np
from msgspec import Struct

from hil.arrays import Complexes, Floats
from hil.sensing import near_field
from hil.sensing.bearing import BearingFit, Manifold
from hil.sensing.clutter import beamform, echo_amplitudes
from hil.sensing.doppler import DopplerFit, pick_peak, refine_doppler, template_of
from hil.sensing.snapshots import Gate, Snapshots, tone_reference

_LARGEST_MEAN = 0.85
"""A template with this mean is 0.3 bins from zero Doppler, and keeps only 28% of its energy. A judgement: nearer than
that, the echo's amplitude is too uncertain to be taken out of the static paths."""


class EchoFit(Struct, frozen=True, eq=False):
    """Amplitudes and energies are in units of the noise."""

    doppler: DopplerFit
    arrival: BearingFit
    departure: BearingFit
    amplitudes: Complexes
    """(R, T): the template's amplitude in each stream."""
    rx_beams: Complexes
    tx_beams: Complexes
    gains: Complexes
    """(Rx beams, Tx beams): each block's."""
    signature: Complexes
    """(R T,): the unit vector along which this echo lies in the snapshots."""
    total: float
    """All the energy that moves."""
    in_beam: float
    """That which comes from these bearings, whatever its Doppler."""
    explained: float
    """That which the template explains, whatever its bearings."""
    explained_in_beam: float
    at_doppler: float
    """The energy in `amplitudes`."""
    fitted: float
    """The energy in `gains`: what has both this Doppler and these bearings."""
    noise: float
    """The unit of those: the power in each sample of all that the template does not explain."""
    noise_samples: int
    """How many values the noise power was estimated from."""

    @property
    def energy(self) -> float:
        """`fitted` in the snapshots' own units, in which fits can be compared."""
        return self.fitted * self.noise


def energy(values: Complexes) -> float:
    return float(np.vdot(values, values).real)


def _beams(manifold: Manifold, fit: BearingFit) -> Complexes:
    beams = np.zeros((1 + manifold.fixed_ports, len(fit.steering)), complex)
    beams[0], beams[1:, 0] = fit.steering, 1
    return beams


def search_doppler(snapshots: Snapshots, gate: Gate) -> Floats:
    """The Doppler and chirp of the strongest echo, from the filter bank.

    The S streams' energies add without regard to phase. Where a track predicts the bearings, the energy in that beam is
    added too, with a weight of sqrt(S), which gives the two sums about the same spread in noise.
    """
    doppler_map = snapshots.doppler_map
    if gate.predicted:
        rx, tx = snapshots.towards(gate)
        coherent = snapshots.bank.matched(rx.conj() @ (tx.conj() @ snapshots.moving))
        weight = snapshots.streams**0.5
        doppler_map = doppler_map + weight * np.abs(coherent) ** 2 / snapshots.bank.energies
    return pick_peak(snapshots.bank, doppler_map, *gate.doppler_hz)


def fit_echo(snapshots: Snapshots, gate: Gate, start: Floats) -> EchoFit:
    """Scan each end's bearing at the Doppler and chirp `start`, and then refine each of the three with the others."""
    rx, tx, bank, phase_noise = snapshots.rx.manifold, snapshots.tx.manifold, snapshots.bank, snapshots.phase_noise
    rows, columns, slow = snapshots.moving.shape
    moving = snapshots.moving.reshape(-1, slow)

    amplitudes = echo_amplitudes(moving, phase_noise, template_of(bank, start)).reshape(rows, columns)
    arrival = near_field.scan(rx, amplitudes.T, gate.arrival_rad, gate.arrival_curvature_per_m)
    rx_beams = _beams(rx, arrival)
    departure = near_field.scan(tx, rx_beams.conj() @ amplitudes, gate.departure_rad, gate.departure_curvature_per_m)

    # Doppler again, along the beam that those bearings give. The energy outside that beam is a first guess at the
    # noise.
    tx_beams = _beams(tx, departure)
    model = rx_beams.T @ (rx_beams.conj() @ amplitudes @ tx_beams.conj().T) @ tx_beams
    series = beamform(moving, phase_noise, (model * snapshots.observed).ravel())
    total, in_beam, streams = energy(moving), energy(series), snapshots.streams
    rough_noise = max(total - in_beam, 1e-6 * total) / (max(streams - 1, 1) * slow) + 1e-30
    doppler = refine_doppler(bank, series, start, rough_noise)

    # The noise is what the template leaves. Each stream has lost two samples: to its mean and to its amplitude.
    template_energy, noise_samples = energy(doppler.template) + 1e-12, streams * (slow - 2)
    explained = energy(moving @ doppler.template.conj()) / template_energy
    noise = max(total - explained, 1e-14 * total) / noise_samples + 1e-30

    # A slow echo has leaked into the static paths, and so into a wired transmitter's reference.
    amplitudes = echo_amplitudes(moving, phase_noise, doppler.template).reshape(rows, columns)
    static = snapshots.static - doppler.mean * amplitudes if abs(doppler.mean) < _LARGEST_MEAN else snapshots.static
    turns = tone_reference(snapshots.rx, snapshots.tx, static) if snapshots.tx.follows_direct_path else 1.0
    amplitudes *= turns * (template_energy / noise) ** 0.5

    # Each bearing again, with the other end beamformed.
    arrival = near_field.refine(rx, tx_beams.conj() @ amplitudes.T, arrival)
    departure = near_field.refine(tx, rx_beams.conj() @ amplitudes, departure)
    rx_beams, tx_beams = _beams(rx, arrival), _beams(tx, departure)
    gains = rx_beams.conj() @ amplitudes @ tx_beams.conj().T
    signature = (rx_beams.T @ gains @ tx_beams * np.conj(turns) * snapshots.observed).ravel()
    return EchoFit(
        doppler=doppler,
        arrival=arrival,
        departure=departure,
        amplitudes=amplitudes,
        rx_beams=rx_beams,
        tx_beams=tx_beams,
        gains=gains,
        signature=signature / (energy(signature) + 1e-60) ** 0.5,
        total=total / noise,
        in_beam=in_beam / noise,
        explained=explained / noise,
        explained_in_beam=abs(np.vdot(doppler.template, series)) ** 2 / template_energy / noise,
        at_doppler=energy(amplitudes),
        fitted=energy(gains),
        noise=noise,
        noise_samples=noise_samples,
    )
