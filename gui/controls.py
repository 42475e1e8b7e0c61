"""The operator's controls for a live run, and the player's for a recording."""

import math
import time
from collections.abc import Callable
from typing import get_args, get_type_hints

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QKeySequence, QMouseEvent
from PyQt5.QtWidgets import QComboBox, QLineEdit, QPushButton, QShortcut, QSlider, QStyle, QWidget

from gui.feeds import Live, Playback
from gui.theme import Text, font, row
from hil.bench.schema import Policy
from hil.plugins import POLICY

_DRAG_S = 0.1
"""The least time between two controls of one drag. A judgement, which trades smooth motion against traffic."""
_SPEEDS = (0.1, 0.25, 0.5, 1, 2, 4, 10)
"""The playback speeds on offer. A judgement: steps of about two, over a decade either way."""
_STEPS_PER_S = 100
"""The slider's resolution. A judgement: much finer than an epoch."""


def button(text: str, tip: str) -> QPushButton:
    """It takes the focus only from the keyboard, so that a stray space bar repeats nothing."""
    made = QPushButton(text)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return made


class StopButton(QPushButton):
    """It only ever stops: pressing it twice never starts the transmitters again."""

    def __init__(self, silence: Callable[[], None]) -> None:
        super().__init__("■  Stop transmitting (Esc)")
        self.setFont(font(13, bold=True))
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setStyleSheet(
            "QPushButton {background: #b3261e; color: white; border: none; border-radius: 3px; padding: 6px 14px}"
            "QPushButton:pressed {background: #70140f} QPushButton:disabled {background: #8a8a8a}"
        )
        self.clicked.connect(lambda: silence())
        shortcut = QShortcut(QKeySequence("Esc"), self)
        shortcut.setContext(Qt.ShortcutContext.ApplicationShortcut)
        shortcut.activated.connect(self.click)


class LiveControls(QWidget):
    """Each shows what the controller last said, never what was merely asked for."""

    def __init__(self, feed: Live) -> None:
        super().__init__()
        self._feed, self._dragged_s, self._marks = feed, 0.0, 0
        self.pause = button("Pause", "Stop sensing for now. The transmitters stay on.")
        self.pause.clicked.connect(lambda: feed.ask("pause" if self.pause.text() == "Pause" else "resume"))
        self.drop = button("Drop track", "Forget the target, and search for it afresh")
        self.drop.clicked.connect(lambda: feed.ask("drop_track"))
        self.choosers = {action: self._chooser(action) for action in ("shapes", "schedule")}
        shapes, schedule = self.choosers.values()
        self.record = button("Record samples", "Keep the raw samples too. Messages and channel are always recorded.")
        self.record.clicked.connect(lambda: feed.ask("record", choice="off" if self._is_recording else "on"))
        self.label, self.mark = QLineEdit(), button("Mark", "Mark this moment in the recording and the report (Ctrl+M)")
        self.label.setPlaceholderText("event")
        self.label.setAccessibleName("Event")
        self.label.setMaxLength(40)
        self.label.setFixedWidth(90)
        self.label.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.label.returnPressed.connect(self.mark.click)
        self.mark.setShortcut(QKeySequence("Ctrl+M"))
        self.mark.clicked.connect(self._mark)
        self._for_actuators: list[QWidget] = [Text(" Shapes"), shapes]
        policies = *self._for_actuators, Text(" Schedule"), schedule
        layout = row(self.pause, self.drop, *policies, self.record, self.label, self.mark)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)

    @property
    def _is_recording(self) -> bool:
        return bool((health := self._feed.scene.health) and health.recording)

    def _mark(self) -> None:
        self._marks += 1
        self._feed.ask("mark", choice=self.label.text().strip() or f"mark {self._marks}")
        self.label.clear()

    def _chooser(self, action: str) -> QComboBox:
        chooser = QComboBox()
        chooser.setAccessibleName(action)
        chooser.addItems(POLICY.built_in if action == "shapes" else get_args(get_type_hints(Policy)[action]))
        chooser.textActivated.connect(lambda choice: self._feed.ask(action, choice=choice))
        return chooser

    def drag(self, x_m: float, y_m: float, last: bool) -> None:
        if last or time.monotonic() - self._dragged_s > _DRAG_S:
            self._dragged_s = time.monotonic()
            self._feed.ask("drag_target", position_m=(x_m, y_m))

    def refresh(self) -> None:
        feed, scene = self._feed, self._feed.scene
        self.setEnabled(feed.may_command and scene.info is not None and not feed.stale and not feed.ended)
        activity = scene.health.activity if scene.health else "running"
        self.pause.setText({"paused": "Resume", "silenced": "Transmit again"}.get(activity, "Pause"))
        self.record.setText("● Stop recording" if self._is_recording else "Record samples")
        for widget in self._for_actuators:
            widget.setVisible(scene.info is None or any(ap.actuator for ap in scene.bench.ap))
        asked = {control.action for control, _ in feed.unconfirmed}
        for action, chooser in self.choosers.items():
            if scene.choices[action] not in ("", "own") and chooser.findText(scene.choices[action]) < 0:
                chooser.addItem(scene.choices[action])  # A plug-in, which can be chosen again after another.
            choosing = (popup := chooser.view()) is not None and popup.isVisible()
            if action not in asked and not choosing:
                chooser.setPlaceholderText(scene.choices[action])
                chooser.setCurrentIndex(chooser.findText(scene.choices[action]))


class _Slider(QSlider):
    """A click goes straight to that time."""

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        assert event
        self.setValue(QStyle.sliderValueFromPosition(self.minimum(), self.maximum(), event.x(), self.width()))
        super().mousePressEvent(event)


class PlayControls(QWidget):
    def __init__(self, feed: Playback) -> None:
        super().__init__()
        self._feed = feed
        self.play = button("Pause", "Play or pause (space bar)")
        self.play.clicked.connect(lambda: feed.play(not feed.playing))
        QShortcut(QKeySequence("Space"), self).activated.connect(self.play.click)
        self.speed = QComboBox()
        self.speed.setAccessibleName("Speed")
        self.speed.addItems([f"{speed:g}x" for speed in _SPEEDS])
        self.speed.setCurrentIndex(_SPEEDS.index(1))
        self.speed.currentIndexChanged.connect(lambda index: setattr(feed, "speed", _SPEEDS[index]))
        self.slider = _Slider(Qt.Orientation.Horizontal)
        self.slider.setAccessibleName("Time")
        self.slider.setRange(0, min(math.ceil(_STEPS_PER_S * feed.archive.length_s), 2**31 - 1))
        self.slider.setSingleStep(_STEPS_PER_S // 10)
        self.slider.setPageStep(5 * _STEPS_PER_S)
        self.slider.valueChanged.connect(lambda steps: feed.seek(steps / _STEPS_PER_S))
        self.time = Text()
        layout = row(self.play, Text("  Speed"), self.speed, self.slider, self.time)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)
        self.time.setMinimumWidth(self.time.fontMetrics().horizontalAdvance(self._clock(feed.archive.length_s)) + 4)

    def _clock(self, position_s: float) -> str:
        return f"{position_s:.1f} of {self._feed.archive.length_s:.1f} s"

    def refresh(self) -> None:
        feed = self._feed
        self.play.setText("Pause" if feed.playing else "Play")
        self.time.setText(self._clock(feed.position_s))
        if not self.slider.isSliderDown():
            self.slider.blockSignals(True)
            self.slider.setValue(min(round(_STEPS_PER_S * feed.position_s), self.slider.maximum()))
            self.slider.blockSignals(False)
