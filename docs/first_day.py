"""Run the commands of the first day's tutorial on emulated radios, and redraw its pictures: python docs/first_day.py"""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

TUTORIALS = Path(__file__).parent.absolute() / "tutorials"
_OPEN_NO_RADIO = "init", "firmware"
_WIFI = (
    "sim.wifi=[{position_m=[7, 1, 2], centre_hz=5745e6, busy_fraction=0.05}, "
    "{position_m=[3, 2, 2], centre_hz=5805e6, busy_fraction=0.3}]"
)
_VISIT = "sim.room.door=[{from_m=[5.2, 0.8], to_m=[5.2, 1.7]}]", "sim.visits_s=[[6, 100]]", "sim.seat_m=[1.5, -0.6]"
_FOR_PICTURES = {
    "scan ip": ["--set", _WIFI],
    "scope ip": ["--transmit", "--at", "13", "--screenshot", "scope.png"],
    "run single": ["--duration", "32", *(f"--set={each}" for each in _VISIT), "--set=sim.speed_mps=0.6"],
    "run room": ["--duration", "30"],
}
"""Flags that stand in for the reader and the room, by the start of the command that takes them."""


def commands(flags: dict[str, list[str]]) -> list[list[str]]:
    """The arguments of the page's commands, on emulated radios, without a window and with these further flags."""
    found = []
    for line in re.findall(r"^hil (.*)", (TUTORIALS / "first-day.md").read_text("utf-8"), re.M):
        words = shlex.split(line.replace("--backend hardware", "--backend emulated").replace(" --gui", ""))
        if words[0] not in _OPEN_NO_RADIO and "emulated" not in words:
            raise ValueError(f"`hil {line}` names no backend, and might open a real radio")
        found.append(words + next((more for start, more in flags.items() if line.startswith(start)), []))
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        windows = [["gui", run, "--screenshot", f"{name}.png"] for run, name in (("one", "single"), ("two", "pair"))]
        for arguments in commands(_FOR_PICTURES) + windows:
            subprocess.run([sys.executable, "-m", "hil.cli", *arguments], check=True)
        for name in ("scan", "scope", "single", "pair"):
            shutil.copy(f"{name}.png", TUTORIALS / f"first-day-{name}.png")
