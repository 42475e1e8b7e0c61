"""How much of a room's multipath a layout will suffer, from each wall's mirror image. Levels are power ratios."""

import math
from functools import lru_cache

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.rooms.plan import Face, FloorPlan, floor_plan
from hil.bench.rooms.sight import BLOCKED_LEVEL, clear_links, in_view
from hil.bench.schema import Bench
from hil.model.geometry import Layout

_PLAN = np.array([1, 1j])
_PERMITTIVITY = 4.0
"""Of any wall but these two. Plasterboard has 2.7, concrete 5.2 and glass 6.3, by ITU-R P.2040."""
_PERMITTIVITIES = {"metal": 1e6, "absorber": 1.0}
_FLOOR_AND_CEILING = 0.05
"""What they, the furniture and second bounces add to a path between antennas that face along it."""
_SCATTERERS = 0.03
"""The same without a room, for `sim.reflectors` and `sim.wall_reflection`."""
_KEPT_DB, _DROPPED_DB = -4.0, -14.0
"""Start-up drops a link whose direct path is weak beside the median link's. With fading, that risk runs from none to
certain between these two levels."""


@lru_cache(8)
def _mirrors(plan: FloorPlan, height_m: float) -> tuple[list[Face], Complexes, Complexes, Floats]:
    """The faces that reach this height, with a point of each, its direction and its permittivity. Points are x + jy."""
    faces = [face for face in plan.faces if face.base_m <= height_m <= face.top_m]
    start_m, end_m = (np.array([face[:2] for face in faces]) @ _PLAN).T
    return (
        faces,
        start_m,
        np.sign(end_m - start_m),
        np.array([_PERMITTIVITIES.get(face.material, _PERMITTIVITY) for face in faces]),
    )


def _paths(bench: Bench, from_m: Floats, to_m: Floats) -> tuple[Floats, Floats, Floats]:
    """The straight path between points (..., 2), and then one off each face of the room, along a new first axis.

    The results are each path's level, the direction in which it leaves, and the direction from which it arrives.
    """
    start_m, end_m = from_m @ _PLAN, to_m @ _PLAN
    offset_m = (end_m - start_m)[None]
    level, leaving = np.ones(offset_m.shape), np.sign(offset_m)
    arriving = -leaving
    if plan := floor_plan(bench):
        faces, *each_face = _mirrors(plan, derived.plane_height_m(bench))
        corner_m, along, permittivity = (np.expand_dims(each, tuple(range(1, offset_m.ndim))) for each in each_face)
        widths_m = np.reshape([math.dist(*face[:2]) for face in faces], along.shape)
        # In each face's own frame, it lies along the real axis from 0 to its width, and its front is above that.
        here_m, there_m = (start_m - corner_m) / along, (end_m - corner_m) / along
        path_m = there_m.conj() - here_m
        hit_m = here_m.real + path_m.real * here_m.imag / np.maximum(here_m.imag + there_m.imag, 1e-9)
        met = (here_m.imag > 0) & (there_m.imag > 0) & (hit_m >= 0) & (hit_m <= widths_m)
        # Fresnel's coefficient for a field along the face, at the cosine c from its normal.
        cosine = np.abs(np.sign(path_m).imag)
        root = np.sqrt(permittivity - 1 + cosine**2)
        reflected = (np.abs(offset_m) / (np.abs(path_m) + 1e-9) * (root - cosine) / (root + cosine + 1e-12)) ** 2
        level = np.concatenate([level, np.where(met, reflected, 0.0)])
        leaving = np.concatenate([leaving, np.sign(path_m) * along])
        arriving = np.concatenate([arriving, -np.sign(path_m).conj() * along])
    return level, np.stack([leaving.real, leaving.imag], axis=-1), np.stack([arriving.real, arriving.imag], axis=-1)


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
    direct_db = 10 * np.log10(heard[0] / np.quantile(heard[0], 0.5, method="higher"))
    kept = np.clip((direct_db - _DROPPED_DB) / (_KEPT_DB - _DROPPED_DB), 0, 1)
    precision = kept * 2 * heard[0] / (heard[1:].sum(axis=0) + _diffuse(bench) + 1e-12)
    return kept, bool(_diffuse(bench)) / np.sqrt(precision @ layout.touches + 0.1)
