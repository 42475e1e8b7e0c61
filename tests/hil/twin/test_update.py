"""One update, against the textbook's dense algebra and against geometry."""

import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import load_bench
from hil.bench import derived
from hil.policy.gain import gain_terms
from hil.twin import ekf
from hil.twin.gating import solve, variance_evidence
from hil.twin.measurement import linearise
from hil.twin.model_error import Variance, learn
from hil.twin.motion import TURNING
from hil.twin.scan import ARRIVAL, DEPARTURE, DOPPLER, Scan
from hil.twin.state import Biases
from hil.twin.update import epoch_prior, manoeuvring_update
from tests.hil.twin.rig import LAYOUT, circling, errors_of, exact_rows, point, updated

TRUTH = circling(0)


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


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.integers(-10, -4), st.booleans())
def test_the_live_update_is_the_dense_kalman_update_without_the_outlier(seed, log_variance, outlier):
    rng, state = np.random.default_rng(seed), np.array([0.3, -0.4, 0.8, 0.5])
    errors, rows = errors_of(1e-3, 1e-3, 0.02, 1e-3), exact_rows(state)
    rows[:, 5] = 10.0**log_variance * rng.uniform(1, 10, 18)
    source, is_doppler = Scan.of(rows).source(LAYOUT), rows[:, 3] == DOPPLER
    expected, jacobian = (part[source] for part in ekf.expect(LAYOUT, state))
    per_phase = (errors.bearing_per_phase[source % 5] / np.cos(expected))[:, None] * (source[:, None] == np.arange(5))
    root = 1e-4 * rng.normal(size=(4, 4))  # So small that one linearisation is exact.
    prior = np.diag([0.0] * 4 + [1e-6] * 5)
    prior[:4, :4] = root @ root.T
    h = np.hstack([jacobian, per_phase[:, [0, 2, 3, 4, 1]]])  # The biases are in the order in which links meet them.
    spread = h @ prior @ h.T + np.diag(rows[:, 5] + 0.02**2 * is_doppler) + errors.phase.value * per_phase @ per_phase.T
    spread += 1e-6 * jacobian[:, 2:] @ jacobian[:, 2:].T
    innovation = 0.3 * np.linalg.cholesky(spread) @ rng.normal(size=18)
    kept = np.arange(18) != (3 * rng.integers(6) + DOPPLER if outlier else -1)
    rows[:, 4] = expected + innovation + 50 * ~kept

    with mock.patch("hil.twin.gating._COST_SCALE", 1e-9):  # The textbook has no doubt which row is the outlier.
        update = updated(state, root @ root.T, rows, errors)

    precision = np.zeros((18, 18))
    precision[np.ix_(kept, kept)] = np.linalg.inv(spread[np.ix_(kept, kept)])
    weighted, noise = precision @ innovation, rows[:, 5] + 0.02**2 * is_doppler
    squared = noise * weighted**2 + 1 - noise * precision.diagonal()  # Each residual's expected square, over its noise.
    heavy_tailed = spread + np.diag(noise * np.maximum((4 + squared) / 5 - 1, 0))
    gain, estimate = np.zeros((9, 18)), update.estimate
    gain[:, kept] = prior @ h[kept].T @ np.linalg.inv(heavy_tailed[np.ix_(kept, kept)])
    assert (update.accepted == kept).all()
    assert np.append(estimate.mean[:4] - state, update.biases.mean) == pytest.approx(
        gain @ innovation, rel=1e-4, abs=1e-11
    )
    cross = estimate.cross[:4]
    posterior = np.block([[estimate.covariance[:4, :4], cross], [cross.T, update.biases.covariance]])
    assert posterior == pytest.approx((np.eye(9) - gain @ h) @ prior, rel=1e-4, abs=1e-15)
    assert update.sigmas[kept] == pytest.approx(weighted[kept] / np.sqrt(precision.diagonal()[kept]), abs=1e-4)
    assert update.nis == pytest.approx(innovation @ weighted / kept.sum(), rel=1e-4)


def test_the_evidence_on_a_variance_is_the_log_likelihoods_derivative_and_its_information():
    rng, kept = np.random.default_rng(0), np.arange(9) != 4
    design, effect, y = rng.normal(size=(9, 3)), rng.normal(size=(9, 2)), rng.normal(size=9)
    added = (effect @ effect.T)[np.ix_(kept, kept)]
    spread = (np.eye(9) + design @ design.T)[np.ix_(kept, kept)]

    def twice_log_likelihood(variance):
        total = spread + variance * added
        return -np.linalg.slogdet(total)[1] - y[kept] @ np.linalg.solve(total, y[kept])

    score, information = variance_evidence(solve(design, y, kept), effect)
    assert score == pytest.approx((twice_log_likelihood(1e-6) - twice_log_likelihood(-1e-6)) / 2e-6, rel=1e-6)
    assert information == pytest.approx(np.trace(np.linalg.matrix_power(np.linalg.solve(spread, added), 2)))


def test_one_epoch_moves_a_variance_only_so_far_and_a_fixed_one_not_at_all():
    assert learn(Variance(1.0, 0.0), 8.0, 16.0).value == pytest.approx(1 + 8 / (4 * 16))
    assert learn(Variance(1.0, 0.0, 100.0), 8.0, 5.0).value == pytest.approx(1 + 8 / (95 + 5))
    assert learn(Variance(1.0, 0.0), 1e9, 16.0).value == 1.25
    assert learn(Variance(1.0, 0.0), -1e9, 16.0).value == 0.5
    assert learn(Variance(1.0, 0.9), -1e9, 16.0).value == 0.9
    assert learn(Variance(1.0, None), 8.0, 16.0).value == 1.0


def test_a_first_guess_a_metre_away_is_iterated_to_the_truth():
    update = updated(TRUTH + np.array([-0.8, 0.7, 0, -1]), np.eye(4), exact_rows(TRUTH, variances=(1e-6, 1e-6, 1e-2)))
    assert update.accepted.all()
    assert update.estimate.mean[:4] == pytest.approx(TRUTH, abs=1e-3)


def test_dopplers_at_several_times_give_an_accelerating_targets_velocity_at_the_last():
    times_s = [0.0, 0.12, 0.06] * 2
    rows = [exact_rows(circling(t), t, [k], [DOPPLER], variances=(0, 0, 1e-4))[0] for k, t in enumerate(times_s)]
    update = updated(TRUTH, np.diag([1e-8, 1e-8, 1, 1]), rows)
    assert (update.estimate.t_s, update.accepted.all()) == (0.12, True)
    assert update.estimate.mean[:4] == pytest.approx(circling(0.12), abs=0.005)


def test_a_receiver_that_captures_a_moment_later_is_still_checked_by_the_others():
    rows = exact_rows(TRUTH, kinds=[DOPPLER], variances=(0, 0, 1e-4))
    rows[5, 0], rows[5, 4] = 0.005, rows[5, 4] + 4
    assert updated(TRUTH, np.diag([1e-8, 1e-8, 1, 1]), rows).accepted.tolist() == [True] * 5 + [False]


def test_two_outlying_dopplers_that_agree_with_a_good_one_do_not_outvote_the_four_good_ones():
    jacobian, misled = ekf.expect(LAYOUT, TRUTH)[1][5:, 2:], []
    for good, *outliers in itertools.permutations(range(6), 3):
        other = TRUTH + np.r_[0, 0, 1.5 * jacobian[good, ::-1] * [1, -1] / np.hypot(*jacobian[good])]
        rows = exact_rows(TRUTH, kinds=[DOPPLER], variances=(0, 0, 0.01))
        rows[outliers] = exact_rows(other, links=outliers, kinds=[DOPPLER], variances=(0, 0, 0.01))
        update = updated(TRUTH, np.diag([1e-6, 1e-6, 0.25, 0.25]), rows)
        misled.append(np.hypot(*(update.estimate.mean[:4] - TRUTH)[2:]) > 0.3)
    assert sum(misled) == 0


def test_a_wrong_bearing_takes_its_links_doppler_with_it_and_no_other():
    rows = exact_rows(TRUTH)
    rows[3 + ARRIVAL, 4] += 0.3
    assert np.flatnonzero(~updated(TRUTH, np.eye(4), rows).accepted).tolist() == [3 + ARRIVAL, 3 + DOPPLER]


def test_a_bearing_read_from_behind_the_array_counts_as_its_twin_in_front():
    rows = exact_rows(TRUTH)
    rows[rows[:, 3] == DEPARTURE, 4] = np.pi - rows[rows[:, 3] == DEPARTURE, 4]
    assert updated(TRUTH, np.eye(4), rows).accepted.all()


def test_links_that_share_an_array_share_its_error():
    one, both = (
        updated(TRUTH, np.eye(4), exact_rows(TRUTH, 0, links, [ARRIVAL], variances=(0, 1e-8)), errors_of(0, 0.02))
        for links in ([0], [0, 3])
    )
    assert both.estimate.covariance == pytest.approx(one.estimate.covariance, abs=1e-6)


@pytest.mark.parametrize(("turn_mps", "looser"), [(0.3, False), (5.0, True)])
def test_only_a_manoeuvre_that_the_model_rules_out_gets_more_process_noise(turn_mps, looser):
    after = TRUTH + np.array([turn_mps / 8, 0.25, turn_mps, 0])
    arguments = TRUTH, 1e-4 * np.eye(4), exact_rows(after, 0.25)
    update, plain = updated(*arguments, update=manoeuvring_update), updated(*arguments)
    assert update.estimate.mean == pytest.approx(updated(*arguments, q=50 if looser else 1).estimate.mean, abs=1e-12)
    assert update.nis == plain.nis


def test_a_high_nis_that_no_manoeuvre_explains_gets_no_more_process_noise():
    rows = exact_rows(circling(0.25), 0.25)
    rows[:, 4] += 2.5 * np.sqrt(rows[:, 5]) * np.array([1, 1, 1, -1, -1, -1] * 3)
    update, plain = (updated(TRUTH, 1e-4 * np.eye(4), rows, **how) for how in ({"update": manoeuvring_update}, {}))
    assert update.nis > 4
    assert (update.estimate.covariance == plain.estimate.covariance).all()


def test_more_process_noise_is_not_used_if_it_fits_only_by_dropping_measurements(monkeypatch):
    usual = replace(updated(TRUTH, np.eye(4), exact_rows(TRUTH)), nis=9.0)
    looser = replace(usual, nis=1.0, accepted=np.arange(18) > 5)
    monkeypatch.setattr("hil.twin.update.iterated_update", lambda *arguments: usual if arguments[5] == 1 else looser)
    assert updated(TRUTH, np.eye(4), exact_rows(TRUTH), update=manoeuvring_update) is usual


def test_within_an_epoch_the_velocity_spreads_as_the_process_noise_says():
    estimate = point(TRUTH, 1e-12 * np.eye(4))
    root = epoch_prior(estimate, Biases(np.zeros(0), np.zeros((0, 0))), np.array([0, 0.1, 0.3]), 2.0)[1][TURNING, -1]
    assert (root @ root.T).diagonal()[2:4] == pytest.approx(2.0 * 0.3, rel=0.02)


def test_at_endfire_a_phase_error_moves_a_bearing_only_so_far():
    beside_tx0, scan = np.array([[4.0, 30.0, 0, 0, 0, 0]]), Scan.of([(0, 0, 0, DEPARTURE, -1.5, 1, 0)])
    model = linearise(LAYOUT, errors_of(), scan, beside_tx0, np.zeros(1, int), np.zeros(0))
    assert abs(model.per_phase[0]) * np.sqrt(8 * np.var(np.pi * np.arange(8))) == pytest.approx(10)


def test_a_phase_error_moves_a_shaped_array_s_bearing_by_one_over_the_root_of_its_aperture():
    along, step, state = (np.arange(8) - 3.5) / 2, np.repeat([0.5, -0.5], 4), np.array([[2.5, -2.5, 0, 0, 0, 0]])
    bearing = ekf.expect(LAYOUT, state[0, :4])[0][0]
    scan = Scan.of([(0, 0, 0, DEPARTURE, bearing, 1, 0, *gain_terms(along, step, "physical"))])
    model = linearise(LAYOUT, errors_of(), scan, state, np.zeros(1, int), np.zeros(0))
    rates = 2 * np.pi * (along * np.cos(bearing) - step * np.sin(bearing))
    assert model.per_phase[0] == pytest.approx(1 / np.linalg.norm(rates))
