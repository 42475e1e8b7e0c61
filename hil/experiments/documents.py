"""Reading the folders that `hil score` and `hil compare` have written."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.recording.archive import FILE_NAME


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what a damaged or edited file of results raises into an InputError that names the file."""
    try:
        yield
    except (KeyError, IndexError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}); make it again") from None


def read_document(path: Path, newest_format: int) -> dict[str, Any]:
    with reading(path):
        document: dict[str, Any] = json.loads(path.read_bytes())
        is_newer = document["format"] > newest_format
    if is_newer:
        raise InputError(f"{path} has format {document['format']}, which is newer than this release; upgrade isac-hil")
    return document


def is_comparison(folder: Path) -> bool:
    return (folder / "compare.json").is_file()


def is_score(folder: Path) -> bool:
    return (folder / "score.json").is_file() and not (folder / FILE_NAME).exists()
