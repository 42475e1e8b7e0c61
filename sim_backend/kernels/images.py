"""The static paths between two arrays: the direct one, and those by way of a room's surfaces."""

import numpy as np

from hil.arrays import Complexes, Floats
from sim_backend.kernels import compiled
from sim_backend.kernels.paths import legs, phasors


@compiled
def sum_images(
    tx_m: Floats,
    tx_normal: Floats,
    rx_m: Floats,
    rx_normal: Floats,
    mirrors: Floats,
    coefficients: Complexes,
    per_m: Floats,
) -> Complexes:
    """Friis's equation from (T, P, 3) antennas to (T, R, 3), summed over I images of the transmitter: (T, L, R, P).

    Image i of a point p is `mirrors[i] @ [p, 1]`, and its path has the reflection coefficient `coefficients[i]`. A path
    of length d adds coefficient g_tx g_rx exp(-2 pi j d / wavelength) wavelength / (4 pi d), with the patterns g of
    `legs`. `per_m` holds one over each of L wavelengths. Either T may be 1.
    """
    total = np.zeros((max(len(tx_m), len(rx_m)), len(per_m), rx_m.shape[1], tx_m.shape[1]), complex)
    per_m = per_m[:, None, None]
    for mirror, coefficient in zip(mirrors, coefficients, strict=True):
        images_m = tx_m @ mirror[:, :3].T + mirror[:, 3]
        length_m, out = legs(images_m[:, None], mirror[:, :3] @ tx_normal if len(tx_normal) else tx_normal, rx_m)
        back = legs(rx_m[:, None], rx_normal, images_m)[1].swapaxes(1, 2)
        total += coefficient * (out * back * length_m)[:, None] * phasors(-per_m * length_m[:, None])
    return total / (4 * np.pi * per_m)
