"""The one place that picks a backend."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from hil.arrays import Floats
from hil.backends.child import ChildConfig, Ready
from hil.backends.real_devices import capture_of, require_drivers, silence
from hil.bench.checks.limits import band_warning, require_buildable, why_no_packets
from hil.bench.digest import digest
from hil.bench.schema import Actuator, Ap, Bench
from hil.bench.sharing import by_radio
from hil.bench.users import all_radios, user_radios
from hil.bus.gateway import Gateway
from hil.bus.messages import Command, Setup
from hil.bus.sockets import Hub
from hil.controller.backend import Backend
from hil.controller.nodes.supervisor import Supervisor, end, send_line, spawn
from hil.controller.truth_feed import TruthFeed
from hil.devices.clocks import WallClock
from hil.errors import HilError, InputError
from hil.plugins import BOARD, NO_FILES, RADIO, Plugins

_CHILD = "hil.backends.child"
_SILENCE_TIMEOUT_S = 1.5
"""For remote nodes to confirm that they are silent. It exceeds their lease, after which they stop unasked."""
_LAST_SERIAL = 2**53
"""Above any serial of a run, and still exact in a JSON reader that uses doubles."""
_DRAG_LEAD_S = 0.1
"""A drag starts this much later, so that the emulator has it in time. A judgement: too short to notice."""
_WRONG_KEY = "a node was turned away, as its key does not fit the controller's; copy node.key to its host again"


def say(text: str) -> None:
    print(("\r\x1b[K" if sys.stderr.isatty() else "") + text, file=sys.stderr, flush=True)


def _warn(warnings: list[str], words: str) -> None:
    warnings.append(words)
    say(f"warning: {words}")


def as_emulated(bench: Bench) -> Bench:
    """The bench with a Pluto for each plug-in radio, and a Maestro for each plug-in board.

    Only the built-in devices have emulators. A plug-in's driver is never opened here, since it might transmit.
    """
    swap = msgspec.structs.replace

    def board(settings: Actuator | None) -> Actuator | None:
        return swap(settings, board="maestro") if settings and settings.board not in BOARD.built_in else settings

    def radio(driver: str) -> str:
        return driver.lower() if driver.lower() in RADIO.built_in else "pluto"

    aps = tuple(swap(ap, driver=radio(ap.driver), actuator=board(ap.actuator)) for ap in bench.ap)
    emulated = swap(bench, ap=aps, user=tuple(swap(user, driver=radio(user.driver)) for user in bench.user))
    if emulated != bench:
        say("note: plug-in drivers run only on hardware; emulated Plutos and Maestros stand in for their devices")
    return emulated


def trajectory_length_s(bench: Bench) -> float | None:
    """Of the longest simulated trajectory, if every target's comes from a file."""
    from sim_backend.world.targets import benches_of_targets, target_of

    targets = [target_of(each, *np.random.default_rng(0).spawn(2)) for each in benches_of_targets(bench)]
    lengths_s = [target.trajectory.length_s or 0.0 for target in targets]
    return max(lengths_s) if all(lengths_s) else None


def with_partner_moved(bench: Bench, ap: Ap, partner: Ap, distance_m: float, seed: int) -> Bench:
    """The bench to simulate or emulate for a reference calibration, with the errors of a user who moves the partner."""
    from hil.calibration.partner import AIMING_ERROR_RAD, PLACING_ERROR_M
    from sim_backend.world.placing import placed_ahead

    return placed_ahead(bench, ap.name, partner.name, distance_m, seed, PLACING_ERROR_M, AIMING_ERROR_RAD)


@contextmanager
def open_backend(
    name: str, bench: Bench, seed: int, hub: Hub, with_users: bool = False, plugins: Plugins = NO_FILES
) -> Iterator[Backend]:
    """Start the nodes, and `with_users` the users' and the truth's stream. On leaving, every radio is silenced."""
    if name == "sim":
        from sim_backend.backend import simulated
        from sim_backend.world.scene import World
        from sim_backend.world.users import WorldWithUsers

        radios = with_users and not why_no_packets(bench, name, plugins)
        opened = simulated((WorldWithUsers if radios else World)(bench, seed), hub, plugins)
    elif name in ("emulated", "hardware"):
        bench = bench if with_users else msgspec.structs.replace(bench, user=(), truth=None)
        opened = (
            _emulated(as_emulated(bench), seed, hub, plugins) if name == "emulated" else _hardware(bench, hub, plugins)
        )
    else:
        raise InputError(f"there is no backend {name!r}; choose sim, emulated or hardware")
    with opened as backend:
        yield backend


@contextmanager
def _hardware(bench: Bench, hub: Hub, plugins: Plugins) -> Iterator[Backend]:
    local = [ap for ap in all_radios(bench) if not ap.remote]
    require_buildable(bench, local, plugins)
    warnings: list[str] = []
    if warning := band_warning(bench):
        _warn(warnings, warning)
    with _nodes("hardware", bench, local, hub, plugins) as backend:
        backend.warnings.extend(warnings)
        if remote := [ap.name for ap in bench.ap if ap.remote]:
            say(f"expecting `hil node` for {', '.join(remote)} at {bench.bus.address}")
        yield backend


@contextmanager
def _emulated(bench: Bench, seed: int, hub: Hub, plugins: Plugins) -> Iterator[Backend]:
    from sim_backend.world.scene import World

    require_buildable(bench)
    world = World(bench, seed)
    if bench.sim.outlier_rate:
        say("note: sim.outlier_rate has no effect on the emulated backend")
    emulator = spawn([_CHILD, "emulator"], msgspec.json.encode(ChildConfig(bench, seed=seed)), subprocess.PIPE)
    try:
        assert emulator.stdout
        line = emulator.stdout.readline()
        ready = msgspec.json.decode(line, type=Ready) if line else Ready(error="it ended at once; see above")
        if ready.bench is None:
            raise HilError(f"cannot start the emulator: {ready.error}")
        world.origin_s = ready.origin_s

        def drag(goal_m: Floats) -> None:
            t_s = backend.clock.now() - ready.origin_s + _DRAG_LEAD_S
            world.drag(t_s, goal_m)
            send_line(emulator, f"{float(goal_m[0])!r} {float(goal_m[1])!r} {t_s!r}".encode())

        with _nodes("emulated", ready.bench, list(all_radios(ready.bench)), hub, plugins) as backend:

            def supervise() -> None:
                if emulator.poll() is not None:
                    raise HilError(f"the emulator has ended with status {emulator.returncode}; run again")
                backend.supervise()

            yield replace(backend, oracle=world, drag_target=drag, supervise=supervise)
    finally:
        end(emulator)


@contextmanager
def _nodes(name: str, bench: Bench, local: list[Ap], hub: Hub, plugins: Plugins) -> Iterator[Backend]:
    """A process for each local radio, and a gateway for those and the rest."""
    require_drivers(bench, local, plugins)
    clock = WallClock()
    supervisors: list[Supervisor] = []
    warnings: list[str] = []
    warn = partial(_warn, warnings)
    config = msgspec.json.encode(
        ChildConfig(
            bench,
            hub.address,
            str(hub.keys) if hub.keys else None,
            radiates=name == "hardware",
            plugin_files=plugins.files,
        )
    )

    def supervise() -> None:
        if hub.wrong_keys and _WRONG_KEY not in warnings:
            warn(_WRONG_KEY)
        if failures := [supervisor.failure for supervisor in supervisors if supervisor.failure]:
            raise HilError("\n  ".join(failures))

    with Gateway(hub, [ap.name for ap in all_radios(bench)], clock, digest(bench)) as gateway, ExitStack() as joins:
        truth = joins.enter_context(TruthFeed(bench.truth, capture_of(bench.truth), clock)) if bench.truth else None
        try:
            for aps in by_radio(bench, local):
                start, pings = partial(spawn, [_CHILD, "node", aps[0].name], config), partial(_pings, gateway, aps)
                names = " and ".join(ap.name for ap in aps)
                supervisors.append(Supervisor(names, start, pings, partial(silence, bench, aps[0], plugins), warn))
                joins.callback(supervisors[-1].join)
            yield Backend(name, clock, users=user_radios(bench), truth=truth, supervise=supervise, warnings=warnings)
        finally:
            for supervisor in supervisors:
                supervisor.stop()
            _silence_remote(hub, {ap.name for ap in bench.ap if ap not in local and gateway.pings(ap.name)}, warn)
    supervise()  # A plug-in may fail as late as in closing its device.


def _pings(gateway: Gateway, aps: tuple[Ap, ...]) -> int:
    """A count that grows only while all the nodes in one process are alive."""
    return min(gateway.pings(ap.name) for ap in aps)


def _silence_remote(hub: Hub, names: set[str], warn: Callable[[str], None]) -> None:
    taps, hub.taps = hub.taps, []  # A failed recorder must not stand between a transmitter and its silence.
    for name in names:
        hub.command(Command(ap=name, serial=_LAST_SERIAL, setup=Setup()))
    hub.taps = taps
    until_s = time.monotonic() + _SILENCE_TIMEOUT_S
    while names and time.monotonic() < until_s:
        if (status := hub.status(0.05)) and status.answers == _LAST_SERIAL and not status.radio_fault:
            names.discard(status.ap)
    for name in sorted(names):
        warn(f"{name} did not confirm that it is silent; if its node or its radio is cut off, unplug the radio")
