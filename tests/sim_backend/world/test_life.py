"""People who sit and visit, bodies of other sizes, what else moves, Wi-Fi and coupling, against closed forms."""

import re

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import InputError, load_bench, run
from hil.bench.reader import parse_bench
from hil.bench.writer import bench_toml
from sim_backend.world.materials import transmission
from sim_backend.world.people.body import HEAD_TOP, JOINTS, trunk_m
from sim_backend.world.scene import World
from sim_backend.world.streams import LinkStreams
from tests.plan_rig import DOOR, PILLAR, l_shaped
from tests.rig import LIGHT_MPS, Rig, ap, make_bench, straight_path

WAVELENGTH_M = LIGHT_MPS / 5.8e9
PERSON, NOBODY = "sim.body=person", "sim.trajectory=none"
PAIR = [ap("tx0", [0.5, 1.95], elements=1), ap("rx0", [0.5, 2.05], elements=1)]


def in_the_open(*overrides, elements=1, shared=True):
    aps = [ap("tx0", [-3, 0.05], 0, elements), ap("rx0", [-3, -0.05], 0, elements)]
    return make_bench(aps, *overrides, carrier_hz=5.8e9, cpi_s=0.16, half_m=2, rate_hz=8e5, shared=shared)


def echo(world, start_s, length_s, rate_hz):
    """The first link's channel without its mean, and the frequency of each bin of its FFT."""
    link = LinkStreams(world, *world.stations.values(), np.ones((1, 1)), np.zeros(1))
    channel = link.over(start_s, length_s, round(length_s * rate_hz), averaged=False)[0]
    return channel - channel.mean(), np.fft.fftfreq(len(channel), 1 / rate_hz)


def strongest_hz(channel, frequency_hz):
    return abs(frequency_hz[np.abs(np.fft.fft(channel)).argmax()])


def test_a_seated_person_breathes_by_three_millimetres_and_only_typing_hands_move_faster():
    seated = PERSON, "sim.seat_m=[0, 0]", "sim.seat_facing_deg=180"
    still, typing = (World(in_the_open(*seated, f"sim.typing={flag}"), 0) for flag in (False, True))
    poses_m = still.targets[0].person.poses_m(np.arange(0, 20, 0.05))
    assert np.ptp(trunk_m(poses_m), axis=0) == pytest.approx([0.006, 0, 0], abs=1e-4)
    assert poses_m[0, JOINTS.index("l_knee"), 0] < -0.3 and poses_m[0, HEAD_TOP, 2] < 1.4
    (quiet, frequency_hz), (busy, _) = echo(still, 0, 20, 50), echo(typing, 0, 20, 50)
    assert 0.2 <= strongest_hz(quiet, frequency_hz) <= 0.3
    fast = [np.linalg.norm(np.fft.fft(each * np.hanning(1000))[np.abs(frequency_hz) > 2]) for each in (quiet, busy)]
    assert fast[1] > 30 * fast[0]


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.floats(0.5, 1.8), st.floats(-180, 180))
def test_a_visitor_comes_through_the_door_sits_down_and_leaves_without_a_jump(seed, speed_mps, facing_deg):
    routine = "sim.visits_s=[[3, 25]]", "sim.seat_m=[4, 3]", f"sim.seat_facing_deg={facing_deg}"
    world, t_s = (
        World(l_shaped(PILLAR, DOOR, PERSON, *routine, f"sim.speed_mps={speed_mps}"), seed),
        np.arange(0, 40, 0.02),
    )
    poses_m = world.targets[0].person.poses_m(t_s)
    path = shapely.LineString(trunk_m(poses_m)[:, :2])
    assert shapely.LineString([(1.2, 0), (1.7, 0)]).covers(path.intersection(world.plan.outline.exterior))
    assert path.distance(shapely.box(2.8, 1.8, 3.2, 2.2)) > 0.15
    assert [world.truth(each) is not None for each in (2.5, 3.5, 25, 39)] == [False, True, True, False]
    assert world.truth(18)[:2] == pytest.approx([4, 3], abs=0.005) and poses_m[900, HEAD_TOP, 2] < 1.4
    assert np.linalg.norm(np.diff(poses_m, axis=0), axis=-1).max() < 0.02 * 6 * max(speed_mps, 1)
    assert world.moving_paths(*list(world.stations.values())[:2], 39.0, 0.16) is None


def test_a_visitor_with_no_seat_walks_about_in_each_visit():
    world = World(l_shaped(DOOR, "sim.visits_s=[[0, 6], [30, 40]]"), 0)
    assert [world.truth(t_s) is not None for t_s in (1, 25, 31, 39, 60)] == [True, False, True, True, False]
    assert np.mean([np.hypot(*world.truth(t_s)[2:]) for t_s in range(31, 40)]) > 0.6


def test_a_childs_body_is_to_scale_and_its_feet_do_not_slide(tmp_path):
    walk, t_s = straight_path(tmp_path, (0, 0), (0, 0.8), 5.0), np.arange(3, 7, 0.01)
    adult, child, stout = (
        World(in_the_open(PERSON, walk, *size), 0).targets[0]
        for size in ([], ["sim.body_height_m=1.05"], ["sim.body_girth=1.3"])
    )

    def litres(target):
        _, focus_m, radius_m = target.body(t_s[:3]).spheroids
        return 4000 / 3 * np.pi * np.hypot(np.linalg.norm(focus_m[0], axis=-1), radius_m) @ radius_m**2

    assert litres(child) / litres(adult) == pytest.approx(0.6**3, rel=0.02)
    assert litres(stout) / litres(adult) == pytest.approx(1.3**2, rel=0.02)
    toes_m = child.person.poses_m(t_s)[:, JOINTS.index("l_toe")]
    assert np.mean(np.linalg.norm(np.diff(toes_m, axis=0), axis=1) < 1e-9) > 0.5
    assert child.state(5.0)[:2] == pytest.approx([0, 0], abs=0.05)


def test_a_fans_lines_are_its_blade_rate_apart_and_end_at_the_doppler_of_its_tips():
    world = World(in_the_open(NOBODY, "sim.mover=[{ kind='fan', position_m=[3, 0, 1.2], rate_hz=2, size_m=0.5 }]"), 0)
    channel, frequency_hz = echo(world, 0, 1, 1000)
    power, tip_hz = np.abs(np.fft.fft(channel)) ** 2, 2 * 2 * np.pi * 2 * 0.5 / WAVELENGTH_M
    assert power[frequency_hz % 6 == 0].sum() > 0.999 * power.sum() and world.truths(0.5) == [None]
    assert np.abs(frequency_hz[power > 0.01 * power.max()]).max() == pytest.approx(tip_hz, rel=0.1)


def test_a_lamp_swings_as_a_pendulum():
    world = World(in_the_open(NOBODY, "sim.mover=[{ kind='lamp', position_m=[1, 0, 2], size_m=0.002 }]"), 0)
    assert strongest_hz(*echo(world, 0, 20, 10)) == pytest.approx(np.sqrt(9.81 / 0.8) / (2 * np.pi), abs=0.05)


def test_a_pet_stays_low_and_echoes_less_than_a_person():
    pet, person = (
        World(l_shaped(NOBODY, "sim.mover=[{ kind='pet' }]", aps=PAIR), 0),
        World(l_shaped(PERSON, aps=PAIR), 0),
    )
    paths = [world.moving_paths(*world.stations.values(), 1.0, 4.0) for world in (pet, person)]
    assert paths[0].rx_sees_m[:, :6, 2].max() + 1.2 < 0.5 and np.ptp(paths[0].length_m[:, 0]) > 0.1
    sizes = [
        (np.abs(each.amplitude * each.length_m**2)[:, :count] ** 2).sum(axis=1).mean()
        for each, count in zip(paths, (6, 12), strict=True)
    ]
    assert 0.02 < sizes[0] / sizes[1] < 0.4


def test_a_neighbours_echo_passes_through_the_wall_twice():
    def direct_echo(wall):
        neighbour = "sim.mover=[{ kind='neighbour', x_m=[-3, -1], y_m=[1, 3] }]"
        world = World(l_shaped(NOBODY, neighbour, f"room.walls={wall}", aps=PAIR), 0)
        return np.abs(world.moving_paths(*world.stations.values(), 1.0, 0.16).amplitude[:, :12]).sum()

    expected = (transmission("concrete", 5.8e9) / transmission("plasterboard", 5.8e9)) ** 2
    assert direct_echo("concrete") / direct_echo("plasterboard") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("busy", [0.0, 0.3])
def test_wifi_is_busy_for_its_share_and_its_beacons(busy):
    (wifi,) = World(in_the_open(f"sim.wifi=[{{ position_m=[5, 0], busy_fraction={busy} }}]"), 0).wifi
    shares = wifi.busy_shares(-1.0, 0.004, 2500)
    assert shares.mean() == pytest.approx(busy + (1 - busy) * 0.4 / 102.4, rel=0.05) and shares.max() <= 1 + 1e-9
    assert wifi.busy_shares(3.0, 0.004, 10) == pytest.approx(shares[1000:1010], abs=1e-6)


def test_wifi_adds_the_density_that_friis_gives_but_only_within_its_channel():
    def noise_db(centre_hz):
        wifi = f"sim.wifi=[{{ position_m=[5, 0], busy_fraction=0.5, power_dbm=10, centre_hz={centre_hz} }}]"
        rig = Rig(in_the_open(NOBODY, wifi, elements=2))
        rig.radios["tx0"].silence()
        rig.radios["rx0"].set_rx_gain(0)
        samples = rig.capture("rx0").samples
        alike = abs(np.vdot(*samples)) / np.linalg.norm(samples, axis=1).prod()
        return 10 * np.log10(np.mean(np.abs(samples) ** 2) / rig.plan.sample_rate_hz), alike

    (inside_db, alike), (outside_db, _) = noise_db(5.805e9), noise_db(5.825e9)
    assert inside_db == pytest.approx(10 + 10 * np.log10(0.5 / 20e6 * (WAVELENGTH_M / (4 * np.pi * 8)) ** 2), abs=1.5)
    assert alike > 0.99 and outside_db < inside_db - 25


def test_an_element_hears_its_neighbours_and_a_switch_loses_its_share():
    settings = "sim.coupling_db=-20", "sim.switch_loss_db=6.0206", "ap.*.switch.dwell_s=128e-6"
    wiring = World(in_the_open(*settings, elements=3), 0).stations["rx0"].wiring()
    assert wiring[1] == pytest.approx(np.array([[1, 0, 0, 0], [0, 0.5, -0.05, 0.025]]), abs=1e-5)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sim.visits_s=[[1, 5]]", "sim.visits_s needs a door"),
        ("sim.target=[{ seat_m=[3, 2] }]", "sim.target.0.seat_m is outside the room or inside an obstacle"),
        ("sim.target=[{ seat_m=[1, 1], stops_s=[[1, 2]] }]", "sim.target.0.stops_s does not apply"),
        ("sim.mover=[{ kind='fan' }]", "sim.mover.0.position_m must be the fan's [x, y, height]"),
        ("sim.mover=[{ kind='lamp', position_m=[1, 1, 3] }]", "sim.mover.0.position_m is outside the room"),
        ("sim.mover=[{ kind='pet', rate_hz=1 }]", "sim.mover.0.rate_hz does not apply to a pet"),
        ("sim.mover=[{ kind='neighbour', x_m=[-1, 1], y_m=[0, 1] }]", "reach into the room"),
        ("sim.wifi=[{ position_m=[1] }]", "sim.wifi.0.position_m must be [x, y] or [x, y, height]"),
    ],
)
def test_an_occupant_that_cannot_be_is_refused_with_its_place_and_cause(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        l_shaped(PILLAR, override)


def test_the_workplace_survives_being_written_and_runs_with_its_three_people():
    bench = load_bench("workplace", ["sim.level=channel"])
    assert parse_bench(bench_toml(bench), "again") == bench
    assert sum(truth is not None for truth in World(bench, 0).truths(5.0)) == 3
    assert run(bench, duration_s=1)["epochs"] > 5
