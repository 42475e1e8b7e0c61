"""All that the tracker is told once: the bench, its settings and the parameters."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hil.arrays import Bools, Floats
from hil.model.geometry import Layout
from hil.twin.parameters import Parameters
from hil.twin.surroundings import Surroundings


@dataclass(frozen=True, eq=False)
class Setting:
    layout: Layout
    surroundings: Surroundings
    area_m: Floats
    max_speed_mps: float
    process_noise: float
    gate_sigmas: float
    coast_s: float
    standing_s: float
    cpi_s: float
    radius_m: float | None = None
    """The target's radius, if the bench gives it."""
    deficit: float | None = None
    """The target's Doppler deficit, if it is known. Imported Doppler measurements are taken to have none."""
    max_tracks: int = 1
    is_foreign: bool = False
    """Whether the measurements come from another system, which has already picked them out as a target's."""
    has_multipath: bool = True
    """Whether start-up found reflections. Without any, ghosts are rare."""
    can_start: bool = True
    """Whether there are bearings, without which a track that has been deleted could never be started again."""
    parameters: Parameters = field(default_factory=Parameters)

    @cached_property
    def area_size_m(self) -> float:
        return float(np.ptp(self.area_m, axis=0).max())

    @cached_property
    def is_directional(self) -> Bools:
        """(M,): whether each array's elements are taken to favour their front. One that has its back to the middle of
        the area cannot be meant to."""
        return np.asarray(np.vecdot(self.area_m.mean(axis=0) - self.layout.position_m, self.layout.normal) > 1e-6)

    @cached_property
    def baselines_m(self) -> Floats:
        """(K,): the length of each link's direct path."""
        tx_m, rx_m = self.layout.centres_m[self.layout.links.T]
        return np.asarray(np.linalg.norm(tx_m - rx_m, axis=1))
