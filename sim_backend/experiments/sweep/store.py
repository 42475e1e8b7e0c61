"""A sweep's folder: what was asked, and one file for each finished case."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from hil.bench.parts import recorded_form
from hil.bench.reader import MOTIONS
from hil.bench.schema import Bench
from hil.errors import InputError
from hil.files.writing import write_whole
from hil.release import release
from sim_backend.experiments.sweep.grid import Case, Grid

FORMAT = 1
"""The version of a sweep folder's format."""
MANIFEST = "sweep.json"
Summary = dict[str, Any]
_MOST_CHANGES = 5
"""Named in one error. A judgement of what stays readable."""


class _Versioned(msgspec.Struct):
    format: int


class _Manifest(_Versioned):
    release: str
    duration_s: float
    vary: list[str]
    bench: dict[str, Any]
    """The first valid combination's settings, by which a change is named."""
    digests: list[str]
    """Of each combination's bench, and of the files that it names."""


class _Stored(_Versioned):
    case: str
    digest: str
    seed: int
    duration_s: float
    summary: Summary


_Kind = TypeVar("_Kind", bound=_Versioned)


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, f"{path}.{key}".lstrip("."))
    else:
        yield path, value


def _settings(bench: Bench, plugin_files: tuple[str, ...]) -> dict[str, Any]:
    """Every key's value. A file counts by its contents, so it may move but not change."""
    settings = dict(_leaves(msgspec.json.decode(msgspec.json.encode(recorded_form(bench)))))
    settings |= {f"--plugin number {n}": file for n, file in enumerate(plugin_files, 1)}
    for key in [key for key in settings if key.startswith("--") or key.endswith((".trajectory", ".calibration"))]:
        if (name := settings[key]) and name not in MOTIONS and Path(name).is_file():
            with Path(name).open("rb") as file:
                settings[key] = f"a file of SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"
    return settings


def _manifest(grid: Grid) -> _Manifest:
    first = next(point.bench for point in grid.points if point.bench)
    digests = [
        hashlib.sha256(msgspec.json.encode(_settings(point.bench, grid.plugin_files))).hexdigest()
        if point.bench
        else ""
        for point in grid.points
    ]
    vary = [f"{axis.key}={','.join(axis.values)}" for axis in grid.axes]
    settings = _settings(first, grid.plugin_files)
    settings |= {f"run number {n}": digest for n, (_, digest) in enumerate(grid.recordings, 1)}
    return _Manifest(FORMAT, release(), grid.duration_s, vary, settings, digests)


def _changes(old: _Manifest, new: _Manifest) -> list[str]:
    pairs: dict[str, tuple[Any, Any]] = {
        "the release": (old.release, new.release),
        "--duration": (old.duration_s, new.duration_s),
        "--vary": (" ".join(old.vary) or None, " ".join(new.vary) or None),
    }
    if old.vary == new.vary:
        pairs |= {key: (old.bench.get(key), new.bench.get(key)) for key in old.bench | new.bench}
    return [
        f"{name} was {'unset' if before is None else before} and is {'unset' if now is None else now}"
        for name, (before, now) in pairs.items()
        if before != now
    ]


def _read(path: Path, kind: type[_Kind]) -> _Kind | None:
    """None if the file is absent or damaged."""
    try:
        raw = path.read_bytes()
        found = msgspec.json.decode(raw, type=_Versioned).format
        if found == FORMAT:
            return msgspec.json.decode(raw, type=kind)
    except (FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    raise InputError(
        f"{path} has format {found}, and this release reads {FORMAT}; use the release that wrote it, or another --out"
    )


def _write(path: Path, content: _Versioned) -> None:
    write_whole(path, msgspec.json.format(msgspec.json.encode(content)) + b"\n")


class Store:
    """Opens a new folder, or one that holds the same sweep with any number of seeds."""

    def __init__(self, folder: Path, grid: Grid) -> None:
        self._folder, self._grid, self._manifest = folder, grid, _manifest(grid)
        self.notices: list[str] = []
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; give --out a folder")
        if old := _read(folder / MANIFEST, _Manifest):
            if changes := _changes(old, self._manifest):
                raise InputError(
                    f"{folder} holds a different sweep: {'; '.join(changes[:_MOST_CHANGES])}. "
                    "Resume with the earlier bench and flags, or choose another --out"
                )
            if old.digests != self._manifest.digests:
                self.notices.append("a file that --vary names has changed, so its cases run again")
        elif folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(f"{folder} is in use and holds no readable {MANIFEST}; choose another --out")
        folder.mkdir(parents=True, exist_ok=True)
        _write(folder / MANIFEST, self._manifest)
        (folder / "cases").mkdir(exist_ok=True)

    def _path(self, case: Case) -> Path:
        return self._folder / "cases" / f"{case.point:04d}-{case.seed:04d}.json"

    def attachment(self, case: Case) -> Path:
        """The name holds the case's digest, so that a file from an earlier bench is never taken for it."""
        return self._path(case).with_suffix(f".{self._manifest.digests[case.point][:12]}.{self._grid.attachment}")

    def load(self) -> dict[Case, Summary]:
        """The finished cases. One that is damaged, or belongs to another sweep, counts as not run."""
        done = {}
        for case in self._grid.cases:
            wanted = self._manifest.digests[case.point], case.seed, self._grid.duration_s
            stored = _read(self._path(case), _Stored)
            whole = not self._grid.attachment or self.attachment(case).is_file()
            if stored and whole and (stored.digest, stored.seed, stored.duration_s) == wanted:
                done[case] = stored.summary
        return done

    def save(self, case: Case, summary: Summary) -> Summary:
        """Returns the summary as a later `load` gives it, so that a resumed sweep has the same numbers."""
        digest = self._manifest.digests[case.point]
        if self._grid.attachment:
            write_whole(self.attachment(case), summary.pop("attachment"))
        _write(
            self._path(case),
            _Stored(FORMAT, self._grid.describe(case), digest, case.seed, self._grid.duration_s, summary),
        )
        return msgspec.json.decode(msgspec.json.encode(summary))
