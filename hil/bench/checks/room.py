"""What a floor plan says of a bench: radios inside obstacles, links with no line of sight, and hidden floor."""

from collections.abc import Iterator

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import floor_plan
from hil.bench.rooms.sight import antennas_m, can_block, cuts, in_view
from hil.bench.schema import Bench
from hil.bench.users import all_radios

_MOST_HIDDEN = 0.1
"""The share of the floor that may be hidden from one end or the other of every link, before that is worth a warning."""


def blocked_links(bench: Bench) -> dict[tuple[str, str], str]:
    """For each (Tx, Rx) link that has no line of sight, a message that names what is in its way."""
    if not (plan := floor_plan(bench)):
        return {}
    layout, blocked = derived.layout(bench), {}
    for ends, by in zip(layout.links, cuts(plan, *antennas_m(bench, layout)[layout.links.T]), strict=True):
        tx, rx = (bench.ap[end].name for end in ends)
        if things := dict.fromkeys(plan.faces[index].name for index in np.flatnonzero(by)):
            blocked[tx, rx] = f"{tx} has no line of sight to {rx}, because of {' and '.join(things)}"
    return blocked


def room_faults(bench: Bench, points_m: Floats) -> Iterator[tuple[bool, str]]:
    """Whether each fault is a failure, and "what is so; what to do". `points_m` (G, 2) cover the area's open floor."""
    plan, layout = floor_plan(bench), derived.layout(bench)
    if not (plan and can_block(plan)):
        return
    buried = set()
    for radio in all_radios(bench):
        height_m = derived.plane_height_m(bench) + derived.height_m(bench, radio.position_m)
        if obstacle := plan.obstacle_at(radio.position_m, height_m):
            buried.add(radio.name)
            yield True, f'{radio.name} is inside the obstacle "{obstacle.name}"; correct its position_m, or the plan'
    for link, words in blocked_links(bench).items():
        if buried.isdisjoint(link):
            yield False, f"{words}; start-up may drop that link, so move or raise one of the two, or try `hil design`"
    hidden = float(np.mean(~in_view(bench, layout, points_m)[:, layout.links].all(axis=-1).any(axis=-1)))
    if hidden > _MOST_HIDDEN and not buried:
        yield False, f"no link has a view of {hidden:.0%} of the area; add an AP there, or try `hil design`"
