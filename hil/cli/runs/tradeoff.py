from typing import Annotated

import typer

from hil.cli.options import AsJson, BenchArgument, Overrides, PluginFiles, RunFolder, bench_for_run, print_json
from hil.errors import HilError, InputError


def command(
    bench: BenchArgument = "cell",
    shares: Annotated[str, typer.Option(help="The values of policy.data_share.")] = "0,0.4,0.7,0.8,0.87",
    seeds: Annotated[int, typer.Option(min=1, max=10**6, help="Simulated runs at each share.")] = 3,
    duration: Annotated[float, typer.Option(help="Seconds in each run.")] = 20.0,
    out: RunFolder = None,
    workers: Annotated[int | None, typer.Option(min=1, max=256, help="Simulate on so many Dask processes.")] = None,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Draw the users' goodput against the tracking error, from simulated samples, beside the paper's Pareto curve."""
    from hil.bench.checks.limits import why_no_packets
    from hil.cli.console import StatusLine, print_columns, stop_on_signals
    from hil.experiments.arms import read_arms
    from hil.experiments.seeds import run_seeds
    from hil.experiments.tradeoff import KEY, save_tradeoff, tradeoff
    from hil.plugins import Plugins
    from hil.recording.folder import check_unused, new_folder

    check_unused(out)
    plugins, status = Plugins(plugin_files), StatusLine()
    try:
        arms = read_arms(lambda share: bench_for_run(bench, [*(overrides or ()), *share], plugins), [f"{KEY}={shares}"])
    except InputError as error:
        raise InputError(str(error).replace(f"--vary {KEY}=", "--shares ")) from None
    if reason := why_no_packets(max(arms.benches, key=lambda each: each.policy.data_share), "sim", plugins):
        raise InputError(f"{bench} sends no packets, as {reason}; the preset cell does")
    with stop_on_signals() as stop:
        try:
            done = run_seeds(arms, range(seeds), duration, plugins, stop, status.tick, workers=workers)
        finally:
            status.clear()
    document = tradeoff(arms, done)
    save_tradeoff(document, folder := new_folder(out, f"tradeoff-{document['name']}"))
    if as_json:
        print_json(document | {"folder": str(folder)})
    else:
        columns = {"packet_error_rate": ".1%", "position_rmse_m": ".3g", "tracked_fraction": ".0%"}
        rows = [
            [f"{point['data_share']:g}", f"{point['goodput_bps'] / 1e3:.0f}"]
            + ["-" if point[key] is None else format(point[key], form) for key, form in columns.items()]
            for point in document["points"]
        ]
        print_columns([["data share", "goodput (kbit/s)", "packets lost", "RMSE (m)", "tracked"], *rows])
        print(
            *(f"warning: {text}" for text in document["warnings"]),
            f"The picture is {folder / 'tradeoff.png'}",
            sep="\n",
        )
    if stop.is_set():
        raise HilError(f"stopped after {len(done) // len(arms.values)} of {seeds} seeds, which alone are drawn")
