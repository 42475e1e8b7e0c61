"""A detector's result, checked and put into the form that the bus carries."""

from collections.abc import Sequence
from typing import Any

from hil.bus.messages import Echo
from hil.model.measured import LARGEST, LEAST_VARIANCE, Measured
from hil.sensing.detection import Detection

MOST_DETECTIONS = 64
"""The most detections on one link in one window. It keeps a report far below the bus's limit on a message's size."""


def checked_echoes(detections: Sequence[Detection], overlap: float = 1.0) -> tuple[Echo, ...]:
    """A detector's result as the bus carries it. Raises TypeError or ValueError if it cannot be carried.

    Where each sample lies in `overlap` windows, the variances are multiplied by that, so that no sample counts twice.
    """
    if not isinstance(detections, list | tuple) or not all(isinstance(each, Detection) for each in detections):
        raise TypeError(f"a detector must return a list of hil.Detection, not {detections!r:.60}")
    if len(detections) > MOST_DETECTIONS:
        raise ValueError(f"it gave {len(detections)} detections on one link, and the limit is {MOST_DETECTIONS}")
    return tuple(
        Echo(
            _checked(each.doppler_hz, overlap),
            _checked(each.departure_rad, overlap),
            _checked(each.arrival_rad, overlap),
            None if each.snr_db is None else _finite(each.snr_db),
            None if each.spread is None else _finite(each.spread),
            _checked(each.departure_range_m, overlap),
            _checked(each.arrival_range_m, overlap),
            None if each.power_dbfs is None else _finite(each.power_dbfs),
        )
        for each in detections
    )


def _checked(measured: Any, overlap: float) -> Measured | None:
    if measured is None:
        return None
    if not isinstance(measured, Measured):
        raise TypeError(f"a detection's measurements must be hil.Measured(value, variance), not {measured!r:.60}")
    if not measured.variance >= 0:
        raise ValueError(f"a detection has a variance of {measured.variance}")
    variance = max(overlap * float(measured.variance), LEAST_VARIANCE)
    return Measured(_finite(measured.value), variance) if variance < LARGEST else None


def _finite(value: float) -> float:
    if not abs(value) < LARGEST:
        raise ValueError(f"a detection holds the value {value}; leave out what was not measured")
    return float(value)
