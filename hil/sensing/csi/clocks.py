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
_PROBES, _BEST = 4000, 1000
"""The number of one log's fingerprints that are looked up in the other, and of the most distinct matches that vote."""
_AGREEMENT_S = 2e-4
"""Two offsets between the clocks agree if they are this close, which is less than one interval of any usual log."""
_FEWEST_AGREEING = 3 * _INTERVALS
"""The fewest matches that must agree. Fingerprints overlap, so one chance match can bring `_INTERVALS` of them."""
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
    best = np.argsort((distances[:, 0] + 1) / (distances[:, 1] + 1))
    best = best[counts[nearest[best, 0]] == 1][:_BEST]  # A fingerprint that occurs twice identifies nothing.
    if len(best) < _FEWEST_AGREEING:
        return None
    own_s, theirs_s = t_s[probes[best]] - t_s[0], reference_s[firsts[nearest[best, 0]]]
    # Each match votes for those whose offset it could share, and a robust line is fitted to the winner's voters.
    offset_s = theirs_s - own_s
    votes = np.abs(offset_s[:, None] - offset_s) < _AGREEMENT_S + _MOST_RATE_ERROR * np.abs(own_s[:, None] - own_s)
    voters = votes[votes.sum(axis=1).argmax()]
    if np.count_nonzero(voters) < _FEWEST_AGREEING:
        return None
    rate, origin_s = siegelslopes(theirs_s[voters], own_s[voters])
    if np.count_nonzero(np.abs(origin_s + rate * own_s - theirs_s) < _AGREEMENT_S) < _FEWEST_AGREEING:
        return None
    return origin_s + rate * (t_s - t_s[0])


def _fingerprints(t_s: Floats) -> Floats:
    """(N - 8, 8): the intervals that follow each packet, in whole microseconds."""
    return sliding_window_view(np.round(np.diff(t_s) * 1e6), _INTERVALS)
