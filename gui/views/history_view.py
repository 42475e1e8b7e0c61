"""The last half minute: error, innovations, staleness and the downlink."""

import math
from collections.abc import Callable, Sequence
from itertools import cycle

import numpy as np
from PyQt5.QtWidgets import QVBoxLayout, QWidget

from gui import labels
from gui.scene import SPAN_S, Scene
from gui.theme import DASHED, DOTTED, INK, SOLID, Legend, Mark, Panel, Text, chart, row
from gui.views.close_up import round_up
from hil.arrays import Floats
from hil.plots.colours import BLUE, GREEN, ORANGE, PURPLE, RED, SKY

_ERROR, _SIGMA = Mark("actual error", ORANGE), Mark("track's estimate", BLUE, width=1.5)
_CRLB = Mark("PCRLB", INK, style=DASHED)
"""The posterior Cramér-Rao lower bound."""
_INNOVATION, _EXPECTED = Mark("root NIS", BLUE), Mark("expected", INK, style=DASHED)
_REJECTED = Mark("some rejected", RED, "x", None)
_EVENT = Mark("mark", PURPLE, style=DOTTED, width=1.5)
_NAMED_USERS = 4
"""The most users whose names fit in the legend, by eye."""


class Strip(QWidget):
    """A chart under its title, present value and legend. Its axes change rarely, since they are slow to draw."""

    def __init__(self, title: str, unit: str, marks: Sequence[Mark], with_legend: bool = True) -> None:
        super().__init__()
        self.now, self.legend, self.plot = Text("", 11, elastic=True), Legend(marks), chart(unit)
        self.plot.setXRange(-SPAN_S, 0, padding=0)
        self.plot.getPlotItem().layout.setContentsMargins(0, 6, 14, 0)
        self.plot.getAxis("left").setWidth(54)
        self.plot.getAxis("bottom").setTicks([[(-t, f"-{t} s" if t else "now") for t in range(0, 31, 10)]])
        self.curves = [mark.curve(self.plot) for mark in marks]
        self._lines = _EVENT.curve(self.plot, "pairs")
        self._ticks: list[tuple[float, str]] = []
        layout, heading = QVBoxLayout(self), row(Text(title, 11, bold=True))
        heading.addWidget(self.now, 1)
        layout.setContentsMargins(0, 2, 0, 0)
        layout.setSpacing(0)
        layout.addLayout(heading)
        if with_legend:
            layout.addWidget(self.legend)
        layout.addWidget(self.plot, 1)

    def scale(self, ticks: list[tuple[float, str]]) -> None:
        if ticks != self._ticks:
            self._ticks = ticks
            self.plot.getAxis("left").setTicks([ticks])
            self.plot.setYRange(ticks[0][0], ticks[-1][0], padding=0.03)

    def show_marks(self, scene: Scene) -> None:
        """An upright line at each event mark. Call it after `scale`."""
        times_s = np.repeat([t_s - scene.t_s for t_s, _ in scene.marks], 2)
        self._lines.setData(times_s, np.resize([self._ticks[0][0], self._ticks[-1][0]], len(times_s)))

    def from_zero(self, values: Floats, least: float) -> float:
        """Scale it to hold these, and give the top."""
        top = round_up(np.nanmax(values, initial=least))
        self.scale([(value, f"{value:g}") for value in (0, top / 2, top)])
        return top


class HistoryView(Panel):
    def __init__(self, scene: Scene) -> None:
        super().__init__(f"The last {SPAN_S:.0f} seconds")
        self._scene, users = scene, scene.bench.user
        self.error = Strip("Position error", "distance", [_ERROR, _SIGMA, _CRLB])
        self.innovation = Strip("Innovations", "sigmas", [_INNOVATION, _EXPECTED])
        self.innovation.curves[1].setData([-SPAN_S, 0], [1, 1])
        self._rejected = _REJECTED.points(self.innovation.plot, 7)
        self.staleness = Strip("Staleness", "age (s)", [Mark("", BLUE, width=1.5)], with_legend=False)
        self.parts: list[Callable[[float], None]] = [self._draw_error, self._draw_innovation, self._draw_staleness]
        """Each redraws one chart."""
        strips = [self.error, self.innovation, self.staleness]
        if users:
            styles = (
                (colour, style) for style in cycle([SOLID, DOTTED]) for colour in (BLUE, ORANGE, GREEN, PURPLE, SKY)
            )
            marks = [
                Mark(labels.short(user.name, 7), colour, style=style)
                for user, (colour, style) in zip(users, styles, strict=False)
            ]
            demand = Mark("demand", INK, style=DASHED)
            self.sinr = Strip("Users' SINR", "dB", [*marks, demand])
            self.sinr.legend.list(
                [*marks, demand] if len(users) <= _NAMED_USERS else [Mark("a line for each user", BLUE), demand]
            )
            self._demands_db = sorted({user.sinr_db for user in users})
            lines = np.repeat(self._demands_db, 2)
            self.sinr.curves[-1].setData(np.resize([-SPAN_S, 0], len(lines)), lines, connect="pairs")
            self.throughput = Strip("Throughput", "bit/s/Hz", [Mark("", BLUE)], with_legend=False)
            strips += [self.sinr, self.throughput]
            self.parts += [self._draw_sinr, self._draw_throughput]
        for strip, share in zip(strips, (7, 5, 4, 6, 4), strict=False):
            self.body.addWidget(strip, share)

    def _draw_error(self, now_s: float) -> None:
        scene, strip = self._scene, self.error
        tracks, truths = scene.tracks.before(scene.t_s), scene.truths.before(scene.t_s)
        lines = [(truths[0], truths[1]), (tracks[0], tracks[1]), (truths[0], truths[2])]
        logs = [np.log10(np.clip(values, 1e-6, 1e5)) for _, values in lines]
        for curve, (times_s, _), values in zip(strip.curves, lines, logs, strict=True):
            curve.setData(times_s, values)
        known = [values[np.isfinite(values)] for values in logs if np.isfinite(values).any()] or [np.array([-1.5])]
        low = math.floor(min(np.median(values) for values in known) - 0.3)
        high = math.floor(max(values.max() for values in known)) + 1
        decades = range(high, low - 1, -1 - (high - low) // 6)
        strip.scale([(decade, labels.length(10.0**decade)) for decade in reversed(decades)])
        strip.legend.list([_ERROR, _SIGMA, *[_CRLB] * bool(np.isfinite(truths[-1]).any())] if scene.truth else [_SIGMA])
        strip.show_marks(scene)
        if np.isfinite(truths[1, -1:]).any():
            strip.now.setText(f"{labels.length(truths[1, -1])} now")
        elif scene.targets and (spread := scene.targets[0].covariance):
            why = "no true target is there" if scene.truth and not scene.truth.hidden else "the truth is unknown"
            strip.now.setText(f"about {labels.length(abs(spread[0] + spread[5]) ** 0.5)} now; {why}")
        else:
            strip.now.setText("no track")

    def _draw_innovation(self, now_s: float) -> None:
        scene, strip = self._scene, self.innovation
        times_s, *_, innovation, rejected, _ = scene.tracks.before(scene.t_s)
        top = strip.from_zero(np.minimum(innovation, 10), 2)
        strip.curves[0].setData(times_s, np.minimum(innovation, top))
        self._rejected.setData(times_s[rejected > 0], np.full(np.count_nonzero(rejected), 0.93 * top))
        strip.legend.list([_INNOVATION, _EXPECTED, *[_REJECTED] * bool(rejected.any())])
        count = len(scene.track.residuals) if scene.track else 0
        strip.now.setText(f"{rejected[-1]:.0f} of {count} measurements rejected" if count and rejected.size else "")

    def _draw_staleness(self, now_s: float) -> None:
        scene, strip = self._scene, self.staleness
        times_s, *_, staleness_s = scene.tracks.before(scene.t_s)
        strip.curves[0].setData(times_s, staleness_s)
        strip.from_zero(1.2 * staleness_s, 0.02)
        self.count_down(now_s)

    def count_down(self, now_s: float) -> None:
        """The one text that changes between messages."""
        scene = self._scene
        parts = ["no track" if scene.updated_s is None else f"{max(now_s - scene.updated_s, 0):.2f} s"]
        if scene.plan and (scene.health is None or scene.health.activity == "running"):
            wait_s = scene.plan.next_s - now_s
            late = wait_s < -1 - scene.bench.radio.cpi_s
            parts.append("sensing is overdue" if late else f"next sensing in {max(wait_s, 0):.2f} s")
        self.staleness.now.setText("; ".join(parts))

    def _draw_sinr(self, now_s: float) -> None:
        scene, strip = self._scene, self.sinr
        times_s, _, *sinr_db = scene.downlink.before(scene.t_s)
        low, high = (np.min(sinr_db), np.max(sinr_db)) if times_s.size else self._demands_db[:1] * 2
        low, high = max(min(low, self._demands_db[0] - 1), -40), max(high, self._demands_db[-1] + 1)
        step = round_up((high - low) / 3)
        ticks = step * np.arange(low // step, high // step + 2)
        strip.scale([(tick, f"{tick:g}") for tick in ticks.tolist()])
        for curve, values in zip(strip.curves, sinr_db, strict=False):
            curve.setData(times_s, np.clip(values, ticks[0], ticks[-1]))
        service = scene.service
        strip.now.setText(
            f"{sum(service.served)} of {len(service.served)} served ({service.source})" if service else ""
        )

    def _draw_throughput(self, now_s: float) -> None:
        scene, strip = self._scene, self.throughput
        times_s, throughput, *_ = scene.downlink.before(scene.t_s)
        strip.curves[0].setData(times_s, throughput)
        strip.from_zero(throughput, 1)
        strip.now.setText(f"{throughput[-1]:.1f} bit/s/Hz over all users" if throughput.size else "")
