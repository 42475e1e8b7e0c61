"""Tracking through the real drivers and their emulators: the figures in docs/reference/figures.md.

python benchmarks/emulated.py [CASE ...] [--seeds N]
"""

import argparse

import numpy as np

import hil

SOAPY = [f"ap.{name}.driver=soapy" for name in ("tx0", "rx0")]
BLADERF, LIME = (
    [f"ap.{name}.uri=driver={kind},serial={name}" for name in ("tx0", "rx0")] for kind in ("bladerf", "lime")
)
FMCOMMS5 = [f"ap.{name}.{key}" for name in ("tx0", "rx0", "rx1") for key in ("driver=fmcomms5", "elements=4")]
CASES: dict[str, tuple[str, float, list[str]]] = {
    "office": ("office", 15, []),
    "office-mixed": ("office", 15, [*SOAPY, "ap.rx2.driver=soapy"]),
    "lab": ("lab", 15, []),
    "starter": ("starter", 15, []),
    "starter-mixed": ("starter", 15, SOAPY),
    "starter-bladerf": ("starter", 15, [*SOAPY, *BLADERF]),
    "starter-lime": ("starter", 15, [*SOAPY, *LIME, "radio.carrier_hz=2.45e9"]),
    "starter-fmcomms5": ("starter", 15, FMCOMMS5),
    "starter-empty": ("starter", 5, ["sim.trajectory=none"]),
}
"""By name: a preset, the length of a run in seconds, and the overrides."""
KEYS = ("position_rmse_m", "position_median_m", "inside_95_fraction", "tracked_fraction", "tracks", "epochs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    for case in arguments.cases or CASES:
        preset, duration_s, overrides = CASES[case]
        bench = hil.load_bench(preset, overrides)
        runs = [hil.run(bench, backend="emulated", duration_s=duration_s, seed=seed) for seed in range(arguments.seeds)]
        print(f"{case}: the mean, and then each of {len(runs)} seeds of {duration_s} s")
        for key in KEYS:
            if values := [run[key] for run in runs if run[key] is not None]:
                print(f"  {key:<20} {np.mean(values):<8.3g}", *(f"{value:.3g}" for value in values), flush=True)
        for warning in (warning for run in runs for warning in run["warnings"]):
            print(f"  warning: {warning}", flush=True)


if __name__ == "__main__":
    main()
