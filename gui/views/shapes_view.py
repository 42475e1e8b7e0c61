"""A row for each array: its regime and gain, its elements, and its beam pattern."""

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPen
from PyQt5.QtWidgets import QFrame, QScrollArea, QWidget

from gui import labels
from gui.scene import Scene
from gui.theme import CENTRE, FAINT, INK, LEFT, RIGHT, Legend, Mark, Panel, Text, font, pen
from hil.arrays import Floats
from hil.bench import derived
from hil.bus.messages import ArrayPlan
from hil.model.array import response
from hil.model.geometry import subtended, wrap
from hil.plots.colours import BLUE, GREY, ORANGE

_IN_PLACE, _COMMANDED = Mark("in place", BLUE, "o", None), Mark("commanded", INK, width=1.5)
_FLAT, _BEARING = Mark("if flat", "#a8a8a8"), Mark("predicted bearing ± 2 sigma", ORANGE, width=2)
_LOWEST_DB = -25
"""The bottom of a beam pattern. A judgement: it shows a flat array's first sidelobes, at about -13 dB."""
_ROW, _NAMES, _AXIS, _TITLE = 30, 104, 15, 16
"""In pixels, by eye: a row's least height, the names' width, and the heights of the axis and the titles."""


def pattern_db(bearings_rad: Floats, aim_rad: float, along_m: Floats, shape_m: Floats, wavelength_m: float) -> Floats:
    """The power pattern of an array steered to `aim_rad`, over its peak."""
    weights = response(aim_rad, along_m, shape_m, wavelength_m).conj() / len(along_m)
    return 20 * np.log10(np.abs(response(bearings_rad, along_m, shape_m, wavelength_m) @ weights) + 1e-9)


def bearing_span_deg(scene: Scene) -> int:
    """90, or 180 if some array has part of the area behind it."""
    centre, half = subtended(scene.layout, derived.area_m(scene.bench))
    return 180 if ((np.abs(centre) + half - 0.1)[scene.layout.elements > 1] > np.pi / 2).any() else 90


def _columns(width: int) -> tuple[QRectF, QRectF]:
    """Where the elements and the pattern go, across the panel."""
    elements = QRectF(_NAMES, 0, 0.36 * (width - _NAMES), 0)
    return elements, QRectF(elements.right() + 14, 0, width - elements.right() - 30, 0)


class _Rows(QWidget):
    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self._scene, self._span_deg = scene, bearing_span_deg(scene)
        self._bearings_rad = np.radians(np.linspace(-self._span_deg, self._span_deg, 181))
        self._reach_m = float(derived.reaches_m(scene.bench).max())
        self.setMinimumSize(_NAMES + 150, _ROW * len(scene.bench.ap) + _AXIS + _TITLE)
        self.setAutoFillBackground(True)
        self.setBackgroundRole(self.palette().Base)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        scene = self._scene
        height = (self.height() - _AXIS - _TITLE) / len(scene.bench.ap)
        elements, pattern = _columns(self.width())
        with QPainter(self) as painter:
            self._draw_axes(painter, elements, pattern)
            for index, ap in enumerate(scene.bench.ap):
                top, flat = _TITLE + index * height, (0.0,) * ap.elements
                if event and not event.rect().intersects(QRectF(0, top, self.width(), height).toAlignedRect()):
                    continue
                array = scene.plan.arrays[index] if scene.plan else ArrayPlan("", flat, flat)
                painter.setRenderHint(QPainter.Antialiasing, False)
                painter.setPen(pen("#e6e6e6"))
                painter.drawLine(QPointF(0, top), QPointF(self.width(), top))
                self._draw_labels(painter, QRectF(0, top + height / 2 - 14, _NAMES - 8, 14), index, array)
                self._draw_elements(painter, elements.adjusted(0, top + 8, 0, top + height - 7), ap.name, array)
                if ap.elements > 1:
                    self._draw_pattern(painter, pattern.adjusted(0, top + 6, 0, top + height - 2), index, array)

    def _draw_axes(self, painter: QPainter, elements: QRectF, pattern: QRectF) -> None:
        painter.setFont(font(10))
        painter.setPen(QColor(GREY))
        bottom = self.height() - _AXIS
        reach = f"±{1e3 * self._reach_m:.2g} mm" if self._reach_m else "fixed"
        painter.drawText(QRectF(0, 0, _NAMES, _TITLE), LEFT, "gain over flat")
        painter.drawText(elements.adjusted(-20, 0, 20, _TITLE), CENTRE, f"elements, {reach}")
        painter.drawText(pattern.adjusted(-20, 0, 20, _TITLE), CENTRE, f"beam pattern, {_LOWEST_DB} to 0 dB")
        painter.drawText(QRectF(0, bottom, pattern.left() - 22, _AXIS), RIGHT, "bearing")
        for step in range(5):
            box = QRectF(pattern.left() + step * pattern.width() / 4 - 20, bottom, 40, _AXIS)
            painter.drawText(box, CENTRE, f"{(step - 2) * self._span_deg // 2}°")

    def _draw_labels(self, painter: QPainter, line: QRectF, index: int, array: ArrayPlan) -> None:
        ap = self._scene.bench.ap[index]
        painter.setPen(QColor(INK))
        painter.setFont(font(11, bold=True))
        room = int(line.width()) - 52 * bool(ap.actuator)
        painter.drawText(line, LEFT, painter.fontMetrics().elidedText(ap.name, Qt.TextElideMode.ElideMiddle, room))
        painter.setFont(font())
        if ap.actuator:
            painter.drawText(line, RIGHT, f"{round(array.gain_db, 1) + 0.0:+.1f} dB")
        painter.setPen(QColor(GREY))
        regime = labels.short(array.regime) if ap.actuator else "no actuator"
        painter.drawText(line.translated(0, 14), LEFT, regime)

    def _draw_elements(self, painter: QPainter, box: QRectF, name: str, array: ArrayPlan) -> None:
        step, scale = box.width() / len(array.commanded_m), box.height() / 2 / (self._reach_m or 1.0)
        middle = box.center().y()
        painter.setPen(pen(FAINT))
        painter.drawLine(QPointF(box.left(), middle), QPointF(box.right(), middle))
        for n, commanded_m in enumerate(array.commanded_m):
            x, y = box.left() + (n + 0.5) * step, middle - scale * commanded_m
            painter.setPen(pen(FAINT))
            painter.drawLine(QPointF(x, middle), QPointF(x, y))
            painter.setPen(_COMMANDED.pen)
            painter.drawLine(QPointF(x - min(0.38 * step, 7), y), QPointF(x + min(0.38 * step, 7), y))
        painter.setRenderHint(QPainter.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(BLUE))
        for n, in_place_m in enumerate(array.in_place_m or ()):
            radius = min(3.0, step / 2)
            painter.drawEllipse(QPointF(box.left() + (n + 0.5) * step, middle - scale * in_place_m), radius, radius)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        if array.in_place_m is None:
            painter.setPen(QColor(INK))
            label = QRectF(box.center().x() - 26, middle - 6, 52, 13)
            painter.fillRect(label, QColor(255, 255, 255, 220))
            painter.drawText(label, CENTRE, "unknown" if name in self._scene.faulty else "moving")

    def _draw_pattern(self, painter: QPainter, box: QRectF, index: int, array: ArrayPlan) -> None:
        layout, span_rad = self._scene.layout, self._bearings_rad[-1]
        along_m, aim_rad = (
            layout.along_m[index, : layout.elements[index]],
            float(wrap(np.array(array.bearing_rad or 0))),
        )
        if array.bearing_rad is not None:
            x = box.center().x() + aim_rad / span_rad * box.width() / 2
            half = max((array.sigma_rad or 0.0) / span_rad * box.width(), 1.0)
            painter.fillRect(QRectF(x - half, box.top(), 2 * half, box.height()).intersected(box), QColor(ORANGE))
        xs = np.linspace(box.left(), box.right(), len(self._bearings_rad))
        shape_m = np.array(array.in_place_m or array.commanded_m)
        for drawn_m, colour in [(0 * shape_m, _FLAT.colour)] * bool(shape_m.any()) + [(shape_m, BLUE)]:
            level_db = pattern_db(self._bearings_rad, aim_rad, along_m, drawn_m, layout.wavelength_m)
            path = pg.arrayToQPath(xs, box.top() + box.height() * np.minimum(level_db / _LOWEST_DB, 1))
            painter.setPen(QPen(QColor(colour), 0))
            # Hairlines side by side are several times quicker than one line as wide on a dense screen.
            for offset in np.arange(0, 1, 1 / self.devicePixelRatioF()):
                painter.drawPath(path.translated(offset, offset / 2))


class ShapesView(Panel):
    def __init__(self, scene: Scene) -> None:
        super().__init__("Array shapes")
        self._scene, self._rows, self._policy = scene, _Rows(scene), Text("", 11, elastic=True)
        self.heading.addWidget(self._policy, 1)
        scroller = QScrollArea()
        scroller.setFrameShape(QFrame.NoFrame)
        scroller.setWidgetResizable(True)
        scroller.setWidget(self._rows)
        self.body.addWidget(Legend([_IN_PLACE, _COMMANDED, _FLAT, _BEARING]))
        self.body.addWidget(scroller, 1)

    def refresh(self, now_s: float) -> None:
        policy = self._scene.choices["shapes"]
        self._policy.setText(f"chosen by the {labels.short(policy)} policy" if policy else "")
        self._rows.update()
