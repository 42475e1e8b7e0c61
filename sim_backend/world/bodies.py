"""Anything that moves and echoes, in the form in which it is traced."""

from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from sim_backend.world.people.body import Spheroids


class Body(NamedTuple):
    """S spheroids or points at T times."""

    spheroids: Spheroids
    strength: Floats | float
    """The factor on each echo, one for all or (T, 1): a spheroid's reflection coefficient, or the root of a point's
    cross-section."""
    may_be_outside: bool = False
    """Whether the room's outer walls can stand between it and the radios."""
    screen: tuple[Floats, Floats, float] | None = None
    """For a person, who casts a shadow: the trunk's places (T, 2), the head's heights (T,), and the relative width."""

    def raised(self, height_m: float) -> "Body":
        centre_m = self.spheroids.centre_m + np.array([0, 0, height_m])
        return self._replace(spheroids=self.spheroids._replace(centre_m=centre_m))


def points(places_m: Floats) -> Spheroids:
    """Point scatterers of 1 m^2 at (T, S, 3) places, as `trace_echoes` takes them."""
    return Spheroids(places_m, np.zeros_like(places_m), np.zeros(places_m.shape[1]))
