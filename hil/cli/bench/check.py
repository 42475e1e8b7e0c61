from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import AsJson, BackendName, BackendOption, BenchArgument, Overrides, PluginFiles, print_json
from hil.cli.outputs import Force, claim, inputs_of

if TYPE_CHECKING:
    from hil.bench.checks.feasibility import Finding

_COLOURS = {"ok": "green", "warning": "yellow", "failure": "bold red"}


def command(
    bench: BenchArgument,
    backend: BackendOption = BackendName.sim,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write versions, attributes and a capture, for a bug report.")
    ] = None,
    force: Force = False,
) -> None:
    """Judge a bench and probe each of its devices. Nothing transmits, and nothing moves."""
    from dataclasses import asdict

    from hil.backends.check import check
    from hil.backends.report import is_report, write_report
    from hil.bench.reader import read_bench
    from hil.plugins import KINDS, Plugins

    plugins = Plugins(plugin_files)
    loaded = read_bench(bench, overrides, plugins, KINDS)
    radios: dict[str, Any] = {}
    if report:
        claim(report, force, is_report, inputs_of(bench, loaded, plugin_files))
    findings = check(loaded, backend.value, plugins, radios if report else None)
    if report:
        write_report(report, loaded, backend.value, findings, radios)
    failures = sum(found.verdict == "failure" for found in findings)
    if as_json:
        print_json({"ok": not failures, "backend": backend.value, "findings": [asdict(found) for found in findings]})
    else:
        _print_table(findings)
        print(f"{failures} failure{'s' * (failures > 1)}." if failures else "No failures.")
        if report:
            print(f"Wrote {report}. It holds the bench, its addresses and serial numbers, and none of the bus's keys.")
    raise typer.Exit(1 if failures else 0)


def _print_table(findings: "list[Finding]") -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, show_header=False, pad_edge=False)
    for wraps in (False, False, True):
        table.add_column(no_wrap=not wraps, overflow="fold")
    for found in findings:
        words = found.words + (f"\n-> {found.advice}" if found.advice else "")
        table.add_row(Text(found.subject), Text(found.verdict, _COLOURS[found.verdict]), Text(words))
    console = Console()
    console.width = console.width if console.is_terminal else 200
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
