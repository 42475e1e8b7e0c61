"""The channel of one link: its complex gain over time, Rx port, Tx port and frequency.

Every source ends in this type: a radio's samples, the simulator, a recording, or another system's log of channel state
information (CSI). The detector, the recording and the plots take it from there, and do not know where it came from.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hil.arrays import Bools, Complexes, Floats


@dataclass(frozen=True, eq=False)
class Channel:
    """One link's complex gain at L times, from T transmitter ports to R receiver ports, at F frequencies.

    A *port* is what a receiver can tell apart at one end of a link. A wired array has one port for each element. A
    switched array has its fixed antenna as port 0, and then its elements. The static paths and the cables' phases are
    still in the channel.

    The samples form *stretches*. Within a stretch they are evenly spaced in time and continuous in phase. Between two
    stretches lies a *gap*, in which nothing was measured and across which the phases cannot be compared.
    """

    tx: str
    """The name of the transmitting AP."""
    rx: str
    """The name of the receiving AP."""
    t_s: Floats
    """(L,): the time of each sample, rising, on the same clock as the run's tracks."""
    values: Complexes
    """(L, R, T, F), complex64, in units of the receiver's full scale. A pair of ports that was not measured holds 0."""
    frequency_hz: Floats
    """(T, F): the frequency on the air at which each Tx port was measured. With tones, F is 1."""
    after_gap: Bools
    """(L,): true for the first sample of each stretch, which does not continue the phase of the sample before it."""
    common_phase_rad: Floats | None = None
    """(L,): the unwrapped phase that clock recovery has taken out of all the ports, or None if it took out none.

    Two radios with free clocks share no phase, so the channel's phase is measured against one of its own strong pairs
    of ports. The slope of this phase is 2 pi times the carrier frequency offset between the two radios.
    """

    def __len__(self) -> int:
        return len(self.t_s)

    def __getitem__(self, samples: slice) -> "Channel":
        """The channel at a slice of its samples, with a step of 1. The arrays are views, and nothing is copied."""
        phase_rad = None if self.common_phase_rad is None else self.common_phase_rad[samples]
        return Channel(
            self.tx,
            self.rx,
            self.t_s[samples],
            self.values[samples],
            self.frequency_hz,
            self.after_gap[samples],
            phase_rad,
        )

    @property
    def observed(self) -> Bools:
        """(L, R, T): which pairs of ports were measured at each time."""
        return np.asarray((self.values != 0).any(axis=-1))

    @property
    def gaps_s(self) -> Floats:
        """(gaps, 2): for each gap, the times of the last sample before it and of the first sample after it."""
        after = np.flatnonzero(self.after_gap[1:]) + 1
        return np.column_stack([self.t_s[after - 1], self.t_s[after]])

    def between(self, from_s: float, until_s: float) -> "Channel":
        """The part of the channel whose times t satisfy from_s <= t < until_s."""
        first, end = np.searchsorted(self.t_s, [from_s, until_s]).tolist()
        return self[first:end]

    def stretches(self) -> list["Channel"]:
        """The channel cut at its gaps, in order of time."""
        edges = [0, *(np.flatnonzero(self.after_gap[1:]) + 1).tolist(), len(self)]
        return [self[first:end] for first, end in pairwise(edges) if end > first]


def joined(parts: Sequence[Channel]) -> Channel:
    """One channel from one or more consecutive parts of the same link's channel. Their marks of gaps are kept."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    phases_rad = [part.common_phase_rad for part in parts if part.common_phase_rad is not None]
    return replace(
        parts[0],
        t_s=np.concatenate([part.t_s for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        after_gap=np.concatenate([part.after_gap for part in parts]),
        common_phase_rad=np.concatenate(phases_rad) if len(phases_rad) == len(parts) else None,
    )
