"""Surfaces, images and the survey, against closed forms."""

import math

import numpy as np
import pytest
from scipy.constants import epsilon_0

from hil import load_bench
from sim_backend.kernels.reflection import fresnel, reflection
from sim_backend.world.air import SimAir
from sim_backend.world.materials import permittivity
from sim_backend.world.scene import World
from tests.rig import LIGHT_MPS, ap, make_bench

CARRIER_HZ = 5.8e9
ABSORBING = (
    "sim.room={ x_m=[-4, 5], y_m=[-3, 3.5], height_m=3, walls=['absorber'], floor='absorber', ceiling='absorber' }"
)


def static_gain(*overrides, tx_m=(-3, 0, 1.5), rx_m=(3, 1, 1.0)):
    aps = [ap("tx0", list(tx_m), elements=1), ap("rx0", list(rx_m), elements=1)]
    world = World(make_bench(aps, ABSORBING, *overrides, carrier_hz=CARRIER_HZ, half_m=2), 0)
    return world.static(*world.stations.values(), 0.0, 0.1, np.array([CARRIER_HZ])).item()


def friis(*offset_m):
    wavelengths = math.hypot(*offset_m) * CARRIER_HZ / LIGHT_MPS
    return np.exp(-2j * np.pi * wavelengths) / (4 * np.pi * wavelengths)


def test_fresnel_coefficients_meet_their_closed_forms_at_normal_brewster_and_grazing_incidence():
    te, tm = fresnel(np.array(4 + 0j), np.cos([0, math.atan(2), math.pi / 2]))
    assert te == pytest.approx([-1 / 3, -3 / 5, -1], abs=1e-6)
    assert tm == pytest.approx([1 / 3, 0, -1], abs=1e-6)


def test_a_materials_loss_is_its_conductivity_over_omega_epsilon():
    assert permittivity("concrete", 1e9) == pytest.approx(5.24 - 0.0462j / (2 * np.pi * 1e9 * epsilon_0), rel=1e-4)


def test_a_vertical_field_meets_a_wall_as_te_and_a_floor_as_tm():
    cosine, sine = np.array([1, 2]) / 5**0.5  # Brewster's angle
    level, falling = [cosine, sine, 0], [0, sine, -cosine]
    reflected = reflection(np.eye(3)[[0, 2]], np.array(4 + 0j), np.zeros(2), np.array([level, falling]))
    assert reflected == pytest.approx([-3 / 5, 0], abs=1e-6)


def test_a_metal_floor_and_wall_give_the_four_images_of_a_vertical_dipole_in_a_corner():
    heard = static_gain("sim.room.floor=metal", "sim.room.walls=['absorber', 'metal', 'absorber', 'absorber']")
    expected = friis(6, 1, 0.5) + friis(6, 1, 2.5) - friis(10, 1, 0.5) - friis(10, 1, 2.5)
    assert heard == pytest.approx(expected, rel=0.005)


def test_two_facing_walls_give_two_single_and_two_double_bounces():
    heard = static_gain("sim.room.walls=['absorber', 'absorber', 'metal', 'metal']")
    expected = sum(sign * friis(6, across_m, 0.5) for sign, across_m in ((1, 1), (-1, 7), (-1, 6), (1, 12), (1, 14)))
    assert heard == pytest.approx(expected, rel=0.005)


def test_wall_reflection_is_the_wall_at_the_greatest_y_in_a_room_too():
    assert static_gain("sim.wall_reflection=0.4") == pytest.approx(friis(6, 1, 0.5) - 0.4 * friis(6, 6, 0.5), rel=1e-4)


def test_radios_without_heights_stand_as_high_as_a_trunk():
    heard = static_gain("sim.room.floor=metal", tx_m=(-3, 0), rx_m=(3, 1))
    assert heard == pytest.approx(friis(6, 1) + friis(6, 1, 2.4), rel=0.005)


def test_furniture_echoes_by_the_radar_equation_on_average():
    piece = "sim.room.furniture=[{ x_m=[-0.2, 0.2], y_m=[2.8, 3.2], height_m=1, rcs_m2=2 }]"
    echoes = [static_gain(piece, f"sim.bench_seed={seed}") - friis(6, 1, 0.5) for seed in range(100)]
    expected = (LIGHT_MPS / CARRIER_HZ) ** 2 * 2 / (4 * np.pi) ** 3 / (19 * 13.25)
    assert np.mean(np.abs(echoes) ** 2) == pytest.approx(expected, rel=0.25)


def poses(world):
    return np.array([[*each.centre_m, np.degrees(each.facing_rad)] for each in world.stations.values()])


def test_a_survey_is_off_by_its_stated_spread_in_each_coordinate():
    office, listed = load_bench("office"), poses(World(load_bench("lab"), 0))
    errors = np.concatenate([poses(World(office, seed)) - listed for seed in range(60)])
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx([0.03, 0.03, 0.03, 2], rel=0.15)
    assert np.abs(np.corrcoef(errors.T) - np.eye(4)).max() < 0.2


def test_a_bench_seed_keeps_the_poses_and_the_scatterers_while_the_walk_changes():
    def drawn(seed, *overrides):
        world = World(load_bench("office", ["sim.reflectors=3", *overrides]), seed)
        tx, *_, rx = world.stations.values()
        return world.static(tx, rx, 0.0, 0.1, np.array([CARRIER_HZ])), world.truth(1.0)

    (channel, walk), (same, other_walk) = drawn(7), drawn(1, "sim.bench_seed=7")
    assert np.array_equal(channel, same) and not np.allclose(walk, other_walk)
    assert not np.allclose(channel, drawn(1)[0], atol=0)


def test_the_users_channels_start_from_the_true_poses():
    aps, user = [ap("tx0", [-3, 0], elements=2), ap("rx0", [3, 1])], "user=[{ name='u', position_m=[1, 0] }]"
    bench = make_bench(aps, user, "sim.survey_error_deg=10", "sim.user_k_factor_db=100")
    world = World(bench, 1)
    first, second = SimAir(world).channels(0.0)[0, 0, :2]
    turned_rad = world.stations["tx0"].facing_rad
    assert abs(turned_rad) > 0.01
    assert np.angle(second / first) == pytest.approx(-np.pi * np.sin(turned_rad), abs=1e-3)
