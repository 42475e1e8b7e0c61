"""The room from above, to scale."""

from collections import defaultdict
from itertools import zip_longest

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import QCheckBox, QVBoxLayout

from gui import labels
from gui.scene import Scene
from gui.theme import DASHED, DOTTED, INK, Legend, Mark, Panel, Text, chart, font, pen, row
from gui.views.close_up import ELLIPSE, TRACK, TRUTH, CloseUp
from gui.views.room_items import draw_plan
from gui.views.track_items import TrackItems, trail_s
from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import floor_plan
from hil.model.bounds import rmse_bounds
from hil.model.geometry import Layout
from hil.model.information import cpi_information
from hil.plots.colours import GREEN, GREY, PURPLE, RED

TX, RX = Mark("transmitter", RED, "t1", None), Mark("receiver", GREEN, "s", None)
_CLUTTER = Mark("learnt clutter", GREY, "star")
_USER, _FAULT = Mark("user", PURPLE, "+", None), Mark("fault", INK, "x", None)
_FACING, _AREA = Mark("array's facing", GREY, width=2), Mark("search area", GREY, style=DOTTED)
_VELOCITY = Mark("motion in 1 s", INK, width=1.5)
_RAY, _REJECTED = Mark("bearing", "#b4bcc4"), Mark("rejected", RED, "x", DASHED)
_BREAK = np.full((2, 1), np.nan)
"""Between two lines that are drawn as one curve."""
_GRIP_PIXELS = 24
"""How near to the target a drag must begin. A judgement: a little more than its marker's 17 pixels."""
_GRID = 48
"""Cells along each side of the CRLB backdrop. A judgement, which trades detail against a pause when first shown."""
_CRLB_COLOURS = pg.ColorMap([0, 1], ["#fbfaff", "#a79ad0"])


def ray_ends_m(layout: Layout, aps: Floats, bearing_rad: Floats, towards_m: Floats) -> Floats:
    """(n, 2): a little beyond `towards_m`. An array above the target measures a cone, which is cut at that range."""
    range_m = np.hypot(*(towards_m - layout.position_m[aps]).T) + 1e-9
    along = np.clip(np.sin(bearing_rad) * np.hypot(range_m, layout.height_m[aps]) / range_m, -1, 1)
    ahead = np.copysign(np.sqrt(1 - along**2), np.cos(bearing_rad))
    direction = along[:, None] * layout.axis[aps] + ahead[:, None] * layout.normal[aps]
    return layout.position_m[aps] + 1.12 * range_m[:, None] * direction


def _pairs(starts_m: Floats, ends_m: Floats) -> Floats:
    return np.stack([starts_m, ends_m], axis=1).reshape(-1, 2).T


def _arrows(starts_m: Floats, ends_m: Floats, head_m: float) -> Floats:
    """Segments in pairs: each shaft and its two barbs."""
    shaft = (starts_m - ends_m) @ [1, 1j]
    back = np.minimum(head_m, np.abs(shaft) / 2) * np.exp(1j * np.angle(shaft))
    barbs = [ends_m + np.column_stack([barb.real, barb.imag]) for barb in (back * np.exp(0.5j), back * np.exp(-0.5j))]
    return np.hstack([_pairs(ends_m, other) for other in (starts_m, *barbs)])


class _Plot(pg.PlotWidget):
    """Dragging pans it, unless the drag begins on `grip_m`."""

    dragged = pyqtSignal(float, float, bool)
    """Where to, and whether the button was let go."""
    reset = pyqtSignal()
    grip_m: tuple[float, float] | None = None
    _dragging = False

    def pixel(self, x_m: float, y_m: float) -> QPointF:
        return QPointF(self.mapFromScene(self.getViewBox().mapViewToScene(QPointF(x_m, y_m))))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        near = self.grip_m and (self.pixel(*self.grip_m) - event.localPos()).manhattanLength() < _GRIP_PIXELS
        self._dragging = bool(near) and event.button() == Qt.MouseButton.LeftButton
        if not self._dragging:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._drag(event, False) if self._dragging else super().mouseMoveEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._drag(event, True) if self._dragging else super().mouseReleaseEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.reset.emit()

    def _drag(self, event: QMouseEvent, last: bool) -> None:
        place = self.getViewBox().mapSceneToView(self.mapToScene(event.pos()))
        self._dragging = not last
        self.dragged.emit(place.x(), place.y(), last)


class MapView(Panel):
    def __init__(self, scene: Scene, steerable: bool) -> None:
        super().__init__("Map")
        self._scene, self._steerable, bench = scene, steerable, scene.bench
        self._area_m = derived.area_m(bench)
        self._users_m = np.reshape([user.position_m[:2] for user in bench.user], (-1, 2))
        self._all_m = np.vstack([scene.layout.position_m, self._users_m, self._area_m])
        if plan := floor_plan(bench):
            self._all_m = np.vstack([self._all_m, plan.bounds_m])
        self._size_m = float(np.ptp(self._all_m, axis=0).max())
        self.plot = plot = chart("y (m)", "x (m)", _Plot)
        plot.setAspectLocked()
        plot.setMouseEnabled(True, True)
        plot.getAxis("left").setWidth(40)
        for axis in ("left", "bottom"):
            plot.getAxis(axis).setTickDensity(1.8)
        self.backdrop = pg.ImageItem(axisOrder="row-major")
        plot.addItem(self.backdrop)
        self._unit_crlb_m: Floats | None = None
        self.rays, self.rejected = _RAY.curve(plot, "pairs"), _REJECTED.curve(plot, "pairs")
        self._room_marks = draw_plan(plot, plan) if plan else []
        self._draw_bench()
        self._truth_trail, self._truth = TRUTH.curve(plot), TRUTH.points(plot, 17)
        self._velocity = _VELOCITY.curve(plot, "pairs")
        self.tracks = [TrackItems(plot, named=bench.twin.max_targets > 1) for _ in range(bench.twin.max_targets)]
        self._crosses, self._faults = _REJECTED.points(plot, 9), _FAULT.points(plot, 20)
        self.clutter = _CLUTTER.points(plot, 16)
        self._goal = Mark("", INK, "+").points(plot, 12)
        plot.dragged.connect(lambda x, y, last: self._goal.setData(*(([], []) if last else ([x], [y]))))
        plot.reset.connect(self._fit)
        self._fit()

        self._hint, self._legend, self._close_up = Text("", 11, elastic=True), Legend(column=True), CloseUp(scene)
        self.crlb_box, self.crlb_text = QCheckBox("Position CRLB"), Text("", 11, elastic=True)
        self.crlb_box.setToolTip("Shade the area by the Cramér-Rao lower bound of one capture, with flat arrays")
        self.crlb_box.toggled.connect(lambda: self._draw_crlb())
        self.heading.addWidget(self._hint, 1)
        self.heading.addWidget(self.crlb_box)
        side = QVBoxLayout()
        side.addSpacing(6)
        side.addWidget(self._legend)
        side.addStretch()
        side.addWidget(self._close_up)
        middle = row(plot, spacing=0)
        middle.addLayout(side)
        middle.setStretch(0, 1)
        self.body.addLayout(middle, 1)
        self.body.addWidget(self.crlb_text)
        self._draw_crlb()

    def refresh(self, now_s: float) -> None:
        scene = self._scene
        truths = (scene.truth.states or [scene.truth.state]) if scene.truth else []
        for items, track in zip_longest(self.tracks, scene.targets[: len(self.tracks)]):
            items.show(track, scene)
        trails = [trail.before(scene.t_s, trail_s(scene))[1:] for trail in scene.true_trails.values()]
        self._truth_trail.setData(*np.hstack([np.empty((2, 0)), *(np.hstack([_BREAK, trail]) for trail in trails)]))
        self._truth.setData(pos=np.reshape([state for state in truths if state], (-1, 4))[:, :2])
        states = np.reshape([track.state or () for track in scene.targets], (-1, 4))
        self._velocity.setData(*_arrows(states[:, :2], states[:, :2] + states[:, 2:], 0.02 * self._size_m))
        self._draw_rays(states[0, :2] if len(states) else self._area_m.mean(axis=0))
        faulty = [scene.names[name] for name in scene.faulty if name in scene.names]
        self._faults.setData(pos=scene.layout.position_m[faulty])
        clutter_m = scene.track.clutter_m if scene.track else ()
        self.clutter.setData(pos=np.reshape(clutter_m, (-1, 2)))
        first = truths[0] if truths else None
        self.plot.grip_m = (first[0], first[1]) if first and self._steerable else None
        self._hint.setText("drag the target to steer it; scroll to zoom" if self.plot.grip_m else "scroll to zoom")
        marks = [TRACK, *[TRUTH] * bool(scene.truth), _VELOCITY, ELLIPSE, _RAY, _REJECTED, TX, RX, _FACING]
        marks += [_CLUTTER] * bool(clutter_m)
        self._legend.list(
            [*marks, *[_USER] * len(self._users_m[:1]), _AREA, *self._room_marks, *[_FAULT] * bool(faulty)]
        )
        self._close_up.update()
        self._draw_crlb()

    def _fit(self) -> None:
        low, high = self._all_m.min(axis=0) - 0.08 * self._size_m, self._all_m.max(axis=0) + 0.08 * self._size_m
        self.plot.setRange(QRectF(*low, *(high - low)), padding=0)

    def _draw_bench(self) -> None:
        bench, layout, plot = self._scene.bench, self._scene.layout, self.plot
        _AREA.curve(plot).setData(self._area_m[[0, 1, 1, 0, 0], 0], self._area_m[[0, 0, 1, 1, 0], 1])
        places_m, normal = layout.position_m[layout.elements > 1], layout.normal[layout.elements > 1]
        facing = _FACING.curve(plot, "pairs")
        facing.setData(*_arrows(places_m, places_m + 0.065 * self._size_m * normal, 0.015 * self._size_m))
        facing.setPen(pen(GREY, 1.5))
        TX.points(plot, 15).setData(pos=layout.position_m[layout.is_tx])
        RX.points(plot, 12).setData(pos=layout.position_m[~layout.is_tx])
        _USER.points(plot, 12).setData(pos=self._users_m)
        named = defaultdict(list)
        for ap in bench.ap:
            named[ap.position_m[:2], ap.elements > 1 and np.sin(np.radians(ap.facing_deg)) > 0.3].append(ap.name)
        for user in bench.user:
            named[user.position_m[:2], False].append(user.name)
        for (place, faces_up), names in named.items():
            label = pg.TextItem(
                ", ".join(labels.short(name, 11) for name in names), INK, anchor=(0.5, -0.15 if faces_up else 1.15)
            )
            label.setFont(font())
            label.setPos(*place)
            plot.addItem(label, ignoreBounds=True)

    def _draw_rays(self, towards_m: Floats) -> None:
        """Draw the bearings that the tracker gated, or all that the receivers report while it has gated none."""
        scene = self._scene
        seen = [
            (residual.tx if residual.kind == "departure" else residual.rx, residual.value, residual.accepted)
            for residual in (scene.track.residuals if scene.track else ())
            if residual.kind != "doppler"
        ] or [
            (name, measured.value, True)
            for report in scene.reports.values()
            for link in report.links
            for name, measured in ((link.tx, link.departure_rad), (report.rx, link.arrival_rad))
            if measured and scene.track and report.epoch == scene.track.epoch
        ]
        table = np.reshape([(scene.names[name], *rest) for name, *rest in seen if name in scene.names], (-1, 3))
        aps, accepted = table[:, 0].astype(int), table[:, 2] > 0
        starts_m, ends_m = scene.layout.position_m[aps], ray_ends_m(scene.layout, aps, table[:, 1], towards_m)
        self.rays.setData(*_pairs(starts_m[accepted], ends_m[accepted]))
        self.rejected.setData(*_pairs(starts_m[~accepted], ends_m[~accepted]))
        self._crosses.setData(pos=ends_m[~accepted])

    def _draw_crlb(self) -> None:
        """The CRLB falls as the root of the SNR, so one picture serves and only its scale changes."""
        shown, scene = self.crlb_box.isChecked(), self._scene
        self.backdrop.setVisible(shown)
        self.crlb_text.setVisible(shown)
        if not shown:
            return
        if self._unit_crlb_m is None:
            self._unit_crlb_m = self._shade()
        snrs_db = [link.snr_db for report in scene.reports.values() for link in report.links if link.snr_db is not None]
        snr_db = round(float(np.clip(np.median(snrs_db), -100, 200))) if snrs_db else 20
        least, most = (labels.length(bound_m * 10 ** (-snr_db / 20)) for bound_m in self._unit_crlb_m)
        text = f"CRLB of one capture, flat arrays, {snr_db} dB SNR: {least} (pale) to {most} or more (dark)"
        self.crlb_text.setText(text if self._unit_crlb_m.any() else "One capture cannot place a target on this bench")

    def _shade(self) -> Floats:
        """Fill the backdrop, and give the CRLB at the two ends of its scale for a link SNR of 0 dB."""
        bench, layout, (low, high) = self._scene.bench, self._scene.layout, self._area_m
        steps = (np.arange(_GRID) + 0.5) / _GRID
        places_m = low + np.stack(np.meshgrid(steps, steps), axis=-1) * (high - low)
        states = np.concatenate([places_m, np.zeros_like(places_m)], axis=-1)
        settings = (layout.flat(), 1.0, bench.radio.cpi_s, bench.policy.model)
        bounds_m = np.array([rmse_bounds(cpi_information(layout, line, *settings))[0] for line in states])
        finite = bounds_m[np.isfinite(bounds_m)]
        ends_m = np.percentile(finite, [0, 95]) if finite.size else np.zeros(2)
        logs = np.log(np.clip(bounds_m, *ends_m) + 1e-30)
        self.backdrop.setImage(logs, levels=(logs.min() - 1e-6, logs.max()), lut=_CRLB_COLOURS.getLookupTable())
        self.backdrop.setRect(QRectF(*low, *(high - low)))
        return ends_m
