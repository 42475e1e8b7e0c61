"""Receivers that have been tuned, at start-up or after a fault, measure their DC offset while nobody transmits."""

import numpy as np

from hil.bus.messages import DeviceHealth, Listen
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References


def _due(fleet: Fleet, names: list[str]) -> list[str]:
    return [
        name for name in names if (seen := fleet.statuses.get(name)) and seen.vigil and seen.vigil.dc_calibration_due
    ]


def calibrate_in_silence(fleet: Fleet, names: list[str]) -> None:
    """For those of these receivers that ask for it. It is put off while a transmitter's silence cannot be confirmed."""
    ready = [name for name in _due(fleet, names) if not (fleet.behind(name) or fleet.faults(name))]
    if not ready or any(fleet.behind(tx) or fleet.faults(tx) for tx in fleet.txs):
        return
    sending = {tx: fleet.setups[tx].transmit for tx in fleet.txs}
    for tx in sending:
        fleet.want(tx, transmit="off")
    fleet.flush()
    if all(map(fleet.silent, sending)):
        fleet.ask(ready, Listen(calibrate_dc=True))
    for tx, transmit in sending.items():
        fleet.want(tx, transmit=transmit)
    fleet.flush()


def after_retuning(fleet: Fleet, references: References) -> None:
    """In the loop. An array on several oscillators has lost the phase between them, so it goes on with the first's.

    A user's radio is not worth a gap in everyone's signal, and keeps the calibration that it made on tuning.
    """
    for name in _due(fleet, fleet.rxs):
        others = references.oscillators.get(name, np.zeros(1)) > 0
        if others.any() and name in references.weights and references.weights[name][others].any():
            references.weights[name] = np.where(others, 0, references.weights[name])
            words = f"{name}'s radio was tuned again, so only its first {(~others).sum()} elements are used"
            references.notes.append(DeviceHealth(name, "warning", f"{words}; start the run again to use them all"))
    calibrate_in_silence(fleet, fleet.rxs)
