import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import hil as package
from hil.files.typeset import latex_table, markdown_table
from tests.rig import hil

pytestmark = pytest.mark.usefixtures("no_report_pictures")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, snr_db, seed in (("a0", 20, 0), ("a1", 20, 1), ("b0", 30, 0)):
        bench = package.load_bench("paper", [f"sim.link_snr_db={snr_db}", "user=[]", "policy.period_s=0.25"])
        package.run(bench, duration_s=3, seed=seed, out=folder / name)
    package.run(package.load_bench("starter", ["sim.level=channel"]), duration_s=4, out=folder / "walk")
    return folder


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, runs):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hil.plots.comparison.draw_comparison", lambda document, path: None)
    monkeypatch.setattr("hil.plots.score.draw_score", lambda *arguments: None)
    for run in runs.iterdir():
        Path(run.name).symlink_to(run)
    return lambda line: hil(capsys, *shlex.split(line))


def numbers(path, series):
    with Path(path).open() as file:
        return np.array([row[1:] for row in csv.reader(file) if row[0] == series and row[1]], float)


def true_errors_m(name):
    run = package.open_run(name)
    track = run.track[run.track["t_s"] >= run.epochs["t_s"][0] + 2]
    truth = run.truth[track["epoch"]]
    return np.hypot(track["x_m"] - truth["x_m"], track["y_m"] - truth["y_m"])


def test_the_cdf_pools_runs_by_their_settings_in_a_column_wide_pdf_that_is_the_same_each_time(command):
    status, out, err = command("figure a0 b0 a1 --out cdf.pdf --json")
    assert (status, json.loads(out)["series"]) == (0, ["sim.link_snr_db=20", "sim.link_snr_db=30"]), err
    error_m, fraction = numbers("cdf.csv", "sim.link_snr_db=20").T
    assert error_m == pytest.approx(sorted([*true_errors_m("a0"), *true_errors_m("a1")]))
    assert fraction == pytest.approx([np.mean(error_m <= each) for each in error_m])
    pdf = Path("cdf.pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf) and b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert command("figure a0 b0 a1 --out cdf.pdf")[0] == 0 and Path("cdf.pdf").read_bytes() == pdf


def test_a_comparison_gives_the_errors_of_its_runs_and_a_table_of_its_gain(command):
    settings = "--set user=[] --set policy.period_s=0.25 --vary sim.link_snr_db=20,30"
    compared = json.loads(command(f"compare paper {settings} --seeds 2 --duration 3 --out c --json")[1])
    assert command("figure c --label '=$x^$' --label b --out c.svg")[0] == 0
    assert numbers("c.csv", "'=$x^$")[:, 0] == pytest.approx(sorted([*true_errors_m("a0"), *true_errors_m("a1")]))
    assert command("figure c --out c.tex")[0] == command("figure c --out c.tex")[0] == 0
    table = Path("c.tex").read_text()
    assert r"sim.link\_snr\_db & " in table and f"{abs(compared['gain_db']):.2f} & " in table
    Path("c.tex").write_text(table.replace("RMSE", "Error"))
    assert command("figure c --out c.tex")[0] == 2


def test_a_table_of_a_run_or_of_its_score_has_the_runs_errors(command):
    command("score walk --out scored")
    rows = json.loads(command("figure walk scored --out t.md --json")[1])["rows"]
    error_m = true_errors_m("walk")
    expected_m = np.sqrt(np.mean(error_m**2)), np.median(error_m), np.quantile(error_m, 0.9)
    assert np.array([row[2:5] for row in rows[1:]], float) == pytest.approx(np.array([expected_m] * 2), abs=6e-4)


def test_the_other_figures_show_the_runs_own_numbers(command):
    for kind in ("trajectory", "error", "occupancy", "waterfall"):
        status, _, err = command(f"figure walk --kind {kind} --out {kind}.svg")
        assert status == 0, err
    run = package.open_run("walk")
    assert numbers("trajectory.csv", "estimate")[-1] == pytest.approx([run.epochs[-1]["x_m"], run.epochs[-1]["y_m"]])
    assert numbers("error.csv", "estimate")[:, 1] == pytest.approx(true_errors_m("walk"))
    assert numbers("occupancy.csv", "estimate") == pytest.approx(
        np.loadtxt("walk/occupancy.csv", delimiter=",", skiprows=1), abs=1e-6
    )
    cells, found = numbers("waterfall.csv", "tx0 to rx0"), run.measurements[run.measurements["rx"] == "rx0"]
    strongest = found[np.nanargmax(found["snr_db"])]
    column = cells[np.abs(cells[:, 0] - strongest["t_s"]) < 0.05]
    assert column[column[:, 2].argmax(), 1] == pytest.approx(strongest["doppler_hz"], abs=1 / run.bench.radio.cpi_s)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a0 --out f.docx", "must end in"),
        ("a0 b0 --label x --out f.pdf", "1 times for 2"),
        ("a0 --kind waterfall --out f.pdf", "no Doppler spectra"),
        ("walk --kind waterfall --link rx0:tx0 --out f.pdf", "choose from tx0:rx0"),
        ("walk --out walk/track.pdf", "belongs to the results"),
    ],
)
def test_bad_input_is_refused_with_its_cause(command, line, words):
    status, _, err = command(f"figure {line}")
    assert (status, words in err) == (2, True), err


def test_a_users_text_stays_text_in_a_table():
    assert r"\textbackslash{}input\{a\} 5\% \& {[}b{]} c \\" in latex_table([["h"], ["\\input{a} 5% & [b]\nc"]])
    assert r"| a\|b \<i\> \*c\* |" in markdown_table([["h"], ["a|b <i> *c*"]])
