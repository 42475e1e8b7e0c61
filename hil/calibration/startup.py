"""Start-up: flatten the arrays, trim the crystals, calibrate the DC offsets, set the gains, take references."""

from collections.abc import Callable

import numpy as np

from hil.bench import derived
from hil.bench.checks.plausibility import slips
from hil.bench.schema import Bench
from hil.bus.messages import DeviceHealth, Level, Listen, Prior
from hil.calibration.references import take_references
from hil.calibration.stored import Calibration, check_fit
from hil.controller.health import CLIPPING, clipping
from hil.controller.interference import busy_carrier
from hil.controller.nodes.fleet import Fleet
from hil.controller.recalibration import calibrate_in_silence
from hil.controller.references import References, trim_crystals
from hil.devices.mechanics import DUTY_WINDOW_S, WAIT_FOR_DUTY
from hil.errors import HilError

FIRST_GAIN_DB = 30.0
"""Where the search for the Rx gain begins: near the middle of an AD9361's range."""
WANTED_PEAK = 0.25
"""Of full scale. A judgement: 12 dB of headroom against clipping, for two of the converter's bits."""
_PILOT_SNR_DB = 20.0
"""A pilot must exceed this to give a CFO. The strongest of a million bins of noise is about 11 dB up."""
_SPOILT = 1.5
"""New references with this many times the old ones' phase error are not used, since someone is in another direct path.
A judgement: in a simulated corridor that doubles it."""


def start_up(
    bench: Bench,
    calibration: Calibration | None,
    sampled: bool,
    fleet: Fleet,
    progress: Callable[[str], None],
    rough_poses: bool = False,
    calibrating: bool = False,
) -> References:
    """`sampled` is false when measurements are drawn at the CRLB, and there are no radios to set up.

    With `rough_poses`, as before a survey, what a wrong heading could explain does not stop it. When `calibrating`,
    wired transmitters get phases of their own, as if they had been stored, which the calibration then improves.
    """
    fixed = bring_up(bench, calibration, sampled, fleet, progress)
    if not sampled:
        return References(Prior(phase_error_rad=(0.0,) * len(bench.ap)), {}, [])
    progress("setting the gains, and referencing the arrays")

    def take() -> References:
        notes = set_gains(fleet, fixed)
        fixed.update(fleet.users)  # Their noise is measured once, at this gain.
        references = take_references(bench, fleet, calibration, rough_poses, calibrating)
        references.notes.extend([*notes, *(DeviceHealth("bench", "warning", words) for _, words in slips(bench))])
        return references

    return _renewable(take, fleet)


def bring_up(
    bench: Bench, calibration: Calibration | None, sampled: bool, fleet: Fleet, progress: Callable[[str], None]
) -> set[str]:
    """Connect every device, flatten the arrays, trim the crystals and start the tones.

    Gives the receivers whose gain the bench or the calibration fixes. The others' gains have yet to be set.
    """
    progress("connecting")
    fleet.join()
    if calibration:
        check_fit(calibration, bench, {name: status.radio_serial for name, status in fleet.statuses.items()})
    progress("flattening the arrays")
    for ap in bench.ap:
        if ap.actuator:
            fleet.want(ap.name, shape_m=(0.0,) * ap.elements)
    fleet.settle()
    _wait_for_duty(fleet, progress)
    fixed = {ap.name: ap.gain_db for ap in bench.ap if ap.role == "rx" and ap.gain_db is not None}
    for name, stored in (calibration.arrays if calibration else {}).items():
        if name in fleet.rxs and stored.rx_gain_db is not None:
            fixed[name] = stored.rx_gain_db
    for name in fleet.listeners:
        fleet.want(name, rx_gain_db=fixed.get(name, FIRST_GAIN_DB))
    if sampled and not bench.radio.shared_clock:
        progress("trimming the crystals")
        trim_by_pilots(bench, fleet)
    fleet.flush()
    calibrate_in_silence(fleet, fleet.listeners)
    for name in fleet.txs:
        fleet.want(name, transmit="tones")
    fleet.flush()
    return set(fixed)


def _renewable(take: Callable[[], References], fleet: Fleet) -> References:
    references = take()
    own_notes = list(references.notes)

    def retake() -> bool:
        gains_db = {name: fleet.setups[name].rx_gain_db for name in fleet.rxs}
        try:
            new = take()
        except HilError:  # The run goes on with what it has.
            new = None
        if new is None or max(new.prior.phase_error_rad) > _SPOILT * max(references.prior.phase_error_rad) > 0:
            for name, gain_db in gains_db.items():  # The old phases and levels hold at the old gains alone.
                fleet.want(name, rx_gain_db=gain_db)
            fleet.flush()
            return False
        references.notes[:] = [note for note in references.notes if note not in own_notes] + new.notes
        references.weights.update(new.weights)
        references.prior, references.static, references.levels_db = new.prior, new.static, new.levels_db
        references.faded, own_notes[:] = new.faded, new.notes
        return True

    references.retake = retake
    return references


def _wait_for_duty(fleet: Fleet, progress: Callable[[str], None]) -> None:
    """The run before may have spent a board's duty budget. Its node makes the move as soon as it may."""

    def resting() -> list[str]:
        return [name for name, status in fleet.statuses.items() if WAIT_FOR_DUTY in status.actuator_fault]

    if names := resting():
        progress(f"letting the motors of {', '.join(names)} rest, for up to a minute")
        clock = fleet.backend.clock
        until_s = clock.now() + DUTY_WINDOW_S + 1
        while resting() and clock.now() < until_s:
            fleet.wait_until(clock.now() + 0.25)
        fleet.settle()


def listen(fleet: Fleet) -> dict[str, Level]:
    """Each listener's level in one capture. Raises HilError if any device has a fault."""
    fleet.flush()
    answers = fleet.ask(fleet.listeners, Listen())
    if faults := [fault for name in fleet.nodes for fault in fleet.faults(name)]:
        raise HilError("start-up failed:\n  " + "\n  ".join(faults))
    return {name: level for name in fleet.listeners if name in answers and (level := answers[name].level)}


def trim_by_pilots(bench: Bench, fleet: Fleet) -> None:
    """Trim the crystals by the pilot of one transmitter at a time, since untrimmed tones can swap places."""
    offsets_hz = {}
    for tx in fleet.txs:
        fleet.want(tx, transmit="pilot")
        for rx, level in listen(fleet).items():
            if level.pilot_snr_db > _PILOT_SNR_DB:
                offsets_hz[tx, rx] = level.pilot_offset_hz
        fleet.want(tx, transmit="off")
    trim_crystals(fleet, offsets_hz, derived.tuning_hz(bench))


def set_gains(fleet: Fleet, fixed: set[str]) -> list[DeviceHealth]:
    """Bring the peaks of every listener that is not `fixed` to `WANTED_PEAK`. Warn of clipping and a busy carrier."""
    for _ in range(4):
        levels, changed = listen(fleet), False
        for name in levels.keys() - fixed:
            peak, gain_db = max(*levels[name].peaks, 1e-4), fleet.statuses[name].rx_gain_db or 0.0
            change_db = round(20 * np.log10(WANTED_PEAK / peak)) - 8 * (peak > CLIPPING)
            at_limit = change_db * ((fleet.setups[name].rx_gain_db or 0.0) - gain_db) > 0
            if abs(change_db) > 2 and not at_limit:
                fleet.want(name, rx_gain_db=gain_db + change_db)
                changed = True
        if not changed:
            break
    return busy_carrier(levels, fleet.bench.radio.carrier_hz) + [
        clipping(name, f"channel {channel}")
        for name, level in levels.items()
        for channel, peak in enumerate(level.peaks)
        if peak > CLIPPING
    ]
