"""A comparison in simulation: every arm is run on the same seeds, and so on the same walks, rooms and noise."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from hil.backends.sweep import MOST_CASES, Case, Grid, Point, connect, require_dask, run_cases
from hil.bench.schema import Bench, Bus
from hil.errors import HilError, InputError
from hil.evaluation.published import PublishedScore
from hil.experiments.arms import Arms, Summary, comparison
from hil.plugins import Plugins
from hil.session import Monitor, run_session

ERRORS = "errors_m"
"""The key under which a run's summary carries each of its errors. It is left out of a comparison's document."""
_ROOT_MEAN_SQUARES = ("position_rmse_m", "velocity_rmse_mps", "position_bound_m")
"""Pooled over seeds by their squares. A summary's other numbers are averaged."""
_OVER_ALL_SEEDS = ("tracked_fraction", "warnings", *PublishedScore().summary())
"""These count every seed, even one on which some arm has no track."""


def _simulate(bench: Bench, duration_s: float, seed: int, plugins: Plugins, stop: threading.Event) -> Summary:
    """One run's summary, with every error that it scored."""
    errors_m: list[float] = []
    monitor = Monitor(stop, on_error=errors_m.append)
    return run_session(bench, "sim", duration_s, seed, None, False, None, monitor, plugins=plugins) | {ERRORS: errors_m}


def _on_worker(bench: Bench, *, duration_s: float, seed: int, files: Sequence[str]) -> Summary:
    return _simulate(bench, duration_s, seed, Plugins(files), threading.Event())


def run_seeds(
    arms: Arms,
    seeds: range,
    duration_s: float,
    plugins: Plugins,
    stop: threading.Event,
    progress: Callable[[str], None],
    scheduler: str | None = None,
    workers: int | None = None,
) -> dict[Case, Summary]:
    """In this process, or on Dask if a scheduler or a number of workers is given. After `stop`, those that ended."""
    if not 0 < duration_s < math.inf:
        raise InputError(f"--duration is {duration_s:g} s; give a finite time of more than 0")
    if len(seeds) * len(arms.values) > MOST_CASES:
        raise InputError(f"--seeds and --vary give more than the limit of {MOST_CASES} runs; ask for fewer")
    benches = [replace(bench, bus=Bus()) for bench in arms.benches]  # Each run takes a private bus.
    cases = [Case(arm, seed) for seed in seeds for arm in range(len(benches))]

    def here() -> Iterator[tuple[Case, Summary | str]]:
        for case in cases:
            summary = _simulate(benches[case.point], duration_s, case.seed, plugins, stop)
            if stop.is_set():
                return
            yield case, summary

    def on_dask() -> Iterator[tuple[Case, Summary | str]]:
        require_dask()
        grid = Grid((), tuple(Point((), bench) for bench in benches), len(seeds), duration_s)
        with connect(scheduler, min(workers or 1, len(cases))) as client:
            yield from run_cases(client, partial(_on_worker, files=plugins.files), grid, cases, stop, lambda _: show())

    def show() -> None:
        progress(f"{len(done)} of {len(cases)} runs")

    done: dict[Case, Summary] = {}
    show()
    for case, result in on_dask() if scheduler or workers else here():
        if isinstance(result, str):
            raise HilError(f"{arms.key}={arms.values[case.point]}, seed {case.seed}: {result}")
        done[case] = result
        show()
    return done


def compare_seeds(key: str, values: Sequence[str], done: Mapping[Case, Summary], unit: str = "seed") -> Summary:
    """A seed on which some arm has no error, for want of a track, is left out of every arm's errors.

    For replays, the `unit` is "run", and each seed is the index of a recorded run.
    """
    arms = range(len(values))
    seeds = [seed for seed in sorted({case.seed for case in done}) if all(Case(arm, seed) in done for arm in arms)]
    if not seeds:
        raise HilError(f"stopped before any {unit} had run in every arm")
    rmse_m = np.array([[done[Case(arm, seed)].get("position_rmse_m") for arm in arms] for seed in seeds], float)
    scored = np.isfinite(rmse_m).all(axis=1)
    warnings = [
        f"{value} has no track to score on {missing} of {len(seeds)} {unit}s, which are left out of every arm's errors"
        for value, missing in zip(values, np.isnan(rmse_m).sum(axis=0), strict=True)
        if missing
    ]
    kept = [seed for seed, good in zip(seeds, scored, strict=True) if good]
    summaries = []
    for arm, value in enumerate(values):
        everywhere = _pooled([done[Case(arm, seed)] for seed in seeds])
        summary = everywhere | _pooled([done[Case(arm, seed)] for seed in kept or seeds])
        summaries.append({"value": value} | summary | {name: everywhere.get(name) for name in _OVER_ALL_SEEDS})
        warnings += everywhere["warnings"]
    squares_m2 = rmse_m[scored] ** 2
    return comparison(key, summaries, unit, squares_m2, np.ones_like(squares_m2), list(dict.fromkeys(warnings))) | {
        "seeds": kept
    }


def seed_errors(document: Summary, done: Mapping[Case, Summary]) -> list[list[float]]:
    """Each arm's errors in metres, over the seeds that the comparison `document` has kept."""
    arms, seeds = range(len(document["arms"])), document["seeds"]
    return [[error_m for seed in seeds for error_m in done[Case(arm, seed)][ERRORS]] for arm in arms]


def _pooled(summaries: Sequence[Summary]) -> Summary:
    """One summary for several runs of one bench."""
    pooled: Summary = {}
    for name in dict.fromkeys(name for summary in summaries for name in summary if name not in ("seed", ERRORS)):
        given = [summary[name] for summary in summaries if summary.get(name) is not None]
        if name == "warnings":
            pooled[name] = list(dict.fromkeys(text for texts in given for text in texts))
        elif not given or all(value == given[0] for value in given) or isinstance(given[0], str | list):
            pooled[name] = given[0] if given else None
        elif isinstance(given[0], dict):
            pooled[name] = _pooled(given)
        else:
            pooled[name] = float(np.sqrt(np.mean(np.square(given))) if name in _ROOT_MEAN_SQUARES else np.mean(given))
    return pooled
