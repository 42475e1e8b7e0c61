import hashlib
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from packaging.version import Version

import hil as package
from hil.release import version_from_git
from tests.rig import hil

CHECKOUT = Path(__file__).parents[3]
SHORT = "--duration", "0.6", "--seed", "5"

pytestmark = pytest.mark.usefixtures("no_report_pictures")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_version_names_the_commit_and_any_change_to_it_also_in_a_build(tmp_path, monkeypatch):
    def git(*words):
        command = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org", *words]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()

    Path("hil").mkdir()
    for name in ("setup.py", "hil/release.py"):
        shutil.copy(CHECKOUT / name, name)
    assert version_from_git(tmp_path) is None
    git("init")
    git("add", ".")
    git("commit", "-m", "first")
    clean, built = f"0.1.0.post1+g{git('rev-parse', 'HEAD')[:10]}", {}
    monkeypatch.setattr("setuptools.setup", lambda **arguments: built.update(arguments))
    runpy.run_path("setup.py")
    Path("notes.txt").write_text("This is no code.")
    assert built["version"] == version_from_git(tmp_path) == clean
    seen = {clean}
    for text in ("a = 1", "a = 2"):
        Path("hil/new.py").write_text(text)
        seen.add(version_from_git(tmp_path))
    assert len(seen) == 3 and all(str(Version(each)) == each and each.startswith(clean) for each in seen)


def test_a_run_records_what_made_it_and_is_repeated_until_its_plug_in_changes(capsys, monkeypatch):
    plugin = Path(shutil.copy(CHECKOUT / "examples/plugins/policy.py", "mine.py"))
    line = ["run", "paper", *SHORT, "--plugin", "mine.py", "--set", "policy.shapes=tilt", "--out", "a"]
    monkeypatch.setattr(sys, "argv", ["hil", *line])
    assert hil(capsys, *line)[0] == 0
    made = json.loads(Path("a/provenance.json").read_text())
    assert made["command"] == ["hil", *line] and made["versions"]["numpy"] == np.__version__
    assert made["plugins"] == [
        {"file": str(plugin.resolve()), "sha256": hashlib.sha256(plugin.read_bytes()).hexdigest()}
    ]

    status, _, err = hil(capsys, "rerun", "a", "--out", "b")
    assert (status, "mine.py" in err, Path("b").exists()) == (2, True, False)
    status, out, _ = hil(capsys, "rerun", "a", "--plugin", "mine.py", "--out", "b", "--json")
    assert (status, json.loads(out)["identical"], json.loads(out)["differences"]) == (0, True, [])
    assert Path("b/track.csv").read_text() == Path("a/track.csv").read_text()

    plugin.write_text(plugin.read_text().replace("=-(steepness", "=(steepness"))
    made["versions"]["numpy"] = "1.0"
    Path("a/provenance.json").write_text(json.dumps(made))
    status, out, err = hil(capsys, "rerun", "a", "--plugin", "mine.py", "--out", "c", "--json")
    assert (status, json.loads(out)["identical"], "first differ" in err) == (1, False, True)
    assert json.loads(out)["differences"] == [
        f"numpy was 1.0 and is {np.__version__}",
        "the plug-in mine.py has changed",
    ]


def test_a_run_that_cannot_be_repeated_is_refused_with_the_reason(capsys):
    package.run(
        package.load_bench("paper"), duration_s=0.2, out="a", policy=lambda o: package.Choice(o.shapes_m, o.regime)
    )
    assert "Python program" in hil(capsys, "rerun", "a")[2]
    hil(capsys, "replay", "a", "--out", "b")
    assert "is a replay" in hil(capsys, "rerun", "b")[2]
    Path("a/provenance.json").write_text('{"format": 2}')
    assert "upgrade" in hil(capsys, "rerun", "a")[2]
