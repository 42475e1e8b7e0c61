"""The two ends of a link as a receiver knows them, and what a waveform makes of one block of samples.

A *port* is what the receiver can tell apart at one end of a link. A wired array has one for each element (at a
transmitter, each tone). A switched array has its fixed antenna as port 0, and then its elements. A *stream* is the
channel from one Tx port to one Rx port, at L times.
"""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Complexes, Floats

_FADED_SILENCE = 0.05
"""This much silence tells a faded element from the marker, and does no harm once the fade has gone."""


@dataclass(frozen=True, eq=False)
class AntennaArray:
    """One end of a link, as the receiver knows it. N counts its elements."""

    along_m: Floats
    """(N,): each element's place along the array."""
    shape_m: Floats | None
    """(N,), foreshortened by the target's elevation. None while it moves or is unknown."""
    dwell_s: float | None
    """Of its RF switch, if it has one."""
    weights: Complexes
    """(N,): these undo each element's cable phase. A dead element has 0."""
    precoder: Complexes | None
    """(N, tones): how a transmitter mixes its tones into beams."""
    timed: bool = False
    """Whether this is a wired transmitter whose `weights` are stored phases, which hold once its timing is found."""
    faded: tuple[int, ...] = ()
    """Elements that stand in a null of the static field."""

    @property
    def live(self) -> Floats:
        """(N,): 1 for an element whose slot is not silent, 0 for a dead one, and a little under 1 for a faded one."""
        faded = np.isin(np.arange(len(self.weights)), self.faded) if self.faded else False
        return (self.weights != 0) * (1 - _FADED_SILENCE * faded)

    @property
    def fixed_ports(self) -> int:
        return 0 if self.dwell_s is None else 1

    @property
    def ports(self) -> int:
        return len(self.along_m) + self.fixed_ports


@dataclass(frozen=True, eq=False)
class SlowTime:
    """How a signal becomes a stream's L samples. Times count from the middle of the window."""

    t_s: Floats
    """(L,), evenly spaced."""
    length_s: float
    fine_s: Floats
    """(T,), evenly spaced: a signal x at these times gives the stream x @ decimation."""
    decimation: Complexes
    """(T, L); or (0, L) if `fine_s` is `t_s`, and the stream is the signal itself."""

    @classmethod
    def even(cls, count: int, length_s: float) -> "SlowTime":
        """The middles of `count` equal parts of a window, at which a stream is the signal itself."""
        t_s = ((np.arange(count) + 0.5) / count - 0.5) * length_s
        return cls(t_s, length_s, t_s, np.zeros((0, count), np.complex64))

    @property
    def step_s(self) -> float:
        return self.length_s / len(self.t_s)


@dataclass(frozen=True, eq=False)
class LinkBlock:
    """One transmitter's streams in one block of samples. Each tone's phase counts from the block's first sample."""

    streams: Complexes
    """(Rx ports, columns, L), in units of full scale. The columns are the Tx ports, and then the timing tone if there
    is one. A stream that was not measured holds zeros."""
    direct_snr: float
    """The static paths' energy over the noise density."""
    cfo_hz: float = 0.0
    """The transmitter's carrier frequency offset (CFO), as this receiver hears it."""
    sfo: float = 0.0
    """The relative sampling frequency offset (SFO) that has been taken out of the streams. It is a rough estimate."""
    reference: tuple[int, int] | None = None
    """With clock recovery: the Rx port and the Tx port of the stream whose phase has been brought to zero."""
    common_phase_rad: Floats | None = None
    """(L,): with clock recovery, the phase that was taken out of every stream for that."""
    blanked: bool = False
    """Whether bursts of interference were blanked in the block's samples."""
