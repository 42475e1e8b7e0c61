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
)


def command(
    bench: BenchArgument = "ring",
    backend: BackendOption = BackendName.sim,
    duration: Annotated[
        float | None,
        typer.Option(
            help="Seconds. Default: 20, or a trajectory file's length; with --gui or on hardware, until stopped."
        ),
    ] = None,
    seed: Seed = 0,
    out: RunFolder = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Hold a simulation to real time, to watch it.")] = False,
    record_iq: Annotated[bool, typer.Option("--record-iq", help="Keep each receiver's samples, as SigMF.")] = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Run the loop: sense, track, reshape and serve. Ctrl-C keeps the results so far."""
    from hil.cli.console import StatusLine, show_results, stop_on_signals

    with stop_on_signals() as stop:
        from hil.cli.session import Audience, run_session, usual_duration_s

        loaded = bench_for_run(bench, overrides)
        if duration is None:
            duration = usual_duration_s(loaded, backend.value, False)
        status = StatusLine(duration)
        audience = Audience(stop, status.show, [status.add], lambda address: status.say(f"bus at {address}"), realtime)
        try:
            summary = run_session(loaded, backend.value, duration, seed, out, True, None, audience, record_iq)
        finally:
            status.clear()
    show_results(summary, out, as_json)
