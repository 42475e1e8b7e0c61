"""Many moving paths, shadows and wide waveforms, as a receiver hears them."""

import numpy as np
import pytest
from scipy.integrate import quad

from hil.devices import SettingError
from sim_backend.devices.clock import VirtualClock
from sim_backend.devices.radio import SimRadio
from sim_backend.kernels.screens import WIDTH_M, opening
from sim_backend.world.moving import summed, trace_times
from sim_backend.world.room import Room, Surface
from sim_backend.world.scene import World
from sim_backend.world.shadow import shadows, static_legs
from sim_backend.world.targets import target_of
from sim_backend.world.wideband import frequencies
from tests.rig import LIGHT_MPS, Rig, ap, make_bench, straight_path

WAVELENGTH_M = LIGHT_MPS / 5.8e9
ANECHOIC = "sim.room={ walls=['absorber'], floor='absorber', ceiling='absorber' }"
TX_M, RX_M = np.array([-3.0, 0, 1]), np.array([3.0, 0, 1])


def pair(*overrides, elements=1, rate_hz=8e5, **settings):
    aps = [ap("tx0", [-3, 0], elements=elements), ap("rx0", [3, 0], 180, elements)]
    return make_bench(
        aps, *overrides, **({"carrier_hz": 5.8e9, "cpi_s": 0.16, "half_m": 2} | settings), rate_hz=rate_hz
    )


def shade(*places_m, top_m=100.0, room=None, tx_m=TX_M, rx_m=RX_M, path=0):
    """What is left of one static path's field, with people at these places."""
    room = room or Room([], WAVELENGTH_M)
    legs = static_legs(room, room.paths(tx_m, rx_m), tx_m, rx_m, np.zeros((0, 3)), np.zeros(0), WAVELENGTH_M)
    legs = legs._replace(amplitude=(legs.path == path) + 0j)
    tops_m = np.full((1, len(places_m)), top_m)
    return (
        1
        + shadows(
            legs, room, np.array([places_m], float), tops_m, np.full(len(places_m), WIDTH_M), 0.0, WAVELENGTH_M
        ).amplitude.sum()
    )


@pytest.mark.parametrize("v", [0.0, 1.0, 2.4])
def test_a_knife_edge_loses_what_the_usual_approximation_says(v):
    loss_db = 6.9 + 20 * np.log10(np.hypot(v - 0.1, 1) + v - 0.1)
    assert -20 * np.log10(abs(opening(np.array(v), np.array(1e9)))) == pytest.approx(loss_db, abs=0.15)


@pytest.mark.parametrize("beside_m", [0.0, 0.15, 0.35])  # Both edges are short of where they fade out.
def test_a_tall_person_leaves_of_the_direct_path_what_kirchhoffs_integral_does(beside_m):
    def wavelet(y_m):
        return np.exp(-2j * np.pi * (np.hypot(2, y_m) + np.hypot(4, y_m) - 6) / WAVELENGTH_M)

    taken = quad(wavelet, beside_m - WIDTH_M / 2, beside_m + WIDTH_M / 2, complex_func=True)[0]
    assert shade([-1, beside_m]) == pytest.approx(1 - taken * np.sqrt(1j * 0.75 / WAVELENGTH_M), abs=0.02)


def test_a_path_well_above_the_head_or_beside_or_behind_the_body_is_not_shaded():
    high = {"tx_m": TX_M * [1, 1, 4], "rx_m": RX_M * [1, 1, 4]}
    assert abs(shade([0, 0], top_m=1.75)) < 0.6
    assert shade([0, 0], top_m=1.75, **high) == 1
    assert shade([0, 1.5]) == shade([3.5, 0]) == 1


def test_a_second_person_shades_what_the_first_has_left():
    assert shade([-1, 0.1], [1, 0]) == pytest.approx(shade([-1, 0.1]) * shade([1, 0]))


@pytest.mark.parametrize("place_m", [[-1.5, 2], [1.5, 2]])
def test_a_walls_reflection_is_shaded_on_either_leg(place_m):
    unfolded = shade([-2.5, 0], tx_m=np.array([-5.0, 0, 1]), rx_m=np.array([5.0, 0, 1]))
    assert shade(place_m, room=Room([Surface((0, -1, 0), -4.0, amplitude=1)], WAVELENGTH_M), path=1) == pytest.approx(
        unfolded
    )


def test_a_person_who_crosses_a_link_dims_it_smoothly(tmp_path):
    rig = Rig(pair("sim.body=person", straight_path(tmp_path, (0, 0), (0, 1), 3.0), "sim.tx_power_dbm=30"))
    clear, *crossing = (np.abs(rig.capture("rx0", t_s).samples[0]) for t_s in (0.2, 2.68, 2.84, 3.0))
    level = np.concatenate(crossing).reshape(-1, 800).mean(axis=1) / clear.mean()
    # On the line, a tall strip leaves 0.44. The wave over the head has 0.09, and the limbs' echoes about 0.05.
    assert level[-80] == pytest.approx(0.44, abs=0.14)
    assert np.abs(np.diff(level)).max() < 0.02


@pytest.mark.parametrize("switched", [False, True])
def test_summing_paths_first_gives_the_samples_that_following_each_does(tmp_path, switched):
    settings = [straight_path(tmp_path, (0.5, -1.5), (0.5, 1.5)), "sim.tx_power_dbm=40", "sim.element_pattern=patch"]
    settings += ["sim.wall_reflection=0.4", "sim.cable_phase_deg=180", *["ap.*.switch.dwell_s=1e-4"] * switched]
    followed, summed_first, empty = (
        Rig(pair(*settings, *more, elements=4)).capture("rx0").samples
        for more in ([], [ANECHOIC], ["sim.trajectory=none"])
    )
    assert np.linalg.norm(summed_first - followed) < 0.02 * np.linalg.norm(followed - empty)


def test_a_persons_channel_between_tracings_is_that_of_tracing_at_that_instant():
    world = World(pair("sim.body=person", "sim.room={}", "sim.trajectory=walk"), 0)
    tx, rx = world.stations.values()
    paths, feed = world.moving_paths(tx, rx, 2.0, 0.16), np.ones((1, 1), complex)
    channel = summed(paths, trace_times(2.0, 0.16), tx, rx, 5.8e9, feed, np.zeros(1))[:, 0, 0]
    knots = np.arange(3, len(channel), 17)
    instants = [world.moving_paths(tx, rx, 2.0 + 0.16 * (knot + 0.5) / len(channel), 1e-6) for knot in knots]
    exact = [one.amplitude[1] @ np.exp(-2j * np.pi * one.length_m[1] / WAVELENGTH_M) for one in instants]
    assert np.linalg.norm(channel[knots] - exact) < 0.01 * np.linalg.norm(exact - np.mean(exact))


def test_every_target_in_the_list_echoes():
    bench = pair("sim.body=person", "sim.trajectory=walk")
    worlds = [World(bench, 0) for _ in range(3)]
    other = target_of(bench, *np.random.default_rng(5).spawn(2))
    worlds[1].targets, worlds[2].targets = [other], [*worlds[2].targets, other]
    first, second, both = (world.moving_paths(*world.stations.values(), 1.0, 0.16).amplitude for world in worlds)
    assert np.array_equal(both[:, :24], np.hstack([first[:, :12], second[:, :12]]))


@pytest.mark.parametrize("snr", [[], ["sim.link_snr_db=50"]])
def test_the_oracles_snr_for_a_person_is_the_echos_mean_energy_over_the_noise(tmp_path, snr):
    rig = Rig(pair("sim.body=person", straight_path(tmp_path, (0, 4), (0, 0.8), 2.0), "sim.tx_power_dbm=40", *snr))
    ratios = []
    for t_s in np.arange(1, 3, 0.17):
        samples = rig.capture("rx0", t_s).samples[0] / 10 ** (50 / 20)
        echo = (samples * np.exp(-2j * np.pi * rig.plan.tones_hz(0)[0] * np.arange(len(samples)) / 8e5)).reshape(
            -1, 800
        )
        ratios.append(echo.mean(axis=1).var() * 0.16 / 10 ** (-16.9) / rig.world.link_snrs(t_s, np.zeros(2))[0])
    assert 10 * np.log10(np.mean(ratios)) == pytest.approx(0, abs=2)


@pytest.mark.parametrize("room", [[], [ANECHOIC]])
@pytest.mark.parametrize("error_ppm", [0.0, 0.002], ids=["one clock", "resampled"])
def test_an_ofdm_waveforms_echo_keeps_its_excess_delay(tmp_path, room, error_ppm):
    settings = [straight_path(tmp_path, (0, 40), (0, 0)), "sim.rcs_m2=1e4", "sim.tx_power_dbm=45", *room]
    world = World(pair(*settings, "sim.crystal_ppm=0", rate_hz=2e7, half_m=50), 0)
    tx, rx = (SimRadio(world, name, VirtualClock()) for name in ("tx0", "rx0"))
    rx.trim(error_ppm)
    carriers = np.arange(-100, 100)
    symbols = np.zeros(256, complex)
    symbols[carriers] = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=200))
    tx.transmit(4 * np.fft.ifft(symbols)[None], -20)
    samples = rx.sample(1.0, 64 * 256)[0]
    response = np.fft.fft(samples.reshape(-1, 256).mean(axis=0))[carriers] / symbols[carriers]
    profile = np.abs(np.fft.ifft(response * np.blackman(200), 256 * 64))
    profile = np.roll(profile, -profile.argmax()) / profile.max()
    echo = 4 * 64 + profile[4 * 64 : -4 * 64].argmax()
    out_m = np.hypot(3, 40)
    assert echo / 64 / 2e7 * LIGHT_MPS == pytest.approx(2 * out_m - 6, abs=1.0)
    assert profile[echo] == pytest.approx(6 * np.sqrt(1e4 / (4 * np.pi)) / out_m**2, rel=0.05)


def test_delays_that_span_too_many_samples_are_refused_rather_than_rendered_wrongly():
    assert len(frequencies(28)) <= 64
    with pytest.raises(SettingError, match="span 100 samples"):
        frequencies(100)
