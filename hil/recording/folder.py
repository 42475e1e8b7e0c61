"""A run's folder."""

import re
import shutil
from datetime import datetime
from itertools import count
from pathlib import Path

from hil.bench.paths import with_paths
from hil.bench.problems import Key
from hil.bench.schema import Bench
from hil.bench.writer import bench_toml
from hil.errors import InputError
from hil.files.writing import draft_of, write_whole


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


def write_bench(bench: Bench, folder: Path) -> None:
    """bench.toml, with a copy of its calibration and trajectories, so that the run can be repeated anywhere.

    The bus's keys are secret, and stay where they are.
    """
    copies: dict[Path, Path] = {}

    def copied(key: Key, path: Path) -> Path:
        if key == ("bus", "keys") or not path.is_file():
            return path
        if path not in copies:
            taken = any(copy.name.lower() == path.name.lower() for copy in copies.values())
            copies[path] = Path("inputs", f"{len(copies)}" * taken, path.name)
            with path.open("rb") as original, draft_of(folder / copies[path]) as draft, draft.open("wb") as copy:
                shutil.copyfileobj(original, copy)
        return copies[path]

    write_whole(folder / "bench.toml", bench_toml(with_paths(bench, copied)))
