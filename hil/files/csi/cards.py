"""What the readers of Wi-Fi cards' binary logs share.

`csiread` unpacks the values. It is C, and trusts every length and index in a record. So the readers find and check the
records themselves, and hand it only whole ones, one at a time.
"""

from collections import Counter
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from hil.errors import InputError

SUBCARRIER_HZ = 312.5e3
"""The spacing of the subcarriers in IEEE 802.11n."""
COUNTER_WRAP_S = 2**32 * 1e-6
"""A card counts microseconds in 32 bits, so its clock returns to zero every 72 minutes."""


class Record(NamedTuple):
    """One packet's record, whose fields have been checked."""

    start: int
    end: int
    """The record is these bytes of the file, with the two that give its length."""
    mode: tuple[Any, ...]
    """The antennas, the streams and the band of this packet. Packets of different modes measure different channels."""


def library(path: Path) -> ModuleType:
    """The module `csiread`, which is needed to read `path`."""
    try:
        return import_module("csiread")
    except ImportError:
        raise InputError(
            f'{path} is a log that needs the library csiread; install it with: pip install csiread, or ".[csi]"'
        ) from None


def of_commonest_mode(
    path: Path, records: Sequence[Record], damaged_at: Sequence[int]
) -> tuple[list[Record], list[str]]:
    """The records of the mode that most packets have, and notes on the others and on the damaged places, in bytes."""
    if not records:
        where = f"; the first damaged one is at byte {damaged_at[0]}" if damaged_at else ""
        raise InputError(f"{path} holds no whole record{where}")
    mode, count = Counter(record.mode for record in records).most_common(1)[0]
    notes = []
    if damaged_at:
        notes.append(f"{path}: skipped {len(damaged_at)} damaged places; the first is at byte {damaged_at[0]}")
    if count < len(records):
        notes.append(
            f"{path}: left out {len(records) - count} of {len(records)} packets, which have other antennas, streams "
            "or bandwidths than the rest; fix the transmitter's rate to keep them all"
        )
    return [record for record in records if record.mode == mode], notes
