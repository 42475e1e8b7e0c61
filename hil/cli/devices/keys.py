from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import AsJson, print_json
from hil.cli.outputs import Force

_USES = {
    "controller": "stays on the controller's host",
    "node": "for each host that runs `hil node`",
    "operator": "watches a run, and may command it",
    "watcher": "only watches",
}


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Gets one file for each role.")] = Path("keys"),
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Make the keys that the bus needs beyond loopback."""
    from hil.bus.keys import make_keys

    paths = make_keys(folder, force)
    if as_json:
        print_json({role: str(path) for role, path in paths.items()})
        return
    for role, path in paths.items():
        print(f"{path}: {_USES[role]}")
    print("Copy each other host only the key that it needs. On every host, name the key's folder as bus.keys.")
