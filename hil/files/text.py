"""The one place where a text file's bytes become text."""

import codecs
import stat
from pathlib import Path

from hil.errors import InputError

UNREADABLE = "\ufffd"
"""Stands for a byte of a legacy code page. Harmless in a comment; a reader refuses it where it matters."""

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, limit_mb: int) -> str:
    """The file's text, with plain newlines and spaces, in whichever Unicode encoding it was saved."""
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError(f"{path} is a folder; name a file")
        with path.open("rb") as file:
            too_long = path.stat().st_size > limit_mb * 2**20
            raw = b"" if too_long else file.read(limit_mb * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if too_long or len(raw) > limit_mb * 2**20:
        raise InputError(f"{path} is larger than the limit of {limit_mb} MB for this kind of file")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive; save or unpack it as plain text")
    text = raw.decode(_encoding(raw), errors="replace").lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file")
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ").replace("\u2212", "-")


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:200]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return name
    return "utf-8"
