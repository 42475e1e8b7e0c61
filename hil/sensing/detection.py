"""What a detector gives."""

from dataclasses import dataclass

from hil.arrays import Complexes
from hil.model.measured import Measured


@dataclass(frozen=True, eq=False)
class Detection:
    """One echo on one link. Leave out whatever was not measured.

    The tracker weighs each measurement by its variance, so a variance that is too small does more harm than one that is
    too large.
    """

    doppler_hz: Measured | None = None
    """The bistatic Doppler at the middle of the capture. It is positive while the path shortens."""
    departure_rad: Measured | None = None
    """The angle of departure (AoD), from the transmitter's broadside towards its last element."""
    arrival_rad: Measured | None = None
    """The angle of arrival (AoA), likewise at the receiver."""
    snr_db: float | None = None
    """The echo's energy in the whole capture, over the noise density."""
    arrival_view: Complexes | None = None
    """The echo at each of the receiver's elements, to any scale. The window draws it, and `hil calibrate` needs it."""
    departure_view: Complexes | None = None
    """Likewise at the transmitter."""
    spread: float | None = None
    """The share of the energy from these bearings that has some other Doppler: 0 for a point, and about 0.3 for a
    walker, whose limbs swing. The tracker knows a person by it."""
    departure_range_m: Measured | None = None
    """From the transmitter's centre to the target, which a large array finds from the wavefront's curvature."""
    arrival_range_m: Measured | None = None
    """Likewise from the receiver's."""
    power_dbfs: float | None = None
    """The echo's power over full scale, in the mean over the pairs of antennas. The tracker knows a pet by it."""
