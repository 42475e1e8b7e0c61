"""CSV files that are safe to open in a spreadsheet."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from hil.files.numbers import PLAIN_NUMBER
from hil.files.writing import draft_of


def cell(value: object) -> str:
    """Empty for no value. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not PLAIN_NUMBER.fullmatch(text) else text


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with draft_of(path) as draft, draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file, lineterminator="\n").writerows([map(cell, row) for row in (header, *rows)])
