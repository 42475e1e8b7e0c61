"""The movable elements of one array."""

import bisect
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.bench.schema import Actuator
from hil.devices import mechanics
from hil.errors import InputError

HISTORY_S = 12.0
"""Longer than the longest capture."""
MAX_STROKES = 2048
"""A judgement: it bounds the memory used when a driver streams many small moves."""


@dataclass(frozen=True)
class _Stroke:
    """From `start_s`, each motor runs one way at a steady speed. Arrays are (channels,), in command metres."""

    start_s: float
    motor_m: Floats
    rod_m: Floats
    error_m: Floats
    target_m: Floats
    final_error_m: Floats
    takes_s: Floats

    def at(self, t_s: Any, backlash_m: float) -> tuple[Floats, Floats, Floats]:
        """Motor, rod and error. A rising motor pushes its rod; a falling one pulls it from `backlash_m` below."""
        done = np.minimum(np.maximum((t_s - self.start_s) / self.takes_s, 0.0), 1.0)
        motor_m = self.motor_m + done * (self.target_m - self.motor_m)
        rod_m = np.minimum(np.maximum(self.rod_m, motor_m), motor_m + backlash_m)
        return motor_m, rod_m, self.error_m + done * (self.final_error_m - self.error_m)


class Rods:
    """Elements with a finite speed, end stops, backlash, and a fresh position error after each move.

    The bench's `scales` and `offsets_m` are true of them. `faults` holds what the bench does not know:
    ("stuck", n), ("backwards", n) and ("swapped", n, m). They start flat. Any thread may call any method.
    """

    def __init__(
        self,
        settings: Actuator,
        elements: int,
        error_m: float,
        faults: Sequence[tuple[Any, ...]],
        rng: np.random.Generator,
    ) -> None:
        self.settings = settings
        self.elements = elements
        self.drives = 0
        """How often `drive` has been called."""
        self._error_m = error_m
        self._rng = rng
        self._gains, self._offsets_m = mechanics.calibration(settings, elements)
        self._channel = np.arange(elements)
        for fault in faults:
            self._break(fault)
        flat_m, zeros = self._offsets_m[np.argsort(self._channel)], np.zeros(elements)
        self._lock = threading.Lock()
        self._strokes = [_Stroke(-math.inf, flat_m, flat_m, zeros, flat_m, zeros, np.ones(elements))]
        self._starts_s = [-math.inf]
        self._rest = (-math.inf, np.zeros((1, elements)))

    def _break(self, fault: tuple[Any, ...]) -> None:
        kind, *which = fault
        if len(which) != {"stuck": 1, "backwards": 1, "swapped": 2}.get(kind) or not all(
            0 <= n < self.elements for n in which
        ):
            raise InputError(
                f"sim.faults: {fault} is no actuator fault: give stuck N, backwards N or swapped N M, "
                f"with elements from 0 to {self.elements - 1}"
            )
        if kind == "swapped":
            self._channel[which] = self._channel[which[::-1]]
        else:
            self._gains[which] *= 0.0 if kind == "stuck" else -1.0

    def _stroke_at(self, t_s: float) -> _Stroke:
        return self._strokes[max(bisect.bisect_right(self._starts_s, t_s) - 1, 0)]

    def _displace(self, stroke: _Stroke, t_s: Floats) -> Floats:
        _, rod_m, error_m = stroke.at(t_s[:, None], self.settings.backlash_m)
        return self._gains * ((rod_m + error_m)[:, self._channel] - self._offsets_m)

    def drive(self, t_s: float, command_m: Floats, speed_mps: Floats | float = math.inf) -> None:
        """From `t_s`, run each channel to its command (metres from mid-stroke; NaN stops it where it is).

        This replaces whatever was scheduled for later. `speed_mps` can only slow the motors down.
        """
        half_m = self.settings.travel_m / 2
        with self._lock:
            before = self._stroke_at(t_s)
            motor_m, rod_m, error_m = before.at(t_s, self.settings.backlash_m)
            target_m = np.where(np.isnan(command_m), motor_m, np.minimum(np.maximum(command_m, -half_m), half_m))
            distance_m = np.abs(target_m - motor_m)
            final_error_m = error_m
            if self._error_m:
                drawn_m = self._rng.normal(0.0, self._error_m, self.elements)
                final_error_m = np.where(distance_m > mechanics.ROUNDING_M, drawn_m, error_m)
            takes_s = np.maximum(distance_m / np.minimum(np.maximum(speed_mps, 1e-12), self.settings.speed_mps), 1e-12)
            stroke = _Stroke(t_s, motor_m, rod_m, error_m, target_m, final_error_m, takes_s)

            last = bisect.bisect_left(self._starts_s, t_s)
            first = max(bisect.bisect_right(self._starts_s, t_s - HISTORY_S) - 1, last - MAX_STROKES + 1, 0)
            self._strokes = [*self._strokes[first:last], stroke]
            self._starts_s = [*self._starts_s[first:last], t_s]
            self.drives += 1
            self._rest = (t_s + float(takes_s.max()), self._displace(stroke, np.array([math.inf])))

    def motors_m(self, t_s: float) -> Floats:
        """Where each channel's motor is, (elements,), in metres from mid-stroke."""
        with self._lock:
            return self._stroke_at(t_s).at(t_s, self.settings.backlash_m)[0]

    def resting_m(self, t_s: float) -> Floats | None:
        """The displacements, (1, elements), if no move is scheduled from `t_s` on."""
        rests_s, rest_m = self._rest
        return rest_m if t_s >= rests_s else None

    def displacement_m(self, t_s: Floats) -> Floats:
        """True displacements from flat, (T, elements), at (T,) times up to HISTORY_S before the latest `drive`."""
        t_s = np.asarray(t_s, float)
        with self._lock:
            strokes, starts_s = self._strokes, self._starts_s
        which = np.maximum(np.searchsorted(starts_s, t_s, side="right") - 1, 0)
        result_m = np.empty((len(t_s), self.elements))
        for index in np.unique(which):
            during = which == index
            result_m[during] = self._displace(strokes[index], t_s[during])
        return result_m
