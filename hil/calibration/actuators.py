"""Each element's real displacement, from how the direct path's phase turns when its actuator moves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.calibration.looks import Pair, static_fields
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References
from hil.devices import Clock
from hil.devices.mechanics import DUTY_WINDOW_S, move_time_s, reach_m
from hil.errors import HilError

_LEAST_COSINE = 0.25
"""A direct path further off broadside than this (76 degrees) hardly feels a displacement. A judgement."""
_MOVED = 0.45
"""The share of a commanded displacement below which an element counts as stuck: just under half way to a sound one."""


@dataclass(frozen=True)
class SelfTest:
    commanded_m: float
    moved_m: Floats
    """(channels, elements): how far each element went when one channel alone was commanded."""

    def faults(self, name: str, live: Bools) -> list[str]:
        """A dead element, which is not `live`, shows no motion and is passed over."""
        found = []
        if np.abs(self.moved_m[live]).max(initial=0.0) < _MOVED * self.commanded_m:
            return [
                f"{name}: its actuator board moves none of its elements, so each is stuck or the board is another "
                "array's; check actuator.port and the servos' power"
            ]
        for channel in np.flatnonzero(live):
            shares = self.moved_m[channel] / self.commanded_m
            other = int(np.abs(shares).argmax())
            if abs(shares[other]) < _MOVED:
                found.append(f"{name}: element {channel} is stuck; check its actuator's power, cable and linkage")
            elif other != channel:
                found.append(f"{name}: channel {channel} moves element {other}; swap the actuators' cables")
            elif shares[channel] < 0:
                found.append(
                    f"{name}: element {channel} moves backwards; turn it round, or give it -1 in actuator.scales"
                )
        return found


def _steady_phases(turn: Complexes, multiples: Ints) -> Floats:
    """The phases of `turn`, less what the unmoved elements share: a phase, and at a wired Tx a start time per tone."""
    slopes = np.linspace(0, 2 * np.pi, 16 * np.abs(multiples).max() + 1)[:, None]
    unturned = turn * np.exp(-1j * slopes * multiples)
    # Each element in turn is left out as the one that moved.
    others, size = unturned.sum(axis=1, keepdims=True) - unturned, np.abs(turn)
    row, moved = np.unravel_index((np.abs(others) + size).argmax(), others.shape)
    phases = np.angle(unturned[row] * others[row, moved].conj())
    basis, weight = np.column_stack([np.ones(len(turn)), multiples]), np.sqrt(size) * (np.arange(len(turn)) != moved)
    return (phases - basis @ np.linalg.lstsq(basis * weight[:, None], phases * weight)[0]) * (size > 0)


def _displacements(bench: Bench, ap: Ap, before: dict[Pair, Complexes], after: dict[Pair, Complexes]) -> Floats | None:
    """Least squares over the array's links: the phase turns by k z cos(the direct path's bearing)."""
    layout, names = derived.layout(bench), [each.name for each in bench.ap]
    index = names.index(ap.name)
    total, weight = np.zeros((2, ap.elements))
    multiples = np.zeros(ap.elements, int)
    if ap.role == "tx" and not ap.switch:
        bins = derived.tone_plan(bench).bins[int(layout.is_tx[:index].sum())]
        multiples = (bins - bins[0]) // np.gcd.reduce(bins - bins[0])
    for tx, rx in (pair for pair in before if ap.name in pair and pair in after):
        other = names.index(rx if ap.role == "tx" else tx)
        towards_m = layout.centres_m[other] - layout.centres_m[index]
        cosine = towards_m[:2] @ layout.normal[index] / max(np.linalg.norm(towards_m), 1e-9)
        turn = after[tx, rx] * before[tx, rx].conj()
        turn = (turn if ap.role == "rx" else turn.T)[-ap.elements :, 0]
        if abs(cosine) > _LEAST_COSINE and turn.any():
            phases, strength = _steady_phases(turn, multiples), np.abs(turn) + 1e-300
            total, weight = total + strength * cosine * phases, weight + strength * cosine**2
    return total / weight * layout.wavelength_m / (2 * np.pi) if weight.all() else None


def _has_enough_elements(ap: Ap) -> bool:
    """Those that stand still must outvote the one that moves, and at a wired Tx must fix a start time too."""
    return ap.elements >= (4 if ap.role == "tx" and not ap.switch else 3)


def _rest(fleet: Fleet, clock: Clock, name: str, needed_s: float) -> None:
    """Wait for the duty budget, which is full again after a minute."""
    for _ in range(int(DUTY_WINDOW_S)):
        if fleet.faults(name) or fleet.statuses[name].duty_budget_s >= needed_s:
            break
        fleet.wait_until(clock.now() + 1)
        fleet.ask([name])


def self_test(
    bench: Bench, fleet: Fleet, clock: Clock, references: References, progress: Callable[[str], None]
) -> dict[str, SelfTest | None]:
    """Move one channel at a time by up to a quarter of a wavelength. None marks an array that this cannot judge."""
    results: dict[str, SelfTest | None] = {ap.name: None for ap in bench.ap if ap.actuator}
    judged = [ap for ap in bench.ap if ap.name not in references.prior.unreferenced and _has_enough_elements(ap)]

    def fields() -> dict[Pair, Complexes]:
        fleet.settle()
        if faults := [fault for name in fleet.aps for fault in fleet.faults(name)]:
            raise HilError("the actuators could not be measured:\n  " + "\n  ".join(faults))
        every = static_fields(fleet, references.weights)
        return {pair: field for pair, field in every.items() if pair not in references.prior.unusable_links}

    for role in ("tx", "rx"):  # A link's two ends never move together.
        movers = [
            (ap, min(reach_m(ap.actuator), derived.wavelength_m(bench) / 4))
            for ap in judged
            if ap.actuator and ap.role == role
        ]
        flat = fields() if movers else {}
        rows: dict[str, list[Floats | None]] = {ap.name: [] for ap, _ in movers}
        for channel in range(max((ap.elements for ap, _ in movers), default=-1) + 1):
            progress(f"moving channel {channel} of each {role} array")
            for ap, step_m in movers:
                shape_m = step_m * (np.arange(ap.elements) == channel)
                assert ap.actuator
                _rest(fleet, clock, ap.name, move_time_s(ap.actuator, np.array(fleet.shape_m(ap.name)), shape_m))
                fleet.want(ap.name, shape_m=tuple(shape_m.tolist()))
            moved = fields()
            for ap, _ in movers:
                if channel < ap.elements:
                    rows[ap.name].append(_displacements(bench, ap, flat, moved))
        for ap, step_m in movers:
            if all(row is not None for row in rows[ap.name]):
                results[ap.name] = SelfTest(step_m, np.array(rows[ap.name]))
    return results
