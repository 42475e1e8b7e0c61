"""The simulator's channel level against its sample level: the errors of the same runs, and their time.

    python benchmarks/levels.py [BENCH ...] [--seeds N] [--duration S] [--set KEY=VALUE ...]

A seed gives both levels the same room, survey and walk, so the runs are compared in pairs. Each ratio is the geometric
mean over the seeds, with its 95% interval. The time is the CPU time of the whole of `hil.run`, in all its threads.
"""

import argparse
import time

import numpy as np
from scipy import stats

import hil
from hil.bench.schema import Bench

LEVELS = "iq", "channel"
FIGURES = {"median error, m": "position_median_m", "RMSE, m": "position_rmse_m", "CPU time, s": "cpu_s"}
SHARES = {"inside the 95% ellipse": "inside_95_fraction", "tracked": "tracked_fraction"}


def timed_run(bench: Bench, duration_s: float, seed: int) -> dict[str, float]:
    began_s = time.process_time()
    summary = hil.run(bench, duration_s=duration_s, seed=seed)
    return {**summary, "cpu_s": time.process_time() - began_s}


def compare(name: str, overrides: list[str], seeds: int, duration_s: float) -> None:
    benches = [hil.load_bench(name, [*overrides, f"sim.level={level}"]) for level in LEVELS]
    for bench in benches:
        hil.run(bench, duration_s=1)  # The first run of a process imports modules and fills tables.
    runs = [[timed_run(bench, duration_s, seed) for bench in benches] for seed in range(seeds)]
    print(f"{name}, {seeds} seeds of {duration_s:g} s: the median run at iq and at channel, and channel / iq")
    for label, key in FIGURES.items():
        values = np.array([[run.get(key) for run in pair] for pair in runs], float)
        logs = np.diff(np.log(values[np.isfinite(values).all(axis=1)]))[:, 0]
        low, high = np.exp(stats.t.interval(0.95, len(logs) - 1, logs.mean(), stats.sem(logs)))
        sampled, direct = np.nanmedian(values, axis=0)
        print(f"  {label:24}{sampled:8.3f}{direct:8.3f}{np.exp(logs.mean()):8.3f} ({low:.3f} to {high:.3f})")
    for label, key in SHARES.items():
        sampled, direct = np.nanmean(np.array([[run.get(key) for run in pair] for pair in runs], float), axis=0)
        print(f"  {label:24}{sampled:8.1%}{direct:8.1%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("benches", nargs="*", default=["office", "starter", "corridor"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--duration", type=float, default=20.0, help="of each run, in seconds")
    parser.add_argument("--set", action="append", default=[], help="a setting for every run")
    arguments = parser.parse_args()
    for name in arguments.benches:
        compare(name, arguments.set, arguments.seeds, arguments.duration)


if __name__ == "__main__":
    main()
