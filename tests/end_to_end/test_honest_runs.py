"""A run notices the failures that no device reports, mends what it can, and says so."""

import json
import time

import numpy as np
import pytest
from msgspec.structs import replace

import hil
from hil.bus.messages import Link, Prior, Report, Track
from hil.controller.health import ClockWatch
from hil.controller.planner import Planner
from hil.devices.clocks import WallClock
from hil.node.channel_receiver import ChannelReceiver
from hil.session import Monitor, run_session
from sim_backend.devices.channel.sensor import ChannelSensor
from sim_backend.devices.radio import SimRadio
from tests import rig

QUICK = ["sim.level=channel"]


def run(bench, duration_s, tap=lambda message: None):
    """The summary, and every message."""
    messages = []
    monitor = Monitor(taps=[lambda message, data: (messages.append(message), tap(message))])
    return run_session(bench, "sim", duration_s, 0, None, False, None, monitor), messages


@pytest.fixture
def radios(monkeypatch):
    """Each simulated radio that has transmitted, by name."""
    found, transmit = {}, SimRadio.transmit
    monkeypatch.setattr(
        SimRadio, "transmit", lambda self, *rest: (found.update({self._name: self}), transmit(self, *rest))
    )
    return found


@pytest.mark.parametrize(("preset", "level"), [("starter", "iq"), ("office", "iq"), ("office", "channel")])
def test_a_transmitter_that_is_silenced_behind_its_nodes_back_is_restored_and_reported(preset, level, radios):
    def silence_in_epoch_2(message):
        if isinstance(message, Track) and message.epoch == 2:
            radios["tx0"].silence()

    summary, messages = run(hil.load_bench(preset, [f"sim.level={level}"]), 1.6, silence_in_epoch_2)
    reports = [each for each in messages if isinstance(each, Report) and each.rx == "rx0"]
    before, silent, after = (reports[epoch].links[0] for epoch in (2, 4, -1))
    assert (silent.static_dbfs or -200) < before.static_dbfs - 25 < after.static_dbfs - 15
    assert all(abs(link.offset_hz) < 1500 for link in reports[-1].links)
    assert [words[:15] for words in summary["warnings"]] == ["tx0 has gone si", "tx0 went silent"]


def test_a_transmitter_that_stays_silent_is_tried_ever_less_often(radios, monkeypatch):
    tries = []

    def cut_the_cable(message):
        if isinstance(message, Track) and message.epoch == 0:
            radios["tx0"].silence()
            monkeypatch.setattr(SimRadio, "transmit", lambda self, *rest: tries.append(self._clock.now()))

    summary, _ = run(hil.load_bench("starter", [*QUICK, "policy.period_s=0.5"]), 15, cut_the_cable)
    assert np.diff(tries) == pytest.approx([4, 8], abs=0.6) and "restored" not in " ".join(summary["warnings"])


@pytest.mark.parametrize(("off_s", "word"), [(2, "in the future"), (-2, "before it was asked for")])
def test_a_misdated_report_is_left_out_and_the_tracks_time_goes_on(off_s, word, monkeypatch):
    sense = ChannelSensor.sense

    def misdated(self, task):
        report = sense(self, task)
        return replace(report, t_s=report.t_s + off_s) if (task.epoch, report.rx) == (8, "rx0") else report

    monkeypatch.setattr(ChannelSensor, "sense", misdated)
    summary, messages = run(hil.load_bench("starter", QUICK), 3)
    assert np.diff([each.t_s for each in messages if isinstance(each, Track)]) == pytest.approx(0.16, abs=0.04)
    assert [words.startswith("rx0") and word in words for words in summary["warnings"]] == [True]


@pytest.mark.parametrize("step_s", [-20, 3600])
def test_a_step_of_the_hosts_clock_is_noted_and_moves_no_deadline(step_s, monkeypatch):
    clock, true_time = WallClock(), time.time
    watch, before_s = ClockWatch(clock), clock.now()
    assert before_s == pytest.approx(true_time(), abs=1) and not watch.warnings()
    monkeypatch.setattr(time, "time", lambda: true_time() + step_s)
    clock.sleep_until(before_s + 0.02)
    assert 0.02 <= clock.now() - before_s < 5 and true_time() - before_s < 5
    assert f"clock was set {'back' if step_s < 0 else 'forward'} by {abs(step_s)}.0 s" in watch.warnings()[0].words


def test_the_planner_gets_a_link_back_that_new_references_find_usable():
    seen = []

    def policy(outlook):
        seen.append(outlook.link_snr.tolist())
        return hil.Choice(outlook.shapes_m, outlook.regime)

    planner = Planner(hil.load_bench("starter"), policy)
    reports = [Report(rx="rx0", epoch=0, t_s=0.0, links=(Link("tx0", snr_db=20.0),))]
    for unusable in ((("tx0", "rx0"),), ()):
        planner.use_prior(Prior(phase_error_rad=(0.0,) * 3, unusable_links=unusable))
        planner.plan(Track(epoch=0, t_s=0.0, phase="searching"), 0.0, 0.1, [None] * 3, reports=reports)
    assert seen == [[0, 0], [100, 0]]


def test_a_bug_ends_a_command_as_an_internal_error_and_the_summary_says_so(tmp_path, capsys, monkeypatch):
    report = ChannelReceiver.report

    def faulty(self, task, middle_s):
        return np.linalg.inv(np.zeros((2, 2))) if task.epoch == 3 else report(self, task, middle_s)

    monkeypatch.setattr(ChannelReceiver, "report", faulty)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.delenv("HIL_TRACEBACK")
    status, _, said = rig.hil(capsys, "run", "starter", "--set", *QUICK, "--out", tmp_path / "run")
    assert status == 1 and "internal error" in said and "Traceback" not in said
    assert "in faulty" in (tmp_path / "isac-hil" / "errors.log").read_text()
    assert "ended early by an error: LinAlgError" in hil.open_run(tmp_path / "run").summary["warnings"][0]


def test_the_command_line_prints_once_a_warning_that_only_the_summary_has(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("hil.evaluation.idle_time.IdleTime.warnings", lambda self: ["only in the summary"])
    busy = "sim.wifi=[{ position_m=[1, 1, 2], busy_fraction=0.5 }]"
    said = rig.hil(capsys, "run", "starter", "--set", *QUICK, "--set", busy, "--duration", 3, "--out", tmp_path)[2]
    assert said.count("warning: only in the summary") == said.count("warning: rx0 loses") == 1


def test_a_runs_own_bench_file_repeats_it_with_its_seed_and_length_unless_others_are_given(tmp_path, capsys):
    def again(name, *flags):
        printed = rig.hil(capsys, "run", tmp_path / "walk" / "bench.toml", "--out", tmp_path / name, "--json", *flags)
        return json.loads(printed[1])

    first = hil.run(hil.load_bench("starter", QUICK), duration_s=1.5, seed=7, out=tmp_path / "walk")
    assert again("same") == first and first["tracks"]
    assert (tmp_path / "same" / "track.csv").read_text() == (tmp_path / "walk" / "track.csv").read_text()
    other = again("other", "--seed", 0)
    assert (other["seed"], other["epochs"]) == (0, first["epochs"])
