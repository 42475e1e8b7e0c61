"""The three ends of the bus: the controller's hub, a node's link and a watcher.

The hub publishes at its address, serves nodes on the next port, and takes controls on the one after.
"""

import re
from collections.abc import Callable
from types import TracebackType
from typing import Self

import zmq
from msgspec.structs import replace

from hil.bus.codec import decode, encode, topic
from hil.bus.messages import Command, Control, Message, Published, Status
from hil.bus.samples import MAX_SAMPLES_BYTES, SampledReport, with_frame
from hil.errors import HilError, InputError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5570"
_QUEUE = 256
_SPARE_ADDRESSES = 200
Tap = Callable[[Message, bytes], None]
"""Sees every published message, and its JSON, in the controller's own thread."""


def endpoints(address: str) -> tuple[str, str, str]:
    """For watchers, nodes and controls."""
    found = re.fullmatch(r"(?:tcp://)?([\w.-]+):(\d{1,5})", address.strip())
    if not found or not 0 < int(found[2]) < 65534:
        raise InputError(f"{address!r} is no bus address; write it as {DEFAULT_ADDRESS}")
    host, port = "127.0.0.1" if found[1] == "localhost" else found[1], int(found[2])
    return f"tcp://{host}:{port}", f"tcp://{host}:{port + 1}", f"tcp://{host}:{port + 2}"


class _Sockets:
    def __init__(self) -> None:
        self.dropped = 0
        self._sockets: list[zmq.Socket[bytes]] = []

    def _open(self, kind: int) -> zmq.Socket[bytes]:
        socket = zmq.Context.instance().socket(kind)
        socket.linger, socket.sndhwm, socket.rcvhwm, socket.maxmsgsize = 200, _QUEUE, _QUEUE, MAX_SAMPLES_BYTES
        self._sockets.append(socket)
        return socket

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()


class Hub(_Sockets):
    """With no address, the first free one on loopback from DEFAULT_ADDRESS upwards."""

    def __init__(self, address: str | None = None) -> None:
        super().__init__()
        self.taps: list[Tap] = []
        host, port = DEFAULT_ADDRESS.rsplit(":", 1)
        for tried in [address] if address else (f"{host}:{int(port) + 3 * n}" for n in range(_SPARE_ADDRESSES)):
            self._watchers, self._nodes, self._controls = (self._open(kind) for kind in (zmq.PUB, zmq.ROUTER, zmq.PULL))
            try:
                for socket, endpoint in zip(self._sockets, endpoints(tried), strict=True):
                    socket.bind(endpoint)
                break
            except zmq.ZMQError as error:
                self.close()
                cause = error.strerror
        else:
            raise HilError(f"cannot open the bus at {tried}: {cause}; end the other run, or change bus.address")
        self.address = endpoints(tried)[0]
        self.thread_endpoint = f"inproc://nodes-{id(self)}"
        self._nodes.router_handover = True
        self._nodes.bind(self.thread_endpoint)

    def publish(self, message: Message, data: bytes | None = None) -> None:
        """Never waits: a watcher that falls behind loses messages."""
        data = data or encode(message)
        self._watchers.send(topic(message), zmq.SNDMORE)
        self._watchers.send(data)
        for tap in self.taps:
            tap(message, data)

    def command(self, command: Command) -> None:
        data = encode(command)
        self._nodes.send(command.ap.encode(), zmq.SNDMORE)
        self._nodes.send(data)
        self.publish(command, data)

    def status(self, timeout_s: float) -> Status | None:
        """The next message from a node, or None if there is none in time or it is dropped."""
        if not self._nodes.poll(int(1000 * max(timeout_s, 0))):
            return None
        sender, *frames = self._nodes.recv_multipart()
        status = decode(frames[0], Status) if len(frames) in (1, 2) else None
        if status is None or status.ap.encode() != sender:
            self.dropped += 1
            return None
        return replace(status, report=with_frame(status.report, frames[1])) if frames[1:] and status.report else status

    def controls(self) -> list[Control]:
        found = []
        for _ in range(_QUEUE):
            if not self._controls.poll(0):
                break
            if control := decode(self._controls.recv_multipart()[-1], Control):
                found.append(control)
            else:
                self.dropped += 1
        return found


class NodeLink(_Sockets):
    def __init__(self, endpoint: str, name: str) -> None:
        super().__init__()
        self._socket = self._open(zmq.DEALER)
        self._socket.identity = name.encode()
        self._socket.connect(endpoint)

    @property
    def socket(self) -> zmq.Socket[bytes]:
        """For a poller that serves several links."""
        return self._socket

    def send(self, status: Status) -> None:
        try:
            if isinstance(report := status.report, SampledReport):
                self._socket.send_multipart([encode(replace(status, report=report.plain())), report.frame], zmq.NOBLOCK)
            else:
                self._socket.send(encode(status), zmq.NOBLOCK)
        except zmq.Again:
            self.dropped += 1

    def receive(self, timeout_s: float) -> Command | None:
        if not self._socket.poll(int(1000 * timeout_s)):
            return None
        command = decode(self._socket.recv_multipart()[-1], Command)
        self.dropped += command is None
        return command


class Watcher(_Sockets):
    """Hears all that a controller publishes, and reconnects by itself."""

    def __init__(self, address: str = DEFAULT_ADDRESS, topics: tuple[str, ...] = ("",)) -> None:
        super().__init__()
        watch, _, control = endpoints(address)
        self._feed, self._controls = self._open(zmq.SUB), self._open(zmq.PUSH)
        self._controls.immediate = True  # A control must not wait in a queue for some later run.
        for name in topics:
            self._feed.subscribe(name)
        self._feed.connect(watch)
        self._controls.connect(control)

    def receive(self, timeout_s: float = 0.0) -> Published | None:
        while self._feed.poll(int(1000 * timeout_s)):
            if message := decode(self._feed.recv_multipart()[-1], Published):
                return message
            self.dropped += 1
        return None

    def send(self, control: Control) -> bool:
        """Whether it left. The controller answers with a Confirmation."""
        try:
            self._controls.send(encode(control), zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True
