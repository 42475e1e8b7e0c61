"""Referencing each array to its direct paths, and what that shows of the wiring."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Complexes, Ints
from hil.bench import derived
from hil.bench.checks.limits import oscillators
from hil.bench.schema import Ap, Bench
from hil.bench.sharing import own_links
from hil.bus.messages import DeviceHealth, Prior
from hil.calibration.changes import change_words
from hil.calibration.dead_elements import find_dead
from hil.calibration.direct_paths import exchanged_words, find_exchange
from hil.calibration.dwells import dwell_warnings
from hil.calibration.links import link_notes, with_direct_path
from hil.calibration.looks import Pair, as_if_flat, unshaded_fields
from hil.calibration.own_links import lone_arrays, stored_weights, uncalibrated_words
from hil.calibration.room_fit import fit_in_room
from hil.calibration.stored import ArrayCalibration, Calibration
from hil.calibration.views import Views, multipath_variance, phase_error_rad, room_ripple, views_of
from hil.calibration.wiring import dead_words, no_marker_words, reversed_words
from hil.controller.interference import drowned_words, spoilt_receivers
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References
from hil.errors import HilError
from hil.evaluation.concerns import UNTRUSTED_WORDS
from hil.sensing.reference import silent_elements

_REVERSED, _KIND_RIPPLE = 0.15, 0.15
"""An array is reversed if that order leaves only the first share of the misfit, in a room with less than this ripple.
Sound arrays have come near that share in simulated rooms with a ripple of 0.24 or more."""
_BY_CHANCE = 0.002
"""A run is refused for a reversal only if chance is less likely than this. Otherwise the walker's echo decides."""
_EXACT_DEG = 12.0
"""Stored phases whose own error is larger than this cannot prove that anything has changed."""
_CLEAN_RAD = 0.02
"""A phase misfit below this (about a degree) counts as free of multipath. A judgement."""
_FEW_ELEMENTS_RAD = 0.15
"""Two or three elements cannot show how much multipath there is, only that there is some. This phase error is then
assumed. It is about the root mean square over simulated rooms."""
_UNTRUSTED_M = 1.5
"""Start-up asks for a calibration if the bearings may miss the middle of the area by more than this. With less, the
twin usually learns the biases from the first walker, and it asks if it cannot."""
_HEADING_ERROR_DEG = 2.0
"""The standard deviation of a heading that was surveyed carefully with a tape measure."""


def _refuse_exchange(bench: Bench, fields: dict[Pair, Complexes]) -> None:
    """It comes before the test for reversed cables, since an exchange can look like those to a sound array."""
    arrays = [index for index, ap in enumerate(bench.ap) if ap.elements > 3 and (ap.switch or ap.role == "rx")]
    views = {index: views_of(bench, bench.ap[index].name, fields) for index in arrays}
    turned = {index: (each.others, each.fields / each.direct) for index, each in views.items()}
    if pair := find_exchange(derived.layout(bench), turned):
        raise HilError(exchanged_words(*(bench.ap[index].name for index in pair)))


@dataclass(frozen=True)
class _Inspected:
    """What start-up makes of one array."""

    words: str
    """A warning, or nothing."""
    sound: tuple[Views, Bools] | None = None
    """Its views and its live elements, if it gives bearings."""
    faded: tuple[int, ...] = ()


def _inspect(
    bench: Bench,
    fleet: Fleet,
    ap: Ap,
    fields: dict[Pair, Complexes],
    ripple: float | None,
    stored: ArrayCalibration | None,
    rough_poses: bool,
) -> _Inspected:
    """Look for dead elements, then for a reversal, and then for a change since the `stored` calibration."""
    if not len(views_of(bench, ap.name, fields).fields):
        return _Inspected(no_marker_words(ap))
    phasors = np.exp(1j * np.radians(stored.phases_deg)) if stored else None
    silence = find_dead(bench, fleet, ap, fields, ripple, phasors)
    words = _wiring_advice(ap, silence.dead)
    if len(silence.dead) != 1 or (live := ~silence.dead[0]).sum() < 2:
        return _Inspected(words)
    if (ap.switch or ap.role == "rx") and (ripple or 0.0) < _KIND_RIPPLE:
        _refuse_reversal(ap, silence.views, live, rough_poses)
    is_exact = stored is not None and stored.error_deg < _EXACT_DEG and not rough_poses
    if is_exact and phasors is not None and (change := change_words(ap.name, silence.views, phasors, live)):
        return _Inspected(change, faded=silence.faded)
    return _Inspected(words, (silence.views, live), silence.faded)


def take_references(
    bench: Bench, fleet: Fleet, calibration: Calibration | None, rough_poses: bool = False, calibrating: bool = False
) -> References:
    """Each array's weights, from the stored calibration or else from its direct paths, and what is wrong with it.

    A wired transmitter gets weights only if its phases are stored, or are about to be because we are `calibrating`.
    Otherwise each receiver takes them from that link's direct path in every window.
    """
    heard, levels_db, looks = unshaded_fields(fleet)
    wrong_dwells = dwell_warnings(bench, looks)
    stored, heard = calibration.arrays if calibration else {}, as_if_flat(bench, fleet, heard)
    own = own_links(bench) & heard.keys()  # Their static fields are leakage, and no direct paths.
    heard = {pair: field for pair, field in heard.items() if pair not in own}
    _refuse_exchange(bench, heard)
    direct = with_direct_path(bench, heard)
    spoilt = spoilt_receivers(looks)
    if spoilt and not (direct or own):
        raise HilError(drowned_words(spoilt, "no receiver hears any transmitter"))
    if not (direct or own):
        raise HilError(
            "no receiver hears any transmitter: check the antennas and cables, give each pair a clear line of sight, "
            "or raise the transmitters' gain_db (`hil check` shows the link budget)"
        )
    # Two calibrated ends need no direct path. Any static path gives them their clocks.
    known = {ap.name for ap in bench.ap if ap.name in stored or ap.elements == 1}
    fields = {pair: field for pair, field in heard.items() if pair in direct or (stored and known >= set(pair))}
    unusable = tuple((tx, rx) for tx in fleet.txs for rx in fleet.rxs if (tx, rx) not in {*fields, *own})
    lone = lone_arrays(bench, own, fields)
    arrays = [ap for ap in bench.ap if ap.elements > 1 and ap not in lone]
    every_view = (views_of(bench, ap.name, direct) for ap in arrays)
    ripple = room_ripple((each, np.asarray(~silent_elements(each.fields).any(axis=0))) for each in every_view)
    notes = link_notes(bench, heard, unusable, ripple or 0.0, spoilt)

    sound: dict[str, tuple[Views, Bools]] = {}
    faded: dict[str, tuple[int, ...]] = {}
    for ap in arrays:
        judged = direct if any(ap.name in pair for pair in direct) else fields
        if ap.name in wrong_dwells:
            found = _Inspected(wrong_dwells[ap.name])
        else:
            found = _inspect(bench, fleet, ap, judged, ripple, stored.get(ap.name), rough_poses)
        faded[ap.name] = found.faded
        if found.sound:
            sound[ap.name] = found.sound
        if found.words and any(ap.name in pair for pair in fields):
            notes.append(DeviceHealth(ap.name, "warning", found.words))

    variance = multipath_variance(sound.values())
    # Without a stored calibration, a room's reflections are allowed for. That needs poses that can be trusted.
    in_room = variance > _CLEAN_RAD**2 and not rough_poses
    with_phases = [ap for ap in arrays if ap.name in sound and (calibrating or in_room or own or ap.name in stored)]
    timed = [ap.name for ap in with_phases if _has_timing(bench, ap, sound[ap.name][1])]
    groups = {ap.name: oscillators(ap) for ap in bench.ap if ap.role == "rx" or ap.name in timed}
    weights, errors, sine_errors = {}, {}, {}
    for ap in (ap for ap in arrays if ap.name in sound):
        views, live = sound[ap.name]
        error_rad = max(phase_error_rad(views, variance), _FEW_ELEMENTS_RAD * (ap.elements < 4))
        weights[ap.name], errors[ap.name] = live + 0j, error_rad if variance > _CLEAN_RAD**2 else 0.0
        has_own_phases = ap.switch or ap.role == "rx" or ap.name in timed
        if has_own_phases and in_room and live.sum() > 1:
            phasors, sine_error = fit_in_room(bench, ap.name, views, live)
            weights[ap.name][live] = phasors.conj()
            if ap.name not in stored:
                sine_errors[ap.name] = sine_error
        elif has_own_phases:
            weights[ap.name][live] = views.fit(live)[0].conj()
        if has_own_phases and ap.name in stored:
            group = groups.get(ap.name, np.zeros(1, int))
            weights[ap.name], errors[ap.name] = _as_stored(stored[ap.name], weights[ap.name], errors[ap.name], group)
    across_m = derived.area_size_m(bench) / 2 * np.array(list(sine_errors.values()))
    if sine_errors and not calibrating and np.sqrt(np.mean(across_m**2)) > _UNTRUSTED_M:
        notes.append(DeviceHealth("twin", "warning", UNTRUSTED_WORDS))
    weights |= stored_weights(bench, lone, stored)
    errors |= {ap.name: float(np.radians(stored[ap.name].error_deg)) for ap in lone if ap.name in weights}
    timed += [ap.name for ap in lone if ap.name in weights and derived.timing_tone(bench, ap)]
    notes += [DeviceHealth(ap.name, "warning", uncalibrated_words(ap.name)) for ap in lone if ap.name not in weights]
    # A wired transmitter without timing takes its phases from each link's static field, which leakage would spoil.
    unusable += tuple((tx, rx) for tx, rx in sorted(own) if tx in sound and not (tx in timed or fleet.aps[tx].switch))
    prior = Prior(
        phase_error_rad=tuple(errors.get(ap.name, 0.0) for ap in bench.ap),
        unreferenced=tuple(ap.name for ap in arrays + lone if ap.name not in weights),
        unusable_links=unusable,
        timed=tuple(timed),
        sine_error=tuple(sine_errors.get(ap.name, 0.0) for ap in bench.ap) if sine_errors else (),
        bearing_error_rad=tuple(_bearing_error_rad(stored.get(ap.name)) for ap in bench.ap),
    )
    return References(prior, weights, notes, groups, fields, levels_db, faded)


def _refuse_reversal(ap: Ap, views: Views, live: Bools, rough_poses: bool) -> None:
    """With n degrees of freedom, chance alone leaves a share s of the misfit with a probability of about s^(n / 2)."""
    if live.sum() > 3 and len(views.fields) > 2 * rough_poses:  # With two links, a turn can look reversed.
        misfit, freedoms = 1 - views.fit(live)[1], (len(views.fields) - 1) * (int(live.sum()) - 1)
        share = max(1 - views.fit(live, -1)[1], 0.0) / max(misfit, 1e-9)
        if misfit > 0.2 and share < _REVERSED and share ** (freedoms / 2) < _BY_CHANCE:
            raise HilError(reversed_words(ap.name))


def _as_stored(
    stored: ArrayCalibration, fresh: Complexes, fresh_error_rad: float, group: Ints
) -> tuple[Complexes, float]:
    """An array's weights and their error. Only the phases between its oscillators come from the `fresh` weights."""
    weights, error_rad = (fresh != 0) * np.exp(-1j * np.radians(stored.phases_deg)), np.radians(stored.error_deg)
    if not group.any():
        return weights, float(error_rad)
    return weights * _between_oscillators(weights, fresh, group), float(np.hypot(error_rad, fresh_error_rad))


def _bearing_error_rad(stored: ArrayCalibration | None) -> float:
    """The likely error that all of an array's bearings share, beyond what its phases' errors give.

    Phases from the direct paths or from a walk absorb most of an error in the bench file's heading. A reference
    calibration is made along the array's real broadside, and so leaves that error whole.
    """
    if stored is None or stored.bearing_error_deg is None:
        return 0.0
    return float(np.radians(np.hypot(stored.bearing_error_deg, _HEADING_ERROR_DEG)))


def _has_timing(bench: Bench, ap: Ap, live: Bools) -> bool:
    """Whether this AP sends a timing tone, on an element that is `live`."""
    tone = derived.timing_tone(bench, ap)
    return tone is not None and bool(live[tone.channel])


def _between_oscillators(stored: Complexes, fresh: Complexes, group: Ints) -> Complexes:
    """(N,) phasors that turn each oscillator's stored weights to match the direct paths, as no stored phase holds."""
    turns = np.array([np.vdot(stored[group == each], fresh[group == each]) for each in range(group.max() + 1)])
    return np.exp(1j * np.angle(turns))[group]


def _wiring_advice(ap: Ap, candidates: list[Bools]) -> str:
    if not candidates:
        return no_marker_words(ap)
    return dead_words(ap.name, candidates) if candidates[0].any() else ""
