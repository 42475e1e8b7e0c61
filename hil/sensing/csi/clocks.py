"""Bringing two receivers' clocks together, by the packets that both have heard.

A transmitter never keeps its intervals exactly. It waits for the air and for its own scheduler, so a few consecutive
intervals are a fingerprint, which every receiver measures alike to about a microsecond.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree
from scipy.stats import siegelslopes

from hil.arrays import Floats

_INTERVALS = 8
"""The length of a fingerprint. A longer one is more distinct, but is more often broken by a lost packet."""
_PROBES, _BEST = 1000, 100
"""So many fingerprints of one log are looked up in the other, and a line is fitted to the most distinct matches."""
_AGREEMENT_S = 2e-4
"""A match agrees with the line if it lies this near to it, which is less than one interval of any usual log."""
_FEWEST_AGREEING = 12
"""The line is believed if it has at least this many agreeing matches, and if they are most of those that it fits."""
_MOST_RATE_ERROR = 2e-3
"""The largest relative difference between two clocks' rates that is believed. IEEE 802.11 allows each 2e-5."""


def on_reference_clock(t_s: Floats, reference_s: Floats) -> Floats | None:
    """The rising packet times `t_s` on the clock of another receiver, which heard packets at `reference_s`.

    The result is origin + rate * t_s, fitted to the packets whose fingerprints match. It is None if too few match: the
    logs are then of different moments, or their intervals are too regular, or too many packets are lost.
    """
    if min(len(t_s), len(reference_s)) < _INTERVALS + _FEWEST_AGREEING:
        return None
    known, firsts, counts = np.unique(_fingerprints(reference_s), axis=0, return_index=True, return_counts=True)
    if len(known) < _FEWEST_AGREEING:
        return None
    probes = np.arange(0, len(t_s) - _INTERVALS, len(t_s) // _PROBES + 1)
    distances, nearest = KDTree(known).query(_fingerprints(t_s)[probes], k=2)
    # A match is distinct if the second nearest fingerprint is much further away (Lowe's ratio test).
    ratios = np.where(counts[nearest[:, 0]] > 1, 1.0, (distances[:, 0] + 1) / (distances[:, 1] + 1))
    best = np.argsort(ratios, kind="stable")[: min(_BEST, max(len(probes) // 10, _FEWEST_AGREEING))]
    own_s, theirs_s = t_s[probes[best]] - t_s[0], reference_s[firsts[nearest[best, 0]]]
    rate, origin_s = siegelslopes(theirs_s, own_s)
    agreeing = np.count_nonzero(np.abs(origin_s + rate * own_s - theirs_s) < _AGREEMENT_S)
    if agreeing < max(_FEWEST_AGREEING, len(best) / 2) or abs(rate - 1) > _MOST_RATE_ERROR:
        return None
    return origin_s + rate * (t_s - t_s[0])


def _fingerprints(t_s: Floats) -> Floats:
    """(N - 8, 8): the intervals that follow each packet, in whole microseconds."""
    return sliding_window_view(np.round(np.diff(t_s) * 1e6), _INTERVALS)
