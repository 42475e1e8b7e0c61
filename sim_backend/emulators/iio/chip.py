"""A virtual AD9361: what each attribute accepts, and what the settings make the front end do."""

import errno
import math
import re
import threading

import numpy as np

from hil.arrays import Complexes, Ints
from hil.errors import HilError
from sim_backend.devices.sample_clock import REFERENCE_HZ, rounded_rate_hz
from sim_backend.emulators.front_end import FrontEnd
from sim_backend.emulators.iio.calibrations import Calibrations
from sim_backend.emulators.iio.context import ADC, BOOT_RATE_HZ, DAC, PHY, TX_GAINS_DB, Unit, devices, span
from sim_backend.emulators.iio.requests import Refusal

RX_LO, TX_LO = "out_altvoltage0_RX_LO_frequency", "out_altvoltage1_TX_LO_frequency"
RX_OFF, TX_OFF = "out_altvoltage0_RX_LO_powerdown", "out_altvoltage1_TX_LO_powerdown"
FIR_ON, RX_TRACKING = "in_out_voltage_filter_fir_en", "in_voltage_quadrature_tracking_en"
SLOWEST_UNFILTERED_HZ = 25_000_000 // 12
"""The AD9361's slowest converter clock, 25 MHz, over the most that its fixed filters decimate."""
LO_LEAKAGE = 10 ** (-50 / 20)
"""The Tx oscillator's leakage, in amplitude over full scale. The -50 dB is an assumed level, not a measured one."""
DDS_PERIOD = 4096
"""In samples. A judgement, which trades the tone generators' resolution in frequency against time."""
AGC_PEAK = 0.25
"""The peak, over full scale, towards which the AGC steps. A judgement: 12 dB of headroom."""
BURST = np.exp(2j * np.pi * np.arange(32) / 32).astype(np.complex64)
"""The tone of a Tx calibration, at 1/32 of the rate. It is taken to leave at full power, which is the worst case."""


def _number(text: str, low: float, high: float, whole: bool = True) -> float:
    pattern = r"-?\d{1,12}" if whole else r"-?\d{1,12}(\.\d{0,20})?"
    if not re.fullmatch(pattern, text, re.ASCII) or not low <= float(text) <= high:
        raise Refusal(errno.EINVAL)
    return float(text)


class Chip:
    """One boot's worth of state. Thread-safe."""

    def __init__(self, unit: Unit, front_end: FrontEnd) -> None:
        self.bursts = 0
        self._unit, self._front_end = unit, front_end
        self._lock = threading.RLock()
        self._files: dict[tuple[str, str], dict[str, str]] = {}
        self._values: dict[tuple[str, str], str | None] = {}
        for device in devices(unit):
            for scope, attribute, file, value in device.files():
                self._files.setdefault((device.name, scope), {})[attribute] = file
                self._values[device.name, file] = value
        self._powered = True
        self._rate_hz = BOOT_RATE_HZ
        self._divider = {ADC: 1, DAC: 1}
        self._fir_taps = self._fir_decimation = 0
        self._calibrations = Calibrations(self._get(RX_LO), self._get(TX_LO), self._burst)
        self._tuned_lo = RX_LO
        self._playing: Complexes | None = None
        self._trim()
        self._tune()

    @property
    def transmitting(self) -> bool:
        """A running Tx oscillator leaks, whatever the gain and the data."""
        return self._powered and not self._get(TX_OFF)

    def rate_hz(self, device: str) -> int:
        return self._rate_hz // self._divider.get(device, 1)

    def power_off(self) -> None:
        with self._lock:
            self._powered = False
            self._front_end.silence()

    def find(self, device: str, scope: str, attribute: str) -> str:
        """The sysfs file behind an attribute."""
        if (device, scope) not in self._files and " " in scope:
            raise Refusal(errno.ENXIO)
        if attribute not in self._files.get((device, scope), {}):
            raise Refusal(errno.ENOENT)
        return self._files[device, scope][attribute]

    def read(self, device: str, file: str) -> str:
        with self._lock:
            if (value := self._values[device, file]) is not None:
                return value
            rate = self._rate_hz
            if file == "calib_mode":
                return self._calibrations.read()
            if file == "xo_correction_available":  # The driver centres it on the present value.
                now_hz = int(self._get("xo_correction"))
                return span(now_hz - (pull_hz := self._unit.pull_hz(now_hz)), now_hz + pull_hz)
            if file.endswith("sampling_frequency"):
                return str(self.rate_hz(device))
            if file.endswith("sampling_frequency_available"):
                return span(*self._rates_hz()) if device == PHY else f"{rate} {rate // 8} "
            if file.endswith("hardwaregain_available"):
                return span(*self._rx_gains_db())
            if file.endswith("filter_fir_en"):
                return self.read(PHY, FIR_ON)
            if file == "filter_fir_config":
                shape = f"{self._fir_taps},{self._fir_decimation}"
                return f"FIR Rx: {shape} Tx: {shape}"
            if file.endswith("path_rates"):
                names = "BBPLL ADC R2 R1 RF RXSAMP" if file[0] == "r" else "BBPLL DAC T2 T1 TF TXSAMP"
                fir = rate * self._decimation()
                clocks = [32 * fir, (8 if file[0] == "r" else 4) * fir, 4 * fir, 2 * fir, fir, rate]
                return " ".join(f"{name}:{clock}" for name, clock in zip(names.split(), clocks, strict=True))
            raise Refusal(errno.ENODEV)

    def write(self, device: str, file: str, text: str) -> None:
        with self._lock:
            if not self._powered:
                raise Refusal(errno.ENODEV)
            if file.endswith(("_available", "_rates", "_rssi", "_input")):
                raise Refusal(errno.EACCES)
            if device == PHY and file != "ensm_mode" and self.read(PHY, "ensm_mode") == "sleep":
                raise Refusal(errno.EINVAL)
            try:
                if device == PHY:
                    self._write_transceiver(file, text)
                    if self._get(RX_TRACKING):
                        self._calibrations.rx_tracked(self._get(RX_LO))
                else:
                    self._write_converter(device, file, text)
            except HilError:
                raise Refusal(errno.EINVAL) from None

    def play(self, waveform: Complexes | None) -> None:
        """Feed the DAC (channels, n) samples from a buffer. Without one it falls back to its tone generators."""
        with self._lock:
            self._playing = waveform
            if waveform is None:
                self._enable_tones("1")
            self._radiate()

    def duration_s(self, start_s: float, samples: int) -> float:
        return self._front_end.duration_s(start_s, samples)

    def digitise(self, start_s: float, samples: int) -> Ints:
        """(samples, 2 * channels) 12-bit counts: I0 Q0 I1 Q1."""
        with self._lock:
            gains_db = [self._get(f"in_voltage{n}_hardwaregain") for n in range(self._unit.channels)]
        signal = np.ascontiguousarray(self._front_end.sample(start_s, samples), np.complex64)
        if self._get(RX_OFF) or self.read(PHY, "ensm_mode") != "fdd":
            signal = np.zeros_like(signal)
        if image := self._calibrations.rx_image(self._get(RX_LO)):
            signal = signal + np.float32(image) * signal.conj()
        counts = np.empty((samples, len(gains_db), 2), "<i2")
        for n, gain_db in enumerate(gains_db):
            parts = signal[n].view(np.float32) * np.float32(2048 * 10 ** ((gain_db - gains_db[0]) / 20))
            if offset := self._calibrations.dc_offset(n, self._get(RX_LO), gain_db):
                parts[::2] += 2048 * offset
            self._run_agc(n, parts)
            whole = np.clip(np.rint(parts, out=parts), -2048, 2047, out=parts).astype("<i2")
            counts.view("<i4")[:, n, 0] = whole.view("<i4")
        return counts.reshape(samples, -1)

    def _get(self, file: str, device: str = PHY) -> float:
        return float(self.read(device, file).split()[0])

    def _limits(self, file: str) -> tuple[float, float]:
        low, _, high = self.read(PHY, f"{file}_available").strip("[]").split()
        return float(low), float(high)

    def _decimation(self) -> int:
        return self._fir_decimation if self._get(FIR_ON) else 1

    def _rates_hz(self) -> tuple[int, int]:
        return SLOWEST_UNFILTERED_HZ // self._decimation(), self._unit.top_rate_hz

    def _rx_gains_db(self) -> tuple[int, int]:
        frequency_hz = self._get(RX_LO)
        return (-1, 73) if frequency_hz <= 1.3e9 else (-3, 71) if frequency_hz <= 4e9 else (-10, 62)

    def _write_transceiver(self, file: str, text: str) -> None:
        choices = re.sub(r"voltage\d", "voltage", file) + "_available"
        if file in (RX_LO, TX_LO):
            self._move_oscillator(file, _number(text, *self._limits(file)))
        elif file.endswith("sampling_frequency"):
            self._rate_hz = int(_number(text, *self._rates_hz()))
            self._tune()
            self._calibrations.filters_changed()
        elif file == "calib_mode":
            self._calibrations.write(text, self._get(RX_LO))
        elif file.endswith("hardwaregain"):
            low_db, high_db = TX_GAINS_DB if file.startswith("out") else self._rx_gains_db()
            self._write_gain(file, _number(text.removesuffix(" dB"), low_db, high_db, whole=False))
        elif file == "xo_correction":
            own_hz, pull_hz = self._unit.xo_hz, self._unit.pull_hz(self._unit.xo_hz)
            if (wanted_hz := _number(text, own_hz - pull_hz, own_hz + pull_hz)) != self._get(file):
                self._values[PHY, file] = f"{wanted_hz:.0f}"
                self._trim()
                self._tune()
        elif file.endswith("rf_bandwidth"):
            self._values[PHY, file] = f"{np.clip(_number(text, 0, 2**32), *self._limits(file)):.0f}"
            self._calibrations.filters_changed()
        elif file == "filter_fir_config":
            decimation = re.search(r"DEC ([124])\b", text)
            taps = len(re.findall(r"^-?\d+(?:,-?\d+)?$", text, re.MULTILINE))
            if decimation is None or taps % 16 or not 16 <= taps <= 128:
                raise Refusal(errno.EINVAL)
            self._fir_taps, self._fir_decimation = taps, int(decimation[1])
        elif file.endswith("filter_fir_en"):
            enable = _number(text, 0, 1)
            if (enable and not self._fir_taps) or (not enable and self._rate_hz < SLOWEST_UNFILTERED_HZ):
                raise Refusal(errno.EINVAL)
            if enable != self._get(FIR_ON):
                self._values[PHY, FIR_ON] = f"{enable:.0f}"
                self._calibrations.filters_changed()
        elif file.endswith(("_tracking_en", "_powerdown")):
            self._values[PHY, file] = f"{_number(text, 0, 1):.0f}"
            if file == TX_OFF:
                self._radiate()
        elif (PHY, choices) in self._values and not file.startswith("dcxo"):
            if text not in self.read(PHY, choices).split():
                raise Refusal(errno.EINVAL)
            self._values[PHY, file] = text
        elif text != self._values[PHY, file]:
            raise Refusal(errno.EOPNOTSUPP)

    def _write_converter(self, device: str, file: str, text: str) -> None:
        if file.endswith("voltage_sampling_frequency"):
            dividers = {self._rate_hz: 1} if self._unit.fmcomms else {self._rate_hz: 1, self._rate_hz // 8: 8}
            if (rate_hz := int(_number(text, 1, self._rate_hz))) not in dividers:
                raise Refusal(errno.EINVAL)
            self._divider[device] = dividers[rate_hz]
            self._tune()
        elif device == DAC and "_TX" in file:
            setting = file.rpartition("_")[2]
            high = {"raw": 1, "scale": 1, "phase": 360_000, "frequency": self._rate_hz / 2}[setting]
            value = _number(text, 0, high, whole=False)
            self._values[DAC, file] = f"{value:f}" if setting == "scale" else f"{value:.0f}"
            if setting == "raw":
                self._enable_tones(f"{value:.0f}")
            if self._playing is None:
                self._radiate()
        elif text != self._values[device, file]:
            raise Refusal(errno.EOPNOTSUPP)

    def _move_oscillator(self, file: str, frequency_hz: float) -> None:
        self._values[PHY, file] = f"{frequency_hz:.0f}"
        self._tuned_lo = file
        self._tune()
        if file == TX_LO:
            self._calibrations.tx_moved(frequency_hz)

    def _burst(self) -> None:
        """The driver powers the oscillator up for it, if that is off."""
        self.bursts += 1
        self._front_end.transmit(np.tile(BURST, (self._unit.channels, 1)), 0.0)
        self._radiate()

    def _write_gain(self, file: str, gain_db: float) -> None:
        if file.startswith("out"):
            self._values[PHY, file] = f"{math.ceil(gain_db * 4) / 4:f} dB"
            self._radiate()
        elif self.read(PHY, file.replace("hardwaregain", "gain_control_mode")) == "manual":
            self._set_rx_gain(file, gain_db)
        else:
            raise Refusal(errno.EOPNOTSUPP)

    def _set_rx_gain(self, file: str, gain_db: float) -> None:
        gain_db = float(np.clip(math.trunc(gain_db), *self._rx_gains_db()))
        self._values[PHY, file] = f"{gain_db:f} dB"
        if "voltage0" in file:
            self._front_end.set_rx_gain(gain_db)

    def _run_agc(self, channel: int, counts: Ints) -> None:
        """Step the gain between buffers, towards a fixed peak level."""
        with self._lock:
            if self._powered and self.read(PHY, f"in_voltage{channel}_gain_control_mode") != "manual":
                file = f"in_voltage{channel}_hardwaregain"
                peak = max(float(np.abs(counts).max()), 1.0) / 2048
                self._set_rx_gain(file, self._get(file) + 20 * math.log10(AGC_PEAK / peak))

    def _trim(self) -> None:
        self._front_end.trim((self._get("xo_correction") / REFERENCE_HZ - 1) * 1e6)

    def _tune(self) -> None:
        """The front end has one frequency and one rate: those of the side whose oscillator moved last."""
        divider = self._divider[ADC if self._tuned_lo == RX_LO else DAC]
        rate_hz = rounded_rate_hz(self._rate_hz, self._get("xo_correction")) / divider
        self._front_end.tune(self._get(self._tuned_lo), rate_hz, self._unit.channels)
        for n in range(self._unit.channels):
            file = f"in_voltage{n}_hardwaregain"
            self._set_rx_gain(file, self._get(file))
        self._radiate()

    def _enable_tones(self, raw: str) -> None:
        """One switch serves all the tone generators."""
        self._values |= {key: raw for key in self._values if key[0] == DAC and key[1].endswith("_raw")}

    def _tones(self) -> Complexes:
        """(channels, DDS_PERIOD) from the tone generators, each on the nearest frequency that repeats."""
        waveform = np.zeros((self._unit.channels, DDS_PERIOD), np.complex64)
        for n in range(4 * self._unit.channels):
            files = self._files[DAC, f"OUTPUT altvoltage{n}"]
            tone = {name: self._get(file, DAC) for name, file in files.items()}
            if tone["raw"] and tone["scale"]:
                cycles = round(tone["frequency"] / self.rate_hz(DAC) * DDS_PERIOD)
                angle = 2 * np.pi * (cycles * np.arange(DDS_PERIOD) / DDS_PERIOD + tone["phase"] / 360_000)
                waveform[n // 4] += (1, 1j)[n // 2 % 2] * tone["scale"] * np.sin(angle)
        return waveform

    def _radiate(self) -> None:
        if not self._powered:
            return
        if not self.transmitting:
            self._front_end.silence()
            return
        waveform = self._tones() + LO_LEAKAGE if self._playing is None else self._playing
        gains_db = np.array([self._get(f"out_voltage{n}_hardwaregain") for n in range(self._unit.channels)])
        # I and Q may each reach full scale, which is more than a front end's unit circle.
        peak = max(float(np.abs(waveform).max()), 1.0)
        weights = 10 ** ((gains_db - gains_db.max()) / 20) / peak
        gain_db = min(float(gains_db.max()) + 20 * math.log10(peak), 0.0)
        self._front_end.transmit((waveform * weights[:, None]).astype(np.complex64), gain_db)
