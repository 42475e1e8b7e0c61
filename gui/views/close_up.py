"""The track's uncertainty and the truth, magnified: on the map both are often smaller than the marker."""

from collections.abc import Sequence

import numpy as np
from PyQt5.QtCore import QPointF, QRectF
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPolygonF
from PyQt5.QtWidgets import QWidget

from gui import labels
from gui.scene import Scene
from gui.theme import CENTRE, FAINT, INK, Mark, font, pen
from hil.arrays import Floats
from hil.plots.colours import BLUE, ORANGE, SKY

TRACK, TRUTH = Mark("track", BLUE, "o", width=1.6), Mark("true position", ORANGE, "d", width=4)
ELLIPSE = Mark("95% region", SKY, width=2)
_RADIUS_95 = np.sqrt(-2 * np.log(0.05))
"""In sigmas. A two-dimensional Gaussian lies beyond r sigmas with probability exp(-r^2 / 2)."""
_TURN = np.linspace(0, 2 * np.pi, 41)
"""Angles around the ellipse: enough, by eye, for it to look smooth."""
_SIDE, _LINE = 112, 16
"""In pixels: the box's side, and a line of text. Chosen by eye."""


def ellipse_m(covariance: Sequence[float]) -> Floats:
    """(points, 2) around the origin: the region that holds 95% of a track's position."""
    values, vectors = np.linalg.eigh(np.reshape(covariance, (4, 4))[:2, :2])
    return _RADIUS_95 * np.column_stack([np.cos(_TURN), np.sin(_TURN)]) * np.sqrt(np.abs(values)) @ vectors.T


def round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** np.floor(np.log10(max(value, 1e-9)))
    return float(next(step * decade for step in (1, 2, 5, 10) if step * decade >= value * (1 - 1e-9)))


class CloseUp(QWidget):
    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self._scene, self._width_m = scene, 1.0
        self.setFixedSize(_SIDE + 2, _SIDE + 2 * _LINE)
        self.setFont(font())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        track, truth = self._scene.track, self._scene.truth
        if not (track and track.state and track.covariance):
            return
        outline_m = ellipse_m(track.covariance)
        errors_m = [np.subtract(truth.state, track.state)[:2]] if truth and truth.state else []
        needed_m = 2.2 * np.abs(np.vstack([outline_m, *errors_m])).max()
        if not self._width_m / 4 < needed_m <= self._width_m:
            self._width_m = round_up(needed_m)
        box = QRectF(0.5, _LINE + 0.5, _SIDE, _SIDE)

        def pixel(offset_m: Floats) -> QPointF:
            return box.center() + QPointF(offset_m[0], -offset_m[1]) * (_SIDE / self._width_m)

        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            painter.setPen(QColor(INK))
            painter.drawText(QRectF(0, 0, _SIDE, _LINE), CENTRE, "Close-up")
            painter.drawText(QRectF(0, box.bottom(), _SIDE, _LINE), CENTRE, f"{labels.length(self._width_m)} across")
            painter.setPen(pen(FAINT))
            painter.drawRect(box)
            painter.setPen(ELLIPSE.pen)
            painter.setBrush(QColor("#e6f4fc"))
            painter.drawPolygon(QPolygonF([pixel(point_m) for point_m in outline_m]))
            for error_m in errors_m:
                TRUTH.stamp(painter, pixel(error_m), 15)
            TRACK.stamp(painter, box.center(), 8)
