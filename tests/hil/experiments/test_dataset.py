import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

import hil as package
from hil.experiments.dataset.netcdf import write_dataset
from tests.hil.cli.test_outputs import files_limited_to
from tests.rig import cone_angle, hil, path_doppler

CHECKOUT = Path(__file__).parents[3]
RELEASED = CHECKOUT / "tests/released/format-1/short_run"
SWEEP = "sweep starter --set sim.level=channel --duration 4 --out s --dataset s.nc"

pytestmark = pytest.mark.usefixtures("no_report_pictures")


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "walk"
    package.run(package.load_bench("starter", ["sim.level=channel"]), duration_s=4, out=folder)
    return package.open_run(folder)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, walk):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hil.plots.score.draw_score", lambda *arguments: None)
    Path("walk").symlink_to(walk.folder)
    return lambda line: hil(capsys, *shlex.split(line))


def test_the_labels_are_the_runs_truth_and_the_guides_bearing_agrees_with_them(command, walk, capsys):
    status, _, err = command(f"export walk {shlex.quote(str(RELEASED))} --out walks.nc")
    assert (status, "holds no channel" in err) == (0, True), err
    data = xarray.load_dataset("walks.nc")
    one = data.isel(run=0, epoch=slice(len(walk.truth)))
    states = np.column_stack([walk.truth[name] for name in ("x_m", "y_m", "vx_mps", "vy_mps")])
    tx, rx = walk.bench.ap[:2]
    assert np.array_equal(one.true_state[:, 0], states) and one.true_bearing_rad.units == "rad"
    assert one.true_bearing_rad.values[:, 0, 1] == pytest.approx([cone_angle(rx, each, 1.2) for each in states])
    expected_hz = [path_doppler(walk.bench, tx, rx, each) for each in states]
    assert one.true_doppler_hz.values[:, 0, 0] == pytest.approx(expected_hz, abs=1e-3)
    found = walk.measurements[walk.measurements["rx"] == "rx1"]
    assert np.array_equal(one.detected_doppler_hz[:, 1, 0], found["doppler_hz"], equal_nan=True)
    assert data.snapshots[1].isnull().all() and data.link_rx.dtype.kind == "i"

    command("export walk --out walks.nc")
    (script,) = re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/how-to/make-a-data-set.md").read_text(), re.S)
    script, data = script.replace('xarray.open_dataset("walks.nc")', "data"), xarray.load_dataset("walks.nc")
    for epoch in range(len(states)):
        exec(script.replace("epoch=20", f"epoch={epoch}"), {"data": data})
    found_rad, true_rad = np.array(capsys.readouterr().out.split(), float).reshape(-1, 2).T
    assert np.median(np.abs(found_rad - true_rad)) < np.radians(5) < np.median(np.abs(found_rad + true_rad))


def test_the_channel_and_a_motion_capture_on_another_clock_are_exported_also_through_a_score(command, walk):
    t_s = np.arange(0, 4, 0.01)
    x_m, y_m = (np.interp(t_s, walk.truth["t_s"], walk.truth[name]) for name in ("x_m", "y_m"))
    np.savetxt("take.csv", np.column_stack([t_s + 50, x_m - 1, y_m]), delimiter=",", header="t_s,x_m,y_m", comments="")
    flags = "--truth take.csv --offset -50 --translation 1,0"
    assert command(f"score walk {flags} --out scored")[0] == 0
    for source in (f"walk {flags}", "scored"):
        status, _, err = command(f"export {source} --data channel --out c.nc")
        assert status == 0, err
        one = xarray.load_dataset("c.nc").isel(run=0)
        assert one.true_state.sel(state="x").values[1:-1, 0] == pytest.approx(walk.truth["x_m"][1:-1], abs=0.01)
        assert one.true_state.sel(state="vy").values[2:-2, 0] == pytest.approx(walk.truth["vy_mps"][2:-2], abs=0.1)
    channel = walk.channel("tx0", "rx1")
    assert np.array_equal(one.channel.values[1, : len(channel)] @ [1, 1j], channel.values)


def test_a_sweep_resumes_its_data_set_and_the_example_learns_a_detector_from_it(command, cases_run, monkeypatch):
    assert command(f"{SWEEP} --seeds 2")[0] == 0
    next(Path("s/cases").glob("0000-0001.*.npz")).unlink()
    assert command(f"{SWEEP} --seeds 4")[0] == command("export walk --out w.nc")[0] == 0
    swept, exported = xarray.load_dataset("s.nc"), xarray.load_dataset("w.nc")
    assert (cases_run, swept.seed.values.tolist()) == ([0, 1, 1, 2, 3], [0, 1, 2, 3])
    assert np.array_equal(swept.snapshots[0], exported.snapshots[0], equal_nan=True)

    example = str(CHECKOUT / "examples/learned_bearing.py")
    monkeypatch.setattr(sys, "argv", [example, "s.nc"])
    runpy.run_path(example, run_name="__main__")
    bench = package.load_bench("starter", ["sim.level=channel", "sensing.detector=LearnedBearing"], [example])
    assert package.run(bench, duration_s=4, seed=9)["position_median_m"] < 0.5


def test_a_sweep_draws_random_benches(command, cases_run):
    assert command("sweep --random box=2 --seeds 1 --duration 0.4 --out s --dataset s.nc")[0] == 0
    data = xarray.load_dataset("s.nc")
    assert data.source.values.tolist() == ["random=box-0, seed 0", "random=box-1, seed 0"]
    assert not data.outline_m[0].equals(data.outline_m[1]) and data.snapshots.notnull().any("epoch").any()
    assert "one of box" in command("sweep --random hall=2")[2]


def test_a_full_disk_leaves_no_part_of_a_data_set(tmp_path):
    np.savez(tmp_path / "part.npz", source="", t_s=np.arange(50_000.0))
    for size_bytes in (200, 100_000):
        with files_limited_to(size_bytes), pytest.raises(OSError, match=r"a\.nc"):
            write_dataset(tmp_path / "a.nc", {tmp_path / "part.npz": "a"})
    assert [path.name for path in tmp_path.iterdir()] == ["part.npz"]
