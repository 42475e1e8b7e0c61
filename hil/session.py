"""A whole run: the bus, a backend, the controller and the run's folder."""

import math
import operator
import secrets
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any

import msgspec

from hil.backends.nodes import open_backend, trajectory_length_s
from hil.bench.checks.limits import require_gains, why_no_packets
from hil.bench.parts import recorded_form, require_parts
from hil.bench.schema import Bench
from hil.bus.messages import DeviceHealth, Message, RunInfo
from hil.bus.sockets import Hub, Tap
from hil.calibration.poses.watch import WalkWatch
from hil.calibration.startup import start_up
from hil.calibration.stored import calibration_for
from hil.controller.backend import Backend
from hil.controller.blocks import Blocks
from hil.controller.downlink.transfer import Transfer
from hil.controller.loop import Controller, OnEstimate
from hil.errors import HilError, InputError
from hil.files.paths import expanded
from hil.model.measured import LARGEST
from hil.node.process import lean_numerics
from hil.plugins import DETECTOR, NO_FILES, Plugins
from hil.policy.outlook import ShapePolicy
from hil.recording.folder import check_unused, new_folder
from hil.recording.results import Results, check_written
from hil.recording.sent_files import keep_received, read_transfers
from hil.release import release

USUAL_DURATION_S = 20.0
"""A judgement: ten times the settling time that the errors leave out, and still quick to simulate."""
_PRIVATE_PORTS = range(31_000, 32_700, 3)
"""A bus takes three. They lie above the emulated radios' ports, and below those of outgoing connections."""
_PORT_TRIES = 20
"""Ports are drawn at random, so with half of them busy all these fail once in a million times."""


@dataclass(frozen=True)
class Monitor:
    """Whoever follows a run from the command line."""

    stop: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[str], None] = lambda step: None
    taps: Sequence[Tap] = ()
    on_bus: Callable[[str], None] = lambda address: None
    paced: bool = False
    findable: bool = False
    """Whether a bench with no bus.address may take the address at which `hil gui` looks."""
    on_error: Callable[[float], None] = lambda error_m: None
    """It is given the position error of each update that the summary scores."""
    on_estimate: OnEstimate | None = None
    wants_picture: bool = True
    """Whether report.png is drawn, which takes longer than a short simulation."""


def run(
    bench: Bench,
    *,
    backend: str = "sim",
    duration_s: float | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    policy: ShapePolicy | None = None,
    record_iq: bool = False,
    plugins: Sequence[str | Path] = (),
    send: Mapping[str, str | Path] | None = None,
) -> dict[str, Any]:
    """Run the loop, and return the summary that `hil run --json` prints.

    Args:
        bench: From `hil.load_bench`.
        backend: `"sim"`, `"emulated"` or `"hardware"`. Only the last transmits.
        duration_s: How long to run. The default is 20 s, or the length of a simulated trajectory's file.
        seed: Seeds the simulated world.
        out: A new folder for the run's files. Without one, nothing is written.
        policy: A shape policy to use in place of the bench's. Its moves are made without the test of whether they
            repay their blind time, so to compare a policy with a built-in one, name it through `plugins`.
        record_iq: Whether to keep each receiver's samples in `out`, as SigMF.
        plugins: Python files whose top-level names the bench may use as parts, besides any given to `hil.load_bench`.
            Each is imported afresh for the run.
        send: A file to send over the air, by user's name. What the user decodes is written to `out`.

    Raises:
        InputError: For a bad argument or an unknown part, before anything transmits.
        HilError: If the run fails, as when a plug-in raises an error. The transmitters are silenced first.
    """
    if not isinstance(bench, Bench):
        raise TypeError(f"run() takes a bench, not a {type(bench).__name__}; get one from hil.load_bench")
    folder = expanded(out) if out else None
    if duration_s is None:
        duration_s = USUAL_DURATION_S if backend == "hardware" else usual_duration_s(bench, backend, False)
    seed = operator.index(seed)  # One of numpy's integers has no JSON.
    parts = Plugins([*bench.plugin_files, *([plugins] if isinstance(plugins, str | Path) else plugins or ())])
    summary = run_session(
        bench, backend, duration_s, seed, folder, bool(out), policy, Monitor(), record_iq, parts, send=send
    )
    check_written(summary)
    return summary


def usual_duration_s(bench: Bench, backend: str, watched: bool) -> float:
    """For a run that names none: a trajectory file's length, or else until stopped if someone is there to stop it."""
    if backend == "hardware":
        return math.inf
    return trajectory_length_s(bench) or (math.inf if watched else USUAL_DURATION_S)


def open_hub(bench: Bench, findable: bool) -> Hub:
    if bench.bus.address or findable:
        return Hub(bench.bus.address, bench.bus.keys)
    for _ in range(_PORT_TRIES):
        try:
            return Hub(f"tcp://127.0.0.1:{secrets.choice(_PRIVATE_PORTS)}", bench.bus.keys)
        except InputError:
            raise
        except HilError as error:
            failure = error
    raise failure


def _note_of_recording(notes: list[DeviceHealth], words: str, lasting: bool = True) -> None:
    (notes.append if lasting else notes.remove)(DeviceHealth("recording", "fault", words))


def _finish(
    summary: dict[str, Any],
    results: Results,
    backend: Backend,
    transfers: Mapping[str, Transfer],
    about: dict[str, Any],
    chosen: dict[str, str],
    kind: type[BaseException] | None,
    error: BaseException | None,
    trace: TracebackType | None,
) -> None:
    """Write the run's last files and fill in its `summary`, with the backend's warnings and any error that ended it."""
    for words in backend.warnings:
        results.statistics.warnings.add(words)
    if error:
        cause = error if isinstance(error, HilError) else f"{type(error).__name__}: {error}"
        results.statistics.warnings.add(f"the run was ended early by an error: {cause}")
    summary.update(results.finish(**about, **keep_received(results, transfers)), **chosen)


def run_session(
    bench: Bench,
    backend_name: str,
    duration_s: float,
    seed: int,
    out: Path | None,
    keep: bool,
    policy: ShapePolicy | None,
    monitor: Monitor,
    record_iq: bool = False,
    plugins: Plugins = NO_FILES,
    blocks: Blocks | None = None,
    send: Mapping[str, str | Path] | None = None,
) -> dict[str, Any]:
    """With `keep`, the results so far are written however the loop ends."""
    if not duration_s > 0:
        raise InputError(f"the duration is {duration_s:g} s; it must be more than 0")
    if not 0 <= seed < 2**63:
        raise InputError(f"the seed is {seed}; it must be from 0 to 2^63 - 1")
    if record_iq and not keep:
        raise InputError("samples are recorded into the run's folder: name one with `out`")
    if record_iq and backend_name == "sim" and bench.sim.level != "iq":
        raise InputError(f"--record-iq: {bench.name} is simulated without samples; add --set sim.level=iq")
    require_parts(bench, plugins)
    require_gains(bench, plugins)
    if backend_name == "sim" and bench.sim.level == "bound" and plugins.find(DETECTOR, bench.sensing.detector).file:
        raise InputError(f"{bench.name} is simulated without a channel, so no detector runs; add --set sim.level=iq")
    if send and (reason := why_no_packets(bench, backend_name, plugins)):
        raise InputError(f"no file can be sent, as {reason}")
    if send and not keep:
        raise InputError("a user's file is written into the run's folder: name one with `out`")
    transfers = read_transfers(bench, send or {})
    check_unused(out)
    calibration = calibration_for(bench, backend_name)
    summary: dict[str, Any] = {}
    # The files are finished last, when the radios are silent.
    with lean_numerics(), ExitStack() as files, open_hub(bench, monitor.findable) as hub:
        early: list[tuple[Message, bytes]] = []  # The folder is made only once the bench has started.
        hub.taps += [lambda message, data: early.append((message, data)), *monitor.taps]
        with open_backend(backend_name, bench, seed, hub, with_users=True, plugins=plugins) as backend:
            monitor.on_bus(hub.address)
            controller = Controller(bench, backend, hub, monitor.stop, policy, monitor.paced, plugins, transfers)
            controller.on_estimate = monitor.on_estimate
            sampled = not backend.virtual or bench.sim.level != "bound"
            start_s = controller.start(partial(start_up, bench, calibration, sampled), monitor.progress)
            folder = new_folder(out, bench.name) if keep else None
            note = partial(_note_of_recording, controller.references.notes)
            results = Results(bench, folder, note, note, plugins, monitor.wants_picture)
            results.statistics.on_error = monitor.on_error
            about = {"backend": backend_name, "seed": seed, "calibrated": calibration is not None}
            chosen = {"folder": str(folder)} if folder and out is None else {}
            files.push(partial(_finish, summary, results, backend, transfers, about, chosen))
            for message, data in early:
                results.add(message, data)
            hub.taps[0] = results.add
            if controller.references.static:
                hub.taps.append(WalkWatch(bench, controller.references, in_background=not backend.virtual).add)
            if folder:
                controller.sample_sink = results.iq_writer(wall_clock=not backend.virtual).add
            if record_iq:
                controller.fleet.on_samples = controller.sample_sink
            if folder and bench.sensing.record_channel:
                controller.fleet.on_channel = results.add_channel
            info = RunInfo(
                bench=recorded_form(bench),
                backend=backend_name,
                seed=seed,
                release=release(),
                start_s=start_s,
                calibration=msgspec.to_builtins(calibration),
                timing_tones=True,
                duration_s=float(duration_s) if duration_s < LARGEST else None,
            )
            controller.run(info, duration_s, blocks)
    return summary
