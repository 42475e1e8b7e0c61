"""The built-in detector: find a link's echoes one at a time, cancelling each before the next is sought (CLEAN), and fit
each again without the others (one round of SAGE). Those that pass the CFAR test and the spur tests are kept."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hil.arrays import Complexes
from hil.sensing import cfar
from hil.sensing.bearing import SCAN_STEP, BearingFit, Manifold
from hil.sensing.cancellation import Echoes, interference, map_without, separate, without
from hil.sensing.detection import Detection
from hil.sensing.estimator import EchoFit, energy, fit_echo, search_doppler
from hil.sensing.snapshots import Gate, Snapshots
from hil.sensing.variances import measured_bearing, measured_doppler, measured_range, spread_of

Detector = Callable[[Snapshots], Sequence[Detection]]
_BEYOND_GATE_STEPS = 1.6
"""How many scan steps a bearing can lie outside its gate: one by interpolation, and 0.5 + 0.1 by refining."""
_SPARE_ECHOES = 2
"""Beyond the targets' own. A judgement: one for a ghost, and one for someone who has just walked in."""
_FAINTEST_TRACKED, _FAINTEST_NEW, _FAINTEST_SPARE = 10 ** (-25 / 10), 10 ** (-17 / 10), 10 ** (-7 / 10)
"""Beside the link's strongest echo. Judgements from simulated walkers, whose cancellation leaves traces about 15 dB
down. A spare echo is wanted only if it is strong enough to disturb the others."""
_STREAMS_PER_ECHO = 4
"""A judgement: with fewer than this for each echo, a faint one cannot be told from what the others leave."""
_LIMB_M = 0.5
"""How far a limb may seem from its trunk. A judgement: a long stride, and the trunk's own glint."""
_SAME_BEAM = 0.5
"""Of two signatures' overlap: the half-power beamwidth."""


def detect(snapshots: Snapshots) -> list[Detection]:
    """The echoes on one link, by maximum likelihood and at a constant false-alarm rate, in the order of their gates."""
    found = _search(snapshots)
    fits, gates, alone = [fit for fit, _ in found], [gate for _, gate in found], [snapshots] * len(found)
    for k in range(len(fits)) if len(fits) > 1 else ():
        echoes = separate(snapshots, fits)
        alone[k] = without(snapshots, echoes, (echoes.tones + echoes.limbs) * (np.arange(len(fits)) != k)[:, None])
        gate = gates[k] if gates[k].predicted else _gate_round(snapshots, fits[k])
        fits[k] = fit_echo(alone[k], gate, fits[k].doppler.parameters)
    crowding = interference(fits) if len(fits) > 1 else [0.0]
    order = sorted(range(len(fits)), key=lambda k: snapshots.gates.index(gates[k]))
    return [measure(alone[k], fits[k], crowding[k]) for k in order if is_echo(alone[k], gates[k], fits[k])]


def _search(snapshots: Snapshots) -> list[tuple[EchoFit, Gate]]:
    """An echo in each track's gate, the strongest first, and then in the whole area until no more is found."""
    tracks = [gate for gate in snapshots.gates if gate.predicted]
    if len(tracks) > 1:
        tracks.sort(key=lambda gate: -_energy_towards(snapshots, gate))
    most = max(snapshots.max_targets, len(tracks)) + _SPARE_ECHOES
    found: list[tuple[EchoFit, Gate]] = []
    for gate in tracks + [gate for gate in snapshots.gates if not gate.predicted] * most:
        if len(found) < most and (fit := _next_echo(snapshots, gate, [fit for fit, _ in found])):
            found.append((fit, gate))
        elif not gate.predicted:
            break
    return found


def _has_room(snapshots: Snapshots, fits: list[EchoFit]) -> bool:
    """Whether a further target is wanted, however faint."""
    return len(fits) < min(snapshots.max_targets, snapshots.streams // _STREAMS_PER_ECHO)


def _next_echo(snapshots: Snapshots, gate: Gate, fits: list[EchoFit]) -> EchoFit | None:
    """The strongest echo in the gate once `fits` are cancelled.

    Their limbs go too, but for an echo in the very beam of a track's gate: those may be that track's target. If nothing
    is left in the whole area, a neighbour may have gone with the limbs, so they are put back for one more look.
    """
    if not fits:
        return _strongest(snapshots, gate, 0.0)
    echoes = separate(snapshots, fits)
    apart = [not (gate.predicted and _overlap(snapshots, fit, gate) > _SAME_BEAM) for fit in fits]
    fit = _strongest_beside(snapshots, gate, fits, echoes, echoes.tones + echoes.limbs * np.array(apart)[:, None])
    if fit or gate.predicted or not _has_room(snapshots, fits):
        return fit
    fit = _strongest_beside(snapshots, gate, fits, echoes, echoes.tones)
    return None if fit is None or _may_be_limb(gate, fit, fits) else fit


def _strongest_beside(
    snapshots: Snapshots, gate: Gate, fits: list[EchoFit], echoes: Echoes, waveforms: Complexes
) -> EchoFit | None:
    """With these waveforms cancelled, if it stands out from their traces."""
    spare = not (gate.predicted or _has_room(snapshots, fits))
    share = _FAINTEST_TRACKED if gate.predicted else _FAINTEST_SPARE if spare else _FAINTEST_NEW
    least, doppler_map = share * max(fit.energy for fit in fits), map_without(snapshots, echoes, waveforms)
    # No fit has more energy than the map's peak. A spare echo, which must be strong, also clears the map's noise, which
    # is S +- sqrt(S) times that of one stream.
    noise = spare * (snapshots.streams + 2 * snapshots.streams**0.5) * snapshots.noise_power
    if doppler_map.max() - noise < least:
        return None
    return _strongest(replace(without(snapshots, echoes, waveforms), doppler_map=doppler_map), gate, least)


def _strongest(snapshots: Snapshots, gate: Gate, least: float) -> EchoFit | None:
    """If it has more than this energy, and stands out from the noise."""
    fit = fit_echo(snapshots, gate, search_doppler(snapshots, gate))
    return fit if fit.energy > least and is_above_noise(snapshots, gate, fit) else None


def _may_be_limb(gate: Gate, fit: EchoFit, fits: list[EchoFit]) -> bool:
    """Whether both its bearings lie as near to another echo's as a limb's can."""
    for other in fits:
        ends = (
            (fit.arrival, other.arrival, gate.arrival_curvature_per_m),
            (fit.departure, other.departure, gate.departure_curvature_per_m),
        )
        # A curvature is one over a range, and 1 / sqrt(2 SNR aperture) is a bearing's standard deviation.
        if all(
            abs(own.bearing_rad - theirs.bearing_rad)
            < _LIMB_M * curvature[0] + 2 / (2 * fit.fitted * own.aperture + 1e-9) ** 0.5
            for own, theirs, curvature in ends
        ):
            return True
    return False


def _gate_round(snapshots: Snapshots, fit: EchoFit) -> Gate:
    """Two scan steps to each side of its bearings."""
    ends = (fit.arrival, snapshots.rx), (fit.departure, snapshots.tx)
    arrival_rad, departure_rad = ((bearing.bearing_rad, 2 * end.manifold.step_rad) for bearing, end in ends)
    curvatures = ((bearing.curvature_per_m, 0.0) for bearing, _ in ends)
    return Gate(arrival_rad, departure_rad, (0.0, math.inf), False, *curvatures)


def _overlap(snapshots: Snapshots, fit: EchoFit, gate: Gate) -> float:
    rx, tx = snapshots.towards(gate)
    return float(np.abs(np.vdot(rx, fit.arrival.steering) * np.vdot(tx, fit.departure.steering))) ** 2


def _energy_towards(snapshots: Snapshots, gate: Gate) -> float:
    """In the receiver's beam, plus that in the transmitter's."""
    rx, tx = snapshots.towards(gate)
    return energy(rx.conj() @ snapshots.moving.reshape(len(rx), -1)) + energy(tx.conj() @ snapshots.moving)


def is_above_noise(snapshots: Snapshots, gate: Gate, fit: EchoFit) -> bool:
    """The CFAR test. The link's false-alarm rate is shared among its gates."""
    extents = (
        _search_extent(snapshots.rx.manifold, fit.arrival, gate.arrival_rad[1]),
        _search_extent(snapshots.tx.manifold, fit.departure, gate.departure_rad[1]),
        *snapshots.bank.extents,
        *_focus_extent(fit.arrival, gate.arrival_curvature_per_m[1]),
        *_focus_extent(fit.departure, gate.departure_curvature_per_m[1]),
    )
    blocks, rate = int(np.count_nonzero(fit.gains)), snapshots.false_alarm_rate / len(snapshots.gates)
    return min(fit.fitted, fit.explained) > cfar.cfar_threshold(rate, blocks, extents, fit.noise_samples)


def is_echo(snapshots: Snapshots, gate: Gate, fit: EchoFit) -> bool:
    """Whether the fit is neither noise, nor a sidelobe, nor a spur."""
    if fit.energy <= snapshots.spur_energy or not is_above_noise(snapshots, gate, fit):
        return False
    if not cfar.is_main_lobe(fit.fitted, fit.at_doppler, int(np.count_nonzero(snapshots.observed))):
        return False
    return fit.gains.size == 1 or cfar.is_balanced(
        np.abs(fit.gains) ** 2, (fit.rx_beams != 0) @ snapshots.observed.astype(float) @ (fit.tx_beams != 0).T
    )


def measure(snapshots: Snapshots, fit: EchoFit, crowding: float) -> Detection:
    rx, tx, spread = snapshots.rx.manifold, snapshots.tx.manifold, spread_of(snapshots, fit, crowding)
    snr = max(fit.fitted - np.count_nonzero(fit.gains), 1e-3) * len(fit.doppler.template)
    power = fit.in_beam * fit.noise / (len(fit.doppler.template) * max(int(snapshots.observed.sum()), 1))
    return Detection(
        doppler_hz=measured_doppler(fit, spread, snapshots.bank.time.length_s),
        departure_rad=measured_bearing(tx, fit.departure, energy(fit.gains[:, 0]), spread),
        arrival_rad=measured_bearing(rx, fit.arrival, energy(fit.gains[0]), spread),
        snr_db=10 * math.log10(snr / (energy(fit.doppler.template) + 1e-12)),
        arrival_view=_view(rx, fit.tx_beams.conj() @ fit.amplitudes.T),
        departure_view=_view(tx, fit.rx_beams.conj() @ fit.amplitudes),
        spread=round(spread.doppler, 3),
        departure_range_m=measured_range(tx, fit.departure, energy(fit.gains[:, 0]), spread),
        arrival_range_m=measured_range(rx, fit.arrival, energy(fit.gains[0]), spread),
        power_dbfs=round(10 * math.log10(power + 1e-60), 1),
    )


def _search_extent(manifold: Manifold, fit: BearingFit, half_width_rad: float) -> float:
    """The gate's width times the root of the aperture. An array that measures no bearing is not searched."""
    return 2 * SCAN_STEP * (half_width_rad / manifold.step_rad + _BEYOND_GATE_STEPS) if fit.aperture > 1e-6 else 0.0


def _focus_extent(fit: BearingFit, half_width_per_m: float) -> tuple[float, ...]:
    """Likewise for the wavefront's curvature, if that was searched."""
    if not fit.curvature_aperture:
        return ()
    return (2 * (half_width_per_m * fit.curvature_aperture**0.5 + SCAN_STEP * _BEYOND_GATE_STEPS),)


def _view(manifold: Manifold, seen: Complexes) -> Complexes:
    """The echo at the array's elements, through whichever of the other end's beams shows more of it."""
    seen = seen[:, manifold.fixed_ports : manifold.fixed_ports + len(manifold.feed)]
    return max(seen, key=energy) if len(seen) > 1 else seen[0]
