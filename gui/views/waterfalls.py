"""Several links' Doppler waterfalls side by side. They are painted directly, which is far quicker than as charts."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF
from PyQt5.QtGui import QColor, QImage, QPainter, QPaintEvent
from PyQt5.QtWidgets import QWidget

from gui import labels
from gui.theme import FAINT, INK, LEFT, RIGHT, font
from hil.arrays import Floats
from hil.plots.colours import GREY

SHADES = pg.ColorMap([0, 0.35, 1], ["#ffffff", "#9ecae1", "#08306b"]).getLookupTable(nPts=256)
MOST_LINKS = 36
"""Further links are left out, since their tiles would be too small to read."""
_LINE, _SCALE, _GAP = 14, 36, 6
"""In pixels: the height of a line of text, the width of the Doppler scale, and the gap between two tiles."""
_WIDE = 1.8
"""The tiles are arranged to be about this many times as wide as high."""


class Waterfalls(QWidget):
    """A tile for each (Tx, Rx) link. Time runs to the right over `span_s`, and Doppler upwards."""

    def __init__(self, links: Sequence[tuple[str, str]], span_s: float) -> None:
        super().__init__()
        self.links, self._span_s, self._span_hz = list(links[:MOST_LINKS]), span_s, 0.0
        self.images: dict[tuple[str, str], QImage] = {}
        self._colours = [QColor(*map(int, shade[:3])).rgb() for shade in SHADES]
        self.setFont(font(10))
        self.setMinimumSize(120, 70)

    def show_link(self, link: tuple[str, str], darkness: Floats, span_hz: float) -> None:
        """`darkness` is (times, Dopplers), from 0 for white to 1. Its Dopplers rise from -`span_hz` to `span_hz`."""
        rows = np.ascontiguousarray(np.clip(255 * darkness.T[::-1], 0, 255), np.uint8)
        image = QImage(rows.tobytes(), rows.shape[1], len(rows), rows.shape[1], QImage.Format_Indexed8)
        image.setColorTable(self._colours)
        self.images[link], self._span_hz = image.convertToFormat(QImage.Format_RGB32), span_hz or self._span_hz
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        count, width, height = len(self.links), self.width() - _SCALE, self.height() - _LINE

        def misshape(columns: int) -> float:
            rows = math.ceil(count / columns)
            return abs(math.log(width * rows / (max(height, 1) * columns * _WIDE))) + 6 * (rows * columns / count - 1)

        columns = min(range(1, count + 1), key=misshape)
        rows = math.ceil(count / columns)
        with QPainter(self) as painter:
            for index, link in enumerate(self.links):
                row, column = divmod(index, columns)
                cell = QRectF(_SCALE + column * width / columns, row * height / rows, width / columns, height / rows)
                tile = cell.adjusted(0, _LINE, -_GAP, 0)
                if link in self.images:
                    painter.drawImage(tile, self.images[link])
                painter.setPen(QColor(FAINT))
                painter.drawRect(tile)
                painter.setPen(QColor(INK))
                name = " → ".join(labels.short(end, 8) for end in link)
                painter.drawText(QRectF(cell.left(), cell.top(), cell.width(), _LINE), LEFT, name)
                painter.setPen(QColor(GREY))
                if column == 0 and self._span_hz:
                    self._draw_doppler_scale(painter, tile)
                if row == rows - 1:
                    below = QRectF(tile.left(), tile.bottom(), tile.width(), _LINE)
                    painter.drawText(below, LEFT, f"-{self._span_s:g} s")
                    painter.drawText(below, RIGHT, "now")

    def _draw_doppler_scale(self, painter: QPainter, tile: QRectF) -> None:
        step_hz = float(f"{0.7 * self._span_hz:.1g}")
        for value_hz in (-step_hz, 0.0, step_hz) if tile.height() > 3 * _LINE else (0.0,):
            middle = tile.center().y() - value_hz / self._span_hz * tile.height() / 2
            painter.drawText(QRectF(0, middle - _LINE / 2, _SCALE - 3, _LINE), RIGHT, f"{value_hz:g}")
