"""Arguments and output that several commands share."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.errors import InputError

if TYPE_CHECKING:
    from hil.bench.schema import Bench
    from hil.plugins import Plugins


class BackendName(StrEnum):
    sim = "sim"
    emulated = "emulated"
    hardware = "hardware"


BackendOption = Annotated[BackendName, typer.Option(help="Only hardware radiates.")]
RunFolder = Annotated[Path | None, typer.Option(help="A new folder for the results. Default: one under runs/.")]
BenchArgument = Annotated[
    str, typer.Argument(metavar="BENCH", help="A bench file, or a preset such as lab, office, corridor or ring.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a bench key, such as ap.rx0.gain_db=40. May repeat."),
]
PluginFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE.py", help="Let the bench name this file's functions and classes. May repeat."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Seed = Annotated[int, typer.Option(min=0, max=2**63 - 1, help="Seeds the simulated world.")]


def number_list(text: str) -> list[float]:
    """As in 1.5,-2. Empty unless all are finite numbers."""
    try:
        values = [float(part) for part in text.strip("()[] ").replace("\u2212", "-").split(",")]
    except ValueError:
        return []
    return values if all(abs(value) < 1e6 for value in values) else []


def pair(text: str, flag: str) -> tuple[float, float]:
    if len(values := number_list(text)) != 2:
        raise InputError(f"{flag}={text}: give two numbers with a comma between them, such as {flag}=1.5,-2")
    return values[0], values[1]


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def bench_for_run(source: str, overrides: list[str] | None, plugins: "Plugins") -> "Bench":
    """The bench, with its usual calibration file if it names none and that file is there."""
    from hil.bench.reader import read_bench
    from hil.plugins import KINDS

    return with_usual_calibration(read_bench(source, overrides, plugins, KINDS), source)


def with_usual_calibration(bench: "Bench", source: str) -> "Bench":
    """Point `sensing.calibration` at BENCH.calibration.json, if the bench names no file and that one exists."""
    from msgspec.structs import replace

    from hil.calibration.stored import default_path

    if bench.sensing.calibration is None and (path := default_path(source)).exists():
        return replace(bench, sensing=replace(bench.sensing, calibration=str(path.absolute())))
    return bench
