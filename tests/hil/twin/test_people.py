"""A target with a size that walks, stands and leaves, on measurements worked out apart from the product's geometry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from hil import Link, Measured, Report, Twin, load_bench
from hil.bus.messages import Prior, Start
from hil.twin.gating import gate, posteriors
from hil.twin.ghosts import ghost_variances
from hil.twin.glint import glint_variances, multipath_covariance
from hil.twin.measurement import linearise
from hil.twin.scan import ARRIVAL, DOPPLER, Scan
from tests.hil.twin.rig import EXACT, LAB, LAYOUT, circling, errors_of, exact_rows, point
from tests.rig import cone_angle, path_doppler


def seen(epoch, state, radius_m=0.0, spread=None, receivers=LAB.ap[2:], transmitters=LAB.ap[:2]):
    """The reports of a cylinder, which each link sees where the path by its surface is shortest."""
    turn = np.linspace(0, 2 * np.pi, 720)
    rim_m = state[:2] + radius_m * np.column_stack([np.cos(turn), np.sin(turn)])
    for rx in receivers:
        links = []
        for tx in transmitters:
            lengths_m = sum(np.hypot(*(rim_m - end.position_m[:2]).T) for end in (tx, rx))
            specular = np.append(rim_m[lengths_m.argmin()], state[2:])
            bearings = (Measured(cone_angle(end, specular, 1.2), 1e-4) for end in (tx, rx))
            links.append(Link(tx.name, Measured(path_doppler(LAB, tx, rx, specular), 0.25), *bearings, spread=spread))
        yield Report(rx=rx.name, epoch=epoch, t_s=0.25 * epoch, links=tuple(links))


def follow(path, epochs, overrides=(), **how):
    """A target at rest gives no echo."""
    twin, states = Twin(load_bench("lab", overrides), EXACT), [path(0.25 * epoch) for epoch in range(epochs)]
    return [twin.step(n, 0.25 * n, seen(n, state, **how) if state[2:].any() else ()) for n, state in enumerate(states)]


@pytest.mark.parametrize("radius_m", [0.0, 0.1, 0.25])
def test_the_radius_is_estimated_and_the_track_follows_the_axis(radius_m):
    last = follow(circling, 40, radius_m=radius_m)[-1]
    assert last.radius_m == pytest.approx(radius_m, abs=0.02)
    assert last.state[:2] == pytest.approx(circling(last.t_s)[:2], abs=0.015)


def test_the_expected_doppler_is_the_rate_of_the_shortest_path_by_way_of_the_surface():
    state, rim_m = np.array([1.0, -0.5, 0.6, 0.8]), 0.15 * np.exp(2j * np.pi * np.linspace(0, 1, 20000))
    ends_m = (LAYOUT.position_m @ [1, 1j])[LAYOUT.links, None]

    def shortest_m(t_s):
        apart_m = np.abs((state[:2] + t_s * state[2:]) @ [1, 1j] + rim_m - ends_m)
        return np.hypot(apart_m, LAYOUT.height_m[LAYOUT.links, None]).sum(axis=1).min(axis=1)

    rows = exact_rows(state, kinds=[DOPPLER])
    rows[:, 4] = (shortest_m(-0.01) - shortest_m(0.01)) / 0.02 / LAYOUT.wavelength_m
    of_axis, of_surface = (
        linearise(LAYOUT, errors_of(), Scan.of(rows), np.array([[*state, radius_m, 0]]), np.zeros(6, int), np.zeros(0))
        for radius_m in (0.0, 0.15)
    )
    assert np.linalg.norm(of_surface.innovation) < 0.2 * np.linalg.norm(of_axis.innovation)


def test_a_track_with_a_given_start_stands_there_until_something_moves():
    twin = Twin(LAB, Prior(phase_error_rad=(0.0,) * 5, start=Start(0.0, (1.0, 0.5), 0.05)))
    last = [twin.step(epoch, 0.25 * epoch, ()) for epoch in range(20)][-1]
    assert last.standing and last.state[:2] == (1.0, 0.5) and last.covariance[0] < 0.2**2


def test_a_radius_in_the_bench_file_is_kept_whatever_the_echo_looks_like():
    tracks = follow(circling, 12, ["area.target_radius_m=0.3"], radius_m=0.1, spread=0.3)
    assert tracks[-1].radius_m == pytest.approx(0.3, abs=1e-3)


def test_where_two_links_hardly_measure_the_radius_the_spread_of_the_doppler_tells_a_person():
    links = {"receivers": LAB.ap[2:4], "transmitters": LAB.ap[:1]}
    limbs, rigid, unknown = (follow(circling, 3, spread=spread, **links)[-1].radius_m for spread in (0.3, 0.02, None))
    assert limbs > rigid + 0.04
    assert rigid == unknown


def stopping(t_s, until_s=np.inf):
    """It brakes from 1 m/s between 2 s and 3 s, and after `until_s` sets off again."""
    braking_s, again_s = np.clip(t_s - 2, 0, 1), np.clip(t_s - until_s, 0, 1)
    x_m = -1.5 + min(t_s, 2) + braking_s - braking_s**2 / 2
    return np.array([x_m, 0.3 - again_s**2 / 2, 1 - braking_s, -again_s])


def test_a_track_that_slowed_to_rest_stands_under_its_number_until_it_walks_on():
    tracks = follow(lambda t_s: stopping(t_s, 25), 105)
    assert [track.standing for track in tracks[:8]] == [False] * 8
    for track in tracks[12:101]:
        assert (track.phase, track.standing, track.number) == ("coasting", True, 1)
        assert np.hypot(*np.subtract(track.state[:2], [1, 0.3])) < 2 * np.sqrt(track.covariance[0]) < 0.7
    assert (tracks[-1].phase, tracks[-1].standing, tracks[-1].number) == ("confirmed", False, 1)


def test_it_stands_for_standing_s_but_one_that_vanishes_at_speed_only_coasts():
    def last_held_s(tracks):
        return max(track.t_s for track in tracks if track.state)

    assert last_held_s(follow(stopping, 50, ["twin.standing_s=6"])) == 2.75 + 6
    assert last_held_s(follow(lambda t_s: circling(t_s) * (t_s < 3), 50)) == 2.75 + LAB.twin.coast_s


@pytest.mark.parametrize("speed_mps", [0.4, 1.2])
def test_a_walker_who_leaves_the_area_is_dropped_within_two_seconds_though_still_seen(speed_mps):
    def leaving(t_s):
        return np.array([0.5, 2.5 + speed_mps * (min(t_s, 5) - 3), 0, speed_mps])

    tracks = follow(leaving, 28, radius_m=0.13, spread=0.3)
    assert tracks[12].phase == "confirmed"
    assert {track.phase for track in tracks[20:]} == {"searching"}


@pytest.mark.parametrize(("links", "phase"), [(1, "coasting"), (6, "confirmed")])
def test_a_sudden_turn_is_believed_of_six_links_but_not_of_one(links, phase):
    twin = Twin(LAB, EXACT)
    for n in range(8):
        twin.step(n, 0.25 * n, seen(n, np.array([-1 + 0.25 * n, 0.3, 1, 0])))
    ends = {"receivers": LAB.ap[2:3], "transmitters": LAB.ap[:1]} if links == 1 else {}
    assert twin.step(8, 2.0, seen(8, np.array([0.75, 0.05, -1, -2]), **ends)).phase == phase


def test_a_bodys_bearing_counts_for_less_in_the_clutter_notch_and_on_the_baseline_and_a_points_does_not():
    def added(state, radius_m):
        estimate = point(state, np.eye(4))
        estimate = replace(estimate, mean=np.append(state, [radius_m, 0]))
        scan = Scan.of(exact_rows(state, links=[0], kinds=[ARRIVAL, DOPPLER]))
        return glint_variances(LAYOUT, estimate, state, scan, 4.0)

    walking, between_m = np.array([0, 0, 1.0, 0.5]), LAYOUT.position_m[LAYOUT.links[0]].mean(axis=0)
    assert added(walking * [1, 1, 0, 0], 0.13)[0] > 10 * added(walking, 0.13)[0]
    assert (added(np.append(between_m, [0, 0]), 0.13) > 3 * added(np.zeros(4), 0.13)).all()
    assert added(walking, 0.26) == pytest.approx(4 * added(walking, 0.13))
    assert added(np.append(between_m, [0, 0]), 0.0) == pytest.approx(0, abs=1e-20)


def test_multipath_adds_one_epochs_triangulation_to_a_persons_covariance_and_nothing_to_a_points():
    state = np.array([0.4, -0.3, 1.0, 0.0])
    scan, estimate = Scan.of(exact_rows(state)), point(state, np.eye(4))
    steps = 1e-6 * np.eye(4)[:2]
    rows = [[cone_angle(ap, state + step, 1.2) - cone_angle(ap, state - step, 1.2) for step in steps] for ap in LAB.ap]
    # Phase errors of 0.1 rad on 8 elements, half a wavelength apart, move the bearing's sine by this much.
    sigmas = 0.1 / (np.pi * np.sqrt(8 * 63 / 12)) / np.cos([cone_angle(ap, state, 1.2) for ap in LAB.ap])
    gain = np.linalg.pinv(np.array(rows) / 2e-6 / sigmas[:, None])
    person = replace(estimate, mean=np.append(state, [0.14, 0]))
    assert multipath_covariance(LAYOUT, person, scan, 0.01)[:2, :2] == pytest.approx(gain @ gain.T, rel=0.01)
    assert not multipath_covariance(LAYOUT, estimate, scan, 0.01).any()


@pytest.mark.parametrize(
    ("values", "least", "most"), [([0, 0, 30, 30], 30**2 / 8, 30**2), ([0, 0, 0, 30], 0, 30**2 / 20)]
)
def test_a_tie_over_which_dopplers_are_outliers_widens_the_covariance(values, least, most):
    scan = Scan.of(exact_rows(circling(0), links=range(4), kinds=[DOPPLER]))
    _, of_choice = gate(np.full((4, 1), 100.0), np.array(values, float), scan, 4.0)
    assert least <= 100**2 * of_choice[0, 0] < most


def test_each_motion_models_likelihood_is_the_gaussian_density_of_its_innovations():
    rng = np.random.default_rng(0)
    design, innovation = rng.normal(size=(3, 7, 4)), rng.normal(size=(3, 7))
    for a, y, found in zip(design, innovation, posteriors(design, innovation)[2], strict=True):
        density = multivariate_normal(cov=np.eye(7) + a @ a.T).logpdf(y)
        assert found == pytest.approx(density + 3.5 * np.log(2 * np.pi))


@pytest.mark.parametrize(("links", "predicted_hz", "doubted"), [(2, 1.0, True), (2, 40.0, False), (6, 1.0, False)])
def test_a_surprising_doppler_is_doubted_if_the_echo_may_be_hidden_at_zero_and_nothing_checks_it(
    links, predicted_hz, doubted
):
    rows = exact_rows(circling(0), links=range(links), kinds=[DOPPLER])
    rows[0, 4], innovation = predicted_hz + 20, 20 * np.eye(links)[0]
    added = ghost_variances(Scan.of(rows), innovation, np.full(links, 36.0))
    assert added == pytest.approx(doubted * innovation**2, abs=8)
