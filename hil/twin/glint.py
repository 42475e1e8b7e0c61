"""Glint: the errors that a body adds to what a detector can know of. They scale with its size, and a point has none.

The detector sees how far an echo is spread, but not where its middle lies on the body, nor whether the trunk is in it
at all. The track knows more. When the trunk's Doppler is near zero, clutter cancellation removes it, and what is
detected is a limb or a ghost. When the body is near a link's baseline it shades the direct path, which is that link's
reference.

The standard deviations below are a person's. They were chosen to give the least error on simulated walkers, and the
figures check them on others.
"""

import numpy as np

from hil.arrays import Floats
from hil.model.geometry import Layout, bearings, dopplers, sightlines
from hil.twin.model_error import bearing_per_phase
from hil.twin.motion import RADIUS
from hil.twin.scan import DOPPLER, Scan
from hil.twin.state import Estimate

PERSON_RADIUS_M = 0.13
"""The radius to which the others belong."""
_GLINT_M, _GLINT_IN_NOTCH_M = 0.025, 0.14
"""Across the line of sight."""
_GLINT_MPS = 0.04
"""Of a path's rate of change."""
_NOTCH_FACTOR = 2.0
"""In the notch, the detector's variances grow by this many times themselves."""
_SHADED_RAD, _SHADED_MPS = 0.15, 0.2
_SHADOW_WAVELENGTHS = 2.0
"""Of excess path. That is the fourth Fresnel zone, which reaches 0.5 m from the middle of a link of 5 m at 5.8 GHz."""
_WANDER_M, _WANDER_BELOW_MPS = 0.045, 0.6
"""How far the middle of a slow person's echo stays from the trunk, and the speed at which that distance has halved."""
_SHARE_PER_TARGET, _MOST_PULL_M = 0.15, 0.5
"""The share of one epoch's position variance that each other target makes persistent, fitted on simulated crowds; and a
judgement of how far they pull a track that has too few bearings to tell."""
_FINEST_RAD = 1e-5
"""It keeps a triangulation from parallel bearings within double precision."""


def share_of_person(radius_m: float | None) -> float:
    """From 0, for a point or an unknown radius, to 1, for a person or anything larger."""
    return min((radius_m or 0.0) / PERSON_RADIUS_M, 1)


def _size(estimate: Estimate) -> float:
    """The expected square of the radius, over a person's."""
    return float(estimate.mean[RADIUS] ** 2 + estimate.covariance[RADIUS, RADIUS]) / PERSON_RADIUS_M**2


def glint_variances(layout: Layout, estimate: Estimate, state: Floats, scan: Scan, notch_hz: float) -> Floats:
    """(n,): what each row's variance grows by, for a target that is predicted at `state`, [x, y, vx, vy]."""
    range_m, ends_m = sightlines(layout, state[:2])[1], layout.centres_m[layout.links]
    excess_m = range_m[layout.links].sum(axis=1) - np.linalg.norm(ends_m[:, 0] - ends_m[:, 1], axis=1)
    shaded = np.exp(-excess_m / (_SHADOW_WAVELENGTHS * layout.wavelength_m))[scan.link]
    in_notch = (1 + (dopplers(layout, state)[0][scan.link] / notch_hz) ** 2) ** -2
    bearing = (_GLINT_M**2 + in_notch * _GLINT_IN_NOTCH_M**2) / range_m[scan.ap(layout)] ** 2 + shaded * _SHADED_RAD**2
    doppler = (_GLINT_MPS**2 + shaded * _SHADED_MPS**2) / layout.wavelength_m**2
    own = np.where(scan.kind == DOPPLER, doppler, bearing)
    return _size(estimate) * (own + _NOTCH_FACTOR * in_notch * scan.variance)


def stated_covariance(estimate: Estimate) -> Floats:
    """(4, 4), of [x, y, vx, vy]. Someone who moves slowly is seen by whichever part moves most, and that part's
    distance from the trunk does not average out. The filter cannot see that distance, so it is added here."""
    slow = (1 + estimate.mean[2:4] @ estimate.mean[2:4] / _WANDER_BELOW_MPS**2) ** -2
    wander = max(estimate.mean[RADIUS], 0.0) / PERSON_RADIUS_M * _WANDER_M
    return estimate.covariance[:4, :4] + np.diag([1.0, 1.0, 0.0, 0.0]) * slow * wander**2


def multipath_covariance(layout: Layout, estimate: Estimate, used: Scan, phase_variance: float) -> Floats:
    """(4, 4): what the arrays' phase errors leave in a person's track, whose last update `used` these measurements.

    The filter takes those errors as new in each epoch. Near a wall they come from ghosts that no array resolves, which
    change only as the person moves on. So what they do to one epoch's position, P H^T R^-1 H P, does not average out.
    A point's ghosts are resolved in Doppler.
    """
    if share_of_person(estimate.mean[RADIUS]) < 1 / 2:
        return np.zeros((4, 4))
    aps = np.unique(used.only(used.is_bearing).ap(layout))
    bearing, jacobian = (each[aps] for each in bearings(layout, estimate.mean[:2]))
    variance = phase_variance * (bearing_per_phase(layout)[aps] / np.cos(bearing)) ** 2 + _FINEST_RAD**2
    covariance = _triangulation(jacobian, variance)
    return np.pad(covariance @ (jacobian.T / variance) @ jacobian @ covariance, (0, 2))


def crowd_covariance(layout: Layout, estimate: Estimate, used: Scan, others: int) -> Floats:
    """(4, 4): what `others` targets add to the error of a track whose last update `used` these measurements.

    Their echoes pull its bearings the same way for seconds, so a share of one epoch's error does not average out.
    """
    used = used.only(used.is_bearing)
    jacobian = bearings(layout, estimate.mean[:2])[1][used.ap(layout)]
    return np.pad(_SHARE_PER_TARGET * others * _triangulation(jacobian, used.variance + _FINEST_RAD**2), (0, 2))


def _triangulation(jacobian: Floats, variance: Floats) -> Floats:
    """(2, 2): P = (H^T R^-1 H)^-1, the covariance of a position from these bearings alone."""
    return np.linalg.inv(jacobian.T @ (jacobian / variance[:, None]) + np.eye(2) / _MOST_PULL_M**2)
