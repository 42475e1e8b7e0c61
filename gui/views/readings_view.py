"""The last half minute of a bench of one radio: the bearing, the radial speed and the breathing rate."""

from collections.abc import Callable

import numpy as np

from gui.scene import SPAN_S, Scene
from gui.theme import Mark, Panel, Text
from gui.views.history_view import Strip
from hil.bench import derived
from hil.plots.colours import BLUE, ORANGE
from hil.recording.readings import NO_POSITION

_MEASURED, _TRUE = Mark("measured", BLUE, "o", None), Mark("true", ORANGE, width=1.5)


class ReadingsView(Panel):
    def __init__(self, scene: Scene) -> None:
        super().__init__(f"The last {SPAN_S:.0f} seconds")
        self._scene, fastest_mps = scene, derived.max_speed_mps(scene.bench)
        self.strips = [
            Strip("Bearing", "degrees", [_TRUE]),
            Strip("Radial speed", "m/s, away", [], with_legend=False),
            Strip("Breathing", "a minute", [], with_legend=False),
        ]
        self._points = [_MEASURED.points(strip.plot, 4) for strip in self.strips]
        self.body.addWidget(note := Text(NO_POSITION.replace("`", "").capitalize() + ".", 11))
        note.setWordWrap(True)
        for strip, ticks in zip(self.strips, ((-90, 0, 90), (-fastest_mps, 0, fastest_mps), (0, 15, 30)), strict=True):
            strip.scale([(tick, f"{tick:g}") for tick in ticks])
            self.body.addWidget(strip, 1)
        self.parts: list[Callable[[float], None]] = [self._draw]

    def _draw(self, now_s: float) -> None:
        scene, readings = self._scene, self._scene.readings
        assert readings
        table = np.array(readings.recent, float).reshape(-1, 4) * [1, 1, 1, 60] - [scene.t_s, 0, 0, 0]
        shown = table[:, 0] >= -SPAN_S
        (times_s, *columns), true_deg = table[shown].T, np.array(readings.true_bearings_deg)[shown]
        self.strips[0].curves[0].setData(times_s, true_deg)
        self.strips[0].legend.list([_MEASURED, _TRUE] if np.isfinite(true_deg).any() else [])
        forms = "{:+z.0f} degrees", "{:+z.1f} m/s", "{:.0f} times a minute"
        for strip, points, values, form in zip(self.strips, self._points, columns, forms, strict=True):
            strip.show_marks(scene)
            points.setData(times_s[known := np.isfinite(values)], values[known])
            strip.now.setText(form.format(values[-1]) if known[-1:].any() else "none now")
