"""Who else uses the band round a bench's carrier, and which carrier is the quietest."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.arrays import Floats
from hil.bench.checks.limits import LICENCE_FREE_MHZ
from hil.bench.schema import Bench
from hil.errors import InputError
from hil.sensing.occupancy import BUSY_DB, decibels, noise_power

WIDEST_STEP_HZ = 5e6
"""The largest distance between two channels of a scan. A Wi-Fi channel then holds four of them."""
_FEWEST_CHANNELS = 8
"""A narrow band is divided into this many, if the sample rate allows."""
QUIET_FRACTION = 0.002
"""A channel that is busy for less than this share of the time counts as empty. A Wi-Fi beacon alone takes 0.004."""
_CLEARANCE_HZ = 20e6
"""A busy channel further away than this does not count against a carrier. Wi-Fi's mask is 40 dB down there."""


def channels_hz(bench: Bench) -> Floats:
    """The centres of a scan's channels: equal parts of the carrier's licence-free band, and the carrier itself."""
    carrier_hz, rate_hz = bench.radio.carrier_hz, bench.radio.sample_rate_hz
    for low_hz, high_hz in 1e6 * np.array(LICENCE_FREE_MHZ):
        if low_hz <= carrier_hz <= high_hz:
            width_hz = high_hz - low_hz
            count = max(math.ceil(width_hz / WIDEST_STEP_HZ), min(_FEWEST_CHANNELS, int(width_hz / rate_hz)))
            return np.union1d(np.round(low_hz + (np.arange(count) + 0.5) * width_hz / count, -3), carrier_hz)
    raise InputError(
        f"radio.carrier_hz is {carrier_hz / 1e6:g} MHz, which lies in no licence-free band; name a carrier in the "
        "band to scan, as in --set radio.carrier_hz=5.8e9"
    )


@dataclass(frozen=True, eq=False)
class Scan:
    """What R receivers heard in P passes over C channels. Each channel is heard over the bench's own bandwidth."""

    bench: Bench
    centres_hz: Floats
    """(C,), rising."""
    powers: Floats
    """(R, P, C, slots): the power in each slot of each capture, over full scale."""
    slot_s: float

    @cached_property
    def levels_db(self) -> Floats:
        """(P, C, slots): each slot over the noise floor, at whichever receiver finds that channel the busiest.

        A receiver's floor is the lower quartile of its channels' noise, so that a sender who never pauses shows too.
        """
        floors = np.quantile(noise_power(self.powers), 0.25, axis=(1, 2))
        levels_db = decibels(self.powers) - decibels(floors)[:, None, None, None]
        busiest = (levels_db > BUSY_DB).mean(axis=(1, 3), keepdims=True).argmax(axis=0, keepdims=True)
        return np.take_along_axis(levels_db, busiest, axis=0)[0]

    @cached_property
    def busy_fractions(self) -> Floats:
        """(C,): the share of the time for which each channel was busy."""
        return np.asarray((self.levels_db > BUSY_DB).mean(axis=(0, 2)))

    @property
    def own_busy_fraction(self) -> float:
        return float(self.busy_fractions[self.centres_hz == self.bench.radio.carrier_hz][0])

    @cached_property
    def quietest_hz(self) -> float:
        """The least busy channel in which the bench's whole signal fits. Of equally quiet ones, it is the one that lies
        clearest of the busy ones, and then the nearest to the bench's carrier, which needs no new calibration."""
        radio, busy = self.bench.radio, np.where(self.busy_fractions < QUIET_FRACTION, 0.0, self.busy_fractions)
        apart_hz = np.abs(self.centres_hz[:, None] - self.centres_hz)
        beside = np.maximum(1 - apart_hz / _CLEARANCE_HZ, 0) @ busy
        low_hz, high_hz = self.centres_hz / 1e6 + np.array([[-0.5], [0.5]]) * radio.sample_rate_hz / 1e6
        fits = np.any([(low <= low_hz) & (high_hz <= high) for low, high in LICENCE_FREE_MHZ], axis=0)
        order = np.lexsort((np.abs(self.centres_hz - radio.carrier_hz), beside, busy, ~fits))
        return float(self.centres_hz[order[0]])

    def busy_spans(self) -> list[tuple[float, float, float]]:
        """For each run of neighbouring busy channels: its first and last centre, and its mean busy fraction."""
        edges = np.flatnonzero(np.diff(self.busy_fractions >= QUIET_FRACTION, prepend=False, append=False))
        return [
            (
                float(self.centres_hz[first]),
                float(self.centres_hz[end - 1]),
                float(self.busy_fractions[first:end].mean()),
            )
            for first, end in edges.reshape(-1, 2)
        ]
