"""Percentiles of position errors, in a memory that does not grow with the run."""

import numpy as np

_EDGES_M = np.geomspace(1e-7, 1e5, 12001)
"""Errors are counted in these bins, which give any percentile to 0.12%."""


class ErrorCounts:
    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES_M) - 1, int)

    def add(self, error_m: float) -> None:
        self._counts[np.searchsorted(_EDGES_M[1:-1], error_m)] += 1

    def quantile_m(self, share: float) -> float | None:
        """The error that this share of those added do not exceed, or None if there are none."""
        counts = self._counts.cumsum()
        if not counts[-1]:
            return None
        ranks = share * (counts[-1] - 1)
        bins = np.searchsorted(counts, [np.floor(ranks), np.ceil(ranks)], side="right")
        return float(np.interp(ranks % 1, [0, 1], np.sqrt(_EDGES_M[bins] * _EDGES_M[bins + 1])))
