"""The share of a straight path's field that upright absorbing screens take, by knife-edge diffraction."""

import numpy as np
from scipy.special import fresnel

from hil.arrays import Complexes, Floats, Ints
from sim_backend.kernels import compiled

WIDTH_M = 0.36
"""Width of the screen for the usual adult: between an adult's depth and the shoulders' width with the arms."""
_FADE = (3.0, 5.0)
"""An edge's wave fades out as its diffraction parameter goes from the first of these to the second, where its ripple
is 0.4 dB. Further out the paraxial phase is wrong, a body is no knife edge, and its segments' reflections describe
it."""
_END_M = 0.3
"""The shadow also fades out as the screen comes this near to passing behind either end of a path."""
_BEHIND_M = 0.1
"""A screen's shadow on a path that bounces off a face has faded out once the screen is this far behind that face."""


def _smoothstep(u: Floats) -> Floats:
    u = np.clip(u, 0.0, 1.0)
    return u * u * (3 - 2 * u)


def _edge_table(count: int) -> Complexes:
    v = np.linspace(0, _FADE[1], count)
    sine, cosine = fresnel(v)
    return 0.5 + _smoothstep((_FADE[1] - v) / (_FADE[1] - _FADE[0])) * ((1 + 1j) / 2 * (cosine - 1j * sine) - 0.5)


EDGE = _edge_table(4096)
"""(1 + j) / 2 times the integral of exp(-j pi v^2 / 2) from 0 to v, at even steps of v until it has faded to 1/2, which
is geometric optics. A straight line between two steps is within 2e-6 of it."""


def opening(low: Floats, high: Floats, edge: Complexes = EDGE) -> Complexes:
    """The field through a slit between two diffraction parameters v = h sqrt(2 (1/d1 + 1/d2) / lambda).

    It is (1 + j) / 2 times the integral of exp(-j pi v^2 / 2) from `low` to `high`. A rectangle passes the product
    of its two slits' shares.
    """
    steps = np.linspace(0, _FADE[1], len(edge))
    return np.sign(high) * np.interp(np.abs(high), steps, edge) - np.sign(low) * np.interp(np.abs(low), steps, edge)


@compiled
def screen_shares(
    places_m: Floats,
    heights_m: Floats,
    widths_m: Floats,
    start_m: Floats,
    end_m: Floats,
    stands: Floats,
    sides: Floats,
    path: Ints,
    floor_m: float,
    storey_m: float,
    wavelength_m: float,
    edge: Complexes,
) -> tuple[Complexes, Floats]:
    """The share (B, N, T) that each of B screens takes from each of N lines, and the point (B, N, T, 3) where it does.

    The screens stand at `places_m` (T, B, 2), are `heights_m` (T, B) tall and `widths_m` (B,) wide, and face each line.
    Line n runs from `start_m[n]` to `end_m[n]` and meets the screen's image `stands[n] @ [x, y, 1]`. By Babinet's
    principle, a screen takes the field that would pass through an opening of its shape. Lines with the same `path`,
    which is below N, are parts of one path, so each screen takes its share of what those before it have left.

    A screen counts for line n only while it is in front of two walls, each `sides[n, i]` = [nx, ny, d] in the plane
    n . x = d. Zeros stand for no wall.

    With its image in the floor, a screen reaches as far below the floor as above it. The ceiling repeats that pair
    every `storey_m`, which is twice the room's height, or infinite without a ceiling.
    """
    plan, rise_m = np.array([1, 1j]), end_m[:, 2] - start_m[:, 2]
    line_m = (end_m - start_m)[:, :2] @ plan
    span_m = np.maximum(np.abs(line_m), 1e-9)
    stands_m = np.einsum("nij,tbj->tbni", stands[..., :2], places_m) + stands[..., 2]
    local_m = (stands_m - start_m[:, :2]) @ plan * line_m.conj() / span_m  # Along the line + j beside it.
    level = span_m / np.hypot(span_m, rise_m)
    scale = np.sqrt(2 * level / wavelength_m * (1 / (np.abs(local_m) + 1e-9) + 1 / (np.abs(span_m - local_m) + 1e-9)))
    ray_m = start_m[:, 2] + rise_m * np.clip(local_m.real / span_m, 0, 1)
    tall_m, half_m = np.minimum(heights_m, storey_m / 2)[..., None], widths_m[:, None] / 2
    upright = sum(
        opening((feet_m - tall_m - ray_m) * scale * level, (feet_m + tall_m - ray_m) * scale * level, edge)
        for feet_m in (floor_m - storey_m, floor_m, floor_m + storey_m)
    )
    taken = upright * opening((local_m.imag - half_m) * scale, (local_m.imag + half_m) * scale, edge)
    taken *= _smoothstep(np.minimum(local_m.real, span_m - local_m.real) / _END_M)
    in_front_m = np.einsum("nij,tbj->tbni", sides[..., :2], places_m) - sides[..., 2]
    taken *= _smoothstep(1 + in_front_m / _BEHIND_M).prod(axis=-1)
    left = np.ones((len(taken), len(path)), complex)
    for screen, line in zip(*np.nonzero(taken.any(axis=0)), strict=True):
        taken[:, screen, line] *= left[:, path[line]]
        left[:, path[line]] -= taken[:, screen, line]
    return np.moveaxis(taken, 0, 2), np.moveaxis(np.concatenate([stands_m, ray_m[..., None]], axis=-1), 0, 2)
