"""Runs for the tests of recordings and of the window, each on loopback ports of its own."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from hil.bench.reader import load_bench
from hil.bench.schema import Bench
from hil.bus.messages import Message
from hil.cli.session import Audience, run_session
from tests.end_to_end.live_rig import free_address

HIL = (sys.executable, "-m", "hil.cli")
PATIENCE_S = 60


def private_bench(preset: str, *overrides: str) -> Bench:
    return load_bench(preset, [f"bus.address={free_address()}", *overrides])


def wait_for(condition: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s, "it did not happen in time"
        time.sleep(0.02)


@contextmanager
def live_run(bench: Bench, out: Path | None = None) -> Iterator[list[Message]]:
    """A simulation in real time, in a thread, and all that it has published so far."""
    published: list[Message] = []
    stop = threading.Event()
    audience = Audience(stop, taps=[lambda message, data: published.append(message)], paced=True)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(run_session, bench, "sim", 600.0, 0, out, out is not None, None, audience)
        try:
            wait_for(lambda: published or run.done())
            yield published
        finally:
            stop.set()
            run.result()
