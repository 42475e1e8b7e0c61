"""Sample clocks that do not follow their carriers, and samples that go missing."""

import numpy as np
import pytest

from hil.bench.reader import load_bench
from hil.bus.messages import Sense
from hil.devices import Capture
from hil.sensing.waveforms.clock import SampleClock
from tests.rig import Rig


@pytest.mark.parametrize(("preset", "stray_ppm"), [("starter", 0.02), ("starter", -45), ("lab", 45)])
def test_a_sample_clock_that_strays_from_the_carrier_is_measured_and_makes_no_echo(preset, stray_ppm):
    rig = Rig(load_bench(preset, ["sim.trajectory=none"]))
    rig.world.stations["tx0"].sample_rate_hz *= 1 + 1e-6 * stray_ppm
    link = rig.sense("rx0").links[0]
    assert link.direct_snr_db > 50 and link.doppler_hz is None
    assert 1e6 * rig.receivers["rx0"].demodulator.links[0].sample_clock.offset == pytest.approx(stray_ppm, abs=0.004)


def test_a_doubtful_measurement_leaves_the_estimate_and_a_sure_jump_replaces_it():
    clock = SampleClock()
    for measured, sigma, expected in ((20e-6, 1e-9, 20e-6), (20.2e-6, 1e-7, 20e-6), (20.2e-6, 1e-9, 20.2e-6)):
        assert clock.update(measured, sigma**2) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("shared_clock", ["false", "true"])
def test_a_capture_with_a_gap_in_it_is_dropped(shared_clock):
    rig = Rig(load_bench("starter", [f"radio.shared_clock={shared_clock}"]))
    whole, task = rig.capture("rx0"), Sense(0, rig.arrays)
    underrun = np.hstack([whole.samples[:, :90_000], np.zeros((2, 1500)), whole.samples[:, 90_000:-1500]])
    overflow = np.hstack([whole.samples[:, :90_000], rig.capture("rx0", 1.0107).samples[:, 90_000:]])
    heard = [
        rig.receivers["rx0"].reduce(Capture(samples.astype(np.complex64), whole.start_s), task).links[0]
        for samples in (whole.samples, underrun, overflow)
    ]
    assert [(bool(link.direct_snr_db), bool(link.doppler_hz)) for link in heard] == [(True, True)] + [
        (False, False)
    ] * 2
