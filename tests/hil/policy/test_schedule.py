import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.model.array import best_shape
from hil.model.geometry import Layout, bearings
from hil.policy.schedule import best_period, next_period
from hil.policy.staleness import effective_throughput, staleness
from hil.twin.horizon import prediction_horizon

TURNS = np.arange(8) * np.pi / 4
RING = Layout(
    1.0,
    40 * np.c_[np.cos(TURNS), np.sin(TURNS)],
    np.zeros(8),
    np.zeros(8),
    np.arange(8) % 2 == 0,
    np.full(8, 8),
    np.full(8, 0.5),
)
ONE = Layout(1.0, np.zeros((1, 2)), np.zeros(1), np.zeros(1), np.ones(1, bool), np.full(1, 8), np.full(1, 0.5))
STATE = np.array([10.0, 5.0, 3.0, 4.0])
COVARIANCE = np.eye(4) * 0.01


def shaped(layout, position, model="physical"):
    return best_shape(bearings(layout, position)[0], layout.along_m, np.full(len(layout.elements), 0.5), model)


def period(schedule, covariance=COVARIANCE, nis=1.0, horizon_m=1.0, shapes=None):
    shapes = shaped(RING, STATE[:2]) if shapes is None else shapes
    return next_period(schedule, RING, STATE, covariance, 1.0, shapes, 0.1, 0.05, horizon_m, nis)


def spread(covariance, tau, q):
    return (
        np.trace(covariance[:2, :2] + 2 * tau * covariance[:2, 2:] + tau**2 * covariance[2:, 2:]) + 2 * q * tau**3 / 3
    )


@pytest.mark.parametrize(("model", "fresh_db"), [("paper", 1.64), ("physical", 2.91)])
@pytest.mark.parametrize("position", [(10, 10), (10, -10), (-10, 10)])
def test_the_gain_falls_to_one_as_the_bearing_drifts_to_broadside(model, fresh_db, position):
    position = np.array(position, float)
    stale = staleness(ONE, position, shaped(ONE, position, model), 2.0, model)
    gain = stale.gain(np.linspace(0, np.pi / 4 * np.hypot(10, 10) / 2, 20))
    assert 10 * np.log10(gain[0]) == pytest.approx(fresh_db, abs=0.005)
    assert (np.diff(gain) < 0).all() and gain[-1] == pytest.approx(1)


def test_the_effective_gain_is_the_mean_gain_less_the_slot():
    stale = staleness(RING, STATE[:2], shaped(RING, STATE[:2]), 1.0, "physical")
    assert stale.effective_gain(8.0, 2.0) == pytest.approx(0.75 * stale.gain(np.arange(0.005, 8, 0.01)).mean())
    assert stale.effective_gain(1.0, 2.0) == 0


def test_the_closed_form_is_the_peak_for_a_linear_decay():
    periods = np.linspace(0.1, 30, 30000)
    peak = periods[((1 - 0.1 / periods) * (1.3 - 0.008 * periods / 2)).argmax()]
    assert best_period(1.3, 0.008, 0.1) == pytest.approx(peak, abs=0.001)
    assert best_period(1.0, 0.0, 0.1) == np.inf


def test_the_search_finds_each_trials_peak_near_the_closed_form():
    position = np.array([[10.0, 5.0], [-3.0, 12.0], [0.0, -20.0]])
    stale = staleness(RING, position, shaped(RING, position, "paper"), np.array([1.1, 0.5, 2.0]), "paper")
    periods = np.linspace(1, 12, 551)
    found = periods[np.argmax([stale.effective_gain(t, 0.1) for t in periods], 0)]
    assert found == pytest.approx(best_period(*stale.linear(), 0.1), rel=0.1)


def test_throughput_loses_the_slot_and_the_misalignment():
    # At broadside, 1 m/s at 10 m for 2 s sweeps 0.2 rad of the Dirichlet kernel.
    phase = np.pi * np.sin(np.arange(0.0001, 0.2, 0.0002))
    kernel = np.mean((np.sin(4 * phase) / np.sin(phase / 2) / 8) ** 2)
    alignment = staleness(ONE, np.array([10.0, 0.0]), ONE.flat(), 1.0, "physical").alignment(2.0)
    assert effective_throughput(10.0, 2.0, 0.1, alignment) == pytest.approx(9.5 * kernel, rel=1e-5)


def test_the_horizon_in_its_limiting_cases():
    assert prediction_horizon(np.diag([0, 0, 0.09, 0.16]), 0.0, 2.0) == pytest.approx(4, rel=1e-5)
    assert prediction_horizon(np.zeros((4, 4)), 1.0, 7.7 * np.sqrt(2)) == pytest.approx(5.6, abs=0.05)
    assert prediction_horizon(np.zeros((4, 4)), 0.0, 1.0) == np.inf
    assert prediction_horizon(np.stack([np.eye(4), np.full((4, 4), np.inf)]), 1.0, 1.0).tolist() == [0, 0]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.floats(1e-4, 100), st.floats(1.01, 100))
def test_the_error_reaches_its_limit_at_the_horizon(seed, q, room):
    root = np.random.default_rng(seed).normal(size=(4, 4))
    covariance = root @ root.T
    limit = room * np.sqrt(spread(covariance, 0, q))
    tau = prediction_horizon(covariance, q, limit)
    assert limit**2 * (1 - 1e-4) < spread(covariance, tau, q) <= limit**2


def test_paper_outruns_the_horizon_and_guarded_does_not():
    assert period("fixed") == 0.1
    assert spread(COVARIANCE, period("paper"), 1.0) > 100
    assert 0.99 < spread(COVARIANCE, period("guarded"), 1.0) <= 1
    assert period("guarded", horizon_m=1e3) == period("paper")


def test_guarded_senses_sooner_after_a_high_nis_but_never_before_the_shortest_period():
    calm, usual, inconsistent, diverged = (period("guarded", nis=value) for value in (0.2, 1.2, 6.0, 1e4))
    assert calm == usual == pytest.approx(4 * inconsistent) and diverged == 0.1


@pytest.mark.parametrize("schedule", ["paper", "guarded"])
def test_an_unknown_state_is_sensed_at_once(schedule):
    both = period(schedule, np.stack([np.full((4, 4), np.inf), COVARIANCE]))
    assert both == pytest.approx([0.1, period(schedule)])


def test_flat_arrays_have_no_gain_to_lose_so_the_period_is_capped():
    assert period("paper", shapes=RING.flat()) == 20


def test_an_unknown_schedule_is_refused_with_the_choices():
    with pytest.raises(InputError, match="fixed, paper, guarded"):
        period("often")
