import signal
import time
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.bench.target import BenchOrUri, TargetBackend, backend_for, bench_of
from hil.cli.options import Overrides, PluginFiles, Seed
from hil.cli.outputs import Force, claim_screenshot
from hil.errors import HilError


def command(
    source: BenchOrUri,
    backend: TargetBackend = None,
    transmit: Annotated[bool, typer.Option("--transmit", help="Send the tones at once, as the button does.")] = False,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a picture and exit. It needs no display.")
    ] = None,
    at: Annotated[float, typer.Option(metavar="S", min=0, max=3600, help="Seconds until the picture is taken.")] = 5,
    seed: Seed = 0,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    force: Force = False,
) -> None:
    """Show the radios' spectra, levels, phases and Doppler in a window. It transmits only when asked."""
    from gui import display
    from hil.experiments.scope import Scope
    from hil.plugins import Plugins

    if screenshot:
        claim_screenshot(screenshot, force)
    app = display.load(needs_display=screenshot is None)
    from gui.scope.window import ScopeWindow

    plugins, name = Plugins(plugin_files), backend_for(source, backend)
    scope = Scope(bench_of(source, name, overrides, plugins), name, seed, plugins)
    app.application(offscreen=screenshot is not None)
    window = ScopeWindow(scope)
    scope.transmit(transmit)
    before = signal.getsignal(signal.SIGINT)
    try:
        scope.start()
        if screenshot is None:
            app.present(window)
            return
        while not (scope.problem or (scope.links and scope.elapsed_s >= at)):
            time.sleep(0.05)
        if scope.problem:
            raise HilError(scope.problem)
        app.photograph(window, screenshot)
    finally:
        window.close()
        scope.close()
        signal.signal(signal.SIGINT, before)
    print(f"Wrote {screenshot}")
