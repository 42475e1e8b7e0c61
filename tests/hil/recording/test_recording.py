"""run.mcap and the samples beside it: what they hold, who can read them, and what survives a disaster."""

import json
import resource
import shutil
import subprocess
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import sigmf
from mcap.reader import make_reader
from mcap.writer import Writer

from hil.bench.reader import load_bench
from hil.bus.codec import encode
from hil.bus.messages import Confirmation, Control, Prior, Report, RunInfo, Start, Track
from hil.bus.sockets import Watcher
from hil.cli import main
from hil.controller.tracking import Twin
from hil.errors import InputError
from hil.node.process import lean_numerics
from hil.recording import results
from hil.recording.iq import IqReader, IqWriter
from hil.recording.reader import open_run
from hil.recording.replay import Replay
from hil.session import Monitor, run, run_session
from tests.recording_rig import HIL, free_address, live_run, private_bench, wait_for

FIRST_RELEASE = Path(__file__).parents[2] / "released" / "format-1" / "short_run"


def hil(*arguments: object) -> int:
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return int(ended.value.code or 0)


def rows(folder: Path) -> list[str]:
    path = folder / "track.csv"
    return path.read_text().splitlines()[1:] if path.exists() else []


def replayed_tracks(folder: Path, from_samples: bool = False) -> list[Track]:
    recorded = open_run(folder)
    with lean_numerics():
        return [
            message
            for message in Replay(recorded, recorded.bench, "samples" if from_samples else "reports")
            if isinstance(message, Track)
        ]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A run with outliers, late captures and a target that is lost and found; and all that it published."""
    folder, published = tmp_path_factory.mktemp("recorded") / "run", []
    harsh = ("sim.outlier_rate=0.05", "sim.capture_jitter_s=0.02", "sim.absences_s=[[1, 1.8]]", "twin.coast_s=0.3")
    audience = Monitor(taps=[lambda message, data: published.append(data)])
    run_session(private_bench("paper", *harsh), "sim", 4.0, 7, folder, True, None, audience)
    return folder, published


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sampled") / "run"
    run(private_bench("ring"), duration_s=0.6, out=folder, record_iq=True)
    return folder


def test_the_mcap_library_reads_every_published_message_in_order(recorded):
    folder, published = recorded
    with (folder / "run.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        found = list(reader.iter_messages())
        assert [message.data for _, channel, message in found if channel.topic[0] != "/"] == published
        assert reader.get_summary().statistics.message_count == len(found)
    assert json.loads(published[0])["type"] == "Command", "start-up comes first"


def test_messages_fit_their_json_schemas(sampled):
    with (sampled / "run.mcap").open("rb") as file:
        last = {channel.topic: (schema, message) for schema, channel, message in make_reader(file).iter_messages()}
    assert {"RunInfo", "Prior", "Command", "Status", "Report", "Track", "Plan", "Service", "Health"} <= set(last)
    for schema, message in last.values():
        assert schema.encoding == "jsonschema" and b"$ref" not in schema.data
        jsonschema.validate(json.loads(message.data), json.loads(schema.data))


def test_every_field_that_a_viewer_reads_has_a_type_that_it_knows(sampled):
    def check(schema, within=""):
        assert schema["type"] in {"boolean", "string", "number", "integer", "object", "array"} - {within}
        if schema["type"] == "array":
            assert "contentEncoding" not in schema["items"]
            check(schema["items"], "array")
        for field in schema["properties"].values() if schema["type"] == "object" else ():
            check(field)

    with (sampled / "run.mcap").open("rb") as file:
        schemas = {each.name: json.loads(each.data) for each in make_reader(file).get_summary().schemas.values()}
    for schema in schemas.values():
        check(schema)
    link = schemas["Report"]["properties"]["links"]["items"]
    assert link["properties"]["doppler_hz"]["properties"]["value"] == {"type": "number"}


def test_the_3d_panel_gets_a_frame_for_each_ap_and_for_the_track(recorded):
    opened = open_run(recorded[0])
    with (recorded[0] / "run.mcap").open("rb") as file:
        found = [
            (channel.topic, schema.name, json.loads(m.data)) for schema, channel, m in make_reader(file).iter_messages()
        ]
    ((_, name, fixed),) = (each for each in found if each[0] == "/tf_static")
    ap, frame = opened.bench.ap[0], fixed["transforms"][0]
    assert (name, frame["parent_frame_id"], frame["child_frame_id"]) == (
        "foxglove.FrameTransforms",
        "map",
        f"{ap.name} (tx)",
    )
    assert (frame["translation"]["x"], frame["translation"]["y"]) == ap.position_m[:2]
    turn = (frame["rotation"]["w"] + 1j * frame["rotation"]["z"]) ** 2
    assert turn == pytest.approx(np.exp(1j * np.radians(ap.facing_deg)))
    held = np.isin(opened.epochs["phase"], ["confirmed", "coasting"])
    moved = [content["transforms"][0]["translation"]["x"] for topic, _, content in found if topic == "/tf"]
    drawn = [bool(content["entities"][0]["spheres"]) for topic, _, content in found if topic == "/tracks"]
    assert (moved, drawn) == (opened.epochs["x_m"][held].tolist(), held.tolist())


def test_open_run_gives_the_arrays_of_track_csv_and_the_settings(recorded):
    opened = open_run(recorded[0])
    table = np.genfromtxt(recorded[0] / "track.csv", delimiter=",", names=True)
    for column in ("t_s", "x_m", "y_m", "vx_mps", "vy_mps", "epoch"):
        np.testing.assert_allclose(opened.track[column], table[column], atol=1e-6)
    assert set(opened.epochs["phase"]) == {"searching", "tentative", "confirmed", "coasting"}
    assert len(opened.truth) == len(opened.shapes) == opened.summary["epochs"] == 40
    assert np.isnan(opened.truth["x_m"][12]) and opened.shapes["commanded_m"].shape == (40, 8, 8)
    assert np.count_nonzero(opened.measurements["epoch"] == 0) == 16
    assert (opened.info.seed, opened.complete) == (7, True)
    assert opened.bench == load_bench(recorded[0] / "bench.toml")


@pytest.mark.parametrize("enable_crcs", [True, False])
def test_a_recording_that_another_tool_has_rewritten_reads_the_same_from_any_time(recorded, tmp_path, enable_crcs):
    """The specification lets it declare a channel at its first message, put metadata last, and omit checksums."""
    original = open_run(recorded[0]).archive
    with original.path.open("rb") as source, (tmp_path / "run.mcap").open("wb") as copy:
        reader, writer, ids = make_reader(source), Writer(copy, chunk_size=1000, enable_crcs=enable_crcs), {}
        writer.start()
        for _, channel, message in reader.iter_messages(log_time_order=False):
            if channel.topic not in ids:
                ids[channel.topic] = writer.register_channel(channel.topic, "json", 0)
            writer.add_message(ids[channel.topic], message.log_time, message.data, message.publish_time)
        for record in reader.iter_metadata():
            writer.add_metadata(record.name, record.metadata)
        writer.finish()
    expected = list(original.messages([Track], from_s=original.length_s * 0.9))
    assert expected and list(open_run(tmp_path).archive.messages([Track], from_s=original.length_s * 0.9)) == expected


def test_a_replay_is_the_same_run_and_can_itself_be_replayed(recorded, tmp_path, capsys):
    folder = recorded[0]
    assert hil("replay", folder, "--out", tmp_path / "again", "--json") == 0
    assert json.loads(capsys.readouterr().out) == open_run(folder).summary | {"replayed": "reports"}
    assert (tmp_path / "again" / "track.csv").read_bytes() == (folder / "track.csv").read_bytes()
    assert {path.name for path in (tmp_path / "again").iterdir()} == {path.name for path in folder.iterdir()}
    assert replayed_tracks(tmp_path / "again") == list(open_run(folder).messages(Track))


def test_a_replay_under_other_settings_is_scored_against_the_recorded_truth(recorded, tmp_path):
    assert hil("replay", recorded[0], "--out", tmp_path / "new", "--set", "twin.doppler=false") == 0
    before, after = open_run(recorded[0]), open_run(tmp_path / "new")
    assert not after.bench.twin.doppler
    assert after.summary["velocity_rmse_mps"] > 1.5 * before.summary["velocity_rmse_mps"]
    scored = after.track[after.track["t_s"] >= after.epochs["t_s"][0] + 2]
    truth = before.truth[scored["epoch"]]
    errors_m = np.hypot(scored["x_m"] - truth["x_m"], scored["y_m"] - truth["y_m"])
    assert after.summary["position_rmse_m"] == pytest.approx(np.sqrt(np.mean(errors_m**2)), rel=0.05)


def test_a_replay_that_coasts_where_the_run_did_not_knows_each_epochs_own_time(recorded):
    opened = open_run(recorded[0])
    elsewhere = private_bench("paper", "ap.*.facing_deg=45", "twin.gate_sigmas=2")
    idle = [m for m in Replay(opened, elsewhere) if isinstance(m, Track) and m.phase in ("searching", "coasting")]
    assert len(idle) > 20
    for track in idle:
        assert track.t_s == pytest.approx(0.1 * track.epoch + opened.bench.radio.cpi_s / 2, abs=1e-9)


def test_a_dropped_track_is_dropped_again_in_the_replay(tmp_path):
    bench = private_bench("paper")
    with live_run(bench, tmp_path / "run") as published, Watcher(bench.bus.address) as operator:
        wait_for(lambda: any(isinstance(m, Track) and m.number == 1 for m in published))
        wait_for(lambda: operator.send(Control(action="drop_track")))
        wait_for(lambda: any(isinstance(m, Track) and m.number == 2 for m in published))
    assert [m.control.action for m in open_run(tmp_path / "run").messages(Confirmation)] == ["drop_track"]
    assert replayed_tracks(tmp_path / "run") == [m for m in published if isinstance(m, Track)]


def test_messages_from_elsewhere_become_a_run_that_replays(recorded, tmp_path):
    source = open_run(recorded[0])
    first = source.truth[0]
    prior = Prior(phase_error_rad=(0.0,) * 8, start=Start(-5.0, (first["x_m"], first["y_m"]), 0.1))
    twin, messages = Twin(source.bench, prior), [prior]
    for epoch in range(5):
        reports = [
            Report(rx=m.rx, epoch=epoch, t_s=m.t_s - 5, links=m.links)
            for m in source.messages(Report)
            if m.epoch == epoch
        ]
        messages += [*reports, twin.step(epoch, reports[0].t_s, reports)]
    assert results.write_run(source.bench, messages, tmp_path / "run")["epochs"] == 5
    assert len(rows(tmp_path / "run")) == 5, "a known start is confirmed at once"
    assert replayed_tracks(tmp_path / "run") == [m for m in messages if isinstance(m, Track)]


def test_the_sigmf_library_validates_and_reads_the_samples(sampled):
    opened = open_run(sampled)
    for name in ("rx0", "rx3"):
        theirs = sigmf.fromfile(sampled / "iq" / f"{name}.sigmf-meta")
        theirs.validate()
        assert [segment["core:frequency"] for segment in theirs.get_captures()] == [28e9] * 6
        assert opened.samples(name, 4).shape == (8, 2048)
        np.testing.assert_array_equal(theirs.read_samples(4 * 2048, 2048).reshape(2048, 8).T, opened.samples(name, 4))


def test_the_samples_give_the_same_track_and_another_under_other_sensing(sampled, tmp_path):
    assert replayed_tracks(sampled, from_samples=True) == list(open_run(sampled).messages(Track))
    assert hil("replay", sampled, "--out", tmp_path / "strict", "--set", "sensing.false_alarm_rate=1e-12") == 0
    assert open_run(tmp_path / "strict").summary["replayed"] == "samples"
    shutil.copytree(sampled, tmp_path / "blank")
    for data in (tmp_path / "blank" / "iq").glob("*.sigmf-data"):
        noise = np.random.default_rng(0).normal(0, 0.01, data.stat().st_size // 4)
        data.write_bytes(noise.astype("<f4").tobytes())
    assert {track.phase for track in replayed_tracks(tmp_path / "blank", from_samples=True)} == {"searching"}


def test_samples_stay_valid_when_the_disk_fills_and_whatever_an_ap_is_called(tmp_path):
    bench, failures = load_bench("starter", ["ap.rx0.name=left/door"]), []
    writer, samples = IqWriter(bench, tmp_path, True, failures.append), np.arange(2000).reshape(2, -1) * (1 + 1j)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, before[1]))
    try:
        for epoch in range(5):
            writer.add(Report(rx="left/door", epoch=epoch, t_s=1.7e9 + epoch, links=()), samples + epoch)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    (meta,) = (tmp_path / "iq").glob("*.sigmf-meta")
    sigmf.fromfile(meta).validate()
    reader = IqReader(bench, tmp_path, "left/door")
    assert (len(failures), reader.epochs) == (1, [0, 1])
    np.testing.assert_array_equal(reader.capture(1), samples + 1)


@pytest.mark.parametrize("pace", [(), ("--realtime",)])
def test_a_killed_run_replays_all_but_its_last_second(tmp_path, pace):
    command = [
        *HIL,
        "run",
        "paper",
        "--duration=1000",
        f"--set=bus.address={free_address()}",
        "--out",
        tmp_path / "run",
    ]
    with subprocess.Popen([*command, *pace], stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: len(rows(tmp_path / "run")) >= 16)
        finally:
            process.kill()
    assert hil("replay", tmp_path / "run", "--out", tmp_path / "again") == 0
    live, again = rows(tmp_path / "run"), rows(tmp_path / "again")
    assert again[: len(live)] == live[: len(again)] and len(again) >= len(live) - 10
    assert not open_run(tmp_path / "run").complete and open_run(tmp_path / "again").complete


def test_a_full_disk_stops_the_recording_with_a_message_and_the_loop_ends(tmp_path):
    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    command = [*HIL, "run", "paper", "--duration=4", f"--set=bus.address={free_address()}", "--out", tmp_path / "run"]
    done = subprocess.run([*command, "--json"], capture_output=True, text=True, preexec_fn=limit, timeout=120)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    for words in ("fault: cannot write", "stopped writing"):
        assert f"{words} {tmp_path / 'run' / 'run.mcap'}" in done.stderr
    assert json.loads(done.stdout)["epochs"] == 40 and not (tmp_path / "run" / "report.png").exists()
    assert hil("replay", tmp_path / "run", "--out", tmp_path / "again") == 0
    again = rows(tmp_path / "again")
    assert len(again) > 3 and again == rows(tmp_path / "run")[: len(again)]


def test_a_disk_with_no_room_at_all_leaves_whole_rows_and_names_each_file(recorded, tmp_path):
    source, said = open_run(recorded[0]), []
    files = results.Results(source.bench, tmp_path, said.append)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (400, before[1]))
    try:
        for message in source.messages():
            files.add(message)
        summary = files.finish()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert summary["unwritten"] == said
    for name in ("run.mcap", "track.csv", "summary.json", "report.png"):
        assert sum(name in words for words in said) == 1
    assert rows(tmp_path) == rows(recorded[0])[:3]


def test_a_recording_that_is_cut_or_damaged_anywhere_gives_its_beginning_or_advice(recorded, tmp_path):
    whole, published = (recorded[0] / "run.mcap").read_bytes(), recorded[1]
    counts = []
    for end in [0, 5, 30, 70, *np.linspace(100, len(whole) - 1, 12).astype(int)]:
        for tail in (b"", bytes(4096), b"\xff" * 9 + whole[end + 9 :]):
            (tmp_path / "run.mcap").write_bytes(whole[:end] + tail)
            try:
                found = [encode(message) for message in open_run(tmp_path).messages()]
            except InputError as error:
                assert "run.mcap" in str(error)
            else:
                assert found == published[: len(found)]
                counts.append(len(found))
    assert len(set(counts)) > 3 and counts[-3] == len(published)


@pytest.mark.parametrize(("heading", "advice"), [({"format": "2"}, "upgrade isac-hil"), (None, "not written by")])
def test_a_newer_or_foreign_recording_is_refused(tmp_path, capsys, heading, advice):
    writer = Writer(str(tmp_path / "run.mcap"))
    writer.start()
    if heading:
        writer.add_metadata("isac-hil", heading)
    writer.finish()
    assert hil("replay", tmp_path, "--out", tmp_path / "new") == 2
    assert advice in capsys.readouterr().err and not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--from-samples"], "--record-iq"),
        (["--set", "ap.rx0.elements=4"], "must stay as recorded"),
        (["--set", "twin.dopler=false"], "doppler"),
    ],
)
def test_a_replay_that_cannot_work_says_why(recorded, tmp_path, capsys, flags, advice):
    assert hil("replay", recorded[0], "--out", tmp_path / "new", *flags) == 2
    assert advice in capsys.readouterr().err and not (tmp_path / "new").exists()


def test_samples_cannot_be_recorded_where_none_are_simulated(tmp_path):
    with pytest.raises(InputError, match=r"sim\.level=iq"):
        run(private_bench("paper"), out=tmp_path / "run", record_iq=True)


def test_a_recording_of_the_first_format_still_opens_and_replays():
    """Never make this fixture again: add one beside it for each new format."""
    opened = open_run(FIRST_RELEASE)
    table = np.genfromtxt(FIRST_RELEASE / "track.csv", delimiter=",", names=True)
    np.testing.assert_allclose(opened.track["x_m"], table["x_m"], atol=1e-6)
    with (FIRST_RELEASE / "run.mcap").open("rb") as file:
        assert len(list(opened.messages())) == make_reader(file).get_summary().statistics.message_count
    assert next(opened.messages(RunInfo)).release == "0.1.0" and opened.service["sinr_db"].shape[1] == 4
    assert replayed_tracks(FIRST_RELEASE)[-1].state[:2] == pytest.approx((table["x_m"][-1], table["y_m"][-1]), abs=0.1)


def test_a_run_with_no_duration_lasts_as_long_as_its_trajectory_file(tmp_path):
    (tmp_path / "walk.csv").write_text("t_s,x_m,y_m\n10,0,0\n11.2,3,1\n")
    assert run(private_bench("paper", f"sim.trajectory={tmp_path / 'walk.csv'}"))["epochs"] == 12
