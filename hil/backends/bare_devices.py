"""One AP's devices on any backend, with no node in front of them: for the commands that probe them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from msgspec.structs import replace

from hil.backends.nodes import as_emulated
from hil.bench.checks.limits import address_faults, tuning_faults, wiring_faults
from hil.bench.schema import Ap, Bench, TruthStream
from hil.devices import Actuator, Clock, Radio
from hil.devices.clocks import SteadyClock
from hil.errors import InputError
from hil.plugins import NO_FILES, Plugins


@dataclass(frozen=True)
class Devices:
    """Each is built when asked for, and not yet connected. `clock` is the actuators'."""

    clock: Clock
    radios: Callable[[Sequence[Ap]], Sequence[Radio]]
    """A `Radio` for each of the APs that share one radio, in the order of `on_its_radio`."""
    actuator: Callable[[Ap], Actuator | None]
    truth: TruthStream | None = None
    """Where its capture system is. A simulated bench has none."""

    def radio(self, ap: Ap) -> Radio:
        """This AP's whole radio, which nothing else may use meanwhile."""
        return self.radios([ap])[0]


def usable_here(bench: Bench, backend: str, plugins: Plugins) -> Bench:
    """The bench's APs alone, as `open_devices` takes them. Raises InputError if their radios cannot be opened."""
    bench = replace(bench, user=(), truth=None, ap=tuple(replace(ap, actuator=None) for ap in bench.ap))
    bench = replace(bench, sim=replace(bench.sim, faults=_without_actuators(bench.sim.faults)))
    faults = []
    if backend == "emulated":
        bench = as_emulated(bench)
        faults = wiring_faults(bench, plugins) + tuning_faults(bench, plugins)
    elif backend == "hardware":
        faults = [fault for ap in bench.ap if not ap.remote for fault in address_faults(ap, plugins)]
    if faults:
        raise InputError("\n  ".join(faults))
    return bench


def _without_actuators(faults: tuple[str, ...]) -> tuple[str, ...]:
    from sim_backend.world.faults import ACTUATOR_FAULTS

    return tuple(fault for fault in faults if not fault.strip().startswith(ACTUATOR_FAULTS))


@contextmanager
def open_devices(backend: str, bench: Bench, plugins: Plugins, seed: int = 0) -> Iterator[Devices]:
    """On `emulated`, the bench must be one from `as_emulated`."""
    if backend == "sim":
        yield _simulated(bench, seed)
    elif backend == "emulated":
        from sim_backend.emulators.bench import Emulation

        with Emulation(bench, seed, as_named=False) as emulation:
            yield _real(emulation.bench, NO_FILES)
    else:
        yield _real(bench, plugins)


def _real(bench: Bench, plugins: Plugins) -> Devices:
    from hil.backends.real_devices import actuator_of, radios_of

    aps, clock = {ap.name: ap for ap in bench.ap}, SteadyClock()
    return Devices(
        clock,
        lambda own: radios_of(bench, [aps[ap.name] for ap in own], clock, plugins),
        lambda ap: actuator_of(bench, aps[ap.name], plugins),
        bench.truth,
    )


def _simulated(bench: Bench, seed: int) -> Devices:
    from sim_backend.devices.actuator import SimActuator
    from sim_backend.devices.clock import VirtualClock
    from sim_backend.devices.radio import SimRadio
    from sim_backend.world.scene import World

    world, clock = World(bench, seed), VirtualClock()

    def actuator(ap: Ap) -> Actuator | None:
        rods = world.stations[ap.name].rods
        return SimActuator(rods, rods.settings, clock, ap.name) if rods else None

    return Devices(clock, lambda own: [SimRadio(world, ap.name, clock) for ap in own], actuator)
