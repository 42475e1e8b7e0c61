"""`hil calibrate --reference`: each array in turn is measured against a partner, and added to the stored file.

The radios are opened afresh for each array. They are therefore silent, and may be unplugged, while a partner is moved.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from hil.backends.nodes import open_backend, with_partner_moved
from hil.bench.schema import Ap, Bench
from hil.bench.sharing import sibling
from hil.calibration.own_antenna import own_distances_m
from hil.calibration.partner import Measured, measure_against, usual_distance_m, why_not_storable
from hil.controller.nodes.fleet import Fleet
from hil.errors import HilError
from hil.node.process import lean_numerics
from hil.plugins import Plugins
from hil.session import open_hub


@dataclass(frozen=True)
class Step:
    """One array, and the partner that stands `distance_m` straight ahead of it."""

    ap: Ap
    partner: Ap
    distance_m: float


def every_step(bench: Bench, distance_m: float | None) -> list[Step]:
    """A step for each array that has phases to store. One transmitter serves every receiver, and one receiver every
    transmitter, so that only two APs ever leave their places. Those with the least hardware are chosen.

    An array's own radio is its partner only if there is no other, and that takes two steps; see `own_antenna`.
    """
    steps = []
    for ap in sorted((ap for ap in bench.ap if not why_not_storable(bench, ap)), key=lambda ap: ap.role):
        own = sibling(bench, ap)
        partner = min(
            (other for other in bench.ap if other.role != ap.role),
            key=lambda other: (other == own, other.remote, bool(other.actuator), other.elements),
        )
        if partner == own:
            steps += [Step(ap, partner, each_m) for each_m in own_distances_m(bench, ap, distance_m)]
        else:
            steps.append(Step(ap, partner, usual_distance_m(bench, ap) if distance_m is None else distance_m))
    return steps


def measure_step(
    bench: Bench,
    step: Step,
    backend: str,
    seed: int,
    plugins: Plugins,
    stop: threading.Event,
    progress: Callable[[str], None],
) -> Measured:
    """On `hardware` the partner must be in place already. The other backends move it there themselves."""
    opened = bench if backend == "hardware" else with_partner_moved(bench, step.ap, step.partner, step.distance_m, seed)
    with (
        lean_numerics(),
        open_hub(bench, False) as hub,
        open_backend(backend, opened, seed, hub, plugins=plugins) as nodes,
    ):
        fleet = Fleet(opened, hub, nodes, stop)
        measured = measure_against(bench, fleet, step.ap, step.partner, step.distance_m, progress)
    if stop.is_set():
        raise HilError(f"the calibration was interrupted, and nothing was stored for {step.ap.name}")
    return measured
