"""The real controls, clicked against a simulated run on the bus."""

import json

import numpy as np
import pytest
from msgspec import to_builtins
from PyQt5.QtCore import QEvent, QPointF, Qt
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import QApplication, QFileDialog, QLabel, QLineEdit

from gui.feeds import TOPICS, Live
from gui.window import Window
from hil.bus.keys import make_keys
from hil.bus.messages import (
    ArrayPlan,
    Confirmation,
    DeviceHealth,
    Health,
    Link,
    Plan,
    Report,
    Residual,
    RunInfo,
    Service,
    Status,
    Track,
    Truth,
)
from hil.bus.sockets import Hub, Watcher
from hil.recording.reader import open_run
from tests.recording_rig import PATIENCE_S, live_run, private_bench


class Clock:
    """It stands still, so that a slow machine makes nothing stale and no notice fade."""

    now_s = 0.0

    def __call__(self) -> float:
        return self.now_s


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE_S)


@pytest.fixture
def watch(qtbot, clock):
    windows = []

    def window_for(bench, keys=None) -> Window:
        window = Window(Live(Watcher(bench.bus.address, TOPICS, keys), bench.bus.address, clock))
        qtbot.addWidget(window)
        windows.append(window)
        window.timer.setInterval(60)
        window.show()
        window.activateWindow()
        return window

    yield window_for
    windows.clear()  # Kept alive until here, so that qtbot closes them and their sockets.


def click(qtbot, button) -> None:
    qtbot.mouseClick(button, Qt.LeftButton)


def choose(qtbot, chooser, choice: str) -> None:
    chooser.showPopup()
    chooser.view().setCurrentIndex(chooser.model().index(chooser.findText(choice), 0))
    qtbot.keyClick(chooser.view(), Qt.Key_Return)


def transmitting(published) -> bool:
    return any({m.ap: m.transmitting for m in published if isinstance(m, Status)}.values())


def info_of(bench, backend="sim") -> RunInfo:
    return RunInfo(bench=to_builtins(bench), backend=backend, seed=0, release="0.1.0", start_s=0.0)


def test_each_control_is_obeyed_confirmed_and_recorded(qtbot, watch, until, tmp_path):
    bench = private_bench("paper")
    with live_run(bench, tmp_path / "run") as published:
        window = watch(bench)
        scene, controls = window.feed.scene, window.controls
        until(lambda: "tracking a target" in window.banner.text())
        assert window.backend.text() == "SIMULATION · paper"

        click(qtbot, controls.pause)
        until(lambda: controls.pause.text() == "Resume")
        assert "Confirmed: pause" in window.notice.text() and "paused" in window.banner.text()
        epoch = scene.track.epoch
        qtbot.wait(300)
        assert scene.track.epoch == epoch and transmitting(published)
        click(qtbot, controls.pause)
        until(lambda: scene.track.epoch > epoch and scene.track.phase == "confirmed")

        number = scene.track.number
        click(qtbot, controls.drop)
        until(lambda: scene.track.number > number)
        choose(qtbot, controls.choosers["shapes"], "flat")
        until(lambda: scene.plan.shapes == "flat" and not any(any(a.commanded_m) for a in scene.plan.arrays))

        for stop in (lambda: click(qtbot, window.stop), lambda: qtbot.keyClick(window, Qt.Key_Escape)):
            window.activateWindow()
            until(window.isActiveWindow)
            stop()
            until(lambda: "transmitting is stopped" in window.banner.text())
            assert not transmitting(published) and controls.pause.text() == "Transmit again"
            click(qtbot, controls.pause)
            until(lambda: transmitting(published) and controls.pause.text() == "Pause")
        choose(qtbot, controls.choosers["schedule"], "guarded")
        until(lambda: scene.plan.schedule == "guarded")
    until(lambda: "The run ended" in window.banner.text())
    assert [answer.control.action for answer in open_run(tmp_path / "run").messages(Confirmation)] == [
        *("pause", "resume", "drop_track", "shapes"),
        *("silence", "resume", "silence", "resume", "schedule"),
    ]


def test_the_target_goes_where_it_is_dragged(watch, until):
    bench = private_bench("paper", "sim.speed_mps=10")
    with live_run(bench):
        window = watch(bench)
        until(lambda: window.panels and window.panels.map.plot.grip_m)
        window.frame()
        plot = window.panels.map.plot
        start_m = np.array(plot.grip_m)
        goal_m = 0.7 * start_m + [1, 2]
        for kind, place_m in (
            (QEvent.MouseButtonPress, start_m),
            (QEvent.MouseMove, goal_m),
            (QEvent.MouseButtonRelease, goal_m),
        ):
            event = QMouseEvent(kind, QPointF(plot.pixel(*place_m)), Qt.LeftButton, Qt.LeftButton, Qt.NoModifier)
            QApplication.sendEvent(plot.viewport(), event)
        until(lambda: np.linalg.norm(np.subtract(window.feed.scene.truth.state, [*goal_m, 0, 0])) < 0.6)
        assert "Confirmed: move the target" in window.notice.text()


def test_it_waits_goes_stale_and_finds_the_next_run_by_itself(qtbot, watch, until, clock):
    first = private_bench("starter")
    window = watch(first)
    assert "Waiting for a run" in window.banner.text() and window.stop.isVisible()
    with Hub(first.bus.address) as hub:
        until(lambda: hub.publish(info_of(first, "emulated")) or "EMULATED" in window.backend.text())
        assert not window.overlay.isVisible()
    qtbot.wait(100)
    window.frame()
    clock.now_s += 7
    until(lambda: "STALE: no data for 7 s" in window.banner.text())
    assert window.overlay.isVisible() and not window.controls.isEnabled()

    click(qtbot, window.stop)
    clock.now_s += 3
    until(lambda: "Stop NOT confirmed" in window.notice.text())

    with live_run(private_bench("paper", f"bus.address={first.bus.address}")) as published:
        until(lambda: "tracking a target" in window.banner.text())
        assert "paper" in window.backend.text() and not window.overlay.isVisible()
        assert transmitting(published), "a control for one run must not reach the next"


def test_faults_rejections_and_odd_names_are_shown_as_they_are(watch, until):
    name = "<b>rx</b>"
    bench = private_bench("starter", f"ap.rx0.name={name}")
    advice = f"{name}: the radio does not answer; check its <i>USB</i> cable"
    residuals = (Residual("arrival", "tx0", name, 0.1, 9.0, False), Residual("arrival", "tx0", "rx1", 0.2, 0.3, True))
    covariance = tuple(np.eye(4).ravel().tolist())
    window = watch(bench)
    with Hub(bench.bus.address) as hub:
        until(lambda: hub.publish(info_of(bench, "hardware")) or window.panels)
        for message in (
            Plan(epoch=0, t_s=0, next_s=1, arrays=(ArrayPlan("x", (0.0,), None),), shapes="flat", schedule="fixed"),
            Service(t_s=0, duration_s=1, sinr_db=(3.0,), served=(True,), throughput_bps_per_hz=1, source="measured"),
            Report(rx="rx1", epoch=0, t_s=0, links=(Link("tx0", spectrum=b"1", arrival_view=b"123"), Link("other"))),
            Track(epoch=0, t_s=0, phase="confirmed", state=(1.0,)),
            Truth(epoch=0, t_s=0, state=(1.0, 2.0)),
            Track(epoch=1, t_s=1, phase="confirmed", state=(0, 1, 0, 0), covariance=covariance, residuals=residuals),
            Health(t_s=1, activity="running", devices=(DeviceHealth(name, "fault", advice),)),
        ):
            hub.publish(message)
        until(lambda: f"FAULT in {name}" in window.banner.text())
    window.panels.signals.chooser.setCurrentIndex(1)
    window.frame(everything=True)
    window.grab()
    panels = window.panels
    assert window.backend.text().startswith("HARDWARE") and advice in panels.health.problems[0].text()
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {Qt.PlainText}
    assert [tuple(np.array(rays.getData())[:, 0]) for rays in (panels.map.rejected, panels.map.rays)] == [
        ap.position_m[:2] for ap in bench.ap if ap.role == "rx"
    ]
    assert panels.map.plot.grip_m is None and "truth is unknown" in panels.history.error.now.text()
    assert window.feed.scene.plan is None and window.feed.scene.service is None, "they fit another bench"


def test_a_watchers_key_shows_the_run_and_offers_no_control(watch, until, tmp_path):
    keys = make_keys(tmp_path / "keys")
    bench = private_bench("paper", f"bus.keys={tmp_path / 'keys'}")
    with live_run(bench):
        window = watch(bench, keys["watcher"])
        until(lambda: "tracking a target" in window.banner.text())
    assert not window.stop.isEnabled() and not window.controls.isEnabled()
    assert "operator's key" in window.notice.text()


def test_a_picture_is_saved_without_blocking_the_stop_button(qtbot, watch, until, tmp_path):
    window = watch(private_bench("paper"))
    click(qtbot, window.save)
    dialog = window.findChild(QFileDialog)
    assert not dialog.isModal()
    dialog.findChild(QLineEdit).setText(str(tmp_path / "view"))
    dialog.accept()
    until(lambda: "Saved view.png" in window.notice.text())
    assert (tmp_path / "view.png").read_bytes().startswith(b"\x89PNG")


def test_marks_and_recorded_samples_reach_the_runs_folder(qtbot, watch, until, tmp_path):
    bench = private_bench("single")
    with live_run(bench, tmp_path / "run"):
        window = watch(bench)
        scene, controls = window.feed.scene, window.controls
        until(lambda: scene.health and " m/s" in window.banner.text())
        assert not (tmp_path / "run/iq").exists()
        click(qtbot, controls.record)
        until(lambda: "Stop recording" in controls.record.text() and (tmp_path / "run/iq").exists())
        click(qtbot, controls.record)
        qtbot.keyClicks(controls.label, "door opens")
        click(qtbot, controls.mark)
        until(lambda: scene.marks and not scene.health.recording)
        epoch = scene.track.epoch
        until(lambda: scene.track.epoch > epoch + 1)
        assert window.panels.readings.isVisible() and not window.panels.shapes.isVisible()
    (mark,) = json.loads((tmp_path / "run/summary.json").read_text())["marks"]
    assert (mark["t_s"], mark["label"]) == (scene.marks[0][0], "door opens")
    recorded = open_run(tmp_path / "run").iq("rx0").epochs
    assert 0 < min(recorded) <= max(recorded) <= epoch + 1
