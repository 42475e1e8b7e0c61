"""What a bench of one radio gives in place of a track: a bearing, a radial speed and a breathing rate."""

import math
from collections import deque
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Breath, Link, Message, Report, RunInfo, Truth
from hil.model.breathing import HOP_S, SHORTEST_WINDOW_S
from hil.model.geometry import bearings

NO_POSITION = "one radio cannot give a position; two can, as in the preset `pair`"
_VAGUEST_MPS, _VAGUEST_SHARE = 0.09, 0.15
"""A radial speed is withheld if its standard deviation exceeds both this speed and this share of itself. That happens
near the one bearing at which an echo looks like the radio's own leakage to two antennas, and is cancelled with it."""
_WALKING_MPS, _MOST_WALKING_S = 0.25, 1.5
"""No breathing rate is given if echoes faster than this took more than this time of the shortest long window. Two
antennas cannot tell a walker's turns from breaths."""
_KEPT = 4000
"""The number of epochs that the summary and the picture cover, which is about ten minutes."""


class Reading(NamedTuple):
    """One epoch. What was not measured is None."""

    t_s: float
    bearing_deg: float | None
    """From the receiving array's broadside towards its last element."""
    radial_speed_mps: float | None
    """Positive while the target moves away. It is -Doppler x wavelength / 2."""
    breathing_hz: float | None

    def words(self) -> str:
        parts = [] if self.bearing_deg is None else [f"bearing {self.bearing_deg:+z.0f} degrees"]
        if (speed_mps := self.radial_speed_mps) is not None:
            parts.append(f"{'receding' if speed_mps > 0 else 'approaching'} at {abs(speed_mps):.1f} m/s")
        if self.breathing_hz:
            parts.append(f"breathing {60 * self.breathing_hz:.0f} times a minute")
        return ", ".join(parts) or "no clear echo"


class Readings:
    """The readings of a bench that `is_one_radio`. Give it every message in order."""

    def __init__(self, bench: Bench) -> None:
        self.recent: deque[Reading] = deque(maxlen=_KEPT)
        self.true_bearings_deg: deque[float] = deque(maxlen=_KEPT)
        """The true bearing at each of the `recent` readings, or NaN."""
        self._echoes: deque[bool] = deque(maxlen=_KEPT)
        """Whether each of those epochs held a moving echo."""
        self._walking_s: deque[float] = deque(maxlen=_KEPT)
        """The times of the latest echoes that were as fast as a walker's."""
        self._bench, self._layout = bench, derived.layout(bench)
        self._rx = int(self._layout.links[0, 1])
        self._has_bearings, self._epoch = False, -1
        self._breathing: tuple[float, float | None] = -math.inf, None
        """The time of the latest search of the long window, and the rate that it found."""

    def add(self, message: Message) -> Reading | None:
        """Gives the new reading, if this message makes one."""
        if isinstance(message, RunInfo):
            # An array that hears only its own radio has no phases but stored ones.
            is_stored = self._bench.ap[self._rx].name in ((message.calibration or {}).get("arrays") or ())
            self._has_bearings = is_stored or self._bench.sim.level == "bound"
        elif isinstance(message, Truth) and message.epoch == self._epoch and len(message.state or ()) == 4:
            true_rad = bearings(self._layout, np.array(message.state)[:2])[0][self._rx]
            self.true_bearings_deg[-1] = math.degrees(true_rad)
        elif isinstance(message, Report) and message.epoch >= 0 and message.links:
            link, self._epoch = message.links[0], message.epoch
            speed_mps, is_clear = self._radial_speed(link)
            if abs(speed_mps) > _WALKING_MPS:
                self._walking_s.append(message.t_s)
            if link.breaths is not None:
                self._breathing = message.t_s, self._breathing_hz(message.t_s, link.breaths)
            reading = Reading(
                message.t_s,
                math.degrees(link.arrival_rad.value) if link.arrival_rad and self._has_bearings else None,
                speed_mps if is_clear else None,
                self._breathing[1] if message.t_s - self._breathing[0] < 1.5 * HOP_S else None,
            )
            self.recent.append(reading)
            self._echoes.append(link.doppler_hz is not None)
            self.true_bearings_deg.append(math.nan)
            return reading
        return None

    def _radial_speed(self, link: Link) -> tuple[float, bool]:
        """The speed of the link's echo, or 0 if it has none; and whether that is sure enough to be given."""
        if not (doppler_hz := link.doppler_hz):
            return 0.0, False
        per_hz = self._layout.wavelength_m / 2
        speed_mps, sigma_mps = -doppler_hz.value * per_hz, math.sqrt(abs(doppler_hz.variance)) * per_hz
        return speed_mps, sigma_mps < max(_VAGUEST_MPS, _VAGUEST_SHARE * abs(speed_mps))

    def _breathing_hz(self, t_s: float, breaths: tuple[Breath, ...]) -> float | None:
        epochs = sum(t_s - each_s < SHORTEST_WINDOW_S for each_s in self._walking_s)
        if epochs * derived.period_s(self._bench) > _MOST_WALKING_S:
            return None
        return next((breath.breathing_hz.value for breath in breaths if breath.breathing_hz), None)

    def amended(self, summary: dict[str, Any]) -> dict[str, Any]:
        """A run's summary with the readings, and with the one reason for having no track."""
        _, bearings_deg, speeds_mps, rates_hz = np.array(self.recent, float).reshape(-1, 4).T
        errors_deg = np.abs(bearings_deg - np.array(self.true_bearings_deg))

        def known(values: Any) -> list[float]:
            return [value for value in values.tolist() if math.isfinite(value)]

        readings = {
            "moving_fraction": sum(self._echoes) / max(len(self._echoes), 1),
            "bearing_span_deg": np.quantile(found, [0.05, 0.95]).tolist() if (found := known(bearings_deg)) else None,
            "bearing_median_error_deg": median(found) if (found := known(errors_deg)) else None,
            "radial_speed_p95_mps": float(np.quantile(found, 0.95)) if (found := known(abs(speeds_mps))) else None,
            "breathing_hz": median(found) if (found := known(rates_hz)) else None,
        }
        warnings = [words for words in summary["warnings"] if words != summary.get("why_no_track")]
        return summary | {"readings": readings, "why_no_track": NO_POSITION, "warnings": warnings}
