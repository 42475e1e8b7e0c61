"""The ways in which an array can be wired wrongly, and what a user is told of each."""

from itertools import combinations

import numpy as np

from hil.arrays import Bools, Ints
from hil.bench.schema import Ap

_MOST_ELEMENTS = 16
"""In a longer array no pair of cables is tried, since there are too many."""


def other_orders(name: str, live: Bools) -> dict[str, Ints]:
    """The reverse order of the elements, and each exchange of two `live` ones, by what the user would be told."""
    straight = np.arange(len(live))
    orders = {reversed_words(name): straight[::-1]} if live.all() else {}
    if len(live) > _MOST_ELEMENTS:
        return orders
    for first, second in combinations(np.flatnonzero(live).tolist(), 2):
        orders[crossed_words(name, first, second)] = order = straight.copy()
        order[[first, second]] = second, first
    return orders


def no_marker_words(ap: Ap) -> str:
    return (
        f"{ap.name} gives no bearings: its switch shows no marker; check its power, its switch.dwell_s, and that it is "
        "on channel 1 and the fixed antenna on channel 0"
    )


def dead_words(name: str, candidates: list[Bools]) -> str:
    """For one or more sets of dead elements, each (N,). Behind a switch, several sets may fit equally well."""
    sets = [" and ".join(map(str, np.flatnonzero(dead))) for dead in candidates]
    if len(sets) > 1:
        return f"{name} gives no bearings: element {' or '.join(sets)} is dead; check that antenna and its cable"
    return f"{name}: element {sets[0]} is dead, and is left out; check its antenna and cable"


def reversed_words(name: str) -> str:
    return (
        f"{name}: its elements are wired in reverse. Looking along its facing direction, element 0 must be at the "
        "right-hand end: reverse the order of the cables. If they are in order, check its facing_deg"
    )


def crossed_words(name: str, first: int, second: int) -> str:
    return f"{name}: the cables of elements {first} and {second} are crossed; exchange them"


def changed_words(name: str) -> str:
    return (
        f"{name} gives no bearings: its direct paths no longer fit its stored phases; check its position_m and "
        "facing_deg, and if a cable or an antenna was touched, run `hil calibrate` for it again"
    )


def unheard_words(name: str, element: int) -> str:
    return f"{name}: element {element} is dead, as it hears no echo of the walker; check its antenna and cable"
