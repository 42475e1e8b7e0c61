"""A primal-dual interior-point search for z >= 0 with F(z) >= 0 and z . F(z) = 0, where F is monotone."""

from collections.abc import Callable

import numpy as np

from hil.arrays import Floats

_TO_BOUNDARY = 0.9
_MOST_GROWTH = 5.0


def find_complementary(
    conditions: Callable[[Floats], tuple[Floats, Floats]],
    point: Floats,
    spread: float,
    hard: slice,
    tolerance: float,
    most_steps: int,
) -> tuple[Floats, int, bool]:
    """Mehrotra's steps on F(z) = w, z w = tau from z = `point`, with z . w = `spread` at the least to start.

    `conditions` gives F and its Jacobian. The search ends when z . |F| <= tolerance and F[hard] >= 0.
    Returns the last point evaluated, the number of steps, and whether it ended so.
    """
    size = len(point)
    value, jacobian = conditions(point)
    slack = np.maximum(np.abs(value), spread / size / point)
    for steps in range(most_steps):
        if point @ np.abs(value) <= tolerance and value[hard].min() >= 0:
            return point, steps, True
        product = point * slack
        gap = product.sum()
        # In relative steps dz / z, the system stays well scaled however far the variables' sizes differ.
        system = jacobian * point * point[:, None]
        system.flat[:: size + 1] += product
        inverse, residual = np.linalg.inv(system), point * value
        guess = -inverse @ residual
        rise = -1 - guess
        length = 1 / max(-guess.min(), -rise.min(), 1.0)
        centring = (product @ ((1 + length * guess) * (1 + length * rise)) / gap) ** 2
        aim = max(centring * gap, 0.1 * np.abs(residual - product).sum() * length, 0.3 * tolerance) / size
        aim = aim - length**2 * product * guess * rise
        step = inverse @ (aim - residual)
        rise = aim / product - 1 - step
        length = 1 / max(-step.min() / _TO_BOUNDARY, -rise.min() / _TO_BOUNDARY, step[hard].max() / _MOST_GROWTH, 1.0)
        point, slack = point * (1 + length * step), slack * (1 + length * rise)
        value, jacobian = conditions(point)
    return point, most_steps, False
