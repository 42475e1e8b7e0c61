"""Each receiver's raw samples as a SigMF recording under iq/, with one capture segment for each epoch.

A stream's segment holds all the samples from the end of the last epoch's window to the end of its own.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Complexes
from hil.bench.schema import Bench
from hil.bus.messages import Report
from hil.errors import InputError
from hil.files.paths import is_file_name
from hil.recording.disk import require_room

_FOLDER = "iq"
_EXTENSION = "isac_hil"
_EPOCH, _START, _COUNT, _CONTINUES = (f"{_EXTENSION}:{key}" for key in ("epoch", "start_s", "samples", "continues"))
_TAIL = b"\n]}\n"
_SAMPLE_BYTES = 8
"""One complex64, which is SigMF's cf32_le."""


def _paths(folder: Path, bench: Bench, name: str) -> tuple[Path, Path]:
    """The metadata and the data. A name that is no safe file name gives way to the AP's place in the bench."""
    names = [ap.name for ap in bench.ap]
    safe = is_file_name(name, names)
    stem = name if safe else f"_ap{names.index(name)}"
    return folder / _FOLDER / f"{stem}.sigmf-meta", folder / _FOLDER / f"{stem}.sigmf-data"


def _write_at(path: Path, offset: int, data: bytes | memoryview) -> None:
    with path.open("r+b" if offset else "wb") as file:
        file.seek(offset)
        file.write(data)


class IqWriter:
    """Both files are valid after every capture. The first failure goes to `on_failure`, and ends the recording."""

    def __init__(self, bench: Bench, folder: Path, wall_clock: bool, on_failure: Callable[[OSError], None]) -> None:
        self._bench, self._folder, self._wall_clock, self._on_failure = bench, folder, wall_clock, on_failure
        self._ends: dict[str, tuple[int, int]] = {}
        """Where the next segment goes in each receiver's metadata, and the size of its data."""
        self._origins_s: dict[str, float] = {}
        self._following: dict[str, tuple[int, int]] = {}
        """For each receiver, the `first_sample` and the global index that would follow its last segment directly."""
        self._failed = False

    def add(self, report: Report, samples: Complexes) -> None:
        """`samples` is (channels, n)."""
        if self._failed:
            return
        meta, data = _paths(self._folder, self._bench, report.rx)
        meta_end, data_end = self._ends.get(report.rx, (0, 0))
        segment = self._segment(report, data_end // (_SAMPLE_BYTES * len(samples)), samples.shape[1])
        text = (b",\n" if meta_end else self._head(report.rx, len(samples))) + json.dumps(segment).encode()
        try:
            require_room(self._folder, _SAMPLE_BYTES * samples.size)
            meta.parent.mkdir(exist_ok=True)
            _write_at(data, data_end, np.ascontiguousarray(samples.T, "<c8").data)
            _write_at(meta, meta_end, text + _TAIL)
        except OSError as error:
            self._failed = True
            self._roll_back(meta, meta_end, data, data_end)
            self._on_failure(error)
        else:
            self._ends[report.rx] = meta_end + len(text), data_end + _SAMPLE_BYTES * samples.size

    def _roll_back(self, meta: Path, meta_end: int, data: Path, data_end: int) -> None:
        with suppress(OSError):
            if meta_end:
                os.truncate(data, data_end)
                os.truncate(meta, meta_end + len(_TAIL))
                _write_at(meta, meta_end, _TAIL)
            else:
                data.unlink()
                meta.unlink()

    def _head(self, name: str, channels: int) -> bytes:
        """The captures come last, so that each new one overwrites only the closing brackets."""
        about = {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:sample_rate": self._bench.radio.sample_rate_hz,
            "core:num_channels": channels,
            "core:recorder": "isac-hil",
            "core:description": f"Receiver {name} of the bench {self._bench.name}",
            "core:extensions": [{"name": _EXTENSION, "version": "1.1.0", "optional": True}],
            f"{_EXTENSION}:ap": name,
        }
        return f'{{"global": {json.dumps(about, indent=1)},\n"annotations": [],\n"captures": [\n'.encode()

    def _segment(self, report: Report, first: int, count: int) -> dict[str, Any]:
        radio = self._bench.radio
        start_s = report.streamed.start_s if report.streamed else report.t_s - radio.cpi_s / 2
        since_s = start_s - self._origins_s.setdefault(report.rx, start_s)
        expected, index = self._following.get(report.rx, (0, 0))
        if not (continues := report.streamed is not None and 0 < report.streamed.first_sample == expected):
            index = max(index, round(since_s * radio.sample_rate_hz))
        self._following[report.rx] = (report.streamed.first_sample if report.streamed else 0) + count, index + count
        segment = {
            "core:sample_start": first,
            # Without it, a reader would take each capture to follow the last with no gap.
            "core:global_index": index,
            "core:frequency": radio.carrier_hz,
            _EPOCH: report.epoch,
            _START: start_s,
            _COUNT: count,
            _CONTINUES: continues,
        }
        if self._wall_clock:
            return segment | {"core:datetime": f"{datetime.fromtimestamp(start_s, UTC):%Y-%m-%dT%H:%M:%S.%f}Z"}
        return segment


class IqReader:
    """One receiver's captures, by epoch. It is empty if none were recorded."""

    def __init__(self, bench: Bench, folder: Path, name: str) -> None:
        meta, self._data = _paths(folder, bench, name)
        self._spans: dict[int, tuple[int, int]] = {}
        self._continuing: set[int] = set()
        """The epochs whose segment follows the one before without a gap."""
        self._window = round(bench.radio.sample_rate_hz * bench.radio.cpi_s)
        if not meta.exists():
            return
        try:
            document = json.loads(meta.read_bytes())
            self._channels = int(document["global"]["core:num_channels"])
            firsts = [int(segment["core:sample_start"]) for segment in document["captures"]]
            held = self._data.stat().st_size // (_SAMPLE_BYTES * self._channels)
            # Segments that state no length are all of one length. After a kill, the data may end with one that has no
            # segment.
            usual = firsts[1] - firsts[0] if len(firsts) > 1 else min(held, self._window)
            for segment, first in zip(document["captures"], firsts, strict=True):
                if 0 <= first < first + (count := int(segment.get(_COUNT, usual))) <= held:
                    self._spans[int(segment[_EPOCH])] = first, count
                    self._continuing.update([int(segment[_EPOCH])] if segment.get(_CONTINUES) else [])
        except (ValueError, LookupError, TypeError, ZeroDivisionError, FileNotFoundError):
            raise InputError(f"{meta} or its data is damaged or missing; restore both, or do without samples") from None

    @property
    def epochs(self) -> list[int]:
        return list(self._spans)

    def capture(self, epoch: int) -> Complexes | None:
        """The samples of one epoch's window, (channels, n) complex64."""
        if epoch not in self._spans:
            return None
        first, end = self._spans[epoch][0], sum(self._spans[epoch])
        # A window that overlaps the one before begins in that one's segment.
        return self._read(max(end - self._window, 0 if epoch in self._continuing else first), end)

    def segment(self, epoch: int) -> Complexes | None:
        """All the samples that the receiver took for one epoch. From a stream, they follow the last epoch's."""
        return self._read(self._spans[epoch][0], sum(self._spans[epoch])) if epoch in self._spans else None

    def _read(self, first: int, end: int) -> Complexes:
        offset = _SAMPLE_BYTES * self._channels * first
        flat = np.fromfile(self._data, "<c8", (end - first) * self._channels, offset=offset)
        return np.ascontiguousarray(flat.reshape(end - first, self._channels).T)
