"""What the direct paths show at start-up, before anyone walks: exchanged addresses, and a weak AP.

An array's cables are unknown, but the same for all its links. The ratio of two links' fields is therefore free of them,
and its slope along the array is the difference between the sines of the two other APs' bearings.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from hil.bench import derived
from hil.bench.schema import Bench
from hil.model.geometry import Layout

_SCAN = np.linspace(-0.5, 0.5, 401)
"""Slopes, in cycles from one element to the next."""
_PLANAR = 0.65
"""The squared coherence above which a ratio has one slope. In simulated rooms, lower ones may be a reflection's."""
_AGREES = 0.15
"""In sine. A tape measure's errors and multipath stay below 0.06, and headings that are 12 degrees off below this."""
_FEWEST_CONTRADICTIONS = 3
"""One reflection can spoil two ratios. In `lab`, any exchange spoils at least six."""
_WEAK_DB, _WEAK_ALONE_DB = 9.0, 12.0
"""An AP is weak if its best link is so far below the others' median, or by the second figure if it has only one link.
In simulated rooms, sound links are at most 5 dB below."""
_FADE_DB = 20.0
"""The limits for a weak AP rise by this times the variance of the elements' log amplitudes, since a whole array can
stand in a fade. Sound simulated APs have been 13 dB down at a variance of 0.19."""
_PATTERN_POWER, _LEAST_COSINE = 1.5, 0.3
"""An antenna's gain is taken as cos^1.5 off its broadside, down to this cosine. A judgement: between a patch's and a
dipole's."""


def sines_between(layout: Layout, at: Ints, towards: Ints) -> Floats:
    """Of the bearing at which each array `at` sees an AP."""
    offset_m = layout.centres_m[towards] - layout.centres_m[at]
    return np.vecdot(offset_m[..., :2], layout.axis[at]) / (np.linalg.norm(offset_m, axis=-1) + 1e-9)


def wrapped(sine: Floats, layout: Layout, at: Ints) -> Floats:
    """An array cannot tell apart two sines that differ by a wavelength over its spacing."""
    period = layout.wavelength_m / layout.spacing_m[at]
    return sine - period * np.round(sine / period)


def exchanged(layout: Layout, first: int, second: int) -> Layout:
    """With these two APs in each other's places."""
    order = np.arange(len(layout.is_tx))
    order[[first, second]] = second, first
    return replace(
        layout,
        position_m=layout.position_m[order],
        height_m=layout.height_m[order],
        facing_rad=layout.facing_rad[order],
    )


def exchanged_words(first: str, second: str) -> str:
    return (
        f"{first} and {second} seem to have each other's radios: each sees the room from the other's place; exchange "
        "their uri in the bench file"
    )


def find_exchange(layout: Layout, turned: Mapping[int, tuple[Ints, Complexes]]) -> tuple[int, int] | None:
    """The two APs whose exchange, and no other's, explains the slopes that contradict the bench file.

    For each array, `turned` has the other ends of its links, and its static fields over the listed direct paths'.
    """
    rows = []
    for at, (others, fields) in turned.items():
        steering = np.exp(-2j * np.pi * np.outer(_SCAN, np.arange(fields.shape[1])))
        for one, two in combinations(range(len(others)), 2):
            ratio = np.sign(fields[one] * fields[two].conj())
            coherence = np.abs(steering @ ratio) ** 2 / max(int(np.count_nonzero(ratio)), 4) ** 2
            slope = _SCAN[coherence.argmax()] * layout.wavelength_m / layout.spacing_m[at]
            rows += [(at, others[one], others[two], slope)] * bool(coherence.max() > _PLANAR)
    table = np.reshape(rows, (-1, 4))
    arrays, ones, twos = table[:, :3].astype(int).T

    def differences(layout: Layout) -> Floats:
        return sines_between(layout, arrays, ones) - sines_between(layout, arrays, twos)

    def contradictions(other: Layout) -> int:
        errors = wrapped(table[:, 3] + differences(layout) - differences(other), layout, arrays)
        return int(np.sum(np.abs(errors) > _AGREES))

    if (now := contradictions(layout)) < _FEWEST_CONTRADICTIONS:
        return None
    counts = {pair: contradictions(exchanged(layout, *pair)) for pair in combinations(range(len(layout.is_tx)), 2)}
    best, *rivals = sorted(counts, key=counts.__getitem__)
    clear = counts[best] <= now // 5 and all(counts[rival] > counts[best] + 1 for rival in rivals)
    return best if clear else None


def weak_aps(bench: Bench, fields: Mapping[tuple[str, str], Complexes], ripple: float) -> Iterator[tuple[str, str]]:
    """Each one's name and a warning, in a room with this `ripple`. Radios of another driver are no standard."""
    layout, links_db = derived.layout(bench), {}
    for tx, rx in layout.links:
        if (field := fields.get((bench.ap[tx].name, bench.ap[rx].name))) is not None and field.any():
            offset_m = layout.position_m[rx] - layout.position_m[tx]
            range_m = max(float(np.hypot(*offset_m)), 1.0)
            cosines = np.maximum(
                [offset_m @ layout.normal[tx], -offset_m @ layout.normal[rx]] / np.array(range_m), _LEAST_COSINE
            )
            power = np.mean(np.abs(field[field != 0]) ** 2) * range_m**2 / cosines.prod() ** _PATTERN_POWER
            links_db[tx, rx] = 10 * np.log10(power) - derived.tx_gain_db(bench, bench.ap[tx])
    for index, ap in enumerate(bench.ap):
        end = int(ap.role == "rx")
        own_db = [level_db for pair, level_db in links_db.items() if pair[end] == index]
        others_db = [
            db for pair, db in links_db.items() if pair[end] != index and bench.ap[pair[end]].driver == ap.driver
        ]
        least_db = _WEAK_DB if layout.touches[:, index].sum() > 1 else _WEAK_ALONE_DB
        if own_db and others_db and (short_db := np.median(others_db) - max(own_db)) > least_db + _FADE_DB * ripple:
            yield (
                ap.name,
                f"{ap.name} is about {short_db:.0f} dB weaker than the others, on all its direct paths; check its "
                "cables, antennas and any attenuator, that it faces the area, and that nothing stands in front of it",
            )
