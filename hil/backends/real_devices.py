"""An AP's real drivers, and a node in front of them."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

from hil.backends.guarded import open_driver
from hil.bench.digest import digest
from hil.bench.schema import Ap, Bench, TruthStream
from hil.bench.sharing import on_its_radio
from hil.bench.users import all_radios
from hil.bus.gateway import Uplink
from hil.devices import Actuator, Clock, Radio
from hil.devices.clocks import BusClock, SteadyClock
from hil.devices.duplex import halves
from hil.devices.mocap import MotionCapture
from hil.errors import InputError
from hil.node.live import LiveNode
from hil.node.sensor import RadioSensor
from hil.node.user_sensor import UserSensor
from hil.plugins import BOARD, NO_FILES, RADIO, Plugins


def radio_of(bench: Bench, ap: Ap, clock: Clock, plugins: Plugins = NO_FILES) -> Radio:
    return open_driver(plugins.find(RADIO, ap.driver), bench, ap, clock)


def radios_of(bench: Bench, aps: Sequence[Ap], clock: Clock, plugins: Plugins = NO_FILES) -> Sequence[Radio]:
    """A `Radio` for each of one radio's APs, which are in the order of `on_its_radio`."""
    radio = radio_of(bench, aps[0], clock, plugins)
    return [radio] if len(aps) == 1 else halves(radio, aps[0].name, aps[1].name, max(ap.channels for ap in aps))


def actuator_of(bench: Bench, ap: Ap, plugins: Plugins) -> Actuator | None:
    from drivers.actuators.motion import SerialActuator

    actuator = open_driver(plugins.find(BOARD, ap.actuator.board), bench, ap, SteadyClock()) if ap.actuator else None
    if isinstance(actuator, SerialActuator):
        actuator.keep_log()
    return actuator


def capture_of(settings: TruthStream) -> MotionCapture:
    """Raises InputError if its library is missing. Nothing is opened."""
    from drivers.mocap.optitrack import NatNet
    from drivers.mocap.qualisys import Qualisys

    return NatNet(settings) if settings.stream == "natnet" else Qualisys(settings)


def silence(bench: Bench, ap: Ap, plugins: Plugins) -> None:
    """Silence the radio of a node that has crashed. Raises HilError if that is not confirmed."""
    radio = radio_of(bench, ap, SteadyClock(), plugins)
    if hasattr(radio, "force_silence"):
        radio.force_silence()
    else:
        with closing(radio):
            radio.connect()


def require_drivers(bench: Bench, aps: Sequence[Ap], plugins: Plugins) -> None:
    """Raises InputError with every setting that a driver refuses. Nothing is opened."""
    faults = []
    for ap in aps:
        for build in (partial(radio_of, clock=SteadyClock()), actuator_of):
            try:
                build(bench, ap, plugins=plugins)
            except InputError as error:
                faults.append(str(error))
    if faults:
        raise InputError("\n  ".join(faults))


def serve_node(
    bench: Bench,
    name: str,
    address: str,
    keys: str | Path | None,
    stop: threading.Event,
    plugins: Plugins,
    say: Callable[[str], None] = lambda text: None,
) -> None:
    """Serve the AP `name` until `stop` is set, and with it any other AP on its radio. Both end when either does."""
    aps = on_its_radio(bench, next(ap for ap in all_radios(bench) if ap.name == name))
    clocks = [BusClock() for _ in aps]

    def serve(ap: Ap, radio: Radio, clock: BusClock) -> None:
        try:
            sensor = (RadioSensor if ap in bench.ap else UserSensor)(bench, ap, radio, plugins, clock)
            with Uplink(address, keys) as link:
                LiveNode(ap.name, sensor, actuator_of(bench, ap, plugins), clock, link, digest(bench), say).serve(stop)
        finally:
            stop.set()

    first, *others = zip(aps, radios_of(bench, aps, clocks[0], plugins), clocks, strict=True)
    with ThreadPoolExecutor(1, "sibling") as pool:
        beside = [pool.submit(serve, *other) for other in others]
        serve(*first)
    for thread in beside:
        thread.result()
