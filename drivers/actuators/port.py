"""A serial port on which every wait has a deadline, and every failure is one kind of error."""

import contextlib
import errno
import termios
import time
from collections.abc import Iterator

import serial

from hil.devices import DeviceError

BAUD = 115_200
"""Grbl's default, and what our firmware is built for."""
REPLY_S = 0.17
"""The wait for one reply, before the question is put again. It is a third of a call's time, `motion.CALL_S`."""
MAX_BUFFER = 16_384
"""Unread bytes that are kept from a board which babbles. A judgement: far more than any reply."""
SILENT = "the board has stopped answering: check its power and cable"
FAILURES = (serial.SerialException, OSError, termios.error)


class Port:
    """Deadlines are in real time, whatever clock times the moves. DTR is left alone, and nothing is flushed."""

    def __init__(self, name: str, path: str) -> None:
        self._name = name
        self._path = path
        self._serial: serial.Serial | None = None
        self._deadline_s = 0.0
        self.buffer = bytearray()
        """Received, and not yet taken."""

    def error(self, text: str) -> DeviceError:
        return DeviceError(f"{self._name}: {self._path}: {text}")

    def open(self) -> None:
        self.close()
        try:
            self._serial = serial.Serial(self._path, BAUD, timeout=0.01, write_timeout=0, exclusive=True)
        except (*FAILURES, ValueError) as error:
            advice = {
                errno.ENOENT: "no such port: plug the board in, and look for its name in /dev/serial/by-id",
                errno.EACCES: "permission denied: install the rules that `hil firmware udev` prints, or join dialout",
                errno.EAGAIN: "in use by another program: close that one first",
                errno.EBUSY: "in use by another program, perhaps ModemManager: see `hil firmware udev`",
            }.get(getattr(error, "errno", 0), f"not a usable serial port ({error}): check actuator.port")
            raise self.error(advice) from error

    def close(self) -> None:
        port, self._serial = self._serial, None
        self.buffer.clear()
        if port is not None:
            # The kernel would hold close() for up to 30 s to send what a stalled board does not take.
            with contextlib.suppress(*FAILURES):
                if port.out_waiting:
                    time.sleep(0.02)
                    port.reset_output_buffer()
            with contextlib.suppress(*FAILURES):
                port.close()

    @contextlib.contextmanager
    def _opened(self) -> Iterator[serial.Serial]:
        if self._serial is None:
            raise self.error("the port is closed: call connect() first")
        try:
            yield self._serial
        except serial.SerialTimeoutException as error:
            raise self.error("the board takes no more bytes: switch it off and on") from error
        except FAILURES as error:
            raise self.error(
                f"the board went away ({error}): check its cable, and that no other program reads the port"
            ) from error

    def allow(self, seconds: float) -> None:
        """Set the deadline that all waits share, until the next call."""
        self._deadline_s = time.monotonic() + seconds

    def tries(self, most: int = 3) -> Iterator[None]:
        """One step for each attempt: at least one, and no more once the deadline has passed."""
        for _ in range(most):
            yield
            if time.monotonic() >= self._deadline_s:
                return

    def write(self, data: bytes) -> None:
        """A command fits into the kernel's buffer at once, unless the board has stalled. It is given no time to wait,
        because pyserial would report a timeout after a complete write if this process had been held up meanwhile."""
        with self._opened() as port:
            if port.write(data) != len(data):
                raise serial.SerialTimeoutException

    def collect(self, *, wait: bool = False) -> None:
        """Add what has arrived to the buffer. With `wait`, give a first byte 10 ms to come."""
        with self._opened() as port:
            self.buffer += port.read(max(port.in_waiting, int(wait)))
        del self.buffer[:-MAX_BUFFER]

    def discard(self) -> None:
        self.collect()
        self.buffer.clear()

    def listen(self, seconds: float = REPLY_S) -> Iterator[None]:
        """One step whenever the buffer may have grown, until the time is up."""
        until_s = min(time.monotonic() + seconds, self._deadline_s)
        while True:
            # Checked before the read, so that a host which stalls still gets a last look at what came.
            late = time.monotonic() >= until_s
            self.collect(wait=True)
            yield
            if late:
                return
