"""A target's state, and five models of how it may move. The tracker keeps them apart, as an IMM filter does.

The state is [x, y, vx, vy, radius, Doppler deficit, breathing rate], then the *posture* on each axis, and then one
*pull* for each array. The radius and the deficit describe the echo, as `measurement.py` says. The posture and the pulls
are errors that persist while the target stays near one place, each with unit variance. The posture is how far a slow
person's echo lies from their axis. A pull is an error in one array's bearings, such as that of a ghost which the array
cannot resolve.
"""

import numpy as np

from hil.arrays import Floats
from hil.twin.parameters import Parameters

RADIUS, DEFICIT, BREATH, POSTURE, PULLS = 4, 5, 6, 7, 9
"""Indices into a state. The pulls begin at the last of them."""
STILL, STANDING, WALKING, TURNING, SWERVING = range(MODELS := 5)
"""The motion models. A still target only breathes, and a standing one sways. The others keep their velocity, under
ever more process noise."""
AT_REST, MOVING = slice(STILL, WALKING), slice(WALKING, MODELS)
_SWAY_S = 0.25
"""How long a sway keeps its direction. A standing person then strays by about 0.2 m in half a minute."""
_STILL_SWAY = 0.2
"""A still person's sway, over a standing one's."""
_BREATH_DRIFT_HZ = 0.003
"""How far the breathing rate wanders in a second, as a random walk. In a minute that is 1.4 breaths a minute."""


def transitions(parameters: Parameters, slow: Floats, dt_s: float) -> Floats:
    """(..., 5, 5): the probability that a target goes from each model to each, within `dt_s`.

    `slow`, (..., 5), is how well each model's velocity agrees with a stop, from 0 to 1. A target leaves each model at
    the sum r of its rates, and so stays with the probability exp(-r dt).
    """
    change, rates = parameters.changes_per_s, np.zeros((*slow.shape, MODELS))
    rates[..., WALKING, TURNING] = rates[..., TURNING, WALKING] = change
    rates[..., WALKING:SWERVING, SWERVING] = parameters.swerves_per_s
    rates[..., SWERVING, TURNING] = 1 / _SWAY_S
    rates[..., MOVING, STANDING] = 4 * change * slow[..., MOVING]
    rates[..., STANDING, [STILL, TURNING]] = change / 2
    rates[..., STILL, [STANDING, TURNING]] = change / 5, change / 20
    leaving = rates.sum(axis=-1, keepdims=True)
    stays = np.exp(-leaving * dt_s)
    return stays * np.eye(MODELS) + (1 - stays) * rates / leaving


def dynamics(parameters: Parameters, q: float, speed_mps: Floats, size: int, dt_s: float) -> tuple[Floats, Floats]:
    """Each model's F and Q, (..., 5, size, size), for targets that have these (..., 5) speeds under each.

    The moving models have white acceleration: Q = q [[dt^3 / 3, dt^2 / 2], [dt^2 / 2, dt]] on each axis. The others
    bring the velocity to rest, and draw a small one afresh. The posture and the pulls decay by
    exp(-distance / `persistent_m`).
    """
    step, noise = np.zeros((2, MODELS, size, size))
    step[:] = np.eye(size)
    densities = q * np.array([parameters.walking_noise, 1.0, parameters.swerving_noise])[:, None, None]
    sways = (parameters.sway_mps * np.array([_STILL_SWAY, 1.0])[:, None, None]) ** 2
    for axis in (slice(0, 4, 2), slice(1, 4, 2)):
        step[MOVING, axis, axis] = [[1.0, dt_s], [0.0, 1.0]]
        step[AT_REST, axis, axis] = [[1.0, min(dt_s, _SWAY_S) / 2], [0.0, 0.0]]
        noise[MOVING, axis, axis] = densities * [[dt_s**3 / 3, dt_s**2 / 2], [dt_s**2 / 2, dt_s]]
        noise[AT_REST, axis, axis] = sways * [[_SWAY_S * dt_s, 0], [0, 1]]
    noise[:, BREATH, BREATH] = _BREATH_DRIFT_HZ**2 * dt_s
    step, noise = (np.tile(each, (*speed_mps.shape[:-1], 1, 1, 1)) for each in (step, noise))
    kept, pulls = np.exp(-speed_mps * dt_s / parameters.persistent_m)[..., None], np.arange(POSTURE, size)
    step[..., pulls, pulls], noise[..., pulls, pulls] = kept, 1 - kept**2
    return step, noise
