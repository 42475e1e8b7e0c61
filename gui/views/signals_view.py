"""One link's echo: its Doppler waterfall, its bearing spectra, its SNR and its carrier frequency offset (CFO)."""

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF
from PyQt5.QtWidgets import QComboBox, QGridLayout

from gui import labels
from gui.scene import SPAN_S, Scene
from gui.theme import DASHED, Legend, Mark, Panel, Text, chart
from gui.views.close_up import round_up
from gui.views.links_view import darkest_db, waterfall_of
from gui.views.shapes_view import bearing_span_deg
from gui.views.waterfalls import SHADES
from hil.arrays import Floats
from hil.bench import derived
from hil.bench.sharing import own_links
from hil.bus.messages import Link, unpack
from hil.model.array import response
from hil.plots.colours import GREEN, RED

_ARRIVAL, _DEPARTURE = Mark("AoA", GREEN, "s", width=1.5), Mark("AoD", RED, "t1", DASHED)
_MEASURED = Mark("measured", RED, width=1.2)
_LOWEST_DB = -30.0
"""The bottom of a bearing spectrum. A judgement: well below a flat array's first sidelobes, at about -13 dB."""


class SignalsView(Panel):
    def __init__(self, scene: Scene) -> None:
        super().__init__("Signals")
        self._scene, names = scene, list(scene.names)
        self._links = [(names[tx], names[rx]) for tx, rx in scene.layout.links]
        self._own_links = own_links(scene.bench)
        self.chooser, self.figures = QComboBox(), Text("", 11, elastic=True)
        self.chooser.setAccessibleName("Link")
        self.chooser.addItems([f"{labels.short(tx)} → {labels.short(rx)}" for tx, rx in self._links])
        self.chooser.currentIndexChanged.connect(lambda: self.refresh(scene.t_s))
        self.heading.addWidget(Text("on the link", 11))
        self.heading.addWidget(self.chooser)
        self.heading.addStretch()

        self._doppler = chart("Doppler (Hz)", "time (s)")
        self._doppler.setXRange(-SPAN_S, 0, padding=0)
        self._doppler.getAxis("bottom").setTicks([[(-t, f"-{t}" if t else "now") for t in range(0, 31, 10)]])
        self._doppler.getAxis("left").setWidth(48)
        self._doppler.getPlotItem().layout.setContentsMargins(0, 6, 14, 0)
        self._span_hz = 0.0
        self.waterfall = pg.ImageItem(axisOrder="col-major")
        self._doppler.addItem(self.waterfall)
        self._measured = _MEASURED.curve(self._doppler)
        self._scale = Text("", 11, elastic=True)

        span_deg, bearings = bearing_span_deg(scene), chart("power (dB)", "bearing (°)")
        self._bearings_deg = np.linspace(-span_deg, span_deg, 241)
        bearings.setRange(xRange=(-span_deg, span_deg), yRange=(_LOWEST_DB, 4), padding=0)
        bearings.getAxis("bottom").setTicks([[(deg, str(deg)) for deg in (-span_deg, 0, span_deg)]])
        bearings.getAxis("left").setTicks([[(db, str(db)) for db in (0, -10, -20, -30)]])
        bearings.getAxis("left").setWidth(42)
        bearings.getPlotItem().layout.setContentsMargins(0, 6, 12, 0)
        self.spectra = [mark.curve(bearings) for mark in (_ARRIVAL, _DEPARTURE)]
        self._found = [mark.points(bearings, 8) for mark in (_ARRIVAL, _DEPARTURE)]

        grid = QGridLayout()
        for column, widgets in enumerate([(self._scale, self._doppler), (Legend([_ARRIVAL, _DEPARTURE]), bearings)]):
            for line, widget in enumerate(widgets):
                grid.addWidget(widget, line, column)
            grid.setColumnStretch(column, 5 - column)
        grid.setRowStretch(1, 1)
        self.body.addWidget(self.figures)
        self.body.addLayout(grid, 1)

    def refresh(self, now_s: float) -> None:
        tx, rx = self._links[self.chooser.currentIndex()]
        link = self._scene.link(tx, rx)
        self.figures.setText(self._describe(link, (tx, rx) in self._own_links))
        self._draw_doppler(tx, rx)
        link = link or Link(tx)
        ends = ((rx, link.arrival_view, link.arrival_rad), (tx, link.departure_view, link.departure_rad))
        for spectrum, found, (name, view, measured) in zip(self.spectra, self._found, ends, strict=True):
            power_db = self._bearing_spectrum(self._scene.names[name], rx, view)
            spectrum.setData(self._bearings_deg[: len(power_db)], power_db)
            found.setData(*(([np.degrees(measured.value)], [2.0]) if measured else ([], [])))

    def _describe(self, link: Link | None, is_own: bool) -> str:
        if link is None:
            return "nothing is reported on this link"
        heard = link.doppler_hz or link.arrival_rad or link.departure_rad
        parts = [("SNR unknown" if heard else "no echo") if link.snr_db is None else f"echo SNR {link.snr_db:.0f} dB"]
        if link.direct_snr_db is not None:
            parts.append(f"{'leakage' if is_own else 'direct path'} {link.direct_snr_db:.0f} dB")
        return "  ·  ".join([*parts, f"CFO {round(link.offset_hz, 1) + 0.0:+.1f} Hz"])

    def _draw_doppler(self, tx: str, rx: str) -> None:
        scene = self._scene
        echoes = [echo for echo in scene.echoes.get((tx, rx), ()) if echo[0] >= scene.t_s - SPAN_S]
        times_s = np.array([echo[0] for echo in echoes]) - scene.t_s
        self._measured.setData(times_s, np.array([echo[1] for echo in echoes]))
        span_hz = scene.reports[rx].doppler_span_hz if rx in scene.reports else 0.0
        span_hz = span_hz or 2 * derived.max_speed_mps(scene.bench) / scene.layout.wavelength_m
        if span_hz != self._span_hz:
            self._span_hz, step_hz = span_hz, round_up(span_hz / 3)
            self._doppler.setYRange(-span_hz, span_hz, padding=0)
            self._doppler.getAxis("left").setTickSpacing(step_hz, step_hz)
        image = waterfall_of(scene, (tx, rx))
        self.waterfall.setVisible(image is not None)
        self._measured.setVisible(image is None)
        if image is None:
            self._scale.setText("measured; this run has no spectra" if echoes else "")
            return
        bins, top_db = image.shape[1], darkest_db(image)
        self.waterfall.setImage(image, levels=(0, 2 * top_db), lut=SHADES)
        edge_hz = span_hz * bins / max(bins - 1, 1)
        self.waterfall.setRect(QRectF(-SPAN_S, -edge_hz, SPAN_S, 2 * edge_hz))
        self._scale.setText(f"waterfall: white is noise, dark +{top_db} dB")

    def _bearing_spectrum(self, index: int, rx: str, view: bytes) -> Floats:
        """In dB below its peak; empty without the echo's value at each element."""
        layout, echo = self._scene.layout, unpack(view)
        if len(echo) != layout.elements[index] or not echo.any():
            return np.zeros(0)
        shapes_m = self._scene.reports[rx].shapes_m
        shape_m = np.array((shapes_m and shapes_m[index]) or 0.0)
        steering = response(
            np.radians(self._bearings_deg), layout.along_m[index, : len(echo)], shape_m, layout.wavelength_m
        )
        power = np.abs(steering.conj() @ echo) ** 2 + 1e-30
        return np.maximum(10 * np.log10(power / power.max()), _LOWEST_DB)
