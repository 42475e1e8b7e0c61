"""The processes that a backend starts: `python -m hil.backends.child node AP` and `... emulator`."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable

import msgspec

from hil.bench.schema import Bench
from hil.controller.nodes.supervisor import PLUGIN_FAILED
from hil.errors import HilError, PluginError
from hil.files.error_log import internal_error
from hil.kernels import announced
from hil.node.process import lean_numerics
from hil.plugins import Plugins

_LINGER_S = 2.0
"""An orphaned emulator outlives the nodes, which have radios to silence. It exceeds a node's lease of 1.25 s."""


class ChildConfig(msgspec.Struct, frozen=True):
    bench: Bench
    address: str = ""
    keys: str | None = None
    seed: int = 0
    radiates: bool = False
    plugin_files: tuple[str, ...] = ()


class Ready(msgspec.Struct, frozen=True):
    """The emulator's one line of output."""

    bench: Bench | None = None
    origin_s: float = 0.0
    error: str = ""


def _follow_parent(
    stop: threading.Event, on_line: Callable[[str], None] = lambda line: None, linger_s: float = 0.0
) -> None:
    """Set `stop` once standard input has ended, which it does however the parent ends."""

    def read() -> None:
        try:
            while line := _line():
                on_line(line.decode())
            time.sleep(linger_s)
        finally:
            stop.set()

    threading.Thread(target=read, name="parent", daemon=True).start()


def _line() -> bytes:
    """Unbuffered, since a thread that waits inside sys.stdin keeps the interpreter from ending cleanly."""
    line = bytearray()
    while not line.endswith(b"\n") and (byte := os.read(0, 1)):
        line += byte
    return bytes(line)


def _emulate(config: ChildConfig, stop: threading.Event) -> None:
    from sim_backend.emulators.bench import Emulation

    try:
        with Emulation(config.bench, config.seed, as_named=False) as emulation:
            print(msgspec.json.encode(Ready(emulation.bench, emulation.origin_s)).decode(), flush=True)
            _follow_parent(stop, lambda line: emulation.drag(*map(float, line.split())), _LINGER_S)
            stop.wait()
    except HilError as error:
        print(msgspec.json.encode(Ready(error=str(error))).decode(), flush=True)


def main(kind: str, name: str = "") -> None:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # From a thread, because the interrupted code may hold the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    if not (line := _line()):
        return
    config = msgspec.json.decode(line, type=ChildConfig)
    if kind == "emulator":
        _emulate(config, stop)
        return
    from hil.backends.real_devices import serve_node

    # The drivers warn of what goes on the air, which from an emulated radio is nothing.
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING if config.radiates else logging.ERROR)
    _follow_parent(stop)
    try:
        serve_node(config.bench, name, config.address, config.keys, stop, Plugins(config.plugin_files))
    except PluginError as error:
        if not error.reported:
            print(f"hil: {name}: {error}", file=sys.stderr)
        sys.exit(PLUGIN_FAILED)
    except HilError as error:
        sys.exit(f"hil: {error}")
    except Exception as error:
        sys.exit(f"hil: {name}: {internal_error(error)}")


if __name__ == "__main__":
    announced.set()
    with lean_numerics():
        main(*sys.argv[1:])
