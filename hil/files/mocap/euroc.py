"""The CSV of the EuRoC MAV and TUM-VI data sets: `#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], ...`."""

import re
from collections.abc import Sequence

from hil.errors import InputError
from hil.files.mocap.rows import TextFile, cells, separator_of
from hil.files.mocap.take import Entry, Take, columns_of, gather, unit_m

_POSITION = re.compile(r"\bp_[a-z]+_[a-z]+_([xyz])\b\s*(\[\w+\])?", re.IGNORECASE)
_TIME = re.compile(r"[#\s]*time(?:stamp)?\s*(?:\[(\w+)\])?", re.IGNORECASE)
_TIME_UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_LARGEST = 1e19
"""Unix nanoseconds are below this."""


def _header_line(file: TextFile) -> int | None:
    return next((n for n, line in enumerate(file.head) if len(_POSITION.findall(line)) >= 3), None)


def recognises(file: TextFile) -> bool:
    return _header_line(file) is not None


def read(file: TextFile, names: Sequence[str]) -> Take:
    """The file's one body has no name, so it takes any that is asked for. A time with no unit is in nanoseconds."""
    line = _header_line(file) or 0
    separator = separator_of(file.head[line])
    titles = list(enumerate(cells(file.head[line], separator)))
    times = [(column, found[1] or "ns") for column, title in titles if (found := _TIME.fullmatch(title))]
    axes = {found[1].lower(): (column, found[2]) for column, title in titles[::-1] if (found := _POSITION.match(title))}
    if not times or len(axes) < 3 or times[0][1].lower() not in _TIME_UNITS_S:
        raise InputError(
            f"{file.place(line)}: the header needs timestamp [ns], and p_RS_R_x [m] for each of x, y and z"
        )
    scales_m = [unit_m(axes[axis][1] or "m", file.place(line)) for axis in "xyz"]
    entry = Entry(names[0] if names else "target", True, tuple(axes[axis][0] for axis in "xyz"))
    rows = file.rows(separator, [times[0][0], *columns_of([entry])], line + 1, largest=_LARGEST)
    pieces = ((each[:, 0] * _TIME_UNITS_S[times[0][1].lower()], each[:, 1:] * scales_m) for each in rows)
    return Take("EuRoC", gather(file.path, [entry], pieces), own_clock=False)
