"""A plug-in for faults.py: faults inside the run's own processes, each ordered by a file in the working folder."""

import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from hil.bus.messages import Report, Sense
from hil.node.sensor import RadioSensor

_true_time, _true_sense = time.time, RadioSensor.sense


def _stepped_time() -> float:
    """The host's clock, as set by the seconds in the file `clock-steps`."""
    with suppress(OSError, ValueError):
        return _true_time() + sum(map(float, Path("clock-steps").read_text().split()))
    return _true_time()


def _is_ordered(name: str) -> bool:
    """Whether the file of this name is there. It is removed, so that each order acts once."""
    with suppress(FileNotFoundError):
        Path(name).unlink()
        return True
    return False


def _sense(sensor: RadioSensor, task: Sense) -> Report:
    report = _true_sense(sensor, task)
    if _is_ordered(f"bug-{report.rx}"):
        raise np.linalg.LinAlgError("injected")
    return replace(report, t_s=report.t_s + 2) if _is_ordered(f"ahead-{report.rx}") else report


if Path("mischief").exists():  # Only in a trial's folder, and so not in the process of faults.py.
    time.time, RadioSensor.sense = _stepped_time, _sense
