"""The bundle adjustment: the APs' poses and the walker's way, fitted together by robust least squares.

The unknowns are the walker's [x, y, wx, wy] in each epoch, and the *bench's*: each AP's x, y and heading, the arrays'
biases, and the walker's radius and Doppler deficit. Four kinds of equation join them.

    bearing       sin(measured) = sin(bearing of the walker's surface) + bias
    direct path   sin(measured) = sin(bearing of the other AP) + bias
    Doppler       measured = -(e_tx + e_rx) . w / wavelength, at the walker's surface
    motion        (1 - deficit) (next position - position) = dt (w + next w) / 2

The cables' phases are unknown, so start-up absorbs a wrong heading into the bias, as far as a constant can. What is
left is the curvature of the sine, which a walk across the array's view and its several direct paths show. A calibrated
array has hardly any bias, so its heading shows at once. Bearings fix only the layout's shape; its size comes from
Doppler. w is the velocity as Doppler shows it, (1 - deficit) v, so that no equation gains from a smaller room.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from hil.arrays import Floats, Ints
from hil.calibration.direct_paths import sines_between, wrapped
from hil.calibration.poses.sightings import Sightings
from hil.model.geometry import Layout, bearings, dopplers, sightlines
from hil.twin.measurement import bisectors
from hil.twin.model_error import bearing_per_phase
from hil.twin.size import size_prior

_WIDE_BIAS = 0.5
"""In sine: a quarter of all that there is."""
_LEAST_SPREAD = 0.12
"""Of a walk about its middle, over the area's size. A judgement: a walk from one side to the other gives 0.29."""
_CAUCHY_SIGMAS = 2.385
"""The weight of a residual halves here. This is the usual value, which is 95% efficient in Gaussian noise."""
_MAD_SIGMAS = 1.4826
"""A Gaussian's standard deviation over its median absolute value."""
_GLINT_RAD, _GLINT_MPS = 0.008, 0.04
"""Added to the detector's errors of a bearing's sine and of a path's rate. With the next, they only set the rows'
relative weights, since each kind's scale is then taken from its residuals."""
_NOTCH_BINS, _SHADOW_WAVELENGTHS, _UNCLEAR = 0.8, 3.0, 30.0
"""A person's echo is of the limbs within so many bins of zero Doppler, and shades the reference within so many
wavelengths of excess path. Its variance then grows so many times. From simulated walkers."""
_PROCESS_NOISE, _LIVELIEST = 0.15, 4.0
"""q, in m^2/s^3, is about that of the simulated walkers. For a livelier target its root grows, up to so many times."""
_ALIKE, _ALIKE_S = 4.0, 60.0
"""A walk's errors depend on the place, and so repeat. Its information is divided by the first figure, and grows no
more after the second. With these, the stated errors match those in benchmarks/surveys.py."""
_SHORT_S = 20.0
"""A shorter walk is trusted less still, in proportion: simulated ones of 10 s erred by twice what they stated."""
_ALIKE_IF_SMALL = 5.0
"""A further divisor where most arrays have under four elements, since their beams take in the walker's ghosts."""
_LEAST_SCALE = 0.15
"""Of a kind's errors, over those above. A point target's scatter is less, but its ghosts' pull is not."""
_DIRECT_SINE, _DIRECT_PER_RIPPLE = 0.004, 1.0
"""A direct path's error, in sine: the least, and that for each radian that start-up expects. Likewise matched."""
_DIRECT_PULL = 0.15
"""A direct path's error in sine grows by this times the fourth power of its phase error in radians. A reflection as
strong as the direct path pulls the peak towards itself, however long the array is."""
_PARTNER_SINE = 0.02
"""The bias that a reference calibration leaves, besides its phases' errors: that of a partner placed 1.4 cm aside."""
_GRID, _MOST_STEPS = 30, 30
"""Points along each side of the area, for the first guess; and steps, of which a sound bench needs about ten."""


@dataclass(frozen=True, eq=False)
class Adjustment:
    """For a change d from the poses `at`, the log-likelihood is gradient . d - d . information d / 2."""

    at: Floats
    """(M, 3): x, y and the heading."""
    gradient: Floats
    information: Floats
    way_m: Floats
    """(T, 2): the walker's."""
    bearings_rad: Floats
    """(n, 2): at which each echo's two ends should have seen the walker."""
    misfits: Floats
    """(M,): each array's median residual, in sine. NaN for one with no bearings."""
    cost: float
    """The mean of log(1 + residual^2) in fixed units, by which two accounts of the same sightings compare."""


@dataclass(frozen=True)
class _Rows:
    """Equations of one kind. Each block of the Jacobian is the columns (n, c) and their values (n, c)."""

    residual: Floats
    sigma: Floats
    blocks: list[tuple[Ints, Floats]]


class _Problem:
    def __init__(self, seen: Sightings) -> None:
        echoes, layout = seen.echoes, seen.layout
        self.seen, self.ends = seen, layout.links[echoes.link]
        _, self.epoch, counts = np.unique(echoes.epoch, return_inverse=True, return_counts=True)
        self.t_s = np.bincount(self.epoch, echoes.t_s - echoes.t_s[0]) / counts
        self.late_s = echoes.t_s - echoes.t_s[0] - self.t_s[self.epoch]
        self.first = 4 * len(self.t_s)
        """The column at which the bench's unknowns begin: the poses, the biases, the radius and the deficit."""
        count, links = len(layout.is_tx), np.arange(len(layout.links))[:, None]
        owners = np.where(seen.own_reference[layout.links], count + links, layout.links)
        self.bias_column = self.first + 3 * count + np.unique(owners, return_inverse=True)[1].reshape(-1, 2)
        self.size = int(self.bias_column.max()) + 3
        self.listed = seen.listed
        (usual, sigmas), self.person = size_prior(echoes.spread)
        if seen.radius_m is not None:
            usual, sigmas = np.array([seen.radius_m, usual[1]]), np.array([0.01, sigmas[1]])
        biases = self.size - self.first - 3 * count - 2
        self.mean = np.concatenate([self.listed.ravel(), np.zeros(biases), usual])
        self.sigma = np.concatenate([np.tile(seen.wide, count), np.full(biases, _WIDE_BIAS), sigmas])
        ends = np.isin(layout.links, list(seen.calibrated)) & ~seen.own_reference[layout.links]
        self.known_biases = self.bias_column[ends]
        left = np.hypot(seen.phase_error_rad * bearing_per_phase(layout), _PARTNER_SINE)
        self.sigma[self.known_biases - self.first] = left[layout.links[ends]]

    def layout(self, x: Floats) -> Layout:
        poses = x[self.first :][: self.listed.size].reshape(-1, 3)
        return replace(self.seen.layout, position_m=poses[:, :2], facing_rad=poses[:, 2])

    def pose_columns(self, aps: Ints, count: int) -> Ints:
        return self.first + 3 * aps[:, None] + np.arange(count)

    def start(self) -> Floats:
        """Each epoch's place is the best point of a grid over the area, and its velocity then follows from Doppler."""
        seen, layout, direct = self.seen, self.seen.layout, self.seen.direct
        x = np.concatenate([np.zeros(self.first), self.mean])
        at, towards = layout.links[direct.link, direct.end], layout.links[direct.link, 1 - direct.end]
        columns = self.bias_column[direct.link, direct.end]
        offsets = np.bincount(columns, direct.sine - sines_between(layout, at, towards), self.size)
        x += offsets / np.maximum(np.bincount(columns, minlength=self.size), 1)
        x[self.known_biases] = 0.0
        self.mean = x[self.first :].copy()  # Where nothing is known of the cables, the biases' prior is about these.
        shares = np.stack(np.meshgrid(*[np.linspace(-0.05, 1.05, _GRID)] * 2), axis=-1).reshape(-1, 2)
        grid_m = seen.area_m[0] + shares * np.ptp(seen.area_m, axis=0)
        sines = (np.sin(seen.echoes.values[:, :2]) - x[self.bias_column[seen.echoes.link]]).astype(np.float32)
        apart = sines[..., None] - np.sin(bearings(layout, grid_m)[0]).T.astype(np.float32)[self.ends]
        costs = np.nansum(np.log1p((wrapped(apart, layout, self.ends[..., None]) / 0.1) ** 2), axis=1)
        each_epoch = sparse.csr_array((np.ones(len(sines)), (self.epoch, np.arange(len(sines)))))
        states = x[: self.first].reshape(-1, 4)
        states[:, :2] = grid_m[(each_epoch @ costs).argmin(axis=1)]
        slope = dopplers(layout, states)[1][self.epoch, seen.echoes.link, 2:]
        normal = (each_epoch @ (slope[:, :, None] * slope[:, None]).reshape(-1, 4)).reshape(-1, 2, 2)
        right = each_epoch @ (slope * seen.echoes.values[:, 2:])
        states[:, 2:] = np.linalg.solve(normal + 0.05 * np.eye(2) / layout.wavelength_m**2, right[..., None])[..., 0]
        return x

    def echo_rows(self, x: Floats) -> tuple[_Rows, _Rows]:
        """The bearings, transmitters' and receivers' in turn for each echo; and the Dopplers."""
        echoes, layout, ends, n = self.seen.echoes, self.layout(x), self.ends, np.arange(len(self.ends))
        states = x[: self.first].reshape(-1, 4)[self.epoch]
        states[:, :2] += states[:, 2:] * self.late_s[:, None]
        state_columns = 4 * self.epoch[:, None] + np.arange(4)

        doppler_hz, per_state = (part[n, echoes.link] for part in dopplers(layout, states))
        sight, range_m = (part[n[:, None], ends] for part in sightlines(layout, states[:, :2]))
        across = states[:, None, 2:] - sight * np.vecdot(sight, states[:, None, 2:])[..., None]
        per_ap = across / range_m[..., None] / layout.wavelength_m
        excess_m = range_m.sum(axis=1) - np.linalg.norm(np.subtract(*layout.centres_m[ends.T]), axis=1)
        in_notch = (1 + (doppler_hz * self.seen.cpi_s / _NOTCH_BINS) ** 2) ** -2
        shaded = np.exp(-excess_m / (_SHADOW_WAVELENGTHS * layout.wavelength_m))
        growth = 1 + self.person * _UNCLEAR * (in_notch + shaded)
        outwards = bisectors(layout, states[:, :2])[n, echoes.link]
        per_radius = np.vecdot(per_state[:, :2], outwards)
        doppler = _Rows(
            echoes.values[:, 2] - doppler_hz - x[-2] * per_radius,
            np.sqrt(growth * (echoes.variances[:, 2] + (_GLINT_MPS / layout.wavelength_m) ** 2)),
            [
                (state_columns, per_state),
                *((self.pose_columns(ends[:, e], 2), per_ap[:, e]) for e in (0, 1)),
                (np.full((len(ends), 1), self.size - 2), per_radius[:, None]),
            ],
        )

        surface_m = states[:, :2] + x[-2] * outwards
        bearing, per_place = (part[n[:, None], ends] for part in bearings(layout, surface_m))
        measured, bias_columns = echoes.values[:, :2], self.bias_column[echoes.link]
        residual = echoes.along * wrapped(np.sin(measured) - np.sin(bearing) - x[bias_columns], layout, ends)
        residual += echoes.ahead * (np.cos(measured) - np.cos(bearing))
        per_place = per_place * (echoes.along * np.cos(bearing) - echoes.ahead * np.sin(bearing))[..., None]
        # From the axis, and not the surface, so that turning the whole bench with its walker changes nothing.
        offset_m = x[state_columns[:, None, :2]] - layout.position_m[ends]
        per_turn = per_place[..., 0] * offset_m[..., 1] - per_place[..., 1] * offset_m[..., 0]
        variance = growth[:, None] * (echoes.variances[:, :2] * np.cos(measured) ** 2 + _GLINT_RAD**2)
        blocks = [
            (state_columns[:, :2].repeat(2, axis=0), per_place.reshape(-1, 2)),
            (self.pose_columns(ends.ravel(), 3), np.dstack([-per_place, per_turn]).reshape(-1, 3)),
            (bias_columns.reshape(-1, 1), echoes.along.reshape(-1, 1)),
            (np.full((ends.size, 1), self.size - 2), np.vecdot(per_place, outwards[:, None]).reshape(-1, 1)),
        ]
        return _Rows(residual.ravel(), np.sqrt(variance).ravel(), blocks), doppler

    def motion_rows(self, x: Floats) -> list[_Rows]:
        """Under white acceleration of density q, the two residuals are independent, of q dt^3 / 12 and q dt."""
        dt_s, kept = np.maximum(np.diff(self.t_s), 1e-3).repeat(2), 1 - x[-1]
        place = (4 * np.arange(len(self.t_s) - 1)[:, None] + np.arange(2)).ravel()
        columns, ones = place[:, None] + [0, 4, 2, 6], np.ones(len(place))
        here_m, next_m, speed, next_speed = x[columns].T
        slopes = np.column_stack([-kept * ones, kept * ones, -dt_s / 2, -dt_s / 2])
        deficit = np.full((len(place), 1), self.size - 1), (here_m - next_m)[:, None]
        residual_m = dt_s * (speed + next_speed) / 2 - kept * (next_m - here_m)
        return [
            _Rows(residual_m, np.sqrt(_PROCESS_NOISE * dt_s**3 / 12), [(columns, slopes), deficit]),
            _Rows(speed - next_speed, np.sqrt(_PROCESS_NOISE * dt_s), [(columns[:, 2:], np.outer(ones, [-1, 1]))]),
        ]

    def direct_rows(self, x: Floats) -> _Rows:
        direct, layout = self.seen.direct, self.layout(x)
        at, towards = layout.links[direct.link, direct.end], layout.links[direct.link, 1 - direct.end]
        sine, offset_m = sines_between(layout, at, towards), layout.centres_m[towards] - layout.centres_m[at]
        range_m = np.linalg.norm(offset_m, axis=1, keepdims=True) + 1e-9
        per_place = (layout.axis[at] - sine[:, None] * offset_m[:, :2] / range_m) / range_m
        per_turn = -np.vecdot(offset_m[:, :2] / range_m, layout.normal[at])
        bias_columns = self.bias_column[direct.link, direct.end]
        ripple = direct.error_rad * bearing_per_phase(layout)[at] + _DIRECT_PULL * direct.error_rad**4
        blocks = [
            (self.pose_columns(at, 3), np.column_stack([-per_place, per_turn])),
            (self.pose_columns(towards, 2), per_place),
            (bias_columns[:, None], np.ones((len(at), 1))),
        ]
        return _Rows(direct.sine - sine - x[bias_columns], np.hypot(_DIRECT_SINE, _DIRECT_PER_RIPPLE * ripple), blocks)

    def normal_equations(self, kinds: list[tuple[_Rows, Floats]]) -> tuple[sparse.csr_array, Floats]:
        """J^T W J and J^T W r, from each kind of row with the roots of its weights."""
        jacobians, residuals = [], []
        for rows, roots in kinds:
            columns, slopes = (np.hstack(part) for part in zip(*rows.blocks, strict=True))
            starts = columns.shape[1] * np.arange(len(columns) + 1)
            entries = np.nan_to_num(slopes * roots[:, None]).ravel(), columns.ravel(), starts
            jacobians.append(sparse.csr_array(entries, shape=(len(columns), self.size)))
            residuals.append(np.nan_to_num(rows.residual * roots))
        jacobian = sparse.vstack(jacobians, format="csr")
        return (jacobian.T @ jacobian).tocsr(), jacobian.T @ np.concatenate(residuals)


def _roots(rows: _Rows, scale: float, together: int = 1) -> Floats:
    """Of Cauchy's weights. The rows of one vector go `together`, so that its direction does not matter."""
    squares = (rows.residual**2).reshape(-1, together).mean(axis=1).repeat(together)
    return 1 / np.sqrt((scale * rows.sigma) ** 2 + squares / _CAUCHY_SIGMAS**2)


def _scale(rows: _Rows) -> float:
    ratios = np.abs(rows.residual / rows.sigma)
    ratios = ratios[np.isfinite(ratios)]
    return max(_MAD_SIGMAS * float(np.median(ratios)), _LEAST_SCALE) if len(ratios) else 1.0


def coverage(seen: Sightings, fit: Adjustment) -> float:
    """How far the walker got about: 1 is enough to show the poses. Medians keep stray epochs out of it."""
    away_m = np.linalg.norm(fit.way_m - np.median(fit.way_m, axis=0), axis=1)
    return float(np.median(away_m) / _LEAST_SPREAD / np.ptp(seen.area_m, axis=0).max())


def unexplained(seen: Sightings, fit: Adjustment) -> float:
    """The median array's residuals over the spread of its bearings' sines. At 1, the fit explains nothing."""
    ends, sines = seen.layout.links[seen.echoes.link], np.sin(seen.echoes.values[:, :2])
    shares = []
    for ap in np.flatnonzero(np.isfinite(fit.misfits)):
        own = sines[(ends == ap) & np.isfinite(sines)]
        shares.append(fit.misfits[ap] / (np.median(np.abs(own - np.median(own))) + 1e-9))
    return float(np.median(shares))


def adjust(seen: Sightings) -> Adjustment:
    """Gauss-Newton steps from the listed poses. The walker's unknowns form a band, and are eliminated first."""
    problem = _Problem(seen)
    x, first, poses = problem.start(), problem.first, problem.listed.size
    walked_s = len(problem.t_s) * float(np.median(np.diff(problem.t_s)))
    alike = _ALIKE * max(walked_s / _ALIKE_S, (_SHORT_S / walked_s) ** 2, 1)
    alike *= _ALIKE_IF_SMALL if np.median(seen.layout.elements) < 4 else 1
    for count in range(_MOST_STEPS):
        bearing, doppler = problem.echo_rows(x)
        slack = 1 + 8 * 0.5**count  # At first the way is rough and the biases are wrong, and few rows are outliers.
        walk = [(rows, _roots(rows, _scale(rows))) for rows in (bearing, doppler)]
        for rows in problem.motion_rows(x):
            walk.append((rows, _roots(rows, max(slack, min(_scale(rows), _LIVELIEST)), together=2)))
        direct = problem.direct_rows(x)
        kinds = [*((rows, roots / alike**0.5) for rows, roots in walk), (direct, _roots(direct, slack))]
        normal, right = problem.normal_equations(kinds)
        band = np.array([np.pad(normal.diagonal(k)[: first - k], (0, k)) for k in range(8)])
        band[0] += 0.01
        coupling = normal[:first, first:].toarray()
        solved = solveh_banded(band, np.column_stack([coupling, right[:first]]), lower=True)
        information = normal[first:, first:].toarray() - coupling.T @ solved[:, :-1]
        gradient, precision = right[first:] - coupling.T @ solved[:, -1], problem.sigma**-2
        at, pull = x[first:].copy(), precision * (problem.mean - x[first:])
        step = np.linalg.solve(information + np.diag(precision), gradient + pull)
        x += np.concatenate([solved[:, -1] - solved[:, :-1] @ step, step])
        if count > 5 and np.abs(step[:poses]).max() < 1e-3:
            break
    # The biases, the radius and the deficit are integrated out, under their priors.
    shared = information[:poses, poses:]
    through = np.linalg.solve(information[poses:, poses:] + np.diag(precision[poses:]), shared.T).T
    sines, paths_mps = np.abs(bearing.residual), np.abs(doppler.residual) * seen.layout.wavelength_m
    own = [sines[(problem.ends.ravel() == ap) & np.isfinite(sines)] for ap in range(len(problem.listed))]
    in_units = np.concatenate(
        [sines / _GLINT_RAD, paths_mps / _GLINT_MPS, np.abs(walk[2][0].residual / walk[2][0].sigma)]
    )
    way_m = x[:first].reshape(-1, 4)[:, :2]
    return Adjustment(
        at[:poses].reshape(-1, 3),
        gradient[:poses] - through @ (gradient + pull)[poses:],
        information[:poses, :poses] - through @ shared.T,
        way_m,
        np.take_along_axis(bearings(problem.layout(x), way_m)[0][problem.epoch], problem.ends, axis=1),
        np.array([np.median(each) if len(each) else np.nan for each in own]),
        float(np.nanmean(np.log1p(in_units**2))),
    )
