"""An AD9361's settings. Each is read back, because neither pyadi-iio nor the radio reports every one that it drops."""

import logging
import math
import time
from dataclasses import replace
from typing import Any

from drivers.radios.iio_link import ADC, DAC, PHY, Attribute, Link
from drivers.radios.requests import IQ_TRACKING_S
from hil.devices import DeviceError, RadioInfo

RX_LO = Attribute("frequency", "altvoltage0", output=True)
TX_LO = Attribute("frequency", "altvoltage1", output=True)
RX_OFF = Attribute("powerdown", "altvoltage0", output=True)
TX_OFF = Attribute("powerdown", "altvoltage1", output=True)
RATE = Attribute("sampling_frequency", "voltage0")
CRYSTAL = Attribute("xo_correction")
CALIBRATION = Attribute("calib_mode")
STATE = Attribute("ensm_mode")
QUADRATURE_TRACKING = Attribute("quadrature_tracking_en", "voltage0")

SLOWEST_RATE_HZ = 521e3
"""With the FIR filter that pyadi-iio loads. Until it is loaded, the radio advertises four times as much."""
LEAST_TX_GAIN_DB = -89.75
"""The AD9361's greatest Tx attenuation."""
ROUNDING_HZ = 10
"""The synthesisers land within a few hertz of what is asked."""
REFERENCE_STEP_HZ = 20_000
"""Every usual reference, such as 19.2, 30.72 or 40 MHz, is a multiple of this, and no trim reaches half of it."""
CALIBRATING_S = 2.0
"""Extra time for a calibration, which holds the reply back until it is done. A generous judgement."""
FILTER_LOADING_S = 2.0
"""Extra time for setting the rate, which loads the FIR filter. A generous judgement."""

log = logging.getLogger(__name__)


def numbers(link: Link, attribute: Attribute, count: int) -> list[float]:
    text = link.read(attribute)
    try:
        values = [float(word) for word in text.strip("[] \n").removesuffix("dB").split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise link.fail(f"{attribute} reads {text!r}, which makes no sense. Replug the radio.")
    return values


def number(link: Link, attribute: Attribute) -> float:
    return numbers(link, attribute, 1)[0]


def limits(link: Link, attribute: Attribute) -> tuple[float, float, float]:
    """The lowest value, the step and the highest value that the radio takes as it is set now."""
    low, step, high = numbers(link, replace(attribute, name=f"{attribute.name}_available"), 3)
    if attribute == gain(0, output=True) and low >= 0:  # Firmware v0.29 gives attenuation, in thousandths of a dB.
        return -high / 1000, step / 1000, -low / 1000
    return low, step, high


def confirm(link: Link, attribute: Attribute, wanted: float | str, tolerance: float = 1e-3) -> None:
    found: float | str
    if isinstance(wanted, str):
        found = link.read(attribute)
        agrees = found == wanted
    else:
        found = number(link, attribute)
        agrees = abs(found - wanted) <= tolerance
    if not agrees:
        raise DeviceError(
            f"{link.place}: {attribute} reads {found} after being set to {wanted}. "
            "Close other programs that use the radio, or replug it."
        )


def put(link: Link, attribute: Attribute, value: float | str, tolerance: float = 1e-3) -> None:
    link.write(attribute, value)
    confirm(link, attribute, value, tolerance)


def gain(channel: int, output: bool) -> Attribute:
    return Attribute("hardwaregain", f"voltage{channel % 2}", output, chip=channel // 2)


def identify(link: Link) -> RadioInfo:
    (rx_low, _, rx_high), (tx_low, _, tx_high) = limits(link, RX_LO), limits(link, TX_LO)
    return RadioInfo(
        model=link.facts.get("hw_model", "FMComms5" if link.chips > 1 else "AD9361"),
        serial=link.facts.get("hw_serial", "").strip(),
        channels=link.channels,
        tuning_hz=(max(rx_low, tx_low), min(rx_high, tx_high)),
        sample_rate_hz=(SLOWEST_RATE_HZ, limits(link, RATE)[2]),
    )


def stop_waveform(link: Link) -> None:
    for channel in range(link.channels):
        link.write(gain(channel, output=True), LEAST_TX_GAIN_DB)
    link.call("stopping the waveform", lambda sdr: sdr.tx_destroy_buffer())


def silence(link: Link) -> None:
    """Take every step before checking any, so that one which fails does not leave out the rest."""
    stop_waveform(link)
    # Without a buffer the DAC plays its tone generators, and with nothing to play the oscillator still leaks.
    quiet: dict[Attribute, float] = dict.fromkeys(link.each(TX_OFF), 1)
    quiet |= {Attribute("scale", f"altvoltage{n % 8}", True, DAC, n // 8): 0 for n in range(4 * link.channels)}
    for attribute, value in quiet.items():
        link.write(attribute, value)
    quiet |= {gain(channel, output=True): LEAST_TX_GAIN_DB for channel in range(link.channels)}
    for attribute, value in quiet.items():
        confirm(link, attribute, value)


def wake(link: Link) -> None:
    """A chip that another program left asleep refuses every setting, and one left in "alert" passes no signal."""
    for state in link.each(STATE):
        if link.read(state) != "fdd":
            put(link, state, "fdd")


def hold_receiver_steady(link: Link) -> None:
    """Stop the loops that would change a channel's gain or phase in mid-capture."""
    for channel in range(link.channels):
        put(link, replace(gain(channel, output=False), name="gain_control_mode"), "manual")
    for tracking in link.each(QUADRATURE_TRACKING):
        put(link, tracking, 0)


def set_calibration_mode(link: Link, mode: str) -> None:
    """In "auto", as at boot, each change of rate, bandwidth or filter and each long move of the Tx oscillator runs the
    Tx quadrature calibration, which radiates. Only "manual_tx_quad" stops them all."""
    for attribute in link.each(CALIBRATION):
        link.write(attribute, mode)


def _calibrate(link: Link, which: str) -> None:
    link.allow(CALIBRATING_S / 2)
    for attribute in link.each(CALIBRATION):
        link.write(attribute, which, CALIBRATING_S)
    link.allow(0)


def require_no_bursts(link: Link) -> None:
    for attribute in link.each(CALIBRATION):
        if not (mode := link.read(attribute)).startswith("manual_tx_quad"):  # A number follows it.
            raise DeviceError(
                f"{link.place}: {attribute} reads {mode} after being set to manual_tx_quad, so tuning would radiate. "
                "Close other programs that use the radio, or update its firmware."
            )


def set_rate(link: Link, rate_hz: int) -> None:
    link.allow(0)
    link.call(
        "setting the sample rate", lambda sdr: setattr(sdr, "sample_rate", rate_hz), link.chips * FILTER_LOADING_S
    )
    for rate in link.each(RATE):
        confirm(link, rate, rate_hz, ROUNDING_HZ)
    for device, output in ((ADC, False), (DAC, True)):
        # Another program may have left a Pluto's FPGA dividing the rate by eight.
        delivered = Attribute("sampling_frequency", "voltage0", output, device)
        if link.has(delivered) and abs(number(link, delivered) - rate_hz) > ROUNDING_HZ:
            put(link, delivered, round(number(link, RATE)), ROUNDING_HZ)
        for bandwidth in link.each(Attribute("rf_bandwidth", "voltage0", output)):
            low, _, high = limits(link, bandwidth)
            wanted_hz = round(min(max(rate_hz, low), high))
            if number(link, bandwidth) != wanted_hz:
                put(link, bandwidth, wanted_hz)
    if link.chips > 1:
        _synchronise_chips(link)


def _synchronise_chips(link: Link) -> None:
    """Analog Devices' multi-chip synchronisation, which aligns the two chips' samples but not their phases."""

    def share_interface_delays(sdr: Any) -> None:
        for register in (6, 7):  # The Rx and Tx data ports' delays. One clock from the first chip serves both.
            sdr._ctrl_b.reg_write(register, sdr._ctrl.reg_read(register))

    link.call("matching the chips' interfaces", share_interface_delays)
    for state in link.each(STATE):
        put(link, state, "alert")
    for step in range(6):
        for attribute in reversed(link.each(Attribute("multichip_sync"))):  # The first chip pulses the shared line.
            link.write(attribute, step)
        time.sleep(0.001)
    for state in link.each(STATE):
        put(link, state, "fdd")


def tune_receiver(link: Link, frequency_hz: int) -> float:
    """Gives the frequency that it has."""
    for off, oscillator in zip(link.each(RX_OFF), link.each(RX_LO), strict=True):
        put(link, off, 0)
        put(link, oscillator, frequency_hz, ROUNDING_HZ)
    return number(link, RX_LO)


def balance_iq(link: Link) -> None:
    """Track the receiver's quadrature error briefly, and then freeze the correction. The driver has no other way to
    calibrate it, so without this the correction stays that of the frequency at boot."""
    for tracking in link.each(QUADRATURE_TRACKING):
        put(link, tracking, 1)
    time.sleep(IQ_TRACKING_S)
    for tracking in link.each(QUADRATURE_TRACKING):
        put(link, tracking, 0)


def calibrate_dc(link: Link) -> None:
    """The chip measures its RF DC offset only at boot. At 5.8 GHz that old value can clip a receiver by itself."""
    _calibrate(link, "rf_dc_offs")


def start_tx_oscillator(link: Link, frequency_hz: int) -> None:
    for off, oscillator in zip(link.each(TX_OFF), link.each(TX_LO), strict=True):
        put(link, off, 0)
        if abs(number(link, oscillator) - frequency_hz) > ROUNDING_HZ:
            put(link, oscillator, frequency_hz, ROUNDING_HZ)


def calibrate_transmitter(link: Link) -> None:
    """The quadrature calibration, which nulls the oscillator's leakage and the mirror image."""
    log.warning("%s: calibrating the transmitter sends one short burst at nearly full power", link.place)
    _calibrate(link, "tx_quad")


def crystal_hz(link: Link, own: bool) -> int | None:
    """The crystal's nominal frequency, or its `own` as the radio booted with it. None if there is no trim to use.

    An FMComms5's is left alone: a trim would relock its four synthesisers, and change the phase between its chips.
    """
    if link.chips > 1 or not link.has(Attribute("xo_correction_available")):
        return None
    low, _, high = limits(link, CRYSTAL)  # This range is centred on whatever was written last.
    if low == high:
        return None
    booted = link.facts.get(f"{PHY},xo_correction", "")
    if own and booted.isdigit() and low <= int(booted) <= high:
        return int(booted)
    return REFERENCE_STEP_HZ * round((low + high) / 2 / REFERENCE_STEP_HZ)


def trim(link: Link, base_hz: int, error_ppm: float) -> None:
    # Each write relocks the synthesisers, so a needless one would disturb the phases.
    if number(link, CRYSTAL) != (true_hz := round(base_hz * (1 + error_ppm * 1e-6))):
        put(link, CRYSTAL, true_hz)
