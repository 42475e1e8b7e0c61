"""How much each of the tracker's parameters matters: the benchmark's median with that parameter halved and doubled.

    python -m benchmarks.benches.sensitivity [--count N] [--workers N] [NAME ...]

Each development bench is calibrated and run once, and its recorded reports are then tracked again under every setting.
The receivers' cues therefore stay those of the first run.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import hil
from benchmarks.benches.draw import DEVELOPMENT, KINDS
from benchmarks.benches.run import run_bench
from hil.controller import tracking
from hil.evaluation.statistics import RunStatistics
from hil.node.process import lean_numerics
from hil.recording.replay import Replay

_NOTABLE = 0.25
"""A change of the median by more than this share is marked."""


def medians_m(changes: list[dict[str, float]], duration_s: float, seed: int) -> list[float]:
    """One bench's median error under each change of the parameters. The kinds of bench take turns."""
    with tempfile.TemporaryDirectory() as folder, lean_numerics():
        out = Path(folder, "run")
        if run_bench(list(KINDS)[seed % len(KINDS)], seed, Path(folder), duration_s, calibrate=True, out=out)[
            "refused"
        ]:
            return [np.inf] * len(changes)
        run, found = hil.open_run(out), []
        for change in changes:
            statistics = RunStatistics(run.bench)
            with patch.object(tracking, "PARAMETERS", replace(tracking.PARAMETERS, **change)):
                for message in Replay(run, run.bench):
                    statistics.add(message)
            found.append(statistics.summary().get("published_median_m") or np.inf)
        return found


def main() -> None:
    usual = asdict(tracking.PARAMETERS)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(usual), help="default: every parameter")
    parser.add_argument("--count", type=int, default=30, help="how many benches")
    parser.add_argument("--duration", type=float, default=20.0, help="of each run, in seconds")
    parser.add_argument("--workers", type=int, default=1, help="how many processes")
    given = parser.parse_args()
    if wrong := set(given.names) - set(usual):
        parser.error(f"no parameter {', '.join(sorted(wrong))}; there are {', '.join(usual)}")
    changes = [{}, *({name: factor * usual[name]} for name in given.names for factor in (0.5, 2))]
    with ProcessPoolExecutor(given.workers) as pool:
        rows = list(pool.map(partial(medians_m, changes, given.duration), DEVELOPMENT[: given.count]))
    first_m, *others_m = np.median(rows, axis=0)
    print(f"{f'median {first_m:.3f} m on {len(rows)} benches':32}{'halved':>8}{'doubled':>8}")
    for name, pair in zip(given.names, np.reshape(others_m, (-1, 2)) / first_m - 1, strict=True):
        print(f"{name:32}{pair[0]:>+8.0%}{pair[1]:>+8.0%}" + ("  <" if np.abs(pair).max() > _NOTABLE else ""))


if __name__ == "__main__":
    main()
