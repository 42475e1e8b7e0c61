"""Reference calibration: one array's phases, measured against a *partner* that stands close in front of it.

The partner is one of the bench's own APs, of the other role. At 0.7 m its direct path is some 20 dB stronger than it is
across a room, while the room's reflections stay as they are, so they hardly disturb the phases. So near, the wavefront
is curved. Element n and the partner's antenna m are r_nm apart, and the static field between them is

    field[n, m] = cable_n  gain_m  exp(-2 pi j r_nm / wavelength) / r_nm.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.bench.sharing import own_links, sibling
from hil.bus.messages import Prior, Report
from hil.calibration.actuators import SelfTest, self_test
from hil.calibration.dead_elements import is_no_fade
from hil.calibration.dwells import dwell_warnings
from hil.calibration.looks import Pair, fields_in, look
from hil.calibration.startup import WANTED_PEAK, bring_up, listen, set_gains
from hil.calibration.stored import ArrayCalibration, radio_identity
from hil.calibration.wiring import dead_words, no_marker_words
from hil.controller.interference import drowned_words, interference_warning, spoilt_receivers
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References
from hil.errors import HilError, InputError
from hil.model.near_field import direct_coupling
from hil.sensing.reference import common_phases, dead_candidates, ripple, silent_elements

USUAL_DISTANCE_M = 0.7
"""Nearer than this, an error in the partner's place turns the bearings more. Further off, reflections count more."""
PLACING_ERROR_M, AIMING_ERROR_RAD = 0.01, math.radians(2)
"""The standard deviations with which a careful user places the partner and turns it to face the array."""
_MULTIPATH_RAD_PER_M = 0.07
"""The error that reflections leave in each phase, for each metre to the partner. It is the usual one in simulated
rooms with concrete or metal walls."""
_NEAR_RIPPLE = 0.08
"""The ripple that is assumed in front of an array that has too few elements to show its own."""
_GAIN_SPREAD = 0.08
"""The standard deviation of the logarithm of the elements' own gains, which is 0.7 dB. It is no sign of multipath."""
_LOOKS, _BETWEEN_LOOKS_S = 6, 0.3
"""So many captures are taken, this far apart. How much they differ shows whether someone is moving nearby."""
_RESTLESS_RAD = 0.1
"""Captures whose phases scatter by more than this are not stored, because something moves near the two arrays."""
_TOO_WEAK_DB = 12.0
"""A partner whose link is this much weaker than its other links promise is probably not in front of the array."""
_USUAL_LEAKAGE, _PATCH_GAIN = 10 ** (-21 / 20), 4.0
"""The amplitude that leaks between one radio's antennas, as misko/smateway measured it; and a patch's 6 dBi."""


@dataclass(frozen=True)
class Measured:
    """What one array showed against its partner."""

    calibration: ArrayCalibration
    self_test: SelfTest | None
    """None if the array has no actuator, or too few elements for the test."""
    warnings: list[str]
    level_db: float = 0.0
    """The partner's level at the array, at 0 dB of Rx gain and without back-off."""


class Miswired(HilError):
    """The array has a fault that must be mended before it can be calibrated."""


def usual_distance_m(bench: Bench, ap: Ap) -> float:
    """The distance that `hil calibrate --reference all` asks for. A long array must not be seen much off its axis."""
    length_m = (ap.elements - 1) * (ap.spacing_m or derived.wavelength_m(bench) / 2)
    return max(USUAL_DISTANCE_M, round(1.5 * length_m, 1))


def why_not_storable(bench: Bench, ap: Ap) -> str:
    """Why this AP has no phases that can be stored. It is empty if it has."""
    if ap.elements == 1:
        return f"{ap.name} has one element, and so no phases to calibrate"
    if ap.role == "tx" and not ap.switch and derived.timing_tone(bench, ap) is None:
        return (
            f"{ap.name} has no switch, and the band has no room for the timing tone that it would need; raise "
            "radio.sample_rate_hz, or leave it uncalibrated"
        )
    return ""


def check_pair(bench: Bench, ap: Ap, partner: Ap, distance_m: float) -> None:
    """Raises InputError unless this array can be measured against this partner at this distance."""
    if reason := why_not_storable(bench, ap):
        raise InputError(f"--ap: {reason}")
    if partner.role == ap.role:
        others = ", ".join(each.name for each in bench.ap if each.role != ap.role)
        raise InputError(
            f'--reference: {partner.name} and {ap.name} both have the role "{ap.role}"; choose one of {others}'
        )
    nearest_m = 2 * derived.wavelength_m(bench)
    if not nearest_m <= distance_m <= 10:
        raise InputError(
            f"--distance-m is {distance_m:g}; give it in metres, from {nearest_m:.2g} to 10. About "
            f"{usual_distance_m(bench, ap):g} is best"
        )


def with_partner_ahead(bench: Bench, ap: Ap, partner: Ap, distance_m: float) -> Bench:
    """The bench as its file would be with the partner `distance_m` straight ahead of the array, and facing it."""
    facing_rad, (x_m, y_m, *height_m) = math.radians(ap.facing_deg), ap.position_m
    position_m = x_m + distance_m * math.cos(facing_rad), y_m + distance_m * math.sin(facing_rad), *height_m
    moved = replace(partner, position_m=position_m, facing_deg=(ap.facing_deg + 180) % 360)
    area = replace(bench.area, target_height_m=derived.plane_height_m(bench))
    return replace(bench, ap=tuple(moved if each.name == partner.name else each for each in bench.ap), area=area)


def measure_against(
    bench: Bench, fleet: Fleet, ap: Ap, partner: Ap, distance_m: float, progress: Callable[[str], None]
) -> Measured:
    """Measure one array, whose partner stands in front of it. `bench` has every AP in its usual place.

    Raises Miswired for a fault of the array, and HilError if the measurement cannot be trusted.
    """
    pair = (ap.name, partner.name) if ap.role == "tx" else (partner.name, ap.name)
    bring_up(bench, None, True, fleet, progress)
    progress("setting the gains")
    gain_db = _set_levels(bench, fleet, ap, partner, distance_m)
    progress(f"measuring {ap.name} against {partner.name}")
    looks: list[list[Report]] = []
    for _ in range(_LOOKS):
        looks.append(look(fleet, {}))
        fleet.wait_until(fleet.backend.clock.now() + _BETWEEN_LOOKS_S)
    fields = [each for each in (fields_in(fleet, reports) for reports in looks) if pair in each]
    spoilt = pair[1] in spoilt_receivers(report for reports in looks for report in reports)
    if spoilt and len(fields) < _LOOKS / 2:
        raise HilError(drowned_words([pair[1]], f"{pair[1]} does not hear {pair[0]}"))
    if not fields:
        raise HilError(
            f"{pair[1]} does not hear {pair[0]}; check both antennas and cables, and that they face each other"
        )
    if words := dwell_warnings(bench, [report for reports in looks for report in reports]).get(ap.name):
        raise Miswired(words)
    coupling = _coupling(fleet.bench, pair)
    views = [_views(bench, ap, partner, distance_m, each[pair] * coupling) for each in fields]
    phasors, error_rad = _phases(ap, [each for each in views if len(each)])
    calibration = ArrayCalibration(
        radio_serial=radio_identity(ap, fleet.statuses[ap.name].radio_serial),
        rx_gain_db=gain_db,
        phases_deg=tuple(np.degrees(np.angle(phasors)).round(2).tolist()),
        error_deg=round(math.degrees(math.hypot(_MULTIPATH_RAD_PER_M * distance_m, error_rad)), 2),
        bearing_error_deg=round(math.degrees(PLACING_ERROR_M / distance_m), 2),
    )
    placed = with_partner_ahead(bench, ap, partner, distance_m)
    warnings = _absence(placed, pair, partner, distance_m, fields[0])
    if spoilt:
        warnings.append(interference_warning(pair[1]).words)
    level_db = 20 * math.log10(np.linalg.norm(fields[0][pair])) + fleet.setups[pair[0]].backoff_db
    return Measured(calibration, _test_actuators(placed, fleet, ap, pair, progress), warnings, level_db)


def _set_levels(bench: Bench, fleet: Fleet, ap: Ap, partner: Ap, distance_m: float) -> float | None:
    """Set the gains for the measurement, and give the Rx gain to store with it.

    A receiver's phases depend on its gain, so it is measured at the gain that will suit it once the partner is back in
    its place. The transmitters send less for the time being. That gain follows from the level at `distance_m`, since
    each transmitter's amplitude falls as 1 / distance.
    """
    set_gains(fleet, set())
    if ap.role == "tx":
        return None
    peak, now_db = max(*listen(fleet)[ap.name].peaks, 1e-4), fleet.statuses[ap.name].rx_gain_db or 0.0
    usual_share = sum(
        distance_m
        / max(math.dist(tx.position_m[:2], ap.position_m[:2]), distance_m)
        * 10 ** ((derived.tx_gain_db(bench, tx) - derived.tx_gain_db(bench, partner)) / 20)
        for tx in bench.ap
        if tx.role == "tx"
    )
    if partner == sibling(bench, ap):  # Back in its place it leaks, which may be stronger than its path is now.
        direct = _PATCH_GAIN * derived.wavelength_m(bench) / (4 * math.pi * distance_m)
        usual_share *= max(_USUAL_LEAKAGE / direct, 1.0)
    wanted_db = round(now_db + 20 * math.log10(WANTED_PEAK / (peak * usual_share)))
    fleet.want(ap.name, rx_gain_db=wanted_db if ap.gain_db is None else ap.gain_db)
    fleet.flush()
    gain_db = fleet.statuses[ap.name].rx_gain_db or 0.0
    for tx in fleet.txs:
        fleet.want(tx, backoff_db=max(gain_db - now_db + 20 * math.log10(peak / WANTED_PEAK), 0.0))
    fleet.flush()
    # A radio rounds and limits its gain. The bench's own figure is stored, since that is what must fit later.
    return gain_db if ap.gain_db is None else ap.gain_db


def _coupling(bench: Bench, pair: Pair) -> Complexes | float:
    """What a receiver has divided out of the static field of two wired arrays, which it took to be in their places."""
    layout, names = derived.layout(bench), [ap.name for ap in bench.ap]
    tx, rx = map(names.index, pair)
    coupling = None if bench.ap[tx].switch or bench.ap[rx].switch else direct_coupling(layout, layout.flat(), tx, rx)
    return 1.0 if coupling is None else coupling


def _views(bench: Bench, ap: Ap, partner: Ap, distance_m: float, field: Complexes) -> Complexes:
    """(antennas of the partner, N): the array's static field from each of them, over exp(-2 pi j r / wavelength) / r.

    A switched partner serves through its fixed antenna alone, which stands above the centre of its array.
    """
    layout, wavelength_m = derived.layout(bench), derived.wavelength_m(bench)

    def along_m(each: Ap) -> Floats:
        return layout.along_m[bench.ap.index(each), : each.elements]

    # The partner faces the other way, so its elements run in the opposite direction.
    sources_m = np.zeros(1) if partner.switch else -along_m(partner)
    range_m = np.hypot(distance_m, along_m(ap) - sources_m[:, None])
    seen = (field.T if ap.role == "rx" else field)[: len(sources_m), -ap.elements :]
    views = seen * range_m * np.exp(2j * np.pi * range_m / wavelength_m)
    return views[views.any(axis=1)]


def _phases(ap: Ap, views: list[Complexes]) -> tuple[Complexes, float]:
    """The array's (N,) unit phasors from each capture's views, and the error that the views themselves show.

    A wall close by adds to the ripple of the levels, and spoils the phases by as much.
    """
    if not views:
        raise Miswired(no_marker_words(ap))
    levels = np.sqrt(np.mean(np.abs(np.concatenate(views)) ** 2, axis=0))
    if (silent := silent_elements(levels[None])[0]).any():
        if is_no_fade(levels[None] + 0j, silent[None], _NEAR_RIPPLE if ap.elements < 4 else None):
            raise Miswired(dead_words(ap.name, dead_candidates(silent) if ap.switch else [silent]))
        raise Miswired(
            f"{ap.name}'s elements differ by {20 * np.log10(levels.max() / max(levels.min(), 1e-9)):.0f} dB, which a "
            "wall close by can cause; carry it and its partner into the open. If that does not help, check its antennas"
        )

    def fitted(rows: Complexes) -> Complexes:
        return common_phases(rows, np.sum(np.abs(rows) ** 2, axis=1))[0]

    phasors = fitted(np.concatenate(views))
    apart = np.array([fitted(each) for each in views]) * phasors.conj()
    scatter_rad = float(np.sqrt(np.mean(np.angle(apart * apart.sum(axis=1, keepdims=True).conj()) ** 2)))
    if scatter_rad > _RESTLESS_RAD:
        raise HilError(
            f"{ap.name}'s phases changed by {math.degrees(scatter_rad):.0f} degrees from capture to capture, so "
            "nothing was stored for it; keep everyone two metres from both arrays, put the partner on a stand, and try "
            "again"
        )
    return phasors, math.sqrt(scatter_rad**2 + max(ripple(levels[None] + 0j) - _GAIN_SPREAD**2, 0.0))


def _absence(placed: Bench, pair: Pair, partner: Ap, distance_m: float, fields: dict[Pair, Complexes]) -> list[str]:
    """A warning if the partner does not seem to stand in front of the array.

    No radio's absolute power is known, so its link with the array is set against its other links, each at its distance.
    """
    aps = {ap.name: ap for ap in placed.ap}

    def level_at_one_metre_db(link: Pair) -> float:
        tx, rx = (aps[name] for name in link)
        range_m = max(math.dist(tx.position_m[:2], rx.position_m[:2]), distance_m)
        power = np.mean(np.abs(fields[link][fields[link] != 0]) ** 2)
        return float(10 * np.log10(power * range_m**2)) - derived.tx_gain_db(placed, tx)

    alike = [link for link in fields if link != pair and partner.name in link and link not in own_links(placed)]
    others_db = [
        level_at_one_metre_db(link) for link in alike if [aps[n].driver for n in link] == [aps[n].driver for n in pair]
    ]
    if not others_db or (short_db := min(others_db) - level_at_one_metre_db(pair)) < _TOO_WEAK_DB:
        return []
    name = pair[pair[0] == partner.name]
    return [
        f"{name} and {partner.name} hear each other {short_db:.0f} dB less than they should at {distance_m:g} m; if "
        f"{partner.name} was not in front of {name} and facing it, run `hil calibrate` for {name} again"
    ]


def _test_actuators(
    placed: Bench, fleet: Fleet, ap: Ap, pair: Pair, progress: Callable[[str], None]
) -> SelfTest | None:
    """Move each of the array's elements in turn, and watch the path from the partner alone."""
    alone = replace(
        placed, ap=tuple(each if each.name == ap.name else replace(each, actuator=None) for each in placed.ap)
    )
    others = tuple((tx, rx) for tx in fleet.txs for rx in fleet.rxs if (tx, rx) != pair)
    references = References(Prior(phase_error_rad=(), unusable_links=others), {}, [])
    done = self_test(alone, fleet, fleet.backend.clock, references, progress).get(ap.name)
    if done and (faults := done.faults(ap.name, np.ones(ap.elements, bool))):
        raise Miswired("\n  ".join(faults))
    return done
