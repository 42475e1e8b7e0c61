"""The first day's tutorial: its commands, made shorter, on emulated radios. Two of them use the simulator."""

import json
import runpy
from pathlib import Path

import pytest

from tests.rig import hil

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "docs/first_day.py"))
SHORTER = {
    "scan ip": ["--passes", "1", "--set", "radio.carrier_hz=433.9e6"],  # That band has two channels.
    "scope ip": ["--backend", "sim", "--transmit", "--at", "0.1", "--screenshot", "scope.png"],
    # Each step of a calibration starts the emulator afresh, and the simulator has the same cables.
    "calibrate": ["--backend", "sim", "--set", "sim.level=channel"],
    "measure": ["--duration", "1", "--set", "radio.cpi_s=0.04"],
    "run single": ["--duration", "1.5"],
    "run room": ["--duration", "2.8"],
}


@pytest.mark.realtime
def test_the_tutorial_goes_from_one_radio_to_a_track(capsys, tmp_path, monkeypatch):
    pytest.importorskip("pyqtgraph")
    monkeypatch.chdir(tmp_path)
    for words in SCRIPT["commands"](SHORTER):
        status, _, err = hil(capsys, *words)
        assert status == 0, f"{words}: {err}"
    one, two = (json.loads(Path(run, "summary.json").read_text()) for run in ("one", "two"))
    assert one["readings"]["bearing_median_error_deg"] < 5 and one["tracks"] == 0
    assert two["calibrated"] and two["position_median_m"] < 0.4
    assert sorted(folder.name for folder in Path("plutos").iterdir() if folder.is_dir()) == ["rx0", "rx1"]
    assert all(Path(name).stat().st_size for name in ("scan.png", "scope.png", "measured.toml"))
