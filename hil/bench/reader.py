"""Loading a bench from a preset or a file, with overrides."""

import math
import re
import tomllib
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec

from hil.bench.overrides import DEEPEST_KEY, apply_override
from hil.bench.parts import name_problems
from hil.bench.paths import find_moved, path_settings
from hil.bench.problems import MOST_PROBLEMS, Key, Problem, clean, conflicts
from hil.bench.schema import FORMAT, Bench
from hil.bench.streaming import why_no_streams
from hil.errors import InputError
from hil.files.paths import expanded
from hil.files.text import UNREADABLE, read_text
from hil.plugins import KINDS, NO_FILES, Kind, Plugins

PRESET_FOLDER = Path(__file__).parent / "presets"
PRESETS = (
    "ring", "paper", "lab", "office", "crowd", "cell", "single", "pair", "starter", "corridor", "workplace", "subthz"
)  # fmt: skip
MOTIONS = ("straight", "circle", "random", "walk", "none")
LIMIT_MB = 1
"""A judgement: a hundred times a fully commented preset, so anything larger is the wrong file."""
_TOML_HINTS = {
    UNREADABLE: "save the file as UTF-8",
    "```": "remove the Markdown fence",
    "[\u201c\u201d\u2018\u2019]": 'use straight quotes (")',
    r"=\s*-?\d+,\d": "use a decimal point, not a comma",
    r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "write true or false",
    r"=\s*-?[\d.]+\s*[a-df-zA-DF-Z\u00b0]": "write the number alone, in the unit that the key names",
    r"=\s*-?\.\d": "write a zero before the decimal point",
    r"=\s*[A-Za-z/]": "put text in quotes",
    r'"[^"]*\\': "put a path with backslashes in single quotes",
    r"^\[(ap|user)\]": "write double brackets",
}
"""For a line that is not TOML: the first pattern that it matches gives the advice."""


def bench_path(source: str | Path) -> Path:
    path = expanded(source)
    if str(source).lower() in PRESETS and not path.is_file():
        return PRESET_FOLDER / f"{str(source).lower()}.toml"
    if not path.exists():
        close = get_close_matches(str(source), PRESETS, 1)
        hint = f"did you mean {close[0]}?" if close else f"the presets are {', '.join(PRESETS)}"
        raise InputError(f"{source}: no such bench file or preset; {hint}")
    return path


def load_bench(source: str | Path = "ring", overrides: Sequence[str] = (), plugins: Sequence[str | Path] = ()) -> Bench:
    """Read a bench: the description of the radios, the arrays, the room and the loop's settings.

    Args:
        source: A preset's name, or a TOML file. Paths in a file are relative to that file.
        overrides: Settings to change, such as `"twin.doppler=false"`.
        plugins: Python files whose top-level names may be used as parts, as in `"policy.shapes=tilt"`. `hil.run` uses
            them too when it is given this very bench. Without them, a part's name is checked only when it is run,
            unless it looks like a misspelt built-in one.

    Raises:
        InputError: With every problem and its place.
    """
    given = Plugins(plugins)
    bench = read_bench(source, overrides, given, KINDS if given.files else None)
    bench.plugin_files.extend(given.files)
    return bench


def read_bench(
    source: str | Path, overrides: Sequence[str] | None, plugins: Plugins = NO_FILES, runs: Collection[Kind] | None = ()
) -> Bench:
    """For a command that `runs` these kinds of part, whose names must be known, as must any name in `overrides`.

    If `runs` is None, the plug-ins may come later, and so no name has to be known yet.
    """
    path = bench_path(source)
    overrides = [overrides] if isinstance(overrides, str) else overrides or ()
    return parse_bench(read_text(path, LIMIT_MB), str(source), overrides, path.parent, plugins, runs)


def parse_bench(
    text: str,
    origin: str,
    overrides: Sequence[str] = (),
    folder: Path | None = None,
    plugins: Plugins = NO_FILES,
    runs: Collection[Kind] | None = KINDS,
) -> Bench:
    raw = _parse_toml(text, origin)
    version = next((value for key, value in raw.items() if key.lower() == "format"), FORMAT)
    if isinstance(version, int) and FORMAT < version < 10**9:
        raise InputError(f"{origin} has format {version}, and this release reads up to {FORMAT}; upgrade isac-hil")
    places = {key: f"{origin}, line {line}" for key, line in _key_lines(text).items()}
    overridden: set[Key] = set()
    _borrow_tables(raw)
    for override in overrides:
        for key in apply_override(raw, override):
            overridden.add(key)
            places = {old: place for old, place in places.items() if old[: len(key)] != key}
            places[key] = f"--set {override}"
        _borrow_tables(raw)
    problems: list[Problem] = []
    valid = clean(raw, Bench, (), problems)
    problems += conflicts(valid)
    problems += name_problems(
        valid, plugins, lambda kind, key: runs is not None and (kind in runs or key in overridden)
    )
    if problems:
        raise InputError(_report(problems, places, origin, valid))
    for key, table in path_settings(valid):
        typed = any(key[:size] in overridden for size in range(2, len(key) + 1))
        base, value = Path() if typed or folder is None else folder, table[key[-1]]
        built_in = value.lower() in (MOTIONS if key[-1] == "trajectory" else ("none",))
        path = (base / expanded(value)).absolute()
        if not (built_in or typed) and (base / "run.mcap").is_file():
            path = find_moved(path, base)
        table[key[-1]] = value.lower() if built_in else str(path)
    bench = msgspec.convert(valid, Bench)
    if problems := _room_problems(bench):
        raise InputError(_report(problems, places, origin, valid))
    if (bench.policy.period_s or math.inf) < bench.radio.cpi_s and (reason := why_no_streams(bench, plugins)):
        advice = (
            f"is shorter than one CPI; make it {bench.radio.cpi_s:g} or more. Only the windows of a stream may "
            f"overlap, and here {reason}"
        )
        raise InputError(_report([(("policy", "period_s"), advice)], places, origin, valid))
    return bench


def _room_problems(bench: Bench) -> list[Problem]:
    """What is wrong with the room or else, once it has a sound plan, with what lives in it."""
    sim = bench.sim
    routines = sim.visits_s or sim.seat_m or any(each.visits_s or each.seat_m for each in sim.target)
    if not (bench.room or sim.room or sim.mover or sim.wifi or routines):
        return []
    from hil.bench.rooms.occupants import occupant_problems  # Shapely takes a while to import.
    from hil.bench.rooms.problems import room_problems

    return list(room_problems(bench)) or list(occupant_problems(bench))


def _borrow_tables(raw: dict[str, Any]) -> None:
    """`sim = "office"` stands for that preset's [sim] table. `room` and `sim.room` may name a preset too."""

    def preset(name: Any) -> dict[str, Any]:
        known = isinstance(name, str) and name.lower() in PRESETS
        return tomllib.loads((PRESET_FOLDER / f"{name.lower()}.toml").read_text()) if known else {}

    for key in ("sim", "room"):
        if table := preset(raw.get(key)).get(key):
            raw[key] = table
    if isinstance(raw.get("sim"), dict) and (room := preset(raw["sim"].get("room")).get("sim", {}).get("room")):
        raw["sim"]["room"] = room


def _parse_toml(text: str, origin: str) -> dict[str, Any]:
    # tomllib's time and memory grow with the square of a key's depth.
    if deep := re.search(rf"""^[ \t\[]*+(?:[\w"' -]++\.){{{DEEPEST_KEY}}}""", text, re.MULTILINE):
        number = 1 + text.count("\n", 0, deep.start())
        raise InputError(f"{origin}, line {number}: a key has too many dots; if this is a note, put # before it")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: brackets are nested too deeply") from None
    except ValueError as error:
        found = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if not found:
            raise InputError(f"{origin}: {error}; look for an unclosed quote or bracket") from None
        line = text.split("\n")[int(found[1]) - 1].split("#")[0].strip()[:200]
        hint = next((f"; {advice}" for pattern, advice in _TOML_HINTS.items() if re.search(pattern, line)), "")
        cause = str(error).replace(found[0], "")
        raise InputError(f"{origin}, line {found[1]}: {cause}{hint}\n    {line}") from None


def _key_lines(text: str) -> dict[Key, int]:
    """The line of each table and key. tomllib keeps none."""
    lines: dict[Key, int] = {}
    counts: dict[str | int, int] = {}
    table: Key = ()
    for number, line in enumerate(text.lower().split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]\]?\s*(#|$)", line):
            first, *rest = header[2].split(".")
            if header[1] == "[[":
                counts[header[2]] = counts.get(header[2], -1) + 1
            table = (first, counts[first], *rest) if first in counts else (first, *rest)
            if rest and header[1] == "[[":
                table = (*table, counts[header[2]])
            lines[table] = number
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            lines[(*table, *assignment[1].split("."))] = number
    return lines


def _report(problems: list[Problem], places: dict[Key, str], origin: str, valid: dict[str, Any]) -> str:
    lines = []
    for key, advice in problems[:MOST_PROBLEMS]:
        nearest = [places[key[:size]] for size in range(len(key), 0, -1) if key[:size] in places]
        inner = [place for other, place in places.items() if other[: len(key)] == key]
        parts = list(key)
        if len(key) > 1 and isinstance(key[1], int):
            parts[1] = valid[str(key[0])][key[1]].get("name", key[1])
        lines.append(f"{(nearest or inner or [origin])[0]}: {'.'.join(map(str, parts))} {advice}")
    return lines[0] if len(problems) == 1 else f"{len(problems)} problems in the bench:\n  " + "\n  ".join(lines)
