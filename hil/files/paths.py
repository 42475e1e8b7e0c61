"""Paths as people type them."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path


def expanded(path: str | Path) -> Path:
    """With a leading ~ as the home folder. One that names no user is part of the name, as in a shell."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def shell_path(path: str | Path) -> str:
    """A path as one word of a command that the user may paste into a shell, where it is never taken for a flag."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def is_file_name(name: str, names: Sequence[str]) -> bool:
    """Whether one of these names can name a file on any system, and no other would name the same."""
    alike = [other.lower() for other in names].count(name.lower())
    return alike == 1 and bool(re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name))
