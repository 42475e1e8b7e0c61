import math
from typing import Annotated

import typer

from hil.cli.options import (
    AsJson,
    BackendName,
    BackendOption,
    BenchArgument,
    Overrides,
    RunFolder,
    Seed,
    bench_for_run,
    print_json,
)


def command(
    bench: BenchArgument = "ring",
    backend: BackendOption = BackendName.sim,
    duration: Annotated[
        float | None, typer.Option(help="Seconds. Default: 20; with --gui or on hardware, until stopped.")
    ] = None,
    seed: Seed = 0,
    out: RunFolder = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Hold a simulation to real time, to watch it.")] = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Run the loop: sense, track, reshape and serve. Ctrl-C keeps the results so far."""
    from hil.cli.console import StatusLine, print_summary, stop_on_signals

    with stop_on_signals() as stop:
        from hil.cli.session import USUAL_DURATION_S, Audience, run_session

        loaded = bench_for_run(bench, overrides)
        if duration is None:
            duration = math.inf if backend == BackendName.hardware else USUAL_DURATION_S
        status = StatusLine(duration)
        audience = Audience(stop, status.show, [status.add], lambda address: status.say(f"bus at {address}"), realtime)
        try:
            summary = run_session(loaded, backend.value, duration, seed, out, True, None, audience)
        finally:
            status.clear()
    if as_json:
        print_json(summary)
    else:
        print_summary(summary, out or summary["folder"])
