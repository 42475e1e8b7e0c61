"""C3D, the binary format that most capture systems can write. It holds markers, and no rigid bodies.

A file is a header, a section of parameters and then frames of one size, as the user guide at c3d.org describes. Only
the markers' labels, unit and positions are read, piece by piece. The libraries do not suit: `c3d` refuses sound files
for flaws in their analogue parameters and stops at 65,535 frames, and `ezc3d` holds many times a file's size in memory.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.files.mocap.take import Entry, Take, choose, gather, unit_m

_KEY, _BLOCK = 0x50, 512
"""The header's second byte, and the size of a block in bytes."""
_INTEL, _DEC, _MIPS = 84, 85, 86
"""The parameter section's fourth byte, which says how numbers are stored."""
_MOST_COUNTED = 2**16 - 1
"""The largest frame number that the header can hold."""
_PIECE_BYTES = 2**22


@dataclass(frozen=True)
class _Numbers:
    """Decodes the numbers of one kind of processor."""

    processor: int

    def whole(self, raw: bytes, kind: str = "u2") -> Floats:
        return np.frombuffer(raw, (">" if self.processor == _MIPS else "<") + kind, len(raw) // 2).astype(float)

    def real(self, raw: bytes) -> Floats:
        """A DEC float is an IEEE float with its two words exchanged, and with an exponent that is larger by 2."""
        words = np.frombuffer(raw, "<u2", len(raw) // 4 * 2)
        with np.errstate(invalid="ignore"):  # A gap may be a signalling NaN.
            if self.processor == _DEC:
                return words.reshape(-1, 2)[:, ::-1].ravel().view("<f4").astype(float) / 4
            return words.view(">f4" if self.processor == _MIPS else "<f4").astype(float)


@dataclass(frozen=True)
class _Parameter:
    shape: tuple[int, ...]
    raw: bytes

    def texts(self) -> list[str]:
        width = max(self.shape[0], 1) if self.shape else 1
        pieces = (self.raw[at : at + width] for at in range(0, len(self.raw), width))
        return [piece.decode(errors="replace").strip(" \0") for piece in pieces]


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(2)
        if len(head) < 2 or head[1] != _KEY or not head[0]:
            return False
        file.seek(0)
        start = file.read(_BLOCK * head[0])
    return b"\0\0\0\0" in start and (len(start) < _BLOCK * head[0] or start[3 - _BLOCK] in (_INTEL, _DEC, _MIPS))


def read(path: Path, names: Sequence[str]) -> Take:
    with path.open("rb") as file:
        header = file.read(_BLOCK)
        file.seek(_BLOCK * (header[0] - 1))
        section = file.read(255 * _BLOCK)
    if len(header) < _BLOCK or len(section) < _BLOCK:
        raise _damaged(path, "it ends before its parameters do")
    numbers = _Numbers(section[3])
    _, markers, analogue_values, first, last, _, _, _, data_block = map(int, numbers.whole(header[:18]))
    scale, rate_hz = numbers.real(header[12:16] + header[20:24]).tolist()
    if not (1e-3 < rate_hz < 1e6 and 0 < abs(scale) < 1e6 and data_block > header[0]):
        raise _damaged(path, f"its rate is {rate_hz:g} Hz, its scale {scale:g}, and its data at block {data_block}")
    parameters = _parameters(section[: _BLOCK * (data_block - header[0])], numbers)
    labels = _labels(parameters, markers)
    chosen = choose(path, [Entry(label, False, (index,)) for index, label in enumerate(labels)], names)
    units = " ".join(parameters["POINT:UNITS"].texts()).split() if "POINT:UNITS" in parameters else []
    scale_m = unit_m(units[0] if units else "mm", str(path))  # Some programs name a unit for each marker.

    value_bytes = 4 if scale < 0 else 2  # A negative scale marks floats, which are not scaled.
    frame_bytes, start = value_bytes * (4 * markers + analogue_values), _BLOCK * (data_block - 1)
    present = max(path.stat().st_size - start, 0) // frame_bytes
    stated = _stated_frames(parameters, numbers, first, last, present)
    frames = min(stated, present)

    def pieces() -> Iterator[tuple[Floats, Floats]]:
        step = max(_PIECE_BYTES // frame_bytes, 1)
        for done in range(0, frames, step):
            size = min(step, frames - done)
            rows = np.fromfile(path, np.uint8, size * frame_bytes, offset=start + done * frame_bytes).reshape(size, -1)
            points = rows[:, : 4 * markers * value_bytes].reshape(size, markers, -1)
            raw = points[:, [entry.columns[0] for entry in chosen]].tobytes()
            values = (numbers.real(raw) if scale < 0 else scale * numbers.whole(raw, "i2")).reshape(size, -1, 4)
            positions_m = np.where(values[..., 3:] < 0, np.nan, scale_m * values[..., :3])  # A negative residual.
            yield (first - 1 + done + np.arange(size)) / rate_hz, positions_m.reshape(size, -1)

    notes = (f"{path} is cut short: it holds {present} of its {stated} frames",) if present < stated else ()
    return Take("C3D", gather(path, chosen, pieces()), notes=notes)


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is a damaged C3D file ({cause}); export it again")


def _parameters(section: bytes, numbers: _Numbers) -> dict[str, _Parameter]:
    """Every parameter by GROUP:NAME. A record is its name's length, its group's number, its name, the distance to the
    next record, and its content. A group's own record has its number negated."""
    groups: dict[int, str] = {}
    members: list[tuple[int, str, _Parameter]] = []
    at = 4
    while at + 2 <= len(section):
        length, group = np.frombuffer(section, "i1", 2, at).tolist()
        link = at + 2 + abs(length)  # A negative length marks a locked parameter.
        if not length or link + 4 > len(section):
            break
        name = section[at + 2 : link].decode(errors="replace").upper()
        if group < 0:
            groups[-group] = name
        else:
            element_bytes, data = (
                int.from_bytes(section[link + 2 : link + 3], signed=True),
                link + 4 + section[link + 3],
            )
            shape = tuple(section[link + 4 : data])
            raw = section[data : data + abs(element_bytes) * math.prod(shape)]  # The size of a letter is -1.
            members.append((group, name, _Parameter(shape, raw)))
        if not (distance := int(numbers.whole(section[link : link + 2])[0])):
            break
        at = link + distance
    return {f"{groups.get(group)}:{name}": parameter for group, name, parameter in members}


def _labels(parameters: dict[str, _Parameter], markers: int) -> list[str]:
    """The labels after the 255th stand in LABELS2 and so on. A marker that has none is called by its number."""
    keys = takewhile(parameters.__contains__, (f"POINT:LABELS{n if n > 1 else ''}" for n in count(1)))
    labels = [label for key in keys for label in parameters[key].texts()]
    return ["".join(labels[index : index + 1]) or f"marker{index + 1}" for index in range(markers)]


def _stated_frames(parameters: dict[str, _Parameter], numbers: _Numbers, first: int, last: int, present: int) -> int:
    """The number of frames. The header's count stops at 65,535 or wraps round, so a longer take states it in a
    parameter. If it has none, the take is as long as the frames that are `present`."""
    if first <= last < _MOST_COUNTED and present - (last - first + 1) <= _MOST_COUNTED:
        return last - first + 1
    for key in ("POINT:LONG_FRAMES", "POINT:FRAMES"):
        stated = numbers.real(parameters[key].raw) if key in parameters else np.empty(0)  # 16 bits give no float.
        if len(stated) == 1 and _MOST_COUNTED < stated[0] < 2**31:
            return int(stated[0])
    return present
