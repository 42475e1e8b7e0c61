"""A bench as commented TOML, and the schema as the reference page's tables."""

import json
from collections.abc import Iterator
from typing import Any

from hil.bench.schema import Bench
from hil.bench.settings import Setting, settings_of


def toml_value(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):
        short = f"{value:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
        return short if float(short) == value else repr(value)
    return json.dumps(value, ensure_ascii=False)


def _meaning(setting: Setting) -> str:
    return setting.description + (f": {', '.join(setting.choices)}" if setting.choices else "")


def _outline(setting: Setting) -> str:
    """What an unset key takes: for a table, the keys that it needs."""
    inner = settings_of(setting.table).values() if setting.table else ()
    return f"{{ {', '.join(f'{one.key} = ...' for one in inner if one.required)} }}" if inner else "..."


def _table_lines(table: Any, path: str, explained: set[str]) -> Iterator[str]:
    """Each kind of table is explained once; its later copies show only what they set."""
    first = path not in explained
    explained.add(path)
    kind: type = type(table)
    settings = settings_of(kind)
    for key, setting in settings.items():
        value = getattr(table, key)
        if value is None and first:
            yield f"{f'# {key} = {_outline(setting)}':<34}  # {_meaning(setting)}"
        elif not setting.table and first:
            yield f"{f'{key} = {toml_value(value)}':<34}  # {_meaning(setting)}"
        elif not setting.table and (value != setting.default or key == "facing_deg"):
            yield f"{key} = {toml_value(value)}"
    for key, setting in settings.items():
        value, name = getattr(table, key), f"{path}.{key}".lstrip(".")
        if setting.table and value is not None:
            for entry in value if setting.repeats else [value]:
                yield f"\n[[{name}]]" if setting.repeats else f"[{name}]" if path else f"\n[{name}]"
                yield from _table_lines(entry, name, explained)


def bench_toml(bench: Bench) -> str:
    """Every setting, so that the file keeps its meaning on its own."""
    return "\n".join(_table_lines(bench, "", set())) + "\n"


def reference_tables(table: type = Bench, path: str = "") -> str:
    """Markdown: one table of keys for each TOML table."""
    rows = [
        f"### `{path}`" if path else "### Top level",
        "",
        "| Key | Default | Range | Meaning |",
        "|---|---|---|---|",
    ]
    below = []
    for key, setting in settings_of(table).items():
        if setting.table:
            below.append(reference_tables(setting.table, f"{path}.{key}".lstrip(".")))
        if setting.description:
            default = "" if setting.default is None else f"`{toml_value(setting.default)}`"
            span = "" if setting.low == setting.high else f"{toml_value(setting.low)} to {toml_value(setting.high)}"
            rows.append(f"| `{key}` | {'required' if setting.required else default} | {span} | {_meaning(setting)} |")
    return "\n".join([*rows, "", *below])
