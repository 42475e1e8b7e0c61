"""What a virtual SoapySDR radio answers to its module, from one boot until the power goes.

A request is a line of words, and an answer is a line, which begins with "!" if it is a refusal. A side is 0 for Tx and
1 for Rx. Samples follow a line as complex64, channel by channel. Each stream has a connection of its own.

    open, keys, facts, time, clocks, clock [NAME], antennas SIDE, antenna SIDE CHANNEL [NAME], range NAME SIDE,
    get NAME SIDE CHANNEL, set NAME SIDE CHANNEL VALUE
    setup SIDE CHANNELS KEY=VALUE ..., answered by RATE_HZ QUEUE_S REPORTS_UNDERRUNS; and then close, or
    to a receiver's stream: activate START_NS COUNT, read (answered by COUNT START_NS and samples, or an error code)
    to a transmitter's: burst QUEUED_S START_NS, play COUNT QUEUED_S, gap SECONDS and fed, which get no answer

A START_NS of -1 stands for no time stamp.
"""

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from hil.arrays import Complexes
from hil.errors import HilError
from sim_backend.emulators.front_end import FrontEnd
from sim_backend.emulators.server import Connection, Faults
from sim_backend.emulators.soapy.models import RX, TX, Model

_TIMEOUT, _OVERFLOW, _UNDERFLOW = -1, -4, -7
"""SoapySDR's error codes."""
_LEAKAGE = 10 ** (-50 / 20)
"""Of the Tx oscillator while the chain is on and has no samples, over full scale. An assumed level."""
_BLOCK, _MOST_SAMPLES = 2**16, 2**25
"""What an endless stream is rendered in, and the most of one burst or waveform over all channels. Judgements."""
_SKIPPED_QUEUE_S = 0.1
"""A new waveform passes so much of the transmitter's queue, which makes up for the emulator's own delays."""
_STARVED_S = 1.0
"""Without a word from its host, a transmitter has nothing left to send. A judgement that allows for a busy emulator."""
_INJECTED_GAP_S = 0.005
"""Of an underrun that is ordered. A judgement: about one time slice of a busy host."""


class Daemon:
    def __init__(
        self, serial: str, model: Model, front_end: FrontEnd, now: Callable[[], float], faults: Faults
    ) -> None:
        self.model = model
        self.transmitting = False
        """Whether the Tx chain is on. Only closing its stream, or opening the radio afresh, turns it off."""
        self._serial, self._front_end, self._now, self._faults = serial, front_end, now, faults
        self._lock = threading.RLock()
        self._waveform: Complexes | None = None
        self._skew = 0
        """Number of samples by which the second Tx channel lags the first."""
        self._powered = True

    @property
    def bursts(self) -> int:
        return self.model.bursts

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
                self._serve_stream(connection, int(words[0]), int(words[1]), words[2:])
                return False
            _say(connection, *self._answer(verb, words))
        except (ValueError, LookupError, HilError) as error:
            _say(connection, f"!the radio refuses {verb[:20]!r}: {error}".replace("\n", " "))
        return True

    def _answer(self, verb: str, words: list[str]) -> tuple[object, ...]:
        model = self.model
        match verb, words:
            case "open", []:
                for side in (TX, RX):
                    model.close_stream(side)
                self._send(None, on=False)
                return (model.channels,)
            case "keys", []:
                return model.driver, model.hardware
            case "facts", []:
                return ("\t".join(word for fact in model.facts(self._serial).items() for word in fact),)
            case "time", []:
                return (round(1e9 * self._now()),)
            case "clocks", []:
                return model.clock_sources()
            case "clock", [*chosen]:
                model.clock = next((name for name in chosen if name in model.clock_sources()), model.clock)
                return (model.clock,)
            case "antennas", [side]:
                return model.antennas[int(side)]
            case "antenna", [side, channel, *chosen]:
                if chosen and chosen[0] not in model.antennas[int(side)]:
                    raise ValueError(f"its antennas are {' and '.join(model.antennas[int(side)])}")
                ports = model.ports[int(side)]
                ports[int(channel)] = chosen[0] if chosen else ports[int(channel)]
                return (ports[int(channel)],)
            case "range", [name, side]:
                return model.ranges[name, int(side)]
            case "get", [name, side, channel]:
                return (model.get(name, int(side), int(channel)),)
            case "set", [name, side, channel, value] if math.isfinite(float(value)):
                if name not in self._faults.ignored:
                    self._set(name, int(side), int(channel), float(value))
                return ("ok",)
        raise ValueError("it knows no such request")

    def _set(self, name: str, side: int, channel: int, value: float) -> None:
        def tuning() -> tuple[float, float]:
            return self.model.get("frequency", side, 0), self.model.get("rate", side, 0)

        with self._lock:
            tuned, gains_db = tuning(), self.model.tx_gains_db()
            self.model.set(name, side, channel, value)
            if tuning() != tuned:
                self._front_end.tune(*tuning(), self.model.channels)
            if (name, side) == ("gain", RX):
                self._apply_rx_gain()
            if self.model.tx_gains_db() != gains_db:
                self._send(self._waveform, self.transmitting)

    def _apply_rx_gain(self) -> None:
        self._front_end.set_rx_gain(self.model.get("gain", RX, 0) + self.model.rx_offset_db)

    def _send(self, waveform: Complexes | None, on: bool = True) -> None:
        with self._lock:
            self._waveform, self.transmitting = waveform, on and self._powered
            if not self.transmitting:
                self._front_end.silence()
                return
            sent = np.full((self.model.channels, 2), _LEAKAGE, np.complex64) if waveform is None else waveform
            gains_db = np.array(self.model.tx_gains_db()[: len(sent)])
            sent = sent * 10 ** ((gains_db[:, None] - gains_db.max()) / 20)
            sent[1:] = np.roll(sent[1:], self._skew, axis=1)
            self._front_end.transmit(sent, gains_db.max())

    def _restart_channels(self, timed: bool) -> None:
        """Without a time stamp, each channel of some radios starts when its own samples happen to arrive."""
        with self._lock:
            skew = self._skew + 7 if self.model.aligns_by_time and not timed else 0
            if skew != self._skew:
                self._skew = skew
                self._send(self._waveform, self.transmitting)

    def _serve_stream(self, connection: Connection, side: int, channels: int, settings: list[str]) -> None:
        model, arguments = self.model, dict(setting.split("=", 1) for setting in settings)
        if not 1 <= channels <= model.channels:
            raise ValueError(f"it has {model.channels} channels")
        queue_s = model.queue_s(side, channels, arguments)
        model.open_stream(side, channels, arguments)
        if side == TX:
            self._send(None)
        else:
            self._apply_rx_gain()
        _say(connection, model.get("rate", side, 0), queue_s, int(model.reports_underruns))
        if side == TX:
            self._serve_transmitter(connection, channels)
            self._send(None, on=False)
        else:
            self._serve_receiver(connection, channels, queue_s)
        model.close_stream(side)
        _say(connection, "closed")

    def _serve_transmitter(self, connection: Connection, channels: int) -> None:
        """Return when the stream is closed."""
        waveform = None
        queued: list[tuple[float, Complexes]] = []
        try:
            while True:
                if not connection.readable(_STARVED_S):
                    self._send(None, self.transmitting)
                match connection.line().decode("ascii", "replace").split():
                    case ["play", count, queued_s] if 0 < int(count) * channels <= _MOST_SAMPLES:
                        samples = np.frombuffer(connection.receive(8 * channels * int(count)), np.complex64)
                        queued.append((self._now() + float(queued_s) - _SKIPPED_QUEUE_S, samples.reshape(channels, -1)))
                    case ["burst", queued_s, start_ns]:
                        self._restart_channels(timed=int(start_ns) >= 0)
                        if waveform is not None and (drained_s := self._now() + float(queued_s)) < int(start_ns) / 1e9:
                            self._front_end.interrupt(drained_s, int(start_ns) / 1e9)
                    case ["gap", length_s]:
                        self._front_end.interrupt(self._now() - float(length_s), self._now())
                        self._restart_channels(timed=False)
                    case ["close"]:
                        return
                while queued and (waveform is None or queued[0][0] <= self._now()):
                    waveform = queued.pop(0)[1]
                if self.transmitting and waveform is not self._waveform:
                    self._send(waveform)
                if self._faults.overflows:
                    self._faults.overflows -= 1
                    self._front_end.interrupt(self._now(), self._now() + _INJECTED_GAP_S)
                    self._restart_channels(timed=False)
                    if self.model.reports_underruns:
                        _say(connection, _UNDERFLOW)
        finally:
            if waveform is self._waveform is not None:
                self._send(None, self.transmitting)

    def _serve_receiver(self, connection: Connection, channels: int, queue_s: float) -> None:
        """Return when the stream is closed."""
        start_s, stamp_s, count, endless, rate_hz = 0.0, 0.0, 0, False, self.model.get("rate", RX, 0)
        stamped = self.model.stamps_samples(channels)
        while True:
            verb, *words = connection.line().split() or [b""]
            if verb == b"close":
                return
            if verb == b"activate":
                start_ns, wanted = map(int, words)
                if start_ns < 0 and channels > 1 and self.model.aligns_by_time:
                    _say(connection, "!several channels cannot start now; give them a time")
                elif not 0 <= wanted * channels <= _MOST_SAMPLES:
                    _say(connection, "!that is too many samples")
                else:
                    start_s = stamp_s = self._now() if start_ns < 0 else start_ns / 1e9
                    count, endless = wanted or _BLOCK, not wanted
                    _say(connection, 0)
                continue
            if not count:
                time.sleep(0.01)
                _say(connection, _TIMEOUT)
                continue
            # The time stamps count the radio's own samples, which its crystal makes a little long or short.
            length_s = self._front_end.duration_s(start_s, count)
            late_s = self._now() - start_s - length_s
            lost_s = late_s if endless and late_s > queue_s else 0.0
            if not lost_s:
                self._wait_for_samples(connection, start_s + length_s)
                if self._faults.overflows or self.model.always_overflows(channels):
                    self._faults.overflows, lost_s = max(self._faults.overflows - 1, 0), length_s
            start_s, stamp_s = start_s + lost_s, stamp_s + lost_s
            if lost_s and stamped:
                count *= endless
                _say(connection, _OVERFLOW)
                continue
            if lost_s:
                self._wait_for_samples(connection, start_s + length_s)
            samples = self._samples(channels, start_s, count, stamp_s)
            connection.send(b"%d %d\n" % (count, round(1e9 * stamp_s) if stamped else -1), samples.tobytes())
            start_s, stamp_s, count = start_s + length_s, stamp_s + count / rate_hz, count * endless

    def _wait_for_samples(self, connection: Connection, end_s: float) -> None:
        stalled, self._faults.stall = self._faults.stall, False
        while stalled:
            connection.line()
        if connection.ended.wait(max(0.0, end_s + self._faults.lag_s - self._now())):
            raise ConnectionAbortedError

    def _samples(self, channels: int, start_s: float, count: int, stamp_s: float) -> Complexes:
        samples = np.array(self._front_end.sample(start_s, count)[:channels], np.complex64)
        for row, mixer_hz in zip(samples, self.model.mixers_hz(RX), strict=False):
            if mixer_hz:
                cycles = mixer_hz * stamp_s % 1 + mixer_hz / self.model.get("rate", RX, 0) * np.arange(count)
                row *= np.exp(-2j * np.pi * cycles)
        np.clip(parts := samples.view(np.float32), -1, 1, out=parts)
        return samples


def _say(connection: Connection, *words: object) -> None:
    connection.send(" ".join(map(str, words)).encode() + b"\n")
