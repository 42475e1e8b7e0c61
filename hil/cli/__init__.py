"""The `hil` command. One file per command; each imports its work lazily, so that `--help` is quick."""

import importlib
import io
import sys

import typer

from hil.errors import HilError, InputError

# Each name is a module here whose `command` is a function, or a Typer with commands of its own.
COMMANDS = [
    "run",
    "gui",
    "replay",
    "init",
    "bounds",
    "bearing",
    "track",
    "calibrate",
    "reproduce",
    "sweep",
    "check",
    "shape",
    "node",
    "keys",
    "emulate",
    "firmware",
]


def application() -> typer.Typer:
    app = typer.Typer(
        help="Track a target with cell-free radios, simulated or real. Start with: hil run",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        command = importlib.import_module(f"hil.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 on failure and 2 on bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show is no failure.
    try:
        application()(arguments, prog_name="hil")
    except HilError as error:
        print(f"hil: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"hil: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)
