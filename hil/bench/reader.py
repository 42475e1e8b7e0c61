"""Loading a bench from a preset or a file, with overrides."""

import re
import tomllib
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec

from hil.bench.problems import Key, Problem, clean, conflicts
from hil.bench.schema import FORMAT, Bench
from hil.bench.settings import settings_of
from hil.errors import InputError
from hil.files.text import UNREADABLE, read_text

PRESET_FOLDER = Path(__file__).parent / "presets"
PRESETS = ("ring", "paper", "lab", "starter")
MOTIONS = ("straight", "circle", "random", "walk", "none")
LIMIT_MB = 1
_PATH_KEYS = (("sim", "trajectory"), ("sensing", "calibration"), ("bus", "keys"))
_MOST_PROBLEMS = 50


def bench_path(source: str | Path) -> Path:
    path = Path(source).expanduser()
    if str(source).lower() in PRESETS and not path.is_file():
        return PRESET_FOLDER / f"{str(source).lower()}.toml"
    if not path.exists():
        close = get_close_matches(str(source), PRESETS, 1)
        hint = f"did you mean {close[0]}?" if close else f"the presets are {', '.join(PRESETS)}"
        raise InputError(f"{source}: no such bench file or preset; {hint}")
    return path


def load_bench(source: str | Path = "ring", overrides: Sequence[str] = ()) -> Bench:
    """A preset or a TOML file, with overrides such as "twin.doppler=false".

    Raises InputError with every problem and its place. Paths in a file are relative to that file.
    """
    path = bench_path(source)
    return parse_bench(read_text(path, LIMIT_MB), str(source), overrides, path.parent)


def parse_bench(text: str, origin: str, overrides: Sequence[str] = (), folder: Path | None = None) -> Bench:
    raw = _parse_toml(text, origin)
    version = raw.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{origin} has format {version}, and this release reads up to {FORMAT}; upgrade isac-hil")
    places = {key: f"{origin}, line {line}" for key, line in _key_lines(text).items()}
    overridden: set[Key] = set()
    for override in overrides:
        for key in _override(raw, override):
            overridden.add(key)
            places = {old: place for old, place in places.items() if old[: len(key)] != key}
            places[key] = f"--set {override}"
    problems: list[Problem] = []
    valid = clean(raw, Bench, (), problems)
    problems += conflicts(valid)
    if problems:
        raise InputError(_report(problems, places, origin, valid))
    for table, name in _PATH_KEYS:
        if value := valid.get(table, {}).get(name):
            base = Path() if (table, name) in overridden or folder is None else folder
            built_in = value.lower() in (MOTIONS if name == "trajectory" else ("none",))
            valid[table][name] = value.lower() if built_in else str((base / Path(value).expanduser()).absolute())
    return msgspec.convert(valid, Bench)


def _parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: brackets are nested too deeply") from None
    except ValueError as error:
        found = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if not found:
            raise InputError(f"{origin}: {error}; look for an unclosed quote or bracket") from None
        line = text.split("\n")[int(found[1]) - 1].split("#")[0].strip()[:200]
        hints = {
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
        hint = next((f"; {advice}" for pattern, advice in hints.items() if re.search(pattern, line)), "")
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
            if header[1] == "[[" and not rest:
                counts[first] = counts.get(first, -1) + 1
            table = (first, counts[first], *rest) if first in counts else (first, *rest)
            lines[table] = number
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            lines[(*table, *assignment[1].split("."))] = number
    return lines


def _override(raw: dict[str, Any], override: str) -> list[Key]:
    """Apply KEY=VALUE, and return the keys that it set. `ap.rx0.KEY`, `ap.0.KEY` and `ap.*.KEY` pick APs."""
    key, equals, text = override.partition("=")
    parts = [part for part in re.split(r"[.\[\]]+", key.strip()) if part]
    if not equals or not parts:
        raise InputError(f"--set {override}: write KEY=VALUE, such as twin.doppler=false")
    text = text.strip()
    try:
        value = tomllib.loads(f"v = {text.lower() if text.lower() in ('true', 'false') else text}")["v"]
    except (ValueError, RecursionError):
        value = float(text) if re.fullmatch(r"-?(\.\d+|\d+\.)", text) else text
    if parts[-1].lower() in ("name", "serial") and not isinstance(value, str):
        value = text

    def assign(node: Any, remaining: list[str], at: Key) -> list[Key]:
        head, *rest = remaining
        if isinstance(node, list) and rest and all(isinstance(entry, dict) for entry in node):
            names = [str(entry.get("name", "")) for entry in node]
            picked = [index for index, name in enumerate(names) if name.lower() == head.lower()]
            picked = picked or [index for index in range(len(node)) if head in ("*", str(index))]
            if not picked:
                raise InputError(f"--set {override}: no {at[-1]} is named {head}; use * or one of {', '.join(names)}")
            return [done for index in picked for done in assign(node[index], rest, (*at, index))]
        if not isinstance(node, dict):
            raise InputError(f"--set {override}: {'.'.join(map(str, at))} has no key {head}; set it whole")
        name = next((old for old in node if old.lower() == head.lower()), head.lower())
        if rest:
            return assign(node.setdefault(name, {}), rest, (*at, name.lower()))
        if text:
            node[name] = dict(value) if isinstance(value, dict) else value
        elif node.pop(name, None) is None and not _is_key((*at, name)):
            raise InputError(f"--set {override}: there is no such key to remove")
        return [(*at, name.lower())]

    return assign(raw, parts, ())


def _is_key(key: Key) -> bool:
    table: type | None = Bench
    for part in key:
        if isinstance(part, str):
            if table is None or part not in settings_of(table):
                return False
            table = settings_of(table)[part].table
    return True


def _report(problems: list[Problem], places: dict[Key, str], origin: str, valid: dict[str, Any]) -> str:
    lines = []
    for key, advice in problems[:_MOST_PROBLEMS]:
        nearest = [places[key[:size]] for size in range(len(key), 0, -1) if key[:size] in places]
        inner = [place for other, place in places.items() if other[: len(key)] == key]
        parts = list(key)
        if len(key) > 1 and isinstance(key[1], int):
            parts[1] = valid[str(key[0])][key[1]].get("name", key[1])
        lines.append(f"{(nearest or inner or [origin])[0]}: {'.'.join(map(str, parts))} {advice}")
    return lines[0] if len(problems) == 1 else f"{len(problems)} problems in the bench:\n  " + "\n  ".join(lines)
