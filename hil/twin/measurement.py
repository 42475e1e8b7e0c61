"""The measurement model of a scan: what each row should be for a target's state and the bench's biases."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats, Ints
from hil.model.geometry import Layout, sightlines, wrap
from hil.model.near_field import curvatures
from hil.twin.ekf import expect
from hil.twin.model_error import ModelError
from hil.twin.motion import DEFICIT, RADIUS
from hil.twin.scan import DOPPLER, Scan

_LEAST_APERTURE = 0.01
"""Over a flat array's at broadside. A phase error moves a bearing by one over the root of the aperture. A judgement:
that first-order law is followed to 84 degrees for a flat array, and held there."""
_FORWARD_SCATTER = 0.2
"""Between a link's two APs the bisector has no direction. A judgement: the offset fades out where the sum of the two
unit vectors is shorter than this, which is within 12 degrees of the baseline."""


@dataclass(frozen=True, eq=False)
class Linearised:
    """A scan's n measurements z, about one state."""

    innovation: Floats
    """(n,): z - h"""
    jacobian: Floats
    """(n, 6): of h, in the target's state at that row's time."""
    per_phase: Floats
    """(n,): of h, in the phase error of that row's array. It is 0 for a Doppler."""


def bisectors(layout: Layout, position_m: Floats) -> Floats:
    """(..., K, 2): the unit vector from the target towards the middle between each link's two APs."""
    towards = -sightlines(layout, position_m)[0].take(layout.links, axis=-2).sum(axis=-2)
    return towards / np.sqrt(np.vecdot(towards, towards) + _FORWARD_SCATTER**2)[..., None]


def linearise(
    layout: Layout, errors: ModelError, scan: Scan, states: Floats, moment: Ints, biases: Floats
) -> Linearised:
    """h is the bistatic Doppler, or else the bearing of the target's surface plus `per_phase` times that array's bias,
    or the curvature of the wavefront from that surface.

    A link sees a round target at its specular point, one radius r from the axis along the link's bisector b. So each
    measurement is that of the specular point, h(x + r b), which is taken as h(x) + r b . grad h. This holds for the
    Doppler too. With a bistatic angle beta, the path is 2 r cos(beta / 2) shorter than the path by way of the axis, and
    beta closes as the target moves away from the link. In a room, that takes 3 to 6% off a person's Doppler. About 2%
    more, the *deficit*, is lost because part of the echo comes by way of the floor, the ceiling and the walls.

    `states`, (T, 6), are the target's at the scan's distinct times, and `moment`, (n,), picks each row's. A line array
    cannot tell front from back, so a bearing b counts as b or as pi - b, whichever is nearer to h.
    """
    rows, is_bearing = (moment, scan.source(layout)), scan.is_bearing
    expected, jacobian = (part[rows] for part in expect(layout, states[:, :4]))
    if scan.is_curvature.any():
        curvature, gradient = (
            part[rows[0][scan.is_curvature], rows[1][scan.is_curvature]] for part in curvatures(layout, states[:, :2])
        )
        expected[scan.is_curvature], jacobian[scan.is_curvature, :2] = curvature, gradient
    is_doppler = scan.kind == DOPPLER
    per_radius = np.vecdot(jacobian[:, :2], bisectors(layout, states[:, :2])[moment, scan.link])
    per_deficit, (radius_m, deficit) = -expected * is_doppler, states[0, [RADIUS, DEFICIT]]
    expected = expected + per_radius * radius_m + per_deficit * deficit
    jacobian = np.column_stack([jacobian * (1 - deficit * is_doppler)[:, None], per_radius, per_deficit])
    front, back = wrap(np.array([scan.value, np.pi - scan.value]) - expected)
    cosine, sine = np.cos(expected), np.sin(expected)
    aperture = np.maximum(cosine**2 + scan.shape_b * sine * cosine + scan.shape_c * sine**2, _LEAST_APERTURE)
    # The sign is that of the phase rates' slope along the array.
    root = np.copysign(np.sqrt(aperture), cosine + scan.shape_b * sine / 2)
    per_phase = is_bearing * errors.bearing_per_phase[scan.ap(layout)] / root
    bearing = np.where(np.abs(back) < np.abs(front), back, front) - per_phase * np.append(biases, 0)[errors.slots(scan)]
    innovation = np.where(is_bearing, bearing, scan.value - expected)
    return Linearised(innovation, jacobian, per_phase)
