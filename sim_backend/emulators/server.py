"""A virtual radio on a loopback port, with a cable and a supply that can be made to fail."""

import contextlib
import errno
import select
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, Self

from hil.errors import HilError, InputError

MAX_LINE_BYTES = 1024
"""A judgement: ten times the longest real request, and it bounds what a client can make the emulator hold."""
HOST = "127.0.0.1"
MAX_CONNECTIONS = 32
"""A judgement: a client opens one, and one more for each buffer, and each costs a thread."""
LOST_HOST_S = 70.0
"""How long a radio takes to give up on a host that it cannot hear. iiod's TCP keep-alive waits 10 s, and then sends
six probes 10 s apart."""


@dataclass
class Faults:
    """Those that are ordered for a radio's daemon to carry out."""

    overflows: int = 0
    """How many of the next captures or streams lose samples."""
    stall: bool = False
    lag_s: float = 0.0
    """How much later than over a sound link each block of samples arrives."""
    late: tuple[float, str | None] | None = None
    ignored: set[str] = field(default_factory=set)
    """Settings whose writes are acknowledged and forgotten."""

    def take_delay_s(self, verb: str) -> float:
        """For the reply to this request."""
        if (late := self.late) and late[1] in (None, verb):
            self.late = None
            return late[0]
        return 0.0


class Connection:
    """Each method raises ConnectionError once the other end has gone."""

    def __init__(self, link: socket.socket, cut: bool) -> None:
        self.cut = cut
        self.delay_s = 0.0
        self.ended = threading.Event()
        self._socket, self._unread = link, bytearray()

    def readable(self, timeout_s: float) -> bool:
        poller = select.poll()
        poller.register(self._socket, select.POLLIN)
        return bool(self._unread or poller.poll(1000 * timeout_s))

    def line(self) -> bytes:
        while (end := self._unread.find(b"\n", 0, MAX_LINE_BYTES)) < 0:
            if len(self._unread) >= MAX_LINE_BYTES:
                raise ConnectionAbortedError
            self._read_more()
        return self.receive(end + 1)

    def receive(self, size_bytes: int) -> bytes:
        while len(self._unread) < size_bytes:
            self._read_more()
        if self.cut:
            raise ConnectionAbortedError
        payload = bytes(self._unread[:size_bytes])
        del self._unread[:size_bytes]
        return payload

    def _read_more(self) -> None:
        if not (data := self._socket.recv(2**18)):
            raise ConnectionAbortedError
        self._unread += data

    def send(self, *parts: bytes) -> None:
        delay_s, self.delay_s = self.delay_s, 0.0
        if self.ended.wait(delay_s) or self.cut:
            raise ConnectionAbortedError
        self._socket.sendall(b"".join(parts))

    def check(self) -> None:
        self._socket.setblocking(False)
        try:
            if self.cut or not self._socket.recv(1, socket.MSG_PEEK):
                raise ConnectionAbortedError
        except BlockingIOError:
            pass
        finally:
            self._socket.setblocking(True)

    def end(self) -> None:
        self.ended.set()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()


class Daemon(Protocol):
    """What answers inside a radio, from one boot until the power goes."""

    @property
    def transmitting(self) -> bool: ...

    @property
    def bursts(self) -> int: ...

    def exchange(self, connection: Connection) -> bool:
        """Answer one request, and say whether to expect another."""

    def release(self, connection: Connection) -> None:
        """Free what a connection that has ended still holds."""

    def power_off(self) -> None: ...


class VirtualRadio:
    """Serves from `start` until `stop`, or within a `with` block. Its controls are thread-safe."""

    def __init__(self, kind: str, serial: str, port: int, boot: Callable[[Faults], Daemon]) -> None:
        if not 0 <= port <= 65535:
            raise InputError(f"{kind} {serial}: there is no port {port}. Give 1 to 65535, or 0 for any.")
        if not (serial.isascii() and serial.isprintable()):
            raise InputError(f"{kind} {serial!r}: a serial number is printable ASCII. Give another serial.")
        self.port, self._name, self._new_daemon = port, f"{kind} {serial}", boot
        self._faults = Faults()
        self._lock = threading.RLock()
        self._daemon: Daemon | None = None
        self._listener: tuple[socket.socket, threading.Thread] | None = None
        self._connections: dict[Connection, threading.Thread] = {}
        self._outage: threading.Timer | None = None
        self._cut = False

    @property
    def uri(self) -> str:
        return f"ip:{HOST}:{self.port}"

    @property
    def transmitting(self) -> bool:
        """Whether anything leaves the antenna, if only the oscillator's leakage. For a Pluto it does at boot."""
        daemon = self._daemon
        return daemon is not None and daemon.transmitting

    @property
    def bursts(self) -> int:
        """Tx calibrations since boot. On a real radio each is a burst at nearly full power."""
        daemon = self._daemon
        return daemon.bursts if daemon else 0

    def start(self) -> Self:
        self._boot()
        try:
            listener = socket.create_server((HOST, self.port))
        except OSError as error:
            self._power_off()
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
            raise HilError(f"{self._name}: port {self.port} {cause}. Choose another.") from None
        self.port = listener.getsockname()[1]
        thread = threading.Thread(target=self._accept, args=(listener,), name=self._name, daemon=True)
        self._listener = listener, thread
        thread.start()
        return self

    def stop(self) -> None:
        with self._lock:
            listening, self._listener = self._listener, None
            self._cancel_outage()
            self._cut = False
            self._power_off()
        if listening is None:
            return
        listener, thread = listening
        # Closing a listener does not wake `accept` on every system, but a caller does.
        with listener, contextlib.suppress(OSError), socket.create_connection((HOST, self.port), timeout=1):
            thread.join()
        for handler in self._end_connections():
            handler.join()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stall_capture(self) -> None:
        """Never answer the next request for samples. Other connections carry on."""
        self._faults.stall = True

    def answer_late(self, delay_s: float, verb: str | None = None) -> None:
        """Carry out the next request, or the next with this verb (such as "READ"), but hold its reply back."""
        self._faults.late = delay_s, verb

    def overflow(self, captures: int = 1) -> None:
        """Lose samples in each of the next captures."""
        self._faults.overflows = captures

    def slow_down(self, lag_s: float) -> None:
        """Deliver every capture this much later, as over a bad hub. 0 ends that."""
        self._faults.lag_s = lag_s

    def ignore_writes(self, *attributes: str) -> None:
        """Acknowledge writes to attributes of these names without acting on them. No names ends that."""
        self._faults.ignored = set(attributes)

    def drop_link(self, duration_s: float | None = 0.0) -> None:
        """Answer nobody for a time, or until `restore`. The radio keeps its settings, and goes on transmitting."""
        with self._lock:
            self._cancel_outage()
            self._cut = True
            for connection in self._connections:
                connection.cut = True
            if duration_s == 0:
                self.restore()
            elif duration_s is not None:
                self._outage = threading.Timer(duration_s, self._end_outage)
                self._outage.daemon = True
                self._outage.start()

    def unplug(self, duration_s: float | None = None) -> None:
        """Lose the link and the power for a time, or until `restore`, and come back rebooted."""
        with self._lock:
            self._power_off()
            self.drop_link(duration_s)

    def restore(self) -> None:
        """End an outage now. Connections from before it, and from during it, are reset."""
        with self._lock:
            self._cancel_outage()
            if self._cut and self._listener:
                self._end_connections()
                if self._daemon is None:
                    self._boot()
            self._cut = False

    def _end_outage(self) -> None:
        with self._lock:
            if self._outage is threading.current_thread():
                self.restore()

    def _cancel_outage(self) -> None:
        if self._outage:
            self._outage.cancel()
        self._outage = None

    def _boot(self) -> None:
        self._daemon = self._new_daemon(self._faults)

    def _power_off(self) -> None:
        if self._daemon:
            self._daemon.power_off()
        self._daemon = None

    def _end_connections(self) -> list[threading.Thread]:
        with self._lock:
            for connection in self._connections:
                connection.end()
            return list(self._connections.values())

    def _accept(self, listener: socket.socket) -> None:
        while self._listener:
            try:
                link, _ = listener.accept()
            except OSError:  # The caller left first, or descriptors ran out for now.
                time.sleep(0.05)
                continue
            with self._lock:
                if self._listener is None or len(self._connections) >= MAX_CONNECTIONS:
                    link.close()
                    continue
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection = Connection(link, self._cut)
                thread = threading.Thread(target=self._serve, args=(connection, self._daemon), daemon=True)
                self._connections[connection] = thread
                thread.start()

    def _serve(self, connection: Connection, daemon: Daemon | None) -> None:
        try:
            with contextlib.suppress(OSError):
                while daemon and daemon.exchange(connection):
                    pass
            if connection.cut:
                connection.ended.wait(LOST_HOST_S)
        finally:
            if daemon:
                daemon.release(connection)
            with self._lock:
                del self._connections[connection]
                connection.close()
