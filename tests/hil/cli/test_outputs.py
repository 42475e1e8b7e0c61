"""No command loses a user's file, leaves part of one, or takes a user's text for anything but text."""

import inspect
import os
import resource
import shlex
import shutil
import stat
from contextlib import contextmanager
from pathlib import Path

import pytest
import typer
from matplotlib.figure import Figure

from hil.cli import application
from hil.files.writing import write_whole
from tests.rig import hil

RUN = Path(__file__).parents[2] / "released" / "format-1" / "short_run"
REMOTE = "--set ap.rx0.remote=true --set ap.rx0.uri=ip:127.0.0.1:9 --set bus.address=tcp://127.0.0.1:9000"
WRITES_FILE = {
    ("init", "file"): ("init starter mine.toml", "mine.toml"),
    ("bounds", "out"): ("bounds starter --out mine.png", "mine.png"),
    ("design", "out"): ("design starter --out mine.toml", "mine.toml"),
    ("survey", "out"): ("survey starter --out mine.toml", "mine.toml"),
    ("calibrate", "out"): ("calibrate starter --out mine.json", "mine.json"),
    ("check", "report"): ("check starter --report mine.json", "mine.json"),
    ("scan", "out"): ("scan starter --passes 1 --set radio.carrier_hz=433.9e6 --out mine.png", "mine.png"),
    ("measure", "out"): ("measure single --duration 1 --out mine.toml", "mine.toml"),
    ("scope", "screenshot"): ("scope single --at 0 --screenshot mine.png", "mine.png"),
    ("gui", "screenshot"): (f"gui {shlex.quote(str(RUN))} --screenshot mine.png", "mine.png"),
    ("figure", "out"): (f"figure {shlex.quote(str(RUN))} --out mine.pdf", "mine.pdf"),
    ("export", "out"): (f"export {shlex.quote(str(RUN))} --out mine.nc", "mine.nc"),
    ("sweep", "dataset"): ("sweep starter --dataset mine.nc", "mine.nc"),
    ("node", "systemd"): (f"node starter rx0 {REMOTE} --systemd mine.service", "mine.service"),
    ("keys", "folder"): ("keys mine", "mine/node.key"),
    ("emulate", "write_bench"): ("emulate starter --duration 0.01 --write-bench mine.toml", "mine.toml"),
    ("emulate", "truth"): ("emulate starter --duration 0.01 --truth mine.csv", "mine.csv"),
    ("firmware build", "out"): ("firmware build --out mine.hex", "mine.hex"),
    ("firmware pluto", "out"): ("firmware pluto starter --out mine", "mine/rx1/config.txt"),
}
WRITES_FOLDER = {
    "run": "starter --duration 1",
    "replay": shlex.quote(str(RUN)),
    "rerun": shlex.quote(str(RUN)),
    "track": "starter measured.csv",
    "reproduce": "rank --quick",
    "sweep": "paper --seeds 1 --duration 1",
    "score": shlex.quote(str(RUN)),
    "compare": "paper --vary name=a,b",
    "tradeoff": "cell",
}
ONLY_READS = {
    ("gui", "keys"),
    ("replay", "folder"),
    ("rerun", "run"),
    ("export", "runs"),
    ("export", "truth"),
    ("figure", "runs"),
    ("figure", "truth"),
    ("bearing", "file"),
    ("track", "file"),
    ("score", "run"),
    ("score", "truth"),
    ("compare", "truth"),
}


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: hil(capsys, *shlex.split(line))


@contextmanager
def files_limited_to(size_bytes):
    """As `ulimit -f` does. A full disk fails a write in the same way."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def every_command(group, prefix=""):
    for name, each in group.commands.items():
        yield from every_command(each, f"{name} ") if hasattr(each, "commands") else [(prefix + name, each)]


def test_each_path_that_a_command_takes_is_listed_above_and_each_file_can_be_forced():
    commands = {
        name: inspect.signature(each.callback).parameters
        for name, each in every_command(typer.main.get_command(application()))
    }
    paths = {
        (name, key)
        for name, parameters in commands.items()
        for key, parameter in parameters.items()
        if (key == "out" or "pathlib." in str(parameter.annotation)) and key != "plugin_files"
    }
    assert paths == {*WRITES_FILE, *((name, "out") for name in WRITES_FOLDER), *ONLY_READS}
    assert all("force" in commands[name] for name, _ in WRITES_FILE)


@pytest.mark.parametrize(
    ("line", "file"),
    [*WRITES_FILE.values(), *((f"{name} {rest} --out mine", "mine/notes.txt") for name, rest in WRITES_FOLDER.items())],
    ids=[*map(" ".join, WRITES_FILE), *WRITES_FOLDER],
)
def test_a_command_refuses_to_replace_a_users_file_and_writes_nothing(command, line, file):
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Path(file).write_text("a week's work\n")
    status, _, err = command(line)
    assert (status, "mine" in err, contents()) == (2, True, {file: b"a week's work\n"})


@pytest.mark.parametrize("name", ["check report", "emulate write_bench", "emulate truth", "firmware build out"])
def test_force_replaces_any_file_and_a_commands_own_output_needs_none(command, name):
    if name.startswith("firmware") and not shutil.which("avr-gcc"):
        pytest.skip("needs avr-gcc")
    line, file = WRITES_FILE[tuple(name.rsplit(" ", 1))]
    Path(file).write_text("a week's work\n")
    assert command(f"{line} --force")[0] == 0 and b"work\n" not in Path(file).read_bytes()
    os.utime(file, (0, 0))
    assert command(line)[0] == 0 and Path(file).stat().st_mtime > 0


def test_a_bench_is_not_replaced_by_its_own_calibration_nor_a_backup_by_a_calibration(command):
    command("init starter room.toml")
    shutil.copy(RUN.parent / "starter.calibration.json", "room.calibration.json")
    shutil.copy("room.toml", "room.calibration.json.old")
    Path("link.json").symlink_to("room.toml")
    before = contents()
    for out in ("room.toml", "link.json"):
        assert "is an input of this command" in command(f"calibrate room.toml --out {out}")[2]
    assert "room.calibration.json.old exists already" in command("calibrate room.toml")[2]
    assert contents() == before


def test_a_runs_files_are_kept_although_they_are_of_the_kind_that_is_written(command):
    shutil.copytree(RUN, "walk")
    Figure((1, 1)).savefig("walk/report.png")
    Path("walk/inputs").mkdir()
    shutil.copy(RUN.parent / "starter.calibration.json", "walk/inputs/c.json")
    before = contents()
    for line in (
        "emulate starter --duration 0.01 --truth walk/track.csv",
        "bounds starter --out walk/report.png",
        "calibrate starter --out walk/inputs/c.json",
    ):
        status, _, err = command(line)
        assert (status, "belongs to the results in" in err) == (2, True)
    assert contents() == before


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
def test_an_earlier_picture_is_drawn_again_even_in_a_runs_folder(command, monkeypatch, suffix):
    shutil.copytree(RUN, "walk")
    Figure((1, 1)).savefig(f"walk/map.{suffix}")
    monkeypatch.setattr("hil.plots.thresholds.draw_thresholds", lambda found, title, path: path.write_text("new"))
    assert command(f"bounds starter --threshold --out walk/map.{suffix}")[0] == 0
    assert Path(f"walk/map.{suffix}").read_text() == "new"


def test_a_trajectory_with_the_truths_header_is_not_taken_for_an_earlier_truth(command):
    Path("path.csv").write_text("t_s,x_m,y_m,vx_mps,vy_mps\n0,0,0,1,0\n1,1,0,1,0\n")
    assert command("emulate starter --duration 0.01 --truth path.csv")[0] == 2
    assert "both name" in command("emulate starter --duration 0.01 --truth same --write-bench same")[2]


def test_a_plutos_settings_follow_the_bench_until_someone_edits_them(command):
    assert command("firmware pluto starter --out p")[0] == 0
    assert command("firmware pluto starter --out p --set ap.rx1.uri=ip:192.168.77.1")[0] == 0
    config = Path("p/rx1/config.txt")
    assert "192.168.77.1" in config.read_text()
    config.write_bytes(config.read_bytes().replace(b"xo_correction =", b"xo_correction = 39999875"))
    before = contents()
    assert command("firmware pluto starter --out p")[0] == 2 and contents() == before
    assert command("firmware pluto starter --out p --force")[0] == 0 and "39999875" not in config.read_text()


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("init starter mine.toml", "mine.toml"),
        ("check starter --report mine.json", "mine.json"),
        ("keys mine", "mine/controller.key"),
        (f"export {shlex.quote(str(RUN))} --out mine.nc", "mine.nc"),
        ("firmware pluto starter --out mine", "mine/53-isac-hil-pluto.rules"),
        ("compare paper --vary name=a,b --seeds 1 --duration 3 --out mine", "mine/compare.json"),
    ],
)
def test_a_write_that_fails_names_its_file_and_leaves_no_part_of_it(command, line, file):
    with files_limited_to(200):
        status, _, err = command(line)
    assert (status, f"{file}: File too large" in err, contents()) == (1, True, {})


def test_a_picture_that_cannot_be_written_leaves_the_earlier_one(tmp_path):
    from hil.plots.common import save

    (tmp_path / "map.png").write_text("earlier")
    with files_limited_to(200), pytest.raises(OSError, match=r"map\.png"):
        save(Figure((3, 3)), tmp_path / "map.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_writing_keeps_a_files_permissions_a_link_and_a_pipe(tmp_path):
    (tmp_path / "real").touch(0o640)
    (tmp_path / "link").symlink_to("real")
    write_whole(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new" and stat.S_IMODE((tmp_path / "real").stat().st_mode) == 0o640
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        write_whole(tmp_path / "pipe", "through")
        assert pipe.read() == b"through"


def test_a_value_that_looks_like_mathematics_is_drawn_as_text(command):
    status, _, err = command("compare paper --vary 'name=a,$x^$' --seeds 2 --duration 3 --out c")
    assert status == 0 and Path("c/compare.png").exists(), err


@pytest.mark.parametrize(
    ("line", "before", "word"),
    [
        ("firmware pluto starter --out 'my plutos'", "<", "my plutos/NAME/fw_setenv.sh"),
        ("firmware pluto starter --out=-p", "cp", "./-p/53-isac-hil-pluto.rules"),
        ("init starter 'my $room.toml'", "run", "my $room.toml"),
        ("emulate starter --duration 0.01 --write-bench 'a; b.toml'", "run", "a; b.toml"),
    ],
)
def test_a_path_is_one_word_of_a_command_that_is_printed_for_pasting(command, line, before, word):
    words = shlex.split(next(each for each in command(line)[1].splitlines() if f" {before} " in each and word in each))
    assert words[words.index(before) + 1] == word
