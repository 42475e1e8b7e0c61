"""A run names interference when that is what spoils it, and only then."""

import pytest

import hil
from tests.rig import hil as command


def wifi(busy_fraction):
    return f"sim.wifi=[{{ position_m=[1, 1, 2], busy_fraction={busy_fraction} }}]"


@pytest.mark.parametrize("level", ["iq", "channel"])
@pytest.mark.parametrize(("busy_fraction", "warnings"), [(0, 0), (0.5, 3)], ids=["beacons", "busy"])
def test_a_walker_is_tracked_beside_an_access_point_which_is_named_only_if_it_is_busy(level, busy_fraction, warnings):
    summary = hil.run(hil.load_bench("starter", [wifi(busy_fraction), f"sim.level={level}"]), duration_s=3)
    assert summary["tracked_fraction"] > 0.7 and summary["position_median_m"] < 0.2
    assert ["interference" in words for words in summary["warnings"]] == [True] * warnings
    assert sum("5800 MHz is busy: at start-up" in words for words in summary["warnings"]) == bool(warnings)


@pytest.mark.parametrize("level", ["iq", "channel"])
def test_a_start_up_that_is_drowned_blames_interference_and_not_the_antennas(level):
    with pytest.raises(hil.HilError, match="interference") as raised:
        hil.run(hil.load_bench("starter", [wifi(0.98), f"sim.level={level}"]), duration_s=1)
    assert "antennas" not in str(raised.value)


def test_a_calibration_that_is_drowned_blames_interference(capsys, tmp_path):
    step = "--ap", "rx0", "--reference", "tx0", "--distance-m", 0.7, "--out", tmp_path / "calibration.json"
    status, _, said = command(capsys, "calibrate", "starter", "--set", wifi(0.98), *step)
    assert status == 1 and "interference" in said
