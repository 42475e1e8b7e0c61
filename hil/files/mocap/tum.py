"""The TUM RGB-D benchmark's trajectories: `time x y z qx qy qz qw`, in Unix seconds and metres."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.files.mocap.rows import TextFile, cells
from hil.files.mocap.take import Entry, Take, gather
from hil.files.numbers import PLAIN_NUMBER
from hil.files.writing import draft_of


def _first_row(file: TextFile) -> tuple[int, str] | None:
    """Its line and its separator, if the first row of numbers has eight."""
    for line, text in enumerate(file.head):
        for separator in " \t;,":
            row = [cell for cell in cells(text, separator) if cell]
            if len(row) > 2 and all(PLAIN_NUMBER.fullmatch(cell.replace(",", ".")) or cell == "nan" for cell in row):
                return (line, separator) if len(row) == 8 else None
    return None


def recognises(file: TextFile) -> bool:
    return _first_row(file) is not None


def read(file: TextFile, names: Sequence[str]) -> Take:
    """Its one body has no name, so any name is its."""
    line, separator = _first_row(file) or (0, " ")
    pieces = ((rows[:, 0], rows[:, 1:]) for rows in file.rows(separator, range(4), line))
    entry = Entry(names[0] if names else "target", True)
    return Take("TUM", gather(file.path, [entry], pieces), own_clock=False)


def write_tum(path: Path, t_s: Floats, position_m: Floats) -> None:
    """Positions (n, 2) on the floor, with no rotation."""
    rows = np.column_stack([t_s, position_m])
    with draft_of(path) as draft:
        np.savetxt(draft, rows, "%.6f %.6f %.6f 0 0 0 0 1", header="time x y z qx qy qz qw")
