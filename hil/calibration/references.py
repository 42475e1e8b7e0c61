"""Referencing each array to its direct paths, and what that shows of the wiring."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from hil.bench import derived
from hil.bench.checks.limits import oscillators
from hil.bench.schema import Ap, Bench
from hil.bus.messages import DeviceHealth, Prior
from hil.calibration.direct_paths import exchanged_words, find_exchange, weak_aps
from hil.calibration.dwells import dwell_warnings
from hil.calibration.looks import Pair, as_if_flat, static_fields, unshaded_fields
from hil.calibration.stored import ArrayCalibration, Calibration
from hil.calibration.wiring import dead_words, no_marker_words, reversed_words
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References
from hil.errors import HilError
from hil.model.geometry import paths_to
from hil.sensing.reference import common_phases, dead_candidates, ripple, silent_elements

_WEAK_LINK = 10 ** (-17 / 10)
"""Beside the median link, after allowing for distance and gain. A judgement: it trades missing a blocked path against
dropping a faded one."""
_DOUBTFUL_LINK = 10 ** (-5 / 10)
"""A link this weak must also agree with its arrays' other links. A judgement, within ordinary fading."""
_LEAST_AGREEMENT = 0.4
"""The squared coherence that counts as agreeing. A judgement between 1, for one wavefront, and 1 / N, for N random
phases."""
_AS_GOOD = 1.6
"""Two sets of dead elements whose misfits are within this ratio cannot be told apart. A judgement."""
_REVERSED = 0.15
"""The reverse order must leave no more than this share of the misfit; heavy clutter can halve it by chance."""
_CLEAN_RAD = 0.02
"""A phase misfit below this (about a degree) counts as free of multipath. A judgement."""
_FEW_ELEMENTS_RAD = 0.15
"""Two or three elements cannot show how much multipath there is, only that there is some. This phase error is then
assumed. It is about the root mean square over simulated rooms."""
_HEADING_ERROR_DEG = 2.0
"""The standard deviation of a heading that was surveyed carefully with a tape measure."""


@dataclass(frozen=True)
class Views:
    """One array's static fields, (links, N), with the direct path's response, and each link's strength and far AP."""

    fields: Complexes
    direct: Complexes
    strengths: Floats
    others: Ints

    def fit(self, live: Bools, order: int = 1) -> tuple[Complexes, float]:
        return common_phases((self.fields / self.direct[:, ::order])[:, live], self.strengths)


def _strongest_wave(field: Complexes) -> Complexes:
    """(N,), from an array's (N, ports) static field. Where every pair of antennas is heard, the other end is beamformed
    towards the strongest path, which holds back the reflections that come from elsewhere."""
    if field.all():
        return field @ np.linalg.svd(field)[2][0].conj()
    return field[:, np.abs(field).sum(axis=0).argmax()]


def views_of(bench: Bench, name: str, fields: dict[Pair, Complexes]) -> Views:
    layout, names = derived.layout(bench), [ap.name for ap in bench.ap]
    ap, rows, others = bench.ap[names.index(name)], [], []
    for (tx, rx), field in fields.items():
        if name in (tx, rx):
            elements = (field if name == rx else field.T)[-ap.elements :]
            if elements.any():
                rows.append(_strongest_wave(elements))
                others.append(names.index(tx if name == rx else rx))
    seen = np.array(rows).reshape(-1, ap.elements)
    direct = paths_to(layout, layout.flat(), np.full(len(rows), names.index(name)), layout.centres_m[others])
    return Views(seen, direct[:, : ap.elements], np.linalg.norm(seen, axis=1), np.array(others, int))


def _usable(bench: Bench, fields: dict[Pair, Complexes]) -> dict[Pair, Complexes]:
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


def _find_dead(bench: Bench, fleet: Fleet, ap: Ap, views: Views, usable: set[Pair]) -> tuple[list[Bools], Views]:
    """The sets of dead elements that fit, and the views under the first. More than one set is an ambiguity."""
    silent = silent_elements(views.fields)
    if not ap.switch or not silent.any(axis=1).all():
        return [np.asarray(silent.all(axis=0))], views
    trials = []
    for dead in dead_candidates(silent[silent.sum(axis=1).argmin()]):
        fields = as_if_flat(bench, fleet, static_fields(fleet, {ap.name: ~dead + 0j}))
        again = views_of(bench, ap.name, {pair: fields[pair] for pair in fields if pair in usable})
        if len(again.fields):
            trials.append((again.fit(~dead)[1], dead, again))
    trials.sort(key=lambda trial: -trial[0])
    return (
        ([dead for fit, dead, _ in trials if 1 - fit < _AS_GOOD * (1.001 - trials[0][0])], trials[0][2])
        if trials
        else ([], views)
    )


def _refuse_exchange(bench: Bench, fields: dict[Pair, Complexes]) -> None:
    """It comes before the test for reversed cables, since an exchange can look like those to a sound array."""
    arrays = [index for index, ap in enumerate(bench.ap) if ap.elements > 3 and (ap.switch or ap.role == "rx")]
    views = {index: views_of(bench, bench.ap[index].name, fields) for index in arrays}
    turned = {index: (each.others, each.fields / each.direct) for index, each in views.items()}
    if pair := find_exchange(derived.layout(bench), turned):
        raise HilError(exchanged_words(*(bench.ap[index].name for index in pair)))


def _link_notes(bench: Bench, heard: dict[Pair, Complexes], unusable: tuple[Pair, ...]) -> list[DeviceHealth]:
    """A weak AP is named once, and not the sound ones at the far ends of its links."""
    words = dict(weak_aps(bench, heard))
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
    all_fields, levels_db, looks = unshaded_fields(fleet)
    wrong_dwells = dwell_warnings(bench, looks)
    stored, timed = calibration.arrays if calibration else {}, []
    all_fields = as_if_flat(bench, fleet, all_fields)
    _refuse_exchange(bench, all_fields)
    fields = _usable(bench, all_fields)
    if not fields:
        raise HilError(
            "no receiver hears any transmitter: check the antennas and cables, give each pair a clear line of sight, "
            "or raise the transmitters' gain_db (`hil check` shows the link budget)"
        )
    unusable = tuple((tx, rx) for tx in fleet.txs for rx in fleet.rxs if (tx, rx) not in fields)
    notes = _link_notes(bench, all_fields, unusable)
    weights, ripples, unreferenced, heard = {}, [], [], {}
    for ap in (ap for ap in bench.ap if ap.elements > 1):
        views = views_of(bench, ap.name, fields)
        candidates, views = _find_dead(bench, fleet, ap, views, set(fields)) if len(views.fields) else ([], views)
        candidates = [] if ap.name in wrong_dwells else candidates
        words = wrong_dwells.get(ap.name) or _wiring_advice(ap, candidates)
        if words and any(ap.name in pair for pair in fields):
            notes.append(DeviceHealth(ap.name, "warning", words))
        if len(candidates) != 1 or (live := ~candidates[0]).sum() < 2:
            unreferenced.append(ap.name)
            continue
        heard[ap.name] = len(views.fields)
        ripples.append(ripple(views.fields[:, live]))
        weights[ap.name] = live + 0j
        if (calibrating or ap.name in stored) and _has_timing(bench, ap, live):
            timed.append(ap.name)
            weights[ap.name][live] = views.fit(live)[0].conj()
        elif ap.switch or ap.role == "rx":
            phases, fit = views.fit(live)
            judged = live.sum() > 3 and len(views.fields) > 2 * rough_poses  # With two links, a turn can look reversed.
            if judged and fit < 0.8 and 1 - views.fit(live, -1)[1] < _REVERSED * (1 - fit):
                raise HilError(reversed_words(ap.name))
            weights[ap.name][live] = phases.conj()

    error_rad, errors = np.sqrt(np.mean(ripples)) if ripples else 0.0, []
    groups = {ap.name: oscillators(ap) for ap in bench.ap if ap.role == "rx" or ap.name in timed}
    for ap in bench.ap:
        follows_direct_path = ap.role == "tx" and not ap.switch and ap.name not in timed
        if ap.name in stored and ap.name in weights and not follows_direct_path:
            fresh, group = weights[ap.name], groups.get(ap.name, np.zeros(1, int))
            weights[ap.name] = (fresh != 0) * np.exp(-1j * np.radians(stored[ap.name].phases_deg))
            errors.append(float(np.radians(stored[ap.name].error_deg)))
            if group.any():
                weights[ap.name] *= _between_oscillators(weights[ap.name], fresh, group)
                errors[-1] = float(np.hypot(errors[-1], error_rad / np.sqrt(heard[ap.name])))
        elif ap.name not in weights or error_rad < _CLEAN_RAD:
            errors.append(0.0)
        else:
            errors.append(float(max(error_rad / np.sqrt(heard[ap.name]), _FEW_ELEMENTS_RAD * (ap.elements < 4))))
    prior = Prior(
        phase_error_rad=tuple(errors),
        unreferenced=tuple(unreferenced),
        unusable_links=unusable,
        timed=tuple(timed),
        bearing_error_rad=tuple(_bearing_error_rad(stored.get(ap.name)) for ap in bench.ap),
    )
    return References(prior, weights, notes, groups, fields, levels_db)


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
