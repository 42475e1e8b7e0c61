"""The long window, on a channel that is written out from plane waves."""

import numpy as np
import pytest

from hil import Channel, detect
from hil.bus.messages import ArrayState, Sense
from hil.node.channel_receiver import ChannelReceiver
from hil.sensing.windows import plain_slow_time
from tests.rig import ap, make_bench

BENCH = make_bench(
    [ap("tx0", [0, -3], 90, 4), ap("rx0", [3, 0], 180, 4)], "twin.max_targets=2", carrier_hz=5.8e9, cpi_s=0.16, half_m=2
)
STEP_S, WAVENUMBER = 0.004, 2 * np.pi * 5.8e9 / 299_792_458


def swinging(amplitude_m, rate_hz, until_s=np.inf):
    return lambda t_s: (t_s < until_s) * np.exp(2j * WAVENUMBER * amplitude_m * np.sin(2 * np.pi * rate_hz * t_s))


def searches(*echoes):
    """The breaths of each search in 20 s. An echo is its AoD, its AoA, its amplitude and its waveform."""
    t_s, rng, along = STEP_S * np.arange(5000), np.random.default_rng(0), np.pi * (np.arange(4) - 1.5)
    values = 1e-4 * (rng.normal(size=(len(t_s), 4, 4, 2)) @ [1, 1j])
    for departure_rad, arrival_rad, amplitude, waveform in [(-np.pi / 4, np.pi / 4, 1, np.ones_like), *echoes]:
        wave = np.exp(1j * (along[:, None] * np.sin(arrival_rad) + along * np.sin(departure_rad)))
        values += 0.1 * amplitude * waveform(t_s)[:, None, None] * wave
    receiver = ChannelReceiver(BENCH, "rx0", detect, plain_slow_time(STEP_S, 0.16))
    receiver.add([Channel("tx0", "rx0", t_s, values[..., None].astype(np.complex64), np.full((4, 1), 5.8e9), t_s == 0)])
    arrays, middles_s = (ArrayState((0.0,) * 4, timed=True),) * 2, 0.078 + 0.16 * np.arange(124)
    links = [receiver.report(Sense(epoch, arrays), middle_s).links[0] for epoch, middle_s in enumerate(middles_s)]
    return [link.breaths for link in links if link.breaths is not None]


SITTER, LAMP = (0.3, -0.2, 0.02, swinging(0.003, 0.23)), (-0.3, 0.35, 0.05, swinging(0.05, 0.56))
FAN = (-0.3, 0.35, 0.05, lambda t_s: np.exp(2j * np.pi * 6.0 * t_s))
"""Its line lies a quarter of a hertz from the rate of the windows, and so folds into the band of breathing."""


@pytest.mark.parametrize("others", [(), (LAMP,), (FAN,)])
def test_a_breath_of_three_millimetres_gives_its_bearings_and_its_rate_beside_a_stronger_lamp_or_fan(others):
    breath = searches(SITTER, *others)[-1][0]
    assert (breath.departure_rad.value, breath.arrival_rad.value) == pytest.approx((0.3, -0.2), abs=0.04)
    assert 60 * breath.breathing_hz.value == pytest.approx(60 * 0.23, abs=0.3)


def test_two_who_breathe_at_nearly_one_rate_are_told_apart_by_their_bearings():
    found = searches(SITTER, (-0.35, 0.3, 0.02, swinging(0.003, 0.25)))[-1][:2]
    assert sorted((each.arrival_rad.value, each.breathing_hz.value)[1] for each in found) == pytest.approx(
        [0.23, 0.25], abs=0.008
    )
    assert sorted(each.arrival_rad.value for each in found) == pytest.approx([-0.2, 0.3], abs=0.08)


@pytest.mark.parametrize("echoes", [(), (LAMP,), (FAN,), ((0.3, -0.2, 0.02, swinging(0.003, 0.23, until_s=11)),)])
def test_noise_a_lamp_a_fan_and_someone_who_has_left_show_no_breathing_rate(echoes):
    found = searches(*echoes)
    assert len(found) >= 3 and not [breath for breath in found[-1] if breath.breathing_hz]
