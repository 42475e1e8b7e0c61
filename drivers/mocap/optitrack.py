"""OptiTrack Motive's NatNet stream. It is in metres, over UDP."""

import math
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from drivers.mocap import CONNECT_S, POLL_S, host_and_port
from drivers.mocap import natnet_packets as packets
from hil.bench.schema import TruthStream
from hil.devices.mocap import Frame
from hil.errors import HilError

COMMAND_PORT = 1510
"""Motive's default. Its data port, which only multicast uses, is the next."""
_MULTICAST_GROUP = "239.255.42.99"
"""Motive's default."""
_REPEAT_S = 0.25
"""The least time between two requests of one kind. Motive stops a unicast stream whose client falls silent."""
_MOST_PACKETS = 1000
"""Number of packets that one `read` takes from a socket, so that it returns however fast they come."""


class NatNet:
    up = "y"

    def __init__(self, settings: TruthStream) -> None:
        self._host, self._port = host_and_port(settings.address, COMMAND_PORT)
        self._multicast = settings.multicast
        self._sockets: list[socket.socket] = []
        """The one for commands, on which unicast frames arrive too, and then the one for multicast frames."""
        self._server = ("", 0)
        self._version: packets.Version | None = None
        self._names: dict[int, str] | None = None
        self._names_are_stale = False
        self._asked_s: dict[int, float] = {}

    def connect(self) -> list[str]:
        self.close()
        try:
            self._open()
        except (OSError, UnicodeError) as error:
            raise HilError(str(error)) from None
        self._ask_until(packets.CONNECT, lambda: self._version is not None, "it does not answer")
        self._ask_until(packets.DESCRIBE, lambda: self._names is not None, "it does not list its rigid bodies")
        return list((self._names or {}).values())

    def read(self) -> list[Frame]:
        time.sleep(POLL_S)
        if self._version and not self._multicast:
            self._ask(packets.KEEP_ALIVE)
        if self._names_are_stale:
            self._ask(packets.DESCRIBE)
        frames = []
        try:
            for link in self._sockets:
                with suppress(BlockingIOError):
                    for _ in range(_MOST_PACKETS):
                        if frame := self._take(link.recv(2**16)):
                            frames.append(frame)
        except (OSError, ValueError) as error:
            raise HilError(f"a packet could not be read ({error})") from None
        return frames

    def close(self) -> None:
        for link in self._sockets:
            link.close()
        self._sockets, self._asked_s = [], {}
        self._version, self._names, self._names_are_stale = None, None, False

    def _open(self) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as route:
            route.connect((self._host, self._port))  # It sends nothing, but picks the interface.
            self._server, local = route.getpeername(), route.getsockname()[0]
        self._new_socket().bind((local, 0))
        if self._multicast:
            link = self._new_socket()
            link.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # Other clients on this host may listen too.
            link.bind((_MULTICAST_GROUP, self._port + 1))
            membership = socket.inet_aton(_MULTICAST_GROUP) + socket.inet_aton(local)
            link.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)

    def _new_socket(self) -> socket.socket:
        self._sockets.append(link := socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        link.setblocking(False)
        return link

    def _ask(self, kind: int) -> None:
        if (now_s := time.monotonic()) - self._asked_s.get(kind, -math.inf) >= _REPEAT_S:
            self._asked_s[kind] = now_s
            try:
                self._sockets[0].sendto(packets.request(kind), self._server)
            except OSError as error:
                raise HilError(str(error)) from None

    def _ask_until(self, kind: int, answered: Callable[[], bool], failure: str) -> None:
        until_s = time.monotonic() + CONNECT_S
        while not answered():
            if time.monotonic() > until_s:
                raise HilError(failure)
            self._ask(kind)
            self.read()

    def _take(self, packet: bytes) -> Frame | None:
        kind, body = int.from_bytes(packet[:2], "little"), packet[4:]
        if kind == packets.SERVER_INFO:
            self._version = packets.server_version(body)
            if self._version < packets.OLDEST:
                raise HilError("it speaks NatNet {}.{}, and {}.{} is needed".format(*self._version, *packets.OLDEST))
        elif kind == packets.DESCRIPTIONS and self._version:
            self._names, self._names_are_stale = packets.rigid_body_names(body, self._version), False
        elif kind == packets.FRAME and self._version and (names := self._names) is not None:
            raw = packets.read_frame(body, self._version)
            # The one frame that announces a new body may be lost, so an unknown number counts as such news too.
            self._names_are_stale |= raw.models_changed or not raw.positions_m.keys() <= names.keys()
            return Frame(raw.stamp_s, {names[n]: at_m for n, at_m in raw.positions_m.items() if n in names})
        return None
