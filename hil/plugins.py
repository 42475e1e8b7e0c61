"""The five replaceable parts of the loop, found by name.

A name is looked up among the built-in parts, the top-level names of the files that the user gave with `--plugin`, and
the entry points of installed packages. A bench, a recording or a message holds only a name, never a path, so none of
them can cause a file to be imported.
"""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from difflib import get_close_matches
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from hil.errors import InputError, PluginError
from hil.files.paths import expanded


@dataclass(frozen=True, eq=False)
class Kind:
    """One of the five kinds of part."""

    noun: str
    group: str
    """The entry-point group under which a package offers such parts."""
    built_in: dict[str, str]
    """Each name with its "module:attribute", as in an entry point. They are listed here and not in the package's
    metadata, which in a clone may be older than the sources."""


POLICY = Kind(
    "shape policy",
    "isac_hil.policies",
    dict.fromkeys(("confidence", "flat", "nominal", "minimax", "mpc"), "hil.controller.parts:BuiltInPolicy")
    | {"posterior": "hil.controller.posterior:BuiltInPosterior"},
)
TRACKER = Kind("tracker", "isac_hil.trackers", {"ekf": "hil.controller.tracking:Twin"})
DETECTOR = Kind("detector", "isac_hil.detectors", {"cfar": "hil.sensing.detector:detect"})
RADIO = Kind(
    "radio driver",
    "isac_hil.radios",
    {name: f"hil.backends.built_in:{name.title()}Driver" for name in ("pluto", "fmcomms5", "soapy")},
)
BOARD = Kind(
    "actuator driver",
    "isac_hil.actuators",
    {name: f"hil.backends.built_in:{name}" for name in ("maestro", "arduino", "grbl")},
)
KINDS = POLICY, TRACKER, DETECTOR, RADIO, BOARD


@dataclass(frozen=True)
class Part:
    """A part that has been found: `target` is its function or class, and `file` is empty if it is built in."""

    kind: Kind
    name: str
    target: Any
    file: str = ""

    @contextmanager
    def named_in_errors(self, *expected: type[Exception]) -> Iterator[None]:
        """Turn what a plug-in raises, `expected` aside, into a PluginError that gives its name, file and line."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if not self.file or isinstance(error, (PluginError, *expected)):
                raise
            cause = _describe(error, self.file, self.target)
            raise PluginError(f"the {self.kind.noun} {self.name} failed: {cause}") from error


def _describe(error: BaseException, file: str, target: object = None) -> str:
    """The place, type and message of an error. The place is the last line of the plug-in that was running.

    If none was, as when its result is refused, it is the line that defines `target`.
    """
    files, place = {file}, file
    with suppress(OSError, TypeError):
        defined: Any = target if hasattr(target, "__name__") else type(target)
        if not defined.__module__.startswith("hil."):  # It may have been imported from a file beside the plug-in.
            files.add(inspect.getfile(defined))
            place = f"{inspect.getfile(defined)}, line {inspect.getsourcelines(defined)[1]}"
    for frame in traceback.extract_tb(error.__traceback__):
        place = f"{frame.filename}, line {frame.lineno}" if frame.filename in files else place
    if isinstance(error, SyntaxError) and error.filename == file:
        place, error = f"{file}, line {error.lineno}", SyntaxError(error.msg)
    return f"{place}: {type(error).__name__}: {error}"


def _origin(target: Any) -> object:
    """Equal for one definition, even if its file was run twice: as a plug-in, and imported by another."""
    try:
        return inspect.getfile(target), target.__qualname__
    except TypeError:
        return id(target)


def _read_source(file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"the plug-in {file} cannot be read: {error.strerror}; give a Python file's path") from None


def _import_file(file: str, source: bytes) -> dict[str, Any]:
    """Run a file afresh as a module, and give its public functions, classes and other callables by name."""
    module = ModuleType(f"hil_plugin_{Path(file).stem}_{hash(file):x}")
    module.__file__, sys.modules[module.__name__] = file, module  # Dataclasses and `inspect` look for it there.
    if (folder := str(Path(file).parent)) not in sys.path:
        sys.path.append(folder)  # Like a script, it may import the files beside it.
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"a plug-in cannot be imported: {_describe(error, file)}") from error
    return {name: value for name, value in vars(module).items() if callable(value) and not name.startswith("_")}


class Plugins:
    """The parts that one command can use: those built in, those installed, and those of `files`, which it imports."""

    def __init__(self, files: str | Path | Iterable[str | Path] | None = ()) -> None:
        paths = [files] if isinstance(files, str | Path) else files or ()
        self.files = tuple(dict.fromkeys(str(expanded(path).resolve()) for path in paths))
        sources = {file: _read_source(file) for file in self.files}
        self.sha256 = {file: hashlib.sha256(source).hexdigest() for file, source in sources.items()}
        """The hash of each file, as it was when it was imported."""
        self._defined = {file: _import_file(file, source) for file, source in sources.items()}

    def installed_file(self, kind: Kind, name: str) -> Path | None:
        """The module of the installed part that has this name, if there is one and it has been imported."""
        if name in kind.built_in or any(name in defined for defined in self._defined.values()):
            return None
        for entry in entry_points(group=kind.group, name=name):
            if (file := getattr(sys.modules.get(entry.module), "__file__", None)) and Path(file).is_file():
                return Path(file)
        return None

    def names(self, kind: Kind) -> list[str]:
        own = [name for defined in self._defined.values() for name in defined]
        return list(dict.fromkeys([*kind.built_in, *own, *sorted(entry_points(group=kind.group).names)]))

    def spelling(self, kind: Kind, name: str) -> str | None:
        """The name as a run records it, or None if it is unknown. Only a built-in name may be given in any case."""
        if name in kind.built_in or name in self.names(kind):
            return name
        return name.lower() if name.lower() in kind.built_in else None

    def advice(self, kind: Kind, name: str) -> str:
        """For an unknown name, to follow its key."""
        known = {each.lower(): each for each in self.names(kind)}
        close = get_close_matches(name.lower(), known, 1, 0.5)
        hint = f'did you mean "{known[close[0]]}"? Or, ' if close else ""
        return (
            f"is {name[:60]!r}, not one of {', '.join(self.names(kind))}; {hint}"
            f"for your own {kind.noun}, give its file with --plugin (in Python, plugins=)"
        )

    def find(self, kind: Kind, name: str) -> Part:
        """Raises InputError if the name is unknown or stands for two things. A file goes before an entry point."""
        if (known := self.spelling(kind, name)) is None:
            raise InputError(f"the {kind.noun} {self.advice(kind, name)}")
        parts = [Part(kind, known, resolve_name(kind.built_in[known]))] if known in kind.built_in else []
        parts += [
            Part(kind, known, defined[known], file) for file, defined in self._defined.items() if known in defined
        ]
        if len({_origin(part.target) for part in parts}) > 1:
            places = " and ".join(f"in {part.file}" if part.file else "built in" for part in parts)
            raise InputError(f"the {kind.noun} {known} is {places}; rename one, so that a run shows which it used")
        if parts:
            return parts[0]
        entry = entry_points(group=kind.group)[known]
        try:
            return Part(kind, known, entry.load(), sys.modules[entry.module].__file__ or entry.module)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            file = next((frame.filename for frame in frames if frame.name == "<module>"), entry.value)
            raise InputError(f"the {kind.noun} {known} cannot be imported: {_describe(error, file)}") from error


NO_FILES = Plugins()
"""The built-in and the installed parts alone."""
