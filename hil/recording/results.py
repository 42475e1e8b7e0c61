"""The files that a run leaves: the bench, track.csv as it grows, and at the end the summary and the picture."""

import json
from pathlib import Path
from typing import Any

from hil.bench.schema import Bench
from hil.bench.writer import bench_toml
from hil.bus.messages import Message, Track
from hil.recording.tally import Tally

FORMAT = 1
_COLUMNS = "t_s,x_m,y_m,vx_mps,vy_mps,sigma_x_m,sigma_y_m,sigma_vx_mps,sigma_vy_mps,track,epoch,measurements\n"


class Results:
    """With no folder, it only keeps the tally."""

    def __init__(self, bench: Bench, folder: Path | None) -> None:
        self.tally, self._folder = Tally(bench), folder
        self._rows = None
        if folder:
            (folder / "bench.toml").write_text(bench_toml(bench), encoding="utf-8")
            self._rows = (folder / "track.csv").open("xb", buffering=0)
            self._rows.write(_COLUMNS.encode())

    def add(self, message: Message, _: bytes = b"") -> None:
        self.tally.add(message)
        if self._rows and isinstance(message, Track) and message.phase == "confirmed":
            assert message.state and message.covariance
            numbers = (message.t_s, *message.state, *(variance**0.5 for variance in message.covariance[::5]))
            counts = (message.number, message.epoch, sum(residual.accepted for residual in message.residuals))
            self._rows.write(",".join([*(f"{number:.6f}" for number in numbers), *map(str, counts)]).encode() + b"\n")

    def finish(self, **about: Any) -> dict[str, Any]:
        """The summary, with `about` added to it."""
        summary = {"format": FORMAT, "name": self.tally.bench.name, **about, **self.tally.summary()}
        if self._rows and self._folder:
            from hil.recording.report import draw_report

            self._rows.close()
            (self._folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
            draw_report(self.tally, summary, self._folder / "report.png")
        return summary
