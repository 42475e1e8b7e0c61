"""The three ends of the bus: the controller's hub, a node's link and a watcher.

The hub publishes at its address, serves nodes on the next port, and takes controls on the one after.
"""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from socket import gethostbyname
from types import TracebackType
from typing import Any, Self

import zmq
from msgspec.structs import replace

from hil.bus.codec import decode, decode_error, encode, topic
from hil.bus.keys import ADMITTED, Guard, Key, load_key
from hil.bus.messages import Command, Control, Message, Published, Status
from hil.bus.samples import MAX_SAMPLES_BYTES, SampledReport, with_frame
from hil.errors import HilError, InputError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5570"
BUG = "Please report this, with the bench file and the seed"
_QUEUE, _INBOX = 256, 32
"""Messages held on a socket, and on one that takes in commands. Judgements, which trade a slow reader's losses against
memory."""
_SUBSCRIPTION_BYTES = 4096
"""The most that a subscriber may send. A judgement: far above any topic's name."""
_HUBS = itertools.count()
_SPARE_ADDRESSES = 200
"""Tried in turn when the usual one is busy. A judgement: more runs than one host can carry."""
Tap = Callable[[Message, bytes], None]
"""Sees every published message, and its JSON, in the controller's own thread."""


def endpoints(address: str) -> tuple[str, str, str]:
    """For watchers, nodes and controls."""
    found = re.fullmatch(r"(?:tcp://)?([\w.-]+):(\d{1,5})", address.strip())
    if not found or not 0 < int(found[2]) < 65534:
        raise InputError(f"{address!r} is no bus address; write it as {DEFAULT_ADDRESS}")
    host, port = "127.0.0.1" if found[1] == "localhost" else found[1], int(found[2])
    return f"tcp://{host}:{port}", f"tcp://{host}:{port + 1}", f"tcp://{host}:{port + 2}"


def require_keys(address: str, keys: str | Path | None) -> None:
    """Only a loopback address may go without."""
    if not keys and not re.match(r"tcp://127(\.\d+){3}:", endpoints(address)[0]):
        raise InputError(
            f"the bus address {address} is not on loopback, so it needs keys: run `hil keys DIR` on the controller's "
            "host, copy each other host its key, and name the folder as bus.keys"
        )


def status_frames(status: Status) -> list[bytes]:
    if isinstance(report := status.report, SampledReport):
        return [encode(replace(status, report=report.plain())), report.frame]
    return [encode(status)]


class Sockets:
    """Owns sockets, and counts the messages that they drop."""

    def __init__(self) -> None:
        self._dropped = 0
        self._sockets: list[zmq.Socket[bytes]] = []

    @property
    def dropped(self) -> int:
        return self._dropped

    def _open(self, kind: int, context: Any = None, queue: int = _QUEUE) -> zmq.Socket[bytes]:
        socket = (context or zmq.Context.instance()).socket(kind)
        socket.linger, socket.sndhwm, socket.rcvhwm, socket.maxmsgsize = 200, queue, queue, MAX_SAMPLES_BYTES
        self._sockets.append(socket)
        return socket

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()


class Hub(Sockets):
    """The controller's end of the bus. With no address, it takes the first free one from DEFAULT_ADDRESS upwards.

    Nodes in this process reach it at `thread_endpoint`. Other processes reach `gate`, which only a Gateway reads.
    """

    def __init__(self, address: str | None = None, keys: str | Path | None = None) -> None:
        super().__init__()
        require_keys(address or DEFAULT_ADDRESS, keys)
        self.keys = keys
        self.taps: list[Tap] = []
        self.dropped_at_gate = 0
        self.wrong_keys = 0
        """How often a node has been turned away because its key does not fit, or because only one end has keys."""
        self.last_drop_reason = ""
        """Why the last unreadable status was dropped."""
        key = load_key(keys, ("controller",)) if keys else None
        self._guard = Guard(key) if key else None
        try:
            self.address = self._listen(address, key)
        except BaseException:
            self.close()
            raise
        self.thread_endpoint = f"inproc://nodes-{next(_HUBS)}"
        self._nodes = self._open(zmq.ROUTER)
        self._nodes.bind(self.thread_endpoint)
        self._node_poller = zmq.Poller()  # Kept, since `Socket.poll` makes a new one at every call.
        self._node_poller.register(self._nodes, zmq.POLLIN)

    @property
    def dropped(self) -> int:
        return self._dropped + self.dropped_at_gate + (self._guard.refused if self._guard else 0)

    def close(self) -> None:
        super().close()
        if self._guard:
            self._guard.close()

    def _listen(self, address: str | None, key: Key | None) -> str:
        """Gives the address at which this host reaches the hub."""
        host, port = DEFAULT_ADDRESS.rsplit(":", 1)
        context = self._guard and self._guard.context
        for tried in [address] if address else (f"{host}:{int(port) + 3 * n}" for n in range(_SPARE_ADDRESSES)):
            self._watchers = self._open(zmq.PUB, context)
            self.gate, self._controls = (self._open(kind, context, _INBOX) for kind in (zmq.ROUTER, zmq.PULL))
            self._watchers.maxmsgsize, self.gate.router_handover = _SUBSCRIPTION_BYTES, True
            try:
                for socket, endpoint, domain in zip(self._sockets, endpoints(tried), ADMITTED, strict=True):
                    if key:
                        key.serve(socket, domain)
                    name, number = endpoint.removeprefix("tcp://").split(":")
                    socket.bind(f"tcp://{gethostbyname(name)}:{number}")
                return endpoints(tried)[0].replace("//0.0.0.0:", "//127.0.0.1:")
            except (zmq.ZMQError, OSError, UnicodeError) as error:
                super().close()
                busy = getattr(error, "errno", 0) == zmq.EADDRINUSE
                advice = "end the other run, or change bus.address" if busy else "give bus.address one of this host's"
                cause = f"{getattr(error, 'strerror', 'no such host')}; {advice}"
        raise HilError(f"cannot open the bus at {tried}: {cause}")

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
        if not self._node_poller.poll(int(1000 * max(timeout_s, 0))):
            return None
        sender, *frames = self._nodes.recv_multipart()
        status = decode(frames[0], Status) if len(frames) in (1, 2) else None
        if status is None or status.ap.encode() != sender:
            self._dropped += 1
            self.last_drop_reason = (
                f"{sender.decode()}: its status was dropped: {decode_error(frames[0], Status) or 'a wrong name'}"
            )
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
                self._dropped += 1
        return found


class NodeLink(Sockets):
    """A node's end, in virtual time. Nothing has a deadline there, so a message that would be dropped is an error."""

    def __init__(self, endpoint: str, name: str) -> None:
        super().__init__()
        self._name, self._socket = name, self._open(zmq.DEALER)
        self._socket.identity = name.encode()
        self._socket.connect(endpoint)

    @property
    def socket(self) -> zmq.Socket[bytes]:
        """For a poller that serves several links."""
        return self._socket

    def send(self, status: Status) -> None:
        try:
            if isinstance(status.report, SampledReport):
                self._socket.send_multipart(status_frames(status), zmq.NOBLOCK)
            else:
                self._socket.send(encode(status), zmq.NOBLOCK)
        except zmq.Again:
            raise HilError(f"{self._name}: its status was dropped, as the controller reads none. {BUG}") from None

    def receive(self) -> Command:
        """Waits, unless a poller has found the socket ready."""
        data = self._socket.recv()
        if (command := decode(data, Command)) is None:
            raise HilError(f"{self._name}: a command was dropped: {decode_error(data, Command)}. {BUG}")
        return command


class Watcher(Sockets):
    """Hears all that a controller publishes, and reconnects by itself.

    `keys` is a key file, or a folder from which it takes the operator's key, or else the watcher's.
    """

    def __init__(
        self, address: str = DEFAULT_ADDRESS, topics: tuple[str, ...] = ("",), keys: str | Path | None = None
    ) -> None:
        super().__init__()
        require_keys(address, keys)
        watch, _, control = endpoints(address)
        key = load_key(keys, ("operator", "controller", "watcher")) if keys else None
        self.may_command = key is None or key.role != "watcher"
        self._feed, self._controls = self._open(zmq.SUB), self._open(zmq.PUSH)
        self._controls.immediate = True  # A control must not wait in a queue for some later run.
        if key:
            key.present(self._feed)
            key.present(self._controls)
        for name in topics:
            self._feed.subscribe(name)
        self._feed.connect(watch)
        if self.may_command:
            self._controls.connect(control)

    def receive(self, timeout_s: float = 0.0) -> Published | None:
        while self._feed.poll(int(1000 * timeout_s)):
            if message := decode(self._feed.recv_multipart()[-1], Published):
                return message
            self._dropped += 1
        return None

    def send(self, control: Control) -> bool:
        """Whether it left. The controller answers with a Confirmation."""
        try:
            self._controls.send(encode(control), zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True
