"""The keys of a bench that name a replaceable part, and whether those names are known."""

from collections.abc import Callable, Iterator
from difflib import get_close_matches
from typing import Any

import msgspec

from hil.bench.problems import Key, Problem
from hil.bench.schema import Bench
from hil.bench.settings import settings_of
from hil.errors import InputError
from hil.plugins import BOARD, DETECTOR, POLICY, RADIO, TRACKER, Kind, Plugins

_FIRST_KEYS = POLICY, BOARD
"""The kinds whose keys the first release had. Its readers refuse a bench that holds any other."""
_ROUTINE_KEYS = "body_height_m", "body_girth", "visits_s", "seat_m", "seat_facing_deg", "typing"
_LATER_KEYS = {
    "sim": (
        "body",
        "clip_unit_m",
        "clip_up",
        "room",
        "survey_error_m",
        "survey_error_deg",
        "bench_seed",
        "target",
        *_ROUTINE_KEYS,
        "mover",
        "wifi",
        "coupling_db",
        "switch_loss_db",
        "antenna_leakage_db",
        "inner_leakage_db",
    ),
    "sim.target": _ROUTINE_KEYS,
    "twin": ("standing_s", "max_targets"),
    "policy": ("data_share",),
    "sensing": ("stream", "record_channel", "breathing"),
    "area": ("target_radius_m",),
    "ap": ("pinned",),
    "sim.room": ("outline_m", "obstacle", "door"),
    "": ("truth", "room"),
}
"""Other keys that the first release lacks, by table. They are recorded only where they differ from their defaults."""


def _named(bench: dict[str, Any]) -> Iterator[tuple[Kind, Key, dict[str, Any], str]]:
    """For each name that is given: its kind, the place of its table, that table, and its key there."""
    places: list[tuple[Kind, Key, dict[str, Any], str]] = [
        (kind, (table,), bench.get(table, {}), key)
        for kind, table, key in (
            (POLICY, "policy", "shapes"),
            (TRACKER, "twin", "tracker"),
            (DETECTOR, "sensing", "detector"),
        )
    ]
    for table in ("ap", "user"):
        for index, entry in enumerate(bench.get(table, ())):
            places.append((RADIO, (table, index), entry, "driver"))
            places.append((BOARD, (table, index, "actuator"), entry.get("actuator") or {}, "board"))
    return (place for place in places if place[3] in place[2])


def _is_remote(bench: dict[str, Any], at: Key) -> bool:
    """A remote AP's drivers need to exist only on its own host."""
    return at[0] == "ap" and bench["ap"][at[1]].get("remote", False)


def _is_misspelt(kind: Kind, name: str) -> bool:
    """Whether it is one word that is about a letter away from a built-in name."""
    close = get_close_matches(name.lower(), kind.built_in, 1, 0.8)
    return name.isalpha() and any(abs(len(name) - len(each)) <= 1 for each in close)


def name_problems(
    bench: dict[str, Any], plugins: Plugins, must_exist: Callable[[Kind, Key], bool]
) -> Iterator[Problem]:
    """The unknown names in a bench's tables. Built-in names are put into lower case, in place.

    Where a name need not exist, it may be a plug-in's that comes later or is never run, and so is refused only if it
    looks like a misspelt built-in one.
    """
    for kind, at, table, key in _named(bench):
        needed = must_exist(kind, (*at, key)) and not _is_remote(bench, at)
        if known := plugins.spelling(kind, table[key]):
            # A tracker "EKF" may yet turn out to be a plug-in's class, so it keeps its case until it is needed.
            table[key] = known if needed or kind in _FIRST_KEYS else table[key]
        elif needed or _is_misspelt(kind, table[key]):
            yield (*at, key), plugins.advice(kind, table[key])


def require_parts(bench: Bench, plugins: Plugins) -> None:
    """Raises InputError unless every part that this host would run can be found."""
    tables = msgspec.to_builtins(bench)
    if problems := list(name_problems(tables, plugins, lambda kind, key: True)):
        raise InputError("\n  ".join(f"{'.'.join(map(str, key))} {advice}" for key, advice in problems))
    for kind, at, table, key in _named(tables):
        if not _is_remote(tables, at):
            plugins.find(kind, table[key])


def recorded_form(bench: Bench) -> dict[str, Any]:
    """The bench as data for the bus. The first release can read it, unless it uses a plug-in or a later key."""
    tables: dict[str, Any] = msgspec.to_builtins(bench)
    for kind, _, table, key in _named(tables):
        if kind not in _FIRST_KEYS and table[key] == next(iter(kind.built_in)):  # The first is the default.
            del table[key]
    for path, keys in _LATER_KEYS.items():
        for schema, entry in _entries(Bench, tables, path.split(".") if path else []):
            for key in keys:
                if entry[key] == settings_of(schema)[key].default:
                    del entry[key]
    return tables


def _entries(table: type, entry: dict[str, Any], path: list[str]) -> Iterator[tuple[type, dict[str, Any]]]:
    """Each table that lies at this path below `entry`, with its class."""
    if not path:
        yield table, entry
    elif found := entry.get(path[0]):
        setting = settings_of(table)[path[0]]
        assert setting.table
        for each in found if setting.repeats else [found]:
            yield from _entries(setting.table, each, path[1:])
