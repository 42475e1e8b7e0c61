"""One radio that serves a receiving AP and a transmitting AP. Each AP's node gets a `Radio` of its own, a *half*.

The first half to connect opens and tunes the radio, and the other joins it. A fault, or a half that connects a second
time, resets the radio under the other half. That half's next call then fails, so its node connects and sets it up
again.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from hil.arrays import Complexes
from hil.devices import Capture, DeviceError, RadioInfo, SamplesLost, SettingError


class _Shared:
    """The radio, and what its two halves have done with it."""

    def __init__(self, radio: Any, channels: int) -> None:
        self.radio, self.channels = radio, channels
        self.info: RadioInfo | None = None
        """None while the radio is closed, and after a fault."""
        self.tuning: tuple[float, float] | None = None
        self.joined: set[_Half] = set()
        """The halves that have connected since the radio was last opened."""
        self.holders: set[_Half] = set()
        """The halves that have tried to connect, and have not closed."""
        self._queue: deque[object] = deque()
        self._moved = threading.Condition()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Callers take turns in the order of their coming. With a plain lock, a stream could keep `silence` waiting."""
        ticket = object()
        with self._moved:
            self._queue.append(ticket)
            self._moved.wait_for(lambda: self._queue[0] is ticket)
        try:
            yield
        except DeviceError as error:
            if not isinstance(error, SettingError | SamplesLost):
                self.info = None
                self.joined.clear()
            raise
        finally:
            with self._moved:
                self._queue.popleft()
                self._moved.notify_all()


class _Half:
    def __init__(self, shared: _Shared, name: str) -> None:
        self._shared, self._name, self._channels = shared, name, shared.channels
        self.limits = getattr(shared.radio, "limits", None)

    def connect(self) -> RadioInfo:
        shared = self._shared
        with shared.turn():
            shared.holders.add(self)
            if shared.info is None or self in shared.joined:
                shared.joined.clear()
                shared.info = shared.tuning = None
                shared.info = shared.radio.connect()
            shared.joined.add(self)
            return shared.info

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None:
        """Both halves ask for the same tuning, and only the first request reaches the radio."""
        shared, self._channels = self._shared, channels
        with self._radio() as radio:
            if shared.tuning != (frequency_hz, sample_rate_hz):
                radio.tune(frequency_hz, sample_rate_hz, shared.channels)
                shared.tuning = frequency_hz, sample_rate_hz

    def ping(self) -> None:
        with self._radio() as radio:
            radio.ping()

    def close(self) -> None:
        shared = self._shared
        with shared.turn():
            shared.joined.discard(self)
            shared.holders.discard(self)
            if not shared.holders:
                shared.info = None
                shared.radio.close()

    @contextmanager
    def _radio(self) -> Iterator[Any]:
        with self._shared.turn():
            if is_joined := self in self._shared.joined:
                yield self._shared.radio
        if not is_joined:  # This is raised outside the turn, since the radio itself may be sound again.
            raise DeviceError(f"{self._name}: its radio, which another AP shares, was reset; it is connected again")


class ReceivingHalf(_Half):
    """It also trims the crystal, for both halves."""

    @property
    def dc_calibration_due(self) -> bool:
        return bool(getattr(self._shared.radio, "dc_calibration_due", False))

    def calibrate_dc(self) -> None:
        with self._radio() as radio:
            if hasattr(radio, "calibrate_dc"):
                radio.calibrate_dc()

    def trim(self, error_ppm: float) -> None:
        with self._radio() as radio:
            radio.trim(error_ppm)

    def set_rx_gain(self, gain_db: float) -> float:
        with self._radio() as radio:
            return float(radio.set_rx_gain(gain_db))

    def capture(self, samples: int) -> Capture:
        with self._radio() as radio:
            return self._own_channels(radio.capture(samples))

    def read_stream(self, samples: int) -> Capture:
        with self._radio() as radio:
            return self._own_channels(radio.read_stream(samples))

    def end_stream(self) -> None:
        with self._shared.turn():
            self._shared.radio.end_stream()

    def silence(self) -> None:
        """This half sends nothing."""

    def transmit(self, waveform: Complexes, gain_db: float) -> None:
        raise SettingError(f"{self._name} is a receiver, and cannot transmit")

    def _own_channels(self, capture: Capture) -> Capture:
        return Capture(capture.samples[: self._channels], capture.start_s)


class SendingHalf(_Half):
    @property
    def underruns(self) -> int:
        return int(getattr(self._shared.radio, "underruns", 0))

    def transmit(self, waveform: Complexes, gain_db: float) -> None:
        with self._radio() as radio:
            radio.transmit(np.pad(waveform, ((0, self._shared.channels - len(waveform)), (0, 0))), gain_db)

    def silence(self) -> None:
        """It reaches the radio even after a reset."""
        with self._shared.turn():
            self._shared.radio.silence()

    def close(self) -> None:
        with suppress(DeviceError):  # The radio's own `close` tries again, and warns if it fails too.
            self.silence()
        super().close()

    def trim(self, error_ppm: float) -> None:
        """The receiving half is given the same trim, and applies it while its stream is stopped."""

    def set_rx_gain(self, gain_db: float) -> float:
        raise SettingError(f"{self._name} is a transmitter, and has no Rx gain")

    def capture(self, samples: int) -> Capture:
        raise SettingError(f"{self._name} is a transmitter, and cannot capture")


def halves(radio: object, rx_name: str, tx_name: str, channels: int) -> tuple[ReceivingHalf, SendingHalf]:
    """Split a radio whose limits say `duplex`. `channels` is the larger of the two APs' numbers of channels."""
    shared = _Shared(radio, channels)
    return ReceivingHalf(shared, rx_name), SendingHalf(shared, tx_name)
