"""How well the preset `pair` tracks a walker, after a reference calibration for each seed.

python -m benchmarks.pair [--seeds N] [--backend sim|emulated]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import hil
from benchmarks.benches.run import calibrate_by_reference

KEYS = "published_median_m", "published_tracked_fraction", "published_inside_95_fraction", "confidently_wrong_s"


def one_run(backend: str, seed: int, folder: Path) -> list[float]:
    """The run's figures, in the order of `KEYS`. A figure that it lacks is NaN, which then shows in the totals."""
    stored = folder / f"{seed}.json"
    calibrate_by_reference("pair", seed, ["--backend", backend, "--out", str(stored)])
    level = ["sim.level=channel"] if backend == "sim" else []
    summary = hil.run(hil.load_bench("pair", [*level, f"sensing.calibration={stored}"]), backend=backend, seed=seed)
    return [np.nan if summary.get(key) is None else summary[key] for key in KEYS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--backend", default="sim", choices=["sim", "emulated"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        runs = np.array([one_run(given.backend, seed, Path(folder)) for seed in range(given.seeds)])
    print(f"pair, {given.seeds} seeds on {given.backend}: median (least to greatest)")
    for key, values in zip(KEYS, runs.T, strict=True):
        print(f"  {key:<30} {np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})")


if __name__ == "__main__":
    main()
