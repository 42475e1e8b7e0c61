from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from hil.cli.options import AsJson, BenchArgument, Overrides, PluginFiles, RunFolder, pair
from hil.errors import InputError
from hil.files.paths import expanded

if TYPE_CHECKING:
    from hil.bench.schema import Bench
    from hil.bus.messages import Message
    from hil.plugins import Plugins


class _Job(NamedTuple):
    bench: "Bench"
    messages: Iterator["Message"]
    first_s: float
    length_s: float


def command(
    bench: BenchArgument,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="CSV: t_s,tx,rx and any of doppler_hz,departure_deg,arrival_deg."),
    ] = None,
    csi: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RX=FILE", help="In place of FILE: a receiver's Intel 5300, Atheros or NumPy log. One for each."
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="X,Y", help="The first position; needed without bearings.")
    ] = None,
    out: RunFolder = None,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Track targets from anyone's measurements or Wi-Fi logs. A shortening path has positive Doppler."""
    from hil.bench.reader import read_bench
    from hil.cli.console import StatusLine, show_results, stop_on_signals
    from hil.node.process import lean_numerics
    from hil.plugins import DETECTOR, TRACKER, Plugins
    from hil.recording.folder import check_unused
    from hil.recording.results import write_run

    if file and csi:
        raise InputError(f"{file} is given beside --csi; write --csi before each RX=FILE, or give one CSV file alone")
    if not (file or csi):
        raise InputError("give a CSV file of measurements, or --csi RX=FILE for each receiver's log")
    check_unused(out)
    plugins = Plugins(plugin_files)
    loaded = read_bench(bench, overrides, plugins, [TRACKER] if file else [TRACKER, DETECTOR])
    first_m = pair(start, "--start") if start is not None else None
    with lean_numerics():
        job = _from_table(loaded, file, first_m, plugins) if file else _from_logs(loaded, csi or [], first_m, plugins)
        status = StatusLine(job.length_s, job.first_s)
        with stop_on_signals() as stop:
            try:
                summary = write_run(job.bench, status.follow(job.messages, stop), out)
            finally:
                status.clear()
    if not summary["tracks"]:
        status.say("warning: no track was confirmed; check the APs' position_m and facing_deg, the area and the signs")
    show_results(summary, out, as_json, status)


def _from_table(bench: "Bench", file: Path, first_m: tuple[float, float] | None, plugins: "Plugins") -> _Job:
    from hil.bus.messages import DeviceHealth, Health, Prior
    from hil.controller.dead_reckoning import given_start, keeping_tracks
    from hil.controller.parts import NamedTracker
    from hil.recording.measurements import read_measurements

    measurements = read_measurements(file, bench)
    if measurements.arrays < 2:
        if first_m is None:
            raise InputError(
                f"{file} has bearings from fewer than two APs, so it cannot place the target; add --start=X,Y"
            )
        bench = keeping_tracks(bench)
    first_s = float(measurements.t_s[0])
    first = given_start(first_s, first_m, measurements.arrays < 2) if first_m else None
    prior = Prior(phase_error_rad=(0.0,) * len(bench.ap), foreign=True, start=first)
    twin = NamedTracker(bench, plugins)
    twin.use_prior(prior)

    def messages() -> Iterator["Message"]:
        yield prior
        if doubt := measurements.doubt():
            yield Health(
                t_s=first_s, activity="running", devices=(DeviceHealth("file", "warning", f"{file}: {doubt}"),)
            )
        for epoch, reports in enumerate(measurements.epochs()):
            yield from reports
            track = twin.step(epoch, reports[-1].t_s, reports)
            yield from filter(None, (track, twin.target_list(track)))

    return _Job(bench, messages(), first_s, measurements.t_s[-1] - first_s)


def _from_logs(bench: "Bench", csi: list[str], first_m: tuple[float, float] | None, plugins: "Plugins") -> _Job:
    from hil.recording.imported_channel import import_logs
    from hil.recording.imported_run import imported_messages

    paths: dict[str, Path] = {}
    for text in csi:
        rx, _, path = text.partition("=")
        if not (rx.strip() and path):
            raise InputError(f"--csi {text}: give a receiver's name and its log, such as --csi rx0=walk.dat")
        if rx.strip() in paths:
            raise InputError(f"--csi {text}: {rx} has a log already; give each receiver one")
        paths[rx.strip()] = expanded(path)
    imported = import_logs(bench, paths)
    if first_m is None:
        raise InputError("CSI logs give Doppler alone, which cannot place the target; add --start=X,Y")
    if not all(
        least <= at <= most for at, (least, most) in zip(first_m, (bench.area.x_m, bench.area.y_m), strict=True)
    ):
        raise InputError(
            f"--start={first_m[0]:g},{first_m[1]:g} lies outside the bench's [area], where no track is kept; "
            "correct it, or widen area.x_m and area.y_m"
        )
    return _Job(imported.bench, imported_messages(imported, first_m, plugins), 0.0, imported.length_s)
