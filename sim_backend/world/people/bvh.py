"""Reading a BVH (Biovision hierarchy) motion-capture file: its skeleton, and where each joint is in each frame."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.files.text import read_text

LIMIT_MB = 200
"""A judgement: about half an hour of a usual skeleton at 120 frames a second."""
MOST_JOINTS = 1000
"""A judgement: several times a skeleton with fingers and a face."""
_LARGEST = 1e9
"""No length or angle is this large in any unit, and products of such numbers cannot overflow."""
_CHANNELS = [axis + kind for kind in ("position", "rotation") for axis in "xyz"]

log = logging.getLogger(__name__)


@dataclass
class Joint:
    name: str
    """An End Site has none."""
    parent: int
    """Its index among the joints, which is always lower; -1 for the root."""
    offset: Floats = field(default_factory=lambda: np.zeros(3))
    channels: dict[str, int] = field(default_factory=dict)
    """Such as "zrotation", in the file's order, each with its column in a frame."""


@dataclass(frozen=True)
class Bvh:
    joints: list[Joint]
    frames: Floats
    """(frames, channels)"""
    step_s: float

    def positions(self, wanted: list[int]) -> Floats:
        """(frames, wanted joints, 3), in the file's axes and unit. Position channels take the place of an offset."""
        needed = set(wanted)
        for index in range(len(self.joints) - 1, 0, -1):
            if index in needed:
                needed.add(self.joints[index].parent)
        count = len(self.frames)
        places, turns = {-1: np.zeros((count, 3))}, {-1: np.tile(np.eye(3), (count, 1, 1))}
        for index in sorted(needed):
            joint = self.joints[index]
            offset, turn = np.tile(joint.offset, (count, 1)), turns[joint.parent].copy()
            for channel, column in joint.channels.items():
                axis, values = "xyz".index(channel[0]), self.frames[:, column]
                if channel.endswith("position"):
                    offset[:, axis] = values
                else:  # Each rotation is about the joint's own axis, as the ones before it have left it.
                    cos, sin = np.cos(np.radians(values))[:, None], np.sin(np.radians(values))[:, None]
                    first, second = turn[:, :, (axis + 1) % 3], turn[:, :, (axis + 2) % 3]
                    first[:], second[:] = cos * first + sin * second, cos * second - sin * first
            places[index] = places[joint.parent] + np.einsum("fij,fj->fi", turns[joint.parent], offset)
            turns[index] = turn
        return np.stack([places[index] for index in wanted], axis=1)


class _Lines:
    """A file's lines that are not blank, as words, with a brace always on a line of its own."""

    def __init__(self, path: Path) -> None:
        self._path, self.number = path, 0
        self._lines = self._split(read_text(path, LIMIT_MB))

    def _split(self, text: str) -> Iterator[list[str]]:
        for self.number, line in enumerate(text.split("\n"), 1):
            parts = line.replace("{", "\n{\n").replace("}", "\n}\n").split("\n")
            yield from filter(None, map(str.split, parts))

    def __iter__(self) -> Iterator[list[str]]:
        return self._lines

    def take(self, wanted: str) -> list[str]:
        if (words := next(self._lines, None)) is None:
            raise self.error(f"the file ends where {wanted} should be; it may have been cut short")
        return words

    def labelled(self, label: str) -> float:
        name, _, value = " ".join(self.take(f"`{label}:`")).partition(":")
        if name.strip().lower() != label.lower():
            raise self.error(f"`{label}:` should be here")
        return float(self.numbers(value.split(), 1, label)[0])

    def numbers(self, words: list[str], count: int, what: str) -> Floats:
        if len(words) != count:
            raise self.error(f"{what} has {len(words)} numbers, and should have {count}")
        try:
            values = np.array(words, float)
        except ValueError as error:
            hint = "; use a decimal point, not a comma" if "," in str(error) else ""
            raise self.error(f"{what} has {str(error).partition(': ')[2][:40]}, which is not a number{hint}") from None
        if not (np.abs(values) < _LARGEST).all():
            raise self.error(f"{what} has a number that is missing or too large; fill the gap, or cut the clip there")
        return values

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, line {self.number}: {cause}")


def read_bvh(path: Path) -> Bvh:
    lines = _Lines(path)
    if lines.take("HIERARCHY")[0].upper() != "HIERARCHY":
        raise lines.error("a BVH file begins with HIERARCHY")
    joints = _skeleton(lines)
    stated, stated_line = lines.labelled("Frames"), lines.number
    step_s = lines.labelled("Frame Time")
    if not 1e-4 <= step_s <= 0.2:
        raise lines.error(f"Frame Time is {step_s:g}; it must be from 0.0001 to 0.2, in seconds")
    width = sum(len(joint.channels) for joint in joints)
    frames = [lines.numbers(words, width, "this frame") for words in lines]
    lines.number = stated_line
    if abs(len(frames) - stated) > 1:
        raise lines.error(f"Frames is {stated:g}, but {len(frames)} follow; correct it, or export the clip again")
    if len(frames) < 2:
        raise lines.error("a clip needs at least two frames")
    if len(frames) != stated:  # Exporters differ on whether the count includes the first frame.
        log.warning("note: %s says that it has %g frames, and has %d; all of those are used", path, stated, len(frames))
    return Bvh(joints, np.array(frames), step_s)


def _skeleton(lines: _Lines) -> list[Joint]:
    """Reads up to and including MOTION."""
    joints: list[Joint] = []
    inside, columns = -1, 0
    while True:
        first, *rest = lines.take("MOTION")
        word = first.upper()
        if word == "MOTION" and joints and inside < 0:
            return joints
        if word == "ROOT" and joints and inside < 0:
            raise lines.error("here is a second skeleton; export one person to each file")
        if word in (("JOINT", "END") if inside >= 0 else () if joints else ("ROOT",)):
            if len(joints) == MOST_JOINTS:
                raise lines.error(f"the skeleton has more than {MOST_JOINTS} joints")
            joints.append(Joint("" if word == "END" else " ".join(rest), inside))
            inside = len(joints) - 1
            if lines.take("{") != ["{"]:
                raise lines.error(f"{{ should follow {first}")
        elif inside < 0:
            raise lines.error(f"{'MOTION' if joints else 'ROOT'} should be here, not {first[:40]!r}")
        elif word == "OFFSET":
            joints[inside].offset = lines.numbers(rest, 3, "OFFSET")
        elif word == "CHANNELS":
            names = [name.lower() for name in rest[1:]]
            if (
                joints[inside].channels
                or rest[:1] != [str(len(set(names) & set(_CHANNELS)))]
                or int(rest[0]) < len(names)
            ):
                raise lines.error(
                    "a joint has one CHANNELS: a count, then as many of Xposition to Zrotation, each once"
                )
            joints[inside].channels = {name: columns + index for index, name in enumerate(names)}
            columns += len(names)
        elif word == "}":
            inside = joints[inside].parent
        else:
            raise lines.error(f"OFFSET, CHANNELS, JOINT, End Site or }} should be here, not {first[:40]!r}")
