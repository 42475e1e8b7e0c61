"""The `sim` backend: the nodes run in this process, in front of the simulated world, in virtual time."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np
import zmq

from hil.bench.schema import Ap
from hil.bench.users import user_radios
from hil.bus.messages import Status
from hil.bus.sockets import Hub, NodeLink
from hil.controller.backend import Backend
from hil.devices.mechanics import move_time_s
from hil.node.node import Node
from hil.node.sensor import RadioSensor, Sensor
from hil.node.user_sensor import UserSensor
from hil.plugins import NO_FILES, Plugins
from sim_backend.devices.actuator import SimActuator
from sim_backend.devices.channel.sensor import ChannelSensor
from sim_backend.devices.clock import VirtualClock
from sim_backend.devices.radio import SimPluto, SimRadio
from sim_backend.devices.sensors import CrlbSensor, OutlierSensor
from sim_backend.world.air import SimAir
from sim_backend.world.scene import World

_LONG_CAPTURE = 2**15
"""A capture of more samples than this is simulated in a thread of its own. Shorter work holds
 the interpreter's lock so much that handing it to threads only adds a quarter."""


def _node(world: World, ap: Ap, clock: VirtualClock, on_air: set[str], plugins: Plugins) -> Node:
    sensor: Sensor
    bench = world.bench
    radio = SimRadio if bench.radio.shared_clock else SimPluto  # On one reference, all round alike.
    if bench.sim.level == "bound":
        sensor = CrlbSensor(world, ap.name, clock, on_air)
    elif bench.sim.level == "channel" and ap.role == "rx":
        sensor = ChannelSensor(world, ap.name, radio(world, ap.name, clock), clock, plugins)
    else:
        sensor = (RadioSensor if ap in bench.ap else UserSensor)(bench, ap, radio(world, ap.name, clock), plugins)
    if bench.sim.outlier_rate:
        sensor = OutlierSensor(sensor, world, ap.name)
    rods = world.stations[ap.name].rods
    return Node(ap.name, sensor, SimActuator(rods, rods.settings, clock, ap.name) if rods else None, clock)


@contextmanager
def _on_bus(nodes: list[Node], endpoint: str) -> Iterator[Callable[[int], None]]:
    """Gives a function that answers the commands that come within so many milliseconds.

    Nodes act only when told to, so nothing depends on how threads are scheduled.
    """
    with ExitStack() as stack:
        poller, served = zmq.Poller(), {}
        for node in nodes:
            stack.callback(node.close)
            link = stack.enter_context(NodeLink(endpoint, node.name))
            link.send(Status(ap=node.name))
            poller.register(link.socket, zmq.POLLIN)
            served[link.socket] = node, link

        def answer(timeout_ms: int) -> None:
            for socket, _ in poller.poll(timeout_ms):
                node, link = served[socket]
                link.send(node.obey(link.receive()))

        yield answer


@contextmanager
def _in_this_thread(nodes: list[Node], endpoint: str) -> Iterator[Callable[[], None]]:
    """Gives `Backend.supervise`, as does `_in_threads`."""
    with _on_bus(nodes, endpoint) as answer:
        yield lambda: answer(0)


@contextmanager
def _in_threads(nodes: list[Node], endpoint: str) -> Iterator[Callable[[], None]]:
    stop = threading.Event()

    def serve(node: Node) -> None:
        with _on_bus([node], endpoint) as answer:
            while not stop.is_set():
                answer(50)

    def supervise() -> None:
        for thread in running:
            if thread.done():
                thread.result()

    with ThreadPoolExecutor(len(nodes), "node") as pool:
        try:
            running = [pool.submit(serve, node) for node in nodes]
            yield supervise
        finally:
            stop.set()


@contextmanager
def simulated(world: World, hub: Hub, plugins: Plugins = NO_FILES) -> Iterator[Backend]:
    """Users have nodes of their own if the world has stations for them."""
    bench = world.bench
    users = tuple(ap for ap in user_radios(bench) if ap.name in world.stations)
    # Start-up ends just before time 0. Only flattening the arrays takes virtual time.
    flattening_s = [move_time_s(ap.actuator, None, np.zeros(ap.elements)) for ap in bench.ap if ap.actuator]
    clock = VirtualClock(-1 - max(flattening_s, default=0.0))
    on_air: set[str] = set()
    nodes = [_node(world, ap, clock, on_air, plugins) for ap in bench.ap + users]
    long = bench.sim.level == "iq" and bench.radio.sample_rate_hz * bench.radio.cpi_s > _LONG_CAPTURE
    with (_in_threads if long else _in_this_thread)(nodes, hub.thread_endpoint) as supervise:
        yield Backend(
            "sim",
            clock,
            first_epoch_s=0.0,
            oracle=world,
            channel=SimAir(world) if bench.user and not users else None,
            users=users,
            drag_target=lambda goal_m: world.drag(clock.now(), goal_m),
            supervise=supervise,
        )
