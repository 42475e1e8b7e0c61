"""A run's provenance.json: the code, the command line and the input files that made the run."""

import hashlib
import platform
import sys
from importlib.util import find_spec
from pathlib import Path

import msgspec

from hil.bench.schema import Bench
from hil.errors import InputError
from hil.files.writing import write_whole
from hil.plugins import DETECTOR, POLICY, TRACKER, Plugins
from hil.release import versions

FILE_NAME = "provenance.json"
FORMAT = 1
"""The version of this file's format."""


class _Versioned(msgspec.Struct):
    format: int


class PluginFile(msgspec.Struct):
    file: str
    sha256: str


class Provenance(_Versioned):
    command: list[str]
    """The command line of the process, which for `hil.run` is that of the user's script."""
    versions: dict[str, str]
    processor: str
    compiled_kernels: bool
    plugins: list[PluginFile]
    """The files given with --plugin, and then the modules of the installed parts that the bench names."""
    inputs: dict[str, str]
    """The SHA-256 of bench.toml and of each file under inputs/, by its path within the run's folder."""


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _printable(text: str) -> str:
    """JSON cannot hold the undecodable bytes of a file's name, so they become escapes."""
    return text.encode(errors="backslashreplace").decode()


def present_provenance(bench: Bench, plugins: Plugins, folder: Path) -> Provenance:
    """The provenance that a run of this process would have, with the inputs as they now stand in `folder`."""
    hashes = dict(plugins.sha256)
    for kind, name in (
        (POLICY, bench.policy.shapes),
        (TRACKER, bench.twin.tracker),
        (DETECTOR, bench.sensing.detector),
    ):
        if file := plugins.installed_file(kind, name):
            hashes[str(file)] = _sha256(file)
    inputs = [path for path in (folder / "bench.toml", *sorted(folder.glob("inputs/**/*"))) if path.is_file()]
    return Provenance(
        FORMAT,
        [_printable(word) for word in sys.argv],
        versions(),
        platform.machine(),
        find_spec("hil.kernels._compiled") is not None,
        [PluginFile(_printable(file), sha256) for file, sha256 in hashes.items()],
        {_printable(path.relative_to(folder).as_posix()): _sha256(path) for path in inputs},
    )


def write_provenance(bench: Bench, plugins: Plugins, folder: Path) -> None:
    content = msgspec.json.encode(present_provenance(bench, plugins, folder))
    write_whole(folder / FILE_NAME, msgspec.json.format(content) + b"\n")


def read_provenance(folder: Path) -> Provenance | None:
    """The run's provenance, or None if it has no such file. Raises InputError if the file cannot be understood."""
    path = folder / FILE_NAME
    try:
        content = path.read_bytes()
        if (found := msgspec.json.decode(content, type=_Versioned).format) > FORMAT:
            raise InputError(f"{path} has format {found}, and this release reads up to {FORMAT}; upgrade isac-hil")
        return msgspec.json.decode(content, type=Provenance)
    except FileNotFoundError:
        return None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}); restore it, or remove it to go on without it") from None


def differences(then: Provenance, now: Provenance) -> list[str]:
    """One sentence for each thing that has changed and might change a result. A plug-in's file may have moved."""

    def facts(provenance: Provenance) -> dict[str, str]:
        kernels = "compiled" if provenance.compiled_kernels else "NumPy"
        return provenance.versions | {"the processor": provenance.processor, "the kind of kernels": kernels}

    old, new = facts(then), facts(now)
    found = [
        f"{name} was {old.get(name, 'absent')} and is {new.get(name, 'absent')}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    found += [
        f"the run's {name} has been {'changed' if name in now.inputs else 'removed'}"
        for name, sha256 in then.inputs.items()
        if now.inputs.get(name) != sha256
    ]
    gone = {Path(each.file).name for each in then.plugins if each.sha256 not in {p.sha256 for p in now.plugins}}
    added = {Path(each.file).name for each in now.plugins if each.sha256 not in {p.sha256 for p in then.plugins}}
    for names, words in ((gone & added, "has changed"), (gone - added, "is not given"), (added - gone, "is new")):
        found += [f"the plug-in {name} {words}" for name in sorted(names)]
    return found
