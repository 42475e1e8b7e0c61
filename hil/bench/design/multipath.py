"""How much of a room's multipath a layout will suffer, from each wall's mirror image. Levels are power ratios."""

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import floor_plan
from hil.bench.rooms.reflections import reflected_paths
from hil.bench.rooms.sight import BLOCKED_LEVEL, clear_links, in_view
from hil.bench.schema import Bench
from hil.bench.sharing import own_links
from hil.model.geometry import Layout

_FLOOR_AND_CEILING = 0.05
"""What they, the furniture and second bounces add to a path between antennas that face along it."""
_SCATTERERS = 0.03
"""The same without a room, for `sim.reflectors` and `sim.wall_reflection`."""
_KEPT_DB, _DROPPED_DB = -4.0, -14.0
"""Start-up drops a link whose direct path is weak beside the median link's. With fading, that risk runs from none to
certain between these two levels."""


def _paths(bench: Bench, from_m: Floats, to_m: Floats) -> tuple[Floats, Floats, Floats]:
    return reflected_paths(floor_plan(bench), derived.plane_height_m(bench), from_m, to_m)


def _gain(bench: Bench, direction: Floats, normal: Floats) -> Floats:
    """An element's, over its greatest."""
    return derived.element_gain(bench, np.vecdot(direction, normal)) / derived.element_gain(bench, np.ones(1))


def _diffuse(bench: Bench) -> float:
    sim = bench.sim
    return _FLOOR_AND_CEILING if sim.room or bench.room else _SCATTERERS * bool(sim.reflectors or sim.wall_reflection)


def ghosts(bench: Bench, layout: Layout, position_m: Floats) -> Floats:
    """(G, M): the level of a target's ghosts at each array, over its echo's, for targets at (G, 2)."""
    level, leaving, _ = _paths(bench, layout.position_m, position_m[:, None])
    heard = level * _gain(bench, leaving, layout.normal)
    heard[0] *= np.where(in_view(bench, layout, position_m), 1.0, BLOCKED_LEVEL)
    return (heard[1:].sum(axis=0) + _diffuse(bench)) / heard[0]


def references(bench: Bench, layout: Layout) -> tuple[Floats, Floats]:
    """The chance that start-up keeps each link, (K,), and the phase error that it leaves in each array, (M,).

    Reflections of level p disturb a direct path's phase with a variance of p / 2, and an array averages its links.
    """
    tx, rx = layout.links.T
    level, leaving, arriving = _paths(bench, layout.position_m[tx], layout.position_m[rx])
    heard = level * _gain(bench, leaving, layout.normal[tx]) * _gain(bench, arriving, layout.normal[rx])
    heard[0] *= np.where(clear_links(bench, layout), 1.0, BLOCKED_LEVEL)
    own = own_links(bench)  # Start-up keeps a radio's own link, and takes no phases from it.
    is_own = np.array([(bench.ap[one].name, bench.ap[other].name) in own for one, other in layout.links])
    direct_db = 10 * np.log10(
        heard[0] / np.quantile(heard[0] if is_own.all() else heard[0, ~is_own], 0.5, method="higher")
    )
    kept = np.clip((direct_db - _DROPPED_DB) / (_KEPT_DB - _DROPPED_DB), 0, 1)
    precision = np.where(is_own, 0.0, kept * 2 * heard[0] / (heard[1:].sum(axis=0) + _diffuse(bench) + 1e-12))
    return np.where(is_own, 1.0, kept), bool(_diffuse(bench)) / np.sqrt(precision @ layout.touches + 0.1)
