"""Windows of the channel: one coherent processing interval (CPI) of every link that a receiver hears."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from hil.sensing.channel import Channel
from hil.sensing.diversity import narrowband
from hil.sensing.waveforms.channels import AntennaArray, SlowTime

FEWEST_SAMPLES = 8
"""The shortest window, in samples of the channel. Fewer leave no Doppler bins from which to estimate the noise."""


@dataclass(frozen=True, eq=False)
class Window:
    """One receiver's links at L times. Tx ports are padded with zeros to the largest transmitter's number.

    A *stream* is the channel from one Tx port to one Rx port.
    """

    streams: Complexes
    """(links, Rx ports, Tx ports, L), in units of full scale."""
    observed: Bools
    """(links, Rx ports, Tx ports): which streams can be used in this window. The others hold zeros."""
    middle_s: float
    """The time of the window's middle, on the run's clock."""
    common_phase_rad: Floats | None = None
    """(links, L): with free clocks, the phase that clock recovery took out of every stream, less its linear trend."""


@lru_cache(8)
def plain_slow_time(step_s: float, cpi_s: float) -> SlowTime:
    """The times of a window of about `cpi_s` in a channel that has a sample every `step_s`. Their number is even."""
    count = max(2 * math.floor(cpi_s / step_s / 2 + 1e-3), FEWEST_SAMPLES)
    return SlowTime.even(count, count * step_s)


def cut_window(
    channels: Sequence[Channel | None], time: SlowTime, middle_s: float, rx: AntennaArray, txs: Sequence[AntennaArray]
) -> Window:
    """The window whose middle is nearest to `middle_s`, from each transmitter's channel.

    A link is not observed if its channel has a gap in the window, or does not cover it. A stream is not observed if
    the element at either end is dead or is moving.
    """
    count, step_s = len(time.t_s), time.step_s
    shape = len(txs), rx.ports, max(tx.ports for tx in txs)
    streams, observed = np.zeros((*shape, count), np.complex64), np.zeros(shape, bool)
    phase_rad, free_clocks, found_s = np.zeros((len(txs), count)), False, middle_s
    wanted_s, usable_rows = middle_s + time.t_s[0], usable_ports(rx)
    for link, (channel, tx) in enumerate(zip(channels, txs, strict=True)):
        if channel is None:
            continue
        first = int(channel.t_s.searchsorted(wanted_s - step_s / 2))
        part = channel[first : first + count]
        if len(part) < count or part.t_s[0] > wanted_s + step_s or part.after_gap[1:].any():
            continue
        series = narrowband(part.values, part.frequency_hz, rx.ports, tx.ports)
        heard = series.all(axis=-1) & usable_rows[:, None] & usable_ports(tx)
        observed[link, :, : tx.ports] = heard
        np.multiply(series, heard[..., None], out=streams[link, :, : tx.ports])
        found_s = float(part.t_s[0] - time.t_s[0])
        if part.common_phase_rad is not None:
            phase_rad[link], free_clocks = part.common_phase_rad - part.common_phase_rad.mean(), True
    # A difference of a hundredth of a sample is rounding, and the time that was asked for is then kept as it is.
    middle_s = middle_s if abs(found_s - middle_s) < step_s / 100 else found_s
    if not free_clocks:
        return Window(streams, observed, middle_s)
    phase_rad -= np.outer(phase_rad @ time.t_s / (time.t_s @ time.t_s), time.t_s)
    return Window(streams, observed, middle_s, phase_rad)


def usable_ports(array: AntennaArray) -> Bools:
    """(ports,): a switched array's fixed antenna always, and each live element while the array stands still."""
    usable = np.ones(array.ports, bool)
    usable[array.fixed_ports :] = (array.weights != 0) & (array.shape_m is not None)
    return usable
