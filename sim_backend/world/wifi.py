"""Other people's Wi-Fi: bursts that a narrow receiver hears as Gaussian noise from one place."""

import math
from functools import cache, lru_cache

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bench.schema import Wifi as Settings
from sim_backend.kernels.front_end import white_noise
from sim_backend.kernels.images import sum_images
from sim_backend.world.propagation import ISOTROPIC
from sim_backend.world.room import Room, StaticPaths
from sim_backend.world.station import Station

_BEACON_INTERVAL_S, _BEACON_S = 0.1024, 4e-4
"""An access point's usual interval of 100 time units, and the length of a beacon of 300 bytes at 6 Mbit/s."""
_MEAN_BURST_S = 1e-3
"""The mean length of a burst of data. IEEE 802.11 allows an aggregated frame 5.5 ms at most."""


class Wifi:
    """One sender. Its bursts depend only on `seed` and the time, so every receiver hears the same ones."""

    def __init__(self, bench: Bench, settings: Settings, room: Room, seed: int) -> None:
        self._settings, self._room, self._seed, self._converter_hz = settings, room, seed, bench.radio.converter_hz
        self._centre_hz, self._per_m = settings.centre_hz or bench.radio.carrier_hz, 1 / derived.wavelength_m(bench)
        self._place_m = np.array([*settings.position_m[:2], derived.height_m(bench, settings.position_m)])
        self._first_beacon_s = np.random.default_rng(seed).uniform(0, _BEACON_INTERVAL_S)
        self._bursts_s, self._paths = lru_cache(16)(self._draw_bursts_s), cache(self._trace)

    def edges_s(self, start_s: float, end_s: float) -> Floats:
        """The start and the end of each burst in turn, from before `start_s` until after `end_s`."""
        first, last = (math.floor((t_s - self._first_beacon_s) / _BEACON_INTERVAL_S) for t_s in (start_s, end_s))
        return np.concatenate([self._bursts_s(interval) for interval in range(first, last + 2)])

    def busy_shares(self, start_s: float, step_s: float, count: int) -> Floats:
        """The share of each of so many consecutive steps for which it sends."""
        edges_s = self.edges_s(start_s, start_s + count * step_s)
        busy_s = np.append(0, (np.diff(edges_s) * (np.arange(len(edges_s) - 1) % 2 == 0)).cumsum())
        return np.maximum(np.diff(np.interp(start_s + step_s * np.arange(count + 1), edges_s, busy_s)), 0) / step_s

    def field(self, rx: Station, t_s: float) -> Complexes:
        """A burst's amplitude at each of the receiver's antennas, in root mW/Hz. It is 0 outside its channel."""
        settings, paths = self._settings, self._paths(rx)
        heard = abs(rx.tuning_hz + self._converter_hz - self._centre_hz) < settings.bandwidth_hz / 2
        density = 10 ** (settings.power_dbm / 10) / settings.bandwidth_hz if heard else 0.0
        ends = self._place_m[None, None], ISOTROPIC, rx.antennas_m(np.array([t_s])), rx.normal
        return (
            math.sqrt(density) * sum_images(*ends, paths.mirrors, paths.coefficients, np.array([self._per_m])).ravel()
        )

    def add_to(
        self, samples: Complexes, rx: Station, t_s: float, start_s: float, step_s: float, rng: np.random.Generator
    ) -> None:
        """Add the bursts to a receiver's (channels, n) samples, which begin at `t_s`, `start_s` into the run."""
        edges = np.ceil((self.edges_s(start_s, start_s + samples.shape[1] * step_s) - start_s) / step_s)
        lengths = np.diff(np.clip(edges, 0, samples.shape[1]).astype(int))
        busy = np.flatnonzero(np.repeat(np.arange(len(lengths)) % 2 == 0, lengths))
        states = rx.switch.states(start_s + step_s * busy) if rx.switch else np.zeros(1, int)
        noise = white_noise(rng.bit_generator.random_raw(len(busy)).view(np.int32).reshape(-1, 2), 1 / step_s)
        samples[:, busy] += (rx.wiring() @ self.field(rx, t_s)).astype(np.complex64)[states].T * noise

    def _draw_bursts_s(self, interval: int) -> Floats:
        """A beacon, and then bursts and pauses of exponential lengths until the next beacon."""
        busy, rng = self._settings.busy_fraction, np.random.default_rng([self._seed, interval % 2**63])
        data_s = _BEACON_INTERVAL_S - _BEACON_S
        count = math.ceil(4 * busy * data_s / _MEAN_BURST_S) + 8 if busy else 0
        lengths_s = rng.exponential(size=(count, 2)) * _MEAN_BURST_S * np.array([(1 - busy) / max(busy, 1e-9), 1])
        edges_s = np.concatenate([[0, _BEACON_S], _BEACON_S + np.minimum(lengths_s.ravel().cumsum(), data_s)])
        return self._first_beacon_s + interval * _BEACON_INTERVAL_S + edges_s

    def _trace(self, rx: Station) -> StaticPaths:
        """Every path from outside the room loses what the straight one loses in the outer wall."""
        paths = self._room.paths(self._place_m, rx.centre_m)
        return paths._replace(
            coefficients=paths.coefficients * self._room.through_outer_walls(self._place_m, rx.centre_m)
        )
