"""No track passes through a wall. One that has strayed beyond a wall is brought back, as if by a measurement."""

import numpy as np

from hil.arrays import Bools, Floats
from hil.twin.belief import Beliefs, Information
from hil.twin.measurement import COLUMNS
from hil.twin.surroundings import Surroundings
from hil.twin.update import Prior, Sites, solve, updated

_CLEARANCE_M = 0.05
"""A target's axis stays this far from a wall. It is also the standard deviation of the measurement."""


def held_by_walls(
    around: Surroundings, beliefs: Beliefs, biases: Information, indoors: Bools
) -> tuple[Beliefs, Floats]:
    """The beliefs with each track on its own side of the room's walls, and the (N,) log-likelihood of that.

    A state that lies d beyond the wall, with the variance s^2 across it, has the likelihood exp(-d^2 / 2 s^2).
    """
    means, side = beliefs.means(biases.moments()[0]), np.where(indoors, 1.0, -1.0)[:, None]
    depth_m, inwards = around.depths_m(places_m := means[..., 0] + 1j * means[..., 1])
    beyond_m = np.where(around.is_by_door(places_m), 0.0, np.maximum(_CLEARANCE_M - side * depth_m, 0)).ravel()
    back = (side * inwards).ravel()
    if not beyond_m.any():
        return beliefs, np.zeros(len(beliefs))
    jacobian = np.zeros((len(back), 1, 1, COLUMNS))
    jacobian[:, 0, 0, 0], jacobian[:, 0, 0, 1] = back.real, back.imag
    weight = np.where(beyond_m > 0, _CLEARANCE_M**-2, 0.0)
    prior = Prior.of(beliefs, biases)
    posterior = solve(
        prior, np.arange(COLUMNS)[None, None], Sites(jacobian, beyond_m[:, None, None], weight[:, None, None])
    )
    moved_m = np.vecdot(jacobian[:, 0, 0, :2], posterior.shift[:, :2])
    log_models = np.log(beliefs.models + 1e-300) - (weight * beyond_m * (beyond_m - moved_m)).reshape(side.size, -1) / 2
    total = np.logaddexp.reduce(log_models, axis=1)
    return updated(beliefs, prior, posterior, np.exp(log_models - total[:, None])), total
