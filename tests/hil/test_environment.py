import gc
import re
import runpy
import threading
from contextlib import contextmanager
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import hil
from hil.backends.nodes import open_backend
from hil.bus.messages import Track
from hil.environment.episode import Question
from hil.environment.spaces import error_m

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = hil.load_bench("paper", ["user=[]", "policy.period_s=0.1"])


def episodes():
    return [thread for thread in threading.enumerate() if thread.name == "hil.Env"]


def test_it_passes_gymnasiums_checker_and_leaves_no_run_behind_when_it_is_dropped():
    env = hil.Env(QUICK)
    check_env(env)
    env.reset()
    del env
    gc.collect()
    assert not episodes()


def test_a_vector_environment_gives_each_seeds_own_episode_and_starts_the_next():
    action = {"shapes": np.zeros((2, *hil.Env(QUICK).action_space["shapes"].shape)), "delay_s": np.zeros((2, 1))}
    envs = gymnasium.vector.SyncVectorEnv(2 * [lambda: hil.Env(QUICK, duration_s=0.5)])
    envs.reset(seed=[3, 4])
    steps = [envs.step(action) for _ in range(6)]
    envs.close()
    with hil.Env(QUICK, seed=4, duration_s=0.5) as env:
        env.reset()
        alone = [env.step({"shapes": action["shapes"][0]})[1] for _ in range(5)]
    assert [step[1][1] for step in steps[:5]] == alone != [step[1][0] for step in steps[:5]]
    assert [step[3].all() for step in steps] == [False] * 4 + [True, False]


def test_a_policy_acts_as_it_does_as_a_plug_in_and_is_rewarded_by_the_true_error(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.recording.results.Results._draw", lambda *arguments: None)
    plugin, settings = EXAMPLES / "plugins/policy.py", ["sim.level=bound", "user=[]"]
    hil.run(hil.load_bench("corridor", [*settings, "policy.shapes=tilt"], [plugin]), duration_s=4, out=tmp_path / "a")
    tilt, rewards, truncated = runpy.run_path(str(plugin))["tilt"], {}, False
    with hil.Env(hil.load_bench("corridor", settings), duration_s=4) as env:
        env.reset(options={"out": tmp_path / "b"})
        while not truncated:
            _, reward, _, truncated, info = env.step(tilt(env.outlook))
            rewards[info["epoch"]] = rewards.get(info["epoch"], 0) + reward
    first, second = hil.open_run(tmp_path / "a"), hil.open_run(tmp_path / "b")
    assert first.shapes["commanded_m"].any() and first.shapes.tobytes() == second.shapes.tobytes()
    assert first.track.tobytes() == second.track.tobytes()
    truth = first.truth[first.track["epoch"]]
    true_m = np.hypot(first.track["x_m"] - truth["x_m"], first.track["y_m"] - truth["y_m"])
    assert [-rewards[epoch] for epoch in first.track["epoch"]] == pytest.approx(true_m)


def test_a_delay_puts_off_the_next_capture_and_a_wild_action_is_clipped_or_refused():
    with hil.Env(QUICK) as env:
        shapes = env.reset()[0]["shapes"]
        for bad in ({"shapes": shapes + np.nan}, {"shapes": shapes[0]}, shapes, {"shapes": shapes, "delay": 1}):
            with pytest.raises(hil.InputError, match="action"):
                env.step(bad)
        began_s = env.step({"shapes": shapes + 1e9, "delay_s": -5})[4]["t_s"]
        assert env.outlook.shapes_m.max() == env.outlook.reach_m.max()
        _, reward, _, _, info = env.step({"shapes": shapes, "delay_s": 0.3})
        assert (info["t_s"] - began_s, reward) == pytest.approx((0.4, -4 * info["error_m"]))


def test_without_a_truth_the_error_is_the_trackers_own_estimate():
    track = Track(epoch=0, t_s=0, phase="confirmed", state=(0,) * 4, covariance=tuple(np.diag([9, 16, 1, 1]).flat))
    assert (error_m(Question(None, [track], None), 10), error_m(Question(None, [], None), 10)) == (5, 10)


def test_the_examples_search_improves_on_flat_arrays(capsys):
    runpy.run_path(str(EXAMPLES / "search_shapes.py"))
    flat_m, best_m = map(float, re.findall(r"(\S+) m", capsys.readouterr().out))
    assert best_m < flat_m


def test_on_the_wall_clock_the_backend_is_closed_if_the_agent_stops_stepping(monkeypatch):
    closed = threading.Event()

    @contextmanager
    def simulated(name, *arguments, **keywords):
        """It stands in for the emulator's five processes. Leaving any backend silences its radios."""
        with open_backend("sim", *arguments, **keywords) as backend:
            yield backend
        closed.set()

    monkeypatch.setattr("hil.session.open_backend", simulated)
    with hil.Env(QUICK, backend="emulated", duration_s=1e6, timeout_s=0.05) as env:
        env.reset()
        assert closed.wait(60)
        with pytest.raises(hil.HilError, match="radios are silent"):
            env.step(env.action_space.sample())
