"""The tables of a run, which grow row by row.

track.csv and smoothed.csv have a row for each update of a confirmed track, and occupancy.csv has one for each epoch.
"""

from collections.abc import Callable
from pathlib import Path

from hil.bus.messages import Track
from hil.recording.growing_file import GrowingFile
from hil.recording.readings import Reading


class _Table:
    """Each row goes to the file at once. The callbacks are those of `GrowingFile`."""

    columns: bytes

    def __init__(
        self, path: Path, on_failure: Callable[[OSError], None], on_delay: Callable[[OSError | None], None]
    ) -> None:
        self._file = GrowingFile(path, on_failure, on_delay)
        self._append(self.columns)

    def close(self) -> None:
        self._file.close()

    def _append(self, row: bytes) -> None:
        self._file.write(row)
        self._file.flush()


class OccupancyTable(_Table):
    columns = b"t_s,people\n"

    def add(self, t_s: float, people: int) -> None:
        self._append(f"{t_s:.6f},{people}\n".encode())


class ReadingsTable(_Table):
    """readings.csv, which a bench of one radio writes. A cell is empty where nothing was measured."""

    columns = ",".join(Reading._fields).encode() + b"\n"

    def add(self, reading: Reading) -> None:
        self._append(",".join("" if value is None else f"{value:.6f}" for value in reading).encode() + b"\n")


class TrackTable(_Table):
    columns = b"t_s,x_m,y_m,vx_mps,vy_mps,sigma_x_m,sigma_y_m,sigma_vx_mps,sigma_vy_mps,track,epoch,measurements\n"

    def add(self, *tracks: Track) -> None:
        for track in tracks:
            assert track.state and track.covariance
            numbers = (track.t_s, *track.state, *(max(variance, 0) ** 0.5 for variance in track.covariance[::5]))
            counts = (track.number, track.epoch, sum(residual.accepted for residual in track.residuals))
            self._append(",".join([*(f"{number:.6f}" for number in numbers), *map(str, counts)]).encode() + b"\n")
