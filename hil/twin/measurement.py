"""The measurement model: one object for each kind of measurement, which gives h(x), its Jacobian and its noise.

A link sees a round target at its specular point, one radius r from the axis along the bisector b of the path's two
legs. So each measurement is that of the specular point, h(x + r b), which is taken as h(x) + r b . grad h. This holds
for the Doppler too. With a bistatic angle beta, the path is 2 r cos(beta / 2) shorter than the path by way of the axis,
and beta closes as the target moves away from the link. In a room, that takes 3 to 6% off a person's Doppler. About 2%
more, the *deficit*, is lost because part of the echo comes by way of the floor, the ceiling and the walls.

Arrays are (n, D, P), for n states, D detections and P paths, or broadcast to that.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from hil.model.breathing import BAND_HZ
from hil.model.geometry import Layout, sightlines, wrap
from hil.model.near_field import curvatures
from hil.twin.glint import Glint, in_notch, in_shadow
from hil.twin.legs import Paths, legs_to, paths_of
from hil.twin.model_error import ModelError
from hil.twin.motion import BREATH, DEFICIT, POSTURE, PULLS, RADIUS
from hil.twin.scan import (
    ARRIVAL,
    ARRIVAL_CURVATURE,
    BREATHING,
    DEPARTURE,
    DEPARTURE_CURVATURE,
    DOPPLER,
    Detections,
)
from hil.twin.setting import Setting
from hil.twin.surroundings import dot

PULL, BIAS, COUPLING, COLUMNS = range(PULLS, PULLS + 4)
"""A measurement's Jacobian has a column for each of the state's entries before the pulls, and then three more: for
its own array's pull, for its own bias, and for the bias that is the coupling between that array's elements."""
_LEAST_APERTURE = 0.01
"""A phase error moves a bearing by one over the root of the aperture. That first-order law is followed down to this
share of a flat array's aperture at broadside, which it has at 84 degrees."""
_FORWARD_SCATTER = 0.2
"""Between a link's two APs the bisector has no direction. It fades out where the sum of the two legs' unit vectors is
shorter than this, which is within 12 degrees of the baseline."""
_SURVEY_M = 0.03
"""The error of a tape measure in an AP's place. It is a persistent error in the bearings of a body."""
_BODY_SPREAD = 0.04
"""With this much spread or more, a bearing's stated variance is mostly the body's, and not the noise's."""
_STEADY_S = 0.25
"""Within an epoch, an acceleration is taken to hold for this long, which is about half of a walker's step."""
_JERK_PER_ROOT_Q = 6.0
"""A walker's jerk j, in m/s^3, at a process noise of 1. The velocity that best fits a window of length T differs from
that at its middle by j T^2 / 40."""


def bisector(first: Complexes, second: Complexes) -> Complexes:
    """The unit vector from a target towards the middle between two APs, from each one's direction to the target."""
    towards = -(first + second)
    return towards * (dot(towards, towards) + _FORWARD_SCATTER**2) ** -0.5


def bisectors(layout: Layout, position_m: Floats) -> Floats:
    """(..., K, 2): each link's `bisector` at (..., 2) positions."""
    directions = (sightlines(layout, position_m)[0] @ np.array([1, 1j])).take(layout.links, axis=-1)
    towards = bisector(directions[..., 0], directions[..., 1])
    return np.stack([towards.real, towards.imag], axis=-1)


@dataclass(frozen=True, eq=False)
class Echoes:
    """All that the kinds of measurement share, for n states."""

    setting: Setting
    errors: ModelError
    detections: Detections
    states: Floats
    """(n, 1, 1, E)"""
    velocity_mps: Complexes
    ahead_s: Floats
    """(D, 1): the time of each detection, counted from that of the states."""
    paths: Paths
    offset_m: Complexes
    """From the axis at the states' time to the specular point at the detection's."""
    path_rate_mps: Floats
    glint: Glint


class Expected(NamedTuple):
    """One kind of measurement z, about the states. All but `span` are in any unit of that kind's choosing."""

    innovation: Floats
    """z - h"""
    noise: Floats
    """The variance of the error that is new in each epoch."""
    span: float
    """The width over which a false detection's value is spread."""
    is_known: Bools | bool = True
    """(P,): whether the path predicts this measurement at all."""
    per_place: Complexes | None = None
    """The gradient of h in the place of the specular point."""
    per_velocity: Complexes | None = None
    others: tuple[tuple[int, Floats | float], ...] = ()
    """Further columns of the Jacobian, each with its index."""
    per_model_error: Floats | float = 0.0
    """How fast `noise` grows with the variance of this kind's model error."""


class Kind(Protocol):
    @property
    def end(self) -> int:
        """The end of the link, DEPARTURE or ARRIVAL, whose pull and bias the measurement has."""

    def expect(self, echoes: Echoes, value: Floats, variance: Floats) -> Expected:
        """For the detector's values and variances, each (D, 1)."""


@dataclass(frozen=True)
class Bearing:
    """The angle of departure or of arrival.

    Angles are multiplied by the root of the array's aperture, which for a flat array makes them differences of sines. A
    phase error then has the same effect at every bearing. A line array cannot tell front from back, so a bearing b
    counts as b or as pi - b, whichever is nearer to h.
    """

    end: int

    def expect(self, echoes: Echoes, value: Floats, variance: Floats) -> Expected:
        legs, errors, found = echoes.paths.ends[self.end], echoes.errors, echoes.detections
        layout = echoes.setting.layout
        ap, (b, c) = layout.links[found.link, self.end, None], found.shapes[:, self.end].T[..., None]

        def root_aperture(bearing_rad: Floats) -> Floats:
            """Its sign is that of the slope of the phase rates along the array."""
            cosine, sine = np.cos(bearing_rad), np.sin(bearing_rad)
            aperture = np.maximum(cosine**2 + b * sine * cosine + c * sine**2, _LEAST_APERTURE)
            return np.copysign(np.sqrt(aperture), cosine + b * sine / 2)

        expected = legs.bearing_rad + dot(legs.bearing_gradient, echoes.offset_m)
        front, back = wrap(value - expected), wrap(np.pi - value - expected)
        apart = np.where(np.abs(back) < np.abs(front), back, front)
        scale = root_aperture(expected + apart / 2)
        stated = variance * scale**2
        own = stated + echoes.glint.bearing_variance(variance, legs.range_m) * scale**2
        per_phase, share = errors.bearing_per_phase[ap] ** 2, echoes.setting.parameters.persistent_share
        learnt, size = errors.phase.value * per_phase, np.minimum(echoes.glint.size, 1.0)
        # A long window is reported many times over, so all of its error persists.
        # Of the stated variance, thermal noise does not persist. What the echo's spread has added does.
        lasting = size * (own - stated * np.maximum(1 - found.spread[:, None] / _BODY_SPREAD, 0))
        persistent = np.where(found.is_long[:, None], own + learnt, share * (lasting + learnt))
        astray_m2 = size * _SURVEY_M**2
        pull = np.sqrt(errors.pull_scale * errors.crowd_scale * (persistent + astray_m2 * (scale / legs.range_m) ** 2))
        bias = np.hypot(errors.phase_bias_rad[ap], errors.heading_bias_rad[ap] * scale)
        step_rad = 2 * np.pi * layout.spacing_m[ap] / layout.wavelength_m * np.sin(expected)
        coupling = errors.coupling_bias_rad[ap] * np.sin(step_rad)
        return Expected(
            scale * apart,
            own + learnt,
            2.0,
            echoes.paths.is_known[self.end],
            scale * legs.bearing_gradient,
            others=((PULL, pull), (BIAS, bias), (COUPLING, coupling)),
            per_model_error=per_phase,
        )


@dataclass(frozen=True)
class Doppler:
    """The bistatic Doppler, as the rate at which the path shortens: -(1 - deficit) (e_tx + e_rx) . v, in m/s.

    Each leg's e . v has the gradient (v - e (e . v)) / range in the place. A leg that is not known may point anywhere,
    and so adds |v|^2 / 2 to the variance.
    """

    end: int = ARRIVAL

    def expect(self, echoes: Echoes, value: Floats, variance: Floats) -> Expected:
        setting, velocity, (tx, rx) = echoes.setting, echoes.velocity_mps, echoes.paths.ends
        wavelength_m, kept = setting.layout.wavelength_m, 1 - echoes.states[..., DEFICIT]
        tx_turn, rx_turn = (
            (velocity - legs.direction * dot(legs.direction, velocity)) * (is_known / legs.range_m)
            for legs, is_known in zip(echoes.paths.ends, echoes.paths.is_known, strict=True)
        )
        per_place, per_velocity = -kept * (tx_turn + rx_turn), -kept * (tx.direction + rx.direction)
        expected = -kept * echoes.path_rate_mps + dot(per_place, echoes.offset_m)
        stated = variance * wavelength_m**2
        # The velocity changes within the window, and between the states' time and the detection's.
        drift_s = echoes.ahead_s**2 / np.maximum(np.abs(echoes.ahead_s), _STEADY_S)
        unsteady = setting.process_noise * ((_JERK_PER_ROOT_Q * setting.cpi_s**2 / 40) ** 2 + drift_s)
        noise = stated + echoes.glint.rate_variance(stated) + echoes.errors.doppler.value * wavelength_m**2
        noise = noise + unsteady * dot(per_velocity, per_velocity)
        noise += np.where(echoes.paths.is_known.all(axis=0), 0.0, dot(velocity, velocity) / 2)
        others = ((DEFICIT, echoes.path_rate_mps),)
        span = 2 * setting.max_speed_mps
        return Expected(
            value * wavelength_m - expected, noise, span, True, per_place, per_velocity, others, wavelength_m**2
        )


@dataclass(frozen=True)
class Curvature:
    """The curvature of the wavefront at a large array, in 1/m. Only a straight leg predicts it."""

    end: int

    def expect(self, echoes: Echoes, value: Floats, variance: Floats) -> Expected:
        layout, legs = echoes.setting.layout, echoes.paths.ends[self.end]
        ap = layout.links[echoes.detections.link, self.end]
        curvature, gradient = (each[:, ap, None] for each in curvatures(layout, echoes.states[:, 0, 0, :2]))
        per_place = gradient @ np.array([1, 1j])
        is_straight = (legs.range_m == legs.range_m[..., :1]).all(axis=(0, 1)) & echoes.paths.is_known[self.end]
        span = 4 / echoes.setting.area_size_m
        return Expected(value - curvature - dot(per_place, echoes.offset_m), variance, span, is_straight, per_place)


@dataclass(frozen=True)
class Breathing:
    """The breathing rate, which is the same on every path."""

    end: int = ARRIVAL

    def expect(self, echoes: Echoes, value: Floats, variance: Floats) -> Expected:
        span = BAND_HZ[1] - BAND_HZ[0]
        return Expected(value - echoes.states[..., BREATH], variance, span, others=((BREATH, 1.0),))


KINDS: dict[int, Kind] = {
    DEPARTURE: Bearing(DEPARTURE),
    ARRIVAL: Bearing(ARRIVAL),
    DOPPLER: Doppler(),
    DEPARTURE_CURVATURE: Curvature(DEPARTURE),
    ARRIVAL_CURVATURE: Curvature(ARRIVAL),
    BREATHING: Breathing(),
}
"""The model of each column of a scan."""


class Linearised(NamedTuple):
    """The K kinds that a scan has, for each state, detection and path. Arrays are (n, D, K, P) unless they say."""

    innovation: Floats
    """z - h, where h leaves out the pull and the bias."""
    jacobian: Floats
    """(n, D, K, P, COLUMNS)"""
    noise: Floats
    per_model_error: Floats
    """(D, K)"""
    is_known: Bools
    """(D, K, P): whether the kind was measured, and the path predicts it."""
    span: Floats
    """(K, 1)"""
    share: Floats
    """(n, D, P): the probability that a detection of the target has come by each path."""


def linearise(
    setting: Setting, errors: ModelError, found: Detections, kinds: list[int], states: Floats, size: Floats, t_s: float
) -> Linearised:
    """The model of these `kinds` about (n, E) states at `t_s`. `size`, (n,), is as in `Glint`."""
    parameters, wavelength_m = setting.parameters, setting.layout.wavelength_m
    place_m, velocity = states[:, 0] + 1j * states[:, 1], (states[:, 2] + 1j * states[:, 3])[:, None, None]
    paths, states = (
        paths_of(setting, legs_to(setting, place_m)[0], found.link),
        states[:, None, None],
    )
    (tx, rx), ahead_s = paths.ends, found.t_s[:, None] - t_s
    towards, rate_mps = bisector(tx.direction, rx.direction), dot(tx.direction + rx.direction, velocity)
    excess_m = tx.range_m + rx.range_m - setting.baselines_m[found.link, None]
    notched = np.where(found.is_long[:, None], 0.0, in_notch(rate_mps / wavelength_m, setting.cpi_s))
    glint = Glint(size[:, None, None], notched, in_shadow(excess_m / wavelength_m))
    posture_m = glint.posture_m(np.abs(velocity))
    offset_m = (
        states[..., RADIUS] * towards
        + velocity * ahead_s
        + posture_m * (states[..., POSTURE] + 1j * states[..., POSTURE + 1])
    )
    echoes = Echoes(setting, errors, found, states, velocity, ahead_s, paths, offset_m, rate_mps, glint)

    shape = len(states), len(found), len(kinds), rate_mps.shape[-1]
    innovation, noise, jacobian = np.zeros(shape), np.zeros(shape), np.zeros((*shape, COLUMNS))
    per_model_error, is_known, span = np.zeros((*shape[1:3], 1)), np.zeros(shape[1:], bool), np.zeros((len(kinds), 1))
    for k, kind in enumerate(kinds):
        has = found.has[:, kind, None]
        model = KINDS[kind].expect(echoes, found.value[:, kind, None], np.where(has, found.variance[:, kind, None], 1))
        innovation[:, :, k], noise[:, :, k], is_known[:, k] = model.innovation, model.noise, has & model.is_known
        per_model_error[:, k], span[k], columns = model.per_model_error, model.span, jacobian[:, :, k]
        if (per_place := model.per_place) is not None:
            per_velocity = per_place * ahead_s + (0 if model.per_velocity is None else model.per_velocity)
            columns[..., 0], columns[..., 1] = per_place.real, per_place.imag
            columns[..., 2], columns[..., 3] = per_velocity.real, per_velocity.imag
            columns[..., POSTURE:PULLS] = columns[..., :2] * posture_m[..., None]
            columns[..., RADIUS] = dot(per_place, towards)
        for column, derivative in model.others:
            columns[..., column] = derivative
    noise[..., 1:] *= parameters.ghost_variance
    share = tx.share * rx.share * (1 - notched / 2)
    share /= share.sum(axis=-1, keepdims=True)
    return Linearised(innovation, jacobian, noise, per_model_error[..., 0], is_known, span, share)
