"""CSV files as spreadsheets and people write them."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.files.text import read_text

LIMIT_MB = 200
_TITLE_ROWS = 100
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_COMMENT = re.compile(r"\s*(```|#(?![A-Z/0]+[!?]|N/A|##+[,;\t]))")
"""Not a spreadsheet's error, such as #DIV/0!, which must be reported."""
_SEPARATED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<thousands>[., '\u202f])\d{3}((?P=thousands)\d{3})*(?!(?P=thousands))[.,]\d+"
)
"""With both a thousands separator and a decimal mark, and so not ambiguous."""
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    """The cells of the columns that were asked for, as trimmed text."""

    path: Path
    lines: list[int]
    cells: dict[str, list[str]]

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def numbers(self, column: str, required: bool = False) -> Floats:
        """A column as floats, with NaN for an empty cell. Decimal commas are read as points."""
        cells = self.cells.get(column, [""] * len(self.lines))
        self._refuse_mixed_marks(column, cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if not required and cell.lower() in _MISSING:
                continue
            plain = (cell.replace(marks["thousands"], "") if (marks := _SEPARATED.fullmatch(cell)) else cell).replace(
                ",", "."
            )
            if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
                found = f"is {cell[:40]!r}" if cell else "is empty"
                raise InputError(f"{self.place(row)}: {column} {found}; write a plain number, such as 1234.5")
            values[row] = value
        return values

    def _refuse_mixed_marks(self, column: str, cells: list[str]) -> None:
        marks = {mark for others in self.cells.values() for cell in others for mark in ".," if mark in cell}
        if len(marks) < 2:
            return
        numeric = [
            cell for others in self.cells.values() for cell in others if _NUMBER.fullmatch(cell.replace(",", "."))
        ]
        for row, cell in enumerate(cells):
            if _GROUPED.fullmatch(cell):
                other = "." if "," in cell else ","
                if any(other in rival and not _GROUPED.fullmatch(rival) for rival in numeric):
                    raise InputError(
                        f"{self.place(row)}: {column} is {cell!r}, and other numbers use {other!r} for decimals, "
                        "so this could be thousands; save the file without thousands separators"
                    )
                return


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Find the header, whatever its separator and letter case, below any title. Other columns are ignored."""
    lines = read_text(path, LIMIT_MB).split("\n")
    start, separator, header = _find_header(path, lines, required)
    wanted = [name for name in (*required, *optional) if name in header]
    for name in wanted:
        if header.count(name) > 1:
            raise InputError(f"{path}, line {start + 1}: there are two columns named {name}; remove one")
    for name in set(header) - set(wanted):
        if meant := get_close_matches(name, [other for other in optional if other not in header], 1, 0.8):
            raise InputError(f"{path}, line {start + 1}: unknown column {name!r}; did you mean {meant[0]}?")
    table = Table(path, [], {name: [] for name in wanted})
    columns = [(header.index(name), table.cells[name]) for name in wanted]
    body = ("" if _COMMENT.match(line) else line for line in lines[start + 1 :])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            if not any(row) or (row[columns[0][0] :][:1] and _name(row[columns[0][0]]) == wanted[0]):
                continue
            if not table.lines and _only_units(header, row):
                continue
            line = start + 1 + reader.line_num
            if any(row[len(header) :]):
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells under {len(header)} column names; "
                    "if numbers have decimal commas, separate the cells with semicolons"
                )
            if len(row) < len(header) and len(row) <= max(header.index(name) for name in required):
                raise InputError(f"{path}, line {line}: only {len(row)} of {len(header)} cells; is the line cut off?")
            table.lines.append(line)
            for index, cells in columns:
                cells.append(row[index] if index < len(row) else "")
    except csv.Error as error:
        raise InputError(f"{path}, line {start + 1 + reader.line_num}: {error}; look for an unclosed quote") from None
    if not table.lines:
        raise InputError(f"{path} has a header but no rows")
    return table


def _name(cell: str) -> str:
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def _only_units(header: list[str], row: list[str]) -> bool:
    """A row under the header that repeats the unit in each column's name."""
    return all(_name(cell) in ("", name.rpartition("_")[2]) for name, cell in zip(header, row, strict=False)) and any(
        "_" in name and _name(cell) for name, cell in zip(header, row, strict=False)
    )


def _find_header(path: Path, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    best: tuple[int, list[str]] = (0, [])
    for index, line in enumerate(lines[:_TITLE_ROWS]):
        for separator in ",;\t| ":
            header = [
                _name(cell) for cell in next(csv.reader([line[:20000]], delimiter=separator, skipinitialspace=True), [])
            ]
            found = [name for name in required if name in header]
            if len(found) == len(required):
                return index, separator, header
            if len(found) > len(best[1]):
                best = index, found
    missing = ", ".join(name for name in required if name not in best[1])
    raise InputError(f"{path}, line {best[0] + 1}: no column named {missing}; the header needs {','.join(required)}")
