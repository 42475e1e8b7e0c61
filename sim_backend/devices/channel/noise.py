"""The noise in each stream of a link's channel, once the waveform has done its work."""

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bench.schema import Bench
from sim_backend.kernels.front_end import white_noise
from sim_backend.world.crosstalk import PULSE_SHARE, gate_s
from sim_backend.world.streams import LinkStreams

_SMOOTHING_S = 2e-4
"""The time over which clock recovery averages the phase of a strong reference stream."""


def noise_density(bench: Bench, thermal_mw_per_hz: float, rx_gain_db: float) -> float:
    """The thermal noise and the converter's, in mW/Hz at the antenna. Rounding adds step^2 / 12 to each of I and Q."""
    step = 2.0 ** (1 - bench.sim.adc_bits) if bench.sim.adc_bits else 0.0
    return thermal_mw_per_hz + step**2 / 6 / bench.radio.sample_rate_hz / 10 ** (rx_gain_db / 10)


class StreamNoise:
    """The noise of one link's N streams, whose samples are means over `step_s`, behind tone filters of `filter_s`.

    A stream through no switch has the variance N0 / step. One through a switch is read for a gate of w in each cycle c,
    and the filter blurs the gate's ends over a time b, so its variance is N0 (c / step) (w - b / 3) / w^2.

    Clock recovery follows the phase in parts of length p. What it misses averages out over a whole sample, but not
    over a gate. There it leaves the phase variance (c / step) (D (p - w) / 8 + (N0 / P) (1 / 3p - 1 / 2c)), for phase
    noise that diffuses at D rad^2/s and a reference stream of power P. There N0 includes the spurs of the switches.
    """

    def __init__(self, link: LinkStreams, density_mw_per_hz: float, filter_s: float, step_s: float) -> None:
        self.density_mw_per_hz = density_mw_per_hz
        bandwidth_hz = np.full(len(link.pairs), 1 / step_s)
        cycles, gates_s = np.zeros((2, len(link.pairs)))
        for switch, index in zip((link.rx.switch, link.tx.switch), link.pairs.T, strict=True):
            if switch:
                width_s, gated = gate_s(switch, filter_s), index > 0
                cycles[gated], gates_s[gated] = switch.cycle_s / step_s, width_s
                bandwidth_hz[gated] = cycles[gated] * (width_s - PULSE_SHARE * filter_s / 3) / width_s**2
        self.fixed = np.flatnonzero(cycles == 0)
        """The streams that pass through no switch."""
        self._deviation = np.sqrt(density_mw_per_hz * bandwidth_hz).astype(np.float32)[:, None]
        self._rows, columns = link.pairs.T
        self._draws = np.where(cycles == 0, np.searchsorted(columns, columns), np.arange(len(columns)))
        """For each stream, the one whose draw of a burst it shares. Fixed ports all hear a tone at the same times."""
        self._per_diffusion_s = cycles * np.maximum(_SMOOTHING_S - gates_s, 0.0) / 8
        self._per_reference_noise_hz = np.maximum(cycles / (3 * _SMOOTHING_S) - 1 / (2 * step_s), 0.0)

    def add_thermal(self, streams: Complexes, rng: np.random.Generator) -> None:
        streams += self._deviation * _unit_noise(streams.shape, rng)

    def add_around_holes(
        self, streams: Complexes, weights: Floats, spurs_mw_per_hz: Floats, rng: np.random.Generator
    ) -> None:
        """Add the thermal noise of a block with blanked bursts, whose `Holes.noise` is `weights`, and white spurs."""
        deviation = self._deviation * np.sqrt(1 + spurs_mw_per_hz[:, None] / self.density_mw_per_hz)
        streams += deviation * (_unit_noise((len(streams), len(weights)), rng) @ weights)

    def add_bursts(self, streams: Complexes, fields: Complexes, busy: Floats, rng: np.random.Generator) -> Floats:
        """Add another sender's noise, and give its mean density in each stream, (N,) in mW/Hz.

        It reaches the rows with the amplitudes `fields`, in root mW/Hz, for the share `busy` (L,) of each sample.
        """
        sizes = fields[self._rows, None] * self._deviation / np.sqrt(self.density_mw_per_hz)
        streams += sizes * np.sqrt(busy) * _unit_noise(streams.shape, rng)[self._draws]
        return np.abs(fields[self._rows]) ** 2 * busy.mean()

    def add_phase_noise(
        self,
        streams: Complexes,
        linewidth_hz: float,
        reference_mw: float,
        spurs_mw_per_hz: float,
        rng: np.random.Generator,
    ) -> None:
        """Add what clock recovery leaves, for two oscillators of this linewidth, and a reference with these spurs."""
        if len(self.fixed) < len(streams):
            variance: Floats = 4 * np.pi * linewidth_hz * self._per_diffusion_s
            variance += (self.density_mw_per_hz + spurs_mw_per_hz) / reference_mw * self._per_reference_noise_hz
            streams *= 1 + 1j * np.sqrt(2 * variance[:, None], dtype=np.float32) * _unit_noise(streams.shape, rng).real


def _unit_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    return white_noise(rng.bit_generator.random_raw(shape).view(np.int32).reshape(*shape, 2), 1.0)
