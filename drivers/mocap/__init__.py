"""Live motion capture. Qualisys's stream needs its vendor's library, which the extra `mocap` installs."""

import importlib
import re
from types import ModuleType

from hil.errors import InputError

CONNECT_S = 1.0
"""For each answer while connecting. A judgement: a hundred times a local network's round trip."""
POLL_S = 0.01
"""Between looks at the socket. Frames carry their own times, so this only delays them."""


def library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f'[truth] needs the library {name}; install it with: pip install ".[mocap]"') from None


def host_and_port(address: str, usual_port: int) -> tuple[str, int]:
    found = re.fullmatch(r"([\w.-]+)(?::(\d{1,5}))?", address.strip())
    if not found or not 0 < int(found[2] or usual_port) < 65535:
        raise InputError(f"truth.address is {address!r}; write HOST or HOST:PORT, such as 192.168.1.20:{usual_port}")
    return found[1], int(found[2] or usual_port)
