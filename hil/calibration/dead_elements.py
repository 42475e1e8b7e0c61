"""Whether a silent element is dead, or only stands in a null of the room's standing waves."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc

from hil.arrays import Bools, Complexes
from hil.bench.schema import Ap, Bench
from hil.calibration.changes import CLEAR_LEAD, log_likelihoods
from hil.calibration.looks import Pair, as_if_flat, fields_in, look
from hil.calibration.views import Views, views_of
from hil.controller.nodes.fleet import Fleet
from hil.sensing.reference import SILENT_AMPLITUDE, dead_candidates, ripple, silent_elements

_FALSE_BLAME = 1e-4
"""An element is called dead if a fade as deep on all its links is less likely than this. With 40 elements, one sound
bench in 250 would then be blamed."""
_RIPPLE_MARGIN = 1.5
"""The ripple is taken as this much larger than it was measured, since it comes from few elements."""
_AS_GOOD = 1.6
"""Two sets of dead elements whose misfits are within this ratio cannot be told apart."""


@dataclass(frozen=True)
class Silence:
    """What an array's silent elements are, if it has any."""

    dead: list[Bools]
    """The sets of dead elements that fit, each (N,). Several are an ambiguity, and none means that nothing fits."""
    views: Views
    """With the switch's marker found accordingly."""
    faded: tuple[int, ...] = ()
    """Silent elements that are not proven to be dead. The walker's echo, whose nulls move, settles that."""


def is_no_fade(fields: Complexes, silent: Bools, room_ripple: float | None) -> bool:
    """Whether no plausible multipath explains the `silent` elements of these views, each (links, N).

    Under Rician fading with the factor K = 1 / (2 ripple), a share p of the mean power or less has the probability
    p (K + 1) exp(-K). A view's ripple is its other elements' or the room's, whichever is more. With neither, K is 0.
    Several links' probabilities are combined by Fisher's method, given that the element is silent on all of them.
    """
    all_silent, depth = 1.0, 0.0
    for field, quiet in zip(fields, silent, strict=True):
        ripples = [ripple(field[None, ~quiet])] if (~quiet).sum() > 1 else []
        ripples += [] if room_ripple is None else [room_ripple]
        factor = 1 / (2 * _RIPPLE_MARGIN * max(ripples) + 1e-9) if ripples else 0.0
        share = np.mean(np.abs(field[quiet]) ** 2) / np.mean(np.abs(field[~quiet]) ** 2)
        all_silent *= SILENT_AMPLITUDE**2 * (factor + 1) * np.exp(-factor)
        depth += max(np.log(SILENT_AMPLITUDE**2 / (share + 1e-30)), 0.0)
    return bool(all_silent * gammaincc(len(fields), depth) < _FALSE_BLAME)


def find_dead(
    bench: Bench,
    fleet: Fleet,
    ap: Ap,
    fields: dict[Pair, Complexes],
    room_ripple: float | None,
    stored: Complexes | None,
) -> Silence:
    """`stored` are the array's calibrated phasors, if it has any. A doubt counts as no dead element."""
    views, none = views_of(bench, ap.name, fields), np.zeros(ap.elements, bool)
    silent = silent_elements(views.fields)
    fewest = silent[silent.sum(axis=1).argmin()]
    # Behind a switch, each receiver may have taken another silent slot for the marker.
    candidates = dead_candidates(fewest) if ap.switch else [np.asarray(silent.all(axis=0))]
    matches = [next((each for each in candidates if each.any() and row[each].all()), None) for row in silent]
    if any(each is None for each in matches):
        return Silence([none], views)
    proven = is_no_fade(views.fields, np.array(matches), room_ripple)
    if not ap.switch:
        return Silence([candidates[0] & proven], views)
    trials = []
    for dead in sorted(candidates, key=lambda each: (each != fewest).any()):  # A tie goes to the weakest slot.
        reports = look(fleet, {}, {ap.name: tuple(np.flatnonzero(dead).tolist())})
        heard = as_if_flat(bench, fleet, fields_in(fleet, reports))
        again = views_of(bench, ap.name, {pair: heard[pair] for pair in heard if pair in fields})
        if len(again.fields) and (~dead).any():
            trials.append((round(_merit(again, ~dead, stored), 2), dead, again))
    if not trials:
        return Silence([] if proven else [none], views)
    trials.sort(key=lambda trial: -trial[0])
    merit, dead, again = trials[0]
    if not proven:
        return Silence([none], again, tuple(np.flatnonzero(dead).tolist()))
    lead = np.log(_AS_GOOD) if stored is None else CLEAR_LEAD
    return Silence([each for rival, each, _ in trials if rival > merit - lead], again)


def _merit(views: Views, live: Bools, stored: Complexes | None) -> float:
    """How well the live elements' views fit the direct paths, on a logarithmic scale."""
    if stored is None:
        return -float(np.log(1.001 - views.fit(live)[1]))
    return float(log_likelihoods(views.fields / stored, views.direct, live))
