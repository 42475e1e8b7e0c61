"""Everything that can be wrong with a bench file's keys and values, found all at once."""

import math
import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

from msgspec import inspect

from hil.bench import schema
from hil.bench.settings import Setting, settings_of
from hil.bench.sharing import radio_address
from hil.files.text import UNREADABLE, folded

Key = tuple[str | int, ...]
Problem = tuple[Key, str]
MOST_PROBLEMS = 50
"""How many are reported; the rest are only counted. It is about a screenful."""
_MAY_SHARE = ", except that one Tx AP and one Rx AP may share a radio"
_MOST_ENTRIES = {
    "ap": schema.MAX_APS,
    "user": schema.MAX_USERS,
    "furniture": schema.MAX_FURNITURE,
    "obstacle": schema.MAX_OBSTACLES,
    "door": schema.MAX_OBSTACLES,
    "mount": schema.MAX_OBSTACLES,
    "target": schema.MAX_TARGETS,
    "mover": schema.MAX_MOVERS,
    "wifi": schema.MAX_MOVERS,
}


def clean(raw: Any, table: type, at: Key, problems: list[Problem]) -> dict[str, Any]:
    """The valid part of a table, with keys and choices in lower case. The rest goes into `problems`."""
    if not isinstance(raw, dict):
        problems.append((at, f"must be a table of keys, such as {{ {next(iter(settings_of(table)))} = ... }}"))
        return {}
    settings = settings_of(table)
    valid: dict[str, Any] = {}
    named = {key.strip().lower() for key in raw}
    for typed, value in raw.items():
        key = typed.strip().lower()
        if key not in settings:
            advice, meant = _unknown(key, table) if len(problems) < MOST_PROBLEMS else ("", "")
            named.add(meant)
            problems.append(((*at, key), advice))
        elif key in valid:
            problems.append(((*at, key), "is given twice; remove one"))
        elif (cleaned := _clean_setting(value, settings[key], (*at, key), problems)) is not None:
            valid[key] = cleaned
    for key, setting in settings.items():
        if setting.required and key not in named:
            header = f"[[{key}]] tables" if setting.repeats else f"the table [{key}]"
            problems.append(
                ((*at, key), f"is missing; add {header if setting.table else f'it ({setting.description})'}")
            )
    if table is schema.Ap and valid.get("elements", 1) > 1 and "facing_deg" not in named:
        problems.append(((*at, "facing_deg"), "is missing; an array needs its broadside, counter-clockwise from +x"))
    return valid


def _clean_setting(value: Any, setting: Setting, at: Key, problems: list[Problem]) -> Any:
    if setting.table and setting.repeats:
        if not isinstance(value, list):
            problems.append((at, f"must be a list of tables; write [[{'.'.join(map(str, at))}]] above each one"))
            return None
        if len(value) > (limit := _MOST_ENTRIES[setting.key]):
            problems.append((at, f"has {len(value)} entries; the limit is {limit}"))
            return None
        return [clean(item, setting.table, (*at, index), problems) for index, item in enumerate(value)]
    if setting.table:
        return clean(value, setting.table, at, problems)
    try:
        return _value(value, setting.kind, setting)
    except ValueError as error:
        problems.append((at, str(error)))
        return None


def _value(value: Any, kind: inspect.Type, setting: Setting) -> Any:
    shown = repr(value)[:60]
    if isinstance(kind, inspect.LiteralType):
        word = str(value).strip().lower()
        if word in kind.values:
            return word
        close = get_close_matches(word, [str(choice) for choice in kind.values], 1, 0.5)
        hint = f'; did you mean "{close[0]}"?' if close else ""
        raise ValueError(f"is {shown}, not one of {', '.join(map(str, kind.values))}{hint}")
    if isinstance(kind, inspect.TupleType | inspect.VarTupleType):
        value = [value] if setting.key == "walls" and isinstance(value, str) else value
        if not isinstance(value, list) or (isinstance(kind, inspect.TupleType) and len(value) != 2):
            wanted = "a list of two numbers" if isinstance(kind, inspect.TupleType) else "a list"
            raise ValueError(f"is {shown}; it must be {wanted} in brackets: {setting.description}")
        item = kind.item_types[0] if isinstance(kind, inspect.TupleType) else kind.item_type
        return [_value(entry, item, setting) for entry in value]
    if isinstance(kind, inspect.BoolType):
        if not isinstance(value, bool):
            raise ValueError(f"is {shown}; write true or false, without quotes")
        return value
    if isinstance(kind, inspect.StrType):
        if not isinstance(value, str):
            raise ValueError(f"is {shown}; put text in quotes")
        if UNREADABLE in value:
            raise ValueError("has a letter from a legacy code page; save the file as UTF-8")
        if not value.strip() or len(value) > 1000 or re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", value):
            raise ValueError(f"is {shown}; it must be 1 to 1000 printable characters")
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"is {shown}; write a number, without quotes or units")
    low, high = setting.low, setting.high
    assert low is not None and high is not None, "every number has a range"
    if not low <= value <= high:
        hint = " (in hertz: 5.8 GHz is 5.8e9)" if setting.key.endswith("_hz") and low and value < low else ""
        span = f"{low:g}" if low == high else f"from {low:g} to {high:g}"
        raise ValueError(f"is {shown}; it must be {span}{hint}")
    if isinstance(kind, inspect.IntType):
        if value != int(value):
            raise ValueError(f"is {shown}; it must be a whole number")
        return int(value)
    return float(value)


def _homes(table: type, path: str = "") -> Iterator[tuple[str, str]]:
    for key, setting in settings_of(table).items():
        yield key, path
        if setting.table:
            yield from _homes(setting.table, f"{path}.{key}".lstrip("."))


def _unknown(key: str, table: type) -> tuple[str, str]:
    """Advice on a key that this table lacks, and the key that was probably meant."""
    known = list(settings_of(table))
    if homes := [home for name, home in _homes(schema.Bench) if name == key]:
        where = " or ".join(f"in [{home}]" if home else "at the top of the file" for home in homes)
        return f"does not belong here; it goes {where}", ""
    stems = [name for name in known if name.rsplit("_", 1)[0] in (key, key.rsplit("_", 1)[0])]
    if close := stems or get_close_matches(key, known, 1, 0.6):
        return f"is not a known key; did you mean {close[0]}?", close[0]
    return f"is not a known key; this table takes {', '.join(known)}", ""


def conflicts(bench: dict[str, Any]) -> Iterator[Problem]:
    """What is wrong between values that are each valid. Any key may be absent."""
    radio, aps = bench.get("radio", {}), bench.get("ap", [])
    if radio.get("converter_hz", 0) >= radio.get("carrier_hz", math.inf):
        yield ("radio", "converter_hz"), "must be below carrier_hz, since the radios tune to the difference"
    tables: list[tuple[Key, dict[str, Any]]] = [((name,), bench.get(name, {})) for name in ("area", "sim")]
    for kind in ("target", "mover"):
        tables += [(("sim", kind, n), table) for n, table in enumerate(bench.get("sim", {}).get(kind, []))]
    for at, table in tables:
        for key in ("x_m", "y_m"):
            low, high = table.get(key, (0, 1))
            if low >= high:
                yield (*at, key), f"is [{low:g}, {high:g}]; the first number must be the smaller"
        for key in ("stops_s", "absences_s", "visits_s"):
            if any(start >= end for start, end in table.get(key, ())):
                yield (*at, key), "has a span that does not end after it starts"
    if "ap" in bench and all("role" in ap for ap in aps):
        for role in sorted({"tx", "rx"} - {ap["role"] for ap in aps}):
            yield ("ap",), f'has no role = "{role}"; a link needs a transmitter and a receiver'
    yield from _duplicates(bench)
    if "room" in bench.get("sim", {}) and "outline_m" not in bench["sim"]["room"]:
        yield from _box_conflicts(bench, bench["sim"]["room"])
    for kind in ("ap", "user"):
        for index, entry in enumerate(bench.get(kind, [])):
            if len(entry.get("position_m", (0, 0))) not in (2, 3):
                yield (kind, index, "position_m"), "must be [x, y] or [x, y, height], with decimal points, not commas"
    ceiling_db = radio.get("max_tx_gain_db", settings_of(schema.Radio)["max_tx_gain_db"].default)
    for index, ap in enumerate(aps):
        for inner, advice in _ap_conflicts(ap, ceiling_db):
            yield ("ap", index, *inner), advice


def _box_conflicts(bench: dict[str, Any], room: dict[str, Any]) -> Iterator[Problem]:
    """Everything must be inside a simulated room that is a box. Walls whose place is not given go round it all."""
    at: Key = ("sim", "room")
    if len(room.get("walls", [""])) not in (1, 4):
        yield (*at, "walls"), "must name one material, or four: at the least x, greatest x, least y and greatest y"
    radios = [(kind, index, entry) for kind in ("ap", "user") for index, entry in enumerate(bench.get(kind, []))]
    boxes: list[tuple[Key, dict[str, Any]]] = [(("area",), bench.get("area", {}))]
    boxes += [((*at, "furniture", index), piece) for index, piece in enumerate(room.get("furniture", []))]
    ceiling_m = room.get("height_m", settings_of(schema.Room)["height_m"].default)
    for axis, key in enumerate(("x_m", "y_m", "height_m")):
        low, high = room.get(key, (-math.inf, math.inf)) if axis < 2 else (0, ceiling_m)
        if low >= high:
            yield (*at, key), f"is [{low:g}, {high:g}]; the first number must be the smaller"
            continue
        outside = f"is outside the room, which spans {low:g} to {high:g}; move it, or change sim.room.{key}"
        for kind, index, entry in radios:
            if not all(low < value < high for value in entry.get("position_m", [])[axis : axis + 1]):
                yield (kind, index, "position_m"), outside
        for place, box in boxes:
            name = "target_height_m" if axis == 2 and place == ("area",) else key
            span = [box[name]] * 2 if axis == 2 and name in box else box.get(name)
            if span and not low <= min(span) <= max(span) <= high:
                yield (*place, name), outside
            elif span and span[0] > span[1] and place != ("area",):
                yield (*place, name), f"is [{span[0]:g}, {span[1]:g}]; the first number must be the smaller"


def _duplicates(bench: dict[str, Any]) -> Iterator[Problem]:
    first: dict[tuple[str, str], str] = {}
    siblings = _siblings(bench.get("ap", []))
    for later, earlier in siblings.items():
        for name, default in (("driver", "pluto"), ("uri", ""), ("serial", "")):
            if len({folded(bench["ap"][index].get(name, default)) for index in (later, earlier)}) > 1:
                yield (
                    ("ap", later, name),
                    f"differs from that of ap number {earlier + 1}, on the same radio; match them",
                )
    for kind in ("ap", "user"):
        for index, entry in enumerate(bench.get(kind, [])):
            values: dict[Key, str | None] = {(key,): entry.get(key) for key in ("name", "uri", "serial")}
            if entry.get("remote"):  # Addresses and ports are local to each host.
                del values["uri",]
            else:
                values["actuator", "port"] = entry.get("actuator", {}).get("port")
            if kind == "ap" and index in siblings:
                values = {key: value for key, value in values.items() if key not in (("uri",), ("serial",))}
            for key, value in values.items():
                me = f"{kind} number {index + 1}"
                if value and (owner := first.setdefault((str(key[-1]), folded(value)), me)) != me:
                    advice = "each needs its own" + (_MAY_SHARE if key == ("uri",) else "")
                    yield (kind, index, *key), f'"{value}" is already the {key[-1]} of {owner}; {advice}'


def _siblings(aps: list[dict[str, Any]]) -> dict[int, int]:
    """For each AP that is the second on its radio and has the other role, its index and that of the first."""
    sharing: dict[object, list[int]] = {}
    for index, ap in enumerate(aps):
        if address := radio_address(ap.get("remote", False), ap.get("uri"), ap.get("serial")):
            sharing.setdefault(address, []).append(index)
    pairs = (indices[:2] for indices in sharing.values() if len(indices) > 1)
    return {second: first for first, second in pairs if aps[first].get("role") != aps[second].get("role")}


def _ap_conflicts(ap: dict[str, Any], ceiling_db: float) -> Iterator[Problem]:
    if ap.get("role") == "tx" and ap.get("gain_db", -math.inf) > ceiling_db:
        yield ("gain_db",), f"is above radio.max_tx_gain_db ({ceiling_db:g}); lower it, or raise that ceiling"
    if "switch" in ap and ap.get("elements") == 1:
        yield ("switch",), "needs two or more elements; remove it"
    actuator = ap.get("actuator", {})
    short, long = actuator.get("pulse_us", (0, 1))
    if short >= long:
        yield ("actuator", "pulse_us"), "must have the shorter pulse first; reverse a channel with scales = [-1, ...]"
    for key in ("offsets_m", "scales"):
        if actuator.get(key) and len(actuator[key]) != ap.get("elements", 1):
            yield ("actuator", key), f"has {len(actuator[key])} numbers; give one for each element"
    if any(abs(scale) < 0.5 for scale in actuator.get("scales", ())):
        yield ("actuator", "scales"), "has a value near zero; each must be from 0.5 to 2, or the negative of that"
