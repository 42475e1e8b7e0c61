"""A checksum in a generated text file's last line, which shows whether a person has edited the file since."""

import hashlib

Comment = tuple[bytes, bytes]
"""What opens and what closes a comment in some kind of file."""
SHELL, LATEX, MARKDOWN = (b"# ", b""), (b"% ", b""), (b"<!-- ", b" -->")
_LABEL = b"isac-hil checksum "


def sealed(content: bytes, comment: Comment = SHELL) -> bytes:
    """`content`, which ends with a newline, and a comment with its checksum in the same style of line ending."""
    ending = b"\r\n" if content.endswith(b"\r\n") else b"\n"
    return content + comment[0] + _LABEL + hashlib.sha256(content).hexdigest()[:16].encode() + comment[1] + ending


def is_unedited(content: bytes, comment: Comment = SHELL) -> bool:
    """Whether `content` is exactly as `sealed` gave it."""
    return sealed(content.rpartition(comment[0] + _LABEL)[0], comment) == content
