"""A run's folder."""

import re
from datetime import datetime
from itertools import count
from pathlib import Path

from hil.errors import InputError


def check_unused(out: Path | None) -> None:
    if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is in use, and a run is never overwritten; choose another --out")
    if out and (files := [parent for parent in out.parents if parent.is_file()]):
        raise InputError(f"{files[0]} is a file, so it cannot hold {out.name}; choose another --out")


def new_folder(out: Path | None, name: str) -> Path:
    """`out`, which must be new or empty, or else a new folder under runs/."""
    if out:
        check_unused(out)
        out.mkdir(parents=True, exist_ok=True)
        return out
    stem = f"{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')[:40] or 'run'}-{datetime.now():%Y%m%d-%H%M%S}"
    for number in count(1):
        folder = Path("runs") / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir(parents=True)
            break
        except FileExistsError:
            if not folder.exists():
                raise
    return folder
