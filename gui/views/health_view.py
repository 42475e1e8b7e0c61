"""The state of each device: problems first, with what to do about them."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QGridLayout, QScrollArea, QVBoxLayout, QWidget

from gui import labels
from gui.scene import Scene
from gui.theme import Panel, Text

_COLUMNS = 3
"""Of healthy devices. Chosen by eye, for the panel at its first width."""


class HealthView(Panel):
    def __init__(self, scene: Scene) -> None:
        super().__init__("Health")
        self._scene, self.verdict = scene, Text("", 11, elastic=True)
        self.heading.addWidget(self.verdict, 1)
        self.problems: list[Text] = []
        self.healthy: list[Text] = []
        self._list, self._grid, page = QVBoxLayout(), QGridLayout(), QWidget()
        page.setAutoFillBackground(True)
        page.setBackgroundRole(page.palette().Base)
        layout = QVBoxLayout(page)
        layout.setContentsMargins(0, 2, 0, 0)
        layout.setSpacing(3)
        layout.addLayout(self._list)
        layout.addLayout(self._grid)
        layout.addStretch()
        for column in range(_COLUMNS):
            self._grid.setColumnStretch(column, 1)
        scroller = QScrollArea()
        scroller.setFrameShape(QFrame.NoFrame)
        scroller.setWidgetResizable(True)
        scroller.setWidget(page)
        self.body.addWidget(scroller, 1)

    def refresh(self, now_s: float) -> None:
        health = self._scene.health
        devices = health.devices if health else ()
        problems = sorted((device for device in devices if device.level != "ok"), key=lambda device: device.level)
        healthy = [device for device in devices if device.level == "ok"]
        while len(self.problems) < len(problems):
            self.problems.append(label := Text("", 11))
            label.setWordWrap(True)
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            self._list.addWidget(label)
        while len(self.healthy) < len(healthy):
            self._grid.addWidget(label := Text("", 11, elastic=True), *divmod(len(self.healthy), _COLUMNS))
            self.healthy.append(label)
        for texts, count in ((self.problems, len(problems)), (self.healthy, len(healthy))):
            for index, label in enumerate(texts):
                label.setVisible(index < count)
        for label, device in zip(self.problems, problems, strict=False):
            label.announce(
                device.level, device.words if device.name in device.words else f"{device.name}: {device.words}"
            )
        ended = health is not None and health.activity == "ended"
        for label, device in zip(self.healthy, healthy, strict=False):
            label.setText(f"✓ {labels.short(device.name, 9)}: {'was ' * ended}{device.words}")

        counts = [(sum(device.level == level for device in devices), level) for level in ("fault", "warning")]
        parts = [f"{count} {level}{'s' * (count > 1)}" for count, level in counts if count]
        parts = parts or [f"all {len(healthy)} devices are well" if healthy else "no device has reported"]
        if health and health.dropped:
            parts.append(f"{health.dropped} bad messages dropped from the bus")
        self.verdict.setText(", ".join(parts))
