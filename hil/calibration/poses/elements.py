"""What the walker's echo at each element shows: dead elements, crossed cables, and actuators that do not obey.

As the walker crosses an array's view, each element's phase turns as k (x sin(bearing) + z cos(bearing)), where x is its
place along the line and z its displacement. If both are as the bench file and the plan say, the echoes over that
response are the same phasors in every capture, which are those of the cables.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from hil.calibration.poses.sightings import Sightings
from hil.calibration.views import UNTRUSTED_RAD
from hil.calibration.wiring import crossed_words, other_orders, reversed_words, unheard_words
from hil.sensing.reference import common_phases

_FEWEST = 15
"""Echoes on one link, before they are judged. A judgement: about four seconds' worth."""
_BETTER_ORDER, _LEAST_COHERENCE = 0.03, 0.55
"""Another order of the cables must add the first figure to the coherence, and reach the second. Crossing two of eight
simulated cables takes about 0.1 away, and a sound array has over 0.9."""
_BETTER_REVERSED, _REVERSED_SHARE = 0.06, 0.3
"""The reverse order must add the first figure, and reach the second share of the way from the coherence of random
phases to 1. In sound simulated rooms it has added 0.034 at most."""
_DOUBTFUL_SHARE = 0.4
"""Where the phases cannot be trusted, neither can the walker's way. A fault is then named only if it leaves no more
than this share of the misfit."""
_DEAD_SHARE = 10 ** (-13 / 10)
"""An element is dead if its median share of the echoes' power is below this. A sound one has about -2 dB, since the
nulls move with the walker. A dead one has what leaks through the switch, and noise."""
_SHAPED_SHARE = 0.75
"""Of the flat array's coherence. A stuck element leaves 0.6 of it, and a sound simulated array over 0.9."""
_SUSPECTS = 4
"""Only the pairs among so many elements, those that agree least with the rest, are tried for crossed cables."""


@dataclass(frozen=True)
class _Views:
    """One link's echoes at one array, and the response that the walker's way predicts, each (n, N)."""

    seen: Complexes
    due: Complexes
    flat: Bools

    def coherence(self, order: list[int], live: Bools | slice = slice(None)) -> float:
        """Of the elements in this order, while the array was flat if it was so often enough."""
        rows = self.flat if self.flat.sum() >= _FEWEST else np.ones_like(self.flat)
        return common_phases((self.seen[rows][:, order] / self.due[rows])[:, live], np.ones(rows.sum()))[1]


def element_faults(seen: Sightings, names: list[str], bearings_rad: Floats) -> Iterator[tuple[str, str]]:
    """Each AP's name and a warning. `bearings_rad`, (n, 2), are those at which each echo should have been seen."""
    echoes, layout = seen.echoes, seen.layout
    share = _DOUBTFUL_SHARE if seen.phase_error_rad.max() > UNTRUSTED_RAD else 1.0
    for ap in np.flatnonzero(layout.elements > 1):
        count, end, links = int(layout.elements[ap]), int(not layout.is_tx[ap]), []
        for link in np.flatnonzero(layout.touches[:, ap]):
            own = (echoes.link == link) & echoes.views[:, end].any(axis=1)
            bearing, shapes_m = bearings_rad[own, end, None], echoes.shapes_m[own, end, :count]
            path_m = layout.along_m[ap, :count] * np.sin(bearing) + shapes_m * np.cos(bearing)
            due = np.exp(2j * np.pi / layout.wavelength_m * path_m)
            if own.sum() >= _FEWEST:
                links.append(_Views(echoes.views[own, end, :count], due, np.abs(shapes_m).max(axis=1) == 0))
        if not links:
            continue
        name, weights = names[ap], seen.calibrated.get(int(ap)) if count > 2 else None
        order = _crossed(name, links, share) if weights is None else _crossed_with_known_phases(name, links, weights)
        if words := _dead(name, links, share) or order or _not_shaped(name, links):
            yield name, words


def _dead(name: str, links: list[_Views], misfit_share: float) -> str:
    """An element that start-up has left out has no echo at all, and is not named again.

    If a faded element was taken for a switch's marker, the marker passes for a silent element. The elements are then
    out of step with their places, so an element is blamed only if the others follow the walker better as they stand.
    """
    powers = np.abs(np.concatenate([link.seen for link in links])) ** 2
    shares = np.median(powers / powers.mean(axis=1, keepdims=True), axis=0)
    if len(dead := np.flatnonzero((shares > 0) & (shares < _DEAD_SHARE))) != 1:
        return ""
    count, silent = len(shares), int(dead[0])
    stepped = [*range(silent + 1, count), silent, *range(silent)]
    live, stepped_live = np.arange(count) != silent, np.array(stepped) != silent
    straight = np.mean([link.coherence(list(range(count)), live) for link in links])
    rival = np.mean([link.coherence(stepped, stepped_live) for link in links])
    if count > 2 and 1 - straight > misfit_share * (1 - rival - _BETTER_ORDER):
        return (
            f"{name} may give wrong bearings: element {count - 1 - silent} is as silent as its switch's marker; move "
            f"the array by a few centimetres, and if this stays, check antennas {silent} and {count - 1 - silent}"
        )
    return unheard_words(name, silent)


def _crossed(name: str, links: list[_Views], misfit_share: float) -> str:
    turned = [np.sign(link.seen / link.due) for link in links]
    agreement = np.sum([np.abs(each.T @ each.conj()).sum(axis=1) for each in turned], axis=0)
    straight = list(range(len(agreement)))
    orders = {"": straight, reversed_words(name): straight[::-1]}
    suspects = sorted(np.argsort(agreement)[:_SUSPECTS].tolist()) if len(straight) > 2 else []
    for first, second in combinations(suspects, 2):
        words = crossed_words(name, first, second)
        orders[words] = [{first: second, second: first}.get(element, element) for element in straight]
    coherences = {words: np.mean([link.coherence(order) for link in links]) for words, order in orders.items()}
    words = max(coherences, key=coherences.__getitem__)
    lead, least = _BETTER_ORDER, _LEAST_COHERENCE
    if words == reversed_words(name):
        lead, least = _BETTER_REVERSED, _REVERSED_SHARE + (1 - _REVERSED_SHARE) / len(straight)
    return (
        words if coherences[words] > max(coherences[""] + lead, least, 1 - misfit_share * (1 - coherences[""])) else ""
    )


def _crossed_with_known_phases(name: str, links: list[_Views], weights: Complexes) -> str:
    """Another order must fit better both with the stored phases and with freely fitted ones.

    Neither suffices alone. A wrong heading can favour another order under the first, and so can a walk along one
    bearing under the second. Together they need no high coherence, which a metal room does not allow.
    """
    seen, due = np.concatenate([link.seen for link in links]), np.concatenate([link.due for link in links])

    def stored(order: Ints) -> float:
        """Cables that were exchanged at the radio, after the calibration, took their phases with them."""
        accounts = np.array([seen[:, order], (seen / np.where(weights, weights, 1))[:, order] * weights])
        return float(np.max(np.mean(np.abs(np.sign(accounts / due).mean(axis=2)) ** 2, axis=1)))

    def fitted(order: Ints) -> float:
        return float(np.mean([link.coherence(order.tolist()) for link in links]))

    straight, orders = np.arange(len(weights)), other_orders(name, weights != 0)
    gains = {words: stored(order) - stored(straight) for words, order in orders.items()}
    best = 0.0, ""
    for words in sorted(gains, key=gains.__getitem__)[-_SUSPECTS:]:
        if gains[words] > _BETTER_ORDER and (gain := fitted(orders[words]) - fitted(straight)) > _BETTER_ORDER:
            best = max(best, (gains[words] + gain, words))
    return best[1]


def _not_shaped(name: str, links: list[_Views]) -> str:
    """The cables' phases are taken while the array is flat, and should then hold in every shape."""
    flat, shaped = [], []
    for link in links:
        if link.flat.sum() >= _FEWEST:
            turned = np.sign(link.seen / link.due)
            cables = common_phases(turned[link.flat], np.ones(link.flat.sum()))[0]
            coherences = np.abs(turned @ cables.conj()) ** 2 / np.count_nonzero(turned, axis=1) ** 2
            flat += coherences[link.flat].tolist()
            shaped += coherences[~link.flat].tolist()
    if len(shaped) < 2 * _FEWEST or not _LEAST_COHERENCE < np.median(flat) > np.median(shaped) / _SHAPED_SHARE:
        return ""
    return (
        f"{name}: its elements do not take the shapes that they are told to; check that its actuator.port is its own "
        "board's, and run `hil calibrate`, which names a stuck or swapped actuator"
    )
