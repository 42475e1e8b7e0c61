"""The window: a banner, the controls and the panels, redrawn from one timer."""

import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from PyQt5.QtCore import QCoreApplication, QEvent, Qt, QTimer, pyqtSignal
from PyQt5.QtGui import QCloseEvent, QColor, QKeySequence, QPainter, QPaintEvent
from PyQt5.QtWidgets import QFileDialog, QSplitter, QTabWidget, QVBoxLayout, QWidget

from gui import labels
from gui.controls import LiveControls, PlayControls, StopButton, button
from gui.feeds import Feed, Live
from gui.scene import Scene
from gui.theme import CENTRE, INK, Text, font, row
from gui.views.constellation_view import ConstellationView
from gui.views.health_view import HealthView
from gui.views.history_view import HistoryView
from gui.views.links_view import LinksView
from gui.views.map_view import MapView
from gui.views.readings_view import ReadingsView
from gui.views.shapes_view import ShapesView
from gui.views.signals_view import SignalsView
from hil.bus.messages import RunInfo
from hil.errors import HilError

SIZE = (1366, 768)
"""In pixels: the screen of a small laptop, which everything must fit."""
FRAME_MS = 25
"""Between redraws. A judgement: 40 a second look smooth, and more would take processor time from a run."""
_LABELS_S = 0.1
"""Between updates of the text. A judgement: nobody reads faster."""
_SAVED_S = 6.0
"""How long the notice of a saved picture stays: as long as a confirmation does."""


def split(orientation: Qt.Orientation, *shares: tuple[QWidget, int]) -> QSplitter:
    splitter = QSplitter(orientation)
    splitter.setHandleWidth(6)
    for widget, _ in shares:
        splitter.addWidget(widget)
    splitter.setSizes([100 * share for _, share in shares])
    return splitter


def show_backend(window: QWidget, badge: Text, text: str, radiates: bool) -> None:
    """Name the backend in a window's title and on its badge, which is orange for radios that can radiate."""
    colours = "background: #e69f00; color: black" if radiates else "background: #24323f; color: white"
    badge.setText(text)
    badge.setStyleSheet(f"{colours}; padding: 6px 10px; border-radius: 3px")
    window.setWindowTitle(f"isac-hil: {text}")


class Panels(QWidget):
    """Built for one bench. The map follows every message, and the other panels take turns."""

    def __init__(self, scene: Scene, steerable: bool) -> None:
        super().__init__()
        self._scene = scene
        self.map, self.health, self.history = MapView(scene, steerable), HealthView(scene), HistoryView(scene)
        self.shapes, self.signals, self.packets = ShapesView(scene), SignalsView(scene), ConstellationView(scene)
        self.links, self.readings = LinksView(scene), ReadingsView(scene) if scene.readings else None
        upper: dict[str, ShapesView | LinksView] = {}
        if any(ap.actuator for ap in scene.bench.ap):
            upper["Array shapes"] = self.shapes
        if len(scene.layout.links) > 1 and scene.bench.sim.level != "bound":
            upper["All links"] = self.links
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        self.tabs.setTabBarAutoHide(True)
        for title, panel in upper.items():
            self.tabs.addTab(panel, title)
        self.tabs.currentChanged.connect(lambda: self._refresh_tab(scene.t_s))
        down, across, recent = Qt.Orientation.Vertical, Qt.Orientation.Horizontal, self.readings or self.history
        left = split(down, (self.map, 80), (self.health, 20))
        middle = split(down, (self.tabs, 60), (self.signals, 40), (self.packets, 42))
        self.tabs.setHidden(not upper)
        layout = row(split(across, (left, 42 if upper else 38), (middle, 32 if upper else 36), (recent, 26)))
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)
        self._turns = deque([self._refresh_tab, self.signals.refresh, self.health.refresh, *recent.parts])
        self._turns += [self.packets.refresh] * bool(scene.bench.user)
        self._drawn: dict[Callable[[float], None], int] = {}

    def refresh(self, now_s: float, everything: bool) -> None:
        self._draw(self.map.refresh, now_s)
        for _ in range(len(self._turns) if everything else 1):
            self._draw(self._turns[0], now_s)
            self._turns.rotate(-1)

    def _refresh_tab(self, now_s: float) -> None:
        if isinstance(panel := self.tabs.currentWidget(), ShapesView | LinksView):
            panel.refresh(now_s)

    def _draw(self, part: Callable[[float], None], now_s: float) -> None:
        if self._drawn.get(part) != self._scene.revision:
            self._drawn[part] = self._scene.revision
            part(now_s)


class _Overlay(QWidget):
    """Over the panels while what they show is not the present."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.text = ""
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.hide()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(238, 238, 238, 165))
            painter.setFont(font(22, bold=True))
            box = painter.boundingRect(self.rect(), CENTRE, self.text).adjusted(-24, -14, 24, 14)
            painter.fillRect(box, QColor("white"))
            painter.setPen(QColor(INK))
            painter.drawRect(box)
            painter.drawText(box, CENTRE, self.text)


class Window(QWidget):
    """It owns its feed, and closes it."""

    closed = pyqtSignal()

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self.feed = feed
        self.panels: Panels | None = None
        self.setFont(font(12))
        self.backend, self.banner = Text("", 13, bold=True), Text("", 14, elastic=True)
        self.notice = Text("", 12, elastic=True)
        self.save = button("Save picture…", "Save the window as an image (Ctrl+S)")
        self.save.setShortcut(QKeySequence("Ctrl+S"))
        self.save.clicked.connect(self._ask_for_file)
        self.controls = LiveControls(feed) if isinstance(feed, Live) else PlayControls(feed)
        top, second = row(self.backend), row(self.controls, self.notice, self.save)
        top.addWidget(self.banner, 1)
        second.setStretch(0, 0 if isinstance(feed, Live) else 2)
        second.setStretch(1, 1)
        if isinstance(feed, Live):
            self.stop = StopButton(lambda: feed.ask("silence"))
            self.stop.setEnabled(feed.may_command)
            top.addWidget(self.stop)
        self._stage = QWidget()
        self._slot = QVBoxLayout(self._stage)
        self._slot.setContentsMargins(0, 0, 0, 0)
        self.overlay = _Overlay(self)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.setSpacing(5)
        layout.addLayout(top)
        layout.addLayout(second)
        layout.addWidget(self._stage, 1)
        self.resize(*SIZE)

        self._info: RunInfo | None = None
        self._labelled_s = 0.0
        self._saved: tuple[float, labels.Level, str] = (0.0, "idle", "")
        self.timer = QTimer(self)
        self.timer.setTimerType(Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.frame)
        self.timer.start(FRAME_MS)
        self._update_labels()

    def frame(self, everything: bool = False) -> None:
        self.feed.poll()
        if self.feed.scene.info is not self._info:
            self._build()
            everything = True
        if self.panels:
            self.panels.refresh(self.feed.now_s, everything)
        if everything or time.monotonic() - self._labelled_s > _LABELS_S:
            self._update_labels()

    def save_picture(self, path: Path) -> None:
        self.frame(everything=True)
        for _ in range(3):  # A label that has just appeared gets its size from the layouts around it, one at a time.
            QCoreApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        if not self.grab().save(str(path)):
            raise HilError(f"cannot save {path}: name a .png or .jpg file in a folder that can be written")

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self.timer.stop()
        self.feed.close()
        self.closed.emit()

    def _build(self) -> None:
        self._info = self.feed.scene.info
        if self.panels:
            self.panels.hide()
            self.panels.deleteLater()
            self.panels = None
        if self._info is None:
            return
        self.panels = Panels(self.feed.scene, isinstance(self.feed, Live) and self.feed.may_command)
        self._slot.addWidget(self.panels)
        if isinstance(self.controls, LiveControls):
            self.panels.map.plot.dragged.connect(self.controls.drag)

    def _update_labels(self) -> None:
        feed, self._labelled_s = self.feed, time.monotonic()
        if (backend := labels.backend(feed.scene)) != self.backend.text():
            radiates = isinstance(feed, Live) and self._info is not None and self._info.backend == "hardware"
            show_backend(self, self.backend, backend, radiates)
        self.banner.announce(*labels.state(feed))
        level, text = labels.notice(feed)
        until_s, *_ = self._saved
        self.notice.announce(*(self._saved[1:] if self._labelled_s < until_s and level != "fault" else (level, text)))
        self.controls.refresh()
        if self.panels:
            self.panels.history.count_down(feed.now_s)
        stale = isinstance(feed, Live) and feed.stale
        self.overlay.text = "No data: this picture is out of date" if stale else "Waiting for a run"
        self.overlay.setGeometry(self._stage.geometry())
        self.overlay.setVisible(stale or self.panels is None)
        self.overlay.raise_()

    def _ask_for_file(self) -> None:
        """The dialog is not modal, so that the stop button works while it is open."""
        picture = self.grab()
        dialog = QFileDialog(self, "Save picture", f"isac-hil-{datetime.now():%Y%m%d-%H%M%S}.png", "*.png *.jpg")
        dialog.setAcceptMode(QFileDialog.AcceptSave)
        dialog.setDefaultSuffix("png")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)

        def save(name: str) -> None:
            until_s = time.monotonic() + _SAVED_S
            if picture.save(name):
                self._saved = until_s, "ok", f"Saved {Path(name).name}"
            else:
                self._saved = until_s, "warning", f"Cannot save {Path(name).name}: choose another folder, and .png"

        dialog.fileSelected.connect(save)
        dialog.show()
