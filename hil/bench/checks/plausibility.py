"""Settings that are within their ranges, and yet look like a slip of unit."""

import math
from collections.abc import Iterator

import numpy as np

from hil.bench import derived
from hil.bench.schema import Ap, Bench

_USUAL_SPACING = 0.2, 4.0
"""In wavelengths. A judgement: closer elements would touch, and wider ones give many bearings for each."""
_HIGHEST_M = 8.0
"""Above the floor, unless the bench is wider than that. A judgement: the ceiling of a hall."""
_LONGEST_STROKE_M, _STROKE_WAVELENGTHS = 0.4, 8
"""A judgement: twice a long linear servo's, or twice the most that a policy may use."""
_SURELY = 5
"""A length that is so many times its plausible most is a failure. A judgement."""
_FARTHEST = 30
"""From an AP to the area, in sizes of the area. A judgement: the presets stay within 2."""


def slips(bench: Bench) -> Iterator[tuple[bool, str]]:
    """Whether it is certain enough to be a failure, and "what is so; what to do"."""
    middle_m, size_m = derived.area_m(bench).mean(axis=0), derived.area_size_m(bench)
    distant = set()
    for ap in bench.ap:
        if ap.spacing_m and ap.elements > 1:
            yield from _spacing(ap, ap.spacing_m, derived.wavelength_m(bench))
        away_m = math.dist(ap.position_m[:2], middle_m)
        if away_m > _FARTHEST * size_m:
            distant.add(ap.name)
            words = (
                f"{ap.name} is {away_m:.0f} m from an area of {size_m:g} m, which looks like centimetres or millimetres"
            )
            yield False, f"{words}; give ap.{ap.name}.position_m and the area in metres"
    yield from _lengths(bench, size_m, distant)
    arrays = [ap for ap in bench.ap if ap.elements > 1]
    towards_rad = np.array([math.atan2(*(middle_m - ap.position_m[:2])[::-1]) for ap in arrays])
    given = np.array([ap.facing_deg for ap in arrays])
    as_degrees, as_radians = (np.cos(towards_rad - facing) > 0.5 for facing in (np.radians(given), given))
    if len(arrays) > 1 and np.abs(given).max() < 7 and as_radians.all() and not as_degrees.all():
        yield False, "the arrays face the area only if their facing_deg are radians; give them in degrees"


def _lengths(bench: Bench, size_m: float, distant: set[str]) -> Iterator[tuple[bool, str]]:
    """Each against the most that it can plausibly be. The `distant` APs' whole positions are named already."""
    floor_m = [ap.position_m[:2] for ap in bench.ap]
    highest_m = max(_HIGHEST_M, min(size_m, float(np.ptp(floor_m, axis=0).max())))
    lengths = [("area.target_height_m", bench.area.target_height_m, highest_m)]
    lengths.append(("area.target_radius_m", bench.area.target_radius_m, size_m / 4))
    for table, radios in (("ap", bench.ap), ("user", bench.user)):
        for radio in (radio for radio in radios if len(radio.position_m) > 2 and radio.name not in distant):
            lengths.append((f"the height in {table}.{radio.name}.position_m", radio.position_m[2], highest_m))
    for ap in bench.ap:
        if ap.actuator:
            stroke_m = max(_LONGEST_STROKE_M, _STROKE_WAVELENGTHS * derived.wavelength_m(bench))
            lengths.append((f"ap.{ap.name}.actuator.travel_m", ap.actuator.travel_m, stroke_m))
    for key, length_m, most_m in lengths:
        if length_m is not None and abs(length_m) > most_m:
            unit = "centimetres" if abs(length_m) / 100 < min(most_m, _HIGHEST_M / 2) else "millimetres"
            guess = f", which looks like {unit}" if abs(length_m) > _SURELY * most_m else ", which is implausible here"
            yield abs(length_m) > _SURELY * most_m, f"{key} is {length_m:g} m{guess}; give it in metres"
    spread_m = float(np.linalg.norm(np.ptp(floor_m, axis=0)))
    if size_m > _FARTHEST * spread_m > 0:
        words = f"area.x_m and area.y_m span {size_m:g} m, and the APs only {spread_m:.2g} m"
        yield False, f"{words}; give the area in metres"


def _spacing(ap: Ap, spacing_m: float, wavelength_m: float) -> Iterator[tuple[bool, str]]:
    low, high = _USUAL_SPACING
    if low <= (spacing := spacing_m / wavelength_m) <= high:
        return
    words = f"ap.{ap.name}.spacing_m is {spacing_m:g} m, or {spacing:.3g} wavelengths"
    units = {"millimetres": 1e-3, "centimetres": 1e-2, "wavelengths": wavelength_m}
    unit = min(units, key=lambda name: abs(math.log(2 * spacing * units[name])))  # The nearest to half a wavelength.
    if low <= spacing * units[unit] <= high:
        yield True, f"{words}, which looks like {unit}; give it in metres: {spacing_m * units[unit]:.3g}"
    else:
        yield False, f"{words}; check it, and radio.carrier_hz"
