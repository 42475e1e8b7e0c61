"""`[room]`: what the reader takes and refuses, and what `hil check`, `hil design` and the maps make of it."""

import json
import re

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from hil import InputError, load_bench
from hil.bench import derived
from hil.bench.checks.feasibility import judge
from hil.bench.checks.room import blocked_links
from hil.bench.design import report
from hil.bench.design.places import allowed_places
from hil.bench.parts import recorded_form
from hil.bench.reader import parse_bench
from hil.bench.rooms.plan import floor_plan
from hil.bench.rooms.sight import cuts
from hil.bench.writer import bench_toml
from hil.plots.common import draw_bench
from tests.plan_rig import DOOR, OUTLINE, PILLAR, l_shaped
from tests.rig import hil

MOUNTS = "room.mount=[{ from_m=[0.2, 3], to_m=[0.2, 7] }, { from_m=[4, 0.3] }, { from_m=[7, 3.7] }]"


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(report, "_MOST_TRIALS", 160)
    monkeypatch.setattr(report, "_MAP_STATES", 300)


def test_a_floor_plan_survives_being_written_and_read():
    bench = l_shaped(PILLAR, DOOR, MOUNTS, "ap.tx0.pinned=true")
    assert parse_bench(bench_toml(bench), "again") == bench


def test_a_bench_without_the_new_keys_is_recorded_without_them():
    recorded = recorded_form(load_bench("office"))
    assert "room" not in recorded and "pinned" not in recorded["ap"][0]
    assert set(recorded["sim"]["room"]) == {"x_m", "y_m", "height_m", "walls", "floor", "ceiling", "furniture"}


def test_each_wall_keeps_its_material_whichever_way_round_the_corners_go():
    corners, walls = json.loads(OUTLINE), ["metal", "wood", "glass", "brick", "concrete", "absorber"]
    forwards = floor_plan(l_shaped(f"room.walls={walls}"))
    backwards = floor_plan(l_shaped(f"room.outline_m={[corners[0], *corners[::-1]]}", f"room.walls={walls[::-1]}"))
    assert set(forwards.walls) == set(backwards.walls)
    assert forwards.walls[0][:3] == ((0, 0), (9, 0), "metal")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("room.outline_m=[[0, 0], [9, 8], [9, 0], [0, 8]]", "room.outline_m crosses or touches itself at [4.5, 4]"),
        ("room.outline_m=[[0, 0], [9, 8]]", "room.outline_m needs 3 or more different corners"),
        ("room.outline_m=[[0, 0], [9, 0], [9, 0], [0, 8]]", "has the corner [9, 0] twice in a row"),
        ("room.outline_m=[[0, 0, 0], [9, 0], [0, 8]]", "it must be a list of two numbers"),
        ("room.walls=['wood', 'glass']", "names 2 materials; give one, or one for each of the 6 walls"),
        ("ap.rx0.position_m=[8, 6]", "ap.rx0.position_m is 2 m outside the room"),
        ("ap.rx0.position_m=[8, 2, 3]", "ap.rx0.position_m has a height that is not between 0 and room.height_m"),
        ("area={ x_m=[6, 9], y_m=[5, 8] }", "area has no part on the open floor of [room]"),
        ("room.obstacle=[{ outline_m=[[6, 3], [6, 6]] }]", "room.obstacle.0.outline_m is not within the room's walls"),
        ("room.obstacle=[{ outline_m=[[1, 3], [2, 3]], base_m=2, height_m=1 }]", "base_m is not below its top"),
        ("room.door=[{ from_m=[1, 1], to_m=[2, 1] }]", "room.door.0 is 1 m from the nearest wall"),
        ("room.door=[{ from_m=[1, 0], to_m=[2, 0] }, { from_m=[3, 0], to_m=[1.5, 0] }]", "overlaps door number 1"),
        ("room.mount=[{ from_m=[8, 3], to_m=[4, 7] }]", "room.mount.0 is not within the room's walls"),
        (f"sim.room={{ outline_m={OUTLINE}, x_m=[0, 9] }}", "sim.room.outline_m takes the place of x_m and y_m"),
    ],
)
def test_a_plan_that_cannot_be_is_refused_with_its_place_and_cause(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        l_shaped(override)


def room_findings(*overrides):
    return [(found.verdict, found.words) for found in judge(l_shaped(*overrides), False) if found.subject == "room"]


def test_the_check_names_a_radio_inside_an_obstacle_and_what_blocks_each_link():
    assert room_findings() == [("ok", "every link has a line of sight")]
    assert room_findings(PILLAR)[0] == ("warning", 'tx0 has no line of sight to rx0, because of "pillar"')
    assert not blocked_links(l_shaped(PILLAR, "room.obstacle.pillar.height_m=1.4"))
    assert room_findings(PILLAR, "ap.rx0.position_m=[3, 2, 1]") == [("failure", 'rx0 is inside the obstacle "pillar"')]
    assert ("warning", "tx0 has no line of sight to rx1, because of a wall") in room_findings(
        "ap.tx0.position_m=[8, 3]"
    )


def test_a_radio_that_a_survey_has_put_a_little_way_into_a_wall_still_sees_the_room():
    assert room_findings("ap.tx0.position_m=[-0.04, 2, 1.5]") == [("ok", "every link has a line of sight")]


def test_the_check_warns_of_floor_that_no_link_sees():
    corner = "ap.tx0.position_m=[8.5, 3.8]", "ap.rx1.position_m=[7, 0.2]"
    assert re.fullmatch(r"no link has a view of 3\d% of the area", room_findings(*corner)[0][1])


@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_a_line_is_cut_exactly_where_shapely_says_that_it_leaves_the_open_floor(seed):
    plan, rng = floor_plan(l_shaped(PILLAR)), np.random.default_rng(seed)
    places_m = rng.uniform(0.1, 7.9, (20, 2))
    ends_m = places_m[shapely.contains_xy(plan.floor_space(0.02), *places_m.T)][:2]
    cut = cuts(plan, *np.column_stack([ends_m, [1.0, 2.0]])).any()
    assert cut != plan.floor_space().covers(shapely.LineString(ends_m))


def test_along_the_walls_no_place_is_by_a_door_or_in_front_of_a_whiteboard():
    board = "room.obstacle=[{ outline_m=[[0, 4], [0, 6]], base_m=0.9, height_m=2.1 }]"
    places = shapely.points(allowed_places(l_shaped(DOOR, board))[0])
    assert shapely.distance(places, shapely.LinearRing(json.loads(OUTLINE))).min() == pytest.approx(0.2)
    assert shapely.distance(places, shapely.MultiLineString([[(1, 0), (1.9, 0)], [(0, 4), (0, 6)]])).min() > 0.39


def test_a_design_keeps_to_the_mounts_leaves_a_pinned_ap_alone_and_clears_the_links(capsys, tmp_path):
    old = l_shaped(PILLAR, MOUNTS, "ap.tx0.pinned=true", "ap.tx0.position_m=[0.503, 2, 1.5]", "ap.tx0.facing_deg=3.3")
    (tmp_path / "old.toml").write_text(bench_toml(old))
    assert hil(capsys, "design", tmp_path / "old.toml", "--out", tmp_path / "new.toml")[0] == 0
    new = load_bench(tmp_path / "new.toml")
    mounts = shapely.union_all([shapely.LineString([(0.2, 3), (0.2, 7)]), *shapely.points([(4, 0.3), (7, 3.7)])])
    assert new.ap[0] == old.ap[0] and new.room == old.room
    assert shapely.distance(shapely.points(derived.layout(new).position_m[1:]), mounts).max() < 0.01
    assert blocked_links(old) and not blocked_links(new)


@pytest.mark.parametrize(
    ("override", "message"),
    [("ap.*.pinned=true", "every AP is pinned"), ("room.mount=[{ from_m=[4, 1] }]", "do not fit on the mounts")],
)
def test_a_design_that_has_no_freedom_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        report.design(l_shaped(override))


def test_the_map_has_the_outline_and_the_obstacles_and_keeps_their_names_as_text():
    axes = Figure().add_subplot()
    draw_bench(axes, l_shaped(PILLAR, DOOR, "room.obstacle.0.name=$x^$"))
    drawn = [shapely.Polygon(patch.get_path().vertices) for patch in axes.patches]
    assert any(shape.equals(shapely.Polygon(json.loads(OUTLINE))) for shape in drawn)
    assert any(shape.equals(shapely.box(2.8, 1.8, 3.2, 2.2)) for shape in drawn)
    assert {r"\$x^\$", "way in"} <= {text.get_text() for text in axes.texts}
