"""Whether a bench's receivers stream their samples without gaps, or take one capture for each epoch."""

from functools import lru_cache

from hil.bench.device_limits import radio_limits
from hil.bench.schema import Bench
from hil.plugins import NO_FILES, RADIO, Plugins

RADIO_SHARE = 0.8
"""A stream may take this share of what its radio's USB link carries. The rest lets it catch up after a delay."""
_RADIOS_PER_BUS = 2
"""One USB 2 bus is taken to carry twice what one Pluto can send. That is 28 MB/s, of its 60 MB/s on the wire."""


def can_stream(driver: object) -> bool:
    """Whether a radio, or its driver's class, has the two optional methods of `hil.Radio` that stream."""
    return hasattr(driver, "read_stream") and hasattr(driver, "end_stream")


def usb_loads(bench: Bench, plugins: Plugins) -> tuple[float, float]:
    """The share of real time that the receivers' samples need to cross USB: on the busiest radio's own link, and on
    one bus that all the local receivers share. Both are 0 if no receiver has such a link."""
    loads = [
        (ap.remote, min(ap.channels, known.channels) * bench.radio.sample_rate_hz / known.usb_samples_per_s)
        for ap in bench.ap
        if ap.role == "rx"
        for known in [radio_limits(ap, plugins)]
    ]
    return max(load for _, load in loads), sum(load for remote, load in loads if not remote) / _RADIOS_PER_BUS


@lru_cache(8)
def why_no_streams(bench: Bench, plugins: Plugins = NO_FILES) -> str:
    """Why the receivers take separate captures, with any remedy. It is empty if they stream."""
    if not bench.sensing.stream:
        return "sensing.stream is false"
    if bench.sim.level == "bound":
        return 'sim.level is "bound"'
    tuning_hz = bench.radio.carrier_hz - bench.radio.converter_hz
    for ap in bench.ap:
        limits = radio_limits(ap, plugins)
        lowest_hz, highest_hz = limits.tuning_hz
        if ap.channels > limits.channels or not lowest_hz <= tuning_hz <= highest_hz:
            return f"{ap.name} cannot be built from {limits.model}"
        known = plugins.spelling(RADIO, ap.driver) is not None
        if ap.role == "rx" and not (known and can_stream(plugins.find(RADIO, ap.driver).target)):
            return f"{ap.name}'s driver, {ap.driver}, offers only captures"
    own_link, shared_bus = usb_loads(bench, plugins)
    if (load := max(own_link / RADIO_SHARE, shared_bus)) > 1:
        return (
            f"USB 2 cannot carry the streams; it would at a radio.sample_rate_hz of "
            f"{0.995 * bench.radio.sample_rate_hz / load:.3g} or less"
        )
    return ""


def streams(bench: Bench, plugins: Plugins = NO_FILES) -> bool:
    return not why_no_streams(bench, plugins)
