"""From a receiver's samples to each link's channel. A single capture is a stream that is one window long.

The channel has a sample every `time.step_s` from the start of the stream. It is worked out in *blocks* of about one
window. A block reaches a little into the one before, since its ends are lost to the filters.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hil.arrays import Bools, Complexes
from hil.sensing.channel import Channel, joined
from hil.sensing.waveforms.blanking import is_drowned
from hil.sensing.waveforms.bursts import clear_samples, occupied
from hil.sensing.waveforms.channels import AntennaArray, LinkBlock, SlowTime
from hil.sensing.waveforms.comb import comb_blocks, comb_time
from hil.sensing.waveforms.continuity import BlockPlace, LinkContinuity
from hil.sensing.waveforms.spread import clear_tones, heard_dwells_s, spread_blocks, spread_time
from hil.sensing.waveforms.tones import TonePlan

_SHARED_SAMPLES = 2
"""Number of channel samples that a block of spread tones shares with the block before. A step in the signal at their
joint then lies within one of them, where it is noticed."""
_SPARE_SAMPLES = 3
"""A block of spread tones takes in up to this many channel samples from before its window, to save a block for them."""


def window_time(plan: TonePlan, cycle_s: float) -> SlowTime:
    """The times of the channel samples in one window. `cycle_s` is the longest cycle of any switch on the links."""
    return spread_time(plan, cycle_s) if plan.window else comb_time(plan)


@dataclass(frozen=True, eq=False)
class Heard:
    """What a receiver has newly measured of one link."""

    channel: Channel
    """The samples that follow those given before. It is empty if the link was not heard."""
    cfo_hz: float = 0.0
    """The transmitter's carrier frequency offset in the latest window."""
    direct_snr: float = 0.0
    """The static paths' energy over the noise density in the latest window. It is 0 if samples were lost there."""


@dataclass(frozen=True, eq=False)
class Screened:
    """A block of (channels, n) samples that has been searched for bursts of interference."""

    samples: Complexes
    clear: Bools | None
    """(n,): which samples lie outside the bursts. It is None if there is no burst."""

    @property
    def blanked_fraction(self) -> float:
        return 0.0 if self.clear is None else 1 - np.count_nonzero(self.clear) / len(self.clear)


class Demodulator:
    """One receiver's waveform. `names` has each link's (Tx, Rx) names, and `tx_ports` each transmitter's ports."""

    def __init__(
        self,
        plan: TonePlan,
        time: SlowTime,
        carrier_hz: float,
        tuning_hz: float,
        names: Sequence[tuple[str, str]],
        tx_ports: Sequence[int],
    ) -> None:
        self.links = [LinkContinuity(plan, link, ports, tuning_hz) for link, ports in enumerate(tx_ports)]
        self._plan, self._time, self._names = plan, time, names
        self._frequency_hz = [
            carrier_hz + link.column_hz[:ports, None] for link, ports in zip(self.links, tx_ports, strict=True)
        ]
        self._step = time.step_s * plan.sample_rate_hz
        """The number of raw samples in one channel sample, which need not be whole."""
        self._kept: deque[tuple[int, Complexes]] = deque()
        """The latest raw samples, each part with the number of samples that came before it since the last gap."""
        self._expected = self._total = self._done = 0
        """The `first_sample` that would continue the stream; and the raw and the channel samples since the last gap."""
        self.latest = Screened(np.zeros((1, 0), np.complex64), None)
        """The samples of the latest block, which ends with the latest window."""

    def push(
        self,
        samples: Complexes,
        start_s: float,
        first_sample: int,
        rx: AntennaArray,
        txs: Sequence[AntennaArray],
        learn: bool = True,
    ) -> tuple[list[Heard], float]:
        """Take the next (channels, n) samples, and give each link's new channel and the middle of the latest window.

        `first_sample` counts the samples that the stream gave before these. Unless they follow the last ones given,
        a gap is marked, and they must then fill a window. The arrays describe the latest window. Without `learn`, as
        at start-up, the lasting estimates of the sample clocks are left as they are.
        """
        plan, time, slow = self._plan, self._time, len(self._time.t_s)
        if not 0 < first_sample == self._expected:
            self._kept.clear()
            self._total = self._done = 0
            for link in self.links:
                link.mark_gap()
        origin_s = start_s - self._total / plan.sample_rate_hz
        self._kept.append((self._total, samples))
        self._expected, self._total = first_sample + samples.shape[1], self._total + samples.shape[1]
        if self._total < plan.samples:
            raise ValueError(f"a window needs {plan.samples} samples, and only {self._total} were given")
        count = slow + math.floor((self._total - plan.samples) / self._step + 1e-9)
        first_s = origin_s + plan.cpi_s / 2 + time.t_s[0]
        parts: list[list[Channel]] = [[] for _ in txs]
        latest = [(0.0, 0.0)] * len(txs)
        for first, end, new in self._blocks(count):
            blocks, place = self._demodulate(first, end, new, rx, txs)
            t_s = first_s + time.step_s * np.arange(first + new.start, first + new.stop)
            for k, (link, block, tx) in enumerate(zip(self.links, blocks, txs, strict=True)):
                followed = link.follow(block, place, learn and first + new.stop == count and tx.shape_m is not None)
                latest[k] = block.cfo_hz, 0.0 if followed is None and block.streams.any() else block.direct_snr
                if followed:
                    streams, phase_rad, after_gap = followed
                    values = np.ascontiguousarray(streams[:, : tx.ports].transpose(2, 0, 1))[..., None]
                    marks = (np.arange(len(t_s)) == 0) & after_gap
                    parts[k].append(Channel(*self._names[k], t_s, values, self._frequency_hz[k], marks, phase_rad))
        self._done = count
        oldest = math.floor((count - slow - _SHARED_SAMPLES) * self._step)
        while len(self._kept) > 1 and self._kept[1][0] <= oldest:
            self._kept.popleft()
        channels = [joined(each) if each else self._empty(k, rx) for k, each in enumerate(parts)]
        middle_s = origin_s + plan.cpi_s / 2 + (count - slow) * time.step_s
        return [Heard(channel, *each) for channel, each in zip(channels, latest, strict=True)], middle_s

    def dwells_s(self, rx: AntennaArray, txs: Sequence[AntennaArray]) -> list[tuple[float | None, float | None]]:
        """For each link, the dwells that the transmitter's and the receiver's switches had in the latest block."""
        clear = self._clear_inputs()
        if not any(end.dwell_s for end in (rx, *txs)) or (clear is not None and is_drowned(clear)):
            return [(None, None)] * len(txs)
        return heard_dwells_s(self.latest.samples, self._plan, rx, txs, clear)

    def _clear_inputs(self) -> Bools | None:
        """What is clear in the latest block: a comb's samples, or the outputs of the spread tones' filters."""
        clear = self.latest.clear
        return clear_tones(clear, self._plan) if clear is not None and self._plan.window else clear

    def _blocks(self, count: int) -> Iterator[tuple[int, int, slice]]:
        """The blocks that bring the channel to `count` samples: each one's first and end sample, and its new ones.

        The latest window has a block of its own, since arrays may have moved before it. A comb's block is exactly one
        window long, as its tones are orthogonal over that length alone.
        """
        if count <= self._done:
            return
        slow = len(self._time.t_s)
        shared, spare = (_SHARED_SAMPLES, _SPARE_SAMPLES) if self._plan.window else (0, 0)
        last_begins = count - slow if count - slow - self._done > spare else self._done
        for begin, end in pairwise([*range(self._done, last_begins, slow), last_begins, count]):
            first = max(min(begin - shared, end - slow), 0)
            yield first, max(end, first + slow), slice(begin - first, end - first)

    def _demodulate(
        self, first: int, end: int, new: slice, rx: AntennaArray, txs: Sequence[AntennaArray]
    ) -> tuple[list[LinkBlock], BlockPlace]:
        plan, time, extra = self._plan, self._time, end - first - len(self._time.t_s)
        first_sample, length = math.floor(first * self._step), plan.samples + math.floor(extra * self._step)
        parts = [
            samples[:, max(first_sample - before, 0) : first_sample + length - before]
            for before, samples in self._kept
            if before < first_sample + length
        ]
        samples = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        switches = sum(array.dwell_s is not None for array in (rx, *txs))
        self.latest = Screened(samples, clear_samples(samples, occupied(plan), switches))
        clear = self._clear_inputs()
        if plan.window and extra:
            time = SlowTime.even(end - first, (end - first) * time.step_s)
        if clear is not None and is_drowned(clear):
            blocks = [LinkBlock(np.zeros((rx.ports, tx.ports, len(time.t_s)), np.complex64), 0.0) for tx in txs]
        elif plan.window:
            blocks = spread_blocks(samples, plan, time, rx, txs, [link.reference for link in self.links], clear)
        else:
            blocks = comb_blocks(samples, plan, clear)
        return blocks, BlockPlace(first_sample, length / 2 / plan.sample_rate_hz, time, new)

    def _empty(self, link: int, rx: AntennaArray) -> Channel:
        frequency_hz = self._frequency_hz[link]
        values = np.zeros((0, rx.ports, *frequency_hz.shape), np.complex64)
        return Channel(*self._names[link], np.zeros(0), values, frequency_hz, np.zeros(0, bool))
