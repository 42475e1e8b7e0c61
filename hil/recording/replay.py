"""A recorded run through the twin again: its measurements, or new ones from its channel or its samples."""

from collections.abc import Callable, Iterator
from typing import Literal

from msgspec.structs import replace

from hil.bench import derived
from hil.bench.parts import recorded_form
from hil.bench.schema import Bench
from hil.bus.messages import (
    ArrayState,
    Command,
    Confirmation,
    Numbers,
    Prior,
    Published,
    Report,
    RunInfo,
    Sense,
    TargetList,
    Track,
    Truth,
)
from hil.controller.parts import NamedTracker
from hil.errors import InputError
from hil.plugins import NO_FILES, Plugins
from hil.recording.reader import Run
from hil.recording.resensing import FromChannel, FromSamples
from hil.sensing.detector import Detector

Source = Literal["reports", "channel", "samples"]
"""What a replay starts from."""
IDLE_TABLES = "policy", "sim", "user", "bus"
"""The tables of a bench that no replay uses."""
_REMEMBERED_TASKS = 64
"""The number of epochs whose tasks are kept, which is far more than any report is late."""


def check_alike(recorded: Bench, bench: Bench, source: Source) -> None:
    """Raises InputError if `bench` differs in what the recording has fixed."""
    fixed: dict[str, Callable[[Bench], object]] = {
        "the APs' names, roles and elements": lambda b: [(ap.name, ap.role, ap.elements) for ap in b.ap],
        "the users": lambda b: [user.name for user in b.user],
    }
    if source == "reports":
        fixed["radio.cpi_s, in a run that kept no channel,"] = lambda b: b.radio.cpi_s
    for what, part in fixed.items():
        if part(recorded) != part(bench):
            raise InputError(f"--set: {what} must stay as recorded; to change that, make a new run")


class Replay:
    """The messages of the new run, which can be iterated over once.

    The reports, the tracks and the truth's time are new. The shapes, the beams and the times of the epochs are the
    recorded ones, since they were decided when the run was made. From the channel, the new tracks cue the detector,
    and `detector` takes the place of the bench's if it is given.
    """

    def __init__(
        self,
        run: Run,
        bench: Bench,
        source: Source = "reports",
        plugins: Plugins = NO_FILES,
        detector: Detector | None = None,
    ) -> None:
        check_alike(run.bench, bench, source)
        if source == "channel" and bench.radio.cpi_s != run.bench.radio.cpi_s:
            # The epochs stay as they were, and the detector must know how far its new windows overlap.
            bench = replace(bench, policy=replace(bench.policy, period_s=derived.period_s(run.bench)))
        self.bench = bench
        self.unsensed = 0
        """The number of reports that were kept as recorded, for want of their samples or their channel."""
        self._run, self._source, self._twin = run, source, NamedTracker(bench, plugins)
        self._sensor: FromChannel | FromSamples | None = None
        if source == "channel":
            self._sensor = FromChannel(run, bench, plugins, detector)
        elif source == "samples":
            self._sensor = FromSamples(run, bench, plugins)
        self._tasks: dict[int, Sense] = {}

    def __iter__(self) -> Iterator[Published]:
        info = replace(self._run.info, bench=recorded_form(self.bench), replayed=True)
        twin, t_s, receivers = self._twin, 0.0, {ap.name for ap in self.bench.ap if ap.role == "rx"}
        reports: list[Report] = []
        for _, message in self._run.archive.messages():
            match message:
                case RunInfo():
                    message = info
                case Prior():
                    twin.use_prior(message)
                case Command(task=Sense() as task) if message.ap in receivers and task.epoch not in self._tasks:
                    self._keep(task)
                case Confirmation(refusal="") if message.control.action == "drop_track":
                    twin.drop()
                case Report():
                    message = self._sense(message)
                    reports.append(message)
                case Track():
                    # A track with no update has its epoch's time, so that serves where nothing was commanded.
                    asked = self._tasks.get(message.epoch)
                    message = twin.step(
                        message.epoch, message.t_s if not asked or asked.t_s is None else asked.t_s, reports
                    )
                    reports, t_s = [], message.t_s
                    yield from filter(None, (message, twin.target_list(message)))
                    continue
                case TargetList():
                    continue
                case Truth():
                    message = _moved(message, t_s)
            yield message

    def _keep(self, task: Sense) -> None:
        if self._source == "channel" and task.t_s is not None:
            task = replace(task, cue=self._twin.cue(task.t_s), other_cues=self._twin.other_cues(task.t_s))
        self._tasks[task.epoch] = task
        self._tasks.pop(task.epoch - _REMEMBERED_TASKS, None)

    def _sense(self, report: Report) -> Report:
        if self._sensor is None:
            return report
        if report.epoch not in self._tasks and self._source == "channel" and self._run.info.backend == "measurements":
            # An imported channel was commanded by nobody. Its arrays are flat, and its cables were never measured.
            self._keep(
                Sense(report.epoch, tuple(ArrayState((0.0,) * ap.elements) for ap in self.bench.ap), t_s=report.t_s)
            )
        task = self._tasks.get(report.epoch)
        again = self._sensor.sense(report, task) if task else None
        self.unsensed += again is None
        return again or report


def _moved(truth: Truth, t_s: float) -> Truth:
    """To a new track's time, which differs from the recorded one's by no more than the windows' jitter."""

    def moved(state: Numbers | None) -> Numbers | None:
        if state is None:
            return None
        x, y, vx, vy = state
        return x + vx * (t_s - truth.t_s), y + vy * (t_s - truth.t_s), vx, vy

    return replace(truth, t_s=t_s, state=moved(truth.state), states=tuple(map(moved, truth.states)))
