"""The two ways of `hil calibrate` at the terminal: against partners, and from a walk."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from hil.backends.nodes import open_backend
from hil.bench.schema import Ap, Bench
from hil.bench.sharing import is_one_radio, sibling
from hil.bus.sockets import Hub
from hil.calibration.actuators import SelfTest
from hil.calibration.own_antenna import at_gain_of, combined, unconfirmed
from hil.calibration.partner import Measured, Miswired, check_pair, why_not_storable
from hil.calibration.procedure import calibration_from, measure
from hil.calibration.stored import Calibration, calibration_to_extend, save_calibration
from hil.cli.console import StatusLine, stop_on_signals
from hil.errors import HilError, InputError
from hil.experiments.reference import Step, every_step, measure_step
from hil.node.process import lean_numerics
from hil.plugins import Plugins


class Outcome(NamedTuple):
    """What has been stored, each tested array's actuators, and what the user was warned of."""

    calibration: Calibration
    self_tests: dict[str, SelfTest | None]
    warnings: list[str]


def steps_for(bench: Bench, reference: str | None, name: str | None, distance_m: float | None) -> list[Step] | None:
    """The steps that the flags ask for, or None for a walk. Raises InputError before anything transmits."""
    if reference is None:
        if is_one_radio(bench) and name is None and distance_m is None:
            raise InputError("one radio cannot be calibrated from a walk; add --reference all")
        if name is not None or distance_m is not None:
            raise InputError("--ap and --distance-m need --reference PARTNER, the AP that stands in front of the array")
        return None
    if name is None:
        if reference.lower() != "all":
            raise InputError(f"--reference {reference} needs --ap NAME and --distance-m D; or give --reference all")
        if not (steps := every_step(bench, distance_m)):
            raise InputError("\n  ".join(why_not_storable(bench, ap) for ap in bench.ap))
    elif distance_m is None:
        raise InputError(f"--distance-m is missing; give the distance from {name}'s centre to {reference}'s, in metres")
    else:
        steps = [Step(_named(bench, name, "--ap"), _named(bench, reference, "--reference"), distance_m)]
    for step in steps:
        check_pair(bench, step.ap, step.partner, step.distance_m)
    return steps


def _named(bench: Bench, name: str, flag: str) -> Ap:
    if (ap := next((ap for ap in bench.ap if ap.name == name), None)) is None:
        raise InputError(f"{flag}: no AP is called {name[:60]}; choose one of {', '.join(ap.name for ap in bench.ap)}")
    return ap


def _progress(status: StatusLine) -> Callable[[str], None]:
    return lambda step: (status.tick if step.startswith(("moving", "walk")) else status.show)(step)


def against_partners(
    bench: Bench, backend: str, seed: int, plugins: Plugins, path: Path, steps: list[Step], leads: bool
) -> Outcome:
    """Measure each step's array, and store it at once, so that a failure later on loses none of them.

    With `leads`, the user is told where to put each partner, and an array with a fault does not hold up the others.
    """
    status, faults = StatusLine(), []
    calibration, warnings = calibration_to_extend(path, bench, backend != "hardware", {step.ap.name for step in steps})
    warnings += [reason for ap in bench.ap if leads and ap.elements > 1 and (reason := why_not_storable(bench, ap))]
    for text in warnings:
        status.say(f"warning: {text}")
    self_tests: dict[str, SelfTest | None] = {}
    nearer: dict[str, tuple[Measured, float] | None] = {}
    """For an array that is measured twice: the first measurement and its distance, or None if that found a fault."""
    try:
        for number, step in enumerate(steps, 1):
            if (first := nearer.get(step.ap.name)) is None and step.ap.name in nearer:
                continue
            if leads:
                _lead(status, f"{number} of {len(steps)}", step, steps[number - 2] if number > 1 else None, backend)
            opened = at_gain_of(bench, step.ap, first[0]) if first else bench
            again = Step(opened.ap[bench.ap.index(step.ap)], step.partner, step.distance_m)
            try:
                with stop_on_signals() as stop:
                    measured = measure_step(opened, again, backend, seed, plugins, stop, _progress(status))
            except Miswired as fault:
                faults.append(str(fault))
                nearer[step.ap.name] = None
                continue
            if first:
                measured = combined(step.ap, *first, measured, step.distance_m)
            elif any(later.ap == step.ap for later in steps[number:]):
                nearer[step.ap.name] = measured, step.distance_m
                continue
            elif step.partner == sibling(bench, step.ap):
                measured = unconfirmed(step.ap, measured)
            calibration = replace(calibration, arrays=calibration.arrays | {step.ap.name: measured.calibration})
            save_calibration(calibration, path, keep_old=not self_tests)
            self_tests[step.ap.name] = measured.self_test
            untested = [_untested(step.ap.name)] if step.ap.actuator and measured.self_test is None else []
            for text in measured.warnings + untested:
                warnings.append(text)
                status.say(f"warning: {text}")
    finally:
        status.clear()
    if backend == "hardware":
        status.say(_put_back(steps[-1].partner))
    if faults:
        kept = f"{path} now holds {', '.join(self_tests)}. " if self_tests else ""
        raise HilError(f"{kept}Mend this, and then calibrate that array again:\n  " + "\n  ".join(faults))
    return Outcome(calibration, self_tests, warnings)


def _lead(status: StatusLine, count: str, step: Step, before: Step | None, backend: str) -> None:
    """Say where the partner goes. On hardware, wait until the user has put it there."""
    ap, partner = step.ap.name, step.partner.name
    if backend != "hardware":
        status.say(f"{count}: the simulator puts {partner} {step.distance_m:g} m in front of {ap}")
        return
    if before and before.partner != step.partner:
        status.say(_put_back(before.partner))
    if before and before.ap == step.ap:
        move = f"slide {partner} straight back along a ruler by {1e3 * (step.distance_m - before.distance_m):.0f} mm."
    else:
        move = (
            f"stand {partner} with its array's centre {step.distance_m:g} m straight ahead of {ap}'s, at the same "
            f"height and facing it. Mark {partner}'s own place first."
        )
    status.say(f"{count}: {move} Step two metres away, and press Enter.")
    if not sys.stdin.readline():
        raise InputError(
            "--reference all waits for Enter, and its input has ended; run it in a terminal, or give "
            f"{shlex.join(['--ap', ap, '--reference', partner])} --distance-m {step.distance_m:g}, which asks nothing"
        )


def _put_back(ap: Ap) -> str:
    x_m, y_m = ap.position_m[:2]
    return f"Before a run, put {ap.name} back at ({x_m:g}, {y_m:g}) m, facing {ap.facing_deg:g} degrees."


def _untested(name: str) -> str:
    return f"{name}: its actuators were not tested; that needs a direct path in front of it, and four elements"


def from_walk(bench: Bench, backend: str, seed: int, plugins: Plugins, path: Path, duration_s: float) -> Outcome:
    """Measure every array from one person's walk, and store them all."""
    status = StatusLine()
    try:
        with (
            stop_on_signals() as stop,
            lean_numerics(),
            Hub(bench.bus.address, bench.bus.keys) as hub,
            open_backend(backend, bench, seed, hub, plugins=plugins) as running,
        ):
            measured = measure(bench, running, hub, duration_s, stop, _progress(status))
        if stop.is_set():
            raise HilError("calibration was interrupted, and nothing was stored")
        warnings = [note.words for note in measured.references.notes]
        warnings += [_untested(name) for name, done in measured.self_tests.items() if done is None]
        for text in warnings:
            status.say(f"warning: {text}")
        calibration = calibration_from(bench, measured)
    finally:
        status.clear()
    save_calibration(calibration, path)
    return Outcome(calibration, measured.self_tests, warnings)
