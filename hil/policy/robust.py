"""The minimax shape for an interval of bearings:

    maximise over |z_n| <= reach the least gain over flat in [low, high],
    subject, under `physical`, to no sidelobe above SIDELOBE_LIMIT between two bearings of the interval.

Flat is always admitted. The gain is convex in the shape, so this is no convex program, and shapes are searched.
Shapes are in wavelengths, and intervals are centred between 0 and 90 degrees; the other quadrants differ by a sign.
"""

from functools import lru_cache

import numpy as np

from hil.arrays import Bools, Floats, Ints
from hil.model.array import best_shape, ramp_shape
from hil.policy.gain import Surface, gain_terms, sidelobes, worst_gain

SIDELOBE_LIMIT = 0.1
GRID_RAD = np.radians(2.0)
ENDS_RAD = np.arange(91) * GRID_RAD
"""The table's axes are the interval's two ends, so bearing and half-width each step by one degree."""
LOW_ENDS = 46

_SAMPLES_PER_LOBE = 6
_MOST_OVERSAMPLING = 5
_BATCH_PAIRS = 40_000
_ROUNDS = 9
_TRIES = 12_000
_ROUND_PAIRS = 1_200_000
"""Pairs of bearings that one round may test in full: this bounds the time that a table takes."""
_MOVES = (2.0, 1.0, 0.5, 0.25, 0.125, 0.0625)
"""How far a variation moves an element, in reaches."""
_LOW, _HIGH = np.array([(low, high) for low in range(LOW_ENDS) for high in range(low, len(ENDS_RAD) - low)]).T
_CELL = np.full((LOW_ENDS, len(ENDS_RAD)), -1)
_CELL[_LOW, _HIGH] = np.arange(len(_LOW))
# Every shape ties at broadside itself, so an interval that starts there is judged from just beside it.
_LOW_RAD = np.maximum(ENDS_RAD[_LOW], GRID_RAD / 8)
_HIGH_RAD = np.clip(ENDS_RAD[_HIGH], GRID_RAD / 8, np.pi - GRID_RAD / 8)


def _oversampling(surface: Surface) -> int:
    return min(int(np.ceil(GRID_RAD * _SAMPLES_PER_LOBE / surface.lobe_rad)), _MOST_OVERSAMPLING)


def _clear_until(surface: Surface, shapes: Floats) -> Ints:
    """For shapes (C, N) and each low end, (C, LOW_ENDS), the highest end that leaves no strong sidelobe inside."""
    fine = _oversampling(surface)
    bearing = np.linspace(0, np.pi, (len(ENDS_RAD) - 1) * fine + 1)
    later = np.triu(np.ones((len(bearing), len(bearing)), bool))
    first = np.empty((len(shapes), len(bearing)), int)
    batch = max(_BATCH_PAIRS // later.size, 1)
    for start in range(0, len(shapes), batch):
        strong = (sidelobes(surface.along, shapes[start : start + batch], bearing) > SIDELOBE_LIMIT) & later
        first[start : start + batch] = strong.argmax(-1)
    first[first == 0] = len(bearing)
    first = np.minimum.accumulate(first[:, ::-1], axis=1)[:, ::-1]
    return (first[:, : LOW_ENDS * fine : fine] - 1) // fine


def _seeds(surface: Surface, count: int) -> Floats:
    """Where the search starts: ramps of every steepness up to the step, then corners of the box and their like."""
    along, reach = surface.along, surface.reach
    ramp = ramp_shape(along, reach)
    slopes = np.geomspace(1 / 16, surface.elements, 48)[:, None, None]
    shifts = np.array([0.0, 0.5, 1.0])[:, None] * reach / (surface.elements - 1)
    ramps = np.clip(slopes * (ramp + shifts), -reach, reach).reshape(-1, surface.elements)
    # Opening a ramp's middle or closing it trades gain against the first sidelobe.
    notches = np.sign(ramp) * reach * np.linspace(-1, 1, 9)[:, None, None]
    notched = np.clip(np.geomspace(1, 4, 12)[:, None] * ramp + notches * 0.8, -reach, reach)
    ramps = np.concatenate([ramps, notched.reshape(-1, surface.elements)])
    if 3**surface.elements <= 8 * count:
        levels = np.indices((3,) * surface.elements).reshape(surface.elements, -1).T - 1.0
    else:
        levels = np.random.default_rng(0).choice([-1.0, 1.0, -1.0, 1.0, 0.0], (count, surface.elements))
    # Under `paper` these take the cross term b through its whole range at the greatest c.
    splits = np.where(np.tri(surface.elements, dtype=bool), reach, -reach)
    plain = np.stack([best_shape(np.pi / 4, along, reach, surface.model), ramp])
    return np.concatenate([plain, ramps, splits, -splits, levels * reach])


def _proposals(surface: Surface, shapes: Floats, gains: Floats, draw: np.random.Generator) -> Floats:
    """Variations on the best shapes so far that gain more on their own interval and pass a coarse sidelobe test."""
    tries = _TRIES * 8 // max(surface.elements, 8)
    # Intervals that hold endfire have by far the most local optima, so they get most of the tries.
    weight = np.where(ENDS_RAD[_HIGH] > np.pi / 2, 1.0, 0.1) * (np.log(gains) + 0.05).clip(max=0.5)
    cell = draw.choice(len(gains), tries, p=weight / weight.sum())
    # The parent is the best shape of the same interval or of one a little narrower.
    inward = draw.integers(5, size=(2, tries)) * draw.integers(2, size=tries)
    parent = _CELL[np.minimum(_LOW[cell] + inward[0], LOW_ENDS - 1), _HIGH[cell] - inward[1]]
    moved, row = shapes[np.where(parent < 0, cell, parent)], np.arange(tries)
    first, second = draw.integers(surface.elements, size=(2, tries))
    swap = row[: tries // 3]
    moved[swap, first[swap]], moved[swap, second[swap]] = moved[swap, second[swap]], moved[swap, first[swap]]
    for element in draw.integers(surface.elements, size=(3, tries)):
        moved[row, element] += draw.choice(_MOVES, tries) * draw.integers(-1, 2, tries) * surface.reach
    moved = moved.clip(-surface.reach, surface.reach)
    low, high = _LOW_RAD[cell], _HIGH_RAD[cell]
    rise = worst_gain(*gain_terms(surface.along, moved, surface.model), low, high) / gains[cell]
    keep = np.flatnonzero(rise > 1.001)
    for samples in (6, 18) if surface.model == "physical" else ():
        bearing = np.linspace(low[keep], high[keep], samples, axis=-1)
        keep = keep[sidelobes(surface.along, moved[keep], bearing).max((1, 2)) <= SIDELOBE_LIMIT]
    return moved[keep[np.argsort(-rise[keep], kind="stable")]]


def _unseen(surface: Surface, shapes: Floats, seen: set[bytes]) -> Floats:
    """The shapes that are new, in order. Under `physical` a shape turned end for end is the same one."""
    keys = np.rint(shapes / surface.reach * 4096).astype(np.int16)
    turned = -keys[:, ::-1] if surface.model == "physical" else keys
    fresh = []
    for index, (key, twin) in enumerate(zip(keys, turned, strict=True)):
        name = min(key.tobytes(), twin.tobytes())
        if name not in seen:
            seen.add(name)
            fresh.append(index)
    return shapes[fresh]


def _improve(surface: Surface, candidates: Floats, shapes: Floats, gains: Floats) -> None:
    """Put into `shapes` and `gains`, which run over the intervals, each candidate that beats the one there."""
    for start in range(0, len(candidates), 64):
        batch = candidates[start : start + 64]
        b, c = gain_terms(surface.along, batch, surface.model)
        worst = worst_gain(b[:, None], c[:, None], _LOW_RAD, _HIGH_RAD)
        if surface.model == "physical":
            worst *= _clear_until(surface, batch)[:, _LOW] >= _HIGH
        best = worst.max(0)
        better = best > gains * (1 + 1e-9)
        # The earliest of equals wins: the seeds start with the plainest shapes.
        shapes[better] = batch[(worst[:, better] >= best[better] * (1 - 1e-12)).argmax(0)]
        gains[better] = best[better]


@lru_cache(maxsize=128)
def robust_table(surface: Surface) -> Floats:
    """The minimax shape, (LOW_ENDS, len(ENDS_RAD), N), for the interval from ENDS_RAD[i] to ENDS_RAD[j].

    All intervals share one search: each round varies the shapes that are best somewhere.
    """
    count = max(_ROUND_PAIRS // (len(ENDS_RAD) * _oversampling(surface)) ** 2, 16)
    shapes, gains = np.zeros((len(_LOW), surface.elements)), np.ones(len(_LOW))
    seen: set[bytes] = set()
    seeds = _unseen(surface, _seeds(surface, 5 * count), seen)
    _improve(surface, seeds[gain_terms(surface.along, seeds, surface.model)[0] > -1e-9], shapes, gains)
    draw = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        _improve(surface, _unseen(surface, _proposals(surface, shapes, gains, draw)[:count], seen), shapes, gains)
    table = np.zeros((LOW_ENDS, len(ENDS_RAD), surface.elements))
    table[_LOW, _HIGH] = shapes
    table.flags.writeable = False
    return table


def covering(low_rad: Floats, high_rad: Floats) -> tuple[Ints, Ints]:
    """The table's index of the narrowest interval that contains each of these."""
    low = np.fmax(low_rad / GRID_RAD + 1e-9, 0).astype(int)
    return low, np.ceil(np.fmin(high_rad / GRID_RAD - 1e-9, len(ENDS_RAD) - 1)).astype(int)


@lru_cache(maxsize=128)
def _repertoire(surface: Surface) -> Floats:
    """Every shape that is best for some tabulated interval, (C, N)."""
    return np.unique(robust_table(surface).reshape(-1, surface.elements), axis=0)


def _clear(surface: Surface, shapes: Floats, low_rad: Floats, high_rad: Floats) -> Bools:
    """Whether each of the shapes (P, N) is free of strong sidelobes in its own interval (P,)."""
    step_rad = GRID_RAD / _oversampling(surface)
    samples = int((high_rad - low_rad).max() / step_rad) + 2
    bearing = np.minimum(low_rad[:, None] + step_rad * np.arange(samples), high_rad[:, None])
    parts = np.array_split(np.arange(len(shapes)), min(len(shapes) * samples**2 // _BATCH_PAIRS + 1, len(shapes)))
    levels = [sidelobes(surface.along, shapes[part], bearing[part]).max((-2, -1)) for part in parts]
    return np.concatenate(levels) <= SIDELOBE_LIMIT


def minimax_shape(surface: Surface, bearing_rad: Floats | float, half_width_rad: Floats | float) -> Floats:
    """The robust shape, (..., N), for exactly bearing +- half-width; flat if that reaches broadside.

    It ranks every shape that the table holds by its worst gain here, and takes the first without a strong sidelobe.
    """
    bearing, width = np.broadcast_arrays(bearing_rad, half_width_rad)
    result = np.zeros((*bearing.shape, surface.elements))
    active = width < bearing
    low, high = (bearing - width)[active], (bearing + width)[active]
    shapes = robust_table(surface)[covering(low, high)]
    pool = _repertoire(surface)
    worst = worst_gain(*gain_terms(surface.along, pool, surface.model), low[:, None], high[:, None])
    tabulated = worst_gain(*gain_terms(surface.along, shapes, surface.model), low, high)
    pending = np.arange(len(low))
    for rank in np.argsort(-worst, axis=1, kind="stable").T:
        pending = pending[worst[pending, rank[pending]] > tabulated[pending] * (1 + 1e-9)]
        if not len(pending):
            break
        tried = pool[rank[pending]]
        physical = surface.model == "physical"
        clear = _clear(surface, tried, low[pending], high[pending]) if physical else np.ones(len(tried), bool)
        shapes[pending[clear]] = tried[clear]
        pending = pending[~clear]
    result[active] = shapes
    return result
