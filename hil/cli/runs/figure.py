from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import AsJson, print_json
from hil.cli.outputs import Force, claim, is_picture
from hil.cli.runs import truth_options as flags
from hil.errors import InputError
from hil.files.paths import expanded

if TYPE_CHECKING:
    from hil.experiments.score import TruthOptions


class Kind(StrEnum):
    cdf = "cdf"
    trajectory = "trajectory"
    error = "error"
    occupancy = "occupancy"
    waterfall = "waterfall"


class Width(StrEnum):
    column = "column"
    page = "page"


_COLUMNS = {
    Kind.cdf: ("series", "error_m", "fraction"),
    Kind.trajectory: ("series", "x_m", "y_m"),
    Kind.error: ("series", "t_s", "error_m"),
    Kind.occupancy: ("series", "t_s", "people"),
    Kind.waterfall: ("series", "t_s", "doppler_hz", "power_db"),
}
"""The header of the CSV file beside each kind of figure."""


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN ...", help="Folders of runs, scores or comparisons.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .pdf, .svg or .png figure, or a .tex or .md table.")],
    kind: Annotated[Kind, typer.Option(case_sensitive=False, help="What a figure shows.")] = Kind.cdf,
    width: Annotated[Width, typer.Option(help="IEEE's column of 3.5 inches, or its page of 7.16.")] = Width.column,
    labels: Annotated[
        list[str] | None, typer.Option("--label", metavar="TEXT", help="Give one for each run or arm, in order.")
    ] = None,
    links: Annotated[
        list[str] | None, typer.Option("--link", metavar="TX:RX", help="A waterfall's link. May repeat.")
    ] = None,
    truth: flags.TruthFile = None,
    bodies: flags.Bodies = None,
    align: flags.Align = None,
    offset: flags.Offset = None,
    rotation: flags.Rotation = None,
    translation: flags.Translation = None,
    up: flags.Up = None,
    closed: flags.Closed = False,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Draw a figure for a paper, with its numbers beside it as CSV, or write a table as LaTeX or Markdown."""
    from hil.cli.console import StatusLine

    options = flags.truth_options(truth, bodies, align, offset, rotation, translation, up, closed)
    folders, out, warn = [expanded(each) for each in runs], expanded(out), StatusLine().warn
    if links and kind != Kind.waterfall:
        raise InputError("--link chooses the links of --kind waterfall; add that, or leave it out")
    if out.suffix.lower() in (".tex", ".md"):
        if kind != Kind.cdf:
            raise InputError(f"--kind {kind} is a figure, and {out} is a table; end its name in .pdf or .svg")
        written = _table(folders, labels or [], options, out, force, warn)
    elif out.suffix.lower() in (".pdf", ".svg", ".png"):
        numbers, headers = out.with_suffix(".csv"), tuple(f"{','.join(each)}\n".encode() for each in _COLUMNS.values())
        claim(out, force, is_picture)
        claim(numbers, force, lambda head: head.startswith(headers), [options.path] if options.path else [])
        written = _figure(kind, folders, labels or [], links or [], options, width, out, warn)
    else:
        raise InputError(f"--out {out}: the name must end in .pdf, .svg or .png, or for a table in .tex or .md")
    if as_json:
        print_json(written)
    else:
        print(f"The table is {out}" if "table" in written else f"The figure is {out}, and its numbers are in {numbers}")


def _table(
    folders: list[Path], labels: list[str], options: "TruthOptions", out: Path, force: bool, warn: Callable[[str], None]
) -> dict[str, Any]:
    from hil.experiments.documents import is_comparison
    from hil.experiments.figures.arms import pooled_arms
    from hil.experiments.figures.tables import comparison_table, score_table
    from hil.experiments.score import TruthOptions
    from hil.files import seal, typeset
    from hil.files.writing import write_whole

    is_latex = out.suffix.lower() == ".tex"
    comment = seal.LATEX if is_latex else seal.MARKDOWN
    claim(out, force, partial(seal.is_unedited, comment=comment))
    if len(folders) == 1 and is_comparison(folders[0]) and options == TruthOptions():
        rows = comparison_table(folders[0], labels)
    else:
        rows = score_table(pooled_arms(folders, labels, options, warn))
    text = typeset.latex_table(rows) if is_latex else typeset.markdown_table(rows) + "\n"
    write_whole(out, seal.sealed(text.encode(), comment))
    return {"table": str(out), "rows": rows}


def _figure(
    kind: Kind,
    folders: list[Path],
    labels: list[str],
    links: list[str],
    options: "TruthOptions",
    width: Width,
    out: Path,
    warn: Callable[[str], None],
) -> dict[str, Any]:
    from hil.experiments.figures import curves
    from hil.experiments.figures.arms import pooled_arms, relabelled
    from hil.files.sheets import write_sheet
    from hil.plots import publication
    from hil.recording.reader import open_run

    width_in = publication.WIDTHS_IN[width]
    rows: Iterable[tuple[object, ...]]
    if kind == Kind.waterfall:
        if len(folders) > 1:
            raise InputError(f"--kind waterfall shows one run, and {len(folders)} are given")
        panels = curves.waterfalls(open_run(folders[0]), links, warn)
        names = relabelled([each.label for each in panels], labels, "links")
        panels = [replace(each, label=name) for each, name in zip(panels, names, strict=True)]
        publication.draw_link_waterfalls(panels, width_in, out)
        rows = (
            (each.label, t_s, doppler_hz, power_db)
            for each in panels
            for t_s, column_db in zip(each.t_s, each.power_db.T, strict=True)
            for doppler_hz, power_db in zip(each.doppler_hz, column_db, strict=True)
        )
    else:
        if kind == Kind.cdf:
            lines = curves.error_cdfs(pooled_arms(folders, labels, options, warn), warn)
        else:
            if options.path and len(folders) > 1:
                raise InputError(f"--truth belongs to one run, and {len(folders)} are given")
            runs = [open_run(folder) for folder in folders]
            of_run = {Kind.trajectory: curves.trajectory, Kind.error: curves.error_over_time}.get(
                kind, curves.occupancy
            )
            own = [str(run.folder) for run in runs] if len(runs) > 1 else ["estimate"]
            named = zip(runs, relabelled(own, labels, "runs"), strict=True)
            lines = [line for run, label in named for line in of_run(run, label, options, warn)]
        if (count := sum(not line.is_truth for line in lines)) > publication.MOST_CURVES:
            raise InputError(f"{count} lines cannot be told apart; draw at most {publication.MOST_CURVES}")
        if kind == Kind.trajectory:
            if len({(tuple(ap.position_m for ap in run.bench.ap), run.bench.room) for run in runs}) > 1:
                warn(f"the runs' rooms or APs differ, and those of {runs[0].folder} are drawn")
            publication.draw_trajectories(runs[0].bench, lines, width_in, out)
        else:
            publication.draw_curves(kind, lines, width_in, out)
        names = [line.label for line in lines]
        rows = ((line.label, x, y) for line in lines for x, y in zip(line.x, line.y, strict=True))
    write_sheet(out.with_suffix(".csv"), _COLUMNS[kind], rows)
    return {"figure": str(out), "numbers": str(out.with_suffix(".csv")), "kind": kind, "series": list(names)}
