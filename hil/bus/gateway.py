"""The bus between processes: the controller's gateway, and the uplink by which a node reaches it.

Each message begins with a frame that says whether it is for the gateway itself (a ping, or its pong) or passes through
(a Status, or a Command). The gateway has a thread of its own, so a busy controller keeps its nodes and their clocks.
"""

import contextlib
import os
import secrets
import threading
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import zmq

from hil.bus.codec import decode, encode
from hil.bus.handshakes import Handshakes
from hil.bus.keys import load_key
from hil.bus.messages import Command, Message, Number, Status
from hil.bus.sockets import Hub, Sockets, endpoints, require_keys, status_frames
from hil.devices import Clock

PING, PASS = b"ping", b"pass"
_QUEUE = 32
"""Messages held for each node. A judgement: some seconds of heartbeats, beyond which they are stale."""
_CLAIM_S = 1.5
"""A node keeps its AP against a rival for this long after its last ping. It exceeds the node's lease of 1.25 s, so the
node has silenced its radio before a rival may use it."""
TAKEN = "another node runs this AP already; end one of them"
"""The refusal that a rival gets."""
_MOST_HANG_UPS = 2
"""A controller that breaks off so many handshakes in a row cannot read the node's greeting."""
_RECONNECT_S = 3.0
"""A node that hears nothing for this long makes a new connection. A judgement: over twice its lease."""


class Ping(Message, frozen=True, kw_only=True):
    ap: str
    sent_s: Number
    """On the node's own clock."""


class Pong(Message, frozen=True, kw_only=True):
    sent_s: Number
    controller_s: Number
    run: str
    """Differs from one controller to the next."""
    bench: str
    """The digest of the controller's bench."""
    refusal: str = ""


class Gateway(Sockets):
    """Relays between the hub's port for nodes and the hub, to which each node then looks like a thread."""

    def __init__(self, hub: Hub, names: Iterable[str], clock: Clock, digest: str) -> None:
        super().__init__()
        self._pings: Counter[str] = Counter()
        self._hub, self._clock, self._digest, self._run = hub, clock, digest, secrets.token_hex(8)
        self._inner = {name: self._open(zmq.DEALER, queue=_QUEUE) for name in names}
        for name, socket in self._inner.items():
            socket.identity = name.encode()
            socket.connect(hub.thread_endpoint)
        self._holders: dict[str, tuple[bytes, float]] = {}
        self._handshakes = Handshakes(hub.gate)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._relay, name="bus gateway", daemon=True)
        self._thread.start()

    def pings(self, name: str) -> int:
        """So far, from this AP. The count stands still while its node hangs."""
        return self._pings[name]

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._handshakes.close()
        super().close()

    def _relay(self) -> None:
        poller, gate = zmq.Poller(), self._hub.gate
        for socket in (gate, *self._inner.values()):
            poller.register(socket, zmq.POLLIN)
        while not self._stop.is_set():
            ready = dict(poller.poll(50))
            self._hub.wrong_keys += self._handshakes.take()[0]
            if gate in ready and not self._admit(*gate.recv_multipart()):
                self._hub.dropped_at_gate += 1
            for name, socket in self._inner.items():
                if socket in ready:
                    command = socket.recv()
                    if name in self._holders:
                        gate.send_multipart([self._holders[name][0], PASS, command])

    def _admit(self, peer: bytes, kind: bytes, *frames: bytes) -> bool:
        if kind == PING and len(frames) == 1 and (ping := decode(frames[0], Ping)):
            refusal = self._enrol(ping.ap, peer)
            pong = Pong(
                sent_s=ping.sent_s, controller_s=self._clock.now(), run=self._run, bench=self._digest, refusal=refusal
            )
            self._hub.gate.send_multipart([peer, PING, encode(pong)])
            return not refusal
        for name, (holder, _) in self._holders.items():
            if holder == peer and kind == PASS and len(frames) in (1, 2):
                with contextlib.suppress(zmq.Again):
                    self._inner[name].send_multipart(frames, zmq.NOBLOCK)
                    return True
        return False

    def _enrol(self, name: str, peer: bytes) -> str:
        if name not in self._inner:
            return "the controller's bench has no AP of this name; give both hosts the same bench file"
        holder, heard_s = self._holders.get(name, (peer, 0.0))
        if holder != peer and time.monotonic() - heard_s < _CLAIM_S:
            return TAKEN
        self._holders[name] = peer, time.monotonic()
        self._pings[name] += 1
        return ""


class Uplink(Sockets):
    """A node's end. Nothing waits in it for a controller that is not there. Only `wake` is for other threads."""

    def __init__(self, address: str, keys: str | Path | None) -> None:
        super().__init__()
        require_keys(address, keys)
        self._endpoint = endpoints(address)[1]
        self._key = load_key(keys, ("node", "controller")) if keys else None
        self._identity = secrets.token_hex(8).encode()
        self._woken, self._waker = os.pipe()
        os.set_blocking(self._waker, False)
        self._poller, self._heard_s = zmq.Poller(), 0.0
        self.wrong_key = False
        """Whether the controller is there, and the handshake with it fails."""
        self._handshakes: Handshakes | None = None
        self._hang_ups = 0
        self._connect()

    def send(self, message: Status | Ping) -> None:
        frames = [PING, encode(message)] if isinstance(message, Ping) else [PASS, *status_frames(message)]
        with contextlib.suppress(zmq.Again):
            self._socket.send_multipart(frames, zmq.NOBLOCK)

    def receive(self, timeout_s: float) -> Command | Pong | None:
        """None once the time is up or `wake` is called, and for a message that is dropped."""
        ready = dict(self._poller.poll(round(1000 * max(timeout_s, 0))))
        self._follow_handshakes()
        if self._woken in ready:
            os.read(self._woken, 4096)
        if self._socket not in ready:
            if time.monotonic() - self._heard_s > _RECONNECT_S:
                self._connect()  # TCP alone takes minutes to give up on a peer behind a broken link.
            return None
        frames, self._heard_s = self._socket.recv_multipart(), time.monotonic()
        message = decode(frames[-1], Pong if frames[0] == PING else Command)
        self._dropped += message is None
        return message

    def wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            if self._waker >= 0:
                os.write(self._waker, b"!")

    def close(self) -> None:
        self._disconnect()
        waker, self._waker = self._waker, -1
        if waker >= 0:
            os.close(waker)
            os.close(self._woken)

    def _follow_handshakes(self) -> None:
        refused, broken_off, completed = self._handshakes.take() if self._handshakes else (0, 0, 0)
        self._hang_ups = 0 if completed else self._hang_ups + broken_off
        self.wrong_key = not completed and (self.wrong_key or refused > 0 or self._hang_ups >= _MOST_HANG_UPS)

    def _disconnect(self) -> None:
        if self._handshakes:
            self._handshakes.close()
        self._handshakes = None
        super().close()

    def _connect(self) -> None:
        self._disconnect()
        self._socket = self._open(zmq.DEALER, queue=_QUEUE // 4)
        self._socket.identity, self._socket.immediate = self._identity, True
        if self._key:
            self._key.present(self._socket)
        self._handshakes = Handshakes(self._socket)
        self._socket.connect(self._endpoint)
        self._heard_s = time.monotonic()
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._woken, zmq.POLLIN)
