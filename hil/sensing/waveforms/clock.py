"""What two free sample clocks leave in a link's streams once the carrier has been recovered, and lost samples.

A relative sampling frequency offset (SFO) e turns the tone that lies `apart_hz` from the reference tone at e apart_hz.
One crystal drives both clocks of a radio, so e is near CFO / carrier. It is not equal to it, since the sample clock's
PLL rounds, or the carrier alone was trimmed. Even 0.01 ppm makes the direct path look like a slow target, so the
difference is measured.
"""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Complexes, Floats

_ROUNDING = 0.01e-6
"""The spread of that difference between two AD9361s at 1.6 MS/s, each of which rounds in steps of 0.023 ppm."""
_JUMP_SIGMAS = 3
"""A measurement this far from the estimate shows that a radio has been trimmed since. A judgement."""
_LEAST_STEP = 1e-3
"""Of a link's power. A judgement: losing one sample changes a tone by far more."""
_LEAST_STEP_AMONG_BURSTS = 0.02
"""The least step, as a share of a link's power, in a block with blanked bursts. One that was too short to be found may
be left there. It changes a single slot of a switch, where a lost sample turns whole tones."""
_STEP_OVER_USUAL = 30
"""In power, over the upper quartile. In the simulated office, a walker's limbs and shadow pass it once in 500 times."""


@dataclass
class SampleClock:
    """One link's SFO less CFO / carrier, as a scalar Kalman filter holds it from capture to capture.

    It stays the same until either radio is trimmed. One capture does not tell it from the echo of a slow target.
    """

    offset: float = 0.0
    variance: float = _ROUNDING**2

    def update(self, measured: float, variance: float) -> float:
        innovation = measured - self.offset
        if innovation**2 > _JUMP_SIGMAS**2 * (self.variance + variance):
            self.offset, self.variance = measured, variance
        else:
            gain = self.variance / (self.variance + variance + 1e-300)
            self.offset, self.variance = self.offset + gain * innovation, (1 - gain) * self.variance
        return self.offset


def rough_sfo(tones: Complexes, lag: int, rate_hz: float, apart_hz: Floats, known_hz: Floats) -> float:
    """From the turn of (tones, m) series over `lag` samples, beyond what their `known_hz` accounts for."""
    turns = np.vecdot(tones[:, :-lag], tones[:, lag:]) * np.exp(-2j * np.pi * known_hz * lag / rate_hz)
    return float(_slope_weights(apart_hz, np.abs(turns)) @ np.angle(turns)) * rate_hz / (2 * np.pi * lag)


def measured_sfo(streams: Complexes, t_s: Floats, apart_hz: Floats) -> tuple[float, float]:
    """What `rough_sfo` has left in (rows, ports, L) streams, and its variance.

    With y(t) the slope of log(stream / static) against `apart_hz`, an SFO e gives y = 2 pi j e t. A Hann taper keeps
    all but the slowest echoes out of that fit. Those also give y a real slope and a curvature, which no SFO does, and
    the size of these stands for the error.
    """
    static = streams.mean(axis=-1, keepdims=True)
    power = (np.abs(static[..., 0]) ** 2).sum(axis=0).astype(float)
    y = _slope_weights(apart_hz, power) @ np.log((static.conj() * streams).sum(axis=0).astype(complex) + 1e-300)
    taper = np.hanning(len(t_s) + 2)[1:-1]
    line, curve = taper * t_s, taper * (t_s**2 - np.average(t_s**2, weights=taper))
    slope, curvature = np.array([line, curve * np.linalg.norm(line) / np.linalg.norm(curve)]) @ y / (t_s @ line)
    return float(slope.imag) / (2 * np.pi), float(slope.real**2 + abs(curvature) ** 2) / (2 * np.pi) ** 2


def _slope_weights(x: Floats, weights: Floats) -> Floats:
    """c, for which c @ y is the slope of the weighted least-squares line. It is 0 if only one x has any weight."""
    weights = weights.astype(float)
    x = x - weights @ x / (weights.sum() + 1e-300)
    return weights * x / ((weights * x) @ x + 1e-6 * weights.sum() + 1e-300)


def interrupted(streams: Complexes, common_phase_known: bool, blanked: bool = False) -> bool:
    """Whether one link's (R, T, L) streams have a step in them, as when either radio has lost samples.

    That finds a transmitter's underrun, of which the receiver's host knows nothing, and an unreported overflow. A step
    from a to b, two samples later, has the energy |a|^2 + |b|^2 - 2 Re(a^H b). After clock recovery a turn that all the
    streams share says nothing: it happens whenever a walker's shadow takes the reference stream through a null. Unless
    the `common_phase_known`, |a^H b| therefore takes the place of the real part.
    """
    samples = streams.reshape(-1, streams.shape[-1]).T.astype(complex)
    power, products = np.vecdot(samples, samples).real, np.vecdot(samples[:-2], samples[2:])
    steps = np.sort(power[:-2] + power[2:] - 2 * (products.real if common_phase_known else np.abs(products)))
    least = _LEAST_STEP_AMONG_BURSTS if blanked else _LEAST_STEP
    return bool(steps[-1] > max(least * power.mean(), _STEP_OVER_USUAL * steps[3 * len(steps) // 4]))
