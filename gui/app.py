"""Starting Qt, and showing the window or saving its picture."""

import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import TracebackType

from PyQt5.QtCore import Qt, QtMsgType, qInstallMessageHandler
from PyQt5.QtGui import QColor, QPalette
from PyQt5.QtWidgets import QApplication, QWidget

from gui import display
from gui.feeds import Feed, Live
from gui.scope.window import ScopeWindow
from gui.theme import font
from gui.window import SIZE, Window
from hil.errors import HilError
from hil.files.writing import draft_of

_JOINING_S = 10.0
"""How long a screenshot waits for a live run. A judgement: a run describes itself every second."""
_SETTLING_S = 1.5
"""How long it then listens. Health is repeated every second, so this is enough to fill every panel."""
_running: list[QApplication] = []
"""Qt's application must outlive every widget."""


def application(offscreen: bool = False) -> QApplication:
    """Qt's one application object. Where Qt would abort, the process exits with advice and status 1."""
    if isinstance(existing := QApplication.instance(), QApplication):
        return existing
    said: list[str] = []

    def hear(kind: QtMsgType, context: object, text: str | None) -> None:
        said.append((text or "").strip().split("\n")[0])
        if kind == QtMsgType.QtFatalMsg:
            unreachable = any("connect to display" in line for line in said)
            advice = f"{display.NO_DISPLAY} (DISPLAY is {os.environ.get('DISPLAY')})" if unreachable else ""
            print(f"hil: {advice or f'Qt cannot start: {said[0]}; {display.LIBRARIES}'}", file=sys.stderr, flush=True)
            os._exit(1)

    QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_UseHighDpiPixmaps)
    QApplication.setHighDpiScaleFactorRoundingPolicy(Qt.HighDpiScaleFactorRoundingPolicy.PassThrough)
    if offscreen:
        os.environ.setdefault("QT_FONT_DPI", "96")  # One pixel for each, unless QT_SCALE_FACTOR asks for more.
    qInstallMessageHandler(hear)
    app = QApplication(["hil", *["-platform", "offscreen"] * offscreen])
    qInstallMessageHandler((lambda kind, context, text: None) if offscreen else None)
    app.setStyle("Fusion")
    app.setPalette(QPalette(QColor("#f4f4f4"), QColor("#e9ebee")))  # Light, even on a dark desktop.
    app.setFont(font(12))
    _running.append(app)
    return app


def show(feed: Feed, on_open: Callable[[Window], None] = lambda window: None) -> None:
    """Show a run's window until it is closed, or until Ctrl-C."""
    application()
    window = Window(feed)
    present(window, lambda: on_open(window))
    feed.close()


def present(window: QWidget, on_open: Callable[[], None] = lambda: None) -> None:
    """Show any window until it is closed, or until Ctrl-C."""
    app = application()
    seen: set[str] = set()

    def survive(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """PyQt would abort, and take the stop button with it."""
        if kind.__name__ not in seen:
            seen.add(kind.__name__)
            print(f"hil: the window could not draw something ({error!r}); please report it", file=sys.stderr)

    sys.excepthook = survive
    signal.signal(signal.SIGINT, lambda number, frame: app.quit())
    room = screen.availableGeometry() if (screen := app.primaryScreen()) else window.geometry()
    window.showMaximized() if room.width() <= SIZE[0] or room.height() <= SIZE[1] else window.show()
    on_open()
    app.exec()


def photograph(window: Window | ScopeWindow, path: Path) -> None:
    """Save a window's picture, with every panel up to date."""
    window.show()
    for _ in range(4):  # Layouts and axes settle over a few passes.
        window.frame(everything=True)
        QApplication.processEvents()
    with draft_of(path) as draft:
        if not window.grab().save(str(draft)):
            raise HilError(f"cannot save {path}: name a .png or .jpg file in a folder that can be written")


def screenshot(feed: Feed, path: Path, at_s: float | None = None) -> None:
    """Save the window's picture. A recording is shown at `at_s`, or else at its end. A live run is shown once it
    has run that long, or else as soon as the panels have filled."""
    application(offscreen=True)
    window = Window(feed)
    window.timer.stop()
    window.show()
    try:
        if isinstance(feed, Live):
            _follow(feed, at_s)
        else:
            feed.playing = False
            feed.seek(feed.archive.length_s if at_s is None else at_s)
        photograph(window, path)
    finally:
        window.close()


def _follow(feed: Live, at_s: float | None) -> None:
    scene, deadline_s = feed.scene, time.monotonic() + _JOINING_S
    while scene.info is None:
        if feed.problem or time.monotonic() > deadline_s:
            raise HilError(feed.problem or f"no run answers at {feed.address}; start one, or name a run's folder")
        feed.poll()
        time.sleep(0.01)
    deadline_s = time.monotonic() + _SETTLING_S
    while not (
        feed.stale or feed.ended or (time.monotonic() > deadline_s if at_s is None else scene.elapsed_s >= at_s)
    ):
        feed.poll()
        time.sleep(0.01)
