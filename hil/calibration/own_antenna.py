"""Reference calibration against the array's own radio, whose Tx antenna stands in front of it on its cable.

What leaks inside the radio, l, adds to the direct path, d, and turns each element's phase by about Im(l / d). The array
is therefore measured at two distances that differ by an odd number of half wavelengths. That reverses d, so the mean of
the two phases is nearly free of l. The second distance is also much longer, so a level that does not fall with it shows
that the leakage is the stronger of the two.
"""

import math
from dataclasses import replace

import numpy as np
from msgspec import structs

from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.calibration.partner import Measured
from hil.errors import HilError

_NEARER_M = 0.4
"""Nearer than for another radio, since the direct path must outweigh the leakage. At 1 cm, it errs by 1.4 degrees."""
_FURTHER = 1.6
"""The second distance over the first, which makes the direct path 4 dB weaker."""
_LEVEL_TOLERANCE_DB, _PHASE_TOLERANCE_DEG = 2.5, 40.0
"""How far the fall in level may be from the direct path's, and one measurement's phases from the other's. Leakage that
is 15 dB below the nearer direct path can reach either."""
_UNCONFIRMED_DEG = 15.0
"""The error that is stored with phases from one distance alone. Leakage 12 dB below the direct path gives it."""


def own_distances_m(bench: Bench, ap: Ap, nearer_m: float | None) -> tuple[float, float]:
    """The two distances. The first is `nearer_m`, if that is given."""
    wavelength_m = derived.wavelength_m(bench)
    if nearer_m is None:
        nearer_m = max(_NEARER_M, round(1.5 * (ap.elements - 1) * (ap.spacing_m or wavelength_m / 2), 1))
    if not math.isfinite(nearer_m):
        return nearer_m, nearer_m
    return nearer_m, round(nearer_m + (round((_FURTHER - 1) * nearer_m / wavelength_m) + 0.5) * wavelength_m, 3)


def at_gain_of(bench: Bench, ap: Ap, first: Measured) -> Bench:
    """The bench with this receiver held at the gain of its `first` measurement, since its phases depend on its gain."""
    if ap.role == "tx":
        return bench
    held = structs.replace(ap, gain_db=first.calibration.rx_gain_db)
    return structs.replace(bench, ap=tuple(held if each == ap else each for each in bench.ap))


def combined(ap: Ap, near: Measured, near_m: float, far: Measured, far_m: float) -> Measured:
    """The mean of the two measurements. Raises HilError if they do not both show the direct path."""
    first, second = (np.exp(1j * np.radians(each.calibration.phases_deg)) for each in (near, far))
    second *= np.sign(np.vdot(second, first))
    apart_deg = float(np.ptp(np.degrees(np.angle(second * first.conj()))))
    fall_db, due_db = near.level_db - far.level_db, 20 * math.log10(far_m / near_m)
    if abs(fall_db - due_db) > _LEVEL_TOLERANCE_DB or apart_deg > _PHASE_TOLERANCE_DEG:
        raise HilError(
            f"nothing was stored for {ap.name}: between the two distances its level fell by {fall_db:z.1f} dB, where "
            f"{due_db:.1f} dB is due, and its phases changed by {apart_deg:.0f} degrees. Either the antenna was not "
            "where it should be, or the radio leaks too much inside itself. Keep the Tx and Rx cables apart and try "
            "--distance-m 0.25, or calibrate against a second radio"
        )
    calibration = structs.replace(
        near.calibration,
        phases_deg=tuple(np.degrees(np.angle(first + second)).round(2).tolist()),
        error_deg=round(math.hypot(far.calibration.error_deg, apart_deg / 4), 2),
    )
    return replace(near, calibration=calibration, warnings=list(dict.fromkeys(near.warnings + far.warnings)))


def unconfirmed(ap: Ap, measured: Measured) -> Measured:
    """A measurement at one distance alone, with the error and the warning that it deserves."""
    error_deg = round(math.hypot(measured.calibration.error_deg, _UNCONFIRMED_DEG), 2)
    words = (
        f"{ap.name} was measured against its own radio at one distance, which cannot tell the radio's inner leakage "
        "from the direct path; `hil calibrate --reference all` uses two"
    )
    calibration = structs.replace(measured.calibration, error_deg=error_deg)
    return replace(measured, calibration=calibration, warnings=[*measured.warnings, words])
