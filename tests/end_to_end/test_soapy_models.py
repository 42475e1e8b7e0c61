"""Tracking through the SoapySDR driver, with each kind of virtual radio as a transmitter and as a receiver."""

import pytest

import hil

pytestmark = pytest.mark.realtime

NO_REFLECTIONS = "sim.wall_reflection=0", "sim.reflectors=0"
"""Among reflections, the phases taken at start-up depend on where the walker happens to be then, whatever the radio."""


@pytest.mark.parametrize(("kind", "carrier_hz"), [("uhd", 5.8e9), ("bladerf", 5.8e9), ("lime", 2.45e9)])
def test_a_walker_is_tracked(kind, carrier_hz):
    radios = [
        f"ap.{name}.{key}" for name in ("tx0", "rx0") for key in ("driver=soapy", f"uri=driver={kind},serial={name}")
    ]
    bench = hil.load_bench("starter", [f"radio.carrier_hz={carrier_hz}", *radios, *NO_REFLECTIONS])
    summary = hil.run(bench, backend="emulated", duration_s=4)
    assert summary["tracked_fraction"] > 0.5 and summary["position_rmse_m"] <= 0.30
