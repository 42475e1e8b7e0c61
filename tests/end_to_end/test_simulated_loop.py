"""The closed loop on the simulated backend. benchmarks/tracking.py has the same figures over twenty seeds."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from hil import Choice, InputError, load_bench, open_run, run
from tests.rig import hil


def summary_of(preset, *overrides, **how):
    return run(load_bench(preset, overrides), **how)


@pytest.mark.usefixtures("rendered_reports")
def test_ring_tracks_near_its_bound_serves_its_users_and_leaves_its_files(capsys, tmp_path):
    status, out, _ = hil(capsys, "run", "--duration", 10, "--out", tmp_path / "a", "--json", "--set", "name=$x^{$")
    summary = json.loads(out)
    assert (status, summary["epochs"]) == (0, 100)
    assert summary == json.loads((tmp_path / "a/summary.json").read_text())
    assert summary["position_rmse_m"] <= 1.3 * summary["position_bound_m"]
    assert summary["nees"] <= 6
    assert summary["tracked_fraction"] >= 0.95
    assert summary["sensing_share"] == pytest.approx(0.1)
    assert summary["users_served_fraction"] >= 0.99
    assert summary["warnings"] == []
    service = open_run(tmp_path / "a").service  # The data pauses for the captures, so none needs to be cancelled.
    bits = service["duration_s"] @ np.log2(1 + 10 ** (service["sinr_db"] / 10)).sum(axis=1)
    assert service["duration_s"].sum() == pytest.approx(9, abs=0.01)
    assert summary["throughput_bps_per_hz"] == pytest.approx(bits / 10, rel=0.01)
    rows = np.genfromtxt(tmp_path / "a/track.csv", delimiter=",", names=True)
    assert rows.dtype.names[:5] == ("t_s", "x_m", "y_m", "vx_mps", "vy_mps")
    assert np.hypot(rows["x_m"], rows["y_m"]) == pytest.approx(14, abs=0.15)  # The circle fills 70% of the area.
    assert (tmp_path / "a/report.png").read_bytes().startswith(b"\x89PNG")
    assert load_bench(tmp_path / "a/bench.toml") == load_bench("ring", ["name=$x^{$"])
    status, _, err = hil(capsys, "run", "--out", tmp_path / "a")
    assert (status, "never overwritten" in err) == (2, True)


@pytest.mark.parametrize("preset", ["ring", "lab"])
def test_a_seed_gives_the_same_numbers_and_another_seed_others(tmp_path, preset):
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        summary_of(preset, duration_s=1.2, seed=seed, out=tmp_path / name)
    a, b, c = ((tmp_path / name / "track.csv").read_text() for name in "abc")
    assert a == b != c


def test_steps_gain_from_samples_and_the_papers_uniform_shift_does_not(tmp_path):
    def error_rad(setting):
        """Of the arrival bearings: a run gives hundreds, where its track's error is nearly a single draw."""
        summary_of("ring", "user=[]", setting, duration_s=4, out=tmp_path / setting)
        recorded = open_run(tmp_path / setting)
        rows = recorded.measurements[recorded.measurements["epoch"] >= 10]
        places = {ap.name: complex(*ap.position_m[:2]) for ap in recorded.bench.ap}
        truth = recorded.truth[rows["epoch"]]
        sight = truth["x_m"] + 1j * truth["y_m"] - [places[name] for name in rows["rx"]]
        return np.sqrt(np.nanmean(np.angle(np.exp(1j * rows["arrival_rad"]) / sight) ** 2))

    flat_rad = error_rad("policy.shapes=flat")
    assert 20 * np.log10(flat_rad / error_rad("policy.model=physical")) >= 1.5
    assert abs(20 * np.log10(flat_rad / error_rad("policy.model=paper"))) < 1


def test_at_bound_level_the_filter_is_consistent_under_the_motion_that_it_assumes():
    """One run's RMSE and NEES scatter by 15%, and ten runs' by 5%. A slow start keeps the target from the area's edge,
    where it would turn as the model does not expect."""
    runs = [summary_of("paper", "sim.trajectory=random", "sim.speed_mps=2", duration_s=12, seed=n) for n in range(10)]
    error_m, bound_m = (np.linalg.norm([run[key] for run in runs]) for key in ("position_rmse_m", "position_bound_m"))
    assert error_m == pytest.approx(bound_m, rel=0.2)
    assert 3 < np.mean([run["nees"] for run in runs]) < 5


def test_guarded_senses_three_times_less_and_keeps_a_randomly_accelerating_target():
    summary = summary_of("ring", "policy.schedule=guarded", "sim.trajectory=random", duration_s=30)
    assert summary["sensing_share"] <= 0.1 / 3
    assert summary["tracked_fraction"] >= 0.95


def test_a_demand_that_cannot_be_met_is_named_and_tracking_goes_on():
    summary = summary_of("ring", "user.user2.sinr_db=60", duration_s=2.5)
    assert summary["served_fraction_by_user"]["user2"] == 0
    assert summary["served_fraction_by_user"]["user1"] > 0.9
    assert any("user2" in words for words in summary["warnings"])
    assert summary["position_rmse_m"] < 0.1


def test_lab_tracks_while_its_arrays_move_in_turn_within_their_duty(tmp_path):
    summary = summary_of("lab", "ap.*.actuator.duty=0.05", duration_s=12, out=tmp_path / "a")
    assert summary["position_rmse_m"] <= 0.10
    assert summary["tracked_fraction"] >= 0.9
    assert 2 <= summary["nees"] <= 8
    assert summary["warnings"] == []
    recorded = open_run(tmp_path / "a")
    blind = np.isnan(recorded.shapes["in_place_m"]).any(axis=2)
    assert blind.sum(axis=1).max() == 1
    travel_m = np.abs(np.diff(recorded.shapes["commanded_m"], axis=0)).max(axis=2).sum(axis=0)
    assert 0 < travel_m.max() / 0.06 <= 0.05 * 60
    for index, name in enumerate(["rx0", "rx1", "rx2"], 2):
        rows = recorded.measurements[recorded.measurements["rx"] == name]
        assert np.isnan(rows["arrival_rad"][blind[rows["epoch"], index]]).all()


def test_starter_tracks():
    summary = summary_of("starter", duration_s=10)
    assert summary["position_rmse_m"] <= 0.30
    assert summary["tracked_fraction"] >= 0.9


def test_an_empty_room_gives_no_track_and_a_target_that_returns_is_confirmed_within_two_seconds(tmp_path):
    summary = summary_of("lab", "sim.absences_s=[[1.5, 6]]", duration_s=8, seed=4, out=tmp_path / "a")
    t_s = open_run(tmp_path / "a").track["t_s"]
    assert summary["tracks"] == 2
    assert not ((t_s > 1.5) & (t_s < 6)).any()
    assert t_s[t_s > 6].min() < 8


@pytest.mark.parametrize("answer", [None, Choice(np.zeros(3), np.zeros(8)), Choice(np.zeros((8, 8)), ["flat"] * 8)])
def test_a_policy_of_ones_own_must_give_a_choice_of_the_right_size(answer):
    with pytest.raises(InputError, match=r"size \(8, 8\)"):
        summary_of("paper", duration_s=1, policy=lambda outlook: answer)


def test_ctrl_c_keeps_the_results_so_far(tmp_path):
    command = [sys.executable, "-m", "hil.cli", "run", "paper", "--duration", "1e4", "--out", tmp_path / "a", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if " of 10000 s" in line)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in err) == (0, False)
    assert 0 < json.loads(out)["epochs"] < 1e5
    assert (tmp_path / "a/report.png").exists()


def test_the_papers_long_period_counts_until_the_run_ends():
    summary = summary_of("paper", "policy.schedule=paper", duration_s=3)
    assert (summary["epochs"], summary["duration_s"]) == (3, 3)
    assert summary["tracked_fraction"] == pytest.approx(2.8 / 3)
