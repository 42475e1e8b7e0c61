"""The detection threshold: how strong the best fit must be, to be rarer in noise than a stated rate."""

import numpy as np

from hil.arrays import Floats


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
