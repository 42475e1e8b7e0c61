"""The schema seen as a list of settings, for the checker, `hil init` and the reference page."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect


@dataclass(frozen=True)
class Setting:
    key: str
    kind: inspect.Type
    """Without its metadata and without None."""
    required: bool
    default: Any
    description: str
    low: float | None
    high: float | None

    @property
    def table(self) -> type | None:
        """The class of a table, or of each table in a list."""
        kind = self.kind.item_type if isinstance(self.kind, inspect.VarTupleType) else self.kind
        return kind.cls if isinstance(kind, inspect.StructType) else None

    @property
    def repeats(self) -> bool:
        return isinstance(self.kind, inspect.VarTupleType)

    @property
    def choices(self) -> tuple[Any, ...]:
        return self.kind.values if isinstance(self.kind, inspect.LiteralType) else ()


@cache
def settings_of(table: type) -> dict[str, Setting]:
    info = inspect.type_info(table)
    assert isinstance(info, inspect.StructType)
    settings = {}
    for field in info.fields:
        kind, description, limits = field.type, "", {}
        if isinstance(kind, inspect.Metadata):
            description, limits = (kind.extra_json_schema or {}).get("description", ""), kind.extra or {}
            kind = kind.type
        if isinstance(kind, inspect.UnionType):
            kind = next(option for option in kind.types if not isinstance(option, inspect.NoneType))
        default = None if field.default is msgspec.NODEFAULT else field.default
        settings[field.name] = Setting(
            field.name, kind, field.required, default, description, limits.get("low"), limits.get("high")
        )
    return settings
