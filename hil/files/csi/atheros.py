"""Logs of Atheros cards, as the Atheros CSI Tool writes them.

A record is a length of two bytes, a header of 25 bytes, the CSI at 20 bits a value, and then the packet itself. The
byte order is that of the host which wrote it.
"""

import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from hil.files.csi.cards import COUNTER_WRAP_S, SUBCARRIER_HZ, Record, library, of_commonest_mode
from hil.files.csi.log import PacketLog, check_size, in_order

_HEADER_BYTES = 27
_FIELDS = {"little": struct.Struct("<H8xHH4xBBB4xH"), "big": struct.Struct(">H8xHH4xBBB4xH")}
"""From the start of a record: its length, the CSI's length, the carrier in MHz, the numbers of subcarriers, antennas
and streams, and the packet's length."""
_COUNTS, _COUNTS_AT = re.compile(b"(?:\x00\x38|\x01\x72)[\x01-\x03]{2}"), 17
"""The bytes of a header that have few valid values, and their place in a record: 20 MHz with 56 subcarriers or 40 MHz
with 114, and one to three antennas and streams."""


def recognises(head: bytes) -> bool:
    return any(_headers(head))


def read(path: Path) -> PacketLog:
    csiread, data = library(path), path.read_bytes()
    found, damaged_at = [], []
    for record, following in pairwise([*_headers(data), Record(len(data), len(data), ())]):
        if record.end <= following.start:
            found.append(record)
        elif following.mode:  # The last record is usually cut short, by stopping the logger.
            damaged_at.append(record.start)
    records, notes = of_commonest_mode(path, found, damaged_at)
    order, carrier_mhz, subcarriers, antennas, streams = records[0].mode
    check_size(path, len(records) * antennas * streams * subcarriers)
    parser = csiread.Atheros(None, antennas, streams, tones=subcarriers, if_report=False)
    t_s, values = np.empty(len(records)), np.empty((len(records), antennas, streams, subcarriers), np.complex64)
    for n, record in enumerate(records):
        # csiread takes 16 bits at a time, so it may look beyond the last value.
        parser.pmsg(data[record.start + 2 : record.end] + bytes(4), order)
        t_s[n] = int(parser.timestamp[0]) % 2**32 * 1e-6
        # csiread takes the stream to change fastest in a record. In a real log it is the antenna: only then do each
        # antenna's values share the steps of its gain control.
        values[n] = parser.csi[0].reshape(subcarriers, streams, antennas).transpose(2, 1, 0)
    offset_hz = SUBCARRIER_HZ * csiread.utils.scidx(20 if subcarriers == 56 else 40, 1)
    log = PacketLog(path, t_s, values, offset_hz, carrier_mhz * 1e6, separate_gains=True, notes=tuple(notes))
    return in_order(log, COUNTER_WRAP_S)


def _headers(data: bytes) -> Iterator[Record]:
    """Each header whose lengths agree with each other, in either byte order. Its record may run past the next one."""
    for match in _COUNTS.finditer(data, _COUNTS_AT):
        start = match.start() - _COUNTS_AT
        if start + _HEADER_BYTES > len(data):
            return
        for order, fields in _FIELDS.items():
            length, csi_bytes, carrier_mhz, subcarriers, antennas, streams, packet_bytes = fields.unpack_from(
                data, start
            )
            spare_bytes = csi_bytes - subcarriers * antennas * streams * 20 // 8
            if 0 <= spare_bytes < 4 and length + 2 == _HEADER_BYTES + csi_bytes + packet_bytes:
                yield Record(start, start + 2 + length, (order, carrier_mhz, subcarriers, antennas, streams))
