"""The one place that picks a backend."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.bench.schema import Bench
from hil.bus.sockets import Hub
from hil.errors import InputError
from hil.runtime.backend import Backend


@contextmanager
def open_backend(name: str, bench: Bench, seed: int, hub: Hub) -> Iterator[Backend]:
    """Start the nodes. On leaving, however that comes about, every radio is silenced."""
    if name != "sim":
        raise InputError(f"there is no backend {name!r}; choose sim, emulated or hardware")
    from sim_backend.backend import simulated
    from sim_backend.world import World

    with simulated(World(bench, seed), hub) as backend:
        yield backend
