"""Vicon Tracker's and Nexus's CSV. Each section has five rows of heading: its kind, rate, names, axes and units."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hil.errors import InputError
from hil.files.mocap.rows import TextFile, cells, number, separator_of
from hil.files.mocap.take import Body, Entry, Take, choose, columns_of, gather, unit_m

_AXES = re.compile(r'[\s"]*frame[\s"]*[,;\t][\s"]*sub ?frame', re.IGNORECASE)
_RIGID = {"objects": True, "segments": True, "trajectories": False}
"""The sections that hold positions. Others hold forces, joint angles and the like."""
_MOST_ABOVE = 20
"""Number of lines above a section's row of axes in which the rest of its heading is sought."""


@dataclass
class _Section:
    separator: str
    heading: list[tuple[int, list[str]]]
    """Each row's line and cells."""
    end: int | None = None

    def entries(self) -> Iterator[Entry]:
        (_, kind), _, (_, names), (_, axes), *_ = self.heading
        rigid, name = _RIGID.get(kind[0].lower()), ""
        for column, axis in enumerate(axes if rigid is not None else ()):
            name = "".join(names[column : column + 1]) or name
            if name and axis.upper() == ("TX" if rigid else "X"):
                subject, _, part = name.removeprefix("Global Angle ").partition(":")
                name, whole = "", subject if part in ("", subject) else f"{subject}:{part}"
                yield Entry(whole, bool(rigid), (column, column + 1, column + 2))


def recognises(file: TextFile) -> bool:
    return any(map(_AXES.match, file.head))


def read(file: TextFile, names: Sequence[str]) -> Take:
    sections = _sections(file)
    owners = [(entry, section) for section in sections for entry in section.entries()]
    chosen = choose(file.path, [entry for entry, _ in owners], names)
    bodies: list[Body] = []
    for section in sections:
        if own := [entry for entry, owner in owners if owner is section and any(entry is each for each in chosen)]:
            bodies += _read_section(file, section, own)
    return Take("Vicon", bodies)


def _sections(file: TextFile) -> list[_Section]:
    sections: list[_Section] = []
    above: deque[tuple[int, str]] = deque(maxlen=_MOST_ABOVE)
    for line, text in enumerate(file.lines()):
        if not text.strip(',;\t" ') or text.startswith("#"):
            continue
        if sections and len(sections[-1].heading) == 4:
            sections[-1].heading.append((line, cells(text, sections[-1].separator)))
        elif _AXES.match(text):
            if len(above) < 3:
                raise InputError(f"{file.place(line)}: rows for the kind, the rate and the names belong above this")
            separator = separator_of(text)
            heading = _without_titles([(n, cells(row, separator)) for n, row in above])
            if sections:
                sections[-1].end = heading[0][0]
            sections.append(_Section(separator, [*heading, (line, cells(text, separator))]))
            above.clear()
        above.append((line, text))
    return [section for section in sections if len(section.heading) == 5]


def _without_titles(above: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """The rows for the kind, the rate and the names, among which a person may have typed a title. The row of names
    alone begins with an empty cell."""
    names = max((n for n in range(2, len(above)) if not above[n][1][0]), default=len(above) - 1)
    kind = max((n for n in range(names - 1) if above[n][1][0].lower() in _RIGID), default=names - 2)
    rate = next((n for n in range(kind + 1, names) if above[n][1][0][:1].isdigit()), kind + 1)
    return [above[kind], above[rate], above[names]]


def _read_section(file: TextFile, section: _Section, entries: list[Entry]) -> list[Body]:
    _, (rate_line, rate), _, _, (units_line, units) = section.heading
    rate_hz = number(rate[0], file.place(rate_line), "the frame rate")
    columns = columns_of(entries)
    scales_m = [unit_m("".join(units[column : column + 1]), file.place(units_line)) for column in columns]
    rows = file.rows(section.separator, [0, *columns], units_line + 1, section.end)
    return gather(file.path, entries, (((each[:, 0] - 1) / rate_hz, each[:, 1:] * scales_m) for each in rows))
