"""What a command may replace. Every command passes each file that it writes to `claim` before it starts its work.

A command that writes a folder of results takes only a new or empty one; see `hil.recording.folder`.
"""

import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.errors import InputError

if TYPE_CHECKING:
    from hil.bench.schema import Bench

Force = Annotated[bool, typer.Option("--force", help="Replace a file that is not this command's own earlier output.")]

Recogniser = Callable[[bytes], object]
"""A function that decides whether a command may overwrite an existing file. It is given the file's first bytes, and
returns a true value if they show that the same command wrote the file."""

_HEAD_BYTES = 2**20
"""How much of a file a recogniser is given. A calibration, which is recognised by all of its text, is never larger."""
_RUN_FILES = (
    r"(bench\.toml|(summary|provenance)\.json|(report|compare)\.png|\w+\.mcap|(track|smoothed|occupancy|readings)\.csv)"
)
_RESULTS = {
    **dict.fromkeys(("run.mcap", "summary.json"), rf"{_RUN_FILES}|(inputs|iq|received)/.*"),
    "score.json": r"score\.(json|png)|(track|truth)(-\d+)?\.tum",
    "compare.json": r"compare\.(json|png)|errors\.csv",
    "tradeoff.json": r"tradeoff\.(json|png)",
    "sweep.json": r"sweep\.(json|png|csv)|cases/.*",
    "numbers.md": r"[a-z]+\.(png|pdf|svg|csv|md|html)",
}
"""For each file that marks a folder of results, a pattern for the paths within that folder that belong to them."""
_MATPLOTLIB = re.compile(
    rb"\x89PNG.{0,100}Software\0Matplotlib|%PDF-1\.4\n%\xac\xdc \xab\xba\n|<\?xml(?!.*inkscape).{0,1000}>Matplotlib v",
    re.DOTALL,
)
"""The start of a PNG, PDF or SVG file as Matplotlib writes it. A photograph or a paper does not match."""


def claim(path: Path, force: bool, is_own: Recogniser | None = None, inputs: Iterable[Path] = ()) -> None:
    """Raise InputError unless the command may write `path`. Nothing is created.

    Without `force`, an existing file is replaced only if it is empty or `is_own` recognises it, and never if it is one
    of the command's `inputs` or a run's file. A kind of file that people edit, such as a bench, has no `is_own`.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not path.exists():
        nearest = next(folder for folder in Path(os.path.realpath(path)).parents if folder.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"{path} cannot be written, as {nearest} is no writable folder; choose another name")
    elif path.is_file():
        if not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only; choose another name")
        if not force and (reason := _why_kept(path, is_own, inputs)):
            raise InputError(f"{path} exists already, and {reason}; choose another name, or add --force to replace it")


def is_picture(head: bytes) -> bool:
    """Whether a file that starts with these bytes was drawn by Matplotlib."""
    return _MATPLOTLIB.match(head) is not None


def _why_kept(path: Path, is_own: Recogniser | None, inputs: Iterable[Path]) -> str:
    if any(each.exists() and path.samefile(each) for each in inputs):
        return "is an input of this command"
    if folder := _results_holding(path.resolve()):
        return f"belongs to the results in {folder}"
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head or (is_own and is_own(head)):
        return ""
    return "is not as this command wrote it" if is_own else "may hold your own work"


def _results_holding(path: Path) -> Path | None:
    for folder in path.parents:
        for marker, pattern in _RESULTS.items():
            if re.fullmatch(pattern, path.relative_to(folder).as_posix()) and (folder / marker).exists():
                return folder
    return None


def inputs_of(source: str, bench: "Bench", plugin_files: Iterable[str | Path] | None = ()) -> list[Path]:
    """The files that a command reads for a bench: the bench file, the files that it names, and the plug-ins."""
    import msgspec

    from hil.bench.paths import path_settings
    from hil.bench.reader import bench_path

    named = [table[key[-1]] for key, table in path_settings(msgspec.to_builtins(bench))]
    return [bench_path(source), *map(Path, [*named, *(plugin_files or ())])]


def claim_screenshot(path: Path, force: bool) -> None:
    """Claim the file of `--screenshot`."""
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"--screenshot {path}: the name must end in .png or .jpg")
    claim(path, force, _is_screenshot)


def _is_screenshot(head: bytes) -> bool:
    """Whether a file is a PNG or a JPEG as Qt writes it, without the metadata that cameras and other programs add."""
    return head.startswith((b"\x89PNG", b"\xff\xd8\xff\xe0")) and not re.search(rb"Exif|eXIf|tEXt|iTXt", head[:256])


def picture_path(out: Path | None, name: str, force: bool = False) -> Path:
    """Claim `--out`, which may be a folder. Without it, give the first free one of NAME.png, NAME-2.png and so on."""
    if out is None:
        names = (Path(f"{name}-{number}.png" if number > 1 else f"{name}.png") for number in range(1, 10**6))
        return next(path for path in names if not os.path.lexists(path))
    out = out if out.suffix and not out.is_dir() else out / f"{name}.png"
    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--out {out}: the name must end in .png, .pdf or .svg")
    claim(out, force, is_picture)
    return out
