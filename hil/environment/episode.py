"""One run of the loop in a thread of its own, which hands each of its policy's decisions to the caller."""

import queue
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.arrays import Floats
from hil.bench.schema import Bench
from hil.bus.messages import Track
from hil.controller.planner import AsPlugin
from hil.errors import HilError
from hil.plugins import Plugins
from hil.policy.outlook import Choice, Outlook
from hil.recording.results import check_written
from hil.session import Monitor, run_session


@dataclass(frozen=True, eq=False)
class Question:
    """The loop waits for a choice of shapes."""

    outlook: Outlook
    tracks: Sequence[Track]
    """The epoch's tracks, with the primary one first."""
    truths: Sequence[Floats | None] | None
    """Each simulated target's state, or None for one that is absent. It is None as a whole on hardware."""
    again: bool = False
    """Whether this is the epoch's second question, for the end of a slow move. Its outlook includes any delay."""


class Episode:
    """If a question has no answer within `timeout_s`, the run ends, which silences the radios. None waits for ever."""

    def __init__(
        self, bench: Bench, backend: str, duration_s: float, seed: int, out: Path | None, timeout_s: float | None
    ) -> None:
        self._questions: queue.SimpleQueue[Question | dict[str, Any] | BaseException] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Choice | None] = queue.SimpleQueue()
        self._stop, self._timeout_s, self._timed_out = threading.Event(), timeout_s, False
        self._tracks: Sequence[Track] = ()
        self._truths: Sequence[Floats | None] | None = None
        self._asked = False
        arguments = bench, backend, duration_s, seed, out
        self._thread = threading.Thread(target=self._run, args=arguments, name="hil.Env", daemon=True)
        self._thread.start()

    def next(self) -> Question | dict[str, Any]:
        """Wait for the loop's next question, or for its summary if it has ended. An error of the loop is raised."""
        result = self._questions.get()
        if isinstance(result, BaseException):
            raise result
        if self._timed_out:
            raise HilError(
                f"step() was not called within {self._timeout_s:g} s, so the run was ended and the radios are silent; "
                "call reset(), and give hil.Env a longer timeout_s if the agent needs it"
            )
        return result

    def answer(self, choice: Choice) -> None:
        self._answers.put(choice)

    def end(self) -> None:
        """Stop the loop, and wait until the radios are silent and the files are written."""
        self._stop.set()
        self._answers.put(None)
        if threading.current_thread() is not self._thread:  # The garbage collector may call this from any thread.
            self._thread.join()

    def _run(self, bench: Bench, backend: str, duration_s: float, seed: int, out: Path | None) -> None:
        try:
            monitor, policy = Monitor(self._stop, on_estimate=self._keep), AsPlugin(self._ask)
            plugins = Plugins(bench.plugin_files)
            summary = run_session(bench, backend, duration_s, seed, out, bool(out), policy, monitor, plugins=plugins)
            check_written(summary)
            self._questions.put(summary)
        except BaseException as error:
            self._questions.put(error)

    def _keep(self, tracks: Sequence[Track], truths: Sequence[Floats | None] | None) -> None:
        self._tracks, self._truths, self._asked = tracks, truths, False

    def _ask(self, outlook: Outlook) -> Choice:
        held = Choice(outlook.shapes_m.copy(), outlook.regime.copy(), weighed=True)
        if self._stop.is_set():
            return held
        self._questions.put(Question(outlook, self._tracks, self._truths, self._asked))
        self._asked = True
        try:
            return self._answers.get(timeout=self._timeout_s) or held
        except queue.Empty:
            self._timed_out = True
            self._stop.set()
            return held
