"""The tracker's steps, against the textbook's dense algebra, sums over all events, and numerical derivatives."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal, poisson

from hil import Twin, load_bench
from hil.bench import derived
from hil.bus.messages import Prior
from hil.policy.gain import gain_terms
from hil.twin import ekf
from hil.twin.belief import Beliefs, Information
from hil.twin.detectability import Sources, likelihood
from hil.twin.existence import Hypotheses
from hil.twin.glint import Glint
from hil.twin.measurement import BIAS, linearise
from hil.twin.model_error import Variance, learn
from hil.twin.motion import MODELS, PULLS, RADIUS, transitions
from hil.twin.parameters import Parameters
from hil.twin.scan import ARRIVAL, DEPARTURE, DOPPLER, Found, Look, Scan
from hil.twin.update import Prior as UpdatePrior
from hil.twin.update import Sites, solve, updated
from tests.hil.twin.rig import LAB, LAYOUT, echo_of, mirrored
from tests.hil.twin.test_ghosts import ROOM

STATE = np.array([1.0, -0.5, 0.6, 0.8])


def test_the_batched_update_is_the_textbook_kalman_update_with_wrapped_angles():
    rng, layout = np.random.default_rng(0), derived.layout(load_bench("ring"))
    states = np.array([[3.0, 1e-4, 1, 2], [-5, 8, 0, -1]])
    expected, jacobian = ekf.expect(layout, states)
    innovation, information = 0.01 * rng.normal(size=expected.shape), rng.uniform(1, 1e3, expected.shape)
    measured = expected + innovation + 2 * np.pi * (np.arange(24) < 8)
    after, spread = ekf.update(layout, states, np.stack([np.eye(4)] * 2), measured, information)
    for trial, h in enumerate(jacobian):
        gain = h.T @ np.linalg.inv(h @ h.T + np.diag(1 / information[trial]))
        assert after[trial] == pytest.approx(states[trial] + gain @ innovation[trial])
        joseph = (np.eye(4) - gain @ h) @ (np.eye(4) - gain @ h).T + gain / information[trial] @ gain.T
        assert spread[trial] == pytest.approx(joseph, abs=1e-9)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_two_tracks_in_two_stages_are_one_kalman_filter_over_both_and_the_biases(seed):
    """Track 0 takes five measurements of its state and the biases. Track 1 takes none, and hears through the biases."""
    rng, size, extra = np.random.default_rng(seed), 3, 2
    roots, means, per_bias = (
        rng.normal(size=(2, size, size)),
        rng.normal(size=(2, size)),
        rng.normal(size=(2, size, extra)),
    )
    own = roots @ roots.mT + 0.1 * np.eye(size)
    fields = (np.repeat(each[:, None], MODELS, axis=1) for each in (means, per_bias, own))
    beliefs = Beliefs(np.full((2, MODELS), 1 / MODELS), *fields, np.zeros((2, extra, extra)), np.zeros((2, extra)))
    bench, together = Information(np.eye(extra), rng.normal(size=extra)), np.ones((2, 2))
    h, measured, variance = rng.normal(size=(5, size + extra)), rng.normal(size=5), rng.uniform(0.01, 1, 5)

    mixing = np.block([[np.eye(2 * size), np.vstack(per_bias)], [np.zeros((extra, 2 * size)), np.eye(extra)]])
    mean, covariance = (
        mixing @ np.append(means, bench.vector / 2),
        mixing @ block_diag(*own, np.eye(extra) / 2) @ mixing.T,
    )
    whole = np.hstack([h[:, :size], np.zeros((5, size)), h[:, size:]])
    spread, innovation = whole @ covariance @ whole.T + np.diag(variance), measured - whole @ mean
    gain = covariance @ whole.T @ np.linalg.inv(spread)

    prior, weights = (
        UpdatePrior.of(beliefs, beliefs.biases(bench, together)),
        np.repeat([1 / variance, 0 * variance], MODELS, axis=0),
    )
    sites = Sites(
        np.tile(h[:, None], (2 * MODELS, 1, 1, 1)), np.tile(innovation[:, None], (2 * MODELS, 1, 1)), weights[..., None]
    )
    posterior = solve(prior, np.tile(np.arange(size + extra), (5, 1, 1)), sites)
    after = updated(beliefs, prior, posterior, beliefs.models)
    found_means, found_covariances = after.marginal(after.biases(bench, together))
    for track, rows in enumerate((slice(0, size), slice(size, 2 * size))):
        assert found_means[track] == pytest.approx((mean + gain @ innovation)[rows])
        assert found_covariances[track] == pytest.approx((covariance - gain @ spread @ gain.T)[rows, rows])
    density = multivariate_normal(cov=spread).logpdf(innovation) + np.log(2 * np.pi * variance).sum() / 2
    assert posterior.log_likelihood[0] == pytest.approx(density)
    # A rival, which cannot exist beside track 0, hears nothing from it.
    assert after.marginal(after.biases(bench, np.eye(2)))[0][1] == pytest.approx(mean[size : 2 * size])


def linearised(echo, state, overrides=(), radius_m=0.0, shapes=((0, 0), (0, 0)), link=0):
    twin = Twin(load_bench("lab", overrides), Prior(phase_error_rad=(0.1,) * 5))
    measured = {DEPARTURE: echo.departure_rad, ARRIVAL: echo.arrival_rad, DOPPLER: echo.doppler_hz}
    found = Found({kind: (each.value, each.variance) for kind, each in measured.items()})
    states = np.zeros((1, PULLS + 5))
    states[0, :4], states[0, RADIUS] = state, radius_m
    detections = Scan([Look(0.0, link, [found], False, shapes)]).detections
    model = linearise(twin._setting, twin._history.state.errors, detections, list(measured), states, np.zeros(1), 0.0)
    return model.innovation[0, 0], model.jacobian[0, 0]


@pytest.mark.parametrize("by_wall", [False, True])
def test_one_path_predicts_each_echo_exactly_and_its_jacobian_is_the_numerical_derivative(by_wall):
    echo = echo_of(LAB.ap[0], LAB.ap[2], STATE, mirrored(STATE, 1, -4.5) if by_wall else None)
    innovation, jacobian = linearised(echo, STATE, ROOM)
    path = int(np.abs(innovation).max(axis=0).argmin())
    assert np.abs(innovation[:, path]).max() < 1e-6 and (path > 0) == by_wall
    slopes = [(linearised(echo, STATE - step, ROOM)[0] - innovation)[:, path] / 1e-6 for step in 1e-6 * np.eye(4)]
    assert jacobian[:, path, :4] == pytest.approx(np.transpose(slopes), abs=1e-4)


def test_the_expected_doppler_is_the_rate_of_the_shortest_path_by_way_of_the_surface():
    rim_m, ends = 0.15 * np.exp(2j * np.pi * np.linspace(0, 1, 20000)), LAYOUT.links[0]

    def shortest_m(t_s):
        apart_m = np.abs((STATE[:2] + t_s * STATE[2:]) @ [1, 1j] + rim_m - (LAYOUT.position_m @ [1, 1j])[ends, None])
        return np.hypot(apart_m, LAYOUT.height_m[ends, None]).sum(axis=0).min()

    echo = echo_of(LAB.ap[0], LAB.ap[2], STATE)
    doppler = type(echo.doppler_hz)((shortest_m(-0.01) - shortest_m(0.01)) / 0.02 / LAYOUT.wavelength_m, 1.0)
    echo = type(echo)(doppler, echo.departure_rad, echo.arrival_rad)
    of_axis, of_surface = (abs(linearised(echo, STATE, radius_m=radius_m)[0][DOPPLER, 0]) for radius_m in (0.0, 0.15))
    assert of_surface < 0.2 * of_axis


def test_a_phase_error_moves_a_shaped_array_s_bearing_by_one_over_the_root_of_its_aperture():
    along, step, state = (np.arange(8) - 3.5) / 2, np.repeat([0.5, -0.5], 4), np.array([2.5, -2.5, 0, 0])
    echo = echo_of(LAB.ap[0], LAB.ap[2], state)
    flat, shaped = (
        linearised(echo, state, shapes=(terms, (0, 0)))[1][DEPARTURE, 0]
        for terms in ((0, 0), gain_terms(along, step, "physical"))
    )
    bearing = echo.departure_rad.value
    per_bearing = np.hypot(*shaped[:2]) / np.hypot(*flat[:2]) * np.cos(bearing)
    rates = 2 * np.pi * (along * np.cos(bearing) - step * np.sin(bearing))
    assert shaped[BIAS] / per_bearing == pytest.approx(0.1 / np.linalg.norm(rates))


@pytest.mark.parametrize("count", range(4))
def test_a_looks_likelihood_is_the_sum_over_which_detections_are_the_targets(count):
    rng, parameters, seen = np.random.default_rng(count), Parameters(), 0.8
    density, clutter = rng.exponential(3, count), rng.uniform(0.2, 1, count)
    scan = Scan([Look(0.0, 0, [Found({DOPPLER: (0.0, 1.0)})] * count)])
    weights = {}
    for own in map(np.array, product([False, True], repeat=count)):
        number, mu = int(own.sum()), parameters.repeats * seen
        so_many = seen * sum(
            share * poisson.pmf(number, each) / poisson.sf(0, each)
            for share, each in ((0.8, mu), (0.2, mu + 2.5 * seen))
        )
        weights[tuple(own)] = (
            so_many * math.factorial(number) * np.prod((density / clutter)[own]) if number else 1 - seen
        )
    log_likelihood, owned = likelihood(parameters, scan, clutter, Sources.of(scan, np.array([seen]), density))
    assert log_likelihood == pytest.approx(np.log(sum(weights.values())))
    assert owned == pytest.approx(
        sum(weight * np.array(own) for own, weight in weights.items()) / sum(weights.values())
    )


def test_a_lone_tracks_existence_follows_bayes_rule():
    sure = Hypotheses(np.array([[True], [False]]), np.log([0.6, 0.4]))
    predicted = sure.predicted(np.array([0.1]), np.array([1e-3]), np.zeros(1))
    assert predicted.existence == pytest.approx([0.6 * 0.9 + 0.4 * 1e-3], abs=1e-3)
    untempered = replace(Parameters(), evidence_weight=1.0, evidence_scale=1e9)
    assert sure.weighed(untempered, np.log([5.0, 1.0])).existence == pytest.approx([3 / 3.4])


def test_a_fast_target_cannot_stop_and_the_motion_models_probabilities_add_up():
    fast, slow = transitions(Parameters(), np.array([np.zeros(MODELS), np.ones(MODELS)]), 0.25)
    assert np.sum([fast, slow], axis=-1) == pytest.approx(1) and not fast[2:, :2].any() and slow[2:, 1].all()


def test_glint_grows_in_the_notch_and_on_the_baseline_with_the_square_of_the_size_and_a_point_has_none():
    def added(size, notched, shading):
        return Glint(size, notched, shading).bearing_variance(1e-4, 4.0)

    assert min(added(1, 1, 0), added(1, 0, 1)) > 10 * added(1, 0, 0) > added(0, 1, 1) == 0
    assert added(4, 0.5, 0.5) == pytest.approx(4 * added(1, 0.5, 0.5))


def test_one_epoch_moves_a_variance_only_so_far_and_a_fixed_one_not_at_all():
    assert learn(Variance(1.0, 0.0), 8.0, 16.0).value == pytest.approx(1 + 8 / (4 * 16))
    assert learn(Variance(1.0, 0.0, 100.0), 8.0, 5.0).value == pytest.approx(1 + 8 / (95 + 5))
    assert learn(Variance(1.0, 0.0), 1e9, 16.0).value == 1.25
    assert learn(Variance(1.0, 0.0), -1e9, 16.0).value == 0.5
    assert learn(Variance(1.0, 0.9), -1e9, 16.0).value == 0.9
    assert learn(Variance(1.0, None), 8.0, 16.0).value == 1.0
