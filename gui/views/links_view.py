"""Every link's Doppler waterfall in a run."""

import math

import numpy as np
from numpy.typing import NDArray

from gui.scene import SPAN_S, Scene
from gui.theme import Panel, Text
from gui.views.waterfalls import Waterfalls
from hil.bench import derived

_COLUMNS = 300
"""The width of a waterfall: one column for each 0.1 s of SPAN_S, which is about one to a pixel."""
_LEAST_TOP_DB = 20
"""The darkest shade stands for at least this much above the noise, so that noise alone stays pale."""


def waterfall_of(scene: Scene, link: tuple[str, str]) -> NDArray[np.uint8] | None:
    """(times, Dopplers) in half decibels above the noise, or None if the link has had no spectrum of late."""
    echoes = [echo for echo in scene.echoes.get(link, ()) if echo[0] >= scene.t_s - SPAN_S]
    if not (bins := len(echoes[-1][2]) if echoes else 0):
        return None
    times_s = np.array([echo[0] for echo in echoes]) - scene.t_s
    rows = b"".join([echo[2] if len(echo[2]) == bins else bytes(bins) for echo in echoes] + [bytes(bins)])
    columns_s = np.linspace(-SPAN_S, 0, _COLUMNS + 1)[1:]
    latest = np.searchsorted(times_s, columns_s, side="right") - 1
    latest[columns_s - times_s[latest] > max(1.0, 2 * derived.period_s(scene.bench))] = -1
    return np.frombuffer(rows, np.uint8).reshape(-1, bins)[latest]


def darkest_db(*waterfalls: NDArray[np.uint8]) -> int:
    """The darkest shade's level. It holds the strongest echo on show, so a quiet spell blackens no history."""
    return max(_LEAST_TOP_DB, *(5 * math.ceil(int(each.max()) / 10) for each in waterfalls))


class LinksView(Panel):
    def __init__(self, scene: Scene) -> None:
        super().__init__("All links")
        self._scene, names, self._scale = scene, list(scene.names), Text("", 11, elastic=True)
        self.waterfalls = Waterfalls([(names[tx], names[rx]) for tx, rx in scene.layout.links], SPAN_S)
        self.heading.addWidget(self._scale, 1)
        self.body.addWidget(self.waterfalls, 1)

    def refresh(self, now_s: float) -> None:
        scene, shown = self._scene, self.waterfalls.links
        images = {link: image for link in shown if (image := waterfall_of(scene, link)) is not None}
        self.waterfalls.images.clear()
        self.waterfalls.update()
        if not images:
            self._scale.setText("no spectra")
            return
        top_db = darkest_db(*images.values())
        for link, image in images.items():
            self.waterfalls.show_link(link, image / np.float32(2 * top_db), scene.reports[link[1]].doppler_span_hz)
        part = f"; the first {len(shown)}" if len(shown) < len(scene.layout.links) else ""
        self._scale.setText(f"Doppler (Hz); white is noise, dark +{top_db} dB{part}")
