from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from hil.cli.options import AsJson, Overrides, PluginFiles, bench_for_run, print_json
from hil.cli.outputs import Force
from hil.cli.runs.export import DataName, DataOption, claim_dataset
from hil.errors import HilError, InputError
from hil.files.paths import shell_path

if TYPE_CHECKING:
    from hil.backends.sweep import Grid, Interval, Row
    from hil.bench.schema import Bench
    from hil.experiments.dataset.arrays import Data
    from hil.plugins import Plugins

_USUAL_SEEDS = 5
_PRINTED = ("position_rmse_m", "velocity_rmse_mps", "tracked_fraction")


def command(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="BENCH|RUN ...", help="A bench or a preset, by default ring; or recorded runs to replay."
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A bench key and its values, which may be lists. May repeat."),
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, help="Runs of each combination, with seeds from 0. Default: 5.")
    ] = None,
    duration: Annotated[float | None, typer.Option(help="Seconds in each run. Default: 20.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder, or a sweep's own to resume it. Default: one under runs/.")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, max=256, help="Local processes. Default: one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local processes.")
    ] = None,
    random: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND=N", help="In place of BENCH, N random benches: box, plan or lived. May repeat."),
    ] = None,
    dataset: Annotated[
        Path | None,
        typer.Option(metavar="FILE.nc", help="Also write every run into this data set, as `hil export` does."),
    ] = None,
    data: DataOption = DataName.snapshots,
    force: Force = False,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a bench over values of its keys and over seeds, on Dask. Recorded runs are replayed instead."""
    from hil.backends.sweep import check_address, make_grid, records, require_dask, sweep
    from hil.cli.console import StatusLine, stop_on_signals
    from hil.experiments.tuning import is_recording, refuse_for_replays
    from hil.plugins import Plugins
    from hil.recording.folder import new_folder
    from hil.session import USUAL_DURATION_S, run

    if scheduler is not None:
        check_address(scheduler)
    if scheduler and workers:
        raise InputError("--workers counts local processes, and a scheduler has its own workers; give only one of them")
    plugins, sources = Plugins(plugin_files), sources or []
    if len(sources) > 1 or any(map(is_recording, sources)):
        refuse_for_replays({"--seeds": seeds, "--duration": duration, "--random": random, "--dataset": dataset})
        grid, run_case = _replays(sources, vary or [], overrides or [], plugins)
    else:
        if random and sources:
            raise InputError(f"--random draws its own benches, so leave out {sources[0]}")
        dataset, sources = (
            dataset and claim_dataset(dataset, force, "--dataset"),
            sources or ["random" if random else "ring"],
        )

        def load(varied: list[str]) -> "Bench":
            if random:
                return _random_bench(varied[0], [*(overrides or ()), *varied[1:]], plugins)
            return bench_for_run(sources[0], [*(overrides or ()), *varied], plugins)

        axes = [*([_random_axis(random)] if random else ()), *(vary or ())]
        grid = make_grid(load, axes, seeds or _USUAL_SEEDS, USUAL_DURATION_S if duration is None else duration)
        grid, run_case = _with_dataset(grid, data, plugins) if dataset else (grid, partial(run, plugins=plugins.files))
    grid = replace(grid, plugin_files=plugins.files)
    require_dask()
    folder, status = out or new_folder(None, f"sweep-{Path(sources[0]).stem}"), StatusLine()
    with stop_on_signals() as stop:
        try:
            swept = sweep(
                grid,
                run_case,
                folder,
                scheduler=scheduler,
                workers=workers,
                stop=stop,
                progress=status.tick,
                say=status.say,
            )
        finally:
            status.clear()
    if dataset and swept.attachments and not swept.unfinished:
        from hil.experiments.dataset.netcdf import write_dataset

        write_dataset(dataset, {part: grid.describe(case) for case, part in swept.attachments.items()})
        status.say(f"The data set is {dataset}, with {len(swept.attachments)} runs")
    if as_json:
        print_json(records(grid, swept.rows))
    else:
        _print_table(grid, swept.rows)
        print(f"\nMeans with 95% intervals. The whole table is {folder / 'sweep.csv'}")
    again = f"repeat the command with --out {shell_path(folder)}"
    if swept.unfinished:
        raise HilError(f"stopped with {swept.unfinished} of {len(grid.cases)} cases left; to resume, {again}")
    if swept.failed:
        raise HilError(
            f"{len(swept.failed)} of {len(grid.cases)} cases failed, for the reasons in "
            f"{folder / 'cases' / 'cases.csv'}; to try only those again, {again}"
        )


def _replays(
    sources: list[str], vary: list[str], overrides: list[str], plugins: "Plugins"
) -> tuple["Grid", Callable[..., Any]]:
    """The grid of replays, in which the runs take the place of seeds, and the function that makes one of them."""
    from hil.backends.sweep import make_grid
    from hil.experiments import tuning
    from hil.experiments.recordings import recordings_of
    from hil.experiments.score import TruthOptions

    recordings = recordings_of(sources, TruthOptions())
    grid = make_grid(tuning.bench_loader(recordings, overrides, plugins), vary, len(recordings), 1.0)
    run_case = partial(
        tuning.replay_summary, recordings=tuning.for_workers(recordings), overrides=overrides, files=plugins.files
    )
    return replace(grid, duration_s=0.0, recordings=tuning.fingerprints(recordings)), run_case


def _with_dataset(grid: "Grid", data: DataName, plugins: "Plugins") -> tuple["Grid", Callable[..., Any]]:
    """The grid whose cases each keep their part of a data set, and the function that runs one of them."""
    from hil.experiments.dataset.arrays import simulated_part
    from hil.experiments.dataset.variables import FORMAT

    bare = [point.bench.name for point in grid.points if point.bench and point.bench.sim.level == "bound"]
    if bare and data != DataName.labels:
        raise InputError(f"{bare[0]} is simulated without a channel; add --set sim.level=channel, or --data labels")
    run_case = partial(simulated_part, data=cast("Data", data.value), files=plugins.files)
    return replace(grid, attachment=f"{data}-{FORMAT}.npz"), run_case


def _random_axis(flags: list[str]) -> str:
    """The --vary flag that stands for the --random flags, such as "random=box-0,box-1"."""
    from hil.backends.sweep import KINDS, MOST_POINTS

    names: dict[str, None] = {}
    for flag in flags:
        kind, _, count = (each.strip() for each in flag.lower().partition("="))
        if kind not in KINDS or not (count.isdecimal() and len(count) < 9 and 0 < int(count) <= MOST_POINTS):
            raise InputError(f"--random {flag}: write KIND=N, with one of {', '.join(KINDS)} and 1 to {MOST_POINTS}")
        names |= dict.fromkeys(f"{kind}-{number}" for number in range(int(count)))
    return f"random={','.join(names)}"


def _random_bench(setting: str, overrides: list[str], plugins: "Plugins") -> "Bench":
    from hil.backends.sweep import bench_text
    from hil.bench.reader import parse_bench

    name = setting.removeprefix("random=")
    kind, _, number = name.partition("-")
    return parse_bench(bench_text(kind, int(number)), name, overrides, None, plugins)


def _print_table(grid: "Grid", rows: "list[Row]") -> None:
    from hil.cli.console import print_columns

    def shown(one: "Interval") -> str:
        if one.mean is None:
            return "-"
        return f"{one.mean:.3g}" + ("" if one.high is None else f" +- {one.high - one.mean:.2g}")

    lines = [[*(axis.key for axis in grid.axes), "runs" if grid.recordings else "seeds", "failed", *_PRINTED]]
    for row in rows:
        lines.append(
            [*row.values, str(row.finished), str(row.failed), *(shown(row.metrics[name]) for name in _PRINTED)]
        )
    print_columns(lines)
