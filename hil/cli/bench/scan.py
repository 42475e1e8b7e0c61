from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.bench.target import BenchOrUri, TargetBackend, backend_for, bench_of
from hil.cli.options import AsJson, Overrides, PluginFiles, Seed, print_json
from hil.cli.outputs import Force, picture_path

if TYPE_CHECKING:
    from hil.bench.band import Scan


def command(
    source: BenchOrUri,
    backend: TargetBackend = None,
    passes: Annotated[int, typer.Option(min=1, max=100, help="How often to cross the band.")] = 2,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The picture. Default: scan.png, but none with --json.")
    ] = None,
    seed: Seed = 0,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Listen across the carrier's licence-free band, and recommend a quiet carrier. Nothing transmits."""
    from hil.cli.console import StatusLine, stop_on_signals
    from hil.experiments.scan import scan
    from hil.plugins import Plugins

    plugins, status, name = Plugins(plugin_files), StatusLine(), backend_for(source, backend)
    picture = picture_path(out, "scan", force) if out or not as_json else None
    bench = bench_of(source, name, overrides, plugins)
    try:
        with stop_on_signals() as stop:
            found = scan(bench, name, seed, plugins, passes, stop, status.tick)
    finally:
        status.clear()
    if picture:
        from hil.plots.band import draw_scan

        draw_scan(found, picture)
    if as_json:
        columns = found.centres_hz.tolist(), found.busy_fractions.tolist(), found.levels_db.max(axis=(0, 2)).tolist()
        channels = [
            {"centre_hz": centre_hz, "busy_fraction": round(busy, 5), "peak_db": round(peak_db, 1)}
            for centre_hz, busy, peak_db in zip(*columns, strict=True)
        ]
        about = {"backend": name, "carrier_hz": bench.radio.carrier_hz, "picture": picture and str(picture)}
        print_json(about | {"quietest_hz": found.quietest_hz, "channels": channels})
        return
    if name != "hardware":
        print("This is the simulated band. Add --backend hardware to hear the real one.")
    for first_hz, last_hz, busy in found.busy_spans():
        span = f"{first_hz / 1e6:g}" + (f" to {last_hz / 1e6:g}" if last_hz > first_hz else "")
        print(f"{span} MHz: busy {busy:.1%} of the time")
    if not found.busy_spans():
        print("No other sender was heard." + " Check that an antenna is on the Rx port." * (name == "hardware"))
    print(_advice(found))
    print(f"Wrote {picture}")


def _advice(found: "Scan") -> str:
    from hil.bench.band import QUIET_FRACTION

    carrier_hz, busy = found.bench.radio.carrier_hz, found.own_busy_fraction
    now = f"The carrier, {carrier_hz / 1e6:g} MHz, " + (
        "is quiet" if busy < QUIET_FRACTION else f"is busy {busy:.1%} of the time"
    )
    if found.quietest_hz == carrier_hz:
        return f"{now}, and no other is better."
    return (
        f"{now}. The quietest is {found.quietest_hz / 1e6:g} MHz. If your country's rules allow it, set "
        f"radio.carrier_hz = {found.quietest_hz / 1e6:g}e6, and then calibrate again."
    )
