"""The benchmark of benches: how the product does on random benches that it was not tuned on.

    python -m benchmarks.benches.run [--kind KIND] [--count N] [--calibrate] [--report] [--set KEY=VALUE] [--out DIR]

Work on the development seeds, which are the default. Add --report only to report a result, and never change the product
for what a reporting bench shows. Every published track is scored, the coasting and standing ones too.
"""

import argparse
import contextlib
import io
import json
import re
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hil
from benchmarks.benches.draw import DEVELOPMENT, KINDS, REPORTING, bench_text
from hil.cli import main as command_line
from hil.evaluation.published import LONGEST_WRONG_S

Row = dict[str, Any]
_BLAME = re.compile(
    r"is dead|are crossed|in reverse|no marker|each other's radios|switch dwells|wrong array|does not move"
)
"""Messages that name a fault of the hardware. No bench here has one."""
_WELL_TRACKED = 0.8
"""The share of the time for which a bench counts as tracked."""


def run_bench(
    kind: str, seed: int, folder: Path, duration_s: float = 20.0, overrides: Sequence[str] = (), calibrate: bool = False
) -> Row:
    """One bench's summary. `refused` holds the message if a command failed, and `blamed` the faults that were named."""
    path = folder / f"{kind}-{seed}.toml"
    path.write_text(bench_text(kind, seed))
    stored = path.with_suffix(".calibration.json")
    said = _calibrate(path, seed, overrides) if calibrate else []
    bench = hil.load_bench(path, [*overrides, f"sensing.calibration={stored if stored.exists() else 'none'}"])
    row: Row = {"kind": kind, "seed": seed, "radios": len(bench.ap), "elements": bench.ap[0].elements, "refused": ""}
    try:
        row |= hil.run(bench, duration_s=duration_s, seed=seed)
    except hil.HilError as error:
        row["refused"] = str(error)
    return row | {"blamed": list(filter(_BLAME.search, [*said, row["refused"], *row.get("warnings", ())]))}


def _calibrate(path: Path, seed: int, overrides: Sequence[str]) -> list[str]:
    """Store a reference calibration beside the bench file, if it succeeds, and give the lines that it printed."""
    flags, printed = [word for override in overrides for word in ("--set", override)], io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed), contextlib.suppress(SystemExit):
        command_line(["calibrate", str(path), "--reference", "all", "--seed", str(seed), *flags])
    return printed.getvalue().splitlines()


def figures(rows: Sequence[Row]) -> dict[str, str]:
    """A bench that was refused or never tracked has an infinite error, so that dropping a hard bench cannot help."""

    def mean(key: str) -> str:
        known = [row[key] for row in rows if row.get(key) is not None]
        return f"{np.mean(known):.0%}" if known else "-"

    def count(holds: Callable[[Row], Any]) -> str:
        return str(sum(bool(holds(row)) for row in rows))

    medians_m = np.array([row.get("published_median_m") or np.inf for row in rows])
    return {
        "benches": str(len(rows)),
        "calibrated": count(lambda row: row.get("calibrated")),
        "median of the median errors, m": f"{np.median(medians_m):.3f}",
        "with no track or over 0.5 m": str(np.count_nonzero(medians_m > 0.5)),
        "truth inside the 95% ellipse": mean("published_inside_95_fraction"),
        "number of people right": mean("occupancy_right_fraction"),
        f"tracked {_WELL_TRACKED:.0%} of the time": count(
            lambda row: (row.get("targets_tracked_fraction") or 0) >= _WELL_TRACKED
        ),
        "never tracked": count(lambda row: not row.get("tracks")),
        "confidently wrong": count(lambda row: (row.get("confidently_wrong_s") or 0) > LONGEST_WRONG_S),
        "told of a fault": count(lambda row: row["blamed"]),
        "refused": count(lambda row: row["refused"]),
    }


def show(rows: Sequence[Row]) -> None:
    groups = {
        "all": rows,
        "5+ radios of 8": [row for row in rows if row["radios"] > 4 and row["elements"] == 8],
        "5+ of 2 or 4": [row for row in rows if row["radios"] > 4 and row["elements"] < 8],
        "3 or 4 radios": [row for row in rows if row["radios"] <= 4],
    }
    columns = {name: figures(group) for name, group in groups.items() if group}
    print(f"{'':32}" + "".join(f"{name:>16}" for name in columns))
    for label in columns["all"]:
        print(f"{label:32}" + "".join(f"{column[label]:>16}" for column in columns.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kind", choices=KINDS, default="box", help="; ".join(map(": ".join, KINDS.items())))
    parser.add_argument("--count", type=int, default=40, help="how many benches")
    parser.add_argument("--first", type=int, default=0, help="how many of the seeds to skip")
    parser.add_argument("--report", action="store_true", help="take the reporting seeds")
    parser.add_argument("--calibrate", action="store_true", help="run `hil calibrate --reference all` first")
    parser.add_argument("--duration", type=float, default=20.0, help="of each run, in seconds")
    parser.add_argument("--set", action="append", default=[], help="a setting for every bench, such as sim.level=iq")
    parser.add_argument("--workers", type=int, default=1, help="how many processes")
    parser.add_argument("--out", type=Path, help="a new folder that keeps the bench files, and each run's row as JSON")
    given = parser.parse_args()
    seeds = (REPORTING if given.report else DEVELOPMENT)[given.first :][: max(given.count, 0)]
    if given.first < 0 or not seeds:
        parser.error(f"--first and --count must choose some of the {len(DEVELOPMENT)} seeds")
    if given.out and given.out.exists():
        parser.error(f"--out {given.out} exists already; name a new folder")
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(given.workers) as pool:
        folder = given.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        settings = {"duration_s": given.duration, "overrides": given.set, "calibrate": given.calibrate}
        rows = list(pool.map(partial(run_bench, given.kind, folder=folder, **settings), seeds))
        (folder / "rows.json").write_text(json.dumps(rows, indent=1) + "\n")
    print(f"{given.kind}, seeds {seeds[0]} to {seeds[-1]}, {'calibrated' if given.calibrate else 'uncalibrated'}")
    show(rows)


if __name__ == "__main__":
    main()
