"""One user's packets: the constellation of its last slots, with its scheme, SINR, EVM, losses and goodput."""

import numpy as np
from PyQt5.QtWidgets import QComboBox, QHBoxLayout

from gui import labels
from gui.scene import SPAN_S, Scene
from gui.theme import Mark, Panel, Text, chart
from hil.bus.messages import Delivery, unpack
from hil.plots.colours import BLUE

_SLOTS = 4
"""The most whose symbols are drawn together. A judgement: 16 dots then fall on each point of 64-QAM."""
_REACH = 1.4
"""Of both axes. The corners of 64-QAM are at 1.08."""


class ConstellationView(Panel):
    """It stays hidden on a run that sends no packets."""

    def __init__(self, scene: Scene) -> None:
        super().__init__("Packets")
        self._scene = scene
        self.chooser, self.figures, plot = QComboBox(), Text("", 11, elastic=True), chart("Q", "I")
        self.chooser.setAccessibleName("User")
        self.chooser.addItems([labels.short(user.name) for user in scene.bench.user])
        self.chooser.currentIndexChanged.connect(lambda: self.refresh(scene.t_s))
        self.heading.addWidget(Text("to", 11))
        self.heading.addWidget(self.chooser)
        self.heading.addStretch()
        plot.setAspectLocked()
        plot.setRange(xRange=(-_REACH, _REACH), yRange=(-_REACH, _REACH), padding=0)
        for side in ("left", "bottom"):
            plot.getAxis(side).setTicks([[(level, str(level)) for level in (-1, 0, 1)]])
        self.dots = Mark("", BLUE, "o").points(plot, 2)
        across = QHBoxLayout()
        across.addWidget(plot, 1)
        across.addWidget(self.figures, 1)
        self.body.addLayout(across, 1)
        self.hide()

    def refresh(self, now_s: float) -> None:
        scene = self._scene
        if not scene.deliveries:
            return
        self.show()
        name = scene.bench.user[self.chooser.currentIndex()].name
        slots = [each for each in scene.deliveries.get(name, ()) if each.t_s >= scene.t_s - SPAN_S]
        alike = [each for each in slots[-_SLOTS:] if slots[-1].symbols and each.scheme == slots[-1].scheme]
        symbols = np.concatenate([[], *(unpack(each.symbols) for each in alike)])
        self.dots.setData(symbols.real, symbols.imag)
        self.figures.setText(_describe(slots) if slots else "")


def _describe(slots: list[Delivery]) -> str:
    last = slots[-1]
    lines = [f"{last.scheme[:20]} from {labels.short(last.tx)}" if last.sent else "nothing is sent"]
    if last.sinr_db is not None and last.evm is not None:
        lines += [f"SINR {last.sinr_db:.1f} dB", f"EVM {last.evm:.1%}"]
    elif last.sent:
        lines.append("no frame was found")
    sent, time_s = sum(each.sent for each in slots), sum(each.duration_s for each in slots)
    if sent and time_s > 0:
        lines += ["", f"Over the last {time_s:.0f} s:"]
        lines.append(f"goodput {8e-3 * sum(each.new_bytes for each in slots) / time_s:.0f} kbit/s")
        lines.append(f"{sum(each.lost for each in slots) / sent:.1%} of packets lost")
    return "\n".join(lines)
