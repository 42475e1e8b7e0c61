"""The paths that bounce once off the upright faces of a floor plan, by the image method. Levels are power ratios."""

import math
from functools import lru_cache

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bench.rooms.plan import Face, FloorPlan

_PLAN = np.array([1, 1j])
_PERMITTIVITY = 4.0
"""The relative permittivity that is taken for any wall but a metal one or an absorber.
 Plasterboard has 2.7, concrete 5.2 and glass 6.3, by ITU-R P.2040."""
_PERMITTIVITIES = {"metal": 1e6, "absorber": 1.0}


@lru_cache(8)
def mirrors(plan: FloorPlan, height_m: float) -> tuple[list[Face], Complexes, Complexes, Floats]:
    """The faces that reach this height, with a point of each, its direction and its permittivity. Points are x + jy."""
    faces = [face for face in plan.faces if face.base_m <= height_m <= face.top_m]
    start_m, end_m = (np.array([face[:2] for face in faces]) @ _PLAN).T
    return (
        faces,
        start_m,
        np.sign(end_m - start_m),
        np.array([_PERMITTIVITIES.get(face.material, _PERMITTIVITY) for face in faces]),
    )


def reflected_paths(
    plan: FloorPlan | None, height_m: float, from_m: Floats, to_m: Floats
) -> tuple[Floats, Floats, Floats]:
    """The straight path between points (..., 2), and then one off each face of the room, along a new first axis.

    The results are each path's level, the direction in which it leaves, and the direction from which it arrives.
    """
    start_m, end_m = from_m @ _PLAN, to_m @ _PLAN
    offset_m = (end_m - start_m)[None]
    level, leaving = np.ones(offset_m.shape), np.sign(offset_m)
    arriving = -leaving
    if plan:
        faces, *each_face = mirrors(plan, height_m)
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
