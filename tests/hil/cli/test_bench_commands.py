"""`hil check`, `hil shape` and `hil emulate`, and the benches that real radios refuse."""

import base64
import json
import socket
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from hil.bench import derived
from hil.bench.checks.feasibility import judge, link_snrs
from hil.bench.reader import PRESETS, load_bench
from hil.bench.writer import bench_toml
from sim_backend.emulators.bench import Emulation
from sim_backend.world.scene import World
from tests import rig

Hil = Callable[..., tuple[int, str, str]]


@pytest.fixture
def hil(capsys: pytest.CaptureFixture[str], tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Hil:
    monkeypatch.chdir(tmp_path)
    return partial(rig.hil, capsys)


@pytest.fixture
def lab(tmp_path: Path) -> Iterator[Emulation]:
    with Emulation(load_bench("lab", ["ap.*.actuator.speed_mps=0.5"]), 0) as emulation:
        (tmp_path / "bench.toml").write_text(bench_toml(emulation.bench))
        yield emulation


def displacements_m(emulation: Emulation, name: str) -> np.ndarray:
    return emulation.world.stations[name].rods.displacement_m(np.array([emulation.clock.now()]))[0]


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_passes_in_simulation(hil: Hil, preset: str) -> None:
    status, output, _ = hil("check", preset)
    assert (status, output.splitlines()[-1]) == (0, "No failures.")


@pytest.mark.parametrize(
    ("override", "subject", "verdict", "advice"),
    [
        ("ap.*.elements=1", "position", "failure", "two or more elements"),
        ("ap.tx0.gain_db=-80", "link budget", "failure", "gain_db"),
        ("radio.cpi_s=0.01", "Doppler resolution", "failure", "radio.cpi_s"),
        ("ap.rx0.switch.dwell_s=0.005", "Doppler ambiguity", "failure", "switch.dwell_s"),
        ("radio.sample_rate_hz=20e6", "USB rate", "warning", "radio.sample_rate_hz"),
        ("radio.carrier_hz=24.1e9", "tuning", "failure", "radio.converter_hz"),
        ("radio.carrier_hz=5.8749e9", "band", "warning", "licence"),
        ("ap.rx0.elements=4", "wiring", "failure", "switch"),
        ("ap.rx0.actuator={travel_m=0.05, speed_mps=0.001}", "stroke", "failure", "actuator.speed_mps"),
    ],
)
def test_each_flaw_is_found_with_advice(override: str, subject: str, verdict: str, advice: str) -> None:
    assert {found.verdict for found in judge(load_bench("starter"), True)} == {"ok"}
    findings = judge(load_bench("starter", [override]), True)
    assert any((found.subject, found.verdict) == (subject, verdict) and advice in found.advice for found in findings)
    assert all(found.advice for found in findings if found.verdict != "ok")


def test_the_link_budget_agrees_with_the_simulated_world() -> None:
    bench, point_m = load_bench("lab", ["sim.fluctuation_db=0"]), np.array([1.0, -0.5])
    assert link_snrs(bench, derived.layout(bench), point_m[None])[0] == pytest.approx(
        World(bench, 0).link_snrs(0.0, point_m), rel=0.01
    )


@pytest.mark.parametrize(("backend", "status", "verdict"), [("sim", 0, "warning"), ("emulated", 1, "failure")])
def test_check_finds_a_board_with_too_few_channels(hil: Hil, backend: str, status: int, verdict: str) -> None:
    wide = "--set", "ap.tx0.elements=12", "--set", "ap.tx0.actuator.board=arduino"
    outcome, output, _ = hil("check", "lab", *wide, "--backend", backend, "--json")
    (found,) = (found for found in json.loads(output)["findings"] if found["subject"] == "wiring")
    assert (outcome, found["verdict"]) == (status, verdict)
    assert found["words"] == "tx0: 12 elements, but the arduino board moves 8 at most"


def test_check_says_how_users_are_served(hil: Hil) -> None:
    assert "beams go on the air" in hil("check", "ring")[1]
    assert "SINR is computed, as transmitters with free" in hil("check", "ring", "--set", "radio.shared_clock=false")[1]


@pytest.mark.realtime
def test_check_finds_each_missing_device_and_neither_transmits_nor_moves(hil: Hil, lab: Emulation) -> None:
    lab.radios["rx1"].stop()
    lab.boards["tx1"].unplug()
    status, output, _ = hil("check", "bench.toml", "--backend", "hardware", "--json")
    failed = {found["subject"]: found["advice"] for found in json.loads(output)["findings"] if found["verdict"] != "ok"}
    assert status == 1 and set(failed) == {"rx1 radio", "tx1 board"}
    assert "Check the uri" in failed["rx1 radio"] and "plug the board in" in failed["tx1 board"]
    assert not any(radio.transmitting or radio.bursts for radio in lab.radios.values())
    assert not any(displacements_m(lab, name).any() for name in lab.boards)


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("arguments", "wanted_mm"),
    [
        (["step", "--reach-m", "0.01"], [-10] * 4 + [10] * 4),
        (["ramp", "--reach-m", "0.014"], range(-14, 15, 4)),
        (["--displacements-m=-0.02,0,0,0,0,0,0,0.005"], [-20, 0, 0, 0, 0, 0, 0, 5]),
    ],
)
def test_shape_moves_the_real_elements(hil: Hil, lab: Emulation, arguments: list[str], wanted_mm: list[int]) -> None:
    assert hil("shape", "bench.toml", "rx0", *arguments, "--backend", "hardware")[0] == 0
    assert 1e3 * displacements_m(lab, "rx0") == pytest.approx(list(wanted_mm), abs=0.8)  # Four of lab's sigmas.
    assert not displacements_m(lab, "rx1").any()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("shape lab rx9", "choose one of tx0"),
        ("shape starter rx0", "no actuator"),
        ("shape lab rx0 wave", "choose flat, step or ramp"),
        ("shape lab rx0 step --reach-m 0.1", "cannot reach"),
        ("shape lab rx0 --displacements-m=0,nan", "one number for each"),
        ("shape lab rx0 --backend hardware", "actuator.port is missing"),
        ("node starter rx0", "remote = true"),
        ("node starter rx0 --set ap.rx0.remote=true", "set bus.address"),
        ("emulate starter --fault soon", "begin with the time"),
        ("emulate starter --fault 1:melt", "is no order"),
        ("emulate starter --truth .", "is a folder"),
        ("emulate starter --duration 0", "more than 0"),
    ],
)
def test_bad_input_is_refused_with_advice(hil: Hil, line: str, words: str) -> None:
    status, _, error = hil(*line.split())
    assert status == 2 and words in error


def test_a_bench_that_cannot_be_built_is_refused_with_every_reason(hil: Hil) -> None:
    status, _, error = hil("run", "paper", "--backend", "hardware")
    assert status == 2
    for reason in (
        "need an RF switch",
        'sim.level = "bound"',
        "tx0 has no uri",
        "rx3 has no actuator.port",
        "6000 MHz",
    ):
        assert reason in error


def test_emulate_serves_where_the_bench_says_and_spares_other_files(hil: Hil, tmp_path: Path) -> None:
    with socket.create_server(("127.0.0.1", 0)) as spare:
        uri = f"ip:127.0.0.1:{spare.getsockname()[1]}"
    named = [f"--set=ap.rx0.uri={uri}", "--set=ap.rx0.actuator.port=board", "--set=ap.rx1.actuator.port=/dev/hil-none"]
    files = ["--write-bench", "ready.toml", "--truth", "truth.csv"]
    status, output, error = hil("emulate", "lab", *named, *files, "--duration=0.3", "--fault=0:stall rx2", "--json")
    ready, aps = json.loads(output), {ap.name: ap for ap in load_bench("ready.toml").ap}
    assert status == 0 and "stall rx2" in error
    assert (aps["rx0"].uri, aps["rx0"].actuator.port) == (uri, str(tmp_path / "board"))
    assert not aps["rx1"].actuator.port.startswith("/dev") and not Path("board").is_symlink()
    t_s, *state = np.loadtxt("truth.csv", delimiter=",", skiprows=1, ndmin=2)[-1]
    assert state == pytest.approx(World(load_bench("lab"), 0, ready["origin_s"]).truth(t_s), abs=1e-3)
    Path("mine.toml").write_text("# Mine")
    assert hil("emulate", "lab", "--write-bench", "mine.toml")[0] == 2
    assert Path("mine.toml").read_text() == "# Mine"


@pytest.mark.parametrize(
    ("overrides", "verdict", "words"),
    [
        (["ap.rx0.spacing_m=31"], "failure", "looks like millimetres"),
        (["ap.rx0.spacing_m=2.6"], "failure", "looks like centimetres"),
        (["ap.rx0.spacing_m=0.5"], "failure", "looks like wavelengths"),
        (["ap.rx0.position_m=[280, 160, 140]"], "warning", "looks like centimetres or millimetres"),
        (["ap.tx0.facing_deg=1.57", "ap.rx0.facing_deg=3.67", "ap.rx1.facing_deg=5.76"], "warning", "radians"),
    ],
)
def test_a_slip_of_unit_is_named(overrides: list[str], verdict: str, words: str) -> None:
    found = [each for each in judge(load_bench("starter", overrides), True) if each.subject == "units"]
    assert [each.verdict for each in found] == [verdict] and words in found[0].words


def test_a_report_has_versions_attributes_and_samples_but_no_key_and_nothing_radiates(hil: Hil) -> None:
    hil("keys", "secret")
    options = ["--set", "bus.keys=secret", "--set", "ap.tx0.driver=soapy", "--set", "ap.rx1.driver=fmcomms5"]
    with Emulation(load_bench("starter", options[1::2]), 0, as_named=False) as emulation:
        Path("bench.toml").write_text(bench_toml(emulation.bench))
        assert hil("check", "bench.toml", "--backend", "hardware", "--report", "bug.json")[0] == 0
        assert not any(radio.transmitting or radio.bursts for radio in emulation.radios.values())
    report = json.loads(text := Path("bug.json").read_text())
    assert report["versions"]["numpy"] == np.__version__ and report["bench"]["bus"]["keys"] == "KEYS"
    assert report["radios"]["rx0"]["attributes"]["ad9361-phy/out_altvoltage0_RX_LO_frequency"] == "5800000000"
    assert report["radios"]["tx0"]["attributes"]["SoapySDR"].startswith("0.8")
    assert np.frombuffer(base64.b64decode(report["radios"]["rx1"]["capture"]["cf32_le"]), "<c8").size == 2 * 4096
    secrets = [json.loads(file.read_text())["secret"] for file in Path("secret").iterdir()]
    assert len(secrets) == 4 and not any(json.dumps(secret)[1:-1] in text for secret in secrets)
    assert "exists already" in hil("check", "starter", "--report", "secret/node.key")[2]
