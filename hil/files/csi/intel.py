"""Logs of the Intel 5300 card, as the Linux 802.11n CSI Tool writes them.

A record is a big-endian length of two bytes, a code of one byte, and its content. Code 0xBB is a packet's CSI: a header
of 20 bytes, and then 30 subcarriers for each pair of an antenna and a stream. Code 0xC1 is the packet itself.
"""

import re
import struct
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from hil.files.csi.cards import COUNTER_WRAP_S, SUBCARRIER_HZ, Record, library, of_commonest_mode
from hil.files.csi.log import PacketLog, check_size, in_order

_SUBCARRIERS = 30
_FIELDS = struct.Struct("<11xBB5xB2xH")
"""From the start of a record: the numbers of antennas and of streams, the antennas' order, and the rate's flags."""
_WIDE_FLAG = 0x800
"""The flag of a packet that is 40 MHz wide, and not 20 MHz."""
_PACKET_CODE = 0xC1


def _header_pattern(antennas: int, streams: int) -> bytes:
    size = 60 * antennas * streams + 12
    parts = struct.pack(">HB", size + 21, 0xBB), bytes([antennas, streams]), struct.pack("<H", size)
    return b"%s.{8}%s.{6}%s.." % tuple(map(re.escape, parts))


_HEADER = re.compile(b"|".join(_header_pattern(*counts) for counts in product((1, 2, 3), repeat=2)), re.DOTALL)
"""A header whose two lengths agree with its numbers of antennas and streams. Searching for it passes over damage."""


def recognises(head: bytes) -> bool:
    return bool(_HEADER.search(head))


def read(path: Path) -> PacketLog:
    csiread, data = library(path), path.read_bytes()
    records, notes = of_commonest_mode(path, *_records(data))
    antennas, streams, wide = records[0].mode
    check_size(path, len(records) * len(antennas) * streams * _SUBCARRIERS)
    parser, rows = csiread.Intel(None, 3, streams, if_report=False), list(antennas)
    t_s, values = np.empty(len(records)), np.empty((len(records), len(rows), streams, _SUBCARRIERS), np.complex64)
    for n, record in enumerate(records):
        parser.pmsg(data[record.start + 2 : record.end])  # This also puts the antennas back in their order.
        t_s[n], values[n] = parser.timestamp_low[0] * 1e-6, parser.csi[0].transpose(1, 2, 0)[rows]
    offset_hz = SUBCARRIER_HZ * (csiread.utils.scidx(40, 4) if wide else csiread.utils.scidx(20, 2))
    return in_order(PacketLog(path, t_s, values, offset_hz, notes=tuple(notes)), COUNTER_WRAP_S)


def _records(data: bytes) -> tuple[list[Record], list[int]]:
    """The whole records of CSI, and where the damaged ones are. A logger that is stopped cuts its last record short,
    which is usual and is not counted as damage."""
    starts = [match.start() for match in _HEADER.finditer(data)]
    records, damaged_at = [], [0] if starts and not _holds_only_packets(data, 0, starts[0]) else []
    for start, following in pairwise([*starts, len(data)]):
        end, is_last = _end_of(data, start), following == len(data)
        count, streams, order, flags = _FIELDS.unpack_from(data, start)
        antennas = tuple(sorted({order >> 2 * chain & 3 for chain in range(count)} - {3}))
        whole = end <= following if is_last else _holds_only_packets(data, end, following)
        if whole and len(antennas) == count:
            records.append(Record(start, end, (antennas, streams, bool(flags & _WIDE_FLAG))))
        elif not is_last:
            damaged_at.append(start)
        if is_last and following - end > 2**12:  # More is left than one cut record can explain.
            damaged_at.append(end)
    return records, damaged_at


def _end_of(data: bytes, start: int) -> int:
    return start + 2 + int.from_bytes(data[start : start + 2], "big")


def _holds_only_packets(data: bytes, start: int, end: int) -> bool:
    """Whether the bytes from `start` to `end` are exactly filled by records of packets, or are none."""
    while start + 3 <= end and data[start + 2] == _PACKET_CODE:
        start = _end_of(data, start)
    return start == end
