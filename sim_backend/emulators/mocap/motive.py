"""A virtual OptiTrack Motive. Like a gait laboratory's, its stream holds a skeleton and a force plate as well."""

import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from sim_backend.emulators.mocap.capture import Positions, VirtualCapture

_FORGET_S = 2.0
"""A client that has sent no keep-alive for this long is sent no more frames."""
_CONNECT, _SERVER_INFO, _DESCRIBE, _DESCRIPTIONS, _FRAME = 0, 1, 4, 5, 7
_BONES = 2
"""Of the skeleton. They have the same numbers as the first rigid bodies, as a real skeleton's do."""


def _counted(entries: Sequence[bytes]) -> bytes:
    return struct.pack("<I", len(entries)) + b"".join(entries)


def _pose(number: int, at_m: tuple[float, float, float] | None) -> bytes:
    return struct.pack("<i8fH", number, *(at_m or (0, 0, 0)), 0, 0, 0, 1, 0, at_m is not None)


class VirtualMotive(VirtualCapture):
    """NatNet by unicast. A packet is its kind and its length, and then its body."""

    version = (4, 4)
    """The version of NatNet, from 3.0 on. Set it before a client connects."""

    def __enter__(self) -> Self:
        self._clients: dict[tuple[str, int], float] = {}
        self._streamed_names = list(self.names)
        return super().__enter__()

    def _send(self, client: tuple[str, int], kind: int, body: bytes) -> None:
        with suppress(OSError):
            self._socket.sendto(struct.pack("<HH", kind, len(body)) + body, client)

    def _answer(self, ready: socket.socket) -> None:
        packet, client = ready.recvfrom(2048)
        kind = int.from_bytes(packet[:2], "little")
        if kind == _CONNECT:
            self._send(client, _SERVER_INFO, struct.pack("256s8B", b"Motive", 3, 0, 0, 0, *self.version, 0, 0))
        elif kind == _DESCRIBE:
            self._send(client, _DESCRIPTIONS, self.descriptions())
        if kind == _CONNECT or client in self._clients:
            self._clients[client] = time.monotonic()

    def _stream(self, frame: int, stamp_s: float, positions_m: Positions) -> None:
        changed, self._streamed_names = self.names != self._streamed_names, list(self.names)
        body = self.frame(frame, stamp_s, positions_m[: len(self._streamed_names)], changed)
        self._clients = {each: at_s for each, at_s in self._clients.items() if time.monotonic() - at_s < _FORGET_S}
        for client in self._clients:
            self._send(client, _FRAME, body)

    def descriptions(self) -> bytes:
        """The body of a packet of descriptions, with the rigid bodies last."""
        bones = [self._rigid_body(f"bone{number}", number) for number in range(1, _BONES + 1)]
        channels = _counted([b"Fx\0", b"Fy\0", b"Fz\0"])
        described = [
            (0, b"all\0" + _counted([b"marker1\0"])),
            (2, b"subject\0" + struct.pack("<i", 1) + _counted(bones)),
            (3, struct.pack("<i6s161f2i", 1, b"plate", *[0.5] * 161, 2, 0) + channels),
            (4, struct.pack("<i4s5s2i", 1, b"daq", b"1234", 1, 0) + channels),
        ]
        if self.version >= (4, 0):
            described.append((5, b"camera\0" + struct.pack("<7f", 3, 2, 3, 0, 0, 0, 1)))
        if self.version >= (4, 1):
            described.append((6, b"asset\0" + struct.pack("<2i", 1, 1) + _counted(bones) + _counted([])))
        described += [(1, self._rigid_body(name, number)) for number, name in enumerate(self.names, 1)]
        return _counted([self._section(kind, content) for kind, content in described])

    def frame(self, number: int, stamp_s: float, positions_m: Positions, models_changed: bool) -> bytes:
        """The body of a frame's packet."""
        marker, bones = struct.pack("<3f", 9, 9, 9), [_pose(bone, (9, 9, 9)) for bone in range(1, _BONES + 1)]
        analogue = struct.pack("<i", 1) + _counted([_counted([struct.pack("<f", 700)] * 4)] * 3)
        assets = [[struct.pack("<i", 1) + _counted(bones) + _counted([])]] if self.version >= (4, 1) else []
        sections = [
            [b"all\0" + _counted([marker])],
            [marker],
            [_pose(body, at_m) for body, at_m in enumerate(positions_m, 1)],
            [struct.pack("<i", 1) + _counted(bones)],
            *assets,
            [struct.pack("<i4fHf", 1, 9, 9, 9, 0.014, 0, 0)],
            [analogue],
            [analogue],
        ]
        body = struct.pack("<I", number) + b"".join(self._section(len(each), b"".join(each)) for each in sections)
        body += struct.pack("<2Id3Q", 0, 0, stamp_s, 0, 0, 0)  # No time code, and no ticks of the cameras' clock.
        precision_time = bytes(8) if self.version >= (4, 1) else b""
        return body + precision_time + struct.pack("<HI", 2 if models_changed else 0, 0)

    def _section(self, count_or_kind: int, content: bytes) -> bytes:
        size = struct.pack("<I", len(content)) if self.version >= (4, 1) else b""
        return struct.pack("<I", count_or_kind) + size + content

    def _rigid_body(self, name: str, number: int) -> bytes:
        """The description of a rigid body with three markers."""
        rotation = struct.pack("<4f", 0, 0, 0, 1) if self.version >= (4, 2) else b""
        markers = struct.pack("<I9f3i", 3, *[0.05] * 9, 0, 0, 0) + (b"a\0b\0c\0" if self.version >= (4, 0) else b"")
        return name.encode() + struct.pack("<xii3f", number, -1, 0, 0, 0) + rotation + markers
