"""How much of a ray a finite face reflects, and how much of it gets past obstacles, by knife-edge diffraction.

An edge that lies h beside a ray, d1 and d2 from its ends, has the parameter v = h sqrt(2 (1/d1 + 1/d2) / wavelength).
`opening` gives the field between two such edges.
"""

from itertools import pairwise

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from sim_backend.kernels import compiled
from sim_backend.kernels.screens import opening


def _beyond(offset_m: Floats) -> Floats:
    """The parameter of an edge that does not diffract, such as the inner corner between two walls."""
    return np.where(offset_m < 0, -np.inf, np.inf)


@compiled
def bounce(
    face: Floats, from_m: Floats, to_m: Floats, wavelength_m: float, edge: Complexes
) -> tuple[Complexes, Floats]:
    """The share (..., n) of an endless plane's reflection that one face gives, and where each ray meets it.

    The rays run from `from_m` (..., 3) by way of the face to each of `to_m` (..., n, 3), and both must be in front of
    it. `face` (..., 10) is [nx, ny, nz, d, left, right, low, high, left is free, right is free]. It lies in the plane
    n . x = d, from `left` to `right` along (ny, -nx), and between the heights `low` and `high`. A free end diffracts,
    and any other cuts the reflection off. By Kirchhoff's integral, the share is the field through the face as an
    opening between the source's image and the point.
    """
    face, from_m = face[..., None, :], from_m[..., None, :]
    normal, (offset_m, left_m, right_m, low_m, high_m, left_free, right_free) = (
        face[..., :3],
        np.moveaxis(face[..., 3:], -1, 0),
    )
    before_m, after_m = np.vecdot(normal, from_m) - offset_m, np.vecdot(normal, to_m) - offset_m
    in_front = (before_m > 0) & (after_m > 0)
    image_m, across_m = from_m - 2 * before_m[..., None] * normal, np.where(in_front, before_m + after_m, 1.0)
    part, line_m = np.where(in_front, before_m / across_m, 0.5), to_m - image_m
    hit_m = image_m + part[..., None] * line_m
    length_m, span_m = np.linalg.norm(line_m, axis=-1) + 1e-9, np.linalg.norm(line_m[..., :2], axis=-1) + 1e-9
    scale = np.sqrt(2 / (wavelength_m * length_m * part * (1 - part) + 1e-30))
    along_m = normal[..., 1] * hit_m[..., 0] - normal[..., 0] * hit_m[..., 1]
    left, right = (
        np.where(free > 0, (end_m - along_m) * scale * across_m / span_m, _beyond(end_m - along_m))
        for end_m, free in ((left_m, left_free), (right_m, right_free))
    )
    low, high = ((end_m - hit_m[..., 2]) * scale * span_m / length_m for end_m in (low_m, high_m))
    return np.where(in_front, opening(left, right, edge) * opening(low, high, edge), 0), hit_m


@compiled
def passage(
    from_m: Floats,
    to_m: Floats,
    skipped: Ints,
    corners_m: Floats,
    jutting: Bools,
    ends: Ints,
    heights_m: Floats,
    through: Floats,
    wavelength_m: float,
    edge: Complexes,
) -> Complexes:
    """The share (...,) of the field of each ray, from (..., 3) to (..., 3), that gets past B upright blockers.

    Blocker b is a convex chain of `corners_m` (C, 2), which stops before the corner `ends[b]`. It stands between
    `heights_m[b]`, and lets the share `through[b]` of the field through. Only its `jutting` corners diffract. By
    Babinet's principle, it leaves 1 - (1 - through) times the field through an opening with its silhouette. Each ray
    ignores the blocker `skipped`, off which it has bounced.
    """
    plan, rise_m = np.array([1, 1j]), (to_m - from_m)[..., 2:]
    line_m = ((to_m - from_m)[..., :2] @ plan)[..., None]
    span_m = np.abs(line_m) + 1e-9
    level = span_m / np.hypot(span_m, rise_m)

    def scale(along_m: Floats) -> Floats:
        return np.sqrt(2 * level * span_m / (wavelength_m * np.abs(along_m * (span_m - along_m)) + 1e-30))

    left = np.ones(np.broadcast_shapes(span_m.shape[:-1], np.shape(skipped)), complex)
    for blocker, (first, end) in enumerate(pairwise([0, *ends.tolist()])):
        local_m = (corners_m[first:end] @ plan - (from_m[..., :2] @ plan)[..., None]) * line_m.conj() / span_m
        along_m, beside_m = local_m.real, local_m.imag
        # The silhouette is that of the corners between the ray's ends, and of the faces that reach past either end.
        points = [(along_m, np.where(jutting[first:end], beside_m * scale(along_m), _beyond(beside_m)))]
        counts = [(along_m >= 0) & (along_m < span_m)]
        for limit_m in (0 * span_m, span_m):
            past_m = along_m - limit_m
            counts.append((past_m[..., :-1] < 0) != (past_m[..., 1:] < 0))
            at_m = beside_m[..., :-1] - past_m[..., :-1] * np.diff(beside_m) / np.where(counts[-1], np.diff(past_m), 1)
            points.append((limit_m + 0 * at_m, _beyond(at_m)))
        (along_m, v), counted = (
            (np.concatenate(each, axis=-1) for each in zip(*points, strict=True)),
            np.concatenate(counts, axis=-1),
        )
        low, high = v.min(axis=-1, where=counted, initial=np.inf), v.max(axis=-1, where=counted, initial=-np.inf)
        near_m, far_m = along_m.min(-1, where=counted, initial=1e9), along_m.max(-1, where=counted, initial=-1e9)
        middle_m = (near_m + far_m)[..., None] / 2
        upright = (heights_m[blocker] - from_m[..., 2:] - rise_m * middle_m / span_m) * scale(middle_m) * level
        taken = (1 - through[blocker]) * opening(low, high, edge) * opening(upright[..., 0], upright[..., 1], edge)
        left *= 1 - np.where(counted.any(axis=-1) & (skipped != blocker), taken, 0)
    return left
