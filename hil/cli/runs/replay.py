from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import AsJson, Overrides, PluginFiles, RunFolder
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.bench.schema import Bench
    from hil.recording.reader import Run
    from hil.recording.replay import Source


def _source(run: "Run", bench: "Bench", from_samples: bool, from_channel: bool) -> "Source":
    """What the replay starts from: what the flags ask for, or else what the changed settings need."""
    if from_samples and from_channel:
        raise InputError("--from-samples and --from-channel exclude each other; give one of them")
    other_window, other_detector = bench.radio.cpi_s != run.bench.radio.cpi_s, bench.sensing != run.bench.sensing
    if from_samples or (other_detector and run.has_samples and not (from_channel or other_window)):
        return "samples"
    return "channel" if from_channel or ((other_window or other_detector) and run.has_channel) else "reports"


def _idle_tables(recorded: "Bench", bench: "Bench", source: "Source") -> list[str]:
    """The tables that were changed, and that a replay does not use."""
    from hil.recording.replay import IDLE_TABLES

    idle = [*IDLE_TABLES, *(["sensing"] if source == "reports" else [])]
    return [f"[{table}]" for table in idle if getattr(recorded, table) != getattr(bench, table)]


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    out: RunFolder = None,
    from_channel: Annotated[
        bool,
        typer.Option("--from-channel", help="Redo the detection too. Implied by --set radio.cpi_s or sensing.KEY."),
    ] = False,
    from_samples: Annotated[
        bool, typer.Option("--from-samples", help="Redo the waveform and the detection too, from --record-iq.")
    ] = False,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Run a recording through the twin again: the same track, or a new one under --set."""
    from hil.cli.console import StatusLine, show_results, stop_on_signals

    with stop_on_signals() as stop:
        from hil.bench.reader import parse_bench
        from hil.bench.writer import bench_toml
        from hil.node.process import lean_numerics
        from hil.plugins import Plugins
        from hil.recording.reader import open_run
        from hil.recording.replay import Replay
        from hil.recording.results import write_run

        run, plugins = open_run(folder), Plugins(plugin_files)
        bench = (
            parse_bench(bench_toml(run.bench), "the recorded bench", overrides, None, plugins, ())
            if overrides
            else run.bench
        )
        source = _source(run, bench, from_samples, from_channel)
        replay, status = Replay(run, bench, source, plugins), StatusLine(run.archive.length_s)
        if source != "reports" and not (from_channel or from_samples):
            status.say(f"note: to apply --set, the detection is redone from the recorded {source}")
        if idle := _idle_tables(run.bench, bench, source):
            status.say(f"note: changes to {', '.join(idle)} do not alter what was recorded; try them with hil run")

        info = run.info
        origin = {"backend": info.backend, "seed": info.seed, "calibrated": info.calibration is not None}
        about = ({} if info.backend == "measurements" else origin) | {"replayed": source}
        try:
            with lean_numerics():  # As in the run: the number of threads changes the last bits.
                summary = write_run(replay.bench, status.follow(replay, stop), out, plugins, **about)
        finally:
            status.clear()
    if not run.complete:
        status.say(
            f"note: {run.archive.path} is cut short or damaged; its first {summary['epochs']} epochs are replayed"
        )
    if replay.unsensed:
        status.say(f"note: {replay.unsensed} reports have no {source}, so their recorded measurements are used")
    show_results(summary, out, as_json, status)
