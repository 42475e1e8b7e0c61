"""The controller's side of late nodes, doubtful shapes, clocks and raw samples."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

from hil.backends.nodes import open_backend
from hil.bench.digest import digest
from hil.bench.reader import load_bench
from hil.bench.schema import Bench
from hil.bus.gateway import TAKEN, Gateway, Uplink
from hil.bus.keys import make_keys
from hil.bus.messages import Heartbeat, Level, Link, Measured, Prior, Report, Sense, Setup, Status
from hil.bus.sockets import Hub, NodeLink
from hil.controller.backend import Backend
from hil.controller.nodes.fleet import Fleet
from hil.controller.nodes.liveness import Liveness
from hil.controller.nodes.shape_history import ShapeHistory
from hil.controller.recalibration import after_retuning
from hil.controller.references import References, array_states
from hil.devices.clocks import BusClock, WallClock
from hil.errors import HilError
from hil.node.live import LiveNode
from hil.node.sensor import RadioFlags
from sim_backend.devices.clock import VirtualClock
from tests.process_rig import free_address, wait_for

FLAT, BENT = (0.0,) * 8, (0.01,) * 8


class Ahead(WallClock):
    """A controller whose host is an hour fast."""

    def now(self) -> float:
        return time.time() + 3600


class HeldSensor:
    """Its captures end only while `free` is set."""

    def __init__(self, name: str) -> None:
        self.name, self.clock, self.free, self.setup = name, BusClock(), threading.Event(), Setup()
        self.free.set()
        self.due, self.others, self.heard_in_calibration = False, [], []
        self.connections = 0

    def connect(self) -> str:
        self.connections += 1
        return self.name

    def apply(self, setup: Setup) -> None:
        self.setup = setup

    def flags(self) -> RadioFlags:
        return RadioFlags(self.due)

    def calibrate_dc(self) -> None:
        self.due, self.heard_in_calibration = False, [other.setup.transmit for other in self.others]

    def listen(self) -> Level:
        return Level((0.0,), 0.0, 0.0)

    def sense(self, task: Sense) -> Report:
        report = Report(rx=self.name, epoch=task.epoch, t_s=self.clock.now(), links=())
        self.free.wait(60)
        return report

    def ping(self) -> None:
        pass

    def close(self) -> None:
        self.setup = Setup()


@contextmanager
def live(bench: Bench, nodes_bench: Bench) -> Iterator[tuple[Fleet, dict[str, HeldSensor]]]:
    sensors, stop = {ap.name: HeldSensor(ap.name) for ap in bench.ap}, threading.Event()
    with Hub(free_address()) as hub, Gateway(hub, sensors, Ahead(), digest(bench)), ExitStack() as stack:
        for name, sensor in sensors.items():
            link = stack.enter_context(Uplink(hub.address, None))
            node = LiveNode(name, sensor, None, sensor.clock, link, digest(nodes_bench))
            thread = threading.Thread(target=node.serve, args=(stop,))
            thread.start()
            for undo in (thread.join, sensor.free.set):
                stack.callback(undo)
        stack.callback(stop.set)
        yield Fleet(bench, hub, Backend("hardware", Ahead())), sensors


@pytest.mark.realtime
def test_a_late_node_is_waited_for_once_and_its_report_keeps_the_controllers_time() -> None:
    bench = load_bench("starter")
    with live(bench, bench) as (fleet, sensors):
        fleet.join()
        sensors["rx1"].free.clear()
        asked_s = Ahead().now()
        assert set(fleet.ask(fleet.rxs, Sense(0, ()))) == {"rx0"}
        began_s = time.monotonic()
        for epoch in range(1, 11):
            assert set(fleet.ask(fleet.rxs, Sense(epoch, ()))) == {"rx0"}
        assert time.monotonic() - began_s < 5  # Waiting each time would take 11 s.
        assert {report.rx for report in fleet.take_reports()} == {"rx0"}
        sensors["rx1"].free.set()
        late = []
        wait_for(lambda: fleet.check_moves() or late.extend(fleet.take_reports()) or late, "the late report")
        assert [(report.rx, report.epoch) for report in late] == [("rx1", 0)]
        assert late[0].t_s == pytest.approx(asked_s, abs=0.6)
        assert set(fleet.ask(fleet.rxs, Sense(11, ()))) == {"rx0", "rx1"}


@pytest.mark.realtime
def test_a_node_with_another_bench_is_refused_and_touches_no_device() -> None:
    with live(load_bench("starter"), load_bench("starter", ["radio.carrier_hz=2.45e9"])) as (fleet, sensors):
        fleet.want("tx0", transmit="tones")
        with pytest.raises(HilError, match="tx0: its node has another bench"):
            fleet.join()
        assert sensors["tx0"].connections == 0


@contextmanager
def lone_node(address: str, keys: Path | None = None) -> Iterator[tuple[HeldSensor, list[str]]]:
    """A node for starter's tx0, and what it has said."""
    sensor, said, stop = HeldSensor("tx0"), [], threading.Event()
    with Uplink(address, keys) as link, ThreadPoolExecutor(1) as pool:
        node = LiveNode("tx0", sensor, None, sensor.clock, link, digest(load_bench("starter")), said.append)
        pool.submit(node.serve, stop).add_done_callback(lambda done: said.append(str(done.exception())))
        try:
            yield sensor, said
        finally:
            stop.set()


@pytest.mark.realtime
def test_a_node_touches_its_radio_only_once_it_is_accepted_and_lets_go_when_it_is_replaced(monkeypatch) -> None:
    address, bench = free_address(), load_bench("starter")
    with lone_node(address) as (first, first_said):
        time.sleep(0.1)
        assert first.connections == 0
        with Hub(address) as hub, Gateway(hub, ["tx0"], WallClock(), digest(bench)) as gateway:
            wait_for(lambda: first.connections, "the first node to connect its radio")
            with lone_node(address) as (second, said):
                wait_for(lambda: any("another node runs" in line for line in said), "a refusal")
            assert second.connections == 0
            monkeypatch.setattr(gateway, "_enrol", lambda name, peer: TAKEN)
            wait_for(lambda: "has taken this AP over" in first_said[-1], "the first node to end")


@pytest.mark.realtime
@pytest.mark.parametrize("own", ["other", None], ids=["another bench's key", "no key"])
def test_both_ends_say_that_a_key_does_not_fit(own, tmp_path, capsys, monkeypatch) -> None:
    monkeypatch.setattr("hil.bus.gateway._RECONNECT_S", 0.3)
    for name in ("keys", "other"):
        make_keys(tmp_path / name)
    bench = load_bench("starter", ["ap.*.remote=true", f"bus.address={free_address()}"])
    with (
        Hub(bench.bus.address, tmp_path / "keys") as hub,
        open_backend("hardware", bench, 0, hub) as backend,
        lone_node(hub.address, own and tmp_path / own) as (sensor, said),
    ):
        wait_for(lambda: backend.supervise() or (said and backend.warnings), "a word from each end", 10)
        assert "key does not fit" in said[0] and "key does not fit" in capsys.readouterr().err
        assert "key that does not fit" in Fleet(bench, hub, backend).faults("tx0")[0] and not sensor.connections


@pytest.mark.realtime
def test_a_bug_in_a_node_is_called_an_internal_error_and_its_traceback_is_logged(tmp_path, monkeypatch) -> None:
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.delenv("HIL_TRACEBACK")
    bench, log = load_bench("starter"), tmp_path / "isac-hil" / "errors.log"
    with live(bench, bench) as (fleet, sensors):
        fleet.join()
        sensors["rx0"].sense = lambda task: np.linalg.inv(np.zeros((2, 2)))
        fault = fleet.ask(["rx0"], Sense(0, ()))["rx0"].radio_fault
    assert "internal error" in fault and "LinAlgError" in fault and str(log) in fault and "release" not in fault
    assert "np.linalg.inv(np.zeros((2, 2)))" in log.read_text()


def test_hosts_may_differ_in_their_addresses() -> None:
    local = ["ap.rx0.uri=ip:127.0.0.1", "ap.rx0.actuator.port=board", "bus.keys=keys", "twin.doppler=false"]
    assert digest(load_bench("lab", local)) == digest(load_bench("lab"))


def test_the_quickest_round_trip_sets_the_clock() -> None:
    clock = BusClock()
    for sent_s, out_s, back_s in ((1.0, 0.3, 0.001), (2.0, 0.001, 0.001), (3.0, 0.002, 0.2)):
        clock.compare(sent_s, 500 + sent_s + out_s, sent_s + out_s + back_s)
    assert (clock.offset_s, clock.error_s) == pytest.approx((500, 0.001))


@pytest.mark.parametrize(
    ("name", "shape_m", "shape_s", "kept"),
    [
        ("tx0", FLAT, (9.0, 10.1), ["tx0", "tx1"]),
        ("tx0", FLAT, (9.0, 10.05), ["tx1"]),
        ("tx0", FLAT, (9.95, 11.0), ["tx1"]),
        ("tx0", BENT, (9.0, 11.0), ["tx1"]),
        ("rx0", FLAT, (9.0, 10.05), []),
        ("rx1", BENT, (10.0, 10.0), ["tx0", "tx1"]),
    ],
)
def test_a_link_counts_only_if_both_shapes_stood_for_the_whole_capture(
    name: str, shape_m: tuple[float, ...], shape_s: tuple[float, float], kept: list[str]
) -> None:
    bench = load_bench("lab")  # Its capture about 10 s lasts from 9.92 to 10.08 s.
    shape_history, seen = (
        ShapeHistory(bench),
        {ap.name: (FLAT, (0.0, 20.0)) for ap in bench.ap} | {name: (shape_m, shape_s)},
    )
    for ap, (shape, span_s) in seen.items():
        shape_history.note(Status(ap=ap, shape_m=shape, vigil=Heartbeat(shape_s=span_s)))
    links = tuple(Link(tx, *[Measured(0.1, 0.1)] * 3) for tx in ("tx0", "tx1"))
    vetted = shape_history.without_unconfirmed(Report(rx="rx0", epoch=0, t_s=10.0, links=links, shapes_m=(FLAT,) * 5))
    assert [link.tx for link in vetted.links if link.doppler_hz or link.arrival_rad or link.departure_rad] == kept


def test_raw_samples_reach_the_recorder_and_not_the_watchers() -> None:
    bench, got, sizes = load_bench("starter", ["radio.cpi_s=0.04"]), [], []
    with Hub(free_address()) as hub, open_backend("sim", bench, 0, hub) as backend:
        hub.taps.append(lambda message, data: sizes.append(len(data)))
        fleet = Fleet(bench, hub, backend)
        fleet.join()
        fleet.on_samples = lambda report, samples: got.append((report, samples))
        for epoch in (-1, 0):
            fleet.ask(fleet.rxs, Sense(epoch, array_states(fleet, {})))
        reports = fleet.take_reports()
    assert [report for report, _ in got] == [report for report in reports if report.epoch == 0]
    assert [samples.shape for _, samples in got] == [(2, 32_000)] * 2
    assert all(np.abs(samples.view(np.float32)).max() == pytest.approx(report.peak) for report, samples in got)
    assert max(sizes) < 10_000


def test_in_virtual_time_a_dropped_status_is_an_error() -> None:
    with Hub(free_address()) as hub, NodeLink(hub.thread_endpoint, "rx0") as link:
        link.send(Status(ap="rx0", duty_budget_s=float("nan")))
        with pytest.raises(HilError, match=r"rx0: its status was dropped: .*duty_budget_s"):
            Fleet(load_bench("starter"), hub, Backend("sim", VirtualClock(), first_epoch_s=0.0)).ask(["rx0"])


def test_in_virtual_time_a_dropped_command_is_an_error() -> None:
    bench = load_bench("starter")
    with Hub(free_address()) as hub, open_backend("sim", bench, 0, hub) as backend:
        fleet = Fleet(bench, hub, backend)
        fleet.join()
        fleet.want("rx0", trim_ppm=float("nan"))
        with pytest.raises(HilError, match=r"rx0: a command was dropped: .*trim_ppm"):
            fleet.flush()


@pytest.mark.realtime
def test_a_retuned_receiver_is_calibrated_in_silence_and_keeps_only_its_first_oscillator() -> None:
    bench = load_bench("starter")
    references = References(Prior(phase_error_rad=()), {"rx1": np.ones(2, complex)}, [], {"rx1": np.arange(2)})
    with live(bench, bench) as (fleet, sensors):
        fleet.join()
        fleet.want("tx0", transmit="tones")
        fleet.flush()
        sensors["rx1"].others, sensors["rx1"].due = [sensors["tx0"]], True
        fleet.want("rx1", rx_gain_db=10.0)
        fleet.flush()
        after_retuning(fleet, references)
        assert (sensors["rx1"].heard_in_calibration, sensors["tx0"].setup.transmit) == (["off"], "tones")
    assert references.weights["rx1"].tolist() == [1, 0] and "only its first 1" in references.notes[0].words


@pytest.mark.parametrize(("late_s", "lag_s"), [(0.15, 0.0), (0.5, 0.5)])
def test_no_epoch_waits_for_a_receiver_that_is_always_late(late_s: float, lag_s: float) -> None:
    took_s = {"rx0": 0.3, "rx1": 0.3 + late_s}
    liveness = Liveness(0.16, list(took_s))
    for epoch in range(3):
        for name in took_s:
            liveness.sent(name, epoch, True, epoch)
            report = Report(rx=name, epoch=epoch, t_s=epoch, links=())
            liveness.heard(Status(ap=name, answers=epoch, report=report), epoch + took_s[name])
    assert (liveness.lag_s("rx0"), liveness.lag_s("rx1")) == pytest.approx((0, lag_s))
    assert (liveness.reply_timeout_s("rx1") > took_s["rx1"]) == (not lag_s)
