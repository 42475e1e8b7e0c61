"""One radio as a Tx AP and an Rx AP, in virtual time."""

import json
import math

import numpy as np
import pytest

import hil
from hil.bench.design.search import best_layout
from hil.errors import InputError
from sim_backend.world.scene import World
from tests.rig import hil as command
from tests.rig import straight_path

QUICK = "sim.level=channel"


def calibrate(capsys, path, *settings):
    flags = [f"--set={each}" for each in (QUICK, *settings)]
    return command(capsys, "calibrate", "single", "--reference", "all", "--out", path, *flags)


@pytest.mark.parametrize(("bearing_deg", "least_speeds"), [(-25, 8), (25, 0)], ids=["clear", "like the leakage"])
def test_it_gives_the_bearing_and_no_wrong_speed_in_spite_of_inner_leakage(capsys, tmp_path, bearing_deg, least_speeds):
    leaky, stored = "sim.inner_leakage_db=-44", tmp_path / "calibration.json"
    assert calibrate(capsys, stored, leaky)[0] == 0
    outwards = np.array([math.cos(math.radians(bearing_deg)), math.sin(math.radians(bearing_deg))])
    path = straight_path(tmp_path, 2 * outwards, 0.6 * outwards)
    bench = hil.load_bench("single", [QUICK, leaky, path, "sim.body=point", f"sensing.calibration={stored}"])
    summary = hil.run(bench, duration_s=1.5, out=tmp_path / "run")
    rows = np.genfromtxt(tmp_path / "run/readings.csv", delimiter=",", names=True)
    assert np.nanmedian(rows["bearing_deg"]) == pytest.approx(bearing_deg, abs=5)
    speeds_mps = rows["radial_speed_mps"][np.isfinite(rows["radial_speed_mps"])]
    assert len(speeds_mps) >= least_speeds and speeds_mps == pytest.approx(0.6, abs=0.05)
    assert "cannot give a position" in summary["why_no_track"] and summary["warnings"] == []


def test_without_a_calibration_it_gives_no_bearing_but_the_breathing_of_someone_who_sits():
    bench = hil.load_bench("single", [QUICK, "sim.seat_m=[2, -0.5]"])
    summary = hil.run(bench, duration_s=14.5, seed=0)
    assert 60 * summary["readings"]["breathing_hz"] == pytest.approx(
        60 * World(bench, 0).targets[0].person.breath_hz, abs=1
    )
    assert ["hil calibrate" in words for words in summary["warnings"]] == [True]
    walking = hil.run(hil.load_bench("single", [QUICK]), duration_s=11)["readings"]
    assert walking["moving_fraction"] > 0.5 and walking["bearing_span_deg"] is None
    assert walking["breathing_hz"] is None


def test_a_radio_that_leaks_more_than_its_antenna_sends_is_not_calibrated(capsys, tmp_path):
    status, _, said = calibrate(capsys, tmp_path / "calibration.json", "sim.inner_leakage_db=-21")
    assert status == 1 and "leaks" in said and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("ap.tx1.uri=ip:192.168.2.1", "one Tx AP and one Rx AP may share"),
        ("ap.rx0.serial=abc", "on the same radio"),
        ("ap.rx0.driver=soapy", "on the same radio"),
    ],
)
def test_only_a_transmitter_and_a_receiver_that_agree_may_share_a_radio(override, words):
    with pytest.raises(InputError, match=words):
        hil.load_bench("pair", [override])


def test_a_driver_that_cannot_send_and_receive_at_once_is_named(capsys):
    printed = command(capsys, "check", "single", "--set", "ap.*.driver=fmcomms5", "--json")[1]
    assert any("cannot send and receive at once" in found["words"] for found in json.loads(printed)["findings"])


def test_a_design_moves_a_radios_two_arrays_together():
    bench = hil.load_bench("pair")
    found = best_layout(bench, lambda layout: 1 + float(np.abs(layout.position_m[0] - [0, 2.5]).sum()), trials=120)
    assert found.position_m[0, 1] > 1
    assert found.position_m[[0, 2]] == pytest.approx(found.position_m[[1, 3]])
    assert found.facing_rad[[0, 2]] == pytest.approx(found.facing_rad[[1, 3]])
