import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import AsJson, BackendName, BackendOption, BenchArgument, Overrides, PluginFiles, Seed, print_json
from hil.errors import HilError, InputError

if TYPE_CHECKING:
    from hil.bench.schema import Bench


def command(
    bench: BenchArgument,
    backend: BackendOption = BackendName.sim,
    duration: Annotated[float, typer.Option(min=1, max=600, help="Seconds for which one person walks the area.")] = 30,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="Default: BENCH.calibration.json, where `hil run` looks.")] = None,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Measure and store each array's cable phases, and test its actuators. It transmits, and moves the elements."""
    import msgspec

    from hil.backends.nodes import open_backend
    from hil.bench.reader import read_bench
    from hil.bus.sockets import Hub
    from hil.calibration.procedure import calibration_from, measure
    from hil.calibration.stored import save_calibration
    from hil.cli.console import StatusLine, stop_on_signals
    from hil.node.process import lean_numerics
    from hil.plugins import BOARD, DETECTOR, RADIO, Plugins

    plugins = Plugins(plugin_files)
    loaded, status = read_bench(bench, overrides, plugins, [DETECTOR, RADIO, BOARD]), StatusLine()
    if loaded.sim.level == "bound":
        raise InputError(
            f'{bench}: sim.level is "bound", which makes no signal to calibrate; set it to "iq" or "channel"'
        )
    path, used = _destination(bench, loaded, out)
    if backend != BackendName.hardware and _is_of_real_bench(path):
        raise InputError(
            f"{path} was measured on hardware, and this would replace it with a simulated one; "
            "add --backend hardware, or name another file with --out"
        )

    def progress(step: str) -> None:
        (status.tick if step.startswith(("moving", "walk")) else status.show)(step)

    try:
        with (
            stop_on_signals() as stop,
            lean_numerics(),
            Hub(loaded.bus.address, loaded.bus.keys) as hub,
            open_backend(backend.value, loaded, seed, hub, plugins=plugins) as running,
        ):
            measured = measure(loaded, running, hub, duration, stop, progress)
        if stop.is_set():
            raise HilError("calibration was interrupted, and nothing was stored")
        warnings = [note.words for note in measured.references.notes]
        warnings += [
            f"{name}: its actuators were not tested; that needs a direct path in front of it, and four elements"
            for name, done in measured.self_tests.items()
            if done is None
        ]
        for text in warnings:
            status.say(f"warning: {text}")
        calibration = calibration_from(loaded, measured)
    finally:
        status.clear()
    save_calibration(calibration, path)
    moves = {
        name: {"commanded_m": done.commanded_m, "measured_m": done.moved_m.diagonal().tolist()}
        for name, done in measured.self_tests.items()
        if done
    }
    if as_json:
        print_json({"file": str(path), **msgspec.to_builtins(calibration), "actuators": moves, "warnings": warnings})
        return
    for name, array in calibration.arrays.items():
        phases = " ".join(f"{phase:4.0f}" for phase in array.phases_deg)
        print(f"{name}: phases {phases} +- {array.error_deg:.1f} degrees")
    for name, done in measured.self_tests.items():
        if done:
            moved = " ".join(f"{1e3 * each:4.1f}" for each in done.moved_m.diagonal())
            print(f"{name}: asked to move {1e3 * done.commanded_m:.1f} mm, its elements moved {moved} mm")
    print(f"Stored {path}." + (" `hil run` will use it." if used else f" Use it with --set sensing.calibration={path}"))


def _is_of_real_bench(path: Path) -> bool:
    from hil.calibration.stored import load_calibration

    try:
        return not load_calibration(path).simulated
    except InputError:
        return False


def _destination(source: str, bench: "Bench", out: Path | None) -> tuple[Path, bool]:
    """The file to write, and whether `hil run` looks there. It is checked before anyone has walked in vain."""
    from hil.calibration.stored import default_path

    named = bench.sensing.calibration
    usual = Path(named) if named and named != "none" else default_path(source)
    path = out or usual
    if path.is_dir():
        path /= default_path(source).name
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{path} cannot be written, as {nearest} is no writable folder; give another with --out")
    return path, named != "none" and path.resolve() == usual.resolve()
