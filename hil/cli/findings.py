"""The table in which `hil check` and `hil measure` give their findings."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.bench.checks.feasibility import Finding

_COLOURS = {"ok": "green", "warning": "yellow", "failure": "bold red"}


def print_findings(findings: "list[Finding]") -> None:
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
