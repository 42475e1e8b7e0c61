"""A virtual Qualisys Track Manager."""

import socket
import struct
from contextlib import suppress
from typing import Self
from xml.sax.saxutils import escape

import numpy as np

from sim_backend.emulators.mocap.capture import Positions, VirtualCapture


class VirtualQtm(VirtualCapture):
    """The real-time protocol's 6D data. A packet is its whole length and its kind, and then its body."""

    kind, usual_up = socket.SOCK_STREAM, "z"
    _ERROR, _COMMAND, _XML, _DATA, _SIX_D = 0, 1, 2, 3, 5

    def __enter__(self) -> Self:
        self._unread: dict[socket.socket, bytes] = {}
        self._streaming: set[socket.socket] = set()
        return super().__enter__()

    def _send(self, client: socket.socket, kind: int, body: bytes) -> None:
        try:
            client.sendall(struct.pack("<II", 8 + len(body), kind) + body)
        except OSError:  # It has gone, or has stopped reading.
            self._streaming.discard(client)

    def _answer(self, ready: socket.socket) -> None:
        if ready is self._socket:
            client = ready.accept()[0]
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets.append(client)
            self._send(client, self._COMMAND, b"QTM RT Interface connected\0")
            return
        data = b""
        with suppress(OSError):
            data = ready.recv(4096)
        unread = self._unread.pop(ready, b"") + data
        while len(unread) >= 8 and 8 <= (size := int.from_bytes(unread[:4], "little")) <= len(unread):
            self._obey(ready, unread[8:size].rstrip(b"\0").decode(errors="replace").lower().split())
            unread = unread[size:]
        if data and len(unread) < 4096:
            self._unread[ready] = unread
        else:
            self._streaming.discard(ready)
            self._sockets.remove(ready)
            ready.close()

    def _obey(self, client: socket.socket, words: list[str]) -> None:
        match words:
            case ["version", version]:
                self._send(client, self._COMMAND, f"Version set to {version}\0".encode())
            case ["getparameters", *_]:
                bodies = "".join(f"<Body><Name>{escape(name)}</Name></Body>" for name in self.names)
                six_d = f"<The_6D><Bodies>{len(self.names)}</Bodies>{bodies}</The_6D>"
                self._send(client, self._XML, f"<QTM_Parameters_Ver_1.19>{six_d}</QTM_Parameters_Ver_1.19>\0".encode())
            case ["streamframes", "stop"]:
                self._streaming.discard(client)
            case ["streamframes", *_]:
                self._streaming.add(client)
            case _:
                self._send(client, self._ERROR, b"Parse error\0")

    def _stream(self, frame: int, stamp_s: float, positions_m: Positions) -> None:
        six_d = struct.pack("<ihh", len(positions_m), 0, 0)
        for at_m in positions_m:
            six_d += struct.pack("<12f", *np.multiply(at_m or [np.nan] * 3, 1000), *np.eye(3).ravel())
        body = struct.pack("<qIIII", round(1e6 * stamp_s), frame, 1, 8 + len(six_d), self._SIX_D) + six_d
        for client in list(self._streaming):
            self._send(client, self._DATA, body)
