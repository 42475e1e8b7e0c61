"""However a run ends, its radios fall silent. They are emulated here, where the test can see whether they radiate."""

import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pytest

from hil.backends.nodes import open_backend
from hil.bench.reader import load_bench
from hil.bench.writer import bench_toml
from hil.bus.messages import Confirmation, Control
from hil.bus.sockets import Hub
from hil.calibration.startup import start_up
from hil.controller.loop import Controller
from hil.controller.nodes.fleet import Fleet
from hil.errors import HilError
from sim_backend.emulators.bench import Emulation
from tests.end_to_end.live_rig import Rig
from tests.process_rig import PATIENCE_S, alive, children, free_address, wait_for

pytestmark = pytest.mark.realtime


@pytest.fixture
def rig(tmp_path: Path) -> Iterator[Rig]:
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture
def air(rig: Rig) -> Iterator[Emulation]:
    """Its radios have just booted, so all of them leak."""
    with Emulation(load_bench("starter", ["radio.cpi_s=0.04", "policy.period_s=0.5"]), 0) as emulation:
        (rig.folder / "bench.toml").write_text(bench_toml(emulation.bench))
        assert radiating(emulation) == {"tx0", "rx0", "rx1"}
        yield emulation
        rig.close()


def radiating(emulation: Emulation) -> set[str]:
    return {name for name, radio in emulation.radios.items() if radio.transmitting}


def start(rig: Rig, air: Emulation, *arguments: object) -> subprocess.Popen:
    run = rig.run("bench.toml", "hardware", *arguments)
    rig.next_report("tx0", 0.0)
    assert radiating(air) == {"tx0"}
    return run


def test_a_crashed_or_hung_node_is_silenced_and_restarted_and_ctrl_c_silences_all(rig: Rig, air: Emulation) -> None:
    run = start(rig, air)
    for number in (signal.SIGKILL, signal.SIGSTOP):
        node = children(run)["tx0"]
        os.kill(node, number)
        print(number.name, wait_for(lambda: not radiating(air), "silence"))
        wait_for(lambda: radiating(air) == {"tx0"}, "the transmitter to return")
        assert not alive(node)
    processes = children(run)
    os.killpg(run.pid, signal.SIGINT)
    assert rig.summary(run, stop=False)["epochs"] > 0
    assert not radiating(air)
    assert not any(map(alive, processes.values()))


def test_nodes_fall_silent_while_the_controller_is_suspended_and_end_when_it_is_killed(
    rig: Rig, air: Emulation
) -> None:
    run = start(rig, air)
    processes = children(run)
    run.send_signal(signal.SIGSTOP)
    try:
        print("suspended", wait_for(lambda: not radiating(air), "silence", 2.0))
    finally:
        run.send_signal(signal.SIGCONT)
    wait_for(lambda: radiating(air) == {"tx0"}, "the transmitter to return")
    os.killpg(run.pid, signal.SIGKILL)
    print("killed", wait_for(lambda: not radiating(air), "silence", 2.0))
    wait_for(lambda: not any(map(alive, processes.values())), "the nodes to end")


def test_a_remote_node_is_silent_after_sigkill_and_serves_the_next_run_until_sigterm(rig: Rig, air: Emulation) -> None:
    remote = ("--set", "ap.tx0.remote=true", "--set", f"bus.address={rig.address}")
    node = rig.hil("node", "bench.toml", "tx0", *remote)
    start(rig, air, *remote).kill()
    print("remote", wait_for(lambda: not radiating(air), "silence", 2.0))
    run = rig.hil("run", "bench.toml", "--backend", "hardware", "--out", "second", "--json", *remote)
    wait_for((rig.folder / "second").exists, "the second run")
    assert radiating(air) == {"tx0"}
    run.terminate()
    rig.summary(run, stop=False)
    assert not radiating(air)
    assert node.poll() is None and "did not confirm" not in rig.log.read_text()


def test_a_radio_lost_during_start_up_is_an_error_after_which_all_are_silent(rig: Rig, air: Emulation) -> None:
    def progress(step: str) -> None:
        if "referencing" in step:
            assert radiating(air) == {"tx0"}
            air.radios["rx1"].stop()

    with (
        pytest.raises(HilError, match=r"start-up failed:\n  rx1 \(ip:"),
        Hub(rig.address) as hub,
        open_backend("hardware", air.bench, 0, hub) as backend,
    ):
        start_up(air.bench, None, True, Fleet(air.bench, hub, backend), progress)
    assert not radiating(air)


def test_two_aps_on_one_radio_are_refused_before_anything_transmits(rig: Rig, air: Emulation) -> None:
    alias = air.radios["rx0"].uri.replace("127.0.0.1", "localhost")
    run = rig.run("bench.toml", "hardware", "--set", f"ap.rx1.uri={alias}", "--set", "radio.carrier_hz=5.2e9")
    assert run.wait(PATIENCE_S) == 1
    assert "rx0 and rx1 reach one radio, serial number sim-rx0" in rig.log.read_text()
    assert "outside the licence-free bands" in rig.log.read_text()
    assert radiating(air) == {"rx1"}  # No AP names it any longer.
    assert not air.radios["tx0"].bursts


def test_stop_transmitting_is_obeyed_during_start_up(air: Emulation, monkeypatch: pytest.MonkeyPatch) -> None:
    confirmed = []

    def note(message: object, data: bytes) -> None:
        if isinstance(message, Confirmation):
            confirmed.append((message.refusal, radiating(air)))

    with Hub(free_address()) as hub, open_backend("hardware", air.bench, 0, hub) as backend:
        hub.taps.append(note)
        monkeypatch.setattr(hub, "controls", lambda: [Control(action="silence")] * (radiating(air) == {"tx0"}))
        with pytest.raises(HilError, match="operator's request"):
            Controller(air.bench, backend, hub, threading.Event()).start(
                partial(start_up, air.bench, None, True), lambda step: None
            )
    assert [(refusal, "tx0" in on_air) for refusal, on_air in confirmed] == [("", False)]
