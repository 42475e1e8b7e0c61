"""Simulated annealing over where each AP stands among the allowed places, and which way it faces."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from msgspec.structs import replace as replace_setting

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.design.places import APART_M, allowed_places
from hil.bench.rooms.sight import clear_links
from hil.bench.schema import Bench
from hil.bench.sharing import on_its_radio
from hil.errors import InputError
from hil.model.geometry import Layout, wrap

_MOST_TURN_RAD = np.radians(75)
"""From the wall's normal. Turned further, an array looks mostly into its own wall."""
_STARTS = 4
"""The number of separate anneals. Their errors differ by a few percent."""
_HOT, _COLD = 0.05, 0.001
"""The first and the last temperature, as shares of the error. At first one AP may go almost anywhere."""
_BLOCKED_COST = 0.4
"""What each link with no line of sight adds to the logarithm of the error. A layout with one such link must have two
thirds of the predicted error of one with none, since the prediction is least sure of blocked links."""
_CROWDED_COST = 1e3
"""What each pair of arrays that stand too close adds. It outweighs any error."""


def best_layout(bench: Bench, error_m: Callable[[Layout], float], trials: int) -> Layout:
    """The same for the same bench. Each anneal starts from APs spread evenly, which face the middle of the area."""
    layout, (places_m, inward_rad), rng = derived.layout(bench), allowed_places(bench), np.random.default_rng(0)
    # A radio's Tx AP moves and turns with its Rx AP, which is its `leader`.
    radios = [on_its_radio(bench, ap) for ap in bench.ap]
    leader = np.array([bench.ap.index(aps[0]) for aps in radios])
    is_free = np.array(
        [ap == aps[0] and not any(each.pinned for each in aps) for ap, aps in zip(bench.ap, radios, strict=True)]
    )
    beside_m = (layout.position_m - layout.position_m[leader]) @ np.array([1, 1j])
    if not (count := int(is_free.sum())):
        raise InputError("every AP is pinned, which leaves nothing to design; set pinned = false on one or more")
    towards_m = derived.area_m(bench).mean(axis=0) - places_m
    middle_rad = np.arctan2(towards_m[:, 1], towards_m[:, 0])
    half_m = layout.elements * layout.spacing_m / 2
    least_m = np.triu(half_m[:, None] + half_m + APART_M, 1) * (is_free[:, None] | is_free)
    least_m[leader[:, None] == leader] = 0

    def placed(place: Floats, turn_rad: Floats) -> tuple[float, Layout]:
        """`place` is the share of the way through the allowed places, and `turn_rad` counts from facing the middle."""
        at = (place * len(places_m)).astype(int) % len(places_m)
        position_m, facing_rad, wanted_rad = (
            layout.position_m.copy(),
            layout.facing_rad.copy(),
            middle_rad[at] + turn_rad,
        )
        by_wall_rad = inward_rad[at] + np.clip(wrap(wanted_rad - inward_rad[at]), -_MOST_TURN_RAD, _MOST_TURN_RAD)
        position_m[is_free], facing_rad[is_free] = (
            places_m[at],
            np.where(np.isnan(by_wall_rad), wanted_rad, by_wall_rad),
        )
        turned_rad = (facing_rad - layout.facing_rad)[leader]
        offset_m = beside_m * np.exp(1j * turned_rad)
        position_m = position_m[leader] + np.column_stack([offset_m.real, offset_m.imag])
        facing_rad = np.where(leader == np.arange(len(leader)), facing_rad, layout.facing_rad + turned_rad)
        trial = replace(layout, position_m=position_m, facing_rad=facing_rad)
        if crowded := np.count_nonzero(np.linalg.norm(position_m[:, None] - position_m, axis=-1) < least_m):
            return _CROWDED_COST * crowded, trial
        return float(np.log(error_m(trial)) + _BLOCKED_COST * np.count_nonzero(~clear_links(bench, trial))), trial

    best = np.inf, layout
    for _ in range(_STARTS):
        place, turn_rad = (rng.permutation(count) + rng.uniform()) / count, np.zeros(count)
        now = placed(place, turn_rad)
        for temperature in np.geomspace(_HOT, _COLD, trials // _STARTS):
            new_place, new_turn_rad = place.copy(), turn_rad.copy()
            one, other = rng.choice(count, 2, replace=count < 2)
            if rng.uniform() < 0.15:
                new_place[[one, other]], new_turn_rad[[one, other]] = place[[other, one]], turn_rad[[other, one]]
            else:
                size = 10 ** rng.uniform(-1.5, 0)
                new_place[one] = (place[one] + 0.25 * size * rng.normal()) % 1
                new_turn_rad[one] += 0.5 * size * rng.normal()
            trial = placed(new_place, new_turn_rad)
            if trial[0] < now[0] + temperature * rng.exponential():
                now, place, turn_rad = trial, new_place, new_turn_rad
            best = min(best, now, key=lambda each: each[0])
    if best[0] >= _CROWDED_COST:
        where = "on the mounts" if bench.room and bench.room.mount else "along the walls"
        raise InputError(f"the arrays that may move do not fit {where} with {APART_M:g} m between any two")
    return best[1]


def with_layout(bench: Bench, layout: Layout) -> Bench:
    """The bench with its free APs there, to a centimetre and a degree. Its walls stay, and its calibration goes."""
    aps = tuple(
        ap
        if ap.pinned
        else replace_setting(
            ap,
            position_m=(*(round(value, 2) for value in place_m), *ap.position_m[2:]),
            facing_deg=float(round(np.degrees(facing_rad)) % 360),
        )
        for ap, place_m, facing_rad in zip(bench.ap, layout.position_m.tolist(), layout.facing_rad, strict=True)
    )
    if (room := bench.sim.room) and room.outline_m is None:
        x_m, y_m = map(tuple, derived.room_m(bench).T[:2].tolist())
        room = replace_setting(room, x_m=x_m, y_m=y_m)
    sim, sensing = replace_setting(bench.sim, room=room), replace_setting(bench.sensing, calibration=None)
    return replace_setting(bench, ap=aps, sim=sim, sensing=sensing)
