"""Waiting for other threads and processes, and finding ports for them."""

import random
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import pytest

HIL = (sys.executable, "-m", "hil.cli")
PATIENCE_S = 60.0
"""For whatever has no deadline of its own."""


def free_address() -> str:
    """Three ports in a row, below those that the system hands out."""
    while True:
        port = random.SystemRandom().randrange(10_000, 30_000)
        try:
            with ExitStack() as stack:
                for each in range(port, port + 3):
                    stack.enter_context(socket.create_server(("127.0.0.1", each)))
        except OSError:
            continue
        return f"tcp://127.0.0.1:{port}"


def wait_for(condition: Callable[[], object], what: str = "it to happen", timeout_s: float = PATIENCE_S) -> float:
    """Gives the seconds that it took."""
    began_s = time.monotonic()
    while not condition():
        if time.monotonic() - began_s > timeout_s:
            pytest.fail(f"waited {timeout_s:g} s for {what}")
        time.sleep(0.01)
    return time.monotonic() - began_s


def children(parent: subprocess.Popen) -> dict[str, int]:
    """The ids of a process's own children, by their last argument."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            if int((entry / "stat").read_text().rpartition(")")[2].split()[1]) == parent.pid:
                found[(entry / "cmdline").read_text().rstrip("\0").split("\0")[-1]] = int(entry.name)
        except OSError:
            continue
    return found


def alive(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
