"""A whole run: the bus, a backend, the controller and the run's folder."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
from threadpoolctl import threadpool_limits

from hil.bench.schema import Bench
from hil.bus.messages import RunInfo
from hil.bus.sockets import Hub, Tap
from hil.cli.backends import open_backend
from hil.errors import InputError
from hil.policy.shapes import ShapePolicy
from hil.recording.folder import check_unused, new_folder
from hil.recording.results import Results
from hil.runtime.calibration import load_calibration
from hil.runtime.controller import Controller

USUAL_DURATION_S = 20.0


@dataclass(frozen=True)
class Audience:
    """Whoever follows a run from the command line."""

    stop: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[str], None] = lambda step: None
    taps: Sequence[Tap] = ()
    on_bus: Callable[[str], None] = lambda address: None
    paced: bool = False


def run(
    bench: Bench,
    *,
    backend: str = "sim",
    duration_s: float = USUAL_DURATION_S,
    seed: int = 0,
    out: str | Path | None = None,
    policy: ShapePolicy | None = None,
) -> dict[str, Any]:
    """Run the loop and return its summary. Files are written only if `out` names a new folder."""
    return run_session(bench, backend, duration_s, seed, Path(out) if out else None, bool(out), policy, Audience())


def run_session(
    bench: Bench,
    backend_name: str,
    duration_s: float,
    seed: int,
    out: Path | None,
    keep: bool,
    policy: ShapePolicy | None,
    audience: Audience,
) -> dict[str, Any]:
    """With `keep`, the results so far are written however the loop ends."""
    if not duration_s > 0:
        raise InputError(f"the duration is {duration_s:g} s; it must be more than 0")
    check_unused(out)
    stored = bench.sensing.calibration
    calibration = load_calibration(Path(stored)) if stored and stored != "none" else None
    summary: dict[str, Any] = {}
    # The files are finished last, when the radios are already silent. The matrices are too small to share among threads.
    with threadpool_limits(1), ExitStack() as files, Hub(bench.bus.address) as hub:
        hub.taps += audience.taps
        with open_backend(backend_name, bench, seed, hub) as backend:
            audience.on_bus(hub.address)
            controller = Controller(bench, backend, hub, audience.stop, policy, audience.paced)
            start_s = controller.start(calibration, audience.progress)
            folder = new_folder(out, bench.name) if keep else None
            results = Results(bench, folder)
            about = {"backend": backend_name, "seed": seed, "calibrated": calibration is not None}
            files.callback(
                lambda: summary.update(
                    results.finish(**about), **({"folder": str(folder)} if out is None and keep else {})
                )
            )
            hub.taps.append(results.add)
            info = RunInfo(
                bench=msgspec.to_builtins(bench),
                backend=backend_name,
                seed=seed,
                release=version("isac-hil"),
                start_s=start_s,
                calibration=msgspec.to_builtins(calibration),
            )
            controller.run(info, duration_s)
    return summary
