"""Series from which bursts of interference have been blanked: what is left of them, and how their holes are bridged.

`clear` marks the samples of a series that no burst has touched. A hole is bridged by a straight line, after clock
recovery has brought the static paths to rest. Those then pass unchanged, so a hole makes no step in the channel.
"""

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints

PARTS = 4
"""Each sample of the channel is bridged in this many parts. The fastest echo turns by a tenth of a cycle in each."""
LEAST_PART = 0.25
"""A part with less than this share of clear samples counts as a hole, since a line from it would spread its noise."""
_LEAST_CLEAR, _LONGEST_HOLE = 0.05, 1 / 3
"""A block of samples is discarded if the share of it that is free of interference is below `_LEAST_CLEAR`, or if one
unbroken blanked stretch takes more than the share `_LONGEST_HOLE` of it."""


def is_drowned(clear: Bools) -> bool:
    """Whether too little of a block is left to stand for the whole of it."""
    kept = np.flatnonzero(clear)
    longest_hole = np.diff(kept, prepend=-1, append=len(clear)).max() - 1
    return bool(len(kept) < _LEAST_CLEAR * len(clear) or longest_hole > _LONGEST_HOLE * len(clear))


def clear_outputs(clear: Bools, hop: int, hops: int) -> Bools:
    """Which outputs of a filter are clear, if it gives one every `hop` samples and is `hops` of those long."""
    spoilt = ~clear[: len(clear) // hop * hop].reshape(-1, hop).all(axis=1)
    return np.asarray(np.convolve(spoilt, np.ones(hops), "valid") == 0)


def interpolated(values: Complexes, places: Floats, wanted: Floats) -> Complexes:
    """(..., n) values at n rising places, linearly at the `wanted` ones. Beyond either end they stay constant."""
    index = np.interp(wanted, places, np.arange(len(places)))
    left = index.astype(int)
    before, after = values[..., left], values[..., np.minimum(left + 1, len(places) - 1)]
    return before + (index - left).astype(np.float32) * (after - before)


def bridged(values: Complexes, clear: Bools) -> Complexes:
    """(..., n) values, in which each hole is replaced by the line between its two neighbours."""
    return interpolated(values[..., clear], np.flatnonzero(clear), np.arange(len(clear)))


def part_edges(edges: Ints) -> Ints:
    """The edges of the PARTS parts of each span between two `edges`."""
    return np.rint(np.interp(np.arange(PARTS * (len(edges) - 1) + 1) / PARTS, range(len(edges)), edges)).astype(int)


def clear_parts(clear: Bools, edges: Ints) -> tuple[Bools, Ints, Floats]:
    """Which parts between these edges are no holes; and for those, the number of clear samples and their mean index."""
    counts, moments = (np.diff(np.append(0, np.cumsum(each))[edges]) for each in (clear, clear * np.arange(len(clear))))
    used = counts >= np.maximum(LEAST_PART * np.diff(edges), 1)
    return used, counts[used], moments[used] / counts[used]


def clear_means(series: Complexes, clear: Bools, edges: Ints) -> tuple[Complexes, Floats]:
    """The mean of the clear samples of (..., n) series in each part that is no hole, and their mean index."""
    used, counts, places = clear_parts(clear, edges)
    sums = np.add.reduceat((series * clear)[..., : edges[-1]], edges[:-1], axis=-1)
    return sums[..., used] / counts.astype(np.float32), places


def bridged_means(series: Complexes, clear: Bools, edges: Ints) -> Complexes:
    """The means of (..., n) series between `edges`, with the holes bridged from part to part."""
    parts = part_edges(edges)
    values = interpolated(*clear_means(series, clear, parts), (parts[:-1] + parts[1:] - 1) / 2)
    return values.reshape(*values.shape[:-1], -1, PARTS).mean(axis=-1)
