"""Each of the detector's decisions, on channels that are written down here from the signal model."""

import numpy as np
import pytest
from scipy import stats

from hil.sensing.bearing import manifold_of
from hil.sensing.cfar import cfar_threshold
from hil.sensing.clutter import cancel_phase_noise
from hil.sensing.detector import detect
from hil.sensing.doppler import filter_bank
from hil.sensing.snapshots import Gate, link_end, link_snapshots, tone_reference
from hil.sensing.waveforms.channels import AntennaArray, SlowTime
from hil.sensing.windows import Window

SLOW, LENGTH_S = 44, 0.16
T_S = ((np.arange(SLOW) + 0.5) / SLOW - 0.5) * LENGTH_S
BANK = filter_bank(SlowTime(T_S, LENGTH_S, T_S, np.zeros((0, SLOW), np.complex64)), 116.0, 155.0)
EVERYWHERE = Gate((0, 1.5), (0, 1.5), (0, np.inf), predicted=False)
NOISE = 1e-8


def path(doppler_hz=0.0, arrival=0.0, departure=0.0, snr_db=40.0, chirp=0.0, size=8):
    """(size, size, L) between flat arrays at half a wavelength, with this energy over the noise."""
    rx, tx = (np.exp(1j * np.pi * (np.arange(size) - (size - 1) / 2) * np.sin(each)) for each in (arrival, departure))
    series = np.exp(1j * (2 * np.pi * doppler_hz * T_S + chirp * (2 * T_S / LENGTH_S) ** 2))
    return np.einsum("r,t,l->rtl", rx, tx, series) * np.sqrt(NOISE * 10 ** (snr_db / 10) / SLOW) / size


def found(
    moving, gate=EVERYWHERE, seed=0, direct_db=70.0, free=False, switched=False, turned=1.0, most=1, other_db=-99
):
    """The detections beside a direct path at broadside. Behind switches, port 0 stands in for the fixed antenna.

    A second transmitter has only a direct path, of `other_db`.
    """
    rng, ports = np.random.default_rng(seed), len(moving)
    count, observed = ports - switched, np.ones((ports, ports), bool)
    observed[1:, 1:] = not switched
    array = AntennaArray(
        (np.arange(count) - (count - 1) / 2) / 2, np.zeros(count), switched or None, np.ones(count), None
    )
    streams = (moving + path(snr_db=direct_db, size=ports)) * turned
    streams = (streams + rng.normal(size=(*moving.shape, 2)) @ [1, 1j] * np.sqrt(NOISE / 2)) * observed[..., None]
    both = np.array([streams, path(snr_db=other_db, size=ports) * observed[..., None]])
    window = Window(both, np.array([observed] * 2), 0.0, np.zeros((2, SLOW)) if free else None)
    end = link_end(array, manifold_of(array, 1.0, ports), np.ones(count))
    return detect(link_snapshots(window, [(end, end)] * 2, [[gate]] * 2, most, BANK, 1e-4, [("", "")] * 2, 0)[0])


def predicting(doppler_hz, bearing=0.3):
    return Gate((bearing, 0.1), (bearing, 0.1), (doppler_hz, 5.0), predicted=True)


def described(echoes):
    """Each one's Doppler in hundreds of hertz, and its bearings."""
    return np.array(sorted((e.arrival_rad.value, e.departure_rad.value, e.doppler_hz.value / 100) for e in echoes))


@pytest.mark.parametrize(
    "echoes",
    [
        [(40, -0.4, 0.5, 40), (40, 0.3, -0.2, 39)],  # One Doppler.
        [(40, -0.4, 0.5, 45), (-25, 0.3, -0.2, 31)],  # A weak one beside a strong one.
        [(40, -0.4, 0.5, 40), (-60, 0.1, 0.5, 38), (15, 0.6, -0.3, 36)],
    ],
)
def test_several_echoes_are_each_found_with_their_own_doppler_and_bearings(echoes):
    expected = np.array([(arrival, departure, doppler_hz / 100) for doppler_hz, arrival, departure, _ in echoes])
    assert described(found(sum(path(*each) for each in echoes), most=4)) == pytest.approx(expected, abs=0.02)


def test_limbs_are_cancelled_with_their_body():
    body = path(40, 0.3, -0.2) + path(75, 0.3, -0.2, 33) + path(12, 0.3, -0.2, 32)
    assert described(found(body, most=4)) == pytest.approx(np.array([[0.3, -0.2, 0.4]]), abs=0.02)


def test_the_doppler_gate_prefers_the_tracks_echo_to_a_stronger_one():
    (echo,) = found(path(40, 0.3, 0.3, 37) + path(-70, 0.3, 0.3, 40), predicting(42))
    assert echo.doppler_hz.value == pytest.approx(40, abs=0.5)


def test_an_echo_that_has_left_the_doppler_gate_is_found_and_not_its_sidelobe():
    (echo,) = found(path(60, 0.3, 0.3), predicting(40))
    assert echo.doppler_hz.value == pytest.approx(60, abs=0.5)


def test_a_tracks_bearings_find_an_echo_too_faint_for_the_sum_of_the_streams():
    gate = Gate((0.3, 0.1), (0.3, 0.1), (0, np.inf), predicted=True)
    assert sum(len(found(path(40, 0.3, 0.3, 14.5), gate, seed)) for seed in range(40)) >= 30


def test_an_echo_is_found_at_its_bearings_and_noise_is_not():
    assert found(path(snr_db=-99)) == []
    (echo,) = found(path(40, 0.5, -0.2))
    assert (echo.arrival_rad.value, echo.departure_rad.value) == pytest.approx((0.5, -0.2), abs=0.005)


def test_a_hard_acceleration_costs_no_snr():
    (echo,) = found(path(40, 0.3, 0.3, chirp=3.0))
    assert (echo.doppler_hz.value, echo.snr_db) == pytest.approx((40, 40), abs=0.2)


@pytest.mark.parametrize("blocks", [1, 2, 3])
def test_with_no_search_the_threshold_is_the_gamma_distributions(blocks):
    assert cfar_threshold(1e-4, blocks, [], 10**9) == pytest.approx(stats.gamma.isf(1e-4, blocks), rel=0.03)


def test_noise_estimated_from_few_samples_raises_the_threshold_to_the_f_distributions():
    assert cfar_threshold(1e-4, 1, [], 20) == pytest.approx(stats.f.isf(1e-4, 2, 40))


def test_a_sidelobe_inside_the_gate_is_no_echo():
    assert found(path(40, 0.7, 0.3), predicting(40)) == []


@pytest.mark.parametrize(("below_db", "free", "count"), [(48, True, 1), (56, True, 0), (56, False, 1)])
def test_with_free_clocks_a_line_far_below_the_static_paths_is_a_spur(below_db, free, count):
    assert len(found(path(40, 0.3, 0.3), direct_db=40 + below_db, free=free)) == count


@pytest.mark.parametrize(("other_db", "count"), [(0, 1), (10, 0)])
def test_behind_a_switch_a_line_far_below_another_transmitters_static_paths_is_a_spur(other_db, count):
    moving, direct_db = path(40, 0.5, 0.5, size=9, snr_db=50), 95
    assert len(found(moving, direct_db=direct_db, free=True, switched=True, other_db=direct_db + other_db)) == count


@pytest.mark.parametrize(("elsewhere", "count"), [(1.0, 1), (0.1, 0)])
def test_a_line_that_is_strong_behind_one_switch_alone_is_a_spur(elsewhere, count):
    moving = path(40, size=9, snr_db=50)
    moving[0] *= elsewhere
    assert len(found(moving, switched=True)) == count


def test_phase_noise_on_the_direct_path_neither_hides_an_echo_nor_makes_one():
    turned = np.exp(0.2j * np.sin(2 * np.pi * 25 * T_S))
    assert found(path(snr_db=-99), free=True, turned=turned) == []
    (echo,) = found(path(40, 0.3, -0.4), free=True, turned=turned)
    assert (echo.doppler_hz.value, echo.snr_db) == pytest.approx((40, 40), abs=0.2)


def test_with_free_clocks_an_echo_close_to_the_direct_path_keeps_its_bearing():
    (echo,) = found(path(40, 0.2, 0.2, 35, size=2), direct_db=80, free=True)
    assert (echo.arrival_rad.value, echo.departure_rad.value) == pytest.approx((0.2, 0.2), abs=0.03)


def test_a_wired_transmitters_tones_may_start_at_any_phases_and_a_slow_echo_does_not_turn_their_reference():
    turned = np.exp(2j * np.pi * np.random.default_rng(1).random((8, 1)))
    (echo,) = found(path(3.0, 0.0, 0.15, 60), direct_db=66, turned=turned)
    assert echo.departure_rad.value == pytest.approx(0.15, abs=0.002)


def test_an_echo_at_almost_zero_doppler_says_how_unsure_it_is():
    (slow,), (fast,) = (found(path(doppler_hz, 0.3, 0.3, 70), direct_db=110) for doppler_hz in (0.8, 40))
    assert slow.doppler_hz.variance > (0.1 / LENGTH_S) ** 2 > 1e4 * fast.doppler_hz.variance


def test_what_one_point_does_not_explain_raises_the_variances():
    (alone,) = found(path(40, 0.3, 0.3, 50))
    (limb,), (ghost,) = (found(path(40, 0.3, 0.3, 50) + other) for other in (path(70, 0.3, 0.3), path(40, -0.6, 0.3)))
    assert limb.doppler_hz.variance > 20 * alone.doppler_hz.variance
    assert ghost.arrival_rad.variance > 20 * alone.arrival_rad.variance


def test_near_endfire_a_flat_arrays_bearing_is_withheld():
    (echo,) = found(path(40, 1.42, 0.3, 22))
    assert (echo.arrival_rad, echo.departure_rad.value) == (None, pytest.approx(0.3, abs=0.1))


def test_a_faint_echo_is_found_however_hard_it_accelerates():
    """Without its own filter it would lose 3 dB, and be found half as often."""
    assert sum(len(found(path(40, 0.3, 0.3, 17, chirp=3.2), seed=seed)) for seed in range(60)) >= 48


def test_a_slow_fade_is_not_taken_for_a_huge_echo_within_the_static_paths():
    (echo,) = found(path(0, 0.0, 0.4, 60) * 1j * T_S / LENGTH_S, direct_db=66)
    assert echo.departure_rad.value == pytest.approx(0.4, abs=0.01)


def test_a_direct_path_whose_strength_flickers_is_no_echo():
    turned = 1 + 0.1 * np.random.default_rng(1).normal(size=SLOW)
    assert found(path(snr_db=-99, size=2), direct_db=45, free=True, turned=turned) == []


def test_with_one_stream_phase_that_swings_without_the_amplitude_is_noise():
    static, moving = np.ones(1, complex), np.zeros((1, SLOW), complex)
    assert np.abs(cancel_phase_noise(static, moving, np.sin(2 * np.pi * 25 * T_S))[1]).max() < 1e-12


def test_the_fixed_antenna_references_the_tones_while_a_switched_receiver_moves():
    along_m, tones = np.array([-0.25, 0.25]), np.exp([1j, -2j])
    arrays = (
        AntennaArray(along_m, None, 1e-4, np.ones(2), None),
        AntennaArray(along_m, 0 * along_m, None, np.ones(2), None),
    )
    rx, tx = (link_end(each, manifold_of(each, 1.0, each.ports), np.ones(2)) for each in arrays)
    assert tone_reference(rx, tx, np.outer([1, 0, 0], tones)) == pytest.approx(tones.conj())
