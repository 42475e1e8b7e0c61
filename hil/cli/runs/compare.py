import threading
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import (
    AsJson,
    BackendName,
    BackendOption,
    Overrides,
    PluginFiles,
    RunFolder,
    bench_for_run,
    print_json,
)
from hil.cli.runs import truth_options as flags
from hil.errors import HilError, InputError
from hil.files.paths import expanded, shell_path

if TYPE_CHECKING:
    from hil.controller.blocks import Blocks
    from hil.experiments.score import TruthOptions
    from hil.plugins import Plugins

_USUAL_SEEDS = 10
"""As for rounds of blocks."""


def command(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="BENCH|RUN ...", help="A bench or a preset; a run in blocks; or runs to replay."),
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="A key and each arm's value, the baseline first. Several vary together."),
    ] = None,
    backend: BackendOption = BackendName.sim,
    seeds: Annotated[
        int | None, typer.Option(min=1, max=10**6, help="Simulated runs of each arm. Default: 10.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**62, help="The first seed.")] = 0,
    duration: Annotated[
        float | None, typer.Option(help="Seconds in each run. Default: 20, or ten rounds of blocks.")
    ] = None,
    block: Annotated[
        float | None, typer.Option(help="Seconds in each block. In simulation, it asks for blocks in place of seeds.")
    ] = None,
    changeover: Annotated[
        float | None, typer.Option(help="Seconds left out as each block begins. Default: by the actuators' speed.")
    ] = None,
    truth: flags.TruthFile = None,
    bodies: flags.Bodies = None,
    align: flags.Align = None,
    offset: flags.Offset = None,
    rotation: flags.Rotation = None,
    translation: flags.Translation = None,
    up: flags.Up = None,
    closed: flags.Closed = False,
    all_pairs: Annotated[
        bool, typer.Option("--all-pairs", help="Give the gain between every two arms, and not only over the first.")
    ] = False,
    out: RunFolder = None,
    workers: Annotated[int | None, typer.Option(min=1, max=256, help="Simulate on so many Dask processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask scheduler.")] = None,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Find out whether a setting changes the tracking error, by a paired experiment.

    In simulation the arms share seeds. On emulated and hardware they take turns in one run's randomised blocks.
    Recorded runs are replayed under each arm's settings.
    """
    from hil.backends.nodes import say
    from hil.backends.sweep import check_address
    from hil.cli.console import StatusLine, stop_on_signals
    from hil.experiments.arms import read_arms
    from hil.experiments.blocks import plan_blocks
    from hil.experiments.recordings import recordings_of
    from hil.experiments.score import TruthOptions
    from hil.experiments.seeds import compare_seeds, run_seeds, seed_errors
    from hil.experiments.tuning import (
        bench_loader,
        is_recording,
        recordings_to_compare,
        refuse_for_replays,
        replay_arms,
    )
    from hil.plugins import Plugins
    from hil.recording.archive import FILE_NAME
    from hil.recording.folder import check_unused, new_folder
    from hil.session import usual_duration_s

    options = flags.truth_options(truth, bodies, align, offset, rotation, translation, up, closed)
    check_unused(out)
    source, finish = sources[0], partial(_finish, all_pairs=all_pairs, as_json=as_json)
    if not vary and len(sources) == 1 and ((expanded(source) / FILE_NAME).is_file() or source.endswith(".mcap")):
        finish(*_compare_recorded(expanded(source), options), new_folder(out, f"compare-{expanded(source).name}"))
        return
    if scheduler is not None:
        check_address(scheduler)
    if scheduler and workers:
        raise InputError("--workers counts local processes, and a scheduler has its own workers; give only one of them")
    plugins, status = Plugins(plugin_files), StatusLine()
    if len(sources) > 1 or is_recording(source):
        given = {"--seeds": seeds, "--seed": seed, "--duration": duration, "--block": block, "--changeover": changeover}
        refuse_for_replays(given | {"--backend": backend != BackendName.sim})
        recordings = recordings_to_compare(recordings_of(sources, options))
        arms = read_arms(bench_loader(recordings, overrides or [], plugins), vary or ())
        with stop_on_signals() as stop:
            try:
                done = replay_arms(arms, recordings, overrides or [], plugins, stop, status.tick, scheduler, workers)
            finally:
                status.clear()
        document = compare_seeds(arms.key, arms.values, done, "run")
        errors_m = seed_errors(document, done)
        document["runs"] = [str(recordings[index].folder) for index in document.pop("seeds")]
        finish(document, errors_m, new_folder(out, f"compare-{arms.benches[0].name}"))
        if stop.is_set():
            raise HilError(f"stopped after {len(done) // len(arms.values)} runs, which alone are compared")
        return
    arms = read_arms(lambda varied: bench_for_run(source, [*(overrides or ()), *varied], plugins), vary or ())
    if backend != BackendName.sim or block is not None or changeover is not None:
        if seeds or workers or scheduler:
            say("note: blocks take turns in one run, so --seeds, --workers and --scheduler have no effect")
        order_seed = None if backend == BackendName.hardware else seed
        blocks, duration_s = plan_blocks(arms, duration, block, changeover, order_seed)
        with stop_on_signals() as stop:
            folder = _run_blocks(blocks, backend.value, duration_s, seed, out, plugins, stop)
        _finish_blocks(
            folder, options, backend == BackendName.hardware and not arms.benches[0].truth, all_pairs, as_json
        )
        return
    if options != TruthOptions():
        raise InputError("shared seeds are scored against the simulator's own truth; --truth and its flags need blocks")
    wanted = range(seed, seed + (seeds or _USUAL_SEEDS))
    duration_s = usual_duration_s(arms.benches[0], "sim", False) if duration is None else duration
    with stop_on_signals() as stop:
        try:
            done = run_seeds(arms, wanted, duration_s, plugins, stop, status.tick, scheduler, workers)
        finally:
            status.clear()
    document = compare_seeds(arms.key, arms.values, done)
    finish(document, seed_errors(document, done), new_folder(out, f"compare-{arms.benches[0].name}"))
    if stop.is_set():
        raise HilError(
            f"stopped after {len(done) // len(arms.values)} of {len(wanted)} seeds, which alone are compared"
        )


def _run_blocks(
    blocks: "Blocks",
    backend: str,
    duration_s: float,
    seed: int,
    out: Path | None,
    plugins: "Plugins",
    stop: threading.Event,
) -> Path:
    """The walker is not told whose turn it is, lest that change the walk."""
    from hil.cli.console import StatusLine
    from hil.recording.results import check_written
    from hil.session import Monitor, run_session

    status, bench = StatusLine(duration_s), blocks.benches[0]
    status.say(
        f"{duration_s:.0f} s in blocks of {blocks.block_s:.3g} s, of which the first {blocks.changeover_s:.2g} s are "
        "left out; keep walking in the same way throughout"
    )
    monitor = Monitor(stop, status.show, [status.add], lambda address: status.say(f"bus at {address}"), findable=True)
    try:
        summary = run_session(bench, backend, duration_s, seed, out, True, None, monitor, False, plugins, blocks)
    finally:
        status.clear()
    check_written(summary)
    return out or Path(summary["folder"])


def _finish_blocks(
    folder: Path, options: "TruthOptions", no_truth_recorded: bool, all_pairs: bool, as_json: bool
) -> None:
    later = f"hil compare {shell_path(folder)} --truth FILE"
    if no_truth_recorded and options.path is None:
        verdict = f"not scored yet, for want of the truth; score it with: {later}"
        if as_json:
            print_json(
                {"arms": [], "gain_db": None, "gain_interval_db": None, "verdict": verdict, "folder": str(folder)}
            )
        else:
            print(f"The blocks are recorded, but {verdict}")
        return
    try:
        document, errors_m = _compare_recorded(folder, options)
    except HilError as error:
        raise type(error)(f"{error}\n  The run is kept; score it with: {later}") from None
    _finish(document, errors_m, folder, all_pairs, as_json)


def _compare_recorded(run: Path, options: "TruthOptions") -> tuple[dict[str, Any], list[list[float]]]:
    from hil.experiments.blocks import compare_blocks
    from hil.experiments.recorded import read_recorded
    from hil.experiments.score import score_run
    from hil.recording.reader import open_run

    recorded = read_recorded(open_run(run))
    if not recorded.blocks:
        raise InputError(f"{run} has no blocks; `hil score` scores it, and `hil compare BENCH --vary` records blocks")
    errors_m: list[list[float]] = []
    return compare_blocks(recorded, score_run(recorded, options), errors_m), errors_m


def _finish(
    document: dict[str, Any], errors_m: list[list[float]], folder: Path, all_pairs: bool, as_json: bool
) -> None:
    from hil.cli.console import print_columns
    from hil.experiments.arms import save_comparison

    document = {name: value for name, value in document.items() if all_pairs or name != "all_pairs"}
    save_comparison(document, errors_m, folder)
    if as_json:
        print_json(document | {"folder": str(folder)})
        return
    rows = [[document["key"], "RMSE (m)", "median (m)", "of all tracks (m)", "tracked", "gain (dB)", "95% interval"]]
    for arm in document["arms"]:
        errors = [arm.get(key) for key in ("position_rmse_m", "position_median_m", "published_median_m")]
        rows.append(
            [
                arm["value"],
                *("-" if error_m is None else f"{error_m:.3g}" for error_m in errors),
                f"{arm['tracked_fraction']:.0%}",
                *_gain_cells(arm),
            ]
        )
    print_columns(rows)
    if all_pairs:
        print()
        pairs = ([each["value"], each["baseline"], *_gain_cells(each)] for each in document["all_pairs"])
        print_columns([["arm", "over", *rows[0][-2:]], *pairs])
    print(f"\nOver {document['pairs']} {document['unit']}{'s' * (document['pairs'] != 1)}, {document['verdict']}.")
    if "measure" in document:
        print(f"Each error is a {document['measure']}. Fitted, for all arms at once: {flags.fitted_words(document)}.")
    for text in document["warnings"]:
        print(f"warning: {text}")
    print(f"The picture is {folder / 'compare.png'}")


def _gain_cells(entry: dict[str, Any]) -> tuple[str, str]:
    gain_db, interval_db = entry["gain_db"], entry["gain_interval_db"]
    return "" if gain_db is None else f"{gain_db:.2f}", "{:.2f} to {:.2f}".format(*interval_db) if interval_db else ""
