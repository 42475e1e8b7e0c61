import numpy as np
import pytest

from hil import load_bench
from hil.bus.messages import DeviceHealth, Health, Prior, Service, Status, Track, Truth
from hil.evaluation.statistics import RunStatistics


@pytest.mark.parametrize(("after", "tracked_s"), [("coasting", 1 + 1.5), ("confirmed", 1 + 99 + 50)])
def test_a_gap_in_the_measurements_counts_as_tracked_only_if_the_track_survives_it(after, tracked_s):
    statistics = RunStatistics(load_bench("starter", ["twin.coast_s=1.5"]))
    for epoch, (t_s, phase) in enumerate([(0.0, "confirmed"), (1.0, "confirmed"), (100.0, after)]):
        statistics.add(Track(epoch=epoch, t_s=t_s, phase=phase))
    assert statistics.summary()["tracked_fraction"] == pytest.approx(tracked_s / 150)


@pytest.mark.parametrize("activity", ["silenced", "paused"])
@pytest.mark.parametrize("resumed_s", [30, 20])
def test_the_time_for_which_an_operator_stops_the_run_does_not_count_as_tracked(activity, resumed_s):
    statistics = RunStatistics(load_bench("starter"))
    for t_s in range(30):
        doing = activity if 12 <= t_s < resumed_s else "running"
        statistics.add(Health(t_s=t_s, activity=doing, devices=()))
        if doing == "running":
            statistics.add(Track(epoch=t_s, t_s=t_s, phase="confirmed"))
    statistics.add(Health(t_s=30, activity="ended", devices=()))
    summary = statistics.summary()
    assert summary["tracked_fraction"] == pytest.approx((30 - (resumed_s - 12)) / 30)
    assert f"for {resumed_s - 12}.0 s" in summary["warnings"][0]


def test_no_warning_is_dropped_by_new_references_or_by_a_flood_of_others():
    statistics = RunStatistics(load_bench("starter"))
    statistics.add(Track(epoch=0, t_s=0.0, phase="searching"))
    for words in ("rx0 was lost", *(f"rx0 is {late} s late" for late in range(500)), "rx1 is 3 s late"):
        statistics.add(Health(t_s=0.0, activity="running", devices=(DeviceHealth("rx", "warning", words),)))
        statistics.add(Prior(phase_error_rad=()))
    statistics.add(Status(ap="tx0", radio_fault="tx0 failed for a moment"))
    warnings = statistics.summary()["warnings"]
    assert {"rx0 was lost", "rx1 is 3 s late", "tx0 failed for a moment"} < set(warnings) and len(warnings) < 110


def test_an_epoch_keeps_each_users_least_sinr():
    statistics = RunStatistics(load_bench("ring"))
    statistics.add(Track(epoch=0, t_s=0.0, phase="searching"))
    for sinr_db in ((11.0, 2.0, 11.0, 12.0), (12.0, 11.0, 10.5, 11.0)):
        about = {"served": (True,) * 4, "throughput_bps_per_hz": 1.0, "source": "computed"}
        statistics.add(Service(t_s=0.0, duration_s=0.04, sinr_db=sinr_db, **about))
    assert statistics.moments[0].least_sinr_db == (11.0, 2.0, 10.5, 11.0)


def test_the_summary_gives_the_errors_percentiles_and_how_often_the_ellipse_holds_the_truth():
    statistics, errors_m = RunStatistics(load_bench("starter")), np.random.default_rng(0).normal(0, 0.1, (2000, 2))
    statistics.add(Track(epoch=0, t_s=0.0, phase="searching"))
    for epoch, error_m in enumerate(errors_m, 10):
        state, covariance = (*error_m, 9.0, 9.0), tuple(0.01 * np.eye(4).ravel())
        statistics.add(Track(epoch=epoch, t_s=epoch, phase="confirmed", state=state, covariance=covariance))
        statistics.add(Truth(epoch=epoch, t_s=epoch, state=(0.0,) * 4))
    summary, expected_m = statistics.summary(), np.percentile(np.hypot(*errors_m.T), [50, 90])
    assert [summary["position_median_m"], summary["position_p90_m"]] == pytest.approx(expected_m, rel=0.0012)
    assert summary["inside_95_fraction"] == pytest.approx(0.95, abs=0.015)
