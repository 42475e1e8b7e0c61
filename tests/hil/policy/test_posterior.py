"""The policy `posterior`, through the planner, for a target that one array sees far off broadside."""

import numpy as np
import pytest

from hil.bench import derived
from hil.bus.messages import Link, Prior, Report, Status, Track
from hil.controller.planner import Planner
from hil.model.threshold import pairwise_error
from hil.policy.posterior import outlier_variance, sidelobe_table
from tests import rig

APS = [rig.ap("tx0", [0, 1], 270, 4), rig.ap("rx0", [-1, -1], 90, 4), rig.ap("rx1", [1, -1], 90, 4)]


def commanded(state, speed_mps=0.06, budget_s=12.0, snr_db=30.0, sigma_m=0.05, radius_m=0.0, epochs=1, wired=False):
    """Each array's displacements after so many epochs, in reaches. Every move ends by the next epoch."""
    drive = f"ap.*.actuator={{travel_m=0.06, speed_mps={speed_mps}}}"
    switches = [] if wired else ["ap.*.switch={dwell_s=1e-4}"]
    policy = "policy.shapes=posterior", "policy.period_s=0.25"
    bench = rig.make_bench(APS, drive, *switches, *policy, carrier_hz=5.8e9, cpi_s=0.16, half_m=6)
    planner, shapes_m = Planner(bench), [(0.0,) * 4] * 3
    planner.use_prior(Prior(phase_error_rad=(0.0,) * 3))
    covariance = tuple(np.diag([sigma_m**2] * 2 + [0.01] * 2).ravel())
    track = Track(epoch=0, t_s=0.08, phase="confirmed", state=state, covariance=covariance, radius_m=radius_m)
    reports = [Report(rx=rx, epoch=0, t_s=0.08, links=(Link("tx0", snr_db=snr_db),)) for rx in ("rx0", "rx1")]
    for _ in range(epochs):
        statuses = [
            Status(ap=one.name, shape_m=shape_m, duty_budget_s=budget_s)
            for one, shape_m in zip(bench.ap, shapes_m, strict=True)
        ]
        shapes_m = [array.commanded_m for array in planner.plan(track, 0.0, 0.16, statuses, reports=reports).arrays]
    return np.array(shapes_m) / derived.reaches_m(bench)[:, None]


def test_the_arrays_step_towards_a_target_down_the_corridor_one_at_a_time():
    assert commanded((4, 0, 0.5, 0)).any(axis=1).sum() == 1
    assert commanded((4, 0, 0.5, 0), epochs=3) == pytest.approx(np.outer([1, -1, -1], [1, 1, -1, -1]))
    assert commanded((-4, 0, -0.5, 0), epochs=3) == pytest.approx(np.outer([-1, 1, 1], [1, 1, -1, -1]))


def test_a_lone_wired_transmitter_stays_still_and_holds_up_no_other_array():
    assert commanded((4, 0, 0.5, 0), epochs=3, wired=True).any(axis=1).tolist() == [False, True, True]


def test_moves_that_blind_no_array_are_made_together():
    assert commanded((4, 0, 0.5, 0), speed_mps=1).any(axis=1).all()


def test_no_move_is_made_that_is_too_slow_or_that_the_duty_budget_cannot_pay_for():
    assert not commanded((4, 0, 0.5, 0), speed_mps=0.008).any()
    assert not commanded((4, 0, 0.5, 0), budget_s=0.3).any()


def test_a_scarce_duty_budget_is_kept_for_moves_that_gain_much():
    assert commanded((0.4, 0, 0.05, 0)).any() and not commanded((0.4, 0, 0.05, 0), budget_s=0.7).any()


def test_no_move_is_made_where_glint_limits_the_bearings():
    assert commanded((0.4, 0, 0.05, 0), snr_db=50).any()
    assert not commanded((0.4, 0, 0.05, 0), snr_db=50, radius_m=0.15).any()


def test_a_step_is_taken_at_a_low_snr_only_while_the_gate_keeps_its_sidelobes_out():
    def steps(**conditions):
        return (np.abs(commanded((1, 0, 0.05, 0), speed_mps=1, **conditions)) > 0.999).all(axis=1).sum()

    assert steps(snr_db=13, sigma_m=1) < steps(snr_db=13, sigma_m=0.02) == steps(snr_db=35, sigma_m=1)


def test_a_sidelobe_s_cost_is_a_close_upper_bound_and_only_counts_inside_the_gate():
    distance_rad, level = sidelobe_table((-0.75, -0.25, 0.25, 0.75), (0.5, 0.5, -0.5, -0.5))[180 + 40, :, 0]
    assert (np.degrees(distance_rad), level) == pytest.approx((43, 0.853), rel=0.04)
    entry, snr = np.array([[[distance_rad], [level]]]), np.array([40.0])
    exact = distance_rad**2 * pairwise_error(snr, 1.0, level, level)
    assert exact < outlier_variance(entry, snr, np.array([1.0])) < 4 * exact
    assert outlier_variance(entry, snr, np.array([0.5])) == 0
