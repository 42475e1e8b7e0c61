"""The lines that pass to and from grblHAL. Lengths are in millimetres here."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats

NUMBER = r"-?\d{1,7}(?:\.\d{1,7})?"


@dataclass(frozen=True)
class Report:
    state: str
    """Idle, Run, Hold, Alarm and so on."""
    detail: int | None
    """The number after the state: 0 once a hold has stopped, or an alarm's code."""
    position_mm: tuple[float, ...]
    """Empty if the board reports work coordinates instead of the machine's."""


def parse_report(line: str) -> Report | None:
    """The status report that ends a line, or None if there is none or it is damaged."""
    match = re.search(r"<([A-Z][a-z]+)(?::(\d{1,3}))?((?:\|[^|<>]*)+)>$", line, re.ASCII)
    if not match:
        return None
    fields = dict(field.partition(":")[::2] for field in match[3].split("|"))
    detail = int(match[2]) if match[2] else None
    if re.fullmatch(rf"{NUMBER}(,{NUMBER})*", fields.get("MPos", ""), re.ASCII):
        return Report(match[1], detail, tuple(map(float, fields["MPos"].split(","))))
    return Report(match[1], detail, ()) if "WPos" in fields else None


def parse_settings(lines: Iterable[str]) -> dict[int, float]:
    """The numeric settings in the reply to `$$`."""
    matches = (re.fullmatch(rf"\$(\d{{1,4}})=({NUMBER})", line, re.ASCII) for line in lines)
    return {int(match[1]): float(match[2]) for match in matches if match}


def parse_info(lines: Iterable[str]) -> dict[str, str]:
    """The [NAME:text] lines in the reply to `$I` or `$G`."""
    matches = (re.search(r"\[([A-Z ]+):(.*)\]$", line) for line in lines)
    return {match[1]: match[2] for match in matches if match}


def parse_board_id(version: str) -> int | None:
    """The number that `$I=hil 7` stores, which comes back after the version."""
    match = re.search(r":hil ?(\d{1,3})$", version, re.ASCII | re.IGNORECASE)
    return int(match[1]) if match else None


def move_line(axes: str, target_mm: Floats, feed_mm_per_min: float) -> str:
    """An absolute move in machine coordinates, which no stored offset or earlier mode can alter."""
    words = "".join(f"{axis}{value:.3f}" for axis, value in zip(axes, target_mm, strict=True))
    return f"G21G90G94G53G1{words}F{max(feed_mm_per_min, 0.1):.1f}"


def line_time_s(distance_mm: Floats, speed_mm_per_s: Floats, acceleration_mm_per_s2: Floats) -> float:
    """The time of a straight move from rest to rest, within each axis's limits. All are (axes,), and positive.

    With c = max(d / v) and r = max(d / a), it is c + r / c if full speed is reached (r <= c^2), else 2 sqrt(r).
    """
    cruise_s = float(np.max(distance_mm / speed_mm_per_s))
    ramp_s2 = float(np.max(distance_mm / acceleration_mm_per_s2))
    return cruise_s + ramp_s2 / cruise_s if ramp_s2 < cruise_s**2 else 2 * ramp_s2**0.5
