"""The class that is exported as `hil.Env`."""

import math
import operator
import weakref
from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from msgspec.structs import replace

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.reader import load_bench
from hil.bench.schema import Bench, Bus
from hil.controller.parts import checked_choice
from hil.environment import spaces
from hil.environment.episode import Episode, Question
from hil.errors import InputError
from hil.files.paths import expanded
from hil.policy.outlook import Choice, Outlook
from hil.policy.schedule import LONGEST_S
from hil.session import USUAL_DURATION_S

Observation = dict[str, Floats]


class Env(gymnasium.Env[Observation, Mapping[str, Any] | Choice]):
    """A Gymnasium environment in which an agent chooses the arrays' shapes and the next sensing time.

    An episode is one run of the real loop, and the agent takes the place of its shape policy. This class needs
    the extra `learn`.

    Args:
        bench: From `hil.load_bench`, or a preset's name or a bench file.
        seed: Seeds the first episode, unless `reset` is given a seed. Later episodes' seeds follow from it.
        backend: `"sim"`, `"emulated"` or `"hardware"`. Only the last transmits.
        duration_s: The length of an episode, after which it is truncated.
        timeout_s: On `emulated` and `hardware`, the run ends and the radios are silenced if the agent takes longer
            than this to call `step`. A simulation waits for ever.
    """

    def __init__(
        self,
        bench: Bench | str | Path,
        seed: int = 0,
        *,
        backend: str = "sim",
        duration_s: float = USUAL_DURATION_S,
        timeout_s: float = 2.0,
    ) -> None:
        if backend not in ("sim", "emulated", "hardware"):
            raise InputError(f"there is no backend {backend!r}; choose sim, emulated or hardware")
        if not (duration_s > 0 and 0 < timeout_s < math.inf):
            raise InputError(f"duration_s is {duration_s} and timeout_s {timeout_s}; give times of more than 0")
        if not 0 <= operator.index(seed) < 2**63:
            raise InputError(f"the seed is {seed}; it must be from 0 to 2^63 - 1")
        given = bench if isinstance(bench, Bench) else load_bench(bench)
        self._bench = given
        if backend == "sim":  # Environments run side by side, so each takes a private bus.
            self._bench = replace(given, bus=Bus())
            self._bench.plugin_files.extend(given.plugin_files)
        self._first_seed: int | None = operator.index(seed)
        self._backend, self._duration_s = backend, duration_s
        self._timeout_s = None if backend == "sim" else timeout_s
        self._period_s, self._most_error_m = derived.period_s(given), derived.area_size_m(given)
        self._observations = spaces.observation_space(given)
        self.observation_space: gymnasium.Space[Any] = self._observations
        self.action_space: gymnasium.Space[Any] = spaces.action_space(given)
        settings = {"bench": bench, "seed": seed, "backend": backend, "duration_s": duration_s, "timeout_s": timeout_s}
        self.spec = EnvSpec("isac-hil-v0", "hil:Env", nondeterministic=backend != "sim", kwargs=settings)
        self._episode: Episode | None = None
        self._question: Question | None = None
        self._end_episode: Callable[[], object] = lambda: None

    @property
    def outlook(self) -> Outlook:
        """The latest observation as a `hil.Outlook`, which is what a shape policy takes."""
        if self._question is None:
            raise gymnasium.error.ResetNeeded("there is no outlook before the first reset()")
        return deepcopy(self._question.outlook)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """End any episode, and start a run. With `options={"out": FOLDER}` its files are written to that new folder."""
        if unknown := set(options or ()) - {"out"}:
            raise InputError(f"reset() has no option {unknown.pop()!r}; its only option is 'out'")
        self.close()
        seed, self._first_seed = self._first_seed if seed is None else seed, None
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        out = expanded(options["out"]) if options and options.get("out") else None
        self._episode = Episode(self._bench, self._backend, self._duration_s, seed, out, self._timeout_s)
        # This also ends the run of an environment that is dropped without `close`, or is open when Python exits.
        self._end_episode = weakref.finalize(self, self._episode.end)
        if not isinstance(first := self._next(self._episode), Question):
            raise InputError(f"the run ended before its first epoch; is duration_s={self._duration_s:g} too short?")
        self._question = first
        return spaces.observation_of(first.outlook, self._observations), self._info(first) | {"seed": seed}

    def step(self, action: Mapping[str, Any] | Choice) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Carry out an action or a `hil.Choice`, and sense again. The reward is minus the position error in metres.

        Raises:
            InputError: For a malformed action, which has no effect.
            HilError: If the run has failed or timed out. The transmitters are silenced first.
        """
        episode, before = self._episode, self._question
        if episode is None or before is None:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset() before step()")
        if isinstance(action, Choice):
            choice = checked_choice(lambda _: action, before.outlook)
        else:
            choice = spaces.choice_of(action, before.outlook)
        episode.answer(deepcopy(choice))
        result = self._next(episode)
        now = self._question = result if isinstance(result, Question) else before
        observation, info = spaces.observation_of(now.outlook, self._observations), self._info(now)
        if not isinstance(result, Question):
            return observation, 0.0, False, True, info | {"summary": result}
        # An error counts for as long as the agent has waited for it, or sensing seldom would always pay.
        delay_s = 0.0 if before.again else min(max(choice.delay_s, 0.0), LONGEST_S)
        periods = 0.0 if now.again else (float(before.outlook.period_s) + delay_s) / self._period_s
        return observation, -info["error_m"] * periods, False, False, info

    def close(self) -> None:
        """End the episode, silence the radios and finish the run's files. It may be called again."""
        self._episode = None
        self._end_episode()

    def _next(self, episode: Episode) -> Question | dict[str, Any]:
        result = None
        try:
            result = episode.next()
        finally:  # Also after Ctrl-C.
            if not isinstance(result, Question):
                self.close()
        return result

    def _info(self, question: Question) -> dict[str, Any]:
        primary = question.tracks[0]
        return {"epoch": primary.epoch, "t_s": primary.t_s, "error_m": spaces.error_m(question, self._most_error_m)}
