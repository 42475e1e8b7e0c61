"""The three kinds of virtual SoapySDR radio. Each has the ranges and the habits that its real module's source shows."""

import math
import re
from collections.abc import Mapping
from typing import ClassVar

TX, RX = 0, 1
"""SoapySDR's numbers for the two sides."""
Ranges = dict[tuple[str, int], tuple[float, float, float]]
"""For a setting's name and a side: its lowest value, its highest and its step, which is 0 if it has none."""


def _both(**ranges: tuple[float, float, float]) -> Ranges:
    return {(name, side): ends for name, ends in ranges.items() for side in (TX, RX)}


class Model:
    """One radio's settings from boot on. A value outside its range is moved into it without a word."""

    driver: ClassVar[str]
    hardware: ClassVar[str]
    ranges: ClassVar[Ranges]
    antennas: ClassVar[dict[int, tuple[str, ...]]]
    """Each side's ports, with the default first."""
    external_clock: ClassVar[str] = "external"
    full_tx_gain_db: ClassVar[float]
    """The gain, on the module's scale, at which the transmitter has its full power."""
    rx_offset_db: ClassVar[float]
    """What the front end's scale reads at the module's Rx gain of 0 dB."""
    aligns_by_time: ClassVar[bool] = False
    """Whether several channels start together only if they are given a time to start."""
    reports_underruns: ClassVar[bool] = True

    def __init__(self, channels: int, old_module: bool) -> None:
        self.channels, self.old_module = channels, old_module
        self.bursts = 0
        """Number of Tx calibrations, which radiate."""
        self.values = {key: [low] * channels for key, (low, _, _) in self.ranges.items()}
        self.values |= {(switch, RX): [1.0] * channels for switch in ("agc", "iq_tracking")}
        self.ports = {side: [names[0]] * channels for side, names in self.antennas.items()}
        self.clock = "internal"
        self.streaming = {TX: False, RX: False}

    def facts(self, serial: str) -> dict[str, str]:
        return {"serial": serial}

    def clock_sources(self) -> tuple[str, ...]:
        return () if self.old_module else ("internal", self.external_clock)

    def get(self, name: str, side: int, channel: int) -> float:
        return self.values[name, side][channel]

    def set(self, name: str, side: int, channel: int, value: float) -> None:
        name = "frequency" if name == "oscillator" else name
        low, high, step = self.ranges.get((name, side), (0.0, 1.0, 1.0))
        value = min(max(step * round(value / step) if step else value, low), high)
        if name in ("frequency", "rate"):  # A side's channels share both.
            self.values[name, side] = [value] * self.channels
        elif (name, side) != ("gain", RX) or not self.values["agc", RX][channel]:
            self.values[name, side][channel] = value

    def open_stream(self, side: int, channels: int, arguments: Mapping[str, str]) -> None:
        self.streaming[side] = True

    def close_stream(self, side: int) -> None:
        self.streaming[side] = False

    def queue_s(self, side: int, channels: int, arguments: Mapping[str, str]) -> float:
        """How long a stream's samples can wait between the host and the converter. A real B210 holds less."""
        return 0.08 if side == TX else 1.0

    def stamps_samples(self, channels: int) -> bool:
        """Whether an Rx stream of so many channels has time stamps, and reports its overflows."""
        return True

    def always_overflows(self, channels: int) -> bool:
        return False

    def tx_gains_db(self) -> list[float]:
        """Each channel's true gain, counted from full power."""
        return [min(gain_db - self.full_tx_gain_db, 0.0) for gain_db in self.values["gain", TX]]

    def mixers_hz(self, side: int) -> list[float]:
        """How far a digital mixer moves each channel from the frequency that is read back."""
        return [0.0] * self.channels


class B210(Model):
    """A USRP B210 behind SoapyUHD.

    - Tuning the transmitter far away calibrates it.
    - The first stream of two channels after a change of rate halves the master clock, which opens the analogue filter.
      The bandwidth that is read back stays as it was.
    - Rx quadrature is corrected only while it is tracked, and `hasIQBalanceMode` denies that the setting exists.
    """

    driver, hardware = "b200", "B210"
    ranges: ClassVar[Ranges] = {
        **_both(frequency=(70e6, 6e9, 0), rate=(200e3, 30.72e6, 0), bandwidth=(200e3, 56e6, 0)),
        ("gain", TX): (0.0, 89.75, 0.25),
        ("gain", RX): (0.0, 72.0, 1.0),
    }
    antennas: ClassVar = {TX: ("TX/RX",), RX: ("RX2", "TX/RX")}
    full_tx_gain_db, rx_offset_db, aligns_by_time = 89.75, -10.0, True
    _LONG_MOVE_HZ = 100e6

    def __init__(self, channels: int, old_module: bool) -> None:
        super().__init__(channels, False)
        self.filter_hz = dict.fromkeys((TX, RX), 56e6)
        self.iq_corrected_hz = 0.0
        """The frequency at which the quadrature correction was last tracked."""
        self._calibrated_hz, self._clocked_channels = 0.0, 1

    def facts(self, serial: str) -> dict[str, str]:
        return {"mboard_id": self.hardware, "mboard_serial": serial}

    def set(self, name: str, side: int, channel: int, value: float) -> None:
        self._track()
        super().set(name, side, channel, value)
        if name == "bandwidth":
            self.filter_hz[side] = self.get(name, side, channel)
        elif name == "rate" and not any(self.streaming.values()):
            self._clocked_channels = 1
        elif (name, side) == ("frequency", TX) and abs(value - self._calibrated_hz) > self._LONG_MOVE_HZ:
            self._calibrated_hz, self.bursts = value, self.bursts + 1

    def open_stream(self, side: int, channels: int, arguments: Mapping[str, str]) -> None:
        super().open_stream(side, channels, arguments)
        if channels != self._clocked_channels:
            self._clocked_channels, self.filter_hz = channels, dict.fromkeys((TX, RX), 56e6)
        self._track()

    def _track(self) -> None:
        if self.streaming[RX] and self.values["iq_tracking", RX][0]:
            self.iq_corrected_hz = self.get("frequency", RX, 0)


class BladeRf(Model):
    """A bladeRF 2.0 behind SoapyBladeRF. The old module is 0.4.1, which cannot stream two channels.

    - Gains are rounded to whole decibels, although the range has quarters.
    - The transmitter is muted while it has no stream. If its gain is then rounded to below the least, unmuting fails
      without a word, and every later gain is only remembered.
    - An Rx gain is dropped unless a stream is open.
    - Two channels stream without time stamps, so an overflow is not reported. An underrun never is.
    """

    driver, hardware, external_clock = "bladeRF", "bladerf2", "ref_in"
    ranges: ClassVar[Ranges] = {
        **_both(frequency=(70e6, 6e9, 0), rate=(520_834, 61.44e6, 0), bandwidth=(200e3, 56e6, 0)),
        ("gain", TX): (-23.750001, 66.000003, 0.25000001),  # The module scales them in single precision.
        ("gain", RX): (-15.0, 60.0, 1.0),
    }
    antennas: ClassVar = {TX: ("TX",), RX: ("RX",)}
    full_tx_gain_db, rx_offset_db, reports_underruns = 66.0, 2.0, False
    _LEAST_TX_GAIN_DB = -23.75

    def __init__(self, channels: int, old_module: bool) -> None:
        super().__init__(channels, old_module)
        self._muted = [True] * channels
        self.values["gain", TX] = [56.0] * channels
        self.values["gain", RX] = [60.0] * channels

    def set(self, name: str, side: int, channel: int, value: float) -> None:
        if (name, side) == ("gain", TX):
            self.values[name, side][channel] = min(math.copysign(math.floor(abs(value) + 0.5), value), 66.0)
        elif name != "gain" or self.streaming[RX]:
            super().set(name, side, channel, value)

    def open_stream(self, side: int, channels: int, arguments: Mapping[str, str]) -> None:
        super().open_stream(side, channels, arguments)
        if side == TX:
            self._muted = [gain_db < self._LEAST_TX_GAIN_DB for gain_db in self.values["gain", TX]]

    def close_stream(self, side: int) -> None:
        """Nothing says that an Rx gain outlasts its stream, so here it does not."""
        super().close_stream(side)
        if side == TX:
            self._muted = [True] * self.channels
        else:
            self.values["gain", RX] = [60.0] * self.channels

    def queue_s(self, side: int, channels: int, arguments: Mapping[str, str]) -> float:
        samples = int(arguments.get("buffers", 32)) * int(arguments.get("buflen", 4096))
        return samples / channels / self.get("rate", side, 0)

    def stamps_samples(self, channels: int) -> bool:
        return channels == 1 or self.old_module

    def always_overflows(self, channels: int) -> bool:
        return channels > 1 and self.old_module

    def tx_gains_db(self) -> list[float]:
        least_db = self._LEAST_TX_GAIN_DB - self.full_tx_gain_db
        gains = zip(super().tx_gains_db(), self._muted, strict=True)
        return [least_db if muted else max(gain_db, least_db) for gain_db, muted in gains]


class LimeSdr(Model):
    """A LimeSDR-USB behind LimeSuite's module. The old module is 22.09, which lists no clock sources.

    - The top 12 dB of Tx gain lie beyond the calibrated drive.
    - Tuning one channel near the other puts the oscillator between them, and turns on a mixer for each. Tuning the
      other channel to match then turns off only its own. Setting the component "RF" touches no mixer.
    - A stream's queue holds 4,194,304 samples unless `bufferLength` is given.
    - Each new Tx stream is calibrated, unless `skipCal` is given.
    - The serial number is given as a hexadecimal literal, and not as `SoapySDRUtil --find` prints it.
    """

    driver, hardware = "FX3", "LimeSDR-USB"
    ranges: ClassVar[Ranges] = {
        **_both(frequency=(0.0, 3.8e9, 0), rate=(100e3, 61.44e6, 0)),
        ("bandwidth", TX): (5e6, 130e6, 0.0),
        ("bandwidth", RX): (1.4001e6, 130e6, 0.0),
        ("gain", TX): (-12.0, 64.0, 0.0),
        ("gain", RX): (-12.0, 61.0, 0.0),
    }
    antennas: ClassVar = {TX: ("BAND1", "BAND2"), RX: ("LNAW", "LNAH", "LNAL")}
    full_tx_gain_db, rx_offset_db = 52.0, 1.0

    def __init__(self, channels: int, old_module: bool) -> None:
        super().__init__(channels, old_module)
        self.values["agc", RX] = [0.0] * channels
        self._asked_hz = {side: [0.0] * channels for side in (TX, RX)}
        self._mixers_hz = {side: [0.0] * channels for side in (TX, RX)}

    def facts(self, serial: str) -> dict[str, str]:
        return {"boardSerialNumber": hex(int(serial, 16)) if re.fullmatch("[0-9A-Fa-f]+", serial) else serial}

    def set(self, name: str, side: int, channel: int, value: float) -> None:
        asked_hz = self._asked_hz[side]
        if name in ("frequency", "oscillator"):
            asked_hz[channel] = value
        if name == "frequency":
            if all(asked_hz) and 0.1 < max(asked_hz) - min(asked_hz) <= 31 * self.get("rate", side, 0):
                value = sum(asked_hz) / len(asked_hz)
                self._mixers_hz[side] = [each_hz - value for each_hz in asked_hz]
            else:
                self._mixers_hz[side][channel] = 0.0
        super().set(name, side, channel, round(value) if name == "gain" else value)

    def open_stream(self, side: int, channels: int, arguments: Mapping[str, str]) -> None:
        super().open_stream(side, channels, arguments)
        if side == TX and arguments.get("skipCal") != "true":
            self.bursts += 1

    def queue_s(self, side: int, channels: int, arguments: Mapping[str, str]) -> float:
        return int(arguments.get("bufferLength", 4_194_304)) / self.get("rate", side, 0)

    def mixers_hz(self, side: int) -> list[float]:
        return self._mixers_hz[side]


MODELS: dict[str, type[Model]] = {"uhd": B210, "bladerf": BladeRf, "lime": LimeSdr}
"""By the `driver` that names each real module in a uri."""
