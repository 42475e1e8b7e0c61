"""Writing a file whole or not at all, so that a full disk or a crash never leaves part of one."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make an OSError in the block name `path`. The system's error for a failed write names no file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def draft_of(path: Path, mode: int | None = None) -> Iterator[Path]:
    """Give a temporary file with the suffix of `path`, and rename it to `path` if the block ends without an error.

    The file gets the permissions `mode`, or else those of the file that it replaces. A symbolic link is followed. A
    device or a pipe, such as /dev/stdout, cannot be replaced, so the block is given `path` itself.
    """
    with naming(path):
        if path.exists() and not path.is_file():
            yield path
            return
        target = Path(os.path.realpath(path))
        with suppress(FileNotFoundError):
            earlier_mode = stat.S_IMODE(target.stat().st_mode)
            if not os.access(target, os.W_OK):  # A rename would take no notice of a read-only file.
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
            mode = earlier_mode if mode is None else mode
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".draft-{secrets.token_hex(6)}{path.suffix[:16]}")
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666 if mode is None else 0o600)
        try:
            yield draft
            os.fsync(descriptor)
            if mode is not None:
                with suppress(PermissionError):  # A FAT drive has no permissions to set.
                    draft.chmod(mode)
            draft.replace(target)
        finally:
            os.close(descriptor)
            draft.unlink(missing_ok=True)


def write_whole(path: Path, content: str | bytes, mode: int | None = None) -> None:
    """Write `content` through `draft_of`. Text is written as UTF-8, with a file name's undecodable bytes restored."""
    with draft_of(path, mode) as draft:
        draft.write_bytes(content.encode("utf-8", "surrogateescape") if isinstance(content, str) else content)
