"""Other people's multi-channel SigMF recordings, reduced to a covariance in bounded memory."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Complexes
from hil.errors import InputError
from hil.files.text import UNREADABLE, read_text

MAX_CHANNELS = 256
_META_LIMIT_MB = 50
_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class ArrayRecording:
    covariance: Complexes
    """(channels, channels)"""
    samples: int
    frequency_hz: float | None


def read_array_recording(path: Path) -> ArrayRecording:
    """From the .sigmf-meta file, the .sigmf-data file or their common stem. One error gives every reason against it."""
    if path.suffix.lower() in (".sigmf", ".sigmf-collection"):
        raise InputError(f"{path} is an archive or a collection; unpack it, and name one recording's .sigmf-meta file")
    if path.suffix.lower() != ".sigmf-meta":
        stem = path.with_suffix("") if path.suffix.lower() == ".sigmf-data" else path
        path = path if path.suffix.lower() == ".json" else stem.with_name(stem.name + ".sigmf-meta")
    header, captures = _metadata(path)
    datatype, channels = str(header.get("core:datatype", "")).strip().lower(), header.get("core:num_channels", 1)
    channels = int(channels) if isinstance(channels, str) and channels.strip().isdecimal() else channels
    kind = re.fullmatch(r"([cr])(?:([iu])(8)(?:_[lb]e)?|([iu](?=16|32)|f(?=32|64))(16|32|64)_([lb])e)", datatype)
    data = path.with_name(Path(str(header.get("core:dataset") or path.stem + ".sigmf-data")).name)
    frequencies = {capture.get("core:frequency") for capture in captures if _is_number(capture.get("core:frequency"))}
    reasons = []
    if kind is None:
        reasons.append(f"core:datatype is {datatype[:40]!r}, which is no SigMF type (such as cf32_le or ci16_le)")
    elif kind[1] == "r":
        reasons.append(f"its samples are real ({datatype}), and a bearing needs complex baseband samples")
    if not _is_number(channels) or channels != int(channels) or not 1 <= channels <= MAX_CHANNELS:
        reasons.append(f"core:num_channels is {channels!r:.40}; it must be a whole number from 2 to {MAX_CHANNELS}")
    elif channels == 1:
        reasons.append("it has one channel, and a bearing needs two or more, one for each antenna")
    if header.get("core:metadata_only") or not data.is_file():
        reasons.append(f"it has no samples: {data.name} is missing")
    if frequencies and max(frequencies) > 1.001 * min(frequencies):
        reasons.append("its captures are at different frequencies; split it into one recording for each")
    if reasons or kind is None:
        raise InputError(f"{path} holds no bearing: {'; '.join(reasons)}")
    letter, bits, order = (kind[2], kind[3], "l") if kind[2] else kind.group(4, 5, 6)
    dtype = np.dtype(f"{'<' if order == 'l' else '>'}{letter}{int(bits) // 8}")
    spans = _spans(data, 2 * dtype.itemsize * int(channels), header, captures)
    covariance, samples = _covariance(data, dtype, int(channels), spans)
    return ArrayRecording(
        covariance, samples, float(min(frequencies)) if frequencies and min(frequencies) > 0 else None
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e18


def _whole_if_possible(text: str) -> float:
    """Some tools write a count as 4.0."""
    return int(number) if (number := float(text)).is_integer() else number


def _metadata(path: Path) -> tuple[dict[str, Any], list[Any]]:
    try:
        meta = json.loads(read_text(path, _META_LIMIT_MB), parse_float=_whole_if_possible)
    except json.JSONDecodeError as error:
        hint = "; save it as UTF-8" if UNREADABLE in error.doc else ""
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}{hint}") from None
    except (RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: not valid JSON: it is nested too deeply, or a number is too long") from None

    def lowered(table: Any) -> dict[str, Any]:
        return {key.strip().lower(): value for key, value in table.items()} if isinstance(table, dict) else {}

    meta = lowered(meta)
    if not lowered(meta.get("global")):
        raise InputError(f'{path} is not SigMF metadata: it has no "global" object')
    captures = meta.get("captures")
    return lowered(meta["global"]), [lowered(capture) for capture in captures] if isinstance(captures, list) else []


def _spans(data: Path, frame_bytes: int, header: dict[str, Any], captures: list[Any]) -> list[tuple[int, int]]:
    """(first byte, samples) of each run of samples, between any headers that the metadata declares."""
    trailing = header.get("core:trailing_bytes", 0)
    marks = [(capture.get("core:sample_start", 0), capture.get("core:header_bytes", 0)) for capture in captures]
    if not all(isinstance(number, int) and number >= 0 for number in (trailing, *(n for mark in marks for n in mark))):
        raise InputError(f"{data}: core:sample_start and the byte counts must be whole numbers, without quotes")
    spans, place, sample = [], 0, 0
    for start, skipped in sorted(mark for mark in marks if mark[1]):
        spans.append((place, start - sample))
        place, sample = place + (start - sample) * frame_bytes + skipped, start
    left = data.stat().st_size - trailing - place
    if left <= 0 or left % frame_bytes:
        raise InputError(
            f"{data} holds {max(left, 0)} bytes of samples, not a whole number of {frame_bytes}-byte frames: "
            "it is empty or cut short, or core:datatype or core:num_channels is wrong"
        )
    return [*spans, (place, left // frame_bytes)]


def _covariance(data: Path, dtype: np.dtype[Any], channels: int, spans: list[tuple[int, int]]) -> tuple[Complexes, int]:
    total, count, block = np.zeros((channels, channels), complex), 0, max(1, _BLOCK_VALUES // channels)
    middle = (2 ** (8 * dtype.itemsize) - 1) / 2 if dtype.kind == "u" else 0.0
    with data.open("rb") as file:
        for place, samples in spans:
            file.seek(place)
            for done in range(0, samples, block):
                parts = np.fromfile(file, dtype, 2 * channels * min(block, samples - done)).astype(float) - middle
                if not (sound := np.abs(parts) < 1e100).all():
                    where = count + int(sound.argmin()) // (2 * channels)
                    raise InputError(f"{data}: sample {where} is not a finite number; is core:datatype right?")
                frames = parts.view(complex).reshape(-1, channels)
                total += frames.T @ frames.conj()
                count += len(frames)
    return total / count, count
