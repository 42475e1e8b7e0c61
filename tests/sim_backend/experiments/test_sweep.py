"""A sweep's flags, folder, table and picture, with no cluster."""

import csv
import json

import pytest

from hil.bench.reader import load_bench
from hil.errors import HilError, InputError
from hil.files.sheets import cell
from sim_backend.experiments.sweep import cluster
from sim_backend.experiments.sweep.grid import Case, make_grid, parse_axis
from sim_backend.experiments.sweep.plot import plot_sweep
from sim_backend.experiments.sweep.store import Store
from sim_backend.experiments.sweep.table import interval, tabulate, write_tables

SUMMARY = {"position_rmse_m": 0.1, "tracked_fraction": 1.0}


def grid_of(*vary, settings=(), seeds=2, duration_s=3.0):
    return make_grid(lambda varied: load_bench("paper", [*settings, *varied]), vary, seeds, duration_s)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, -2.5,flat", ("1", "-2.5", "flat")),
        ("[1,2],[[3,4],[5,6]],[]", ("[1,2]", "[[3,4],[5,6]]", "[]")),
        ('"a,b",{x=1,y="]"},it\'s', ('"a,b"', '{x=1,y="]"}', "it's")),
        (r'"a\",b",c', (r'"a\",b"', "c")),
    ],
)
def test_values_split_at_commas_outside_brackets_and_quotes(text, values):
    assert parse_axis(f"key={text}").values == values


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["sim.link_snr_db"], "write KEY=A,B,C"),
        (["area.x_m=[1,2"], "unmatched"),
        (["sim.link_snr_db=1,,2"], "empty"),
        (["sim.link_snr_db=1,1"], "twice"),
        (["sim.link_snr_db=1", "sim.link_snr_db=2"], "given twice"),
        (["sim.link_snr=1,2"], "--vary sim.link_snr=1"),
        (["policy.shapes=flat,flatt"], "--vary policy.shapes=flatt"),
        ([f"key{n}=1,2,3,4" for n in range(8)], "split the sweep"),
    ],
)
def test_bad_flags_are_refused_before_anything_runs(flags, words):
    with pytest.raises(InputError, match=words):
        grid_of(*flags)


def test_every_combination_gets_its_own_bench():
    grid = grid_of("sim.link_snr_db=5,15", "area.x_m=[-9,9],[-20,20]")
    found = [(point.bench.sim.link_snr_db, point.bench.area.x_m[1]) for point in grid.points]
    assert found == [(5, 9), (5, 20), (15, 9), (15, 20)]
    assert len(set(grid.cases)) == 8


def test_an_invalid_combination_of_valid_values_is_kept_with_its_reason():
    grid = grid_of("radio.carrier_hz=5e9,28e9", "radio.converter_hz=0,24e9")
    assert [point.bench is None for point in grid.points] == [False, True, False, False]
    assert "converter_hz" in grid.points[1].problem


def test_an_interval_is_students():
    found = interval([1.0, 2.0, 3.0])
    assert (found.mean, found.low, found.high) == pytest.approx((2, 2 - 2.484, 2 + 2.484), abs=1e-3)
    assert (interval([1.0]).high, interval([]).mean) == (None, None)


def test_a_folder_resumes_with_more_seeds(tmp_path):
    Store(tmp_path, grid_of("sim.link_snr_db=5,15")).save(Case(1, 0), SUMMARY)
    assert Store(tmp_path, grid_of("sim.link_snr_db=5,15", seeds=4)).load() == {Case(1, 0): SUMMARY}


@pytest.mark.parametrize(
    ("vary", "changes", "words"),
    [
        ("sim.link_snr_db=5,16", {}, "--vary was sim.link_snr_db=5,15 and is sim.link_snr_db=5,16"),
        ("sim.link_snr_db=5,15", {"duration_s": 4.0}, "--duration was 3.0 and is 4.0"),
        ("sim.link_snr_db=5,15", {"settings": ["ap.tx1.elements=4"]}, "ap.1.elements was 8 and is 4"),
    ],
)
def test_a_resume_names_what_has_changed(tmp_path, vary, changes, words):
    Store(tmp_path, grid_of("sim.link_snr_db=5,15"))
    with pytest.raises(InputError, match=words):
        Store(tmp_path, grid_of(vary, **changes))


def test_a_changed_trajectory_file_is_never_resumed(tmp_path):
    path, out = tmp_path / "walk.csv", tmp_path / "out"
    path.write_text("t_s,x_m,y_m\n0,0,0\n9,5,5\n")
    varied, fixed = grid_of(f"sim.trajectory=circle,{path}"), grid_of(settings=[f"sim.trajectory={path}"])
    for case in varied.cases:
        Store(out, varied).save(case, SUMMARY)
    Store(tmp_path / "fixed", fixed)
    path.write_text("t_s,x_m,y_m\n0,0,0\n9,5,6\n")
    assert set(Store(out, varied).load()) == {Case(0, 0), Case(0, 1)}
    with pytest.raises(InputError, match=r"sim\.trajectory was"):
        Store(tmp_path / "fixed", fixed)


def test_a_damaged_case_runs_again_and_another_format_is_refused(tmp_path):
    store = Store(tmp_path, grid_of())
    for seed in (0, 1):
        store.save(Case(0, seed), SUMMARY)
    first, second = sorted((tmp_path / "cases").glob("*.json"))
    first.write_bytes(first.read_bytes()[:40])
    assert list(store.load()) == [Case(0, 1)]
    second.write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="has format 2"):
        store.load()


def test_a_folder_of_other_things_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="in use"):
        Store(tmp_path, grid_of())
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_users_text_stays_text_in_the_tables_and_the_picture(tmp_path):
    grid = grid_of("name==1+1,$x^$,../<b>", "ap.tx0.name=_a,@b", seeds=1)
    Store(tmp_path, grid)
    done, failed = dict.fromkeys(grid.cases[1:], SUMMARY), {grid.cases[0]: "=broken"}
    rows = tabulate(grid, done, failed)
    write_tables(tmp_path, grid, rows, done, failed)
    plot_sweep(tmp_path / "sweep.png", r"$\bad$", grid, rows)
    table, cases = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("sweep.csv", "cases/cases.csv")
    )
    assert [(row["name"], row["ap.tx0.name"], row["failed"]) for row in table[:2]] == [
        ("'=1+1", "_a", "1"),
        ("'=1+1", "'@b", "0"),
    ]
    assert cases[0]["error"] == "'=broken"
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert [cell(value) for value in ("-5", -2.5e-7, "-5+A1", None)] == ["-5", "-2.5e-07", "'-5+A1", ""]


def test_without_dask_the_user_gets_the_command_that_installs_it(monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    with pytest.raises(HilError, match=r"pip install 'isac-hil\[cluster\]'"):
        cluster.require_dask()


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:abc", "http://127.0.0.1:8787", "127.0.0.1:70000"])
def test_a_malformed_scheduler_address_is_bad_input(address):
    with pytest.raises(InputError, match="write tcp://HOST:PORT"):
        cluster.check_address(address)
