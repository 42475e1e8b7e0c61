"""`hil bearing`, `hil track`, `hil bounds` and `hil init` from the command line."""

import csv
import json

import numpy as np
import pytest
import sigmf

from hil import load_bench
from hil.release import release
from tests.rig import LIGHT_MPS, ap, bench_text, cone_angle, hil, path_doppler

WALK = bench_text(
    [
        ap(name, place, elements=1)
        for name, place in (("tx0", [0, 0]), ("rx0", [4, 0]), ("rx1", [0, 4]), ("rx2", [0, 0]))
    ],
    carrier_hz=5.24e9,
    half_m=5,
)


def recording(folder, bearing_deg, datatype="cf32_le", amplitude=1.0):
    """Six elements 0.05 m apart at 2.4 GHz, with the metadata written by the sigmf library."""
    rng = np.random.default_rng(0)
    nearer_m = np.arange(6) * 0.05 * np.sin(np.radians(bearing_deg))
    wave = amplitude * np.exp(2j * np.pi * (rng.random((1024, 1)) + nearer_m * 2.4e9 / LIGHT_MPS))
    parts = wave.view(float) + 0.3 * rng.normal(size=(1024, 12))
    stored = {
        "cf32_le": parts.astype("<f4"),
        "ci16_be": (900 * parts).astype(">i2"),
        "cu8": (128 + 40 * parts).astype("u1"),
    }
    stored[datatype].tofile(folder / "a.sigmf-data")
    meta = sigmf.SigMFFile(
        data_file=folder / "a.sigmf-data", global_info={"core:datatype": datatype, "core:num_channels": 6}
    )
    meta.add_capture(0, {"core:frequency": 2.4e9})
    meta.tofile(folder / "a.sigmf-meta")
    return folder / "a.sigmf-meta"


@pytest.mark.parametrize(("datatype", "bearing_deg"), [("cf32_le", 23), ("ci16_be", -51), ("cu8", 4)])
def test_a_recordings_bearing_is_positive_towards_its_last_element(capsys, tmp_path, datatype, bearing_deg):
    status, out, _ = hil(capsys, "bearing", recording(tmp_path, bearing_deg, datatype), "--spacing-m", 0.05, "--json")
    rate = 2 * np.pi * 2.4e9 / LIGHT_MPS * 0.05 * np.arange(6) * np.cos(np.radians(bearing_deg))
    bound_deg = np.degrees(np.sqrt(0.18 / (2 * 1024 * 6 * rate.var())))
    assert status == 0
    assert json.loads(out)["bearing_deg"] == pytest.approx(bearing_deg, abs=4 * bound_deg)
    assert bound_deg < json.loads(out)["sigma_deg"] < 3 * bound_deg


def test_noise_and_a_cut_file_hold_no_bearing(capsys, tmp_path):
    path = recording(tmp_path, 0, amplitude=0.0)
    status, _, err = hil(capsys, "bearing", path)
    assert (status, "no source stands out" in err) == (2, True)
    path.with_suffix(".sigmf-data").write_bytes(bytes(100))
    assert "cut short" in hil(capsys, "bearing", path)[2]


def test_real_recordings_give_bearings_within_1_3_degrees(capsys, shared):
    errors = []
    for row in csv.DictReader((shared / "data/bearings/truth.csv").read_text().splitlines()):
        out = hil(
            capsys,
            "bearing",
            shared / "data/bearings" / row["file"],
            "--spacing-m",
            0.07935,
            "--within-deg",
            32,
            "--json",
        )[1]
        errors.append(json.loads(out)["bearing_deg"] - float(row["bearing_deg"]))
    assert np.sqrt(np.mean(np.square(errors))) <= 1.3


@pytest.mark.parametrize(
    ("name", "words"),
    [("V16-beacon-NB-IoT-uplink", "one channel"), ("sigmf_logo", "samples are real"), ("ntia", "no samples")],
)
def test_other_tools_files_are_told_why_they_hold_no_bearing(capsys, shared, name, words):
    status, _, err = hil(capsys, "bearing", shared / f"data/sigmf/{name}.sigmf-meta", "--spacing-m", 0.1)
    assert (status, words in err) == (2, True)


@pytest.mark.parametrize(("name", "most_m"), [("diamond", 0.15), ("circle", 0.40)])
def test_real_walks_stay_near_their_paths(capsys, shared, tmp_path, name, most_m):
    (tmp_path / "b.toml").write_text(WALK)
    hil(
        capsys,
        "track",
        tmp_path / "b.toml",
        shared / f"data/walks/{name}.csv",
        "--start=1,2.5",
        "--out",
        tmp_path / "a",
    )
    offset_m = np.loadtxt(tmp_path / "a/track.csv", delimiter=",", skiprows=1)[:, 1:3] - 2.5
    size_m = np.hypot(*offset_m.T) if name == "circle" else np.abs(offset_m).sum(axis=1)
    assert np.median(np.abs(size_m - 1.5)) / (1 if name == "circle" else np.sqrt(2)) <= most_m
    assert np.unwrap(np.arctan2(offset_m[:, 1], offset_m[:, 0]))[[0, -1]] @ [-1, 1] > 1.7 * np.pi


def test_bearings_need_no_start_and_a_replay_gives_the_same_track(capsys, tmp_path):
    bench, rows = load_bench("lab"), []
    for t_s in np.arange(0, 3, 0.1):
        state = (t_s - 1.5, 0.5 * t_s, 1, 0.5)
        for tx, rx in ((bench.ap[0], bench.ap[2]), (bench.ap[1], bench.ap[4])):
            angles = (np.degrees(cone_angle(end, state, 1.2)) for end in (tx, rx))
            rows.append(
                ",".join(map(str, (1.8e9 + t_s, tx.name.upper(), rx.name, path_doppler(bench, tx, rx, state), *angles)))
            )
    (tmp_path / "m.csv").write_text("\n".join(["t_s,tx,rx,doppler_hz,departure_deg,arrival_deg", *rows[::-1]]))
    assert hil(capsys, "track", "lab", tmp_path / "m.csv", "--out", tmp_path / "a")[0] == 0
    last = np.loadtxt(tmp_path / "a/track.csv", delimiter=",", skiprows=1)[-1]
    assert last[:5] - [1.8e9, 0, 0, 0, 0] == pytest.approx([2.9, 1.4, 1.45, 1, 0.5], abs=0.01)
    hil(capsys, "replay", tmp_path / "a", "--out", tmp_path / "b")
    assert (tmp_path / "b/track.csv").read_text() == (tmp_path / "a/track.csv").read_text()


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("0,tx0,rx0,5", "add --start=X,Y"),
        ("0,tx0,rx7,5", "line 2: rx is 'rx7'"),
        ("0,rx0,tx0,5", 'no AP with role "tx"'),
        ("0,tx0,rx0,", "no measurements"),
        ("0,,rx0,5", "line 2: tx is empty"),
        ("1.8e12,tx0,rx0,5", "line 2: t_s is beyond"),
    ],
)
def test_measurements_that_cannot_be_used_are_refused_and_leave_no_folder(capsys, tmp_path, body, words):
    (tmp_path / "m.csv").write_text(f"t_s,tx,rx,doppler_hz\n{body}\n")
    status, _, err = hil(capsys, "track", "lab", tmp_path / "m.csv", "--out", tmp_path / "a")
    assert (status, words in err, (tmp_path / "a").exists()) == (2, True, False)


def test_bounds_gives_a_point_or_a_map_and_names_what_is_unobservable(capsys, tmp_path):
    point = json.loads(hil(capsys, "bounds", "ring", "--at=0,0", "--link-snr-db", 10, "--json")[1])
    per_link = 2 * np.pi**2 / 3 * 10 * 0.01**2
    assert point["velocity_rmse_mps"] == pytest.approx(LIGHT_MPS / 28e9 * np.sqrt(2 / per_link) / 4)
    (tmp_path / "b.toml").write_text(WALK)
    assert "position RMSE  unobservable" in hil(capsys, "bounds", tmp_path / "b.toml", "--at=1,2")[1]
    assert (
        json.loads(hil(capsys, "bounds", tmp_path / "b.toml", "--out", tmp_path / "m.png", "--json")[1])[
            "unobservable_fraction"
        ]
        == 1
    )
    assert (tmp_path / "m.png").stat().st_size > 10_000
    assert hil(capsys, "bounds", "--at=1")[0] == 2


def test_init_writes_a_preset_and_never_overwrites(capsys, tmp_path):
    assert hil(capsys, "init", "starter", tmp_path / "b.toml")[0] == 0
    assert load_bench(tmp_path / "b.toml") == load_bench("starter")
    assert hil(capsys, "init", "lab", tmp_path / "b.toml")[0] == 2
    assert "did you mean starter" in hil(capsys, "init", "stater", tmp_path / "c.toml")[2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("bounds", "~no-such-user/b.toml"), "no such bench file"),
        (("replay", "~no-such-user"), "no recording here"),
        (("bearing", "."), "is a folder"),
        (("bounds", "b" * 300), "too long"),
        (("run", "--out", "b.toml/run"), "b.toml is a file"),
        (("bounds", "b.toml"), "name = \\x1b[2J"),
    ],
)
def test_an_awkward_path_or_file_is_bad_input_in_plain_text(capsys, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.toml").write_text("name = \x1b[2J\n")
    status, _, err = hil(capsys, *arguments)
    assert (status, words in err) == (2, True), err


def test_the_command_names_its_release(capsys):
    assert hil(capsys, "--version")[:2] == (0, f"isac-hil {release()}\n")
