"""Actuator boards on ptys, which speak their wire protocols and move simulated elements."""

from pathlib import Path

from hil.bench.schema import Actuator
from hil.devices import Clock
from sim_backend.emulators.boards.cable import EmulatedBoard, Firmware
from sim_backend.emulators.boards.grbl import GrblFirmware
from sim_backend.emulators.boards.servo import ArduinoFirmware, MaestroFirmware
from sim_backend.mechanics import Rods


def emulate_board(
    settings: Actuator, rods: Rods, clock: Clock, *, link: Path | None = None, dwell_s: float | None = None
) -> EmulatedBoard:
    """A board set up as `settings` describe. It serves `.port` inside a `with` block.

    With `link`, the port is a symbolic link at that path, which is the same after `unplug` and `plug`.
    `dwell_s` is the switch timing that an `arduino` board reports.
    """
    firmware: Firmware
    if settings.board == "grbl":
        firmware = GrblFirmware(settings, rods, clock)
    elif settings.board == "arduino":
        firmware = ArduinoFirmware(settings, rods, clock, dwell_s)
    else:
        firmware = MaestroFirmware(settings, rods, clock)
    return EmulatedBoard(firmware, link)
