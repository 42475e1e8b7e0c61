"""A run's channel.mcap: every link's channel, as one MessagePack message for each stretch that a receiver sent.

It is apart from run.mcap, which stays small and quick to open. Its chunks carry checksums and stand on their own, so a
file that was cut short is read up to its last whole chunk.
"""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, cast

import msgspec
import numpy as np
from mcap import records
from mcap.stream_reader import StreamReader
from mcap.writer import CompressionType, IndexType, Writer

from hil.bus.channels import unpacked
from hil.bus.messages import Part, Stretch
from hil.errors import InputError
from hil.recording.disk import require_room
from hil.recording.growing_file import GrowingFile
from hil.sensing.channel import Channel

FILE_NAME = "channel.mcap"
FORMAT = 1
"""The version of this file's format."""
_HEADING, _TOPIC = "isac-hil channel", "Channel"
_FLUSH_S = 0.5
"""A chunk is written after this much of the channel. A crash loses no more."""
_MOST_RECORD_BYTES = 2**28
"""A record that claims to be larger is taken as damage. Half a second of any bench's channel is far smaller."""


class _Entry(Part, frozen=True):
    tx: str
    rx: str
    stretch: Stretch


class ChannelWriter:
    """The first failure goes to `on_failure`, and ends the recording of the channel. The run's other files go on."""

    def __init__(self, folder: Path, on_failure: Callable[[OSError], None]) -> None:
        self._folder, self._on_failure = folder, on_failure
        self._file = GrowingFile(folder / FILE_NAME, on_failure)
        # Noise does not compress, and an index would grow in memory for as long as the run lasts.
        self._writer = Writer(cast(IO[bytes], self._file), compression=CompressionType.NONE, index_types=IndexType.NONE)
        self._writer.start()
        self._writer.add_metadata(_HEADING, {"format": str(FORMAT)})
        self._topic = self._writer.register_channel(_TOPIC, "msgpack", 0)
        self._flushed_s = -math.inf

    def add(self, tx: str, rx: str, stretch: Stretch) -> None:
        if self._file.closed:
            return
        t_ns = round(1e9 * min(max(stretch.start_s, 0.0), 1e10))  # MCAP's times are unsigned.
        self._writer.add_message(self._topic, t_ns, msgspec.msgpack.encode(_Entry(tx, rx, stretch)), t_ns)
        if stretch.start_s - self._flushed_s > _FLUSH_S:
            self._flushed_s = stretch.start_s
            self._writer.flush()
            try:
                require_room(self._folder, len(stretch.values))
            except OSError as error:
                self.close()
                self._on_failure(error)

    def close(self) -> None:
        if not self._file.closed:
            self._writer.finish()
            self._file.close()


class ChannelReader:
    """Reads a channel.mcap from its start. After an iteration, `complete` says whether the file was whole."""

    def __init__(self, path: Path) -> None:
        self.path, self.complete = path, True

    def stretches(self, links: Collection[tuple[str, str]] = ()) -> Iterator[tuple[Channel, Stretch]]:
        """Each stretch of these (Tx, Rx) links, or of all, as a channel and as it is stored, in order of arrival.

        A stretch is marked as following a gap also if the one before it was lost on its way to the file.
        """
        ends_s: dict[tuple[str, str], float] = {}
        decoder = msgspec.msgpack.Decoder(_Entry)
        for data in self._messages():
            try:
                entry = decoder.decode(data)
                if links and (entry.tx, entry.rx) not in links:
                    continue
                channel = unpacked(entry.tx, entry.rx, entry.stretch)
            except (msgspec.DecodeError, ValueError):
                self.complete = False
                return
            link, step_s = (entry.tx, entry.rx), entry.stretch.step_s
            if abs(channel.t_s[0] - step_s - ends_s.get(link, -math.inf)) > step_s / 2:
                channel = replace(channel, after_gap=np.arange(len(channel)) == 0)
            ends_s[link] = float(channel.t_s[-1])
            yield channel, entry.stretch

    def _messages(self) -> Iterator[bytes]:
        claimed = None
        with self.path.open("rb") as file:
            stream = StreamReader(file, validate_crcs=True, record_size_limit=_MOST_RECORD_BYTES).records
            while True:
                try:
                    record = next(stream, None)
                except Exception:  # The library's errors for damaged bytes share no base class.
                    self.complete = False
                    return
                if record is None:
                    return
                if isinstance(record, records.Metadata) and record.name == _HEADING:
                    claimed = record.metadata.get("format", "")
                elif isinstance(record, records.Message):
                    self._check_format(claimed)
                    yield record.data

    def _check_format(self, claimed: str | None) -> None:
        if claimed is None:
            raise InputError(f"{self.path} was not written by isac-hil; restore the run's own {FILE_NAME}")
        if not (claimed.isdecimal() and int(claimed) <= FORMAT):
            raise InputError(
                f"{self.path} has format {claimed[:20]}, and this release reads up to {FORMAT}; upgrade isac-hil"
            )
