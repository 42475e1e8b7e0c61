"""`hil design`, and the error budget behind it. benchmarks/design.py holds its predictions against simulated runs."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

from hil import load_bench
from hil.bench import derived
from hil.bench.design import report
from hil.bench.design.multipath import ghosts
from hil.bench.design.places import allowed_places
from hil.model.budget import steady_covariance
from tests import rig


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(report, "_MOST_TRIALS", 160)
    monkeypatch.setattr(report, "_MAP_STATES", 300)


def test_the_steady_covariance_is_where_the_filter_s_recursion_ends():
    information, drift, covariance = np.array([[40.0, 9], [9, 3]]), np.array([[0.02, -0.01], [-0.01, 0.05]]), np.eye(2)
    for _ in range(300):
        covariance = np.linalg.inv(np.linalg.inv(covariance + drift) + information)
    assert steady_covariance(information, drift) == pytest.approx(covariance)


def test_a_metal_wall_makes_a_ghost_as_strong_as_its_longer_path_allows():
    def level(wall):
        room = f'sim.room={{x_m=[-9, 9], y_m=[-1.5, 9], walls=["absorber", "absorber", "{wall}", "absorber"]}}'
        bench = rig.make_bench([rig.ap("tx0", [0, 0]), rig.ap("rx0", [1, 1])], room, half_m=1)
        return ghosts(bench, derived.layout(bench), np.array([[4.0, 0.0]]))[0, 0]

    assert level("metal") - level("absorber") == pytest.approx(4**2 / 5**2, rel=0.01)


def test_no_place_is_behind_tall_furniture_but_a_desk_is_no_obstacle():
    (x_m, y_m), inward_rad = allowed_places(load_bench("office"))[0].T, allowed_places(load_bench("office"))[1]
    assert not ((x_m < -3.8) & (np.abs(y_m) < 1)).any() and ((x_m > 4) & (np.abs(y_m - 2.7) < 0.5)).any()
    assert (np.cos(inward_rad) * x_m + np.sin(inward_rad) * y_m < 0).all()


def test_a_design_spreads_huddled_aps_along_the_walls_and_changes_nothing_else(capsys, tmp_path):
    huddle = [f"ap.{name}.position_m=[4, {y}, 1.3]" for y, name in enumerate(("tx1", "rx0", "rx1", "rx2"), -4)]
    flags = [word for setting in huddle for word in ("--set", setting)]
    result = json.loads(rig.hil(capsys, "design", "office", *flags, "--out", tmp_path / "new.toml", "--json")[1])
    old, new = load_bench("office", huddle), load_bench(tmp_path / "new.toml")
    assert result["after_m"] < result["before_m"] / 2 and (tmp_path / "new.png").stat().st_size
    from_walls_m = np.abs(derived.layout(new).position_m[:, None] - derived.room_m(new)[:, :2]).min(axis=(1, 2))
    assert from_walls_m == pytest.approx(0.2, abs=0.006)
    for before, after in zip(old.ap, new.ap, strict=True):
        assert replace(after, position_m=before.position_m, facing_deg=before.facing_deg) == before
        assert after.position_m[2] == before.position_m[2]
    assert replace(new, ap=old.ap) == old

    status, _, error = rig.hil(capsys, "design", "office", "--out", tmp_path / "new.toml")
    assert status == 2 and "exists already" in error and load_bench(tmp_path / "new.toml") == new


def test_a_bench_with_no_bearings_is_refused(capsys):
    status, _, error = rig.hil(capsys, "design", "starter", "--set", "ap.*.elements=1")
    assert status == 2 and "two or more elements" in error
