"""The survey, and the mistakes that start-up and a walk name."""

import json
import tomllib

import numpy as np
import pytest
from msgspec.structs import replace

from hil import HilError, load_bench, run
from hil.bench.checks.plausibility import slips
from hil.bench.poses import with_poses
from hil.bus.messages import Link, Measured, Prior, Report, pack
from hil.calibration.poses.adjustment import adjust
from hil.calibration.poses.mistakes import find_mistakes
from hil.calibration.poses.sightings import sightings_of
from hil.experiments.survey import surveyed
from tests.mocap_rig import wander
from tests.rig import LIGHT_MPS, cone_angle, hil, path_doppler

LAB = load_bench("lab", ["area.target_radius_m=0"])
NAMES, ALONG = [ap.name for ap in LAB.ap], np.arange(8) - 3.5


def placed(changes):
    """LAB's APs, moved by (x, y, degrees)."""

    def moved(ap, x_m=0, y_m=0, turn_deg=0):
        return replace(ap, position_m=tuple(np.add(ap.position_m, [x_m, y_m, 0])), facing_deg=ap.facing_deg + turn_deg)

    return {ap.name: moved(ap, *changes.get(ap.name, ())) for ap in LAB.ap}


def sightings(true, walk=wander(0), crossed=None, stuck=None):  # noqa: B008
    """Of plane waves with some noise, through cables that add an unknown amount to each array's sines."""
    rng, reports = np.random.default_rng(0), []
    biases = dict(zip(NAMES, rng.uniform(-0.05, 0.05, 5), strict=True))
    shapes_m = [np.zeros(8), 0.02 * (-1) ** np.arange(8) * bool(stuck)]

    def sine(name, place, height_m=1.2):
        return np.sin(cone_angle(true[name], place, height_m)) + biases[name]

    def view(name, seen, shape_m=shapes_m[0]):
        ahead = shape_m * (np.arange(8) != 2 if name == stuck else 1) * LAB.radio.carrier_hz / LIGHT_MPS
        phasors = np.exp(1j * np.pi * (ALONG * seen + 2 * ahead * np.sqrt(1 - seen**2)))
        return phasors[[0, 1, 5, 3, 4, 2, 6, 7]] if name == crossed else phasors

    for epoch, t_s in enumerate(np.arange(100) / 4):
        at, velocity, shape_m = walk(t_s), (walk(t_s + 1e-4) - walk(t_s)) / 1e-4, shapes_m[epoch % 2]
        state = at.real, at.imag, velocity.real, velocity.imag
        for rx in NAMES[2:]:
            links = []
            for tx in NAMES[:2]:
                sines = [sine(end, state) + rng.normal(0, 0.004) for end in (tx, rx)]
                doppler_hz = path_doppler(LAB, true[tx], true[rx], state) + rng.normal(0, 0.4)
                measured = (Measured(float(value), 1e-6) for value in (doppler_hz, *np.arcsin(sines)))
                views = {
                    "departure_view": pack(view(tx, sines[0], shape_m)),
                    "arrival_view": pack(view(rx, sines[1], shape_m)),
                }
                links.append(Link(tx, *measured, **views))
            reports.append(Report(rx=rx, epoch=epoch, t_s=t_s, links=tuple(links), shapes_m=(tuple(shape_m),) * 5))

    def ports(name, other):
        return [1, *view(name, sine(name, true[other].position_m, true[other].position_m[2]))]

    static = {(tx, rx): np.outer(ports(rx, tx), ports(tx, rx)) for tx in NAMES[:2] for rx in NAMES[2:]}
    return sightings_of(LAB, Prior(phase_error_rad=(0.1,) * 5), static, dict.fromkeys(NAMES, np.ones(8)), reports)


def test_a_survey_finds_the_poses_to_within_the_errors_that_it_states():
    true = placed(dict(zip(NAMES, np.random.default_rng(1).normal(0, [0.2, 0.2, 10], (5, 3)), strict=True)))
    aps = surveyed(LAB, sightings(true))["aps"]
    found, real = (
        np.array([complex(*at[:2]) for at in each])
        for each in ([ap["position_m"] for ap in aps], [ap.position_m for ap in true.values()])
    )
    found, real = found - found.mean(), real - real.mean()
    turn_rad = np.angle(np.vdot(found, real))
    errors_m = np.abs(found * np.exp(1j * turn_rad) - real)
    errors_deg = np.abs([ap["facing_deg"] + np.degrees(turn_rad) - true[ap["name"]].facing_deg for ap in aps])
    assert errors_m.max() < 0.08 and errors_deg.max() < 3
    assert (errors_m < [3 * np.hypot(*ap["relative_position_sigma_m"]) for ap in aps]).all()
    assert (errors_deg < [3 * ap["relative_facing_sigma_deg"] for ap in aps]).all()


def test_a_survey_refuses_someone_who_hardly_moves_and_crossed_cables():
    with pytest.raises(HilError, match="too small a part of the area"):
        surveyed(LAB, sightings(placed({}), lambda t_s: 0.2 * np.exp(2j * t_s)))
    with pytest.raises(HilError, match="rx0: the cables of elements 2 and 5 are crossed"):
        surveyed(LAB, sightings(placed({}), crossed="rx0"))


@pytest.mark.parametrize(
    ("changes", "faults", "words"),
    [
        ({"tx0": (0.03, -0.03, 2), "rx1": (0.04, 0, -3)}, {}, []),
        ({"rx2": (0, 0, -15)}, {}, ["rx2 seems to be turned about 15 degrees clockwise"]),
        ({"tx1": (0.6, 0, 0)}, {}, ["tx1 seems to stand about (+0.6, "]),
        ({}, {"stuck": "tx1"}, ["tx1: its elements do not take the shapes"]),
    ],
)
def test_a_walk_names_the_ap_that_is_wrong_and_no_other(changes, faults, words):
    seen = sightings(placed(changes), **faults)
    found = [mistake.words for mistake in find_mistakes(seen, NAMES, adjust(seen))]
    assert len(found) == len(words) and all(map(str.startswith, found, words)), found


def faulty(preset, fault):
    return load_bench(preset, [f"sim.faults={json.dumps([fault])}"])


def test_start_up_names_two_exchanged_addresses_and_a_weak_transmitter_and_nobody_else():
    with pytest.raises(HilError, match=r"^rx0 and rx2 seem to have each other's radios"):
        run(faulty("lab", "exchanged rx0 rx2"))
    (warning,) = run(faulty("lab", "weak tx1 20"), duration_s=0.1)["warnings"]
    assert warning.startswith("tx1 is about") and "rx" not in warning


def test_a_run_warns_of_two_elements_in_reverse_once_someone_has_walked():
    (warning,) = run(faulty("starter", "reversed rx1"), duration_s=13)["warnings"]
    assert warning.startswith("rx1: its elements are wired in reverse")


@pytest.mark.parametrize(
    "override", ["ap.rx0.position_m=[1.2, 3.9, 160]", "area.target_height_m=120", "ap.tx0.actuator.travel_m=0.53"]
)
def test_an_implausible_length_is_named_by_its_key(override):
    ((_, words),) = slips(load_bench("lab", [override]))
    assert override.partition("=")[0] in words


def test_new_poses_leave_the_rest_of_a_bench_file_as_it_was(tmp_path):
    text = "# Mine\n[sim]\ntrajectory = 'w.csv'\n"
    text += "[[AP]]  # the door\nPosition_m = [\n  1,  # taped\n  2,\n]\n[[AP]]\nposition_m = [0, 0]\n"
    (tmp_path / "a.toml").write_text(text)
    written = with_poses(tmp_path / "a.toml", [([1.25, 2], 0.0), ([0, 0], 7.5)], tmp_path)
    assert written == text.replace("  1,", "  1.25,") + "facing_deg = 7.5\n"
    elsewhere = with_poses(tmp_path / "a.toml", [([1, 2], 0.0), ([0, 0], 0.0)], tmp_path / "new")
    assert tomllib.loads(elsewhere)["sim"]["trajectory"] == "../w.csv"


def test_a_survey_never_overwrites_a_file_and_says_so_before_anyone_walks(capsys, tmp_path):
    (tmp_path / "mine.toml").write_text("# Mine")
    status, _, err = hil(capsys, "survey", "starter", "--out", tmp_path / "mine.toml")
    assert (status, "exists already" in err, "connecting" in err) == (2, True, False)
