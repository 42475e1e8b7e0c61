from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.options import (
    AsJson,
    BackendName,
    BackendOption,
    BenchArgument,
    Overrides,
    PluginFiles,
    Seed,
    print_json,
    with_usual_calibration,
)
from hil.cli.outputs import Force, claim, inputs_of
from hil.errors import InputError
from hil.files.writing import write_whole


def command(
    bench: BenchArgument,
    backend: BackendOption = BackendName.sim,
    duration: Annotated[float, typer.Option(min=1, max=600, help="Seconds for which one person walks the area.")] = 60,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="The new bench file. Default: BENCH-surveyed.toml.")
    ] = None,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Correct the APs' positions and headings from one person's walk, and write a new bench file. It transmits."""
    from hil.bench.poses import with_poses
    from hil.bench.reader import PRESET_FOLDER, bench_path, read_bench
    from hil.calibration.stored import calibration_for, default_path
    from hil.cli.console import StatusLine, stop_on_signals
    from hil.experiments.survey import surveyed, watch_walk
    from hil.files.paths import expanded
    from hil.plugins import BOARD, DETECTOR, RADIO, Plugins

    plugins, source, status = Plugins(plugin_files), bench_path(bench), StatusLine()
    loaded = with_usual_calibration(read_bench(bench, overrides, plugins, [DETECTOR, RADIO, BOARD]), bench)
    if loaded.sim.level == "bound":
        raise InputError(
            f'{bench}: sim.level is "bound", which makes no signal to survey by; set it to "iq" or "channel"'
        )
    if sum(ap.elements > 1 for ap in loaded.ap) < 2:
        raise InputError(f"{bench}: a survey needs bearings, and so two APs with two or more elements each")
    beside = Path() if source.parent == PRESET_FOLDER else source.parent
    path = expanded(out) if out else beside / f"{source.stem}-surveyed.toml"
    claim(path, force, inputs=inputs_of(bench, loaded, plugin_files))
    with_poses(source, [(ap.position_m, ap.facing_deg) for ap in loaded.ap], path.parent)  # It fails before the walk.

    def progress(step: str) -> None:
        (status.tick if step.startswith("walk") else status.show)(step)

    try:
        with stop_on_signals() as stop:
            seen, warnings = watch_walk(loaded, backend.value, duration, seed, plugins, stop, progress)
        for text in warnings:
            status.say(f"warning: {text}")
    finally:
        status.clear()
    document = surveyed(loaded, seen)
    stored = calibration_for(loaded, backend.value)
    if stored and stored.against_partners() != stored.arrays:
        warnings.append("the stored calibration holds the old poses' errors; run `hil calibrate` on the new file")
        status.say(f"warning: {warnings[-1]}")
    if overrides:
        status.say("note: of what --set changed, only the poses are in the new file")
    claim(path, force)  # The file may have appeared during the walk.
    write_whole(path, with_poses(source, [(ap["position_m"], ap["facing_deg"]) for ap in document["aps"]], path.parent))
    if stored and stored.against_partners() == stored.arrays and path.resolve() != source.resolve():
        status.say(f"note: the calibration still holds; copy {loaded.sensing.calibration} to {default_path(str(path))}")
    if as_json:
        print_json(document | {"file": str(path), "warnings": warnings})
    else:
        _show(document, path)


def _show(document: dict[str, Any], path: Path) -> None:
    from hil.cli.console import print_columns

    rows = [["AP", "x (m)", "y (m)", "facing (degrees)", "moved (m)", "turned (degrees)"]]
    for ap in document["aps"]:
        place = zip(ap["position_m"], ap["relative_position_sigma_m"], strict=False)
        facing = f"{ap['facing_deg']:5.1f} +- {ap['relative_facing_sigma_deg']:.1f}"
        changes = f"{ap['moved_m']:.2f}", f"{ap['turned_deg']:+.1f}"
        rows.append([ap["name"], *(f"{at_m:6.3f} +- {sigma_m:.3f}" for at_m, sigma_m in place), facing, *changes])
    print_columns(rows)
    print("\nEach +- is one standard deviation, relative to the other APs. The walk could not show:")
    for text in document["unobserved"]:
        print(f"  {text}")
    print(f"Wrote {path}.")
