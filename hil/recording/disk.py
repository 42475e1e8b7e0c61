"""The part of the disk that a run's large files leave free for its other files."""

import errno
import shutil
from pathlib import Path

_RESERVE_BYTES, _RESERVE_SHARE = 2**30, 0.1
"""Samples and the channel leave this much of the disk to the rest of the run, or this share of a small disk. The first
holds a night of `lab`'s messages."""


def require_room(folder: Path, size_bytes: int) -> None:
    """Raises OSError if writing so many bytes would eat into the reserve."""
    disk = shutil.disk_usage(folder)
    if disk.free - size_bytes < min(_RESERVE_BYTES, _RESERVE_SHARE * disk.total):
        words = f"the disk is nearly full, and its last {disk.free / 2**20:.0f} MB are kept for the run's other files"
        raise OSError(errno.ENOSPC, words)
