from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import (
    AsJson,
    BackendName,
    BackendOption,
    BenchArgument,
    Overrides,
    PluginFiles,
    Seed,
    bench_for_run,
    print_json,
)
from hil.cli.outputs import Force, claim, inputs_of
from hil.errors import InputError
from hil.files.paths import shell_path
from hil.files.writing import write_whole


def command(
    bench: BenchArgument,
    backend: BackendOption = BackendName.sim,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Write the bench with a [sim] that imitates these radios.")
    ] = None,
    duration: Annotated[float, typer.Option(min=1, max=3600, help="Seconds for which the crystals are followed.")] = 15,
    seed: Seed = 0,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Measure the bench's radios and switches, and say which fall short. It transmits, and moves nothing."""
    from dataclasses import asdict

    from hil.backends.bare_devices import usable_here
    from hil.bench.checks.limits import band_warning, require_buildable
    from hil.bench.paths import relative_to
    from hil.bench.writer import bench_toml
    from hil.cli.console import StatusLine, stop_on_signals
    from hil.cli.findings import print_findings
    from hil.experiments.measure.figures import figures_of, imitating
    from hil.experiments.measure.procedure import measure
    from hil.node.process import lean_numerics
    from hil.plugins import Plugins

    plugins, status = Plugins(plugin_files), StatusLine()
    loaded = bench_for_run(bench, overrides, plugins)
    if out:
        claim(out, force, inputs=inputs_of(bench, loaded, plugin_files))
    opened = usable_here(loaded, backend.value, plugins)
    if backend == BackendName.hardware:
        if remote := [ap.name for ap in loaded.ap if ap.remote]:
            raise InputError(
                f"{', '.join(remote)}: `hil measure` opens each radio itself, and cannot use a remote node; plug the "
                "radios into this host, and add --set 'ap.*.remote=false'"
            )
        require_buildable(opened, list(opened.ap), plugins)
        if warning := band_warning(loaded):
            status.warn(warning)
    try:
        with stop_on_signals() as stop, lean_numerics():
            record = measure(opened, backend.value, seed, plugins, duration, stop, status.tick)
    finally:
        status.clear()
    figures = figures_of(loaded, record)
    if out:
        head = f"# `hil measure --backend {backend}` measured these keys of [sim]: {', '.join(figures.settings)}\n"
        write_whole(out, head + bench_toml(relative_to(imitating(loaded, figures), out.parent)))
    short = sum(found.verdict != "ok" for found in figures.findings)
    if as_json:
        about = {"ok": not short, "backend": backend.value, "file": out and str(out), "sim": figures.settings}
        print_json(about | {"findings": [asdict(found) for found in figures.findings]})
        return
    print_findings(figures.findings)
    print(f"{short} warning{'s' * (short > 1)}." if short else "Every figure is within what a run needs.")
    if backend != BackendName.hardware:
        print("These are the simulated radios. Add --backend hardware to measure real ones.")
    if out:
        print(f"Wrote {out}. To see what these radios can do, try: hil run {shell_path(out)}")
