"""Other systems' logs of channel state information (CSI). Each format is recognised by its content."""

from pathlib import Path

from hil.errors import InputError
from hil.files.csi import atheros, intel, numpy_form
from hil.files.csi.log import PacketLog

LIMIT_GB = 2
"""The largest file that is opened. `MOST_VALUES` limits what it may unpack to."""
_HEAD_BYTES = 2**16
"""A format must show itself within this many bytes of the file's start."""
_PCAP_MARKS = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x0a\x0d\x0d\x0a")


def read_log(path: Path) -> PacketLog:
    """The packets in an Intel 5300 log, an Atheros log or a NumPy file. Raises InputError for any other file."""
    if not path.is_file():
        raise InputError(f"{path}: " + ("it is no plain file; name one" if path.exists() else "there is no such file"))
    if path.stat().st_size > LIMIT_GB * 2**30:
        raise InputError(f"{path} is larger than the limit of {LIMIT_GB} GB; cut the log into shorter ones")
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh")):
            raise InputError(f"{path} is compressed; unpack it first")
        for reader in (numpy_form, intel, atheros):
            if reader.recognises(head):
                return reader.read(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    raise InputError(f"{path} {_what_it_is(head)}")


def _what_it_is(head: bytes) -> str:
    """The rest of a sentence about a file that no reader recognises, with what to do about it."""
    convert = f"save its packets with {numpy_form.RECIPE}"
    if not head:
        return "is empty; check that the receiver heard the transmitter while it was logging"
    if head.startswith(b"\x93NUMPY"):
        return f"holds one NumPy array, with no times or frequencies; {convert}"
    if head.startswith(_PCAP_MARKS):
        return f"is a packet capture, such as Nexmon writes. If it has the CSI of two antennas or more, {convert}"
    if b"CSI_DATA" in head:
        return "is an ESP32's log. An ESP32 has one antenna, and two are needed to cancel each packet's random phase"
    return f"is neither an Intel 5300 log, nor an Atheros log, nor a NumPy .npz file. For another format, {convert}"
