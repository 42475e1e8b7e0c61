"""What a virtual SoapySDR radio answers to its module, from one boot until the power goes.

A request is a line of words, and an answer is a line, which begins with "!" if it is a refusal. A side is 0 for Tx and
1 for Rx. Samples follow a line as complex64, channel by channel. Each stream has a connection of its own.

    open, serial, time, get NAME SIDE CHANNEL, set NAME SIDE CHANNEL VALUE, range NAME SIDE, setup SIDE CHANNELS
    to a receiver's stream: activate START_NS COUNT, read (answered by COUNT START_NS and samples, or an error code)
    to a transmitter's: play COUNT, gap SECONDS and fed, which get no answer, and close
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable

import numpy as np

from hil.arrays import Complexes
from hil.errors import HilError
from sim_backend.emulators.front_end import FrontEnd
from sim_backend.emulators.server import Connection, Faults

TX, RX = 0, 1
_TIMEOUT, _STREAM_ERROR, _OVERFLOW, _UNDERFLOW = -1, -2, -4, -7
"""SoapySDR's sides and error codes."""
_RANGES = {
    ("gain", TX): (0.0, 89.75, 0.25),
    ("gain", RX): (0.0, 72.0, 1.0),
    **{("frequency", side): (70e6, 6e9, 0.0) for side in (TX, RX)},
    **{("rate", side): (200e3, 30.72e6, 0.0) for side in (TX, RX)},
    **{("bandwidth", side): (200e3, 56e6, 0.0) for side in (TX, RX)},
    **{(switch, side): (0.0, 1.0, 1.0) for switch in ("agc", "external", "antenna") for side in (TX, RX)},
}
"""Lowest, highest and step. They are about a USRP B210's, which also moves a value into its range without a word."""
_RX_GAIN_OFFSET_DB = -10.0
"""What the front end's scale reads at this radio's 0 dB."""
_LONG_MOVE_HZ = 100e6
"""UHD calibrates an AD9361's transmitter, which radiates, once its oscillator is this far from the last time."""
_LEAKAGE = 10 ** (-50 / 20)
"""Of the Tx oscillator while the chain is on and has no samples, over full scale. An assumed level."""
_BLOCK, _MOST_SAMPLES = 2**16, 2**25
"""What an endless stream is rendered in, and the most of one burst or waveform over all channels. Judgements."""
_HELD_S = 1.0
"""An endless stream overflows if its host falls this far behind. A real radio's buffers may hold much less."""
_STARVED_S = 1.0
"""Without a word from its host, a transmitter has nothing left to send. A judgement that allows for a busy emulator."""
_INJECTED_GAP_S = 0.005
"""Of an underrun that is ordered. A judgement: about one time slice of a busy host."""


class Daemon:
    def __init__(
        self, serial: str, channels: int, front_end: FrontEnd, now: Callable[[], float], faults: Faults
    ) -> None:
        self.bursts = 0
        self.transmitting = False
        """Whether the Tx chain is on. Only closing its stream, or opening the radio afresh, turns it off."""
        self._serial, self._channels, self._front_end = serial, channels, front_end
        self._now, self._faults = now, faults
        self._lock = threading.RLock()
        self._values = {key: [low] * channels for key, (low, _, _) in _RANGES.items()}
        self._values["agc", RX] = [1.0] * channels
        self._calibrated_hz = 0.0
        self._waveform: Complexes | None = None
        self._powered = True

    def power_off(self) -> None:
        self._powered = False
        self._send(None, on=False)

    def release(self, connection: Connection) -> None:
        """A stream's state ends with its connection's own loop."""

    def exchange(self, connection: Connection) -> bool:
        verb, *words = connection.line().decode("ascii", "replace").split() or [""]
        connection.delay_s = self._faults.take_delay_s(verb)
        try:
            if verb == "setup":
                side, channels = map(int, words)
                if not 1 <= channels <= self._channels:
                    raise ValueError(f"it has {self._channels} channels")
                _say(connection, self._values["rate", side][0])
                (self._serve_transmitter if side == TX else self._serve_receiver)(connection, channels)
                return False
            _say(connection, *self._answer(verb, words))
        except (ValueError, LookupError, HilError) as error:
            _say(connection, f"!the radio refuses {verb[:20]!r}: {error}".replace("\n", " "))
        return True

    def _answer(self, verb: str, words: list[str]) -> tuple[object, ...]:
        match verb, words:
            case "open", []:
                self._send(None, on=False)
                return (self._channels,)
            case "serial", []:
                return (self._serial,)
            case "time", []:
                return (round(1e9 * self._now()),)
            case "range", [name, side]:
                return _RANGES[name, int(side)]
            case "get", [name, side, channel]:
                return (self._values[name, int(side)][int(channel)],)
            case "set", [name, side, channel, value] if math.isfinite(float(value)):
                if name not in self._faults.ignored:
                    self._set(name, int(side), int(channel), float(value))
                return ("ok",)
        raise ValueError("it knows no such request")

    def _set(self, name: str, side: int, channel: int, value: float) -> None:
        low, high, step = _RANGES[name, side]
        value = min(max(step * round(value / step) if step else value, low), high)
        with self._lock:
            values = self._values[name, side]
            before, values[channel] = values[channel], value
            if name in ("frequency", "rate") and value != before:  # A side's channels share both.
                values[:] = [value] * self._channels
                frequency_hz = self._values["frequency", side][0]
                self._front_end.tune(frequency_hz, self._values["rate", side][0], self._channels)
                if side == TX and abs(frequency_hz - self._calibrated_hz) > _LONG_MOVE_HZ:
                    self._calibrated_hz, self.bursts = frequency_hz, self.bursts + 1
            elif (name, side) == ("gain", RX) and not self._values["agc", RX][channel]:
                self._front_end.set_rx_gain(value + _RX_GAIN_OFFSET_DB)
            elif (name, side) == ("gain", TX) and value != before:
                self._send(self._waveform, self.transmitting)

    def _send(self, waveform: Complexes | None, on: bool = True) -> None:
        with self._lock:
            self._waveform, self.transmitting = waveform, on and self._powered
            if not self.transmitting:
                self._front_end.silence()
                return
            sent = np.full((self._channels, 2), _LEAKAGE, np.complex64) if waveform is None else waveform
            gains_db = np.array(self._values["gain", TX][: len(sent)])
            weights = 10 ** ((gains_db - gains_db.max()) / 20)
            self._front_end.transmit(sent * weights[:, None], gains_db.max() - _RANGES["gain", TX][1])

    def _serve_transmitter(self, connection: Connection, channels: int) -> None:
        waveform = None
        self._send(None)
        try:
            while True:
                if not connection.readable(_STARVED_S):
                    self._send(None, self.transmitting)
                match connection.line().decode("ascii", "replace").split():
                    case ["play", count] if 0 < int(count) * channels <= _MOST_SAMPLES:
                        data = connection.receive(8 * channels * int(count))
                        waveform = np.frombuffer(data, np.complex64).reshape(channels, -1)
                    case ["gap", length_s]:
                        self._front_end.interrupt(self._now() - float(length_s), self._now())
                    case ["close"]:
                        self._send(None, on=False)
                        return _say(connection, "closed")
                if self.transmitting and waveform is not self._waveform:
                    self._send(waveform)
                if self._faults.overflows:
                    self._faults.overflows -= 1
                    self._front_end.interrupt(self._now(), self._now() + _INJECTED_GAP_S)
                    _say(connection, _UNDERFLOW)
        finally:
            if waveform is self._waveform is not None:
                self._send(None, self.transmitting)

    def _serve_receiver(self, connection: Connection, channels: int) -> None:
        start_s, stamp_s, count, endless, rate_hz = 0.0, 0.0, 0, False, self._values["rate", RX][0]
        with contextlib.suppress(ValueError):
            while True:
                verb, *words = connection.line().split()
                if verb == b"activate":
                    start_ns, wanted = map(int, words)
                    if (start_ns < 0 and channels > 1) or not 0 <= wanted * channels <= _MOST_SAMPLES:
                        _say(connection, _STREAM_ERROR)  # Like UHD, it starts several channels only at a set time.
                        continue
                    start_s, count, endless = (
                        self._now() if start_ns < 0 else start_ns / 1e9,
                        wanted or _BLOCK,
                        not wanted,
                    )
                    stamp_s = start_s
                    _say(connection, 0)
                elif not count:
                    time.sleep(0.01)
                    _say(connection, _TIMEOUT)
                else:
                    # The time stamps count the radio's own samples, which its crystal makes a little long or short.
                    end_s = start_s + self._front_end.duration_s(start_s, count)
                    if endless and (late_s := self._now() - end_s) > _HELD_S:
                        start_s, stamp_s = start_s + late_s, stamp_s + late_s
                        _say(connection, _OVERFLOW)
                        continue
                    self._deliver(connection, channels, (start_s, end_s), count, stamp_s)
                    start_s, stamp_s, count = end_s, stamp_s + count / rate_hz, count * endless

    def _deliver(
        self, connection: Connection, channels: int, span_s: tuple[float, float], count: int, stamp_s: float
    ) -> None:
        start_s, end_s = span_s
        stalled, self._faults.stall = self._faults.stall, False
        while stalled:
            connection.line()
        if connection.ended.wait(max(0.0, end_s + self._faults.lag_s - self._now())):
            raise ConnectionAbortedError
        if self._faults.overflows:
            self._faults.overflows -= 1
            return _say(connection, _OVERFLOW)
        samples = np.array(self._front_end.sample(start_s, count)[:channels], np.complex64)
        np.clip(parts := samples.view(np.float32), -1, 1, out=parts)
        connection.send(b"%d %d\n" % (count, round(1e9 * stamp_s)), samples.tobytes())


def _say(connection: Connection, *words: object) -> None:
    connection.send(" ".join(map(str, words)).encode() + b"\n")
