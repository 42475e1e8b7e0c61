"""The variables of a data set, with their axes and units."""

from typing import NamedTuple

FORMAT = 1
"""The version of a data set's format."""
LABELLED_AXES = {"part": ("real", "imag"), "state": ("x", "y", "vx", "vy"), "xy": ("x", "y"), "xyz": ("x", "y", "z")}
LABELLED_AXES["other_state"] = LABELLED_AXES["state"]
MEASURED = {"doppler_hz": "Hz", "departure_rad": "rad", "arrival_rad": "rad"}
"""The measurements of a detection, with their units."""


class Variable(NamedTuple):
    axes: str
    """The names of the axes that follow `run`, with spaces between them."""
    units: str
    description: str


VARIABLES = {
    "source": Variable("", "", "the run's folder, or a sweep's settings"),
    "backend": Variable("", "", "what made the run"),
    "seed": Variable("", "", "the seed of the simulated world"),
    "bench": Variable("", "", "the bench file, as TOML"),
    "provenance": Variable("", "", "the run's provenance.json"),
    "start_s": Variable("", "s", "the run's start on its own clock, from which all other times count"),
    "wavelength_m": Variable("", "m", "the carrier's wavelength"),
    "area_m": Variable("limit xy", "m", "the least and the greatest coordinates of the tracked area"),
    "outline_m": Variable("corner xy", "m", "the corners of the room"),
    "ap_name": Variable("ap", "", "each access point's name"),
    "ap_position_m": Variable("ap xyz", "m", "each array's centre; z is its height above the targets' plane"),
    "ap_facing_rad": Variable("ap", "rad", "each array's broadside, counter-clockwise from the x axis"),
    "ap_fixed_ports": Variable("ap", "", "1 if port 0 is a switched array's fixed antenna, and the elements follow it"),
    "element_along_m": Variable("ap element", "m", "each element's position along its array"),
    "link_tx": Variable("link", "", "each link's transmitter, as an index along ap"),
    "link_rx": Variable("link", "", "each link's receiver, as an index along ap"),
    "t_s": Variable("epoch", "s", "the middle of each epoch's window"),
    "shape_m": Variable("epoch ap element", "m", "each element's displacement during the window; NaN while it moves"),
    "commanded_m": Variable("epoch ap element", "m", "the displacement that was commanded after the epoch"),
    **{
        f"{prefix}_{name}": Variable("epoch link detection", units, words)
        for name, units in MEASURED.items()
        for prefix, words in (("detected", "each detection's measurement"), ("sigma", "its standard deviation"))
    },
    "detected_snr_db": Variable("epoch link detection", "dB", "each detection's signal-to-noise ratio"),
    "track_number": Variable("epoch track", "", "each published track's number"),
    "track_state": Variable("epoch track state", "m, m/s", "each published track's position and velocity"),
    "track_covariance": Variable("epoch track state other_state", "m2, m2/s, m2/s2", "the covariance of track_state"),
    "true_state": Variable("epoch target state", "m, m/s", "each target's true position and velocity"),
    "true_bearing_rad": Variable("epoch target ap", "rad", "from broadside towards the last element"),
    "true_doppler_hz": Variable("epoch target link", "Hz", "positive while the path shortens"),
    "snapshots": Variable(
        "epoch link rx_port tx_port snapshot part", "full scale", "the calibrated channel without its static paths"
    ),
    "static": Variable("epoch link rx_port tx_port part", "full scale", "the calibrated static paths"),
    "noise_power": Variable("epoch link", "full scale squared", "the noise in each value of snapshots"),
    "snapshot_t_s": Variable("link snapshot", "s", "each snapshot's time from the middle of its window"),
    "channel": Variable("link sample rx_port tx_port frequency part", "full scale", "the channel as it was measured"),
    "channel_t_s": Variable("link sample", "s", "each sample's time"),
    "after_gap": Variable("link sample", "", "1 where a sample does not continue the phase of the one before it"),
    "frequency_hz": Variable("link tx_port frequency", "Hz", "the frequency at which each Tx port was measured"),
}
