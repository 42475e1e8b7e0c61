"""The `hil` command. One file per command; each imports its work lazily, so that `--help` is quick."""

import errno
import importlib
import io
import os
import re
import sys
from typing import Annotated, NoReturn

import typer

from hil.errors import HilError, InputError

# Each is a module below this package, whose `command` is a function or a Typer with commands of its own.
COMMANDS = [
    "runs.run",
    "runs.gui",
    "runs.replay",
    "runs.rerun",
    "bench.init",
    "bench.bounds",
    "bench.design",
    "bench.bearing",
    "runs.track",
    "bench.survey",
    "bench.calibrate",
    "runs.reproduce",
    "runs.sweep",
    "runs.score",
    "runs.compare",
    "runs.tradeoff",
    "runs.figure",
    "runs.export",
    "bench.check",
    "bench.scan",
    "bench.scope",
    "bench.measure",
    "devices.shape",
    "devices.node",
    "devices.keys",
    "devices.emulate",
    "devices.firmware",
]
_BAD_PATH = (errno.EEXIST, errno.EISDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.ENOTDIR)


def application() -> typer.Typer:
    app = typer.Typer(
        help="Track a target with cell-free radios, simulated or real. Start with: hil run",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for module in COMMANDS:
        name, command = module.rpartition(".")[2], importlib.import_module(f"hil.cli.{module}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            # Left to itself, the list of commands cuts each summary off at the line's end.
            summary = re.split(r"(?<=\.)\s", command.__doc__ or "")[0]
            app.command(name, short_help=summary)(command)
    return app


def _print_release(wanted: bool) -> None:
    if wanted:
        from hil.release import release

        print(f"isac-hil {release()}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_release, help="Print the release.")] = False,
) -> None:
    pass


def _fail(text: str, status: int) -> NoReturn:
    """The text may quote a file, whose control characters must not reach the terminal."""
    shown = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
    print(f"hil: {shown}", file=sys.stderr)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 on failure and 2 on bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show is no failure.
    try:
        application()(arguments, prog_name="hil")
    except HilError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}", 2 if error.errno in _BAD_PATH else 1)
    except Exception as error:
        from hil.files.error_log import DEBUG_VARIABLE, internal_error

        if os.environ.get(DEBUG_VARIABLE):
            raise
        _fail(internal_error(error), 1)
