"""The calibrations that an AD9361's Linux driver runs, by itself or through the attribute `calib_mode`."""

import errno
from collections.abc import Callable

from sim_backend.emulators.iio.requests import Refusal

_LONG_MOVE_HZ = 100e6
"""In the mode "auto", the driver calibrates the transmitter once its oscillator is this far from the last time."""
_HIGH_BAND_HZ = 4e9
"""Above this the receiver has another gain table, and the driver measures its DC offset with other settings."""
_STALE_DC_FROM_DB = 48
"""misko/spf measured a Pluto at 5866 MHz before any new calibration. Its second receiver's DC offset was -81 dBFS at
45 dB of gain, and -12, -5 and -4 dBFS at 48, 50 and 51 dB. It differs from gain to gain and from radio to radio."""
_STALE_IMAGE = 10 ** (-30 / 20)
"""The receiver's mirror image, in amplitude, under a quadrature correction for another frequency. An assumed level."""


class Calibrations:
    """`burst` radiates the tone of one Tx quadrature calibration. Those at boot are done already."""

    def __init__(self, rx_hz: float, tx_hz: float, burst: Callable[[], None]) -> None:
        self._mode, self._burst = "auto", burst
        self._dc_at_hz, self._quadrature_at_hz = rx_hz, tx_hz
        self._rx_tracked_at_hz = rx_hz

    def read(self) -> str:
        """The driver adds the phase that the last calibration found."""
        return "manual_tx_quad 21" if self._mode == "manual_tx_quad" else self._mode

    def write(self, text: str, rx_hz: float) -> None:
        """Like the driver, it accepts and ignores a word that it does not know."""
        if text in ("auto", "manual", "manual_tx_quad"):
            self._mode = text
        elif text.startswith("tx_quad"):
            self._burst()
        elif text == "rf_dc_offs":
            self._dc_at_hz = rx_hz
        elif text == "rssi_gain_step":
            raise Refusal(errno.EOPNOTSUPP)

    def filters_changed(self) -> None:
        """By a new rate or bandwidth, or by turning the FIR filter on or off. The mode "manual" does not stop this."""
        if self._mode != "manual_tx_quad":
            self._burst()

    def tx_moved(self, tx_hz: float) -> None:
        if self._mode == "auto" and abs(tx_hz - self._quadrature_at_hz) > _LONG_MOVE_HZ:
            self._quadrature_at_hz = tx_hz
            self._burst()

    def rx_tracked(self, rx_hz: float) -> None:
        """Quadrature tracking has been on at this frequency. The driver has no other Rx quadrature calibration."""
        self._rx_tracked_at_hz = rx_hz

    def rx_image(self, rx_hz: float) -> float:
        """The amplitude of the mirror image that an outdated quadrature correction adds, over the signal's."""
        return _STALE_IMAGE if abs(rx_hz - self._rx_tracked_at_hz) > _LONG_MOVE_HZ else 0.0

    def dc_offset(self, channel: int, rx_hz: float, gain_db: float) -> float:
        """What an outdated calibration adds to I, over full scale. Tuning never renews it."""
        stale = rx_hz > _HIGH_BAND_HZ and abs(rx_hz - self._dc_at_hz) > _LONG_MOVE_HZ
        if not (stale and channel == 1 and gain_db >= _STALE_DC_FROM_DB):
            return 0.0
        return 10 ** (min(-12 + 3 * (gain_db - _STALE_DC_FROM_DB), -2) / 20)
