"""What every reader of a CSI log returns, and the checks of its size and its times that all readers share."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.arrays import Complexes, Floats
from hil.errors import InputError

MOST_VALUES = 2**28
"""The most complex values in one log, which take 2 GB. It is two hours of 3 x 30 values at 400 packets a second."""
FEWEST_PACKETS = 16
"""A log with fewer packets than this cannot fill two of the shortest windows."""
_LEAP_S = 1.0
"""A packet whose time is further than this from both of its neighbours' times has a damaged timestamp."""


@dataclass(frozen=True, eq=False)
class PacketLog:
    """One receiver's estimates of the channel, one for each of N packets, as its card reported them."""

    path: Path
    t_s: Floats
    """(N,): when each packet arrived, on the receiver's own clock."""
    values: Complexes
    """(N, Rx antennas, Tx streams, F), complex64."""
    offset_hz: Floats
    """(F,), rising: each subcarrier's frequency less the carrier's."""
    carrier_hz: float | None = None
    """The carrier, if the log states it."""
    coherent: bool = False
    """Whether the packets share one phase and one gain, so that nothing random has to be removed from them."""
    synchronised: bool = False
    """Whether `t_s` is on a clock that the other receivers' logs share."""
    separate_gains: bool = False
    """Whether each antenna has a gain control of its own, so that only one antenna's streams share a packet's gain."""
    notes: tuple[str, ...] = ()
    """What was wrong in the file and has been left out, as sentences for the user."""


def check_size(path: Path, values: int) -> None:
    if values > MOST_VALUES:
        raise InputError(
            f"{path} holds {values:,} complex values, and the limit is {MOST_VALUES:,}; cut it into shorter logs"
        )


def in_order(log: PacketLog, wrap_s: float | None = None) -> PacketLog:
    """The log with rising times, and without the packets that are empty, repeated or have a damaged timestamp.

    `wrap_s` is the time after which the receiver's counter returns to zero, if it does.
    """

    def unwrapped(t_s: Floats) -> Floats:
        return t_s if wrap_s is None else np.unwrap(t_s, period=wrap_s)

    def check_count(kept: int) -> None:
        if kept < FEWEST_PACKETS:
            raise InputError(
                f"{log.path} has {kept} usable packets among {len(log.t_s)}, and at least {FEWEST_PACKETS} are needed; "
                "a usable packet has a time of its own, and values that are finite and not all zero"
            )

    filled = np.isfinite(log.values).all(axis=(1, 2, 3)) & log.values.any(axis=(1, 2, 3))
    kept = np.flatnonzero(filled & np.isfinite(log.t_s))
    check_count(len(kept))
    steps_s = np.abs(np.diff(unwrapped(log.t_s[kept])))
    if (usual_s := np.median(steps_s)) > _LEAP_S:
        raise InputError(
            f"{log.path}: its packets are {usual_s:.3g} s apart, and tracking needs about a hundred a second or more; "
            "check that its times are in seconds"
        )
    leaps = np.pad(steps_s > _LEAP_S, 1, constant_values=True)
    kept = kept[~(leaps[:-1] & leaps[1:])]
    t_s = unwrapped(log.t_s[kept])
    if len(back := np.flatnonzero(np.diff(t_s) < -_LEAP_S)):
        raise InputError(
            f"{log.path}: the receiver's clock steps back by {t_s[back[0]] - t_s[back[0] + 1]:.1f} s at packet "
            f"{kept[back[0] + 1] + 1}, as it does where two logs have been joined; cut the log there"
        )
    t_s, firsts = np.unique(t_s, return_index=True)
    kept, notes = kept[firsts], log.notes
    check_count(len(kept))
    if len(left_out := np.setdiff1d(np.arange(len(log.t_s)), kept)):
        notes += (
            f"{log.path}: left out {len(left_out)} packets that are empty, repeated or wrongly timed; "
            f"the first is packet {left_out[0] + 1}",
        )
    return replace(log, t_s=t_s, values=log.values[kept], notes=notes)
