"""The scope's window: a banner, the controls and the panels, redrawn from one timer."""

from collections import deque
from collections.abc import Callable
from functools import partial

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtWidgets import QComboBox, QDoubleSpinBox, QVBoxLayout, QWidget

from gui import labels
from gui.controls import StopButton, button
from gui.scope.panels import LevelsPanel, PhasePanel, SlotsPanel, SpectrumPanel
from gui.scope.source import Source
from gui.theme import Panel, Text, font, row
from gui.views.waterfalls import Waterfalls
from gui.window import FRAME_MS, SIZE, show_backend, split
from hil.bench import derived
from hil.errors import InputError
from hil.sensing.scope import RANGE_DB, SPAN_S


def _number(name: str, unit: str, low: float, high: float, value: float, decimals: int = 0) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setAccessibleName(name)
    box.setSuffix(f" {unit}")
    box.setDecimals(decimals)
    box.setRange(low, high)
    box.setValue(value)
    box.setKeyboardTracking(False)  # Half of a number that is being typed is no setting.
    return box


class ScopeWindow(QWidget):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source, bench = source, source.bench
        self._rxs = [ap for ap in bench.ap if ap.role == "rx"]
        self._turns: deque[Callable[[], None]] = deque()
        self.setFont(font(12))
        self.backend, self.banner = Text("", 13, bold=True), Text("", 14, elastic=True)
        self.notice, self._refusal = Text("", 12), ""
        self.notice.setWordWrap(True)
        show_backend(self, self.backend, labels.badge(source.backend, bench.name), source.backend == "hardware")
        self.stop = StopButton(lambda: source.transmit(False))
        top = row(self.backend, self.banner, self.stop)
        top.setStretch(1, 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.setSpacing(5)
        layout.addLayout(top)
        layout.addWidget(self._controls())
        layout.addWidget(self.notice)
        layout.addWidget(self._panels(), 1)
        self.resize(*SIZE)
        self._drawn: dict[Callable[[], None], tuple[object, ...]] = {}
        self.timer = QTimer(self)
        self.timer.setTimerType(Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.frame)
        self.timer.start(FRAME_MS)

    def frame(self, everything: bool = False) -> None:
        """Update the texts, and the next panel that has something new to show."""
        source = self._source
        self._update_labels()
        state = source.receivers, source.links, self.receiver.currentText(), self.phases.chooser.currentText()
        for _ in range(len(self._turns)):
            self._turns.rotate(-1)
            part, before = self._turns[0], self._drawn.get(self._turns[0])
            if not (before and before[0] is state[0] and before[1] is state[1] and before[2:] == state[2:]):
                self._drawn[part] = state
                part()
                if not everything:
                    return

    def _controls(self) -> QWidget:
        source, bench = self._source, self._source.bench
        self.send = button("Transmit", "Send the bench's tones, at the Tx gain beside this button")
        self.send.clicked.connect(lambda: source.transmit(True))
        strongest_db = max(derived.tx_gain_db(bench, ap) for ap in bench.ap if ap.role == "tx")
        self.tx_gain = _number("Tx gain", "dB", -89, min(bench.radio.max_tx_gain_db, 0), strongest_db, 1)
        self.carrier = _number("Carrier", "MHz", 10, 1e6, bench.radio.carrier_hz / 1e6, 3)
        self._applied = self.carrier.value(), self.tx_gain.value()
        self.apply = button("Apply", "Connect the radios again with this Tx gain and carrier. They are then silent.")
        self.apply.clicked.connect(self._retune)
        self.receiver = QComboBox()
        self.receiver.setAccessibleName("Receiver")
        self.receiver.addItems([ap.name for ap in self._rxs])
        self.rx_gain = _number("Rx gain", "dB", -20, 80, 0)
        self.rx_gain.valueChanged.connect(lambda gain_db: source.set_rx_gain(self.receiver.currentText(), gain_db))
        self._shown_gain: tuple[str, float] | None = None
        sending = self.send, Text("  Tx gain"), self.tx_gain, Text("  Carrier"), self.carrier, self.apply
        layout, controls = (
            row(*sending, None, Text("Receiver"), self.receiver, Text("  Rx gain"), self.rx_gain),
            QWidget(),
        )
        layout.setContentsMargins(0, 0, 0, 0)
        controls.setLayout(layout)
        return controls

    def _panels(self) -> QWidget:
        source, bench = self._source, self._source.bench
        self.spectrum, self.levels = SpectrumPanel(source), LevelsPanel(source)
        self.phases, self.slots = PhasePanel(source), SlotsPanel(source)
        used: list[tuple[LevelsPanel | SpectrumPanel | PhasePanel | SlotsPanel, int]] = [
            (self.levels, 1),
            (self.spectrum, 40),
        ]
        if any(ap.elements > 1 for ap in self._rxs):
            used.append((self.phases, 28))
        if any(ap.switch for ap in bench.ap):
            used.append((self.slots, 28))
        links = [(tx.name, rx.name) for tx in bench.ap for rx in self._rxs if tx.role == "tx"]
        self.waterfalls, doppler = Waterfalls(links, SPAN_S), Panel("Doppler (Hz)")
        words = f"positive while the path shortens; white is noise, dark +{RANGE_DB:g} dB"
        doppler.heading.addWidget(Text(words, 11, elastic=True), 1)
        doppler.body.addWidget(self.waterfalls, 1)
        self._turns.extend(partial(self._draw, panel.refresh) for panel, _ in used)
        self._turns.append(self._draw_waterfalls)
        return split(Qt.Orientation.Horizontal, (split(Qt.Orientation.Vertical, *used), 42), (doppler, 58))

    def _draw(self, refresh: Callable[..., None]) -> None:
        refresh(self._rxs[self.receiver.currentIndex()])

    def _draw_waterfalls(self) -> None:
        self.waterfalls.images.clear()
        self.waterfalls.update()
        for link in self.waterfalls.links:
            if view := self._source.links.get(link):
                self.waterfalls.show_link(link, view.waterfall / RANGE_DB, view.span_hz)

    def _retune(self) -> None:
        carrier_mhz, gain_db = self.carrier.value(), self.tx_gain.value()
        carrier_hz = (
            self._source.bench.radio.carrier_hz if carrier_mhz == self._applied[0] else round(1e6 * carrier_mhz)
        )
        try:
            self._source.retune(float(carrier_hz), None if gain_db == self._applied[1] else gain_db)
        except InputError as error:
            self._refusal = f"Not applied: {error}"
        else:
            self._refusal, self._applied = "", (carrier_mhz, gain_db)

    def _update_labels(self) -> None:
        source = self._source
        carrier = f"{source.bench.radio.carrier_hz / 1e6:g} MHz"
        if source.problem:
            self.banner.announce("fault", "The radios are disconnected. Mend the fault below, and press Apply")
        elif source.transmitting:
            self.banner.announce(
                "warning", f"TRANSMITTING at {carrier}" + (f": {source.doing}" if source.doing else "")
            )
        else:
            self.banner.announce("idle", source.doing.capitalize() or f"Listening at {carrier}; nothing transmits")
        is_edited = (self.carrier.value(), self.tx_gain.value()) != self._applied
        self._refusal = self._refusal if is_edited else ""
        unapplied = "Press Apply to use the new Tx gain and carrier" if is_edited else ""
        text = source.problem or self._refusal or unapplied or source.warning
        self.notice.announce("fault" if source.problem or self._refusal else "warning", text)
        self.notice.setVisible(bool(text))
        self.send.setEnabled(not (source.transmitting or source.doing or source.problem or is_edited))
        name = self.receiver.currentText()
        if (view := source.receivers.get(name)) and (name, view.gain_db) != self._shown_gain:
            self._shown_gain = name, view.gain_db
            self.rx_gain.blockSignals(True)
            self.rx_gain.setValue(view.gain_db)
            self.rx_gain.blockSignals(False)
