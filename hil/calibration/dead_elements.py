"""Whether a silent element is dead, or only stands in a null of the room's standing waves."""

import numpy as np

from hil.arrays import Bools, Complexes
from hil.bench.schema import Ap, Bench
from hil.calibration.changes import DECISIVE, log_likelihoods
from hil.calibration.looks import Pair, as_if_flat, static_fields
from hil.calibration.views import Views, views_of
from hil.controller.nodes.fleet import Fleet
from hil.sensing.reference import dead_candidates, ripple, silent_elements

_FALSE_BLAME = 1e-4
"""An element is called dead if a fade as deep on all its links is less likely than this. With 40 elements, one sound
bench in 250 would then be blamed."""
_RIPPLE_MARGIN = 1.5
"""The ripple is taken as this much larger than it was measured, since it comes from few elements."""
_AS_GOOD = 1.6
"""Two sets of dead elements whose misfits are within this ratio cannot be told apart."""
_CLEAR_LEAD = 2.3
"""With stored phases, they can if one is ten times likelier."""


def is_no_fade(fields: Complexes, silent: Bools, room_ripple: float | None) -> bool:
    """Whether no plausible multipath explains the `silent` elements of these views, each (links, N).

    Under Rician fading with the factor K = 1 / (2 ripple), a share p of the mean power or less has the probability
    p (K + 1) exp(-K). A view's ripple is its other elements' or the room's, whichever is more. With neither, K is 0.
    """
    chance = 1.0
    for field, quiet in zip(fields, silent, strict=True):
        ripples = [ripple(field[None, ~quiet])] if (~quiet).sum() > 1 else []
        ripples += [] if room_ripple is None else [room_ripple]
        factor = 1 / (2 * _RIPPLE_MARGIN * max(ripples) + 1e-9) if ripples else 0.0
        share = np.mean(np.abs(field[quiet]) ** 2) / np.mean(np.abs(field[~quiet]) ** 2)
        chance *= share * (factor + 1) * np.exp(-factor)
    return bool(chance < _FALSE_BLAME)


def find_dead(
    bench: Bench,
    fleet: Fleet,
    ap: Ap,
    fields: dict[Pair, Complexes],
    room_ripple: float | None,
    stored: Complexes | None,
) -> tuple[list[Bools], Views]:
    """The sets of dead elements that fit, and the array's views under the first. More than one set is an ambiguity.

    A doubt counts as no dead element. The walker's echo settles it later, since that does not fade in one place.
    """
    views, none = views_of(bench, ap.name, fields), np.zeros(ap.elements, bool)
    silent = silent_elements(views.fields)
    if not ap.switch:  # Behind a switch, each receiver may have taken another silent slot for the marker.
        silent &= silent.all(axis=0)
    if not silent.any(axis=1).all():
        return [none], views
    proven = is_no_fade(views.fields, silent, room_ripple)
    if not ap.switch:
        return [silent[0] & proven], views
    if not proven and stored is None:
        return [none], views
    trials = []
    for dead in dead_candidates(silent[silent.sum(axis=1).argmin()]):
        heard = as_if_flat(bench, fleet, static_fields(fleet, {ap.name: ~dead + 0j}))
        again = views_of(bench, ap.name, {pair: heard[pair] for pair in heard if pair in fields})
        if len(again.fields) and (~dead).any():
            trials.append((_merit(again, ~dead, stored), dead, again))
    if not trials:
        return ([] if proven else [none]), views
    trials.sort(key=lambda trial: -trial[0])
    merit, dead, again = trials[0]
    # Stored phases can prove that a silent element was taken for the marker, which no fade is deep enough for.
    if not proven and not (merit > _merit(views, ~silent[0], stored) + DECISIVE and (dead != silent[0]).any()):
        return [none], views
    lead = np.log(_AS_GOOD) if stored is None else _CLEAR_LEAD
    return [each for rival, each, _ in trials if rival > merit - lead], again


def _merit(views: Views, live: Bools, stored: Complexes | None) -> float:
    """How well the live elements' views fit the direct paths, on a logarithmic scale."""
    if stored is None:
        return -float(np.log(1.001 - views.fit(live)[1]))
    return float(log_likelihoods(views.fields / stored, views.direct, live))
