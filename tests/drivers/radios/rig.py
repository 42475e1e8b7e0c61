"""What the radio tests stand on: a front end with no physics, and a bare client for libiio's protocol."""

import contextlib
import socket
import time
from typing import Self

import numpy as np

from drivers.radios.soapy import library
from drivers.radios.soapy.radio import Soapy
from hil.arrays import Complexes
from hil.devices.clocks import WallClock
from sim_backend.emulators.pluto import VirtualPluto
from sim_backend.emulators.soapy.radio import VirtualSoapy

PHY, DAC, ADC = "ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"
TONES = 0.9 * np.exp(2j * np.pi * np.outer([1, -3], np.arange(16)) / 16)


class Probe:
    """Remembers what it is told. Channel n receives the constant `levels[n]`, or else `signal`."""

    def __init__(self) -> None:
        self.tunings: list[tuple[float, float, int]] = []
        self.trim_ppm = self.rx_gain_db = 0.0
        self.emission: tuple[Complexes, float] | None = None
        self.loudest_db = -np.inf
        self.gaps_s: list[float] = []
        self.levels = [0.5 - 0.25j, -0.125 + 0.75j]
        self.signal: Complexes | None = None
        self.windows: list[tuple[float, int, float]] = []
        """Each start, length, and the time at which it was asked for."""

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None:
        self.tunings.append((frequency_hz, sample_rate_hz, channels))

    def trim(self, error_ppm: float) -> None:
        self.trim_ppm = error_ppm

    def set_rx_gain(self, gain_db: float) -> None:
        self.rx_gain_db = gain_db

    def transmit(self, waveform: Complexes, gain_db: float) -> None:
        self.emission = waveform, gain_db
        self.loudest_db = max(self.loudest_db, gain_db)

    def silence(self) -> None:
        self.emission = None

    def interrupt(self, start_s: float, end_s: float) -> None:
        self.gaps_s.append(end_s - start_s)

    def sample(self, start_s: float, samples: int) -> Complexes:
        self.windows.append((start_s, samples, time.time()))
        if self.signal is not None:
            return self.signal[:, :samples]
        return np.repeat(np.array(self.levels[: self.tunings[-1][2]], np.complex64)[:, None], samples, axis=1)

    def duration_s(self, start_s: float, samples: int) -> float:
        return samples / self.tunings[-1][1]

    def radiated(self) -> Complexes:
        """The waveform with its gain applied."""
        assert self.emission is not None
        return self.emission[0] * 10 ** (self.emission[1] / 20)


@contextlib.contextmanager
def soapy_rig(sends, extra="", *, kind="uhd", old_module=False, own_serial="abc", channels=2, **settings):
    """The SoapySDR driver, connected and tuned; its virtual radio; and that radio's probe."""
    probe = Probe()
    with VirtualSoapy(probe, kind=kind, old_module=old_module, serial=own_serial) as virtual:
        library.load("ap", virtual.module)
        with contextlib.closing(Soapy("ap", virtual.uri + extra, WallClock(), sends, **settings)) as radio:
            radio.connect()
            radio.tune(2.45e9, 1.6e6, channels)
            yield radio, virtual, probe


class Wire:
    """One connection to a virtual Pluto, with neither libiio nor the driver in between."""

    def __init__(self, radio: VirtualPluto) -> None:
        self.socket = socket.create_connection(("127.0.0.1", radio.port), timeout=5)
        self.stream = self.socket.makefile("rb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stream.close()
        self.socket.close()

    def ask(self, line: str, payload: bytes = b"") -> int:
        self.socket.sendall(line.encode() + b"\r\n" + payload)
        return int(self.stream.readline())

    def read(self, what: str) -> str:
        length = self.ask(f"READ {what}")
        assert length > 0, f"errno {-length} from {what}"
        return self.stream.read(length + 1)[:-2].decode()

    def write(self, what: str, value: object) -> int:
        """0, or the negated errno."""
        payload = f"{value}\0".encode()
        return min(self.ask(f"WRITE {what} {len(payload)}", payload), 0)

    def block(self, size_bytes: int) -> list[int]:
        assert self.ask(f"READBUF {ADC} {size_bytes}") == size_bytes
        self.stream.readline()
        return np.frombuffer(self.stream.read(size_bytes), "<i2").tolist()
