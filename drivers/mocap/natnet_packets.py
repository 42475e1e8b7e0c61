"""Reading NatNet's packets, as far as the rigid bodies' names and positions and a frame's time.

The layouts are those of the depacketising samples in OptiTrack's NatNet SDK. From NatNet 4.1, every section of a frame
and every description states its size, so whatever is not needed is skipped unread, also if it is of an unknown kind.
Older versions state no sizes, and their sections are stepped through. Every function raises ValueError for a packet
that ends too soon.
"""

import struct
from contextlib import suppress
from typing import Any, NamedTuple

Version = tuple[int, int]

CONNECT, SERVER_INFO, DESCRIBE, DESCRIPTIONS, FRAME, KEEP_ALIVE = 0, 1, 4, 5, 7, 10
"""The kinds of packet."""
OLDEST: Version = (2, 7)
"""The first version whose time stamps have double precision. It came with Motive 1.7."""
_SIZED: Version = (4, 1)
_MARKER_SET, _RIGID_BODY, _SKELETON, _FORCE_PLATE, _DEVICE, _CAMERA = range(6)
"""The kinds of description."""
_SIZED_ENDING_BYTES = 54
"""What follows the last section of a frame from NatNet 4.1: its time code, times and flags, and an end mark."""
_TRACKED, _MODELS_CHANGED = 1, 2
"""Bits in a rigid body's flags and in a frame's."""


class RawFrame(NamedTuple):
    stamp_s: float
    positions_m: dict[int, tuple[float, float, float]]
    """Of the rigid bodies that are tracked, by their numbers."""
    models_changed: bool


class _Cursor:
    """A position in a packet's bytes. It never passes their end, so no count can make a loop run for long."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def take(self, size: int) -> bytes:
        if size > self.left:
            raise ValueError("it ends too soon")
        self._at += size
        return self._data[self._at - size : self._at]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(f"<{layout}", self.take(struct.calcsize(f"<{layout}")))

    def count(self) -> int:
        return int(self.unpack("I")[0])

    def text(self) -> str:
        return self.take(self._data.index(0, self._at) + 1 - self._at)[:-1].decode(errors="replace")

    def skip_texts(self, count: int) -> None:
        for _ in range(count):
            self.text()

    def section(self) -> tuple[int, "_Cursor"]:
        """A number, which is a count or a kind, and the content of the stated size that follows it."""
        return self.count(), _Cursor(self.take(self.count()))


def request(kind: int) -> bytes:
    text = b"Ping\0" if kind == CONNECT else b"\0"
    return struct.pack("<HH", kind, len(text)) + text


def server_version(body: bytes) -> Version:
    """NatNet's version, which follows the server's name and its own version."""
    major, minor = _Cursor(body).unpack("260x2B")
    return major, minor


def rigid_body_names(body: bytes, version: Version) -> dict[int, str]:
    """The names in a packet of descriptions, by the bodies' numbers. A skeleton's bones are not among them."""
    packet, names = _Cursor(body), {}
    for _ in range(packet.count()):
        kind, content = packet.section() if version >= _SIZED else (packet.count(), packet)
        if kind == _RIGID_BODY:
            name, number = content.text(), content.count()
            names[number] = name or str(number)
        if version < _SIZED and not _skip_description(packet, kind, version):
            break
    return names


def _skip_description(packet: _Cursor, kind: int, version: Version) -> bool:
    """Step over a description, or over the rest of a rigid body's. Gives whether its kind is known."""
    if kind == _MARKER_SET:
        packet.text()
        packet.skip_texts(packet.count())
    elif kind == _RIGID_BODY:
        packet.take(16)  # Its parent, and its offset from that.
        markers = packet.count() if version >= (3, 0) else 0
        packet.take(16 * markers)
        packet.skip_texts(markers if version >= (4, 0) else 0)
    elif kind == _SKELETON:
        packet.text()
        for _ in range(packet.unpack("4xI")[0]):
            packet.text()
            packet.take(4)
            _skip_description(packet, _RIGID_BODY, version)
    elif kind == _FORCE_PLATE:
        packet.take(4)
        packet.text()
        packet.take(4 * (2 + 3 + 12 * 12 + 4 * 3 + 2))  # Size, origin, calibration matrix, corners and two types.
        packet.skip_texts(packet.count())
    elif kind == _DEVICE:
        packet.take(4)
        packet.skip_texts(2)
        packet.take(8)
        packet.skip_texts(packet.count())
    elif kind == _CAMERA:
        packet.text()
        packet.take(4 * (3 + 4))
    return kind <= _CAMERA


def read_frame(body: bytes, version: Version) -> RawFrame:
    packet = _Cursor(body)
    packet.take(4)  # The frame's number.
    if version >= _SIZED:
        # Marker sets, other markers, rigid bodies, skeletons, assets, labelled markers, force plates and devices.
        count, content = [packet.section() for _ in range(8)][2]
        positions_m = _rigid_bodies(content, count, version)
        stamp_s, flags = _sized_ending(packet.take(packet.left)).unpack("8xd32xH")
    else:
        for _ in range(packet.count()):
            packet.text()
            packet.take(12 * packet.count())
        packet.take(12 * packet.count())
        positions_m = _rigid_bodies(packet, packet.count(), version)
        _skip_after_rigid_bodies(packet, version)
        stamp_s, flags = packet.unpack("8xd24xH" if version >= (3, 0) else "12xdH")
    return RawFrame(stamp_s, positions_m, bool(flags & _MODELS_CHANGED))


def _sized_ending(rest: bytes) -> _Cursor:
    """The frame's ending, after any sections that a newer version has added. If the bytes are no such sections, the
    ending itself has grown, and begins at once."""
    packet = _Cursor(rest)
    with suppress(ValueError):
        while packet.left > _SIZED_ENDING_BYTES:
            packet.section()
    return packet if packet.left == _SIZED_ENDING_BYTES else _Cursor(rest)


def _rigid_bodies(packet: _Cursor, count: int, version: Version) -> dict[int, tuple[float, float, float]]:
    positions_m = {}
    for _ in range(count):
        number, x_m, y_m, z_m = packet.unpack("I3f16x")
        if version < (3, 0):
            packet.take(20 * packet.count())  # Its markers.
        if packet.unpack("4xH")[0] & _TRACKED:
            positions_m[number] = x_m, y_m, z_m
    return positions_m


def _skip_after_rigid_bodies(packet: _Cursor, version: Version) -> None:
    """Step over the skeletons, the labelled markers, the force plates and the devices of a frame with no sizes."""
    for _ in range(packet.count()):
        _rigid_bodies(packet, packet.unpack("4xI")[0], version)
    packet.take((26 if version >= (3, 0) else 22) * packet.count())
    for since in ((2, 9), (2, 11)):
        for _ in range(packet.count() if version >= since else 0):
            for _ in range(packet.unpack("4xI")[0]):
                packet.take(4 * packet.count())
