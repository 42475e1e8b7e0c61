"""A reproduction's folder: every figure, the table of numbers, and one page that holds them all."""

import re
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path

from hil.files.sheets import write_sheet
from hil.files.writing import write_whole
from hil.node.process import lean_numerics
from hil.plots.study import draw
from sim_backend.experiments.paper.claims import RULE, Comparison, claims, compare
from sim_backend.experiments.paper.curves import write_curves
from sim_backend.experiments.paper.figures import STUDIES, Study, compute

_HEADER = ("id", "Quantity", "Paper", "Ours", "Physical", "Verdict")
_STYLE = (
    "body{font:15px/1.45 system-ui,sans-serif;max-width:72em;margin:2em auto;padding:0 1em}img{max-width:100%}"
    "table{border-collapse:collapse;width:100%}td,th{padding:.2em .6em;border-bottom:1px solid #ddd;text-align:left}"
    ".differs{background:#fdf0e0}dt{font-weight:bold}h2{margin-top:2em}"
)


def _cells(row: Comparison) -> list[str]:
    unit = f", {row.claim.unit}" if row.claim.unit not in ("", "slope") else ""
    return [f"`{row.id}`", row.claim.what + unit, *row.cells()]


def _causes(rows: Sequence[Comparison]) -> dict[str, str]:
    return {row.cause: claims().cause[row.cause] for row in rows if row.cause}


def markdown(rows: Sequence[Comparison]) -> str:
    """The table and the causes, for numbers.md."""
    lines = [f"| {' | '.join(_HEADER)} |", "|---" * len(_HEADER) + "|"]
    lines += [f"| {' | '.join(_cells(row))} |" for row in rows]
    if causes := _causes(rows):
        lines += ["", "| Cause | Explanation |", "|---|---|", *(f"| {key} | {text} |" for key, text in causes.items())]
    return "\n".join(lines) + "\n"


def _text(text: str) -> str:
    return re.sub(r"`([^`]*)`", r"<code>\1</code>", escape(text))


def _section(study: Study, rows: Sequence[Comparison]) -> str:
    links = " · ".join(f'<a href="{study.name}.{kind}">{kind.upper()}</a>' for kind in ("png", "pdf", "csv"))
    head = "".join(f"<th>{name}</th>" for name in _HEADER)
    body = "\n".join(
        f'<tr class="{row.verdict}">' + "".join(f"<td>{_text(cell)}</td>" for cell in _cells(row)) + "</tr>"
        for row in rows
    )
    causes = "".join(f"<dt>{_text(key)}</dt><dd>{_text(text)}</dd>" for key, text in _causes(rows).items())
    return (
        f'<h2 id="{study.name}">{STUDIES.index(study) + 1}. {_text(study.title)}</h2>\n'
        f'<p>{_text(study.caption)} {links}</p>\n<img src="{study.name}.png" alt="{escape(study.title)}">\n'
        f"<table><tr>{head}</tr>\n{body}</table>\n<dl>{causes}</dl>"
    )


def tally(rows: Sequence[Comparison]) -> str:
    verdicts = [row.verdict for row in rows]
    if set(verdicts) == {"not stated"}:
        return "The paper states none of these numbers."
    return f"Of the paper's numbers, {verdicts.count('agrees')} agree and {verdicts.count('differs')} differ."


def _page(studies: Sequence[Study], rows: Sequence[Comparison], trials: int, seed: int) -> str:
    contents = " · ".join(f'<a href="#{study.name}">{study.name}</a>' for study in studies)
    sections = "\n".join(_section(study, [row for row in rows if row.figure == study.name]) for study in studies)
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>The paper, reproduced</title>\n'
        f"<style>{_STYLE}</style>\n<h1>The paper, reproduced</h1>\n"
        "<p>He, Zhang and Li, <cite>Twin-in-the-Loop Optimization and Fundamental Limits of Position-Velocity "
        "Estimation in Cell-Free ISAC Systems</cite>. <em>Ours</em> is under the paper's model, which takes the "
        "echo's phase as known. <em>Physical</em> takes it as unknown, as it is to a receiver.</p>\n"
        f"<p>{trials} trials, seed {seed}. Bands, bars and ± are one standard error. {_text(RULE)} "
        f'{_text(tally(rows))} All of them: <a href="numbers.csv">numbers.csv</a>.</p>\n'
        f"<p>{contents}</p>\n{sections}\n</html>\n"
    )


def reproduce(
    studies: Sequence[Study], folder: Path, trials: int, seed: int, progress: Callable[[str], None]
) -> list[Comparison]:
    """The table and the page are written after each figure, so that an interruption keeps what is done."""
    rows: list[Comparison] = []
    with lean_numerics():
        for done, study in enumerate(studies, 1):
            progress(f"figure {done} of {len(studies)}: {study.name}")
            outcomes = compute(study, trials, seed)
            draw(folder / study.name, study.title, {model: one.panels for model, one in outcomes.items()})
            write_curves(folder / f"{study.name}.csv", outcomes)
            rows += compare(study.name, outcomes)
            records = [row.record() for row in rows]
            write_sheet(folder / "numbers.csv", list(records[0]), [list(record.values()) for record in records])
            write_whole(folder / "numbers.md", markdown(rows))
            write_whole(folder / "report.html", _page(studies[:done], rows, trials, seed))
    return rows
