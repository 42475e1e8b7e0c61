"""`hil track --csi` from the command line, on logs of a known target and on real ones."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from hil import open_run
from tests import csi_rig
from tests.csi_rig import RECEIVERS_M, gaussian, packet_times_s, room_channel, save_numpy, through_card
from tests.rig import hil

DOCS = Path(__file__).parents[2] / "docs"
BENCH, LENGTH_S = DOCS / "tutorials/witraj.toml", 3.0


def target_m(t_s):
    """The target stands at (1.5, 2) for half a second, and then sets off smoothly along an arc, up to 1 m/s."""
    since_s = np.maximum(t_s - 0.5, 0)
    return 3 + 2j - 1.5 * np.exp(-1j * (since_s - 0.3 * (1 - np.exp(-since_s / 0.3))) / 1.5)


def write_logs(folder, write, heard=lambda rx, t_s: t_s > 0):
    """The flags for three logs. `write(file, t_s, values, rng)` saves one, of the packets that `heard` picks."""
    rng, flags = np.random.default_rng(0), []
    sent_s = packet_times_s(rng, LENGTH_S)
    for rx, place_m in RECEIVERS_M.items():
        t_s = sent_s[heard(rx, sent_s) & (rng.random(len(sent_s)) > 0.03)]
        write(folder / rx, t_s, room_channel(rng, place_m, target_m(t_s)), rng)
        flags += ["--csi", f"{rx}={folder / rx}"]
    return flags


def as_intel(file, t_s, values, rng):
    """The card's clock is off by up to 50 ppm, and wraps during the walk. The last record is cut."""
    own_s = (t_s - rng.uniform(1, 2)) * (1 + rng.uniform(-5e-5, 5e-5))
    file.write_bytes(csi_rig.intel_log(own_s, through_card(rng, values))[:-50])


def as_atheros(file, t_s, values, rng):
    """Two streams of 56 subcarriers, with a gain control for each antenna."""
    wide = values[::2, ..., np.abs(csi_rig.INTEL_HZ[:, None] - 312.5e3 * np.r_[-28:0, 1:29]).argmin(axis=0)]
    streams = np.concatenate([wide, np.broadcast_to(wide[0], wide.shape)], axis=2)
    streams *= rng.uniform(60, 200, (len(wide), 3, 1, 1)) * np.exp(2j * np.pi * rng.random((len(wide), 3, 1, 1)))
    file.write_bytes(b"".join(map(csi_rig.atheros_record, t_s[::2], np.round(streams))))


def as_numpy(file, t_s, values, rng):
    save_numpy(file, t_s + rng.uniform(0, 1e9), through_card(rng, values))


def as_one_coherent_tone(file, t_s, values, rng):
    save_numpy(file, t_s + 1e9, values[:, :1, :, :1], frequency_hz=[5.24e9], coherent=True, synchronised=True)


def track(capsys, flags, out, *more):
    status, printed, err = hil(capsys, "track", BENCH, *flags, "--start=1.5,2", "--out", out, "--json", *more)
    assert status == 0, err
    return json.loads(printed), open_run(out)


def errors_m(run):
    return np.abs(run.track["x_m"] + 1j * run.track["y_m"] - target_m(run.track["t_s"]))


@pytest.mark.parametrize("write", [as_intel, as_atheros, as_numpy, as_one_coherent_tone])
def test_a_target_is_tracked_from_logs_of_each_format(capsys, tmp_path, write):
    _, run = track(capsys, write_logs(tmp_path, write), tmp_path / "run")
    assert errors_m(run).max() < 0.1 and run.track["t_s"][-1] > LENGTH_S - 0.3


def test_logs_that_start_late_end_early_or_pause_give_a_track_a_marked_gap_and_exact_replays(capsys, tmp_path):
    def heard(rx, t_s):
        return {"rx0": t_s > 0.7, "rx1": t_s < 2.6, "rx2": (t_s < 1) | (t_s > 2.2)}[rx]

    summary, run = track(capsys, write_logs(tmp_path, as_intel, heard), tmp_path / "run")
    assert errors_m(run).max() < 0.15 and "rx2 has no packets for 1.2 s" in summary["warnings"][0]
    assert run.channel("tx0", "rx2").gaps_s.ravel() == pytest.approx([1, 2.2], abs=0.01)
    assert run.channel("tx0", "rx0").t_s[0] == pytest.approx(0.7, abs=0.01)
    for name, flags in {"plain": [], "channel": ["--from-channel"]}.items():
        assert hil(capsys, "replay", run.folder, *flags, "--out", tmp_path / name)[0] == 0
        assert (tmp_path / name / "track.csv").read_text() == (run.folder / "track.csv").read_text()
    assert hil(capsys, "replay", run.folder, "--from-channel", "--set=radio.cpi_s=0.1", "--out", tmp_path / "b")[0] == 0
    assert errors_m(open_run(tmp_path / "b")).max() < 0.15


def test_a_log_of_100_packets_a_second_is_tracked_with_a_word_on_the_speeds_that_it_can_show(capsys, tmp_path):
    flags = write_logs(tmp_path, as_numpy, lambda rx, t_s: np.arange(len(t_s)) % 4 == 0)
    summary, run = track(capsys, flags, tmp_path / "run")
    assert errors_m(run).max() < 0.15 and "speeds above 1.1 m/s" in summary["warnings"][-1]


def test_an_empty_room_leaves_the_track_at_its_start(capsys, tmp_path):
    def still(file, t_s, values, rng):
        as_numpy(file, t_s, values[0] + 0.02 * gaussian(rng, *values.shape), rng)

    _, run = track(capsys, write_logs(tmp_path, still), tmp_path / "run")
    assert not len(run.track)


def test_an_array_in_the_bench_gives_doppler_alone_and_a_warning(capsys, tmp_path):
    array = "--set=ap.rx0.elements=3", "--set=ap.rx0.facing_deg=135"
    summary, run = track(capsys, write_logs(tmp_path, as_numpy), tmp_path / "run", *array)
    assert "elements = 1 for rx0" in summary["warnings"][0] and errors_m(run).max() < 0.1


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--csi rx0=a", "add --start"),
        ("--csi rx0=a --start 9,1", "outside"),
        ("--csi a", "a receiver's name and its log"),
        ("--csi tx0=a", "no receiver called tx0"),
        ("--csi rx0=a --csi rx0=b", "has a log already"),
        ("--csi rx0=a --csi rx1=a", "both rx0 and rx1"),
        ("--csi rx0=a rx1=b", "before each"),
        ("--csi rx0=missing", "no such file"),
        ("--csi rx0=a --set radio.carrier_hz=2.4e9", "measured at 5.24e+09 Hz"),
        ("--csi rx0=a --set radio.cpi_s=1.5", "a window needs"),
        ("--csi rx0=single", "one antenna"),
        ("--csi rx0=slow", "send more packets"),
        ("", "or --csi"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_folder(capsys, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    t_s = np.arange(100) / 400
    values = room_channel(np.random.default_rng(0), 4, target_m(t_s))
    for name, arrays in {"a": (t_s, values), "single": (t_s, values[:, :1]), "slow": (20 * t_s, values)}.items():
        save_numpy(tmp_path / name, *arrays)
    status, _, err = hil(capsys, "track", BENCH, *flags.split(), "--out", "run")
    assert status == 2 and words in " ".join(err.split()) and not Path("run").exists()


def test_the_pages_example_writes_a_log_that_is_read(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (script,) = re.findall(r"```python\n(.*?)```", (DOCS / "how-to/track-from-wifi-logs.md").read_text("utf-8"), re.S)
    t_s = np.arange(100) / 400
    given = {"t_s": t_s, "csi": room_channel(np.random.default_rng(0), 4, target_m(t_s))}
    exec(script, given | {"subcarriers": csi_rig.INTEL_HZ / 312.5e3})
    track(capsys, ["--csi", "rx0=rx0.npz"], tmp_path / "run")


def test_the_tutorial_takes_a_real_walk_to_a_scored_track(capsys, tmp_path, monkeypatch, shared):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "tutorials/track-a-real-walk.md").read_text("utf-8").replace("\\\n", "")
    Path("witraj.toml").write_text(BENCH.read_text())
    Path("diamond.csv").write_text(re.search(r"```text\n(x_m.*?)```", page, re.S)[1])
    walk = shared / "data/csi" / Path(re.search(r"^WALK=(.*)", page, re.M)[1]).name
    for line in re.findall(r"^hil (?:track|score) .*", page, re.M):
        status, _, err = hil(capsys, *(word.replace("$WALK", str(walk)) for word in shlex.split(line)[1:]))
        assert status == 0 and "warning" not in err, err
    score, last = json.loads(Path("scored/score.json").read_text()), open_run("walk").track[-1]
    assert score["position_median_m"] < 0.13 and score["position_p90_m"] < 0.4 and score["visited_fraction"] > 0.95
    assert np.hypot(last["x_m"] - 1, last["y_m"] - 2.5) < 0.4
