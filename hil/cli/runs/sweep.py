from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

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

_PRINTED = ("position_rmse_m", "velocity_rmse_mps", "tracked_fraction")


def command(
    bench: Annotated[
        str | None, typer.Argument(metavar="BENCH", help="A bench file or a preset. Default: ring.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A bench key and its values, which may be lists. May repeat."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Runs of each combination, with seeds from 0.")] = 5,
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
    """Simulate a bench over values of its keys and over seeds, on Dask."""
    from hil.backends.sweep import check_address, make_grid, records, require_dask, sweep
    from hil.cli.console import StatusLine, stop_on_signals
    from hil.plugins import Plugins
    from hil.recording.folder import new_folder
    from hil.session import USUAL_DURATION_S, run

    if scheduler is not None:
        check_address(scheduler)
    if scheduler and workers:
        raise InputError("--workers counts local processes, and a scheduler has its own workers; give only one of them")
    duration_s = USUAL_DURATION_S if duration is None else duration
    plugins = Plugins(plugin_files)
    dataset = dataset and claim_dataset(dataset, force, "--dataset")
    if random and bench:
        raise InputError(f"--random draws its own benches, so leave out {bench}")
    bench = bench or ("random" if random else "ring")

    def load(varied: list[str]) -> "Bench":
        if random:
            return _random_bench(varied[0], [*(overrides or ()), *varied[1:]], plugins)
        return bench_for_run(bench, [*(overrides or ()), *varied], plugins)

    grid = make_grid(load, [*([_random_axis(random)] if random else ()), *(vary or ())], seeds, duration_s)
    grid, run_case = replace(grid, plugin_files=plugins.files), partial(run, plugins=plugins.files)
    if dataset:
        from hil.experiments.dataset.arrays import simulated_part
        from hil.experiments.dataset.variables import FORMAT

        if data != DataName.labels and any(point.bench and point.bench.sim.level == "bound" for point in grid.points):
            raise InputError(f"{bench} is simulated without a channel; add --set sim.level=channel, or --data labels")
        grid = replace(grid, attachment=f"{data}-{FORMAT}.npz")
        run_case = partial(simulated_part, data=cast("Data", data.value), files=plugins.files)
    require_dask()
    folder, status = out or new_folder(None, f"sweep-{Path(bench).stem}"), StatusLine()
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

    lines = [[*(axis.key for axis in grid.axes), "seeds", "failed", *_PRINTED]]
    for row in rows:
        lines.append(
            [*row.values, str(row.finished), str(row.failed), *(shown(row.metrics[name]) for name in _PRINTED)]
        )
    print_columns(lines)
