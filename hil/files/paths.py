"""Paths as people type them."""

from pathlib import Path


def expanded(path: str | Path) -> Path:
    """With a leading ~ as the home folder. One that names no user is part of the name, as in a shell."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
