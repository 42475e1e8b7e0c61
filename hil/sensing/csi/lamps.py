"""Cancelling the flicker of fluorescent lamps.

A lamp's plasma reflects radio waves, and it goes out twice in each cycle of the mains. A lit room's channel therefore
has lines at plus and minus 100 or 120 Hz. While nobody moves, the detector would take them for a runner.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from hil.arrays import Complexes

_FLICKER_HZ = (100.0, 120.0)
"""Twice the frequencies of the world's mains."""
_MEMORY_S = 1.0
"""A line's amplitude is averaged over this long. The mains stay well within the notch that this makes, which is 1 Hz
wide, and an echo crosses it unharmed."""
_HIGHEST_SHARE = 0.48
"""A line is cancelled only below this share of the sample rate. An aliased line may lie on a walker's Doppler."""


def cancel_flicker(values: Complexes, step_s: float) -> None:
    """Take the lamps' lines out of one stretch of a channel, (L, R, T, F), in place.

    For each line f, with <.> a moving average and y the channel less its static paths <channel>,

        channel -= exp(2 pi j f t) <y exp(-2 pi j f t)>.
    """
    t_s, size = step_s * np.arange(len(values)), round(_MEMORY_S / step_s)
    if len(values) < size / 4:  # In so short a stretch, the notch would be as wide as a window's Doppler bin.
        return
    lines_hz = [sign * each for each in _FLICKER_HZ if each * step_s < _HIGHEST_SHARE for sign in (1, -1)]
    tones = np.exp(2j * np.pi * np.outer(lines_hz, t_s)).astype(np.complex64)
    for subcarrier in np.moveaxis(values, -1, 0):  # One at a time, which bounds the memory.
        series = np.moveaxis(subcarrier, 0, -1)
        moving = series - uniform_filter1d(series, size)
        for tone in tones:
            series -= tone * uniform_filter1d(moving * tone.conj(), size)
