"""A whole sweep: resume, run what is missing, and write the results however it ends."""

import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hil.kernels import announce_slow_path
from sim_backend.experiments.sweep.cluster import RunCase, connect, run_cases
from sim_backend.experiments.sweep.grid import Case, Grid
from sim_backend.experiments.sweep.plot import plot_sweep
from sim_backend.experiments.sweep.store import Store
from sim_backend.experiments.sweep.table import Row, tabulate, write_tables


@dataclass(frozen=True)
class Swept:
    rows: list[Row]
    failed: dict[Case, str]
    unfinished: int
    """Cases that a stop left out."""
    attachments: dict[Case, Path]
    """The files of the finished cases, in order, if the grid asks for them."""


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sweep(
    grid: Grid,
    run: RunCase,
    folder: Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    stop: threading.Event | None = None,
    progress: Callable[[str], None] = lambda text: None,
    say: Callable[[str], None] = lambda text: None,
) -> Swept:
    """`progress` gets a passing status and `say` what should stay. Failed cases are not stored, so they run again."""
    store, cases = Store(folder, grid), grid.cases
    done = store.load()
    failed = {case: grid.points[case.point].problem for case in cases if grid.points[case.point].bench is None}
    pending = [case for case in cases if case not in done and case not in failed]
    for notice in store.notices:
        say(notice)
    if done:
        say(f"resuming: {len(done)} of {len(cases)} cases are done already")
    for case in failed:
        if case.seed == 0:
            say(f"failed: {grid.describe(case)}: {failed[case]}")
    start_s, at_start = time.monotonic(), len(done) + len(failed)

    def show(worker_count: int) -> None:
        ended = len(done) + len(failed)
        text = f"{ended} of {len(cases)} cases, {len(failed)} failed, "
        text += f"workers: {worker_count}" if worker_count else "waiting for a worker to join the scheduler"
        if worker_count and at_start < ended < len(cases):
            text += f", about {(time.monotonic() - start_s) / (ended - at_start) * (len(cases) - ended):.0f} s left"
        progress(text)

    try:
        if pending:
            announce_slow_path()
            say(f"running {len(pending)} cases on {scheduler or 'local processes'}")
            with connect(scheduler, min(workers or _cores(), len(pending))) as client:
                for case, result in run_cases(client, run, grid, pending, stop or threading.Event(), show):
                    if isinstance(result, str):
                        failed[case] = result
                        say(f"failed: {grid.describe(case)}: {result}")
                    else:
                        done[case] = store.save(case, result)
    finally:
        rows = tabulate(grid, done, failed)
        write_tables(folder, grid, rows, done, failed)
        if done:
            names = {one.bench.name for one in grid.points if one.bench}
            plot_sweep(folder / "sweep.png", f"{len(names)} benches" if len(names) > 1 else names.pop(), grid, rows)
    attachments = {case: store.attachment(case) for case in sorted(done) if grid.attachment}
    return Swept(rows, failed, len(cases) - len(done) - len(failed), attachments)
