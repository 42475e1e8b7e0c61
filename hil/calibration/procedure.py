"""The procedure behind `hil calibrate`: start up, test the actuators, then watch a target move."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Sense
from hil.bus.sockets import Hub
from hil.calibration.actuators import SelfTest, self_test
from hil.calibration.startup import start_up
from hil.calibration.stored import ArrayCalibration, Calibration, radio_identity
from hil.calibration.walk import Epochs, survey
from hil.controller.backend import Backend
from hil.controller.interference import interference_warning, spoilt_receivers
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References
from hil.errors import HilError


@dataclass(frozen=True)
class Measurement:
    """What the radios gave. Working it out needs no transmitter."""

    references: References
    self_tests: dict[str, SelfTest | None]
    epochs: Epochs
    radios: dict[str, tuple[str, float | None]]
    """Each AP's serial number, and the Rx gain to ask of it again."""
    simulated: bool


def measure(
    bench: Bench, backend: Backend, hub: Hub, duration_s: float, stop: threading.Event, progress: Callable[[str], None]
) -> Measurement:
    """Raises HilError, before anyone has to walk, if an actuator is stuck, reversed or swapped."""
    fleet, clock = Fleet(bench, hub, backend, stop), backend.clock
    references = start_up(bench, None, True, fleet, progress, calibrating=True)
    self_tests = self_test(bench, fleet, clock, references, progress)
    live = {name: weights != 0 for name, weights in references.weights.items()}
    if faults := [fault for name, done in self_tests.items() if done for fault in done.faults(name, live[name])]:
        raise HilError("mend these actuators, then calibrate again:\n  " + "\n  ".join(faults))
    # A radio rounds and limits its gain. The bench's own figure is stored, since that is what must fit later.
    named_db = {ap.name: ap.gain_db for ap in bench.ap if ap.role == "rx" and ap.gain_db is not None}
    radios = {
        name: (radio_identity(fleet.nodes[name], seen.radio_serial), named_db.get(name, seen.rx_gain_db))
        for name, seen in fleet.statuses.items()
    }
    epochs = record_walk(bench, fleet, references, duration_s, stop, progress)
    return Measurement(references, self_tests, epochs, radios, backend.name != "hardware")


def record_walk(
    bench: Bench,
    fleet: Fleet,
    references: References,
    duration_s: float,
    stop: threading.Event,
    progress: Callable[[str], None],
) -> Epochs:
    """Each epoch's reports, with the arrays as they stand and no track to cue them."""
    clock = fleet.backend.clock
    clock.sleep_until(fleet.backend.first_epoch_s or 0.0)
    start_s = clock.now()
    epochs: Epochs = []
    while (began_s := clock.now()) < start_s + duration_s and not stop.is_set():
        progress(f"walk all over the area: {start_s + duration_s - began_s:.0f} s left")
        fleet.ask(fleet.rxs, Sense(len(epochs), references.states(fleet)))
        if reports := fleet.take_reports():
            epochs.append(reports)
        fleet.wait_until(began_s + derived.period_s(bench))
    references.notes += map(interference_warning, spoilt_receivers(report for reports in epochs for report in reports))
    return epochs


def calibration_from(bench: Bench, measured: Measurement) -> Calibration:
    arrays = {}
    for name, left in survey(bench, measured.references.prior, measured.epochs).items():
        phases_deg = np.degrees(np.angle(left.phasors * measured.references.weights[name].conj()))
        arrays[name] = ArrayCalibration(
            radio_serial=measured.radios[name][0],
            rx_gain_db=measured.radios[name][1],
            phases_deg=tuple(phases_deg.round(2).tolist()),
            error_deg=round(float(np.degrees(left.error_rad)), 2),
        )
    radio = bench.radio
    return Calibration(
        carrier_hz=radio.carrier_hz, converter_hz=radio.converter_hz, simulated=measured.simulated, arrays=arrays
    )
