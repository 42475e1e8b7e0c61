"""One epoch's scan, with what the steps of the tracker share about it."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.twin.scan import Scan


@dataclass(frozen=True, eq=False)
class Epoch:
    scan: Scan
    t_s: float
    dt_s: float
    """The time since the epoch before, or 0 for the first."""
    clutter: Floats
    """(D,): the density at each detection of all that no target causes, over a uniform density."""
    familiarity: Floats
    """(D,): as `ClutterMap.at` gives it."""

    def share(self, rate_per_s: float | Floats) -> Floats:
        """The probability that something with this rate has happened since the epoch before."""
        return np.asarray(-np.expm1(-rate_per_s * self.dt_s))
