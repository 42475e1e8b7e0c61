"""The scope's controls, clicked against simulated radios."""

import numpy as np
import pytest
from PyQt5.QtCore import Qt

from gui.scope.window import ScopeWindow
from hil import load_bench
from hil.experiments.scope import Scope
from hil.plugins import NO_FILES
from hil.sensing.scope import DOPPLER_BINS
from tests.recording_rig import PATIENCE_S
from tests.rig import straight_path


def test_the_scope_is_silent_until_asked_shows_the_doppler_and_obeys_its_controls(qtbot, tmp_path):
    approaching = straight_path(tmp_path, [2.5, 0], [-0.3, 0], at_s=4)
    scope = Scope(load_bench("single", [approaching, "sim.body=point", "radio.cpi_s=0.08"]), "sim", 0, NO_FILES)
    qtbot.addWidget(window := ScopeWindow(scope))
    window.show()
    window.activateWindow()

    def until(condition):
        qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE_S)

    def hears_tone():
        """Away from the spike at 0 Hz, in the curve that is drawn."""
        khz, dbfs = window.spectrum.curves[0].getData()
        return len(khz) and dbfs[np.abs(khz) > 20].max() > -50

    try:
        scope.start()
        until(lambda: len(window.spectrum.curves[0].getData()[0]) and window.send.isEnabled())
        assert not hears_tone() and "nothing transmits" in window.banner.text()

        qtbot.mouseClick(window.send, Qt.LeftButton)
        until(lambda: hears_tone() and scope.links["tx0", "rx0"].waterfall[-10:].any(axis=1).all())
        link = scope.links["tx0", "rx0"]
        doppler_hz = (link.waterfall[-1].argmax() / DOPPLER_BINS * 2 - 1) * link.span_hz
        assert doppler_hz == pytest.approx(2 * 0.3 * 5.865e9 / 299_792_458, abs=2.5)
        assert "TRANSMITTING" in window.banner.text()

        window.rx_gain.setValue(62)
        until(lambda: "CLIPPING" in window.levels.cells["rx0", 0].text())
        qtbot.keyClick(window, Qt.Key_Escape)
        until(lambda: not hears_tone() and "nothing transmits" in window.banner.text())

        window.tx_gain.setValue(0)
        assert window.tx_gain.value() == -10
        window.carrier.setValue(5732.5)
        qtbot.mouseClick(window.apply, Qt.LeftButton)
        until(lambda: "Listening at 5732.5 MHz" in window.banner.text())
    finally:
        scope.close()
