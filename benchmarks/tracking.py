"""Tracking accuracy over many seeds: the figures in docs/reference/figures.md.

python benchmarks/tracking.py [CASE ...] [--seeds N] [--drone FILE.csv]
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import hil
from hil.cli import main as command_line

CALIBRATED = "sensing.calibration={calibration}"
CASES: dict[str, tuple[str, float, list[str]]] = {
    "ring": ("ring", 20, []),
    "ring-random": ("ring", 20, ["sim.trajectory=random"]),
    "ring-straight": ("ring", 20, ["sim.trajectory=straight"]),
    "ring-flat": ("ring", 20, ["policy.shapes=flat"]),
    "ring-bearings": ("ring", 20, ["twin.doppler=false"]),
    "ring-bearings-flat": ("ring", 20, ["twin.doppler=false", "policy.shapes=flat"]),
    "ring-bearings-paper": ("ring", 20, ["twin.doppler=false", "policy.model=paper"]),
    "ring-guarded": ("ring", 60, ["policy.schedule=guarded"]),
    "ring-guarded-random": ("ring", 60, ["policy.schedule=guarded", "sim.trajectory=random"]),
    "paper": ("paper", 20, []),
    "paper-flat": ("paper", 20, ["policy.shapes=flat"]),
    "lab": ("lab", 20, []),
    "lab-flat": ("lab", 20, ["policy.shapes=flat"]),
    "lab-outliers": ("lab", 20, ["sim.outlier_rate=0.1"]),
    "lab-cluttered": ("lab", 20, ["sim.reflectors=30"]),
    "lab-calibrated": ("lab", 20, ["sim.reflectors=30", CALIBRATED]),
    "lab-drone": ("lab", 40, ["sim.trajectory={drone}", "sim.fit_to_area=true", "sim.rcs_m2=0.05"]),
    "lab-empty": ("lab", 30, ["sim.trajectory=none"]),
    "lab-return": ("lab", 11, ["sim.absences_s=[[3, 8]]"]),
    "office-empty": ("office", 600, ["sim.trajectory=none"]),
    "crowd-empty": ("office", 600, ["sim.trajectory=none", "twin.max_targets=4"]),
    "starter": ("starter", 20, []),
}
"""By name: a preset, the length of a run in seconds, and the overrides."""
SHAPED = ("ring-bearings-flat", "ring-bearings", "ring-bearings-paper")
KEYS = ("position_rmse_m", "over_bound", "nees", "tracked_fraction", "tracks", "users_served_fraction", "sensing_share")


def one_run(case: str, seed: int, places: dict[str, str]) -> dict[str, Any]:
    preset, duration_s, overrides = CASES[case]
    bench = hil.load_bench(preset, [override.format(**places) for override in overrides])
    with tempfile.TemporaryDirectory() as folder:
        summary = hil.run(bench, duration_s=duration_s, seed=seed, out=folder if bench.sim.absences_s else None)
        if bench.sim.absences_s:
            t_s, back_s = (
                np.loadtxt(Path(folder) / "track.csv", delimiter=",", skiprows=1)[:, 0],
                bench.sim.absences_s[0][1],
            )
            summary["found_again_s"] = t_s[t_s > back_s].min(initial=np.inf) - back_s
    if summary["position_rmse_m"] is not None:
        summary["over_bound"] = summary["position_rmse_m"] / summary["position_bound_m"]
    return summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--workers", type=int, default=None)
    parser.add_argument("--drone", help="a t_s,x_m,y_m file for the lab-drone case")
    arguments = parser.parse_args()
    cases = arguments.cases or [case for case in CASES if arguments.drone or case != "lab-drone"]
    errors_m = {}
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(arguments.workers) as pool:
        places = {"calibration": f"{folder}/lab.json", "drone": arguments.drone or ""}
        if any(CALIBRATED in CASES[case][2] for case in cases):
            pool.submit(
                command_line, ["calibrate", "lab", "--set", "sim.reflectors=30", "--out", places["calibration"]]
            ).exception()
        for case in cases:
            runs = list(
                pool.map(one_run, *zip(*((case, seed, places) for seed in range(arguments.seeds)), strict=True))
            )
            errors_m[case] = np.mean([run["position_rmse_m"] or np.nan for run in runs])
            print(f"{case}: mean (least to greatest) over {len(runs)} seeds of {CASES[case][1]} s")
            for key in (*KEYS, "found_again_s"):
                if values := [run[key] for run in runs if run.get(key) is not None]:
                    print(f"  {key:<22} {np.mean(values):.4g} ({min(values):.4g} to {max(values):.4g})", flush=True)
    if errors_m.keys() >= set(SHAPED):
        flat_m, *shaped_m = (errors_m[case] for case in SHAPED)
        steps_db, shift_db = 20 * np.log10(flat_m / np.array(shaped_m))
        print(f"over flat arrays, steps gain {steps_db:.1f} dB and the paper's uniform shift {shift_db:.1f} dB")
        if not (steps_db >= 1.5 and abs(shift_db) < 1):
            sys.exit("steps must gain 1.5 dB or more, and the uniform shift less than 1 dB")


if __name__ == "__main__":
    main()
