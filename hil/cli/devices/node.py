import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import BenchArgument, Overrides, PluginFiles
from hil.cli.outputs import Force, claim
from hil.errors import InputError
from hil.files.paths import shell_path
from hil.files.writing import write_whole

if TYPE_CHECKING:
    from hil.bench.schema import Ap, Bench

ApArgument = Annotated[str, typer.Argument(metavar="AP", help="The name of one of the bench's APs.")]


def ap_named(bench: "Bench", name: str) -> "Ap":
    for ap in bench.ap:
        if ap.name.lower() == name.lower():
            return ap
    raise InputError(f"{bench.name} has no AP called {name}; choose one of {', '.join(ap.name for ap in bench.ap)}")


def _write_unit(path: Path, name: str, arguments: list[str], force: bool) -> None:
    from hil.node.systemd import unit

    if not re.fullmatch(r"[A-Za-z0-9_.-]+\.service", path.name):
        raise InputError(f"--systemd {path}: name the file in letters, digits and dashes, as in hil-node.service")
    claim(path, force)
    user = int(os.environ.get("SUDO_UID") or os.getuid())
    text = unit(name, [sys.executable, "-P", "-m", "hil.cli", "node", *arguments], Path.cwd(), user)
    write_whole(path, text)
    print(f"wrote {path}. To start it now and at every boot:")
    print(f"  sudo cp {shell_path(path)} /etc/systemd/system/ && sudo systemctl enable --now {path.name}")


def command(
    bench: BenchArgument,
    ap: ApArgument,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    systemd: Annotated[
        Path | None,
        typer.Option(metavar="FILE.service", help="Only write a systemd unit that keeps this node running."),
    ] = None,
    force: Force = False,
) -> None:
    """Run one AP for the controller at bus.address, run after run, until Ctrl-C. It transmits when told to."""
    from hil.cli.console import stop_on_signals

    with stop_on_signals() as stop:
        from hil.backends.nodes import say
        from hil.backends.real_devices import require_drivers, serve_node
        from hil.bench.checks.limits import band_warning, require_buildable
        from hil.bench.reader import read_bench
        from hil.node.process import lean_numerics
        from hil.plugins import DETECTOR, Plugins

        plugins = Plugins(plugin_files)
        loaded = read_bench(bench, overrides, plugins, [DETECTOR])
        own = ap_named(loaded, ap)
        if not own.remote:
            raise InputError(
                f"{own.name} is run by the controller itself; give it remote = true in both hosts' bench files"
            )
        require_buildable(loaded, [own], plugins)
        require_drivers(loaded, [own], plugins)
        address = loaded.bus.address or ""
        if address.removeprefix("tcp://").startswith("0.0.0.0:"):
            raise InputError(f"{address} names no one host; add --set bus.address=tcp://CONTROLLER:PORT")
        if systemd:
            options = [
                *(f"--set={each}" for each in overrides or ()),
                *(f"--plugin={each}" for each in plugin_files or ()),
            ]
            _write_unit(systemd, own.name, [*options, "--", str(bench), own.name], force)
            return
        if own.role == "tx" and (warning := band_warning(loaded)):
            say(f"warning: {warning}")
        say(f"{own.name}: waiting for the controller at {address}")
        with lean_numerics():
            serve_node(loaded, own.name, address, loaded.bus.keys, stop, plugins, say)
