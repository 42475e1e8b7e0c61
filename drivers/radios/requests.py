"""What every radio driver refuses before it touches the radio. `place` begins each message."""

import math

import numpy as np

from hil.arrays import Complexes
from hil.devices import RadioInfo, SettingError

DEFAULT_TIMEOUT_S = 1.0
"""A judgement: far longer than a request takes, and short enough that a lost radio is noticed within a few epochs."""
IQ_TRACKING_S = 0.05
"""How long a receiver tracks its IQ balance after tuning, before that correction is frozen. An AD9361 has no other
Rx quadrature calibration. No source gives the time that it needs; a longer one only makes tuning slower."""
LARGEST_TRIM_PPM = 200
"""As far as a Pluto's trim goes. A crystal that is further off is broken, or not the one that the radio expects."""


def check_serial(place: str, found: str, wanted: str | None) -> None:
    """A radio with the wrong serial number is someone else's, and is left as it is.

    A LimeSDR gives its number as 0x9072c00d51d1f, and is listed as 0009072C00D51D1F. Both forms are accepted.
    """
    if wanted is None or (found.startswith("0x") and found[2:].lower() == wanted.lower().lstrip("0")):
        return
    if found.lower() != wanted.lower():
        raise SettingError(
            f"{place}: this radio's serial number is {found or 'missing'}, not {wanted}. "
            "Correct the uri or the serial in the bench file; USB addresses change at every boot."
        )


def check_trim(place: str, error_ppm: float) -> None:
    if not abs(error_ppm) <= LARGEST_TRIM_PPM:
        raise SettingError(
            f"{place}: a trim of {error_ppm:g} ppm is outside this radio's -{LARGEST_TRIM_PPM} to "
            f"{LARGEST_TRIM_PPM} ppm. Check its reference clock."
        )


def check_tuning(place: str, info: RadioInfo, frequency_hz: float, rate_hz: float, advice: str = "") -> None:
    (low, high), (slowest, fastest) = info.tuning_hz, info.sample_rate_hz
    if not low <= frequency_hz <= high:
        raise SettingError(
            f"{place}: {frequency_hz / 1e6:g} MHz is outside this radio's {low / 1e6:g} to {high / 1e6:g} "
            f"MHz. Change radio.carrier_hz or radio.converter_hz{advice}."
        )
    if not slowest <= rate_hz <= fastest:
        raise SettingError(
            f"{place}: {rate_hz / 1e6:g} MS/s is outside this radio's {slowest / 1e6:g} to "
            f"{fastest / 1e6:g} MS/s. Change radio.sample_rate_hz."
        )


def check_waveform(place: str, waveform: Complexes, channels: int, longest: int) -> None:
    if waveform.ndim != 2 or len(waveform) != channels or not 1 <= waveform.shape[1] <= longest:
        raise SettingError(
            f"{place}: a waveform of shape {waveform.shape} cannot be sent. Give ({channels}, 1 to {longest})."
        )
    # The allowance for float32 rounding is far less than one count, so nothing wraps.
    if not (peak := float(np.abs(waveform).max())) <= 1 + 1e-6:
        raise SettingError(f"{place}: the waveform's magnitude reaches {peak:g}. Scale it to 1 at most.")


def check_capture(place: str, samples: int, most: int) -> None:
    if not 1 <= samples <= most:
        raise SettingError(
            f"{place}: a capture holds 1 to {most} samples a channel, not {samples}. Change radio.cpi_s."
        )


def allowed_tx_gain_db(place: str, gain_db: float, ceiling_db: float, least_db: float, step_db: float) -> float:
    """Rounded down to a step. All count from the radio's maximum, which is 0 dB."""
    if not gain_db <= ceiling_db:
        raise SettingError(
            f"{place}: a Tx gain of {gain_db:g} dB is above the ceiling of {ceiling_db:g} dB. "
            "Lower gain_db, or raise radio.max_tx_gain_db if you may radiate that much."
        )
    if not least_db <= gain_db <= 0:
        raise SettingError(
            f"{place}: a Tx gain of {gain_db:g} dB is outside this radio's {least_db:g} to 0 dB. Change gain_db."
        )
    return max(step_db * math.floor(gain_db / step_db), least_db)


def nearest_rx_gain_db(place: str, gain_db: float, low_db: float, step_db: float, high_db: float) -> float:
    if math.isnan(gain_db):
        raise SettingError(f"{place}: the Rx gain is not a number. Give one in dB.")
    return min(low_db + step_db * round((min(max(gain_db, low_db), high_db) - low_db) / step_db), high_db)
