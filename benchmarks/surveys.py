"""`hil survey` on a badly measured `office`, and the warnings of sound and of faulty benches.

    python benchmarks/surveys.py [survey|sound|mistakes ...] [--seeds N] [--first N]

For the survey, each AP's x and y are off by 0.2 m and its heading by 12 degrees, as standard deviations. Poses and
tracks are judged after a rigid fit, since no walk shows where the whole bench stands.
"""

import argparse
import json
import tempfile
import threading
from itertools import cycle, islice

import numpy as np
from msgspec.structs import replace

import hil
from hil.arrays import Floats
from hil.bench.schema import Bench
from hil.experiments.recorded import read_recorded
from hil.experiments.score import TruthOptions, score_run
from hil.experiments.survey import surveyed, watch_walk
from hil.plugins import NO_FILES

EXACT = ["sim.survey_error_m=0", "sim.survey_error_deg=0"]
SOUND = [("office", []), ("starter", ["sim=office"]), ("lab", []), ("corridor", []), ("starter", [])]
MISTAKES = {
    "lab": ["turned rx1 10", "turned tx0 -10", "exchanged rx0 rx2", "crossed rx2 0 7", "stuck rx0 2", "weak rx0 12"],
    "office": ["turned rx1 10", "turned tx1 15", "moved rx2 0.5 0", "exchanged tx0 tx1", "crossed tx1 3 4"],
    "starter": ["reversed tx0", "exchanged rx0 rx1", "turned rx0 30"],
}


def poses_of(bench: Bench) -> Floats:
    return np.array([[*ap.position_m[:2], ap.facing_deg] for ap in bench.ap])


def standing_at(bench: Bench, true: Floats) -> Bench:
    """The bench, simulated with its APs at these poses."""
    faults = []
    for ap, (x_m, y_m, turn_deg) in zip(bench.ap, true - poses_of(bench), strict=True):
        faults += [f"moved {ap.name} {x_m:.4f} {y_m:.4f}", f"turned {ap.name} {turn_deg:.3f}"]
    return replace(bench, sim=replace(bench.sim, faults=tuple(faults)))


def tracking_m(bench: Bench, seed: int) -> float:
    """On another walk in the same room."""
    with tempfile.TemporaryDirectory() as folder:
        hil.run(replace(bench, sim=replace(bench.sim, bench_seed=seed)), seed=seed + 1000, out=folder)
        options = TruthOptions(align="rigid", offset_s=0.0)
        return score_run(read_recorded(hil.open_run(folder)), options).document["position_rmse_m"]


def survey(seeds: range) -> None:
    errors, ratios, tracks_m = [], [], []
    for seed in seeds:
        bench = hil.load_bench("office", EXACT)
        true = poses_of(bench) + np.random.default_rng([seed, 1]).normal(0, [0.2, 0.2, 12], (len(bench.ap), 3))
        seen, _ = watch_walk(standing_at(bench, true), "sim", 60, seed, NO_FILES, threading.Event(), lambda _: None)
        aps = surveyed(bench, seen)["aps"]
        posed = zip(bench.ap, aps, strict=True)
        aps_now = (replace(ap, position_m=tuple(new["position_m"]), facing_deg=new["facing_deg"]) for ap, new in posed)
        mended = replace(bench, ap=tuple(aps_now))
        found, real = ((each[:, :2] - each[:, :2].mean(axis=0)) @ [1, 1j] for each in (poses_of(mended), true))
        turn_rad = np.angle(np.vdot(found, real))
        off_m, off_deg = (
            found * np.exp(1j * turn_rad) - real,
            poses_of(mended)[:, 2] + np.degrees(turn_rad) - true[:, 2],
        )
        errors.append(np.column_stack([np.abs(off_m), np.abs(off_deg)]))
        sigmas = [[np.hypot(*ap["relative_position_sigma_m"]), ap["relative_facing_sigma_deg"]] for ap in aps]
        ratios.append(errors[-1] / sigmas)
        tracks_m.append([tracking_m(each, seed) for each in (standing_at(mended, true), hil.load_bench("office"))])
        print(f"seed {seed}: worst {errors[-1].max(axis=0).round(3)}, tracking {np.round(tracks_m[-1], 3)}", flush=True)
    for name, each, axes in (
        ("m and degrees", errors, (0, 1)),
        ("stated sigmas", ratios, (0, 1)),
        ("tracking", tracks_m, 0),
    ):
        print(f"RMS, {name}: {np.sqrt(np.mean(np.square(each), axis=axes)).round(3)}")


def warnings_of(preset: str, overrides: list[str], seed: int) -> list[str]:
    try:
        return hil.run(hil.load_bench(preset, overrides), duration_s=28, seed=seed)["warnings"]
    except hil.HilError as error:
        return [f"stopped: {error}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["survey", "sound", "mistakes"])
    parser.add_argument("--seeds", type=int, help="default: 8 surveys, and 20 sound benches")
    parser.add_argument("--first", type=int, default=100)
    arguments = parser.parse_args()
    if "survey" in arguments.cases:
        survey(range(arguments.first, arguments.first + (arguments.seeds or 8)))
    if "sound" in arguments.cases:
        for seed, (preset, overrides) in enumerate(islice(cycle(SOUND), arguments.seeds or 20), arguments.first):
            print(preset, *overrides, seed, warnings_of(preset, overrides, seed), flush=True)
    if "mistakes" in arguments.cases:
        for preset, faults in MISTAKES.items():
            for seed, fault in enumerate(faults, arguments.first):
                print(
                    f"{preset}, {fault}:", warnings_of(preset, [f"sim.faults={json.dumps([fault])}"], seed), flush=True
                )


if __name__ == "__main__":
    main()
