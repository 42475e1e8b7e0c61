"""Repeating a simulated run, and checking the repetition against the recording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from msgspec.structs import replace

from hil.bench.parts import require_parts
from hil.bench.reader import read_bench
from hil.bench.schema import Bench, Bus
from hil.bus.messages import Block, Confirmation, Message, Plan, TargetList, Track, Truth
from hil.controller.planner import OWN
from hil.errors import InputError
from hil.files.paths import shell_path
from hil.plugins import Plugins
from hil.recording.provenance import FILE_NAME, differences, present_provenance, read_provenance
from hil.recording.reader import Run
from hil.release import release


@dataclass(frozen=True)
class Repetition:
    bench: Bench
    duration_s: float
    differences: list[str]
    """What is known beforehand to differ from the recorded run, in words."""


def plan_repetition(run: Run, plugins: Plugins) -> Repetition:
    """Raises InputError if the run is of a kind that cannot be repeated, or if it needs a plug-in that is not given."""
    info, folder, then = run.info, run.folder, read_provenance(run.folder)
    if info.backend != "sim" or info.replayed:
        kind = "is a replay" if info.replayed else f"was made from {info.backend!r}, and not by the simulator"
        raise InputError(f"{folder} {kind}; to repeat its tracking, use: hil replay {shell_path(folder)}")
    next_s, controls = None, set()
    for message in run.messages(Plan, Block, Confirmation):
        if isinstance(message, Block):
            raise InputError(f"{folder} is a comparison in blocks; repeat the command that its {FILE_NAME} gives")
        if isinstance(message, Plan):
            if message.shapes == OWN != run.bench.policy.shapes:
                raise InputError(f"{folder} took its policy from a Python program; run that program again")
            next_s = message.next_s
        elif isinstance(message, Confirmation) and not message.refusal:
            controls.add(message.control.action)
    if next_s is None:
        raise InputError(f"{folder} holds no whole epoch, so there is nothing to repeat")
    bench = read_bench(folder / "bench.toml", (), plugins) if (folder / "bench.toml").is_file() else run.bench
    try:
        require_parts(bench, plugins)
    except InputError as error:
        # A recording may come from anyone, so it never causes a file to be imported.
        used = "".join(f"\n  The run used {each.file}" for each in then.plugins) if then else ""
        raise InputError(f"{folder}: {error}{used}") from None
    if then:
        found = differences(then, present_provenance(bench, plugins, folder))
    else:
        found = [f"isac-hil was {info.release} and is {release()}"] if info.release != release() else []
        found.append(f"the run has no {FILE_NAME}, so its libraries and plug-ins are unknown")
    if controls := controls - {"stop", "mark", "record"}:  # These change no result.
        found.append(f"an operator's controls are not repeated: {', '.join(sorted(controls))}")
    if (folder / "received").is_dir():
        found.append("the files of --send are not sent again")
    duration_s = min(info.duration_s or math.inf, next_s - info.start_s)  # A run may have been stopped early.
    return Repetition(replace(bench, bus=Bus()), duration_s, found)


def first_departure(first: Run, second: Run) -> str | None:
    """Where the two runs' tracks, plans or truth first differ in any bit, in words. It is None if they never do."""
    old: Iterator[Message] = first.messages(Track, TargetList, Plan, Truth)
    new: Iterator[Message] = second.messages(Track, TargetList, Plan, Truth)
    for before, now in zip_longest(old, new):
        if before is None and not first.complete:
            break
        if before != now:
            message = before or now
            assert isinstance(message, Track | TargetList | Plan | Truth)
            return f"the runs first differ in the {type(message).__name__} of epoch {message.epoch}"
    return None
