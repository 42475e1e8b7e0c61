"""People who keep still, found by their breathing and their sway in a long window of one link's channel.

A chest moves by a few millimetres, so its echo stays among the static paths of one CPI. From CPI to CPI it turns to and
fro. The long window is therefore the series of the CPIs' static paths. Echoes are taken from it one at a time (CLEAN).
One counts as a person's if most of its motion lies in the band of breathing, and if it lasts through the window. A fan
or a swinging lamp moves too fast for the first test, and a walker or a walker's shadow passes too soon for the second.

W counts the CPIs in the window, and S the streams.
"""

import math
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from hil.arrays import Complexes, Floats
from hil.model.breathing import BAND_HZ, HOP_S, SHORTEST_WINDOW_S, WINDOW_S
from hil.model.measured import Measured
from hil.sensing.estimator import energy
from hil.sensing.snapshots import Snapshots
from hil.sensing.whitened import fit_whitened, whitener

_LONGEST_STEP_S = 0.5
"""With CPIs that lie further apart than this on average, breathing is not searched for."""
_SHORTEST_STEP_S = 0.1
"""A CPI that follows the one before sooner than this is left out, which bounds the work."""
_DRIFT_S, _DISTURBANCE_S = 1.6, 0.4
"""The standard deviations of the Gaussian filters that find the static paths' drift, and the level of disturbance."""
_PARTS = 4
"""The number of parts of the window, in each of which an echo is looked for. Each lasts about one breath."""
_RATES_HZ = np.arange(BAND_HZ[0], BAND_HZ[1], 1 / (8 * WINDOW_S))
_SLOW_SHARE = 0.8
"""The least share of an echo's motion that lies in the band. An echo with a clear rate needs half of it."""
_LASTING_SHARE = 0.25
"""An echo shows in a part of the window if it has this share of its mean power there."""
_LINE_SHARE = 0.7
"""The least share of the band's energy that one line must hold for its rate to be given."""
_MAIN_LOBE_SHARE = 0.45
"""The least share of the energy with an echo's waveform that its bearings must explain."""
_FAST_HZ = 0.7
"""Motion above this rate counts as disturbance. It leaves room for the second harmonic of a usual breath."""
_OWN_FAST_SHARE = 0.1
"""A breath has harmonics, with about this share of its energy. Disturbance as weak as that is not suppressed, since the
whitener would put a null on the person."""
_MOST_STREAMS = 100
"""A link with more streams is not searched, since the window has too few samples to show their covariance."""


class Still(NamedTuple):
    """One still person's echo. The rate is None unless the motion is one clear line."""

    departure_rad: Measured | None
    arrival_rad: Measured | None
    breathing_hz: Measured | None


class _Sample(NamedTuple):
    t_s: float
    static: Complexes
    slope: Complexes
    """(S,): how the streams change within the CPI. It shows motion that is too fast for the series of CPIs."""


class LongWindow:
    """One link's latest CPIs. Give it every window's snapshots in order."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque()
        self._arrays: Hashable = None
        self._hop = -math.inf

    def add(self, snapshots: Snapshots, arrays: Hashable) -> list[Still] | None:
        """Once every `HOP_S`, the echoes in the window that ends with these snapshots. None if there was no search.

        `arrays` describes both ends. When it changes, as after a move, the static paths change and the window begins
        again.
        """
        samples, t_s = self._samples, snapshots.middle_s
        if arrays != self._arrays or (samples and t_s < samples[-1].t_s):
            samples.clear()
        self._arrays, is_due, self._hop = arrays, t_s // HOP_S > self._hop, t_s // HOP_S
        if snapshots.observed.any() and (not samples or t_s - samples[-1].t_s > _SHORTEST_STEP_S - 1e-6):
            ramp = snapshots.t_s / np.sqrt(len(snapshots.t_s) * (snapshots.t_s @ snapshots.t_s))
            samples.append(_Sample(t_s, snapshots.static.ravel(), (snapshots.moving @ ramp).ravel()))
        while samples and samples[0].t_s < t_s - WINDOW_S:
            samples.popleft()
        span_s = samples[-1].t_s - samples[0].t_s if samples else 0.0
        if not (is_due and span_s >= SHORTEST_WINDOW_S and span_s < _LONGEST_STEP_S * len(samples)):
            return None
        if snapshots.observed.sum() < 2 or snapshots.streams > _MOST_STREAMS:
            return None
        times_s, static, slope = (np.array(column) for column in zip(*samples, strict=True))
        observed = snapshots.observed.ravel()
        return _search(snapshots, times_s - t_s, static[:, observed], slope[:, observed])


def _smoothed(t_s: Floats, width_s: float, values: Complexes | Floats, weights: Floats) -> Complexes:
    """The weighted mean of (W, ...) values under a Gaussian round each time."""
    kernel = np.exp(-(((t_s[:, None] - t_s) / width_s) ** 2) / 2) * weights
    return np.asarray(kernel / (kernel.sum(axis=1, keepdims=True) + 1e-300) @ values)


def _low_pass(t_s: Floats, edge_hz: float) -> Floats:
    """(W, W): the ideal low-pass filter's impulse response, times the mean step from one sample to the next."""
    return np.asarray(2 * edge_hz * np.sinc(2 * edge_hz * (t_s[:, None] - t_s)) * np.ptp(t_s) / (len(t_s) - 1))


def _search(snapshots: Snapshots, t_s: Floats, static: Complexes, slope: Complexes) -> list[Still] | None:
    """The echoes in (W, S) samples at these times, of which the last is 0. None if the window's end is too disturbed.

    Free clocks and a drifting gain change all the streams alike, so each sample is scaled to match the mean, and
    nothing along the mean is used. What moves fast is disturbance. The streams are whitened against it, which puts
    nulls on a fan or a lamp, and each sample is weighed against it, which leaves out a walker's passing.
    """
    mean = np.sign(static.conj() @ static[-1]) @ static
    direction = mean / np.sqrt(energy(mean) + 1e-300)
    scale = 1 / (static @ direction.conj() + 1e-300)[:, None]
    motion, slope = static * scale - direction, slope * scale
    steps = np.diff(motion, 2, axis=0, prepend=motion[1:2], append=motion[-2:-1]) / 4
    white, weights = np.eye(len(mean)) - np.outer(direction.conj(), direction), np.ones(len(t_s))
    for _ in range(2):
        power = (np.abs(steps @ white) ** 2 + np.abs(slope @ white) ** 2).sum(axis=1)
        disturbance = _smoothed(t_s, _DISTURBANCE_S, power, np.ones(len(t_s))).real
        weights = 1 / (1 + disturbance / (2 * np.quantile(disturbance, 0.3) + 1e-300))
        steady = (motion - _smoothed(t_s, _DRIFT_S, motion, weights**2)) * weights[:, None]
        slow = _low_pass(t_s, _FAST_HZ) @ steady
        fast = np.vstack([steady - slow, slope * weights[:, None]])
        white = whitener(fast, direction, _OWN_FAST_SHARE * energy(slow))
    parts = np.minimum((_PARTS * (1 - t_s / t_s[0])).astype(int), _PARTS - 1) == np.arange(_PARTS)[:, None]
    if parts[-1] @ weights < 0.4 * weights.sum() / _PARTS:
        return None
    motion, slope = steady @ white, slope @ white * weights[:, None]
    lines = weights * np.exp(-2j * np.pi * np.outer([_RATES_HZ, -_RATES_HZ], t_s)) / np.sqrt(weights @ weights)
    in_band, found = _low_pass(t_s, BAND_HZ[1]) - _low_pass(t_s, BAND_HZ[0]), []

    def judge(
        signature: Complexes, motion: Complexes, slope: Complexes, strictness: float
    ) -> tuple[bool, Measured | None]:
        """Whether the motion along a unit vector is a still person's, and its rate if that is clear."""
        series, fast = motion @ signature.conj(), slope @ signature.conj()
        slow = in_band @ series
        band = np.vdot(series, slow).real + 1e-300
        powers = (
            parts @ np.abs(slow) ** 2 / (parts @ weights**2 + 1e-300) / (energy(slow) / (weights @ weights) + 1e-300)
        )
        lasts = powers > strictness * _LASTING_SHARE
        rate = _rate(np.sum(np.abs(lines @ series).reshape(2, -1) ** 2, axis=0) / band, -t_s[0])
        least = _SLOW_SHARE / 2 * strictness**0.5 if rate else _SLOW_SHARE * strictness**0.5
        is_slow = band > least * (energy(series) + energy(fast) / 2)
        return bool(is_slow and lasts[-1] and lasts.sum() >= _PARTS - 1), rate

    for _ in range(min(snapshots.max_targets + 2, max(snapshots.streams // 3, 1))):
        spectrum = lines[::2] @ motion
        line = spectrum[np.vecdot(spectrum, spectrum).real.argmax()]
        signature = (in_band @ (motion @ line.conj())).conj() @ motion
        signature /= np.sqrt(energy(signature) + 1e-300)
        # The strongest line's own beam costs little, and bearings are fitted only if it passes half of each test.
        if judge(signature, motion, slope, 1 / 2)[0]:
            echo = fit_whitened(snapshots, white, signature)
            passes, rate = judge(echo.signature, motion, slope, 1.0)
            if passes and echo.explained > _MAIN_LOBE_SHARE:
                found.append(Still(*echo.bearings(), rate))
            signature = echo.signature
        # The echo is projected out of the whitened space, so the next one is fitted beside it.
        beside = np.eye(len(mean)) - np.outer(signature.conj(), signature)
        motion, slope, white = motion @ beside, slope @ beside, white @ beside
    return found


def _rate(shares: Floats, span_s: float) -> Measured | None:
    """The rate of the line that holds most of the band's energy, if one does. `shares` has each of `_RATES_HZ`'s.

    A line that holds the share p has an SNR of p / (1 - p) times the band's number of bins. Its rate's variance is the
    CRLB 3 / (2 pi^2 T^2 SNR), times the number of reported windows that share each sample.
    """
    best = int(shares.argmax())
    if not (shares[best] > _LINE_SHARE and 0 < best < len(shares) - 1):
        return None
    before, at, after = shares[best - 1 : best + 2].tolist()
    rate_hz = _RATES_HZ[best] + (_RATES_HZ[1] - _RATES_HZ[0]) * (before - after) / (2 * (before - 2 * at + after))
    snr = min(at, 0.95) / (1 - min(at, 0.95)) * (BAND_HZ[1] - BAND_HZ[0]) * span_s
    return Measured(float(rate_hz), 3 / (2 * (math.pi * span_s) ** 2 * snr) * span_s / HOP_S)
