"""The scope's panels. Each shows the receiver that is chosen, except the levels, which show all."""

from itertools import cycle

import numpy as np
from PyQt5.QtWidgets import QComboBox, QGridLayout

from gui import labels
from gui.scope.source import Source
from gui.theme import Legend, Mark, Panel, Text, chart
from hil.bench.schema import Ap
from hil.plots.colours import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from hil.sensing.scope import COLUMNS, SPAN_S, SPECTRUM_BINS

_COLOURS = BLUE, ORANGE, GREEN, PURPLE, RED, SKY, GREY
_CLIPPING = 0.99
"""The share of full scale at which a channel counts as clipping. A converter's top code is just under 1."""
_MOST_CURVES = 7
"""Further channels and elements are not drawn, since their colours would repeat."""


def _marks(names: list[str]) -> list[Mark]:
    return [Mark(name, colour) for name, colour in zip(names[:_MOST_CURVES], cycle(_COLOURS))]


class SpectrumPanel(Panel):
    def __init__(self, source: Source) -> None:
        super().__init__("Spectrum")
        self._source, half_khz = source, source.bench.radio.sample_rate_hz / 2e3
        self._marks = _marks([f"channel {n}" for n in range(max(ap.channels for ap in source.bench.ap))])
        self._legend, plot = Legend(), chart("dBFS", "from the carrier (kHz)")
        plot.setRange(xRange=(-half_khz, half_khz), yRange=(-120, 0), padding=0.01)
        plot.getAxis("left").setTicks([[(db, str(db)) for db in range(-120, 1, 30)]])
        plot.getAxis("left").setWidth(48)
        plot.getAxis("bottom").setTicks([[(khz, f"{khz:g}") for khz in half_khz * np.arange(-3, 4) / 4]])
        self._khz = np.linspace(-half_khz, half_khz, SPECTRUM_BINS, endpoint=False)
        self.curves = [mark.curve(plot) for mark in self._marks]
        for curve in self.curves:
            curve.opts["antialias"] = False  # Smoothing a jagged line of this length takes most of a frame.
        self.heading.addStretch()
        self.heading.addWidget(self._legend)
        self.body.addWidget(plot, 1)

    def refresh(self, rx: Ap) -> None:
        view = self._source.receivers.get(rx.name)
        self._legend.list(self._marks[: rx.channels])
        for channel, curve in enumerate(self.curves):
            if view and channel < rx.channels:
                curve.setData(self._khz, view.spectrum_dbfs[channel])
            else:
                curve.setData([], [])


class LevelsPanel(Panel):
    def __init__(self, source: Source) -> None:
        super().__init__("Levels")
        self._source, grid = source, QGridLayout()
        self.heading.addWidget(Text("peak and RMS, in dB below full scale", 11, elastic=True), 1)
        self.cells: dict[tuple[str, int], Text] = {}
        grid.setVerticalSpacing(2)
        for line, rx in enumerate(ap for ap in source.bench.ap if ap.role == "rx"):
            grid.addWidget(Text(labels.short(rx.name), 11, bold=True), line, 0)
            for channel in range(rx.channels):
                self.cells[rx.name, channel] = cell = Text("", 11, elastic=True)
                grid.addWidget(cell, line, 1 + channel)
                grid.setColumnStretch(1 + channel, 1)
        self.body.addLayout(grid)

    def refresh(self, rx: Ap) -> None:
        for (name, channel), cell in self.cells.items():
            if (view := self._source.receivers.get(name)) is None:
                cell.announce("idle", f"channel {channel}: no samples")
            elif (peak := view.peaks[channel]) > _CLIPPING:
                cell.announce("fault", f"channel {channel}: CLIPPING; lower the gain")
            else:
                peak_db = 20 * np.log10(peak + 1e-10)
                cell.announce("ok", f"channel {channel}: peak {peak_db:.0f}, RMS {view.rms_dbfs[channel]:.0f}")


class PhasePanel(Panel):
    def __init__(self, source: Source) -> None:
        super().__init__("Phase against element 0")
        self._source, bench = source, source.bench
        self.chooser, self._legend, plot = QComboBox(), Legend(), chart("degrees")
        self._txs = [ap.name for ap in bench.ap if ap.role == "tx"]
        self.chooser.setAccessibleName("Transmitter")
        self.chooser.addItems([f"from {labels.short(name)}" for name in self._txs])
        self._marks = _marks([str(n) for n in range(1, max(ap.elements for ap in bench.ap if ap.role == "rx"))])
        plot.setRange(xRange=(-SPAN_S, 0), yRange=(-180, 180), padding=0.03)
        plot.getAxis("left").setTicks([[(deg, str(deg)) for deg in range(-180, 181, 90)]])
        plot.getAxis("left").setWidth(48)
        plot.getAxis("bottom").setTicks([[(-t, f"-{t} s" if t else "now") for t in range(0, int(SPAN_S) + 1, 3)]])
        self.curves = [mark.curve(plot) for mark in self._marks]
        self.heading.addWidget(self.chooser)
        self.heading.addStretch()
        self.heading.addWidget(self._legend)
        self.body.addWidget(plot, 1)

    def refresh(self, rx: Ap) -> None:
        view = self._source.links.get((self._txs[self.chooser.currentIndex()], rx.name))
        self._legend.list(self._marks[: rx.elements - 1])
        for element, curve in enumerate(self.curves):
            if view and element < rx.elements - 1:
                degrees = view.phases_deg[2::3, element]
                wraps = np.abs(np.diff(degrees, append=degrees[-1])) > 180
                curve.setData(np.linspace(-SPAN_S, 0, COLUMNS)[2::3], np.where(wraps, np.nan, degrees))
            else:
                curve.setData([], [])


class SlotsPanel(Panel):
    def __init__(self, source: Source) -> None:
        super().__init__("Switch slots")
        self._source, bench = source, source.bench
        self._txs = [ap for ap in bench.ap if ap.role == "tx" and ap.switch][: _MOST_CURVES - 1]
        self._legend, plot = Legend(), chart("dBFS")
        slots = max((ap.ports for ap in bench.ap if ap.switch), default=1)
        plot.setRange(xRange=(0, slots), yRange=(-80, 0), padding=0.01)
        plot.getAxis("left").setTicks([[(db, str(db)) for db in range(-80, 1, 20)]])
        plot.getAxis("left").setWidth(48)
        plot.getAxis("bottom").setTicks([[(n + 0.5, str(n - 1) if n else "marker") for n in range(slots)]])
        self.curves = [mark.curve(plot) for mark in _marks([""] * (1 + len(self._txs)))]
        self.heading.addStretch()
        self.heading.addWidget(self._legend)
        self.body.addWidget(plot, 1)

    def refresh(self, rx: Ap) -> None:
        view, ends = self._source.receivers.get(rx.name), [rx, *self._txs]
        marks = _marks([labels.short(ap.name, 8) for ap in ends])
        self._legend.list([mark for mark, ap in zip(marks, ends, strict=True) if ap.switch])
        for ap, curve in zip(ends, self.curves, strict=True):
            levels_db = view.slots_dbfs.get(ap.name, np.zeros(0)) if view else np.zeros(0)
            levels_db = levels_db[:: max(len(levels_db) // 200, 1)]
            curve.setData(np.linspace(0, ap.ports, len(levels_db)), np.maximum(levels_db, -80))
