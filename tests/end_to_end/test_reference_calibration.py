"""`hil calibrate --reference`, checked against the cables that the simulator really fitted."""

import json

import numpy as np
import pytest

from hil import load_bench, run
from hil.calibration.stored import load_calibration
from sim_backend.world.scene import World
from tests.rig import hil

QUICK = ("--set", "sim.level=channel")
METAL = (*QUICK, "--set", "sim.room.walls=['metal']")


def errors_deg(bench, name, stored):
    """Of the stored phases, without the slope that a misplaced partner adds; and that slope as a bearing."""
    station = World(bench, 0).stations[name]
    station.rx_gain_db = stored.rx_gain_db or 0.0
    wiring = station.wiring()
    cables = np.diag(wiring[1:, 1, 1:] if station.switch else wiring[0])
    left = np.unwrap(np.angle(np.exp(1j * np.radians(stored.phases_deg)) / cables))
    line = np.polynomial.Polynomial.fit(np.arange(len(left)), left, 1).convert()
    return np.degrees(np.std(left - line(np.arange(len(left))))), np.degrees(line.coef[1] / np.pi)


@pytest.mark.parametrize(("preset", "settings"), [("office", METAL), ("starter", ())])
def test_every_array_gets_its_cables_phases_and_a_run_uses_them(capsys, tmp_path, monkeypatch, preset, settings):
    monkeypatch.chdir(tmp_path)
    status, out, err = hil(capsys, "calibrate", preset, "--reference", "all", *settings)
    assert (status, "warning" in err, "`hil run` will use it" in out) == (0, False, True)
    bench, stored = load_bench(preset), load_calibration(tmp_path / f"{preset}.calibration.json").arrays
    assert stored.keys() == {ap.name for ap in bench.ap}
    for name, array in stored.items():
        scatter_deg, bearing_deg = errors_deg(bench, name, array)
        assert scatter_deg < 2.5 * array.error_deg < 30
        assert abs(bearing_deg) < 3 * np.hypot(array.bearing_error_deg, array.error_deg / len(array.phases_deg))
    summary = json.loads(hil(capsys, "run", preset, "--duration", 4, "--seed", 1, "--json", *settings)[1])
    assert (summary["calibrated"], summary["warnings"], summary["position_median_m"] < 0.15) == (True, [], True)


def test_one_array_is_added_to_the_file_and_the_others_are_kept(capsys, tmp_path):
    path = tmp_path / "c.json"
    for name, partner in (("rx0", "tx0"), ("tx0", "rx1")):
        flags = ("--ap", name, "--reference", partner, "--distance-m", 0.5, "--out", path)
        assert hil(capsys, "calibrate", "starter", *flags, *QUICK)[0] == 0
    assert list(load_calibration(path).arrays) == ["rx0", "tx0"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--ap rx0", "need --reference"),
        ("--reference tx0", "needs --ap NAME"),
        ("--ap rx0 --reference tx0", "--distance-m is missing"),
        ("--ap rx0 --reference rx1 --distance-m 0.7", "both have the role"),
        ("--ap rx9 --reference tx0 --distance-m 0.7", "no AP is called rx9"),
        ("--ap rx0 --reference tx0 --distance-m 70", "give it in metres"),
        ("--ap rx0 --reference tx0 --distance-m nan", "give it in metres"),
    ],
)
def test_flags_that_make_no_sense_are_refused_before_anything_transmits(capsys, tmp_path, flags, words):
    status, _, err = hil(capsys, "calibrate", "starter", *flags.split(), "--out", tmp_path / "c.json")
    assert (status, words in err, "connecting" in err, list(tmp_path.iterdir())) == (2, True, False, [])


def test_a_file_that_is_no_calibration_is_never_replaced(capsys, tmp_path):
    (path := tmp_path / "room.toml").write_text("mine")
    for way in (("--reference", "all"), ()):
        assert hil(capsys, "calibrate", "starter", *way, "--out", path)[0] == 2
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("preset", "fault", "words"),
    [("starter", "dead rx1 1", "rx1: element 1 is dead"), ("lab", "stuck rx1 2", "rx1: element 2 is stuck")],
)
def test_a_faulty_array_is_named_and_the_others_are_stored(capsys, tmp_path, preset, fault, words):
    flags = ("--reference", "all", "--set", f"sim.faults=['{fault}']", "--out", tmp_path / "c.json")
    status, _, err = hil(capsys, "calibrate", preset, *flags, *QUICK)
    assert (status, words in err) == (1, True)
    assert load_calibration(tmp_path / "c.json").arrays.keys() == {ap.name for ap in load_bench(preset).ap} - {"rx1"}


def test_start_up_notices_what_has_changed_since_the_calibration(capsys, tmp_path):
    path = tmp_path / "c.json"
    assert hil(capsys, "calibrate", "office", "--reference", "all", "--out", path, *QUICK)[0] == 0

    def warnings(*overrides):
        bench = load_bench("office", ["sim.level=channel", f"sensing.calibration={path}", *overrides])
        return [words.split(";")[0] for words in run(bench, duration_s=0.2)["warnings"]]

    assert warnings() == []
    assert warnings("sim.faults=['crossed rx1 2 5']") == ["rx1: the cables of elements 2 and 5 are crossed"]
    assert warnings("sim.faults=['dead tx0 6']") == ["tx0: element 6 is dead, and is left out"]
    document = json.loads(path.read_text())
    document["arrays"]["rx2"]["phases_deg"] = np.random.default_rng(0).uniform(-180, 180, 8).tolist()
    path.write_text(json.dumps(document))
    assert warnings() == ["rx2 gives no bearings: its direct paths no longer fit its stored phases"]


def test_hil_check_predicts_the_calibrated_error_and_knows_that_metal_is_worse(capsys):
    def expected_m(*settings):
        findings = json.loads(hil(capsys, "check", "office", "--json", *settings)[1])["findings"]
        (words,) = (each["words"] for each in findings if each["subject"] == "accuracy")
        return float(words.split("about ")[1].split()[0])

    real_m = run(load_bench("office", ["sim.level=channel"]), duration_s=10)["position_median_m"]
    assert 0.5 < expected_m() / real_m < 2
    assert expected_m(*METAL) > 1.3 * expected_m()


def test_a_survey_finds_the_calibration_beside_its_bench(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert hil(capsys, "calibrate", "starter", "--reference", "all", *QUICK)[0] == 0
    status, _, err = hil(capsys, "survey", "starter", "--duration", 20, *QUICK)
    assert (status, "the calibration still holds" in err) == (0, True)
