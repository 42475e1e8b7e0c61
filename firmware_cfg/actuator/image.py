"""Builds the firmware with avr-gcc, and flashes it with avrdude.

The timers give a dwell from 32 to 128 us in steps of 0.5 us, then to 1024 us in steps of 4 us, and more coarsely to
16.384 ms. The firmware sends no pulse after power-up or a reset, and its watchdog restarts it after a stall of 250 ms.
"""

import fcntl
import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from hil.errors import HilError, InputError
from hil.files.writing import write_whole

SOURCES = Path(__file__).parent / "src"
UDEV_RULES = Path(__file__).parent.parent / "udev" / "60-isac-hil-actuators.rules"
CPU_HZ = 16_000_000
"""The clock of an Arduino Uno or Nano."""
MIN_DWELL_S = 32e-6
"""The switch's interrupt must get its turn in every slot, and the servos' can keep it waiting for 20 us."""
DWELL_TOLERANCE = 0.0025
"""Half of what the receiver allows. The other half is left to the board's own oscillator."""
BOOTLOADER_BAUD = 115_200
"""That of Optiboot, the Uno's bootloader."""
OLD_BOOTLOADER_BAUD = 57_600
"""That of the bootloader on older Nanos."""


@dataclass(frozen=True)
class Options:
    board_id: int | None = None
    """None keeps the id that the board has."""
    dwell_s: float | None = None
    """None steps no switch."""
    elements: int = 8


def switch_timing(dwell_s: float) -> tuple[int, int]:
    """The timers' prescaler, as a power of two, and their ticks in a slot: dwell = ticks * 2^shift / CPU_HZ."""
    if not 0 < dwell_s < 1e3:
        raise InputError(f"a dwell of {dwell_s} s: give a time such as 64e-6")
    possible = [(shift, ticks) for shift in (3, 6, 8, 10) for ticks in range(1, 257)]
    shift, ticks = min(
        (timing for timing in possible if timing[1] << timing[0] >= round(MIN_DWELL_S * CPU_HZ)),
        key=lambda timing: abs((timing[1] << timing[0]) - dwell_s * CPU_HZ),
    )
    nearest_s = (ticks << shift) / CPU_HZ
    if abs(nearest_s / dwell_s - 1) > DWELL_TOLERANCE:
        raise InputError(
            f"the board's timers cannot make a dwell of {1e6 * dwell_s:g} us: "
            f"set switch.dwell_s to the nearest that they can, {1e6 * nearest_s:g}e-6"
        )
    return shift, ticks


def definitions(options: Options) -> dict[str, int]:
    """The macros that src/board.h describes."""
    macros = {"F_CPU": CPU_HZ, "SWITCH_ELEMENTS": 0, "SWITCH_SHIFT": 0, "SWITCH_TICKS": 0}
    if not 1 <= options.elements <= 8:
        raise InputError(f"{options.elements} elements: the board serves 1 to 8")
    if options.board_id is not None:
        if not 0 <= options.board_id <= 127:
            raise InputError(f"a board id of {options.board_id}: give one from 0 to 127")
        macros["BOARD_ID"] = options.board_id
    if options.dwell_s is not None:
        macros["SWITCH_SHIFT"], macros["SWITCH_TICKS"] = switch_timing(options.dwell_s)
        macros["SWITCH_ELEMENTS"] = options.elements
    return macros


def _run(command: list[str], packages: str, advice: str, folder: Path | None = None) -> None:
    tool = command[0]
    if shutil.which(tool) is None:
        raise HilError(f"{tool} is not installed: on Debian or Ubuntu, run `sudo apt install {packages}`")
    try:
        done = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", timeout=120
        )
    except subprocess.TimeoutExpired as error:
        raise HilError(f"{tool} did not finish in two minutes: {advice}") from error
    if done.returncode:
        said = "\n".join([line for line in done.stderr.splitlines() if line.strip()][-8:])
        raise HilError(f"{tool} failed: {advice}. It said:\n{said}")


def build(options: Options, image: Path) -> None:
    """Write the firmware to `image`, in Intel HEX."""
    flags = ["-mmcu=atmega328p", "-std=gnu11", "-Os", "-Wall", "-Wextra"]
    flags += [f"-D{name}={value}" for name, value in definitions(options).items()]
    sources = sorted(str(path) for path in SOURCES.glob("*.c"))
    tools = ("gcc-avr avr-libc", "check that avr-libc is installed")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _run(["avr-gcc", *flags, *sources, "-o", "image.elf"], *tools, folder)
        _run(["avr-objcopy", "-O", "ihex", "-j", ".text", "-j", ".data", "image.elf", "image.hex"], *tools, folder)
        write_whole(image, (folder / "image.hex").read_bytes())


def flash(image: Path, port: str, baud: int = BOOTLOADER_BAUD) -> None:
    """Write and verify `image` through the board's bootloader, unless a run holds the port."""
    device = Path(port).absolute()
    if not device.is_char_device():
        raise InputError(f"{port}: no such serial port: plug the board in, and look for it in /dev/serial/by-id")
    descriptor = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise HilError(f"{port}: in use by another program: close that one first") from error
        command = ["avrdude", "-p", "atmega328p", "-c", "arduino", "-P", str(device), "-b", str(baud), "-D"]
        advice = f"check that {port} is an Uno or a Nano; an older Nano needs --old-bootloader"
        _run([*command, "-U", f"flash:w:{image.name}:i"], "avrdude", advice, image.parent)
    finally:
        os.close(descriptor)
