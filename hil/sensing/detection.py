"""Whether a link's best fit is an echo, and not noise, a sidelobe or a spur. Energies are in units of the noise."""

import numpy as np

from hil.arrays import Bools, Floats

DYNAMIC_RANGE = 10 ** (-52 / 10)
"""With spread tones, switch and converter spurs lie below this share of the static paths."""
_LEAST_EXPLAINED = 0.55
"""A stepped array's worst sidelobe explains 0.45 of an echo."""
_LEAST_BALANCE = 0.1


def threshold(false_alarm_rate: float, blocks: Floats, extents: Floats, noise_samples: Floats) -> Floats:
    """For the fitted energy over the noise power, per link.

    At one point of the search that ratio is Gamma(blocks), with one block for each free complex amplitude. By Rice's
    formula, a dimension of (links, D) extent x (its length times the root of its aperture) multiplies the chance of
    exceeding T by 1 + x sqrt(T / pi). The last step allows for a noise power estimated from `noise_samples` values.
    """
    level = np.full(len(blocks), 20.0)
    for _ in range(2):
        tail = 1 + (blocks > 1) * level + (blocks > 2) * level**2 / 2
        looks = (1 + extents * np.sqrt(level / np.pi)[:, None]).prod(axis=1)
        level = np.log(tail * looks / false_alarm_rate)
    return noise_samples * np.expm1(level / noise_samples)


def is_main_lobe(fitted: Floats, whole: Floats, streams: Floats) -> Bools:
    """The fit must explain most of what stands above the noise at its Doppler."""
    return fitted > _LEAST_EXPLAINED * (whole - streams - 3 * np.sqrt(streams))


def is_balanced(gains: Floats, sizes: Floats) -> Bools:
    """An echo reaches every antenna about equally, but a switch's spur lies in one block. Both are (links, 2, 2)."""
    each = gains / np.maximum(sizes, 1)
    return np.where(sizes > 0, each + 0.5, np.inf).min(axis=(1, 2)) > _LEAST_BALANCE * each.max(axis=(1, 2))
