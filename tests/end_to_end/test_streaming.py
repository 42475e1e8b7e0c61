"""Which benches stream, what start-up hears of their switches, and a wired transmitter's stored phases."""

import json
import time

import numpy as np
import pytest

import hil
from hil.bench.reader import PRESET_FOLDER
from hil.bus.messages import Prior, Report
from sim_backend.world import station
from sim_backend.world.scene import World
from tests import rig
from tests.conftest import CHECKOUT
from tests.end_to_end.live_rig import Rig, order, rmse_m
from tests.process_rig import wait_for

EXAMPLE = "--plugin", CHECKOUT / "examples" / "plugins" / "radio.py", "--set", "ap.rx1.driver=LoopbackRadio"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        *(([preset], "yes: ") for preset in ("office", "crowd", "cell", "starter")),
        (["lab"], "USB 2 cannot carry the streams"),
        (["starter", *EXAMPLE], "rx1's driver, LoopbackRadio, offers only captures"),
        (["starter", "--set", "sensing.stream=false"], "sensing.stream is false"),
    ],
)
def test_the_check_says_whether_a_bench_streams(arguments, words, capsys):
    assert words in " ".join(rig.hil(capsys, "check", *arguments, "--json")[1].split())


def test_the_rate_that_the_check_advises_does_stream(capsys):
    advised = rig.hil(capsys, "check", "lab", "--json")[1].split("radio.sample_rate_hz of ")[1].split()[0]
    assert "yes: " in rig.hil(capsys, "check", "lab", "--json", "--set", f"radio.sample_rate_hz={advised}")[1]


@pytest.mark.parametrize(("preset", "true_us", "listed_us"), [("office", 64, 128), ("lab", 128, 64), ("lab", 70, 64)])
def test_a_switch_with_another_dwell_is_named_with_that_dwell(preset, true_us, listed_us, monkeypatch):
    dwells_s, made = iter([None, true_us * 1e-6, true_us * 1e-6, None, None]), station.Switch
    monkeypatch.setattr(station, "Switch", lambda dwell_s, *rest: made(next(dwells_s, None) or dwell_s, *rest))
    warnings = hil.run(hil.load_bench(preset), duration_s=0.2)["warnings"]
    assert [words.split()[0] for words in warnings] == ["tx1", "rx0"]
    for words in warnings:
        assert float(words.split("dwells for ")[1].split()[0]) == pytest.approx(true_us, rel=0.01)
        assert f"says {listed_us} us" in words


def test_a_wired_transmitters_phases_are_stored_and_serve_a_later_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cluttered = "--set", "sim.reflectors=30", "--set", "sim.bench_seed=3"
    status, said, _ = rig.hil(capsys, "calibrate", "starter", "--duration", 20, "--json", *cluttered)
    stored = json.loads(said)["arrays"]["tx0"]
    cables = np.diag(World(hil.load_bench("starter"), 0).stations["tx0"].wiring()[0])
    left = np.exp(1j * np.radians(stored["phases_deg"])) / cables
    assert status == 0 and abs(np.degrees(np.angle(left[1] / left[0]))) < 3 * 2**0.5 * stored["error_deg"] < 30

    # The stored phases decide the departure bearings now, and the direct paths do not.
    def departures_rad(name):
        bench = hil.load_bench("starter", ["sensing.calibration=starter.calibration.json", *cluttered[1::2]])
        hil.run(bench, duration_s=1, seed=5, out=name)
        assert next(hil.open_run(name).messages(Prior)).timed == ("tx0",)
        return hil.open_run(name).measurements["departure_rad"]

    before, file = departures_rad("before"), tmp_path / "starter.calibration.json"
    calibration = json.loads(file.read_text())
    calibration["arrays"]["tx0"]["phases_deg"][1] += 18
    file.write_text(json.dumps(calibration))
    assert np.nanmedian(np.abs(np.sin(departures_rad("after")) - np.sin(before))) == pytest.approx(0.1, abs=0.01)


@pytest.mark.realtime
def test_every_driver_streams_and_an_overflow_is_one_marked_gap_on_that_receiver(tmp_path):
    drivers = "--set", "ap.rx0.driver=soapy", "--set", "ap.rx1.driver=fmcomms5"
    third = '[[ap]]\nname = "rx2"\nrole = "rx"\nposition_m = [2.8, -1.6, 1.2]\nfacing_deg = 150\nelements = 2\n'
    (tmp_path / "room.toml").write_text((PRESET_FOLDER / "starter.toml").read_text() + third)
    with Rig(tmp_path) as live:
        emulator = live.emulate("room.toml", *drivers)
        run = live.run("bench.toml", "hardware")
        live.track_for(14)
        ordered_s = {name: order(emulator, f"overflow {name}") for name in ("rx0", "rx2")}
        wait_for(lambda: live.heard(Report, time.time() - 0.5) and time.time() > ordered_s["rx2"] + 1.5, "more epochs")
        live.track_for(4)
        summary = live.summary(run)
    recorded = hil.open_run(tmp_path / "run")
    assert all(report.streamed for report in recorded.messages(Report))
    for (_, rx), channel in recorded.channels.items():
        assert len(channel.gaps_s) == (rx in ordered_s)
        assert all(abs(before_s - ordered_s[rx]) < 1 for before_s, _ in channel.gaps_s)
    assert sorted(words.split()[0] for words in summary["warnings"] if "overflow" in words) == ["rx0", "rx2"]
    assert rmse_m(tmp_path / "run", tmp_path / "truth.csv") <= 0.30
