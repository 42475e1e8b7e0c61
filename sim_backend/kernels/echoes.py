"""The paths from a transmitter to a receiver by way of a body's segments, directly or with one bounce."""

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from sim_backend.kernels import compiled
from sim_backend.kernels.paths import distance_m
from sim_backend.kernels.reflection import reflection
from sim_backend.world.people.body import Spheroids, specular


@compiled
def trace_echoes(
    centre_m: Floats,
    focus_m: Floats,
    radius_m: Floats,
    tx_m: Floats,
    rx_m: Floats,
    planes: Floats,
    on_way_back: Bools,
    relative: Complexes,
    fixed: Floats,
) -> tuple[Floats, Floats, Complexes, Floats]:
    """Trace W routes by way of each of S conducting spheroids, at T times.

    The spheroids are `centre_m` and `focus_m`, (T, S, 3), and `radius_m`, (S,). One with a radius and a focus of 0
    is a point of 1 m^2. Route w bounces off the plane n . x = d, with `planes[w]` = [n, d], before the spheroid or
    `on_way_back`. A zero normal n means no bounce. `relative` and `fixed`, (W,), are those of `reflection`.

    The results are (T, W, S, ...): the points that the transmitter and the receiver look at, the amplitude
    reflection sqrt(cross-section) / (d1 d2) for legs of lengths d1 and d2, and the length d1 + d2.
    """
    normal, offset_m, back = planes[:, None, :3], planes[:, None, 3], on_way_back[:, None, None]

    def mirrored(point_m: Floats, mirrors: Bools) -> Floats:
        return point_m - 2 * (np.vecdot(normal, point_m) - offset_m)[..., None] * np.where(mirrors, normal, 0.0)

    centre_m, is_point = centre_m[:, None], radius_m == 0
    to_tx, to_rx = mirrored(tx_m, ~back) - centre_m, mirrored(rx_m, back) - centre_m
    to_tx, to_rx = to_tx / distance_m(to_tx)[..., None], to_rx / distance_m(to_rx)[..., None]
    bounce = reflection(normal, relative[:, None], fixed[:, None], np.where(back, to_rx, to_tx))
    point_m, root_m = specular(Spheroids(centre_m, focus_m[:, None], np.where(is_point, 1.0, radius_m)), to_tx, to_rx)
    point_m, root_m = np.where(is_point[:, None], centre_m, point_m), np.where(is_point, 1.0, root_m)
    tx_sees_m, rx_sees_m = mirrored(point_m, ~back), mirrored(point_m, back)
    out_m, back_m = distance_m(tx_sees_m - tx_m), distance_m(rx_sees_m - rx_m)
    amplitude = np.where(normal.any(axis=-1), bounce, 1.0) * root_m / (out_m * back_m)
    return tx_sees_m, rx_sees_m, amplitude, out_m + back_m
