"""Arguments and output that several commands share."""

import json
import math
from typing import Annotated, Any

import typer

from hil.errors import InputError

BenchArgument = Annotated[str, typer.Argument(metavar="BENCH", help="A bench file, or ring, paper, lab or starter.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a bench key, such as ap.rx0.gain_db=40. May repeat."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Seed = Annotated[int, typer.Option(min=0, max=2**63 - 1, help="Seeds the simulated world.")]


def pair(text: str, flag: str) -> tuple[float, float]:
    """Two finite numbers, as in --at=1.5,-2."""
    try:
        x, y = (float(part) for part in text.strip("()[] ").split(","))
    except ValueError:
        x = y = math.nan
    if not (abs(x) < 1e6 and abs(y) < 1e6):
        raise InputError(f"{flag}={text}: give two numbers with a comma between them, such as {flag}=1.5,-2")
    return x, y


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))
