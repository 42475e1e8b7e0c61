"""`hil check URI`, `hil scan` and `hil measure`."""

import json

import pytest

from hil import load_bench
from hil.devices.clocks import SteadyClock
from sim_backend.devices.radio import SimRadio
from sim_backend.emulators.pluto import VirtualPluto
from sim_backend.world.scene import World
from tests.rig import ap, bench_text, hil


def as_json(capsys, *arguments):
    status, printed, said = hil(capsys, *arguments, "--json")
    assert status == 0, said
    return json.loads(printed)


def test_a_pluto_as_shipped_is_probed_and_told_what_it_lacks_and_sends_nothing(capsys):
    clock = SteadyClock()
    front_end = SimRadio(World(load_bench("starter"), 0), "rx0", clock)
    with VirtualPluto(front_end, channels=1, extended=False, now=clock.now) as radio:
        findings = as_json(capsys, "check", radio.uri, "--backend", "hardware")["findings"]
        assert radio.bursts == 0 and not radio.transmitting
    advice = {found["subject"]: found["advice"] for found in findings}
    assert "hil firmware pluto" in advice["tuning"] and "hil firmware pluto" in advice["channels"]
    assert "DC offset -40 dBFS" in next(found["words"] for found in findings if found["subject"] == "channel 0")


@pytest.mark.parametrize("busy", [0.3, 0.99])
def test_a_scan_finds_a_busy_wifi_channel_and_recommends_one_clear_of_it(capsys, monkeypatch, busy):
    monkeypatch.setattr(SimRadio, "transmit", lambda *_: pytest.fail("a scan must not transmit"))
    wifi = f"sim.wifi=[{{position_m=[1, 5, 2], centre_hz=5805e6, busy_fraction={busy}}}]"
    found = as_json(capsys, "scan", "starter", "--passes", 1, "--set", wifi)
    fractions = {channel["centre_hz"] / 1e6: channel["busy_fraction"] for channel in found["channels"]}
    inside = [fraction for mhz, fraction in fractions.items() if 5795 < mhz < 5815]
    assert len(inside) == 5 and sum(inside) / 5 == pytest.approx(busy, abs=0.1)
    assert sum(fractions.values()) == pytest.approx(sum(inside)) and (min(fractions), max(fractions)) == (
        5727.5,
        5872.5,
    )
    assert abs(found["quietest_hz"] - 5805e6) > 25e6


def test_a_carrier_in_no_band_cannot_be_scanned(capsys):
    status, _, said = hil(capsys, "scan", "starter", "--set", "radio.carrier_hz=3.5e9")
    assert status == 2 and "radio.carrier_hz" in said


@pytest.fixture
def switched(tmp_path):
    aps = [ap("tx0", [-2, 0], 0, 4), ap("rx0", [2, 0], 180, 4)]
    text = bench_text(aps, carrier_hz=5.8e9, cpi_s=0.08, half_m=1, rate_hz=0.8e6, shared=False)
    path = tmp_path / "bench.toml"
    path.write_text(text.replace("elements = 4\n", "elements = 4\nswitch = { dwell_s = 128e-6 }\n"))
    return path


def measured(capsys, path, **sim):
    flags = [f"--set=sim.{key}={value}" for key, value in ({"trajectory": "none"} | sim).items()]
    return as_json(capsys, "measure", path, "--duration", 1, "--out", path.with_name("out.toml"), *flags)


def test_a_measurement_recovers_the_impairments_and_writes_them(capsys, switched):
    decibels = {"image_db": -33, "dc_offset_dbfs": -47, "noise_figure_db": 11, "switch_leakage_db": -27}
    decibels |= {"switch_loss_db": 4}
    ratios = {"linewidth_hz": 0.7, "switch_settling_s": 6e-6, "adc_bits": 12}
    weak = {"faults": '["weak tx0 6"]', "tx_power_dbm": 7}
    found = measured(capsys, switched, **decibels, **ratios, **weak)
    written = load_bench(switched.with_name("out.toml")).sim
    assert found["ok"] and found["sim"]["image_db"] == written.image_db
    assert {key: getattr(written, key) for key in decibels} == pytest.approx(decibels, abs=1.5)
    assert {key: getattr(written, key) for key in ratios} == pytest.approx(ratios, rel=0.25)
    assert written.tx_power_dbm == pytest.approx(7 - 6, abs=1)


def test_a_measurement_names_what_falls_short(capsys, switched):
    found = measured(capsys, switched, image_db=-18, linewidth_hz=12, switch_settling_s=30e-6)
    warned = {each["subject"] for each in found["findings"] if each["verdict"] == "warning"}
    assert warned == {"rx0 image", "phase noise", "tx0 switch", "rx0 switch"} and not found["ok"]
