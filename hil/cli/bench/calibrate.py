import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import AsJson, BackendName, BackendOption, BenchArgument, Overrides, PluginFiles, Seed, print_json
from hil.cli.outputs import Force, claim, inputs_of
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.bench.schema import Bench


def command(
    bench: BenchArgument,
    backend: BackendOption = BackendName.sim,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="PARTNER|all", help="The AP that stands in front of --ap; or all, to be led through each."
        ),
    ] = None,
    ap: Annotated[
        str | None, typer.Option("--ap", metavar="NAME", help="The array to measure against PARTNER.")
    ] = None,
    distance_m: Annotated[
        float | None, typer.Option(metavar="D", help="From the array's centre straight ahead to the partner's.")
    ] = None,
    duration: Annotated[
        float, typer.Option(min=1, max=600, help="Without --reference: seconds for which one person walks the area.")
    ] = 30,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="Default: BENCH.calibration.json, where `hil run` looks.")] = None,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Measure and store each array's cable phases, and test its actuators. It transmits, and moves the elements.

    Begin with --reference all, which measures each array against another AP that you place in front of it. Without
    --reference, the phases come from one person's walk.
    """
    import msgspec

    from hil.bench.reader import read_bench
    from hil.calibration.stored import backup_path, is_calibration
    from hil.cli.bench.calibrate_steps import against_partners, from_walk, steps_for
    from hil.plugins import BOARD, DETECTOR, RADIO, Plugins

    plugins = Plugins(plugin_files)
    loaded = read_bench(bench, overrides, plugins, [DETECTOR, RADIO, BOARD])
    if loaded.sim.level == "bound":
        raise InputError(
            f'{bench}: sim.level is "bound", which makes no signal to calibrate; set it to "iq" or "channel"'
        )
    path, used = _destination(bench, loaded, out)
    stored = Path(loaded.sensing.calibration or "")  # It is the one input that this command is meant to replace.
    inputs = [each for each in inputs_of(bench, loaded, plugin_files) if each != stored]
    claim(path, force, is_calibration, inputs)
    if path.is_file():
        claim(backup_path(path), force, is_calibration, inputs)
    if backend != BackendName.hardware and not force and _is_of_real_bench(path):
        raise InputError(
            f"{path} was measured on hardware, and this would replace it with a simulated one; "
            "add --backend hardware, or name another file with --out"
        )
    if (steps := steps_for(loaded, reference, ap, distance_m)) is None:
        calibration, self_tests, warnings = from_walk(loaded, backend.value, seed, plugins, path, duration)
    else:
        leads = ap is None
        calibration, self_tests, warnings = against_partners(loaded, backend.value, seed, plugins, path, steps, leads)
    moves = {
        name: {"commanded_m": done.commanded_m, "measured_m": done.moved_m.diagonal().tolist()}
        for name, done in self_tests.items()
        if done
    }
    if as_json:
        print_json({"file": str(path), **msgspec.to_builtins(calibration), "actuators": moves, "warnings": warnings})
        return
    for name, array in calibration.arrays.items():
        phases = " ".join(f"{phase:4.0f}" for phase in array.phases_deg)
        print(f"{name}: phases {phases} +- {array.error_deg:.1f} degrees")
    for name, done in self_tests.items():
        if done:
            moved = " ".join(f"{1e3 * each:4.1f}" for each in done.moved_m.diagonal())
            print(f"{name}: asked to move {1e3 * done.commanded_m:.1f} mm, its elements moved {moved} mm")
    setting = shlex.quote(f"sensing.calibration={path}")
    print(f"Stored {path}. " + ("`hil run` will use it." if used else f"Use it with --set {setting}"))


def _is_of_real_bench(path: Path) -> bool:
    from hil.calibration.stored import load_calibration

    try:
        return not load_calibration(path).simulated
    except InputError:
        return False


def _destination(source: str, bench: "Bench", out: Path | None) -> tuple[Path, bool]:
    """The file to write, and whether `hil run` looks there."""
    from hil.calibration.stored import default_path

    named = bench.sensing.calibration
    usual = Path(named) if named and named != "none" else default_path(source)
    path = out or usual
    if path.is_dir():
        path /= default_path(source).name
    return path, named != "none" and path.resolve() == usual.resolve()
