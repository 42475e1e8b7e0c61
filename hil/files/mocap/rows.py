"""Text files of any length, read piece by piece, and the numbers in their rows."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.files.numbers import NumberReader
from hil.files.text import encoding_of

LIMIT_GB = 16
"""A judgement: ten hours of ten bodies at 240 Hz, with all their markers."""
_PIECE = 2**21
"""In characters. It is also the limit on a line: a hundred thousand numbers."""
_HEAD_LINES = 200
"""The header is sought in so many first lines. A judgement, far above any preamble."""
_LARGEST = 1e12
"""No time or place is larger, in any unit that is read. Unix seconds fit, and Unix milliseconds do not."""


def cells(line: str, separator: str) -> list[str]:
    """A space stands for any run of white space."""
    if separator == " ":
        return line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def separator_of(line: str) -> str:
    """Of a line of words: the commonest of the three that spreadsheets use."""
    return max("\t;,", key=line.count)


def number(cell: str, place: str, what: str) -> float:
    """A positive one, from a header."""
    value = NumberReader().read(cell.strip(), 0, what)
    if value is None or not 0 < value < _LARGEST:
        raise InputError(f"{place}: {what} is {cell[:40]!r}; it must be a number above 0")
    return value


class TextFile:
    """Lines are counted from 0 here, and from 1 in messages."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            start = file.read(200)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise InputError(f"{path} is a workbook or an archive; save or unpack it as plain text")
        self._encoding = encoding_of(start)
        with closing(self._pieces()) as pieces:  # type: ignore[type-var]
            self.head = next(pieces, [])[:_HEAD_LINES]
        if not "".join(self.head).strip():
            raise InputError(f"{path} is empty")

    def place(self, line: int) -> str:
        return f"{self.path}, line {line + 1}"

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(self._pieces())

    def _pieces(self) -> Iterator[list[str]]:
        with self.path.open(encoding=self._encoding, errors="replace") as file:
            rest, previous = "", ""
            while text := file.read(_PIECE):
                text = text.replace("\ufeff", "").replace("\u00a0", " ").replace("\u2212", "-")
                *lines, rest = (rest + text).split("\n")
                if len(rest) > _PIECE:
                    raise InputError(f"{self.path} has a line of over {_PIECE} characters; is it a text file?")
                if lines:
                    previous = lines[-1]
                    yield lines
            rest = rest.rstrip("\x1a\x00")
            # A last line with no end and fewer cells than the one before was cut off, perhaps within a number.
            if rest and not (previous[:1].isdigit() and _width(rest) < _width(previous)):
                yield [rest]

    def rows(
        self,
        separator: str,
        columns: Sequence[int],
        first: int,
        end: int | None = None,
        labels: dict[int, Callable[[str], float]] | None = None,
        largest: float = _LARGEST,
    ) -> Iterator[Floats]:
        """These columns of the lines from `first` to before `end`, as (n, columns) at a time, with NaN for no value.

        Blank lines and comments are skipped. `labels` turn the text in some columns into numbers. A number beyond
        `largest` is refused.
        """
        reader, start = NumberReader(), 0
        for piece in self._pieces():
            lines = list(islice(piece, max(first - start, 0), None if end is None else max(end - start, 0)))
            at, start = max(first, start), start + len(piece)
            if any(map(str.strip, lines)):
                table = _read_clean(lines, separator, columns, labels)
                if table is None or (np.abs(table) > largest).any():
                    table = self._read_any(lines, at, separator, columns, labels or {}, reader, largest)
                yield table
        if ambiguous := reader.ambiguous_cell(separator):
            raise InputError(
                f"{self.place(ambiguous[0])}: {ambiguous[2]!r} could be thousands or decimals in this file; save it "
                "with one decimal mark throughout, and without thousands separators"
            )

    def _read_any(
        self,
        lines: list[str],
        first: int,
        separator: str,
        columns: Sequence[int],
        labels: dict[int, Callable[[str], float]],
        reader: NumberReader,
        largest: float,
    ) -> Floats:
        table = []
        for line, text in enumerate(lines, first):
            row = cells(text, separator)
            if not any(row) or row[0].startswith(("# ", "```")) or (row[0].startswith("#") and row[0][1:2].islower()):
                continue
            values = []
            for column in columns:
                cell = row[column] if column < len(row) else ""
                value = labels[column](cell) if column in labels else reader.read(cell, line, "")
                if value is None or abs(value) > largest:
                    advice = "write a plain number, such as 1234.5" if value is None else "check its unit"
                    raise InputError(f"{self.place(line)}: cell {column + 1} is {cell[:40]!r}; {advice}")
                values.append(value)
            table.append(values)
        return np.array(table, float).reshape(-1, len(columns))


def _width(line: str) -> int:
    return max(len(line.split()), *(line.count(separator) + 1 for separator in "\t;,"))


def _read_clean(
    lines: list[str], separator: str, columns: Sequence[int], labels: dict[int, Callable[[str], float]] | None
) -> Floats | None:
    """As `TextFile._read_any`, twenty times faster, for rows as a program writes them. None for any others."""
    if separator != " ":
        empty, filled = 2 * separator, f"{separator}nan{separator}"
        lines = [(line + separator).replace(empty, filled).replace(empty, filled) for line in lines]
    with suppress(ValueError):
        delimiter = None if separator == " " else separator
        converters: Any = labels
        table = np.loadtxt(lines, float, None, delimiter, converters, usecols=list(columns), ndmin=2, quotechar='"')
        if len(table) == len(lines):
            return table
    return None
