"""What a shape policy is given, and what it gives back.

M counts APs and N the elements of the largest array. A field written with `...` may have any leading axes.
"""

from collections.abc import Callable
from dataclasses import dataclass

from hil.arrays import Bools, Floats, Ints

REGIMES = ("degraded", "uncertain", "confident")
DEGRADED, UNCERTAIN, CONFIDENT = range(3)


@dataclass(frozen=True, eq=False)
class PredictedTrack:
    """One track, as the twin expects it at the next capture."""

    number: int
    state: Floats
    """[x, y, vx, vy]"""
    covariance: Floats
    """(4, 4)"""
    bearing_rad: Floats
    """(M,), from each AP."""
    sigma_rad: Floats
    """(M,): the bearing's standard deviation."""
    bearing_rate_radps: Floats
    """(M,)"""
    radius_m: float = 0.0
    """The target's, or 0 for a point."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """What the twin expects at the next capture. The first three fields describe the primary target."""

    bearing_rad: Floats
    """(..., M), over the full circle."""
    sigma_rad: Floats
    """(..., M): the bearing's standard deviation, infinite when there is no track."""
    bearing_rate_radps: Floats
    """(..., M)"""
    shapes_m: Floats
    """(..., M, N): as last commanded, padded as `Layout.present`."""
    regime: Ints
    """(..., M): the last epoch's."""
    period_s: Floats | float
    """The time until that capture, and between later ones: one number, or (...,)."""
    reach_m: Floats | None = None
    """(M,): how far each array's elements may move either way; 0 without an actuator. A run always gives this and the
    fields below, and clips a choice to it."""
    along_m: Floats | None = None
    """(M, N): each element's place along its array, from the array's centre."""
    present: Bools | None = None
    """(M, N): False for the padding of an array with fewer than N elements."""
    wavelength_m: float | None = None
    tracks: tuple[PredictedTrack, ...] = ()
    """Every confirmed or coasting track, with the primary one first."""
    link_snr: Floats | None = None
    """(K,), Tx by Tx: each link's SNR in the last epoch, as a ratio, or 0 where it detected nothing."""
    phase_error_rad: Floats | None = None
    """(M,): the likely error in each element's calibrated phase, which start-up finds from the multipath."""
    duty_budget_s: Floats | None = None
    """(M,): for how long each array's motors may run now."""
    busy_s: Floats | None = None
    """(M,): for how long after that capture begins each array will still be moving; infinite while it has a fault."""
    idle_s: float = 0.0
    """The time from now until that capture begins. A move that ends within it blinds no array."""


@dataclass(frozen=True, eq=False)
class Choice:
    shapes_m: Floats
    """(..., M, N)"""
    regime: Ints
    """(..., M), indexing `REGIMES`."""
    weighed: bool = False
    """Whether the policy has already weighed each move against its blind time. The planner then makes it as it is, if
    the duty budget allows and a link is left."""
    delay_s: float = 0.0
    """How much later than the schedule proposes the next capture is to begin, from 0 to 20 s. A move that ends within
    the longer wait blinds no array. If a policy is asked twice in an epoch, its first delay counts."""


ShapePolicy = Callable[[Outlook], Choice]
