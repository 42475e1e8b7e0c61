"""`hil firmware`: what goes onto the devices."""

import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.devices import firmware_pluto
from hil.cli.devices.node import ap_named
from hil.cli.options import Overrides
from hil.cli.outputs import Force, claim
from hil.errors import InputError

if TYPE_CHECKING:
    from firmware_cfg.actuator.image import Options

command = typer.Typer(help="Build and flash the actuator board, and set up Plutos.", no_args_is_help=True)

_INTEL_HEX = re.compile(rb"(:[0-9A-F]{10,}\r?\n)+")

Source = Annotated[str | None, typer.Argument(metavar="[BENCH]", help="A bench from which to take the settings.")]
ApName = Annotated[str | None, typer.Argument(metavar="[AP]", help="The AP whose board this is.")]
BoardId = Annotated[int | None, typer.Option(help="0 to 127. Default: the AP's, or else the board keeps its own.")]
Dwell = Annotated[float | None, typer.Option(help="The RF switch's slot. Default: the AP's, or else no switch.")]
Elements = Annotated[int | None, typer.Option(help="Elements behind the switch. Default: the AP's, or else 8.")]


def _settings(
    source: str | None,
    name: str | None,
    overrides: list[str] | None,
    board_id: int | None,
    dwell_s: float | None,
    elements: int | None,
) -> "tuple[Options, str | None]":
    """The flags, with the AP's settings for those not given; and the port of the AP's own board, if it has one."""
    from firmware_cfg.actuator.image import Options
    from hil.bench.reader import read_bench

    if source is None:
        if overrides:
            raise InputError("--set changes a bench: name one, and an AP")
        return Options(board_id, dwell_s, 8 if elements is None else elements), None
    bench = read_bench(source, overrides)
    if name is None:
        raise InputError(f"{source}: which AP? Add one of {', '.join(ap.name for ap in bench.ap)}")
    ap = ap_named(bench, name)
    # The id and port of a Maestro or grblHAL board are not those of the Arduino that steps the switch beside it.
    own = ap.actuator if ap.actuator and ap.actuator.board == "arduino" else None
    if not own and not ap.switch and dwell_s is None:
        raise InputError(f'{source}: {name} has no use for the firmware: give it a switch, or board = "arduino"')
    options = Options(
        own.board_id if own and board_id is None else board_id,
        ap.switch.dwell_s if ap.switch and dwell_s is None else dwell_s,
        ap.elements if elements is None else elements,
    )
    return options, own.port if own else None


def _describe(options: "Options") -> str:
    identity = "keeps the board's id" if options.board_id is None else f"board id {options.board_id}"
    if options.dwell_s is None:
        return f"{identity}, no switch"
    return f"{identity}, a switch of {options.elements} elements at {1e6 * options.dwell_s:g} us"


@command.command()
def build(
    bench: Source = None,
    ap: ApName = None,
    out: Annotated[Path, typer.Option(help="The Intel HEX file to write.")] = Path("actuator.hex"),
    board_id: BoardId = None,
    dwell_s: Dwell = None,
    elements: Elements = None,
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Build the firmware for an Arduino Uno or Nano."""
    from firmware_cfg.actuator import image

    options, _ = _settings(bench, ap, overrides, board_id, dwell_s, elements)
    claim(out, force, _INTEL_HEX.fullmatch)
    image.build(options, out)
    print(f"Wrote {out}: {_describe(options)}.")


@command.command()
def flash(
    bench: Source = None,
    ap: ApName = None,
    port: Annotated[str | None, typer.Option(help="The board's serial port. Default: the AP's.")] = None,
    board_id: BoardId = None,
    dwell_s: Dwell = None,
    elements: Elements = None,
    old_bootloader: Annotated[bool, typer.Option("--old-bootloader", help="For a Nano at 57600 baud.")] = False,
    overrides: Overrides = None,
) -> None:
    """Build the firmware and write it to an Arduino Uno or Nano."""
    from firmware_cfg.actuator import image

    options, own_port = _settings(bench, ap, overrides, board_id, dwell_s, elements)
    port = port or own_port
    if not port:
        raise InputError("no port to flash: give --port, best with a name from /dev/serial/by-id")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "actuator.hex")
        image.build(options, path)
        image.flash(path, port, image.OLD_BOOTLOADER_BAUD if old_bootloader else image.BOOTLOADER_BAUD)
    print(f"Flashed {port}: {_describe(options)}.")


@command.command()
def udev() -> None:
    """Print the udev rules for actuator boards."""
    from firmware_cfg.actuator.image import UDEV_RULES

    print(UDEV_RULES.read_text(), end="")


command.command("pluto")(firmware_pluto.command)
