from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.devices.node import ApArgument, ap_named
from hil.cli.options import AsJson, BackendName, BenchArgument, Overrides, PluginFiles, number_list, print_json
from hil.errors import HilError, InputError

if TYPE_CHECKING:
    from hil.arrays import Floats

_POLL_S = 0.02
"""As often as a node asks its board during a move."""


def command(
    bench: BenchArgument,
    ap: ApArgument,
    shape: Annotated[str | None, typer.Argument(metavar="SHAPE", help="flat (the default), step or ramp.")] = None,
    displacements_m: Annotated[
        str | None, typer.Option(metavar="D0,D1,...", help="In place of a shape: metres along the facing.")
    ] = None,
    reach_m: Annotated[
        float | None, typer.Option(help="Of a step's or ramp's last element. Default: as far as the policy goes.")
    ] = None,
    backend: Annotated[BackendName, typer.Option(help="Only hardware moves a real board.")] = BackendName.sim,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Move one array to a shape and leave it there, for assembly. No radio is touched."""
    from hil.backends.bare_devices import open_devices
    from hil.backends.nodes import as_emulated
    from hil.bench import derived
    from hil.bench.checks.limits import require_buildable
    from hil.bench.reader import read_bench
    from hil.cli.console import stop_on_signals
    from hil.devices import SettingError, mechanics
    from hil.plugins import BOARD, Plugins

    plugins = Plugins(plugin_files)
    loaded = read_bench(bench, overrides, plugins, [BOARD])
    own = ap_named(loaded, ap)
    if own.actuator is None:
        raise InputError(f"{own.name} has no actuator, so it stays flat; add one to the bench file")
    if displacements_m is None:
        usual_m = derived.reaches_m(loaded)[loaded.ap.index(own)]
        wanted_m = _named(shape or "flat", own.elements) * (usual_m if reach_m is None else reach_m) + 0.0
    elif shape is None and reach_m is None:
        wanted_m = _given(displacements_m)
    else:
        raise InputError("--displacements-m is a whole shape; leave out SHAPE and --reach-m")
    try:
        mechanics.checked_shape(own.name, own.actuator, own.elements, wanted_m)
    except SettingError as refusal:
        raise InputError(str(refusal)) from None
    if backend == BackendName.emulated:
        require_buildable(loaded := as_emulated(loaded))
    with stop_on_signals() as stop, open_devices(backend.value, loaded, plugins) as devices:
        actuator, clock = devices.actuator(own), devices.clock
        assert actuator
        try:
            info = actuator.connect()
            began_s = clock.now()
            if not stop.is_set():
                actuator.move(wanted_m)
            while (state := actuator.state()).settles_s is not None and not stop.is_set():
                clock.sleep_until(clock.now() + _POLL_S)
            took_s = clock.now() - began_s
        finally:
            actuator.close()
    if state.shape_m is None:
        raise HilError(f"{own.name}: interrupted, so its shape is unknown; run the command again")
    if as_json:
        about = {"backend": backend.value, "board": info.model, "position_is": info.position_is}
        print_json({"ap": own.name, "shape_m": state.shape_m.tolist(), "took_s": took_s, **about})
        return
    shown = " ".join(f"{1e3 * each:.1f}" for each in state.shape_m)
    print(f"{own.name}: {shown} mm from element 0 on, as {info.position_is} ({info.model}, {took_s:.1f} s)")
    if backend != BackendName.hardware:
        print("No real board moved; for that, add --backend hardware.")


def _named(name: str, elements: int) -> "Floats":
    import numpy as np

    ramp = np.linspace(1, -1, elements)[::-1]
    shapes = {"flat": np.zeros(elements), "step": np.sign(ramp.round(9)), "ramp": ramp}
    if name.lower() not in shapes:
        raise InputError(f"there is no shape {name!r}; choose flat, step or ramp, or give --displacements-m=D0,D1,...")
    return shapes[name.lower()]


def _given(text: str) -> "Floats":
    import numpy as np

    if not (values := number_list(text)):
        raise InputError(f"--displacements-m={text}: give one number for each element, with commas between them")
    return np.array(values)
