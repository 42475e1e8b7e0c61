"""What a person sees while a run goes on, and after it."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hil.bench.sharing import is_one_radio
from hil.bus.messages import Health, Message, RunInfo, TargetList, Track
from hil.cli.options import print_json
from hil.recording.archive import bench_of
from hil.recording.readings import Readings

_TERMINAL_S, _LOG_S = 0.1, 5.0
"""Between status lines, in a terminal and in a log. Judgements of what is easy to read."""


class StatusLine:
    """One line on standard error: rewritten in a terminal, and repeated now and then in a log."""

    def __init__(self, duration_s: float = math.inf, start_s: float = 0.0) -> None:
        self._live = sys.stderr.isatty()
        self._of = f" of {round(duration_s, 1):g}" if duration_s < math.inf else ""
        self._start_s = start_s
        self._shown_s = -_LOG_S
        self._warned: set[str] = set()
        self._tracks = 0
        self._info: RunInfo | None = None
        self._readings: Readings | None = None

    def show(self, text: str) -> None:
        print(f"\r{text}\x1b[K" if self._live else text, end="" if self._live else "\n", file=sys.stderr, flush=True)

    def tick(self, text: str) -> None:
        """Show it, unless something was shown just now."""
        if time.monotonic() - self._shown_s > (_TERMINAL_S if self._live else _LOG_S):
            self._shown_s = time.monotonic()
            self.show(text)

    def say(self, text: str) -> None:
        """A line that stays."""
        self.clear()
        print(text, file=sys.stderr, flush=True)

    def warn(self, words: str, level: str = "warning") -> None:
        """Say it, unless it has been said before."""
        if words not in self._warned:
            self._warned.add(words)
            self.say(f"{level}: {words}")

    def clear(self) -> None:
        if self._live:
            self.show("")

    def follow(self, messages: Iterable[Message], stop: threading.Event) -> Iterator[Message]:
        """Pass these on and show them, until they end or `stop` is set."""
        for message in messages:
            if stop.is_set():
                self.say("note: interrupted, so the results cover only the first part")
                return
            self.add(message)
            yield message

    def add(self, message: Message, _: bytes = b"") -> None:
        if isinstance(message, RunInfo) and self._info is None:
            self._info, self._start_s = message, message.start_s
            self._readings = Readings(bench) if is_one_radio(bench := bench_of(message)) else None
        if self._readings and (reading := self._readings.add(message)):
            self.tick(f"{reading.t_s - self._start_s:6.1f}{self._of} s  {reading.words()}")
        elif isinstance(message, Health):
            for device in message.devices:
                if device.level != "ok":
                    self.warn(device.words, device.level)
        elif isinstance(message, TargetList):
            self._tracks = len(message.tracks)
        elif isinstance(message, Track) and not self._readings:
            doing = "standing" if message.standing and message.phase != "tentative" else message.phase
            text = f"{message.t_s - self._start_s:6.1f}{self._of} s  {doing:<9}"
            if (state := message.state) and (spread := message.covariance):
                text += f"  at ({state[0]:6.2f}, {state[1]:6.2f}) m +- {(spread[0] + spread[5]) ** 0.5:.2f}"
                text += f"  {(state[2] ** 2 + state[3] ** 2) ** 0.5:4.1f} m/s"
            self.tick(text + f"  and {self._tracks - 1} more" * (self._tracks > 1))


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Ctrl-C, SIGTERM or a closed terminal asks for an orderly stop. A second one insists."""
    stop = threading.Event()

    def handle(number: int, frame: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def show_results(summary: dict[str, Any], out: Path | None, as_json: bool, status: StatusLine) -> None:
    """Print a run's summary, and those of its warnings that `status` has not shown.

    Raises HilError afterwards if one of the run's files could not be written.
    """
    from hil.recording.results import check_written

    for words in summary["warnings"]:
        if as_json or words != summary.get("why_no_track"):  # The table has a row for that.
            status.warn(words)
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary, out or summary["folder"])
    check_written(summary)


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _packets_line(summary: dict[str, Any], user: str) -> str:
    text = f"{user}: {summary['goodput_bps_by_user'][user] / 1e3:.0f} kbit/s"
    if (lost := summary["packet_error_rate_by_user"][user]) is not None:
        text += f", {lost:.1%} of packets lost"
    if (sinr_db := summary["packet_sinr_db_by_user"][user]) is not None:
        text += f", SINR {sinr_db:.1f} dB, EVM {summary['evm_by_user'][user]:.1%}"
    return text


def published_words(summary: dict[str, Any]) -> str:
    """The scores of all the published tracks in one line, which is empty if none was scored."""
    from hil.evaluation.published import LONGEST_WRONG_S

    if summary.get("published_median_m") is None:
        return ""
    words = f"median {summary['published_median_m']:.3g} m with the coasting and standing ones"
    if (inside := summary["published_inside_95_fraction"]) is not None:
        words += f", {inside:.0%} inside the ellipse"
    if (summary["confidently_wrong_s"] or 0.0) > LONGEST_WRONG_S:
        words += f"; one was confidently wrong for {summary['confidently_wrong_s']:.1f} s"
    return words


def _readings_rows(readings: dict[str, Any]) -> dict[str, str]:
    """The rows of a bench of one radio."""
    rows = {"radial speed": "no clear echo", "bearing": "none", "breathing": "none: that needs 15 s of sitting still"}
    if (speed_mps := readings["radial_speed_p95_mps"]) is not None:
        rows["radial speed"] = (
            f"up to {speed_mps:.1f} m/s; something moved {readings['moving_fraction']:.0%} of the time"
        )
    if span_deg := readings["bearing_span_deg"]:
        rows["bearing"] = f"mostly from {span_deg[0]:+z.0f} to {span_deg[1]:+z.0f} degrees"
    if (error_deg := readings["bearing_median_error_deg"]) is not None:
        rows["bearing"] += f", with a median error of {error_deg:.1f}"
    if rate_hz := readings["breathing_hz"]:
        rows["breathing"] = f"{60 * rate_hz:.1f} times a minute"
    return rows


def _print_summary(summary: dict[str, Any], folder: Path | str) -> None:
    rows = {
        "epochs": f"{summary['epochs']} in {summary['duration_s']:.1f} s",
        "tracked": f"{summary['tracked_fraction']:.0%} of the time",
    }
    if why := summary.get("why_no_track"):
        rows["tracked"] = why
    if readings := summary.get("readings"):
        rows = {"epochs": rows["epochs"], "position": f"none: {why}", **_readings_rows(readings)}
    if marks := summary.get("marks"):
        rows["marks"] = ", ".join(f"{mark['label']!r} at {mark['elapsed_s']:.1f} s" for mark in marks)
    if "position_rmse_m" in summary and summary["position_rmse_m"] is None and summary["tracks"]:
        rows["position RMSE"] = "none: errors count only after the first two seconds, and while the truth is known"
    if summary.get("position_rmse_m") is not None:
        rows["position RMSE"] = f"{summary['position_rmse_m']:.3g} m"
        if crlb_m := summary["position_bound_m"]:
            rows["position RMSE"] += f" (posterior CRLB {crlb_m:.3g} m)"
        rows["position error"] = (
            f"median {summary['position_median_m']:.3g} m, 90th percentile {summary['position_p90_m']:.3g} m"
        )
        if "smoothed_median_m" in summary:
            rows["smoothed"] = f"median {summary['smoothed_median_m']:.3g} m"
        rows["95% ellipse"] = f"holds the truth {summary['inside_95_fraction']:.0%} of the time"
        rows["velocity RMSE"] = f"{summary['velocity_rmse_mps']:.3g} m/s"
        rows["NEES"] = f"{summary['nees']:.1f} (4 when the twin's uncertainty is exact)"
    if words := published_words(summary):
        rows["all tracks"] = words
    if summary.get("max_targets", 1) > 1:
        rows["tracks"] = str(summary["tracks"])
        if summary.get("gospa_m") is not None:
            parts = (f"{part} {summary[f'gospa_{part}_m']:.3g}" for part in ("localisation", "missed", "false"))
            rows["GOSPA"] = f"{summary['gospa_m']:.3g} m ({', '.join(parts)})"
            rows["tracks"] += f"; identity switches {summary['identity_switches']}"
        if summary.get("published_tracked_fraction") is not None:
            rows["tracked"] = f"each target {summary['published_tracked_fraction']:.0%} of the time, on average"
        rows["people"] = f"up to {summary['most_people']} at once"
        if (right := summary.get("occupancy_right_fraction")) is not None:
            rows["people"] += f"; the count was right {right:.0%} of the time"
    if "backend" in summary:
        rows["sensing"] = f"{summary['sensing_share']:.1%} of the time"
    if summary["users_served_fraction"] is not None:
        rows["users served"] = (
            f"{summary['users_served_fraction']:.1%} of the time, {summary['throughput_bps_per_hz']:.1f} bit/s/Hz"
            f" in all (SINR {summary['sinr_source']})"
        )
    if "ideal_throughput_bps_per_hz" in summary:
        rows["ideal"] = f"{summary['ideal_throughput_bps_per_hz']:.1f} bit/s/Hz (computed, for radios locked in phase)"
    if "goodput_bps_by_user" in summary:
        rows["goodput"] = f"\n{'':15}".join(_packets_line(summary, user) for user in summary["goodput_bps_by_user"])
    if files := summary.get("file_by_user"):
        rows["received"] = f"\n{'':15}".join(
            f"{Path(folder) / file['path']}: {file['received_bytes']} of {file['bytes']} bytes"
            + ("" if file["complete"] else "; the rest needs a longer --duration")
            for file in files.values()
        )
    if (picture := Path(folder) / "report.png").exists():
        rows["picture"] = str(picture)
    for name, value in rows.items():
        print(f"{name:<14} {value}")
