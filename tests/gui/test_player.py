"""The window on a recording, and what its panels draw."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyqtgraph as pg
import pytest
from PyQt5.QtCore import QPoint, Qt

from gui import labels
from gui.feeds import Playback
from gui.scene import History
from gui.views.close_up import ellipse_m
from gui.views.map_view import ray_ends_m
from gui.views.room_items import draw_plan
from gui.views.shapes_view import pattern_db
from gui.window import Window
from hil.bench import derived
from hil.bench.reader import load_bench
from hil.bench.rooms.plan import floor_plan
from hil.bus.messages import DeviceHealth, Health, Track
from hil.recording.archive import Archive
from hil.recording.reader import open_run
from hil.recording.results import write_run
from tests.plan_rig import DOOR, PILLAR, l_shaped

RECORDING = Path(__file__).parents[1] / "released" / "format-1" / "short_run"


@pytest.fixture
def player(qtbot):
    """The window, and a function that lets wall time pass."""
    now_s = [0.0]
    window = Window(Playback(Archive(RECORDING), lambda: now_s[0]))
    qtbot.addWidget(window)
    window.timer.stop()
    window.show()

    def wait(step_s: float) -> None:
        now_s[0] += step_s
        window.frame(everything=True)

    wait(0)
    return window, wait


def test_play_pause_speed_and_the_slider_move_through_the_run(qtbot, player):
    window, wait = player
    controls, scene = window.controls, window.feed.scene
    wait(0.22)
    assert scene.track.epoch == 2
    qtbot.mouseClick(controls.play, Qt.LeftButton)
    wait(0.2)
    assert scene.track.epoch == 2 and controls.play.text() == "Play"
    qtbot.keyClick(controls.speed, Qt.Key_Down)
    qtbot.mouseClick(controls.play, Qt.LeftButton)
    wait(0.2)
    assert (controls.speed.currentText(), scene.track.epoch) == ("2x", 6)
    wait(0.25)
    assert scene.track.epoch == 7 and controls.play.text() == "Play", "it stops at the end"

    slider = controls.slider
    qtbot.mouseClick(slider, Qt.LeftButton, pos=QPoint(int(0.45 * slider.width()), slider.height() // 2))
    wait(0)
    expected = open_run(RECORDING).epochs[3]
    assert tuple(np.ravel(window.panels.map.tracks[0].marker.getData())) == (expected["x_m"], expected["y_m"])
    assert "Recording" in window.banner.text() and not hasattr(window, "stop")


def test_the_signals_show_the_chosen_links_echo_where_it_was_measured(player):
    window, wait = player
    window.feed.seek(1e9)
    wait(0)
    signals, measurements = window.panels.signals, open_run(RECORDING).measurements
    signals.chooser.setCurrentText("tx0 → rx2")
    last = measurements[(measurements["tx"] == "tx0") & (measurements["rx"] == "rx2")][-1]
    assert f"echo SNR {last['snr_db']:.0f} dB" in signals.figures.text()
    bearings_deg, power_db = signals.spectra[0].getData()
    assert np.interp(np.degrees(last["arrival_rad"]), bearings_deg, power_db) > -1
    newest = signals.waterfall.image[-1]
    peak = signals.waterfall.mapRectToParent(0, int(newest.argmax()), 1, 1)
    assert peak.center().y() == pytest.approx(last["doppler_hz"], abs=1.5 * peak.height())


def test_the_bound_is_an_optional_backdrop_and_the_window_fits_a_small_screen(qtbot, player):
    window, wait = player
    wait(0.25)
    view = window.panels.map
    assert not view.backdrop.isVisible()
    qtbot.mouseClick(view.crlb_box, Qt.LeftButton, pos=QPoint(6, view.crlb_box.height() // 2))
    assert view.backdrop.isVisible() and "(pale) to" in view.crlb_text.text()
    assert window.minimumSizeHint().width() <= 1366 and window.minimumSizeHint().height() <= 680


def test_a_jump_finds_a_fault_that_was_told_long_before(tmp_path):
    fault = Health(t_s=1.0, activity="running", devices=(DeviceHealth("rx0", "fault", "rx0 is unplugged"),))
    tracks = [Track(epoch=n, t_s=2.0 * n, phase="searching") for n in range(50)]
    write_run(load_bench("starter"), [tracks[0], fault, *tracks[1:]], tmp_path / "run")
    feed = Playback(Archive(tmp_path / "run"))
    feed.seek(91)
    feed.poll()
    assert feed.scene.track.epoch == 45 and "FAULT in rx0" in labels.state(feed)[1]


def test_a_jump_in_a_recording_with_no_health_reads_each_chunk_only_a_few_times(tmp_path, monkeypatch):
    tracks = [Track(epoch=n, t_s=10.0 * n, phase="searching") for n in range(200)]
    write_run(load_bench("starter"), tracks, tmp_path / "run")
    feed, reads, records = Playback(Archive(tmp_path / "run")), [], Archive._records
    monkeypatch.setattr(Archive, "_records", lambda archive, chunk: reads.append(chunk) or records(archive, chunk))
    feed.seek(1e9)
    feed.poll()
    assert feed.scene.track.epoch == 199 and len(reads) < 2 * len(tracks)


def test_a_ray_from_a_high_array_passes_through_the_target():
    bench = load_bench("lab", ["ap.rx0.position_m=[0, 4, 4.2]", "ap.rx0.facing_deg=270"])
    target_m = np.array([2.0, 0.0])
    cone_rad = np.arcsin(2 / np.linalg.norm([2, 4, 3]))
    (end_m,) = ray_ends_m(derived.layout(bench), np.array([2]), np.array([cone_rad]), target_m)
    assert end_m[0] / (end_m[1] - 4) == pytest.approx(2 / -4)


def test_the_ellipse_holds_95_percent():
    covariance = np.eye(4)
    covariance[:2, :2] = [[4, 1.5], [1.5, 1]]
    outline = ellipse_m(covariance.ravel())
    assert (outline @ np.linalg.inv(covariance[:2, :2]) * outline).sum(axis=1) == pytest.approx(5.991, abs=1e-3)


def test_a_flat_array_of_eight_has_its_first_null_where_the_sine_is_a_quarter():
    peak_db, null_db = pattern_db(np.arcsin([0, 0.25]), 0.0, 0.5 * np.arange(8), np.zeros(8), 1.0)
    assert peak_db == pytest.approx(0, abs=1e-6) and null_db < -100


def test_a_history_keeps_the_latest_rows_however_long_the_run():
    history = History(1)
    for n in range(10_000):
        history.add(n / 10, n)
    assert history.before(999.9, 29.95)[1].tolist() == list(range(9700, 10_000))


@pytest.mark.parametrize(
    ("metres", "text"), [(1e-5, "10 µm"), (4.2e-4, "0.42 mm"), (0.0123, "1.2 cm"), (0.999, "1 m"), (250, "250 m")]
)
def test_lengths_read_in_their_own_unit(metres, text):
    assert labels.length(metres) == text


@pytest.mark.parametrize(("phase", "words"), [("confirmed", "standing at"), ("coasting", "standing, with no echo, at")])
def test_a_standing_target_is_said_to_stand(phase, words):
    track = Track(epoch=0, t_s=0, phase=phase, state=(1, 2, 0, 0), covariance=tuple(np.eye(4).ravel()), standing=True)
    assert labels.target(SimpleNamespace(track=track, targets=(), readings=None)).startswith(words)


def test_the_map_draws_a_floor_plan_and_lists_its_parts(qapp):
    plot = pg.PlotWidget()
    marks = draw_plan(plot, floor_plan(l_shaped(PILLAR, DOOR, "room.obstacle.0.name=<b>")))
    (pillar,) = (item for item in plot.plotItem.items if item.toolTip())
    assert [mark.name for mark in marks] == ["wall", "door", "obstacle"]
    assert pillar.polygon().boundingRect().getRect() == pytest.approx((2.8, 1.8, 0.4, 0.4))
    assert pillar.toolTip() == "<p>&lt;b&gt;</p>"
