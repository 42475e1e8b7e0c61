"""Samples to and from a SoapySDR device, which has no buffer to speak of: the host must keep up, and know if it did."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from ctypes import Array, byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np

from drivers.radios.soapy import library as soapy
from drivers.radios.soapy.families import TX_QUEUE_S, Family
from drivers.radios.soapy.library import END_BURST, HAS_TIME, Device, SoapyError
from hil.arrays import Complexes
from hil.devices import Capture, Clock

SETTLING_S = 0.004
"""Left out at the start of each capture, while the receiver's filters and DC correction settle. A judgement."""
START_LEAD_S = 0.03
"""For a timed start to reach the radio. A judgement: many trips over USB."""
LONGEST_QUEUE_S = 0.5
"""The most that is taken to wait between the host and the antenna."""
_WAIT_US = 100_000
"""Of each read or write, so that a thread notices within this time that it should stop."""
_COUNTED_STARTS, _ENDLESS_STARTS = (END_BURST, END_BURST | HAS_TIME, 0), (0, HAS_TIME)
"""Ways to start a capture and an endless stream, in the order in which they are tried. UHD starts several channels only
at a set time, and some modules cannot count samples."""
_SHORTEST_WRITE_S = 0.02
"""A short waveform is repeated to this length, which keeps Python's share of the work small. A judgement."""
_SLOWEST_CLOCK = 0.999
"""A radio takes samples at no less than this share of its nominal rate, whatever its crystal's error."""
_MOST_STATUSES = 64
"""Number of a Tx stream's reports that are read at a time. Each channel reports an underrun, often more than once."""
_TX_FULL_SCALE = 2047 / 2048
"""A bladeRF multiplies by 2048 and keeps 12 bits, so a sample of 1 would wrap."""


def _pointers(samples: Complexes, first: int) -> "Array[c_void_p]":
    """To sample `first` of each channel."""
    start = samples.ctypes.data + first * samples.itemsize
    return (c_void_p * len(samples))(*(start + row * samples.strides[0] for row in range(len(samples))))


def _close(device: Device, stream: int) -> None:
    with contextlib.suppress(SoapyError):
        device("deactivateStream", stream, 0, 0)
    device("closeStream", stream)


@contextlib.contextmanager
def idle_stream(device: Device, side: int, channels: int) -> Iterator[None]:
    """Hold a stream open without starting it, for settings that a radio takes only while its chain is on."""
    stream = device.setup_stream(side, channels, "")
    try:
        yield
    finally:
        device("closeStream", stream)


class Reader:
    """An open Rx stream of `count` samples, or an endless one. Its methods are called within calls on the link.

    Each capture has a stream of its own, as a bladeRF's fills with old samples between reads. `on_open` is
    called once the stream is open, before it starts.
    """

    def __init__(
        self,
        device: Device,
        clock: Clock,
        channels: int,
        count: int | None,
        rate_hz: float,
        arguments: str,
        on_open: Callable[[], object] = lambda: None,
    ) -> None:
        self.count = 0
        """How many samples it has given."""
        self._device, self._channels, self._rate_hz = device, channels, rate_hz
        self._unsettled = math.ceil(SETTLING_S * rate_hz)
        self._last_stamp_ns: int | None = None
        self._since_stamp = 0
        self._stream = device.setup_stream(soapy.RX, channels, arguments)
        try:
            on_open()
            started_s = _activate(device, self._stream, clock, None if count is None else self._unsettled + count)
        except BaseException:
            self.close()
            raise
        self._start_s = started_s + self._unsettled / rate_hz

    def read(self, count: int, timeout_s: float) -> Capture | None:
        """The next `count` samples, or None if samples were lost."""
        skipped, self._unsettled = self._unsettled, 0
        samples = np.empty((self._channels, skipped + count), np.complex64)
        if not self._fill(samples, time.monotonic() + START_LEAD_S + samples.shape[1] / self._rate_hz + timeout_s):
            return None
        start_s, self.count = self._start_s + self.count / self._rate_hz, self.count + count
        return Capture(np.ascontiguousarray(samples[:, skipped:]), start_s)

    def close(self) -> None:
        _close(self._device, self._stream)

    def _fill(self, samples: Complexes, until_s: float) -> bool:
        """Whether the samples came without a gap. A LimeSDR shows one only in its time stamps, and a bladeRF's stamps
        may stand still."""
        done = 0
        while done < samples.shape[1]:
            flags, stamp_ns = c_int(), c_longlong()
            outputs, wanted = (byref(flags), byref(stamp_ns)), samples.shape[1] - done
            count = self._device("readStream", self._stream, _pointers(samples, done), wanted, *outputs, _WAIT_US)
            if count in (0, soapy.TIMEOUT):
                if time.monotonic() > until_s:
                    raise SoapyError("its samples stopped coming")
                continue
            if count < 0 or flags.value & soapy.END_ABRUPT:
                return False
            if flags.value & HAS_TIME:
                step_ns = 0 if self._last_stamp_ns is None else stamp_ns.value - self._last_stamp_ns
                if step_ns and abs(step_ns * 1e-9 * self._rate_hz - self._since_stamp) > 0.6:
                    return False
                self._last_stamp_ns, self._since_stamp = stamp_ns.value, 0
            done, self._since_stamp = done + count, self._since_stamp + count
        return True


def _activate(device: Device, stream: int, clock: Clock, count: int | None) -> float:
    """Start so many samples, or an endless stream. Gives the time of the first sample."""
    refusal = "it takes none of the ways to start"
    for flags in _ENDLESS_STARTS if count is None else _COUNTED_STARTS:
        try:
            if flags & HAS_TIME and not device("hasHardwareTime", b""):
                continue
            at_ns = device("getHardwareTime", b"") + round(1e9 * START_LEAD_S) if flags & HAS_TIME else 0
            timed_s = clock.now() + START_LEAD_S
            if not device("activateStream", stream, flags, at_ns, count if flags & END_BURST else 0):
                return timed_s if flags & HAS_TIME else clock.now()
        except SoapyError as error:
            refusal = str(error)
    raise SoapyError(refusal)


class Feeder:
    """Repeats a waveform from a thread of its own until `stop`. If the process dies, the signal ends with it."""

    def __init__(
        self, device: Device, waveform: Complexes, rate_hz: float, arguments: str, timeout_s: float, family: Family
    ) -> None:
        self.underruns = 0
        self.failure = ""
        """Why the thread has ended, if it was not told to."""
        self.stopping = threading.Event()
        self._device, self._rate_hz, self._timeout_s = device, rate_hz, timeout_s
        self._begun = threading.Event()
        self._begins_s = self._drains_s = 0.0
        """On the monotonic clock: when the newest waveform reaches the antenna, and when the queue would run dry."""
        self._reports_underruns, self._timed = family.reports_underruns, family.aligns_by_time and len(waveform) > 1
        self._in_burst = False
        self.replace(waveform)
        self._stream = device.setup_stream(soapy.TX, len(waveform), arguments)
        self._thread = threading.Thread(target=self._feed, name="SoapySDR feeder", daemon=True)
        try:
            if code := device("activateStream", self._stream, 0, 0, 0):
                raise SoapyError(f"its stream does not start (error {code})")
            self._thread.start()
        except BaseException:
            _close(device, self._stream)
            raise

    def replace(self, waveform: Complexes) -> None:
        """It follows what is queued already, with no gap."""
        periods = math.ceil(_SHORTEST_WRITE_S * self._rate_hz / waveform.shape[1])
        self._begun.clear()
        self._cycle = np.ascontiguousarray(np.tile(waveform * _TX_FULL_SCALE, periods), np.complex64)

    def wait_until_on_air(self) -> None:
        if not self._begun.wait(self._timeout_s) or self.failure:
            raise SoapyError(self.failure or "it takes no samples")
        time.sleep(max(0.0, self._begins_s - time.monotonic()))

    def stop(self) -> None:
        self.stopping.set()
        self._thread.join()  # Closing the stream under a write would crash.
        _close(self._device, self._stream)

    def _feed(self) -> None:
        cycle, done, took_s, polled_s = None, 0, time.monotonic(), 0.0
        try:
            while not self.stopping.is_set():
                if fresh := cycle is not self._cycle:
                    cycle, done = self._cycle, 0
                assert cycle is not None
                count, now_s = self._write(cycle, done), time.monotonic()
                if count > 0:
                    starts_s, took_s, done = self._enqueue(count, now_s), now_s, (done + count) % cycle.shape[1]
                    if fresh:
                        self._begins_s = starts_s
                        self._begun.set()
                elif now_s - took_s > self._timeout_s:
                    raise SoapyError("it takes no more samples")
                elif fresh:
                    cycle = None
                if count == soapy.UNDERFLOW or now_s - polled_s > _SHORTEST_WRITE_S:
                    polled_s = now_s
                    if self._reported_dry() or count == soapy.UNDERFLOW:
                        self._recover(self._cycle)
        except SoapyError as error:
            self.failure = str(error)
            self._begun.set()

    def _write(self, cycle: Complexes, first: int) -> int:
        """Offer the rest of the cycle. Gives how many samples were taken, or a harmless error code."""
        flags, at_ns, drains_s = 0, 0, self._drains_s
        if self._timed and not self._in_burst:
            lead_s = max(drains_s - time.monotonic(), 0.0) + START_LEAD_S
            flags, at_ns = HAS_TIME, self._device("getHardwareTime", b"") + round(1e9 * lead_s)
            drains_s = time.monotonic() + lead_s
        samples, left = _pointers(cycle, first), cycle.shape[1] - first
        count = int(self._device("writeStream", self._stream, samples, left, byref(c_int(flags)), at_ns, _WAIT_US))
        if count < 0 and count not in (soapy.TIMEOUT, soapy.UNDERFLOW):
            raise SoapyError(f"its stream has failed (error {count})")
        if count > 0:
            self._in_burst, self._drains_s = True, drains_s
        return count

    def _enqueue(self, count: int, now_s: float) -> float:
        """Account for samples that the radio has just taken. Gives the time at which they reach the antenna.

        For a radio that reports no underruns, the estimate errs on the late side, so that one which has passed proves
        an underrun.
        """
        length_s = count / self._rate_hz
        if self._reports_underruns:
            starts_s = min(max(self._drains_s, now_s), now_s + LONGEST_QUEUE_S)
        else:
            if 0 < self._drains_s < now_s:
                self.underruns += 1
            starts_s, length_s = min(max(self._drains_s, now_s), now_s + TX_QUEUE_S), length_s / _SLOWEST_CLOCK
        self._drains_s = starts_s + length_s
        return starts_s

    def _reported_dry(self) -> bool:
        """Whether the radio has reported an underrun or a late start since the last call."""
        outputs, dry = (byref(c_size_t()), byref(c_int()), byref(c_longlong())), False
        for _ in range(_MOST_STATUSES):
            status = self._device("readStreamStatus", self._stream, *outputs, 0)
            if status in (soapy.TIMEOUT, soapy.NOT_SUPPORTED):
                break
            dry |= status in (soapy.UNDERFLOW, soapy.TIME_ERROR)
        return dry

    def _recover(self, cycle: Complexes) -> None:
        """Count an underrun. Channels that it has put out of step end their burst, and start the next one together."""
        self.underruns += 1
        if self._timed and self._in_burst:
            self._device("writeStream", self._stream, _pointers(cycle, 0), 0, byref(c_int(END_BURST)), 0, _WAIT_US)
            self._in_burst = False
