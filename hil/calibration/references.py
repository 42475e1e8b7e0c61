"""Referencing each array to its direct paths, and what that shows of the wiring."""

import numpy as np

from hil.arrays import Bools, Complexes, Ints
from hil.bench import derived
from hil.bench.checks.limits import oscillators
from hil.bench.schema import Ap, Bench
from hil.bus.messages import DeviceHealth, Prior
from hil.calibration.changes import change_words
from hil.calibration.dead_elements import find_dead
from hil.calibration.direct_paths import exchanged_words, find_exchange, weak_aps
from hil.calibration.dwells import dwell_warnings
from hil.calibration.looks import Pair, as_if_flat, unshaded_fields
from hil.calibration.stored import ArrayCalibration, Calibration
from hil.calibration.views import UNTRUSTED_RAD, Views, multipath_variance, phase_error_rad, room_ripple, views_of
from hil.calibration.wiring import dead_words, no_marker_words, reversed_words, untrusted_words
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References
from hil.errors import HilError
from hil.sensing.reference import silent_elements

_WEAK_LINK = 10 ** (-17 / 10)
"""Beside the median link, after allowing for distance and gain. A judgement: it trades missing a blocked path against
dropping a faded one."""
_DOUBTFUL_LINK = 10 ** (-5 / 10)
"""A link this weak must also agree with its arrays' other links. A judgement, within ordinary fading."""
_LEAST_AGREEMENT = 0.4
"""The squared coherence that counts as agreeing. A judgement between 1, for one wavefront, and 1 / N, for N random
phases."""
_REVERSED, _KIND_RIPPLE = 0.15, 0.15
"""An array is reversed if that order leaves only the first share of the misfit, in a room with less than this ripple.
Sound arrays have come near that share in simulated rooms with a ripple of 0.24 or more."""
_EXACT_DEG = 12.0
"""Stored phases whose own error is larger than this cannot prove that anything has changed."""
_CLEAN_RAD = 0.02
"""A phase misfit below this (about a degree) counts as free of multipath. A judgement."""
_FEW_ELEMENTS_RAD = 0.15
"""Two or three elements cannot show how much multipath there is, only that there is some. This phase error is then
assumed. It is about the root mean square over simulated rooms."""
_HEADING_ERROR_DEG = 2.0
"""The standard deviation of a heading that was surveyed carefully with a tape measure."""


def _with_direct_path(bench: Bench, fields: dict[Pair, Complexes]) -> dict[Pair, Complexes]:
    """The links whose static field can be taken for their direct path."""
    aps, power = {ap.name: ap for ap in bench.ap}, {}
    for (tx, rx), field in fields.items():
        distance_m = max(np.hypot(*np.subtract(aps[tx].position_m[:2], aps[rx].position_m[:2])), 1.0)
        sent = 10 ** (derived.tx_gain_db(bench, aps[tx]) / 10)
        power[tx, rx] = np.mean(np.abs(field[field != 0]) ** 2) * distance_m**2 / sent
    usual = np.quantile(list(power.values()), 0.5, method="higher") if power else 0.0
    strong = {pair: field for pair, field in fields.items() if power[pair] > _DOUBTFUL_LINK * usual}

    def agrees(name: str, pair: Pair) -> bool:
        """Whether this link's static field comes from where the array's strong links say that it should."""
        own, others = views_of(bench, name, {pair: fields[pair]}), views_of(bench, name, strong)
        comparable = aps[name].elements > 3 and (aps[name].switch or aps[name].role == "rx")
        if not (comparable and len(own.fields) and len(others.fields)) or silent_elements(others.fields).any():
            return True
        turned = own.fields[0] / own.direct[0] * others.fit(np.ones(aps[name].elements, bool))[0].conj()
        return bool(abs(turned.mean()) ** 2 > _LEAST_AGREEMENT * np.mean(np.abs(turned) ** 2))

    return {
        pair: field
        for pair, field in fields.items()
        if pair in strong or (power[pair] > _WEAK_LINK * usual and any(agrees(name, pair) for name in pair))
    }


def _refuse_exchange(bench: Bench, fields: dict[Pair, Complexes]) -> None:
    """It comes before the test for reversed cables, since an exchange can look like those to a sound array."""
    arrays = [index for index, ap in enumerate(bench.ap) if ap.elements > 3 and (ap.switch or ap.role == "rx")]
    views = {index: views_of(bench, bench.ap[index].name, fields) for index in arrays}
    turned = {index: (each.others, each.fields / each.direct) for index, each in views.items()}
    if pair := find_exchange(derived.layout(bench), turned):
        raise HilError(exchanged_words(*(bench.ap[index].name for index in pair)))


def _link_notes(
    bench: Bench, heard: dict[Pair, Complexes], unusable: tuple[Pair, ...], ripple: float
) -> list[DeviceHealth]:
    """A weak AP is named once, and not the sound ones at the far ends of its links."""
    words = dict(weak_aps(bench, heard, ripple))
    counts = dict(zip((ap.name for ap in bench.ap), derived.layout(bench).touches.sum(axis=0), strict=True))
    for name, count in counts.items():
        if name not in words and count == sum(name in pair for pair in unusable):
            words[name] = f"{name} has no direct path at all, so it is not used; check its antennas, cables and view"
    advice = "clear the line of sight, or turn the antennas towards each other"
    return [DeviceHealth(name, "warning", text) for name, text in words.items()] + [
        DeviceHealth(rx, "warning", f"{rx} has no direct path from {tx}, so that link is not used; {advice}")
        for tx, rx in unusable
        if not any(end in words and counts[end] > 1 for end in (tx, rx))
    ]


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
    _refuse_exchange(bench, heard)
    direct = _with_direct_path(bench, heard)
    if not direct:
        raise HilError(
            "no receiver hears any transmitter: check the antennas and cables, give each pair a clear line of sight, "
            "or raise the transmitters' gain_db (`hil check` shows the link budget)"
        )
    # Two calibrated ends need no direct path. Any static path gives them their clocks.
    known = {ap.name for ap in bench.ap if ap.name in stored or ap.elements == 1}
    fields = {pair: field for pair, field in heard.items() if pair in direct or (stored and known >= set(pair))}
    unusable = tuple((tx, rx) for tx in fleet.txs for rx in fleet.rxs if (tx, rx) not in fields)
    arrays = [ap for ap in bench.ap if ap.elements > 1]
    every_view = (views_of(bench, ap.name, direct) for ap in arrays)
    ripple = room_ripple((each, np.asarray(~silent_elements(each.fields).any(axis=0))) for each in every_view)
    notes = _link_notes(bench, heard, unusable, ripple or 0.0)

    sound: dict[str, tuple[Views, Bools]] = {}
    faded: dict[str, tuple[int, ...]] = {}
    for ap in arrays:
        phasors = np.exp(1j * np.radians(stored[ap.name].phases_deg)) if ap.name in stored else None
        judged = direct if any(ap.name in pair for pair in direct) else fields
        views = views_of(bench, ap.name, judged)
        candidates: list[Bools] = []
        if len(views.fields) and ap.name not in wrong_dwells:
            silence = find_dead(bench, fleet, ap, judged, ripple, phasors)
            candidates, views, faded[ap.name] = silence.dead, silence.views, silence.faded
        words = wrong_dwells.get(ap.name) or _wiring_advice(ap, candidates)
        if len(candidates) == 1 and (live := ~candidates[0]).sum() > 1:
            if (ap.switch or ap.role == "rx") and (ripple or 0.0) < _KIND_RIPPLE:
                _refuse_reversal(ap, views, live, rough_poses)
            exact = phasors is not None and stored[ap.name].error_deg < _EXACT_DEG and not rough_poses
            change = change_words(ap.name, views, phasors, live) if exact and phasors is not None else ""
            words = change or words
            if not change:
                sound[ap.name] = views, live
        if words and any(ap.name in pair for pair in fields):
            notes.append(DeviceHealth(ap.name, "warning", words))

    timed = [ap.name for ap in arrays if ap.name in sound and _has_timing(bench, ap, sound[ap.name][1])]
    timed = [name for name in timed if calibrating or name in stored]
    groups = {ap.name: oscillators(ap) for ap in bench.ap if ap.role == "rx" or ap.name in timed}
    variance, weights, errors, guessed = multipath_variance(sound.values()), {}, {}, []
    for ap in (ap for ap in arrays if ap.name in sound):
        views, live = sound[ap.name]
        error_rad = max(phase_error_rad(views, variance), _FEW_ELEMENTS_RAD * (ap.elements < 4))
        weights[ap.name], errors[ap.name] = live + 0j, error_rad * (variance > _CLEAN_RAD**2)
        has_own_phases = ap.switch or ap.role == "rx" or ap.name in timed
        if has_own_phases:
            weights[ap.name][live] = views.fit(live)[0].conj()
        if has_own_phases and ap.name in stored:
            group = groups.get(ap.name, np.zeros(1, int))
            weights[ap.name], errors[ap.name] = _as_stored(stored[ap.name], weights[ap.name], errors[ap.name], group)
        else:
            guessed.append(errors[ap.name])
    if guessed and not calibrating and (error_rad := float(np.sqrt(np.mean(np.square(guessed))))) > UNTRUSTED_RAD:
        notes.append(DeviceHealth("bench", "warning", untrusted_words(error_rad)))
    prior = Prior(
        phase_error_rad=tuple(errors.get(ap.name, 0.0) for ap in bench.ap),
        unreferenced=tuple(ap.name for ap in arrays if ap.name not in sound),
        unusable_links=unusable,
        timed=tuple(timed),
        bearing_error_rad=tuple(_bearing_error_rad(stored.get(ap.name)) for ap in bench.ap),
    )
    return References(prior, weights, notes, groups, fields, levels_db, faded)


def _refuse_reversal(ap: Ap, views: Views, live: Bools, rough_poses: bool) -> None:
    if live.sum() > 3 and len(views.fields) > 2 * rough_poses:  # With two links, a turn can look reversed.
        misfit = 1 - views.fit(live)[1]
        if misfit > 0.2 and 1 - views.fit(live, -1)[1] < _REVERSED * misfit:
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
