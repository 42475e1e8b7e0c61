"""What stands at one AP: antennas on rods, cables, an RF switch and a crystal."""

import math
import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from hil.bench import derived
from hil.bench.schema import Ap, Bench
from sim_backend.world.faults import ACTUATOR_FAULTS, Fault
from sim_backend.world.propagation import ISOTROPIC
from sim_backend.world.rods import Rods

_DWELL_TOLERANCE = 0.005
"""The switch board's clock error: 0.5%, usual for a ceramic resonator."""
_PHASE_PER_DB = np.radians(1.5)
_PHASE_PER_HZ = 2e-9
"""The most that a channel's phase moves with Rx gain and with tuning, in radians. Neither is measured. Both are
large enough that a calibration made at another setting is visibly wrong."""


@dataclass(frozen=True, eq=False)
class Emission:
    """A cyclic waveform as spectral lines, in root milliwatts on each radio channel."""

    cycles_per_sample: Floats
    """(L,)"""
    amplitudes: Complexes
    """(L, channels)"""
    envelopes: Complexes | None = None
    """(L, n): for a waveform of too many lines, each channel's samples, carried by one line at 0 Hz."""


class Crystal:
    """A fixed error, a trim and a slow wander. It drives both the carrier and the sample clock."""

    def __init__(self, tolerance_ppm: float, drift_ppm_per_s: float, rng: np.random.Generator) -> None:
        self.trim_ppm = 0.0
        self._error_ppm = rng.uniform(-tolerance_ppm, tolerance_ppm)
        self._rate = 2 * np.pi / rng.uniform(60, 400)
        self._swing_ppm = drift_ppm_per_s / self._rate
        self._phase = rng.uniform(0, 2 * np.pi)

    def error(self, t_s: float) -> float:
        """As a fraction."""
        return 1e-6 * (self._error_ppm - self.trim_ppm + self._swing_ppm * math.cos(self._rate * t_s + self._phase))

    def lead_s(self, t_s: Floats | float) -> Floats:
        """How far this clock is ahead: the integral of the error."""
        wander = self._swing_ppm / self._rate * np.sin(self._rate * t_s + self._phase)
        return 1e-6 * ((self._error_ppm - self.trim_ppm) * t_s + wander)


class Switch:
    """Runs freely through the marker (state 0) and the elements. It breaks before it makes."""

    def __init__(self, dwell_s: float, elements: int, settling_s: float, rng: np.random.Generator) -> None:
        self.dwell_s = dwell_s * (1 + rng.uniform(-_DWELL_TOLERANCE, _DWELL_TOLERANCE))
        self.slots = elements + 1
        self.origin_s = rng.uniform(0, self.slots * self.dwell_s)
        self.settling_s = settling_s

    @property
    def cycle_s(self) -> float:
        return self.slots * self.dwell_s

    def edges_s(self, start_s: float, end_s: float) -> Floats:
        first, last = (np.array([start_s, end_s]) - self.origin_s) // self.dwell_s
        changes = self.origin_s + np.arange(first, last + 1) * self.dwell_s
        return np.concatenate([changes, changes + self.settling_s]) if self.settling_s else changes

    def states(self, t_s: Floats) -> Ints:
        slots = (t_s - self.origin_s) / self.dwell_s
        whole = np.floor(slots)
        return whole.astype(int) % self.slots * ((slots - whole) * self.dwell_s >= self.settling_s)


class Station:
    """One AP's hardware, and what its radio has been told. A switched array's antenna 0 is the fixed one."""

    def __init__(
        self,
        bench: Bench,
        ap: Ap,
        faults: list[Fault],
        rng: np.random.Generator,
        pose: tuple[Floats, float] | None = None,
    ) -> None:
        """`pose` is the true centre and heading in radians, if they are not the bench file's."""
        sim, wavelength_m = bench.sim, derived.wavelength_m(bench)
        self.ap = ap
        self.rng = rng
        listed_m = np.array([*ap.position_m[:2], derived.height_m(bench, ap.position_m)])
        centre_m, facing = pose or (listed_m, math.radians(ap.facing_deg))
        self.centre_m, facing = _misplaced(centre_m, facing, faults)
        self.facing_rad = facing
        self._ahead = np.array([np.cos(facing), np.sin(facing), 0.0])
        self.normal = self._ahead if sim.element_pattern == "patch" else ISOTROPIC
        along_m = (np.arange(ap.elements) - (ap.elements - 1) / 2) * (ap.spacing_m or wavelength_m / 2)
        self._flat_m = self.centre_m + along_m[:, None] * [-np.sin(facing), np.cos(facing), 0.0]
        if ap.switch:
            self._flat_m = np.concatenate([[self.centre_m + np.array([0, 0, wavelength_m])], self._flat_m])
        moving = [fault for fault in faults if fault[0] in ACTUATOR_FAULTS]
        rods_rng = rng.spawn(1)[0]
        self.rods = Rods(ap.actuator, ap.elements, sim.actuator_error_m, moving, rods_rng) if ap.actuator else None
        self.switch = Switch(ap.switch.dwell_s, ap.elements, sim.switch_settling_s, rng) if ap.switch else None
        free = not bench.radio.shared_clock
        self.crystal = Crystal(sim.crystal_ppm * free, sim.drift_ppm_per_s * free, rng)
        self.blocked = {fault[-1] for fault in faults if fault[0] == "blocked"}

        # Cables belong to the bench, not to a run: one calibration serves every seed.
        built = np.random.default_rng(zlib.crc32(ap.name.encode()))
        count = len(self._flat_m)
        cables = 10 ** (sim.cable_gain_db * built.normal(size=count) / 20) * np.exp(
            1j * np.radians(sim.cable_phase_deg) * built.uniform(-1, 1, count)
        )
        self._wiring = _wiring(ap, faults, sim.switch_leakage_db, sim.switch_loss_db) * cables
        if sim.coupling_db is not None and ap.elements > 1:
            elements = self._wiring[..., -ap.elements :]
            elements[:] = elements @ _coupling(along_m / wavelength_m, sim.coupling_db)
        self._channel_slopes = built.uniform(-1, 1, (2, ap.channels)) * (sim.cable_phase_deg > 0)

        self.tuning_hz, self.sample_rate_hz = derived.tuning_hz(bench), bench.radio.sample_rate_hz
        self.tuning_phase = 0.0
        self.rx_gain_db = 0.0
        self._placed = b"", self._flat_m
        self._wired, self._displaced = lru_cache(1)(self._wire), lru_cache(2)(self._displace)
        self.emissions: tuple[tuple[float, Emission | None], ...] = ((-math.inf, None),)
        """The latest changes in what it sends, each with its time."""
        self.gaps_s: tuple[tuple[float, float], ...] = ()
        """The latest spans of time in which its transmitter ran out of samples."""

    def antennas_m(self, t_s: Floats) -> Floats:
        """(T, antennas, 3), or (1, antennas, 3) when nothing moves during these rising times."""
        if not self.rods:
            return self._flat_m[None]
        moved_m = self.rods.resting_m(t_s[0])
        moved_m = self._displaced(t_s.tobytes(), self.rods.drives) if moved_m is None else moved_m
        key, (known, places_m) = moved_m.tobytes(), self._placed
        if key != known:
            moved_m = moved_m[:1] if (moved_m == moved_m[0]).all() else moved_m
            places_m = self._flat_m[None].repeat(len(moved_m), axis=0)
            places_m[:, -self.ap.elements :] += moved_m[:, :, None] * self._ahead
            self._placed = key, places_m
        return places_m

    def _displace(self, times: bytes, drives: int) -> Floats:
        """The rods' displacements at these times. All links ask for the same, until the rods are driven again."""
        assert self.rods
        return self.rods.displacement_m(np.frombuffer(times))

    def wiring(self) -> Complexes:
        """(switch states, channels, antennas). A channel's phase depends on the tuning and the Rx gain."""
        return self._wired(self.rx_gain_db, self.tuning_hz, self.tuning_phase)

    def _wire(self, rx_gain_db: float, tuning_hz: float, tuning_phase: float) -> Complexes:
        phase = [_PHASE_PER_DB * rx_gain_db, _PHASE_PER_HZ * tuning_hz] @ self._channel_slopes
        return self._wiring * np.exp(1j * (phase + tuning_phase))[:, None]


def _coupling(along: Floats, neighbour_db: float) -> Complexes:
    """(N, N): what each element's port gets of each element's field, for elements at `along`, in wavelengths.

    An element d away adds c (d1 / d) exp(-2 pi j d), where c is what its neighbour at d1 adds. It is that of a flat
    array, whatever the shape.
    """
    apart, own = np.abs(along[:, None] - along), np.eye(len(along))
    return np.where(own, 1, 10 ** (neighbour_db / 20) * apart[0, 1] / (apart + own) * np.exp(-2j * np.pi * apart))


def _misplaced(centre_m: Floats, facing_rad: float, faults: list[Fault]) -> tuple[Floats, float]:
    for kind, *amounts in faults:
        if kind == "moved":
            centre_m = centre_m + np.array([*amounts, 0.0])[:3]
        elif kind == "turned":
            facing_rad += math.radians(float(amounts[0]))
    return centre_m, facing_rad


def _wiring(ap: Ap, faults: list[Fault], leakage_db: float | None, loss_db: float) -> Floats:
    order, gain, channels = np.eye(ap.elements), 1.0, np.arange(ap.channels)
    for fault in faults:
        if fault[0] == "dead":
            order[:, int(fault[-1])] *= 0.01
        elif fault[0] == "reversed":
            order = order[::-1]
        elif fault[0] == "crossed":
            first, second = map(int, fault[1:])
            order[[first, second]] = order[[second, first]]
        elif fault[0] == "channels":
            channels = channels[::-1]
        elif fault[0] == "weak":
            gain *= 10 ** (-abs(float(fault[-1])) / 20)
    if not ap.switch:
        return gain * order[None, channels]
    selected = np.maximum(np.eye(ap.elements + 1)[:, 1:], 0.0 if leakage_db is None else 10 ** (leakage_db / 20))
    wiring = np.zeros((ap.elements + 1, 2, ap.elements + 1))
    wiring[:, 0, 0] = 1
    wiring[:, 1, 1:] = 10 ** (-loss_db / 20) * selected @ order
    return gain * wiring[:, channels]
