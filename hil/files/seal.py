"""A checksum in a generated text file's last line, which shows whether a person has edited the file since."""

import hashlib

_LABEL = b"# isac-hil checksum "


def sealed(content: bytes) -> bytes:
    """`content`, which ends with a newline, and a comment with its checksum in the same style of line ending."""
    ending = b"\r\n" if content.endswith(b"\r\n") else b"\n"
    return content + _LABEL + hashlib.sha256(content).hexdigest()[:16].encode() + ending


def is_unedited(content: bytes) -> bool:
    """Whether `content` is exactly as `sealed` gave it."""
    return sealed(content.rpartition(_LABEL)[0]) == content
