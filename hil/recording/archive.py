"""The messages in a run.mcap. It is read chunk by chunk, and a file that was cut short before its index opens too."""

import math
import struct
import zlib
from collections.abc import Collection, Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple, get_args

import msgspec
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import breakup_chunk

from hil.bench.schema import Bench
from hil.bus.codec import decode
from hil.bus.messages import Published, RunInfo
from hil.errors import InputError
from hil.files.paths import expanded

FORMAT = 1
"""The version of the recording's format."""
HEADING = "isac-hil"
"""The name of the metadata record that holds the format."""
FILE_NAME = "run.mcap"
_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")
_CHUNK = struct.Struct("<QQQ")
_INDEX = struct.Struct("<QQQQI")
_FOOTER = struct.Struct("<BQQQI8s")
_CHANNEL = struct.Struct("<H")
"""From the MCAP specification: the start of any record, of a Chunk and of a Chunk Index; the file's end; and the start
of a Message Index."""
_CHANNEL_OFFSET = struct.Struct("<HQ")
_MOST_CHUNK_BYTES = 2**28
"""A chunk that claims to be larger is taken as damage. A judgement, far above half a second of messages."""


class _Chunk(NamedTuple):
    offset: int
    length: int
    first_ns: int
    last_ns: int
    channels: frozenset[int] | None = None
    """Those that have messages in it, if that is known."""


class Archive:
    """`source` is a run's folder or its run.mcap. Times here are seconds since the run's start."""

    def __init__(self, source: str | Path) -> None:
        source = expanded(source)
        self.path = source / FILE_NAME if source.is_dir() else source
        if not self.path.is_file():
            raise InputError(f"{source}: there is no recording here; name a run's folder, which holds {FILE_NAME}")
        self.complete = False
        """False if the run was cut short, is still going on, or has turned out to be damaged."""
        self._chunks: list[_Chunk] = []
        self._topics: dict[int, str] = {}
        self._start_ns = 0
        self._sets: dict[frozenset[int], frozenset[int]] = {}
        """The few different sets of channels, for the chunks to share."""
        self._check_format(self._scan())
        self.info = self._first_info()
        self._start_ns = self._chunks[0].first_ns

    @property
    def length_s(self) -> float:
        return (self._chunks[-1].last_ns - self._start_ns) / 1e9

    def messages(
        self, kinds: Collection[type] = (), from_s: float = 0.0, until_s: float = math.inf
    ) -> Iterator[tuple[float, Published]]:
        """Each message of these kinds, or of all, with its time, in the order of publication, up to any damage."""
        names = {kind.__name__ for kind in kinds or get_args(Published)}
        from_ns = self._start_ns + 1e9 * from_s if from_s > 0 else 0
        until_ns = self._start_ns + 1e9 * until_s
        unwanted = {channel for channel, topic in self._topics.items() if topic not in names}
        for chunk in self._chunks:
            if chunk.first_ns >= until_ns:
                return
            if chunk.last_ns < from_ns or (chunk.channels and chunk.channels <= unwanted):
                continue
            if (found := self._records(chunk)) is None:
                self.complete = False
                return
            for record in found:
                if isinstance(record, records.Channel):
                    self._topics[record.id] = record.topic
                elif isinstance(record, records.Message) and from_ns <= record.log_time < until_ns:
                    wanted = self._topics.get(record.channel_id) in names
                    if wanted and (message := decode(record.data, Published)):
                        yield (record.log_time - self._start_ns) / 1e9, message

    def _scan(self) -> str | None:
        """Find the chunks, and give the format that the file claims."""
        claimed, size = None, self.path.stat().st_size
        channels: list[int] = []
        with self.path.open("rb") as file:
            if not _MAGIC.startswith(file.read(len(_MAGIC))):
                raise InputError(f"{self.path} is not an MCAP file; name a run's folder, or its {FILE_NAME}")
            while len(head := file.read(_RECORD.size)) == _RECORD.size:
                (opcode, length), offset = _RECORD.unpack(head), file.tell()
                if opcode == Opcode.MESSAGE_INDEX and _CHANNEL.size <= length <= size - offset:
                    channels += _CHANNEL.unpack(file.read(_CHANNEL.size))
                elif opcode == Opcode.DATA_END or not opcode or offset + length > size:
                    self.complete = opcode == Opcode.DATA_END
                    break
                elif opcode == Opcode.CHUNK and length > _CHUNK.size:
                    if self._chunks:
                        self._chunks[-1] = _Chunk(*self._chunks[-1][:4], self._shared(channels))
                    elif (indexed := self._read_summary(file, size)) and claimed:
                        self._chunks, self.complete = indexed, True
                        break
                    channels = []
                    file.seek(offset)
                    first_ns, last_ns, unpacked = _CHUNK.unpack(file.read(_CHUNK.size))
                    if max(length, unpacked) > _MOST_CHUNK_BYTES:
                        break
                    self._chunks.append(_Chunk(offset, length, first_ns, last_ns))
                elif opcode == Opcode.METADATA and length < 2**16:
                    try:
                        record = records.Metadata.read(ReadDataStream(BytesIO(file.read(length))))
                    except Exception:  # The library's errors for damaged bytes share no base class.
                        break
                    claimed = record.metadata.get("format") if record.name == HEADING else claimed
                file.seek(offset + length)
        return claimed

    def _read_summary(self, file: BinaryIO, size: int) -> list[_Chunk]:
        """The chunks in a whole file's summary, or none if that is absent or damaged. Its topics are noted too, since
        a tool that rewrites the file may declare each channel only in the chunk of its first message."""
        file.seek(max(size - _FOOTER.size, 0))
        footer = file.read().rjust(_FOOTER.size)
        _, _, start, _, checksum, magic = _FOOTER.unpack(footer)
        if magic != _MAGIC or not 0 < size - _FOOTER.size - start < _MOST_CHUNK_BYTES:
            return []
        file.seek(start)
        summary = file.read(size - _FOOTER.size - start)
        if checksum not in (0, zlib.crc32(summary + footer[: -4 - len(_MAGIC)])):
            return []
        chunks, at = [], 0
        try:
            while at < len(summary):
                opcode, length = _RECORD.unpack_from(summary, at)
                if opcode == Opcode.CHUNK_INDEX:
                    first_ns, last_ns, offset, span, map_bytes = _INDEX.unpack_from(summary, at + _RECORD.size)
                    if not _RECORD.size < span <= min(size - offset, _MOST_CHUNK_BYTES):
                        return []
                    map_at = at + _RECORD.size + _INDEX.size
                    channels = [each for each, _ in _CHANNEL_OFFSET.iter_unpack(summary[map_at : map_at + map_bytes])]
                    place = offset + _RECORD.size, span - _RECORD.size
                    chunks.append(_Chunk(*place, first_ns, last_ns, self._shared(channels)))
                elif opcode == Opcode.CHANNEL:
                    channel = records.Channel.read(
                        ReadDataStream(BytesIO(summary[at + _RECORD.size : at + _RECORD.size + length]))
                    )
                    self._topics[channel.id] = channel.topic
                at += _RECORD.size + length
        except (struct.error, ValueError, McapError):
            return []
        return sorted(chunks, key=lambda chunk: chunk.offset)

    def _shared(self, channels: list[int]) -> frozenset[int]:
        return self._sets.setdefault(key := frozenset(channels), key)

    def _check_format(self, claimed: str | None) -> None:
        if claimed is None and (self._chunks or self.complete):
            raise InputError(f"{self.path} was not written by isac-hil; name the {FILE_NAME} of a run")
        if claimed is not None and not (claimed.isdecimal() and int(claimed) <= FORMAT):
            raise InputError(
                f"{self.path} has format {claimed[:20]}, and this release reads up to {FORMAT}; upgrade isac-hil"
            )

    def _first_info(self) -> RunInfo:
        for _, message in self.messages([RunInfo]):
            assert isinstance(message, RunInfo)
            return message
        raise InputError(f"{self.path} is damaged, or ends before the run began; it holds nothing to show or replay")

    def _records(self, chunk: _Chunk) -> list[records.McapRecord] | None:
        with self.path.open("rb") as file:
            file.seek(chunk.offset)
            data = file.read(chunk.length)
        try:
            record = records.Chunk.read(ReadDataStream(BytesIO(data)))
            return breakup_chunk(record, validate_crc=True) if record.uncompressed_size <= _MOST_CHUNK_BYTES else None
        except Exception:  # As above, and the decompressor's too.
            return None


def bench_of(info: RunInfo) -> Bench:
    try:
        return msgspec.convert(info.bench, Bench)
    except msgspec.ValidationError as error:
        raise InputError(
            f"the run's bench, from release {info.release[:20]}, cannot be read ({error}); upgrade isac-hil"
        ) from None
