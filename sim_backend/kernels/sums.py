"""Many moving paths summed at the samples of a link's channel, for chosen pairs of ports."""

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from sim_backend.kernels import compiled
from sim_backend.kernels.paths import phasors

_LAGRANGE = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], 4))
"""Takes [u^3, u^2, u, 1] to the weights at u of the cubic through four values at -1, 0, 1 and 2."""


def cubic_weights(u: Floats) -> Floats:
    """The weights (n, 4) that interpolate values at -1, 0, 1 and 2 to (n,) places u between 0 and 1."""
    return np.vander(u, 4) @ _LAGRANGE


@compiled
def sum_paths(
    amplitude: Complexes,
    length_m: Floats,
    back: Complexes,
    incident: Complexes,
    carrier_per_m: float,
    line_per_m: Floats,
    pairs: Ints,
    places: Floats,
    width: float,
) -> Complexes:
    """For each pair (r, c) of `pairs` (N, 2), the sum over G paths at L `places` t, (N, L):

        sum_g back_rg incident_cg amplitude_g(t) exp(-2 pi j (carrier + line_c) length_g(t)) sinc(f_g(t) width).

    Time counts in K equal intervals, from 0 to K. `amplitude` and `length_m`, (K + 3, G), are known at the times -1 to
    K + 1, and follow cubics between them. `back` (K, R, G) and `incident` (K, C, G) hold within each interval.
    `carrier_per_m` and the C offsets `line_per_m` are in cycles a metre. The sinc is the mean over a time of `width`
    of a path whose Doppler is f.
    """
    interval = np.clip(places.astype(int), 0, len(back) - 1)
    u, around = places - interval, interval[:, None] + np.arange(4)
    early, now, late = (
        np.einsum("li,lig->lg", cubic_weights(u + shift), length_m[around]) for shift in (-width / 2, 0, width / 2)
    )
    carriers = np.einsum("li,lig->lg", cubic_weights(u), amplitude[around]) * np.sinc(carrier_per_m * (late - early))
    carriers = carriers.astype(np.complex64) * phasors(-carrier_per_m * now)
    incident = incident * phasors(-line_per_m[:, None] * length_m.mean(axis=0))
    sums = np.zeros((len(pairs), len(places)), np.complex64)
    for index in np.unique(interval):
        within = interval == index
        sums[:, within] = (back[index, pairs[:, 0]] * incident[index, pairs[:, 1]]) @ carriers[within].T
    return sums
