"""Whether a fit is an echo: a constant false-alarm rate (CFAR) threshold, and tests for sidelobes and spurs.

Energies are in units of the noise power.
"""

import math
from collections.abc import Iterable

import numpy as np

from hil.arrays import Floats

_MAIN_LOBE_SHARE = 0.55
"""A stepped array's worst sidelobe, at -3.5 dB, explains 0.45 of an echo."""
_LEAST_BALANCE = 0.1
"""A judgement: antennas that stand side by side hear one echo within 10 dB of each other."""
_CLOCK_SPURS, _SWITCH_SPURS = 10 ** (-52 / 10), 10 ** (-50 / 10)
"""Beside the static paths. The strongest of 1,500 spurs behind simulated switches was at -50.6 dB. A real radio's have
not been measured."""


def cfar_threshold(false_alarm_rate: float, blocks: int, extents: Iterable[float], noise_samples: int) -> float:
    """The fitted energy that noise alone exceeds, anywhere in the search, with this probability.

    At one point of the search the energy has a Gamma distribution, with one degree for each of the `blocks` complex
    gains. It exceeds T with probability exp(-T) (1 + T + T^2 / 2 + ...). By Rice's formula, a search dimension of
    extent x (its length times the root of its aperture) multiplies that by 1 + x sqrt(T / pi). Two rounds solve this
    for T. The last line is the cell-averaging CFAR's loss, N (exp(T / N) - 1), for noise estimated from N samples.
    """
    level, extents = 20.0, tuple(extents)
    for _ in range(2):
        looks = 1 + (blocks > 1) * level + (blocks > 2) * level**2 / 2
        looks *= math.prod([1 + extent * math.sqrt(level / math.pi) for extent in extents])
        level = math.log(looks / false_alarm_rate)
    return noise_samples * math.expm1(level / noise_samples)


def is_main_lobe(fitted: float, whole: float, streams: int) -> bool:
    """Whether the bearings explain most of the `whole` energy at their Doppler, which a sidelobe cannot.

    Noise alone gives `streams` +- sqrt(streams), and three deviations more than that are left out of the account.
    """
    return fitted > _MAIN_LOBE_SHARE * (whole - streams - 3 * math.sqrt(streams))


def is_balanced(energies: Floats, streams: Floats) -> bool:
    """Whether each block's energy per stream is about the same. A switch's spur lies in one block alone.

    The weakest is granted half of a stream's noise, so that a faint echo does not fail by chance.
    """
    levels = [each / count for each, count in zip(energies.flat, streams.flat, strict=True) if count]
    return not levels or min(levels) + 0.5 > _LEAST_BALANCE * max(levels)


def spur_powers(static_powers: Floats, switched: bool) -> Floats:
    """(links,): up to which power per stream the radios themselves can make an echo of a receiver's static paths.

    What clock recovery leaves lies on the link's own tones. A switch spreads a tone into lines across the whole band,
    so there every transmitter disturbs every link. Those lines drift through the Doppler band as the crystals drift.
    """
    return np.maximum(_CLOCK_SPURS * static_powers, switched * _SWITCH_SPURS * static_powers.sum())
