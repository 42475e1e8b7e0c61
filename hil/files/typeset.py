"""A table as LaTeX or Markdown, in which every cell stays plain text."""

import re
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]
"""The header and then the rows. The first column is set flush left, and the others flush right."""

_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After the line break that ends a row, a bracket or a star would be read as its option.
    "]": "{]}",
    "*": "{*}",
    "\u2212": "$-$",
}


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def latex_table(rows: Rows) -> str:
    """A `tabular` with the rules of the booktabs package."""
    lines = [" & ".join(_one_line(cell).translate(str.maketrans(_LATEX)) for cell in row) + r" \\" for row in rows]
    begin = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    return "\n".join([begin, r"\toprule", lines[0], r"\midrule", *lines[1:], r"\bottomrule", r"\end{tabular}", ""])


def markdown_table(rows: Rows) -> str:
    """A pipe table, as GitHub and Pandoc read it."""
    escaped = [[re.sub(r"[\\`*_\[\]<>|$&~]", r"\\\g<0>", _one_line(cell)) for cell in row] for row in rows]
    rule = ["---", *["---:"] * (len(rows[0]) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (escaped[0], rule, *escaped[1:]))
