from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import AsJson, BenchArgument, Overrides, PluginFiles, bench_for_run, print_json
from hil.errors import HilError, InputError
from hil.files.paths import shell_path

if TYPE_CHECKING:
    from hil.backends.sweep import Grid, Interval, Row

_PRINTED = ("position_rmse_m", "velocity_rmse_mps", "tracked_fraction")


def command(
    bench: BenchArgument = "ring",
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
    grid = make_grid(
        lambda varied: bench_for_run(bench, [*(overrides or ()), *varied], plugins), vary or (), seeds, duration_s
    )
    grid, run_case = replace(grid, plugin_files=plugins.files), partial(run, plugins=plugins.files)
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
