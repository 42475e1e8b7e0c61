"""Running cases on dask.distributed: local processes, or someone's scheduler."""

import logging
import re
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any, Protocol

from hil.bench.schema import Bench
from hil.errors import HilError, InputError
from hil.release import release
from sim_backend.experiments.sweep.grid import Case, Grid
from sim_backend.experiments.sweep.store import Summary

_LOOPBACK = "127.0.0.1"
_CONNECT_S = 10
"""For a scheduler to answer. A judgement, which trades a slow network against waiting on a wrong address."""
_POLL_S = 0.25
"""Between checks for finished cases. A judgement: short beside a case, which takes seconds."""
_FETCH_S = 2
"""Fetching from a worker that has just died can hang. The next poll tries again."""
_MOST_SUBMITTED = 2000
"""Cases at the scheduler at once. A judgement: enough to fill a large cluster, and it bounds the scheduler's
memory."""
_RESUME = "the finished cases are kept, so repeat the command to resume"


class RunCase(Protocol):
    """Must be importable on the workers, and depend on nothing but its arguments. A replay is also given `varied`."""

    def __call__(self, bench: Bench, *, duration_s: float, seed: int) -> Summary: ...


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise HilError("a sweep needs dask.distributed; install it with: pip install 'isac-hil[cluster]'")


def check_address(scheduler: str) -> None:
    """Dask's client takes a long time to give up on a malformed one."""
    found = re.fullmatch(r"(?:(?:tcp|tls|wss?)://)?(?:[\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5})", scheduler)
    if not found or not 0 < int(found[1]) < 2**16:
        raise InputError(
            f"--scheduler {scheduler!r} is no address; write tcp://HOST:PORT, as `dask scheduler` prints it"
        )


def _attempt(run: RunCase, bench: Bench, duration_s: float, seed: int, wanted: str) -> Summary | str:
    """On a worker: the summary, or why there is none."""
    if (here := release()) != wanted:
        return f"a worker has isac-hil {here} and the sweep {wanted}; install the same release on every worker"
    try:
        return run(bench, duration_s=duration_s, seed=seed)
    except HilError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for what a sweep reports in its own words."""
    import dask

    loggers = [
        logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "tornado.application")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set({"distributed.worker.profile.enabled": False}):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started meanwhile never see Ctrl-C, which goes to the whole group: it is the sweep that closes them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of that scheduler, or else of this many local processes that listen on loopback only."""
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(_quiet())
        if scheduler is None:
            with _interrupts_held():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    processes=True,
                    host=_LOOPBACK,
                    dashboard_address=None,
                    # Even with no dashboard, Dask serves HTTP, by default on every interface.
                    scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                    local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
                )
                stack.enter_context(cluster)
            yield stack.enter_context(Client(cluster, set_as_default=False))
            return
        try:
            client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (ValueError, TypeError, RuntimeError) as error:
            raise HilError(f"--scheduler {scheduler}: {error}; check Dask's configuration on this host") from None
        except OSError:
            raise HilError(
                f"no scheduler answers at {scheduler}; start one with `dask scheduler`, or leave out --scheduler"
            ) from None
        yield stack.enter_context(client)


def _result(future: Any) -> Summary | str | None:
    """None if the result went down with its worker, in which case the scheduler runs the case again."""
    from distributed import KilledWorker

    try:
        return future.result(timeout=_FETCH_S)
    except TimeoutError:
        return None
    except KilledWorker:
        return "every worker that took this case died; it may need more memory than they have"
    except CancelledError:
        raise
    except Exception as error:
        return f"a worker could not run it ({type(error).__name__}: {error}); check that it has isac-hil installed"


def run_cases(
    client: Any,
    run: RunCase,
    grid: Grid,
    cases: Sequence[Case],
    stop: threading.Event,
    waiting: Callable[[int], None],
) -> Iterator[tuple[Case, Summary | str]]:
    """Each case as it ends, with its summary or the reason why it failed. `waiting` is told the number of workers."""
    queue = iter(cases)
    running: dict[Any, Case] = {}
    try:
        while not stop.is_set():
            if client.status != "running":
                raise ConnectionError
            for case in islice(queue, _MOST_SUBMITTED - len(running)):
                own = partial(run, varied=grid.varied(case)) if grid.recordings else run  # type: ignore[call-arg]
                arguments = own, grid.points[case.point].bench, grid.duration_s, case.seed, release()
                running[client.submit(_attempt, *arguments, pure=False)] = case
            if not running:
                return
            stop.wait(_POLL_S)
            for future in [future for future in running if future.done()]:
                if (result := _result(future)) is not None:
                    yield running.pop(future), result
            waiting(len(client.nthreads()))
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise HilError(f"the connection to the scheduler is lost; {_RESUME}") from None
