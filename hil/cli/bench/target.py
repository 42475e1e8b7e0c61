"""The argument of the commands that take either a bench or one radio's address."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import BackendName

if TYPE_CHECKING:
    from hil.bench.schema import Bench
    from hil.plugins import Plugins

BenchOrUri = Annotated[
    str,
    typer.Argument(metavar="BENCH|URI", help="A bench file, a preset, or one radio's address such as ip:192.168.2.1."),
]
TargetBackend = Annotated[BackendName | None, typer.Option(help="Default: sim for a bench, and hardware for a URI.")]


def backend_for(source: str, backend: BackendName | None) -> str:
    """An address names a real radio, unless the user asks for another backend."""
    from hil.backends.lone_radio import is_uri

    if is_uri(source) and backend not in (None, BackendName.hardware):
        print(f"note: with --backend {backend}, a virtual radio stands in for {source}", file=sys.stderr)
    return (backend or (BackendName.hardware if is_uri(source) else BackendName.sim)).value


def sets_carrier(overrides: list[str] | None) -> bool:
    return any("carrier_hz" in override.partition("=")[0].lower() for override in overrides or ())


def bench_of(source: str, backend: str, overrides: list[str] | None, plugins: "Plugins") -> "Bench":
    """The bench, or for an address the preset `single` as far as that radio can serve it."""
    from hil.backends.lone_radio import bench_at, fitted_to_radio, is_uri
    from hil.bench.reader import read_bench
    from hil.plugins import RADIO

    if not is_uri(source):
        return read_bench(source, overrides, plugins, [RADIO])
    wanted = bench_at(source, overrides or (), plugins)
    bench, lacks = fitted_to_radio(wanted, backend, plugins, sets_carrier(overrides))
    for lack in lacks:
        print(f"note: {source}: " + "; ".join(filter(None, (lack.words, lack.advice))), file=sys.stderr)
    return bench
