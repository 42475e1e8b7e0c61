"""From a Wi-Fi card's packets to a channel, and from a window of that channel to one series."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.sensing.csi import phases
from hil.sensing.csi.clocks import on_reference_clock
from hil.sensing.csi.lamps import cancel_flicker
from hil.sensing.csi.resampling import even_step_s, resampled
from hil.sensing.diversity import narrowband
from tests.csi_rig import CARRIER_HZ, INTEL_HZ, gaussian, packet_times_s, path, through_card
from tests.fuzz_rig import fuzz
from tests.rig import LIGHT_MPS

T_S = np.arange(400) / 400
SEEDS = st.integers(0, 2**32)
STATIC = path(4 + 0 * T_S, 0.0, 1.0) + path(11 + 0 * T_S, -0.5, 0.3)


def echo(doppler_hz, length_m=7.0, sine=0.6, amplitude=0.1):
    return path(length_m - doppler_hz * T_S * LIGHT_MPS / CARRIER_HZ, sine, amplitude)


def cleaned(values):
    values = values.astype(np.complex64)
    phases.undo_quarter_turns(values)
    phases.remove_packet_factors(values[:, :, 0], INTEL_HZ)
    return values


def spectrum_db(values):
    """The spectrum of the one series that a second of these values gives. Index n is n Hz, and may be negative."""
    series = narrowband(values, CARRIER_HZ + INTEL_HZ[None], 1, 1)[0, 0]
    return 20 * np.log10(np.abs(np.fft.fft(series - series.mean())) + 1e-12)


@fuzz(15)
@given(seed=SEEDS, doppler_hz=st.integers(5, 90), sign=st.sampled_from([1, -1]), dead=st.sampled_from([0, 1, 2, []]))
def test_an_echo_keeps_its_doppler_and_has_no_mirror_image_behind_a_card(seed, doppler_hz, sign, dead):
    values = through_card(np.random.default_rng(seed), STATIC + echo(sign * doppler_hz))
    values[:, dead] = values[:, :, :, 7] = 0
    levels_db = spectrum_db(cleaned(values))
    assert np.sort(levels_db)[-2] + 15 < levels_db[sign * doppler_hz] > levels_db[-sign * doppler_hz] + 30


def test_a_still_room_gives_a_constant_channel_though_its_antennas_jump_by_quarter_turns():
    rng = np.random.default_rng(0)
    values = cleaned(through_card(rng, STATIC * 1j ** rng.integers(4, size=(len(T_S), 3, 1, 1))))
    assert np.abs(values - values[0]).max() < 1e-4 and np.mean(np.abs(values) ** 2) == pytest.approx(1, rel=1e-3)


def test_an_echo_is_preferred_to_a_stronger_ghost_that_arrives_unresolved_behind_it():
    values = STATIC + echo(20) + echo(-8, length_m=14.0, sine=-0.3, amplitude=0.13)
    levels_db = spectrum_db(cleaned(through_card(np.random.default_rng(0), values)))
    assert levels_db[20] > levels_db[-8] + 6


def test_an_array_at_one_frequency_is_passed_on_unchanged():
    values = gaussian(np.random.default_rng(0), 16, 3, 2, 1)
    assert np.array_equal(narrowband(values, np.full((2, 1), CARRIER_HZ), 3, 2), values[..., 0].transpose(1, 2, 0))


def test_only_a_collided_packet_is_a_glitch():
    rng = np.random.default_rng(0)
    values = STATIC + echo(60) + 0.02 * gaussian(rng, *STATIC.shape)
    values[[50, 200]] = gaussian(rng, 2, 3, 1, 30)
    assert np.flatnonzero(phases.glitches(cleaned(values))).tolist() == [50, 200]


@pytest.mark.parametrize("mains_hz", [49.98, 60.02])
def test_a_lamps_flicker_is_cancelled_and_an_echo_is_kept(mains_hz):
    flicker = path(9 + 0 * T_S, 0.2, 0.1) * np.cos(4 * np.pi * mains_hz * T_S)[:, None, None, None]
    values = (STATIC + echo(90) + flicker).astype(np.complex64)
    cancel_flicker(values, 1 / 400)
    assert np.std(values - STATIC - echo(90)) < 0.1 * np.std(flicker)


@fuzz(10)
@given(seed=SEEDS, ppm=st.floats(-300, 300), origin_s=st.floats(-1e4, 1e4), late=st.integers(0, 400))
def test_clocks_of_any_origin_and_rate_are_matched_though_a_log_starts_late_and_loses_packets(
    seed, ppm, origin_s, late
):
    rng = np.random.default_rng(seed)
    sent_s = packet_times_s(rng, 3)
    first_s, second_s = (times_s[rng.random(len(times_s)) > 0.05] for times_s in (sent_s, sent_s[late:]))
    found_s = on_reference_clock(np.round(origin_s + (1 + 1e-6 * ppm) * second_s, 6), np.round(first_s, 6))
    assert found_s == pytest.approx(second_s, abs=1e-5)


def test_logs_of_other_packets_or_of_exactly_even_ones_are_not_matched():
    rng = np.random.default_rng(0)
    assert on_reference_clock(packet_times_s(rng, 3), packet_times_s(rng, 3)) is None
    assert on_reference_clock(T_S[100:], T_S) is None


@fuzz(20)
@given(seed=SEEDS, lost=st.floats(0, 0.15), outage_s=st.floats(0.06, 0.5))
def test_lost_packets_are_bridged_and_an_outage_becomes_a_gap(seed, lost, outage_s):
    rng = np.random.default_rng(seed)
    t_s = packet_times_s(rng, 2)
    t_s = t_s[(rng.random(len(t_s)) > lost) & ((t_s < 1) | (t_s > 1 + outage_s))]
    step_s = even_step_s(t_s)
    even_s, values, after_gap = resampled(t_s, np.exp(20j * t_s)[:, None], step_s)
    assert step_s == pytest.approx(1 / 400, rel=1e-3) and np.diff(even_s)[~after_gap[1:]] == pytest.approx(step_s)
    assert even_s[after_gap] == pytest.approx([t_s[0], t_s[t_s > 1][0]], abs=step_s / 2)
    assert values[:, 0] == pytest.approx(np.exp(20j * even_s), abs=0.02)


def test_resampling_leaves_the_noise_of_a_periodic_transmitter_white():
    rng = np.random.default_rng(0)
    t_s = packet_times_s(rng, 10)
    t_s[0] -= 0.5 / 400
    noise = resampled(t_s, gaussian(rng, len(t_s), 1), even_step_s(t_s))[1][:, 0]
    assert abs(np.mean(noise[1:] * noise[:-1].conj())) < 3 / len(noise) ** 0.5
