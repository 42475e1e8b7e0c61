"""The product's commands on a bench that is simulated at the channel level."""

import json
from pathlib import Path

import numpy as np
import pytest

from hil import HilError, InputError, load_bench, open_run, run
from hil.bench.checks.limits import require_buildable, why_no_packets
from hil.plugins import NO_FILES
from sim_backend.world.scene import World
from tests.rig import hil

CHANNEL = "sim.level=channel"
DETECTOR = Path(__file__).parents[2] / "examples/plugins/detector.py"


@pytest.mark.parametrize("preset", ["office", "starter"])
def test_a_walker_is_tracked_and_the_recorded_channel_gives_the_track_again(capsys, tmp_path, preset):
    summary = run(load_bench(preset, [CHANNEL]), duration_s=3.5, seed=1, out=tmp_path / "live")
    assert summary["position_median_m"] < 0.15 and not summary["warnings"]
    assert hil(capsys, "replay", tmp_path / "live", "--from-channel", "--out", tmp_path / "again")[0] == 0
    live, again = (open_run(tmp_path / name).track for name in ("live", "again"))
    assert np.abs(again["x_m"] - live["x_m"]).max() < 1e-3


def test_start_up_names_the_faults_of_a_bench():
    faults = "sim.faults=['dead rx0 2', 'dead tx0 6', 'blocked tx1 rx2']"
    assert sorted(
        words.split(",")[0] for words in run(load_bench("lab", [CHANNEL, faults]), duration_s=0.3)["warnings"]
    ) == [
        "rx0: element 2 is dead",
        "rx2 has no direct path from tx1",
        "tx0: element 6 is dead",
    ]
    loud = load_bench("starter", [CHANNEL, "ap.rx1.gain_db=62", "sim.tx_power_dbm=35"])
    assert all("rx1" in words and "clipping" in words for words in run(loud, duration_s=0.3)["warnings"] or [""])
    with pytest.raises(HilError, match="no receiver hears"):
        run(load_bench("starter", [CHANNEL, "sim.tx_power_dbm=-60"]))


def test_a_calibration_finds_the_cables(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = "--set", CHANNEL, "--set", "policy.period_s=0.4"
    status, out, _ = hil(capsys, "calibrate", "lab", "--duration", 12, "--json", *settings)
    assert status == 0
    for name, station in World(load_bench("lab"), 0).stations.items():
        left = np.exp(1j * np.radians(json.loads(out)["arrays"][name]["phases_deg"])) / np.diag(
            station.wiring()[1:, 1, 1:]
        )
        assert abs(np.sign(left).mean()) > 0.98


def test_a_detector_plug_in_runs(tmp_path):
    bench = load_bench("starter", [CHANNEL, "sensing.detector=bearings_only"], plugins=[DETECTOR])
    run(bench, duration_s=1, out=tmp_path / "run")
    measurements = open_run(tmp_path / "run").measurements
    assert np.isnan(measurements["doppler_hz"]).all() and np.isfinite(measurements["arrival_rad"]).any()


def test_users_get_a_computed_sinr_and_what_needs_samples_is_refused(tmp_path):
    bench = load_bench("cell", [CHANNEL])
    assert run(bench, duration_s=1)["users_served_fraction"] > 0
    with pytest.raises(InputError, match=r"without samples.*sim\.level=iq"):
        run(bench, record_iq=True, out=tmp_path / "a")
    with pytest.raises(InputError, match=r"no file can be sent.*makes no samples"):
        run(bench, send={bench.user[0].name: DETECTOR}, out=tmp_path / "b")


def test_the_level_is_no_obstacle_on_real_or_emulated_radios():
    bench = load_bench("cell", [CHANNEL])
    require_buildable(bench)
    assert not why_no_packets(bench, "emulated", NO_FILES)
