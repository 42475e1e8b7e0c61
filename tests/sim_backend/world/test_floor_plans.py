"""Rooms of any outline, with obstacles, against closed forms."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from hil import InputError, run
from hil.bench.rooms.plan import floor_plan
from sim_backend.world.materials import transmission
from sim_backend.world.moving import summed, trace_times
from sim_backend.world.scene import World
from tests.plan_rig import DOOR, PILLAR, l_shaped
from tests.rig import LIGHT_MPS, ap, straight_path

WAVELENGTH_M = LIGHT_MPS / 5.8e9
ANECHOIC = "room.walls=absorber", "room.floor=absorber", "room.ceiling=absorber"


def link(tx_m, rx_m, *overrides):
    world = World(l_shaped(*overrides, aps=[ap("tx0", tx_m, elements=1), ap("rx0", rx_m, elements=1)]), 0)
    return world, *world.stations.values()


def gain(tx_m, rx_m, *overrides):
    """The static paths' sum, over the direct path's in the open."""
    world, tx, rx = link(tx_m, rx_m, *overrides)
    wavelengths = np.linalg.norm(tx.centre_m - rx.centre_m) / WAVELENGTH_M
    return (
        world.static(tx, rx, 0.0, 0.1, np.array([5.8e9])).item()
        * 4
        * np.pi
        * wavelengths
        * np.exp(2j * np.pi * wavelengths)
    )


def test_a_rectangular_outline_is_the_box_with_the_same_walls():
    box = "sim.room={ x_m=[0, 9], y_m=[0, 8], walls=['metal', 'wood', 'glass', 'brick'] }"
    outline = "room.outline_m=[[0, 0], [9, 0], [9, 8], [0, 8]]", "room.walls=['glass', 'wood', 'brick', 'metal']"
    assert gain([1, 2], [7, 3], *outline) == pytest.approx(gain([1, 2], [7, 3], box))


def test_a_path_that_runs_exactly_into_a_corner_counts_once():
    world, tx, rx = link([1, 1], [3, 3], "room.outline_m=[[0, 0], [9, 0], [9, 9], [0, 9]]")
    assert len(world.room.paths(tx.centre_m, rx.centre_m).bounces) == 25


@pytest.mark.parametrize("v", [0.0, 1.0, 2.4])
def test_a_jutting_corner_loses_what_a_knife_edge_does(v):
    deeper_m = v / np.sqrt(2 / WAVELENGTH_M * 2 / 8**0.5) / 2**0.5
    loss_db = -20 * np.log10(abs(gain([7 + deeper_m, 2 + deeper_m], [3 + deeper_m, 6 + deeper_m], *ANECHOIC)))
    assert loss_db == pytest.approx(6.9 + 20 * np.log10(np.hypot(v - 0.1, 1) + v - 0.1), abs=0.2)


def test_a_panel_leaves_of_the_direct_path_what_kirchhoffs_integral_does_unless_the_path_is_above_it():
    def wavelet(y_m):
        return np.exp(-2j * np.pi * (np.hypot(2, y_m) + np.hypot(4, y_m) - 6) / WAVELENGTH_M)

    panel = "room.obstacle=[{ outline_m=[[3, 1.9], [3, 2.3]], material='absorber' }]"
    taken = quad(wavelet, -0.1, 0.3, complex_func=True)[0] * np.sqrt(1j * 0.75 / WAVELENGTH_M)
    assert gain([1, 2], [7, 2], *ANECHOIC, panel) == pytest.approx(1 - taken, abs=0.02)
    assert gain([1, 2, 2.5], [7, 2, 2.5], *ANECHOIC, panel, "room.obstacle.0.height_m=1") == pytest.approx(1, abs=1e-4)


def test_a_small_metal_plate_echoes_with_a_flat_plates_cross_section():
    plate = "room.obstacle=[{ outline_m=[[8, 1.95], [8, 2.05]], material='metal', base_m=1.15, height_m=1.25 }]"
    echo = gain([2, 1.9], [2, 2.1], *ANECHOIC, plate) - 1
    cross_section_m2 = 4 * np.pi * 0.01**2 / WAVELENGTH_M**2
    assert abs(echo) == pytest.approx(0.2 * np.sqrt(cross_section_m2 / (4 * np.pi)) / 36, rel=0.02)


def test_a_whiteboard_takes_the_place_of_the_wall_behind_it_and_so_does_a_door():
    ends, metal_wall = (
        ([1, 1.5], [1, 2.5]),
        "room.walls=['absorber', 'absorber', 'absorber', 'absorber', 'absorber', 'metal']",
    )
    board = "room.obstacle=[{ outline_m=[[0, 0.5], [0, 3.5]], material='MATERIAL' }]"
    door = "room.door=[{ from_m=[0, 0.5], to_m=[0, 3.5], material='MATERIAL' }]"
    mirrored = gain(*ends, *ANECHOIC, metal_wall)
    assert abs(mirrored - 1) == pytest.approx(1 / 5**0.5, rel=0.01)
    for cover in (board, door):
        assert gain(*ends, *ANECHOIC, cover.replace("MATERIAL", "metal")) == pytest.approx(mirrored, abs=0.01)
        assert gain(*ends, *ANECHOIC, metal_wall, cover.replace("MATERIAL", "absorber")) == pytest.approx(1, abs=0.01)


def test_a_walls_loss_is_that_of_its_two_faces_and_of_its_conductivity():
    conductivity = 0.0462 * 5.8**0.7822
    expected_db = 1636 * conductivity / 5.24**0.5 * 0.2 - 20 * np.log10(4 * 5.24**0.5 / (1 + 5.24**0.5) ** 2)
    assert -20 * np.log10(transmission("concrete", 5.8e9)) == pytest.approx(expected_db, abs=0.1)
    assert transmission("metal", 5.8e9) < 1e-9 < 0.5 < transmission("plasterboard", 5.8e9)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_a_links_static_paths_are_the_same_in_both_directions(seed):
    world, rng = World(l_shaped(PILLAR, DOOR), 0), np.random.default_rng(seed)
    places_m = rng.uniform([0.1, 0.1, -0.5], [7.9, 7.9, 1], (20, 3))
    here_m, there_m = places_m[world.plan.is_open(places_m)][:2]
    out, back = (
        paths.coefficients @ (np.exp(-2j * np.pi * paths.length_m / WAVELENGTH_M) / paths.length_m)
        for paths in (world.room.paths(here_m, there_m), world.room.paths(there_m, here_m))
    )
    assert out == pytest.approx(back, abs=0.02)


def test_the_paths_in_any_plan_are_those_of_pyroomacoustics():
    pytest.importorskip("pyroomacoustics")
    from benchmarks.models.room_paths import FloorPlan, any_plan, differences

    rng = np.random.default_rng(1)
    paths, lone, images_m, amplitudes = np.transpose([differences(FloorPlan(any_plan(rng)), rng) for _ in range(8)])
    assert paths.sum() > 50 and not lone.any() and max(images_m.max(), amplitudes.max()) < 1e-4


def test_an_echo_fades_smoothly_as_its_target_goes_round_a_corner(tmp_path):
    world, tx, rx = link([8, 3], [8, 3.2], *ANECHOIC, straight_path(tmp_path, (4, 4.3), (0, 1), 3.0))
    paths = world.moving_paths(tx, rx, 0.5, 5.0)
    size = np.abs(summed(paths, trace_times(0.5, 5.0), tx, rx, 5.8e9, np.ones((1, 1), complex), np.zeros(1)))[:, 0, 0]
    assert size[0] == pytest.approx(
        WAVELENGTH_M * 0.5**0.5 / (4 * np.pi) ** 1.5 / (np.hypot(4, 1.2) * np.hypot(4, 1.4)), rel=0.02
    )
    assert size[-1] < 1e-3 * size[0] and np.abs(np.diff(size)).max() < 0.02 * size[0]


def test_someone_behind_a_whiteboard_does_not_shade_its_reflection(tmp_path):
    board = "room.obstacle=[{ outline_m=[[3, 0.5], [3, 3.5]], material='metal' }]"
    shaded = []
    for x_m in (2.0, 4.0):
        world, tx, rx = link(
            [1, 1.9], [1, 2.1], *ANECHOIC, board, "sim.body=person", straight_path(tmp_path, (x_m, 2), (0, 0))
        )
        shaded.append(np.abs(world.moving_paths(tx, rx, 1.0, 0.02).amplitude[0]).max() * 16 * np.pi / WAVELENGTH_M)
    assert shaded[0] > 0.5 and shaded[1] < 0.01


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.floats(0.3, 2.5))
def test_a_walker_goes_round_corners_obstacles_and_furniture(seed, speed_mps):
    desk = "room.furniture=[{ x_m=[6, 7], y_m=[0, 2] }]"
    world = World(l_shaped(PILLAR, desk, "sim.trajectory=walk", f"sim.speed_mps={speed_mps}"), seed)
    states = world.targets[0].trajectory.state(np.arange(0, 40 / speed_mps, 0.05))
    solid = shapely.union_all([world.plan.outline.exterior, shapely.box(2.8, 1.8, 3.2, 2.2), shapely.box(6, 0, 7, 2)])
    assert shapely.distance(shapely.LineString(states[:, :2]), solid) > 0.2
    assert np.hypot(*states[:, 2:].T).mean() == pytest.approx(speed_mps, rel=0.3)


def test_an_area_with_no_room_to_walk_is_refused():
    with pytest.raises(InputError, match="no simulated person can walk there"):
        World(l_shaped(PILLAR, "area={ x_m=[2.6, 3.4], y_m=[1.6, 2.4] }"), 0)


def test_the_true_room_is_the_plan_with_the_surveys_errors_and_its_door_stays_in_its_wall():
    bench = l_shaped(PILLAR, DOOR, "sim.survey_error_m=0.03", "sim.trajectory=none", "ap.tx0.position_m=[0, 2, 1]")
    worlds = [World(bench, seed) for seed in range(15)]
    errors_m = [np.subtract(world.plan.room.outline_m, bench.room.outline_m) for world in worlds]
    assert np.std(errors_m) == pytest.approx(0.03, rel=0.2)
    for world in worlds:
        assert world.plan.outline.exterior.distance(shapely.Point(world.plan.room.door[0].to_m)) < 1e-9
        assert world.plan.outline.contains(shapely.Point(world.stations["tx0"].centre_m[:2]))
    assert World(l_shaped(PILLAR), 0).plan.room == floor_plan(l_shaped(PILLAR)).room


@pytest.mark.parametrize("level", ["iq", "channel"])
def test_a_person_is_tracked_in_an_l_shaped_room(level):
    aps = [
        ap("tx0", [0.3, 0.3, 1.5], 45),
        ap("rx0", [4.7, 3.7, 1.5], 200),
        ap("rx1", [0.3, 7, 1.5], 300),
        ap("rx2", [6, 0.3, 1.5], 130),
    ]
    settings = "sim.body=person", "sim.element_pattern=patch", "ap.*.switch.dwell_s=128e-6", "area.x_m=[0.5, 4.5]"
    assert run(l_shaped(PILLAR, *settings, f"sim.level={level}", aps=aps), duration_s=3.5)["position_median_m"] < 0.3
