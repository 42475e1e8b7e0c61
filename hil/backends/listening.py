"""What a silent receiver shows of itself: its noise, its DC offset and the speed of its link to the host."""

import math
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.bench.checks.feasibility import Finding
from hil.bench.schema import Ap, Bench
from hil.bench.streaming import RADIO_SHARE
from hil.controller.interference import BUSY_FRACTION
from hil.devices import Clock, Radio
from hil.sensing.occupancy import BUSY_DB, decibels, noise_power, slot_powers

LISTENING_GAIN_DB = 45.0
"""The Rx gain at which a silent band is heard. An AD9361's own noise then lies above its converter's."""
HIGHEST_DC_DBFS = -20.0
"""A larger DC offset takes much of the headroom that start-up leaves above the tones."""
_SAMPLES, _CAPTURES = 2**17, 3
"""The length and the number of the captures. The quickest one counts, since a busy host only ever delays one."""


@dataclass(frozen=True, eq=False)
class Quiet:
    """What one receiver measures while no transmitter is on. Each NumPy array has one entry for each Rx channel."""

    gain_db: float
    noise_dbfs: Floats
    dc_dbfs: Floats
    busy_fraction: float
    step: float
    """The least difference between two values of I, over full scale. It is 0 if all are the same."""
    samples_per_s: float | None
    """How fast the samples of all channels together reached the host, at least. It is None in virtual time."""


def listen_in_silence(radio: Radio, clock: Clock, rate_hz: float) -> Quiet:
    """The radio must be tuned. It is left at `LISTENING_GAIN_DB`."""
    gain_db, captures, took_s = radio.set_rx_gain(LISTENING_GAIN_DB), [], []
    for _ in range(_CAPTURES):
        began_s = clock.now()
        captures.append(radio.capture(_SAMPLES).samples)
        took_s.append(clock.now() - began_s)
    powers = np.concatenate([slot_powers(each) for each in captures], axis=1)
    noise_dbfs, transfer_s = decibels(noise_power(powers)), min(took_s) - _SAMPLES / rate_hz
    steps = np.diff(np.unique(captures[0].real))
    return Quiet(
        gain_db,
        noise_dbfs,
        decibels(np.abs(np.median([each.mean(axis=1) for each in captures], axis=0)) ** 2),
        float(np.mean(decibels(powers[0]) > noise_dbfs[0] + BUSY_DB)),
        float(steps.min()) if len(steps) else 0.0,
        captures[0].size / transfer_s if transfer_s > 0 else None,
    )


def link_finding(bench: Bench, ap: Ap, samples_per_s: float) -> Finding:
    """Whether a link of this speed can carry the receiver's stream."""
    needed = ap.channels * bench.radio.sample_rate_hz / RADIO_SHARE
    words = f"at least {samples_per_s / 1e6:.2g} MS/s reach the host, and its stream needs {needed / 1e6:.2g}"
    if samples_per_s >= needed:
        return Finding(f"{ap.name} link", "ok", words)
    advice = "close other programs and try a port with no hub; otherwise set sensing.stream = false"
    return Finding(f"{ap.name} link", "warning", words, advice)


def quiet_findings(bench: Bench, ap: Ap, quiet: Quiet) -> list[Finding]:
    """The rows of `hil check URI` on each channel, on the carrier and on the link."""
    findings = []
    for channel, (noise_dbfs, dc_dbfs) in enumerate(zip(quiet.noise_dbfs, quiet.dc_dbfs, strict=True)):
        subject = f"channel {channel}"
        words = f"noise {noise_dbfs:.0f} dBFS and DC offset {dc_dbfs:.0f} dBFS, at {quiet.gain_db:g} dB of gain"
        if math.isclose(noise_dbfs, decibels(0.0)):
            findings.append(Finding(subject, "failure", "its samples never change", "replug the radio"))
        elif dc_dbfs > HIGHEST_DC_DBFS:
            findings.append(Finding(subject, "warning", words, "that DC offset is large; replug the radio"))
        else:
            findings.append(Finding(subject, "ok", words))
    words = f"bursts take {quiet.busy_fraction:.0%} of the time at {bench.radio.carrier_hz / 1e6:g} MHz"
    if quiet.busy_fraction > BUSY_FRACTION:
        findings.append(Finding("carrier", "warning", f"interference: {words}", "`hil scan` finds a quieter carrier"))
    else:
        findings.append(Finding("carrier", "ok", words))
    return findings + ([link_finding(bench, ap, quiet.samples_per_s)] if quiet.samples_per_s else [])
