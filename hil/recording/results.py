"""The files of a run: its bench, messages, channel and tracks as they grow, and then a summary and a picture."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from hil.bench.parts import recorded_form
from hil.bench.schema import Bench
from hil.bench.sharing import is_one_radio
from hil.bus.channels import without_channel
from hil.bus.codec import encode
from hil.bus.messages import Confirmation, Message, Report, RunInfo, Stretch, TargetList, Track
from hil.errors import HilError
from hil.evaluation.occupancy import people, published_in
from hil.evaluation.smoother import LaggedSmoother
from hil.evaluation.statistics import RunStatistics, updates_in
from hil.files.writing import write_whole
from hil.plugins import NO_FILES, Plugins
from hil.recording import channel_file
from hil.recording.archive import FILE_NAME
from hil.recording.channel_file import ChannelWriter
from hil.recording.folder import check_unused, new_folder, write_bench
from hil.recording.iq import IqWriter
from hil.recording.provenance import write_provenance
from hil.recording.readings import Readings
from hil.recording.recorder import Recorder
from hil.recording.track_table import OccupancyTable, ReadingsTable, TrackTable
from hil.release import release

FORMAT = 1
"""The version of summary.json's format."""


class Results:
    """With no folder, it only keeps the statistics.

    Once it is made, a file that cannot be written raises nothing, so that a full disk never breaks into the loop.
    `on_delay` is told in words, with True while a file waits for room and with False afterwards. If a file is given up,
    `on_failure` is told in words, and the summary lists them under "unwritten".
    """

    def __init__(
        self,
        bench: Bench,
        folder: Path | None,
        on_failure: Callable[[str], None] = lambda text: None,
        on_delay: Callable[[str, bool], None] = lambda text, lasting: None,
        plugins: Plugins = NO_FILES,
        with_picture: bool = True,
    ) -> None:
        self._with_picture = with_picture
        self.statistics, self._folder, self._on_failure = RunStatistics(bench), folder, on_failure
        self._failures: list[str] = []
        self._on_delay = on_delay
        self._delays: dict[str, str] = {}
        self._smoother, self._recorder = LaggedSmoother(bench.twin.process_noise), None
        self._tables: dict[str, TrackTable] = {}
        self._occupancy: OccupancyTable | None = None
        self._readings = Readings(bench) if is_one_radio(bench) else None
        self._readings_table: ReadingsTable | None = None
        self._marks: list[Confirmation] = []
        self._channel: ChannelWriter | None = None
        self._records_channel = bench.sensing.record_channel
        if folder:
            try:
                write_bench(bench, folder)
                write_provenance(bench, plugins, folder)
                self._tables = {name: TrackTable(*self._growing(name)) for name in ("track.csv", "smoothed.csv")}
                self._occupancy = OccupancyTable(*self._growing("occupancy.csv"))
                self._readings_table = ReadingsTable(*self._growing("readings.csv")) if self._readings else None
                self._recorder = Recorder(*self._growing(FILE_NAME))
            except OSError as error:
                raise HilError(f"cannot write to {folder}: {error.strerror}; make room, or change --out") from None

    def iq_writer(self, wall_clock: bool) -> IqWriter:
        assert self._folder
        return IqWriter(self.statistics.bench, self._folder, wall_clock, partial(self._fail, "iq"))

    def add_channel(self, tx: str, rx: str, stretch: Stretch) -> None:
        """Keep a stretch of one link's channel, unless the bench's `sensing.record_channel` is false."""
        if not (self._folder and self._records_channel):
            return
        try:
            self._channel = self._channel or ChannelWriter(self._folder, partial(self._fail, channel_file.FILE_NAME))
        except OSError as error:
            self._records_channel = False
            self._fail(channel_file.FILE_NAME, error)
        else:
            self._channel.add(tx, rx, stretch)

    def add(self, message: Message, data: bytes = b"") -> None:
        """`data` is the message's JSON, if that is at hand. A report's channel goes to the channel's own file."""
        if isinstance(message, Report) and (plain := without_channel(message, self.add_channel)) is not message:
            message, data = plain, b""
        self.statistics.add(message)
        if self._readings and (reading := self._readings.add(message)) and self._readings_table:
            self._readings_table.add(reading)
        if isinstance(message, Confirmation) and message.control.action == "mark" and not message.refusal:
            self._marks.append(message)
        if self._recorder:
            self._recorder.add(message, data or encode(message))
        for track in updates_in(message, self.statistics.bench) if self._tables else ():
            self._tables["track.csv"].add(track)
            self._tables["smoothed.csv"].add(*self._smoother.add(track))
        listed = published_in(message, self.statistics.bench)
        if self._occupancy and listed is not None and isinstance(message, Track | TargetList):
            self._occupancy.add(message.t_s, people(listed))

    def finish(self, **about: Any) -> dict[str, Any]:
        """The summary, with `about` added to it."""
        summary = {"format": FORMAT, "name": self.statistics.bench.name, **about, **self.statistics.summary()}
        summary |= self.statistics.smoothed_errors()
        summary = self._readings.amended(summary) if self._readings else summary
        for mark in self._marks:
            elapsed_s = round(max(mark.t_s - self.statistics.first_s, 0.0), 3)
            summary.setdefault("marks", []).append(
                {"t_s": mark.t_s, "elapsed_s": elapsed_s, "label": mark.control.choice}
            )
        if self._tables:
            self._tables["smoothed.csv"].add(*self._smoother.finish())
        for table in filter(None, (*self._tables.values(), self._occupancy, self._readings_table)):
            table.close()
        if self._channel:
            self._channel.close()
        if self._recorder:
            self._recorder.close()
            text = json.dumps(self._owned_up(summary), indent=2) + "\n"
            self._save("summary.json", partial(write_whole, content=text))
            if self._with_picture:
                self._save("report.png", partial(self._draw, summary))
        return self._owned_up(summary)

    def _draw(self, summary: dict[str, Any], path: Path) -> None:
        from hil.plots.readings import draw_readings
        from hil.plots.report import draw_report

        if readings := self._readings:
            table, true_deg = np.array(readings.recent, float).reshape(-1, 4), np.array(readings.true_bearings_deg)
            draw_readings(self.statistics, table, true_deg, summary, path)
        else:
            draw_report(self.statistics, summary, path)

    def _growing(self, name: str) -> tuple[Path, Callable[[OSError], None], Callable[[OSError | None], None]]:
        """The arguments of a GrowingFile."""
        assert self._folder
        return self._folder / name, partial(self._fail, name), partial(self._delay, name)

    def _delay(self, name: str, error: OSError | None) -> None:
        assert self._folder
        if error:
            cause = f"cannot write {self._folder / name}: {error.strerror or error}"
            self._delays[name] = f"{cause}; the rest waits in memory, so make room on the disk before the run ends"
            self._on_delay(self._delays[name], True)
        elif name in self._delays:
            self._on_delay(self._delays.pop(name), False)

    def save_bytes(self, name: str, content: bytes) -> None:
        def write(path: Path) -> None:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)

        self._save(name, write)

    def _owned_up(self, summary: dict[str, Any]) -> dict[str, Any]:
        return summary | {"unwritten": list(self._failures)} if self._failures else summary

    def _save(self, name: str, write: Callable[[Path], object]) -> None:
        assert self._folder
        try:
            write(self._folder / name)
        except OSError as error:
            with suppress(OSError):
                (self._folder / name).unlink()
            self._fail(name, error)

    def _fail(self, name: str, error: OSError) -> None:
        assert self._folder
        text = f"stopped writing {self._folder / name}: {error.strerror or error}; make room on the disk"
        self._failures.append(text)
        self._on_failure(text)


def check_written(summary: dict[str, Any]) -> None:
    """Raises HilError if a file of the run is missing or cut short."""
    if failures := summary.get("unwritten"):
        raise HilError(
            "the run's files are incomplete; `hil replay` makes a whole run of what was recorded:\n  "
            + "\n  ".join(failures)
        )


def write_run(
    bench: Bench, messages: Iterable[Message], out: Path | None, plugins: Plugins = NO_FILES, **about: Any
) -> dict[str, Any]:
    """A whole run's folder from its messages, and its summary with `about` added.

    Without `out` the folder is a new one under runs/, which the summary names as "folder". Messages that do not begin
    with a RunInfo get one, whose backend is "measurements" and whose start is the first time among them.
    """
    check_unused(out)
    rest, first = iter(messages), []
    for message in rest:
        first.append(message)
        if isinstance(message, RunInfo) or hasattr(message, "t_s"):
            break
    if not first or not isinstance(first[-1], RunInfo):
        start_s = getattr(first[-1], "t_s", 0.0) if first else 0.0
        described = recorded_form(bench)
        first.insert(0, RunInfo(bench=described, backend="measurements", seed=0, release=release(), start_s=start_s))
    folder = new_folder(out, bench.name)
    results = Results(bench, folder, plugins=plugins)
    try:
        for message in chain(first, rest):
            results.add(message)
    finally:
        summary = results.finish(**about)
    return summary if out else summary | {"folder": str(folder)}
