"""When to sense next."""

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.model.array import Model
from hil.model.geometry import Layout
from hil.policy.staleness import staleness
from hil.twin.horizon import prediction_horizon

SCHEDULES = ("fixed", "paper", "guarded")
LONGEST_S = 20.0
"""The cap on the best period, which is infinite when the gain does not decay, as with flat arrays. A judgement,
which trades time for data against losing the track."""
NIS_LIMIT = 1.5
"""The normalised innovation squared (NIS) per degree of freedom above which `guarded` senses sooner. A consistent
filter averages 1. The margin is a judgement, which trades needless sensing against a late response to a turn."""


def best_period(fresh_gain: Floats | float, decay: Floats | float, slot_s: float) -> Floats:
    """The paper's (33): T* = sqrt(2 slot G0 / decay), or infinity if the gain does not fall.

    It maximises the effective gain J(T) for a gain that falls as G(tau) = G0 - decay tau.
    """
    falling = np.asarray(decay) > 0
    return np.where(falling, np.sqrt(2 * slot_s * fresh_gain / np.where(falling, decay, 1.0)), np.inf)


def next_period(
    schedule: str,
    layout: Layout,
    state: Floats,
    covariance: Floats,
    q: float,
    shapes_m: Floats,
    shortest_s: float,
    slot_s: float,
    horizon_m: float,
    nis: Floats | float = 1.0,
    model: Model = "physical",
    longest_s: float = LONGEST_S,
) -> Floats:
    """The time, (...,), from the update that gave `state` (..., 4) and `covariance` (..., 4, 4) to the next capture.

    fixed:    shortest
    paper:    min(T*, longest), with sigma_v = sqrt(tr P_vv)
    guarded:  min(T*, longest, horizon) / max(1, nis / NIS_LIMIT)

    No period is below the shortest, which is also what a covariance that is not finite gets.
    """
    if schedule not in SCHEDULES:
        raise InputError(f"there is no schedule {schedule!r}: choose from {', '.join(SCHEDULES)}")
    if schedule == "fixed":
        return np.full(state.shape[:-1], shortest_s)
    known = np.asarray(np.isfinite(covariance).all((-2, -1)) & np.isfinite(state).all(-1))
    velocity_error = np.sqrt(np.where(known, covariance[..., 2, 2] + covariance[..., 3, 3], 0.0))
    stale = staleness(layout, np.where(known[..., None], state[..., :2], 0.0), shapes_m, velocity_error, model)
    period = np.minimum(best_period(*stale.linear(), slot_s), longest_s)
    if schedule == "guarded":
        period = np.minimum(period, prediction_horizon(covariance, q, horizon_m)) / np.fmax(1, nis / NIS_LIMIT)
    return np.maximum(period * known, shortest_s)
