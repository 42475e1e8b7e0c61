"""The channel that a run keeps, and replays from it."""

import json
import shutil

import numpy as np
import pytest
import sigmf

import hil
from hil.recording import channel_file
from tests import rig

SPY = """
import hil, json
def spy(snapshots):
    with open({path!r}, "a") as log:
        row = snapshots.tx_name, snapshots.rx_name, snapshots.epoch, snapshots.middle_s, len(snapshots.t_s)
        print(json.dumps(row), file=log)
    return hil.detect(snapshots)
"""


def recorded(factory, preset, *overrides, **settings):
    folder = factory.mktemp(preset) / "run"
    hil.run(hil.load_bench(preset, overrides), out=folder, **settings)
    return folder


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    return recorded(tmp_path_factory, "office", duration_s=4)


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    return recorded(tmp_path_factory, "starter", "policy.period_s=0.2", duration_s=3, record_iq=True)


@pytest.fixture(scope="module")
def captures(tmp_path_factory):
    return recorded(tmp_path_factory, "starter", "sensing.stream=false", duration_s=2.5)


def replay(capsys, folder, out, *arguments):
    status, said, error = rig.hil(capsys, "replay", folder, "--out", out, "--json", *arguments)
    assert status == 0, error
    return json.loads(said), hil.open_run(out)


def apart_m(one, other):
    return np.hypot(*(one.track[axis] - other.track[axis] for axis in ("x_m", "y_m"))).max()


def test_a_streaming_run_keeps_every_link_whole_within_20_mb_a_minute(office):
    run = hil.open_run(office)
    assert len(run.channels) == 6 and (office / "channel.mcap").stat().st_size / 4 * 60 < 18e6
    channel = run.channel("tx1", "rx2")
    assert isinstance(channel, hil.Channel) and channel.values.shape[1:] == (9, 9, 1) and not len(channel.gaps_s)
    assert channel.t_s[0] < 0.04 and channel.t_s[-1] > 3.98 and np.diff(channel.t_s).max() < 1 / 250
    assert channel.observed.sum(axis=(1, 2)).tolist() == [1 + 8 + 8] * len(channel)
    assert np.abs(channel.frequency_hz - 5.8e9).max() < 0.4e6
    part = run.channel("tx1", "rx2", 1.0, 2.0)
    assert part.after_gap[0] and np.array_equal(part.values, channel.values[(channel.t_s >= 1) & (channel.t_s < 2)])


def test_separate_captures_are_stretches_with_marked_gaps_between_them(captures):
    run = hil.open_run(captures)
    channel = run.channel("tx0", "rx0")
    middles_s = run.measurements["t_s"][run.measurements["rx"] == "rx0"]
    assert [part.t_s.mean() for part in channel.stretches()] == pytest.approx(middles_s)
    assert len(channel.gaps_s) == len(middles_s) - 1


@pytest.mark.parametrize("name", ["office", "starter", "captures"])
def test_a_replay_from_the_channel_gives_the_live_track_and_keeps_the_channel(name, request, tmp_path, capsys):
    live = hil.open_run(request.getfixturevalue(name))
    summary, again = replay(capsys, live.folder, tmp_path / "again", "--from-channel")
    assert summary["replayed"] == "channel" and len(live.track) > 3 and apart_m(live, again) < 1e-6
    for link, channel in live.channels.items():
        assert np.array_equal(again.channels[link].values, channel.values)


def test_a_streams_samples_are_one_valid_recording_that_replays_exactly(starter, tmp_path, capsys):
    live = hil.open_run(starter)
    assert apart_m(live, replay(capsys, starter, tmp_path / "again", "--from-samples")[1]) < 1e-6
    recording = sigmf.fromfile(starter / "iq" / "rx0.sigmf-meta")
    recording.validate()
    assert all(each["core:global_index"] == each["core:sample_start"] for each in recording.get_captures())
    assert live.samples("rx0", 3).shape == (2, 128_000)


@pytest.mark.parametrize("cpi_s", [0.08, 0.32])
def test_a_replay_takes_another_window_and_another_detector(cpi_s, office, tmp_path, capsys):
    (tmp_path / "spy.py").write_text(SPY.format(path=str(tmp_path / "seen")))
    changes = "--set", f"radio.cpi_s={cpi_s}", "--set", "sensing.detector=spy", "--plugin", tmp_path / "spy.py"
    summary, again = replay(capsys, office, tmp_path / "again", *changes)
    assert summary["replayed"] == "channel" and summary["position_median_m"] < 0.08
    tx, rx, epoch, middle_s, count = zip(*map(json.loads, (tmp_path / "seen").read_text().splitlines()), strict=True)
    rows = again.measurements
    assert (tx, rx, epoch, middle_s) == tuple(tuple(rows[key].tolist()) for key in ("tx", "rx", "epoch", "t_s"))
    assert set(count) == {round(cpi_s / 0.08) * 22}
    assert hil.load_bench(tmp_path / "again" / "bench.toml").radio.cpi_s == cpi_s


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("radio.cpi_s=0.32", "has a gap more often"),
        ("radio.cpi_s=0.01", "samples a second"),
        ("radio.carrier_hz=2.4e9", "radio.carrier_hz must stay"),
    ],
)
def test_what_the_recorded_channel_cannot_give_is_refused(change, words, captures, tmp_path, capsys):
    status, _, error = rig.hil(capsys, "replay", captures, "--from-channel", "--set", change, "--out", tmp_path / "a")
    assert status == 2 and words in error and not (tmp_path / "a").exists()


def test_a_replay_says_when_a_setting_makes_it_redo_the_detection(starter, tmp_path, capsys):
    said = rig.hil(capsys, "replay", starter, "--set", "radio.cpi_s=0.08", "--out", tmp_path / "shorter")[2]
    assert "the detection is redone from the recorded channel" in said


def test_a_run_can_do_without_its_channel_and_then_says_so(tmp_path, capsys):
    hil.run(hil.load_bench("starter", ["sensing.record_channel=false"]), duration_s=0.3, out=tmp_path / "run")
    run = hil.open_run(tmp_path / "run")
    assert not (tmp_path / "run" / "channel.mcap").exists() and run.channels == {}
    with pytest.raises(hil.InputError, match=r"sensing\.record_channel"):
        run.channel("tx0", "rx0")
    for flags, words in ((["--from-channel"], "holds no channel"), (["--set", "radio.cpi_s=0.08"], "must stay")):
        assert words in rig.hil(capsys, "replay", run.folder, *flags, "--out", tmp_path / "again")[2]


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_channel_is_read_up_to_the_damage_and_no_further(damage, office, tmp_path, capsys):
    folder = shutil.copytree(office, tmp_path / "run")
    data = bytearray((folder / "channel.mcap").read_bytes())
    data[len(data) // 2] ^= 0x40
    (folder / "channel.mcap").write_bytes(data[: len(data) // 2] if damage == "cut" else data)
    whole, part = (hil.open_run(each).channel("tx0", "rx0") for each in (office, folder))
    assert 0.3 < len(part) / len(whole) < 0.55 and np.array_equal(part.values, whole.values[: len(part)])
    status, _, said = rig.hil(capsys, "replay", folder, "--from-channel", "--out", tmp_path / "again")
    assert status == 0 and "reports have no channel" in said
    assert apart_m(hil.open_run(office), hil.open_run(tmp_path / "again")) < 1e-6


def test_a_channel_of_a_later_format_asks_for_an_upgrade(captures, monkeypatch):
    monkeypatch.setattr(channel_file, "FORMAT", 0)
    with pytest.raises(hil.InputError, match="upgrade isac-hil"):
        hil.open_run(captures).channel("tx0", "rx0")
