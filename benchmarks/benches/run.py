"""The benchmark of benches: how the product does on random benches that it was not tuned on.

    python -m benchmarks.benches.run [--kind KIND] [--count N] [--calibrate] [--fault] [--report] [--out DIR]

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
from hil.bench.design.prediction import expected_median_m
from hil.bench.schema import Bench
from hil.calibration.stored import default_path
from hil.cli import main as command_line
from hil.evaluation.published import LONGEST_WRONG_S

Row = dict[str, Any]
_BLAME = re.compile(
    r"is dead|are crossed|in reverse|no marker|each other's radios|switch dwells|wrong array|does not move"
)
"""This pattern matches the warnings and errors that blame an antenna, a cable, a switch or an actuator."""
_WELL_TRACKED = 0.8
"""The share of the time for which a bench counts as tracked."""


def run_bench(
    kind: str,
    seed: int,
    folder: Path,
    duration_s: float = 20.0,
    overrides: Sequence[str] = (),
    calibrate: bool = False,
    with_fault: bool = False,
    out: Path | None = None,
) -> Row:
    """One bench's summary. `refused` holds the message if a command failed, and `blamed` the faults that were named.

    `with_fault`, one array is miswired: before the calibration for an even seed, and after it for an odd one.
    """
    path = folder / f"{kind}-{seed}.toml"
    path.write_text(bench_text(kind, seed))
    bench = hil.load_bench(path, overrides)
    row: Row = {"kind": kind, "seed": seed, "radios": len(bench.ap), "elements": bench.ap[0].elements, "refused": ""}
    row |= {"predicted_m": expected_median_m(bench), "fault": _fault(bench, seed) if with_fault else ""}
    faulty = [*overrides, f"sim.faults=['{row['fault']}']"] if with_fault else overrides
    flags = [word for override in (overrides if seed % 2 else faulty) for word in ("--set", override)]
    said = calibrate_by_reference(str(path), seed, flags) if calibrate else []
    stored = default_path(str(path))
    try:
        row |= hil.run(
            hil.load_bench(path, [*faulty, f"sensing.calibration={stored if stored.exists() else 'none'}"]),
            duration_s=duration_s,
            seed=seed,
            out=out,
        )
    except hil.HilError as error:
        row["refused"] = str(error)
    return row | {"blamed": list(filter(_BLAME.search, [*said, row["refused"], *row.get("warnings", ())]))}


def _fault(bench: Bench, seed: int) -> str:
    rng = np.random.default_rng(seed)
    ap = bench.ap[rng.integers(len(bench.ap))]
    first, second = sorted(rng.choice(ap.elements, 2, replace=False))
    return [f"dead {ap.name} {second}", f"crossed {ap.name} {first} {second}", f"reversed {ap.name}"][seed % 3]


def _names_the_fault(row: Row, words: str) -> bool:
    """Two elements that are crossed are also reversed."""
    kind, name, *_ = row.get("fault", "").split() or ["", ""]
    due = "is dead" if kind == "dead" else "are crossed" if kind == "crossed" and row["elements"] > 2 else "in reverse"
    return bool(kind) and due in words and bool(re.search(rf"\b{name}\b", words))


def calibrate_by_reference(bench: str, seed: int, flags: Sequence[str]) -> list[str]:
    """Run `hil calibrate --reference all` with these further flags, and give the lines that it prints."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed), contextlib.suppress(SystemExit):
        command_line(["calibrate", bench, "--reference", "all", "--seed", str(seed), *flags])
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
        "median of the median errors, m": f"{np.median(medians_m):.3f}",
        "with no track or over 0.5 m": str(np.count_nonzero(medians_m > 0.5)),
        "truth inside the 95% ellipse": mean("published_inside_95_fraction"),
        "number of people right": mean("occupancy_right_fraction"),
        f"tracked {_WELL_TRACKED:.0%} of the time": count(
            lambda row: (row.get("published_tracked_fraction") or 0) >= _WELL_TRACKED
        ),
        "never tracked": count(lambda row: not row.get("tracks")),
        "confidently wrong": count(lambda row: (row.get("confidently_wrong_s") or 0) > LONGEST_WRONG_S),
        "`hil check` within a factor of 2": count(
            lambda row: 0.5 <= (row.get("published_median_m") or np.inf) / row.get("predicted_m", np.nan) <= 2
        ),
        "told of a fault that it has": count(lambda row: any(_names_the_fault(row, each) for each in row["blamed"])),
        "told of one that it has not": count(
            lambda row: not all(_names_the_fault(row, each) for each in row["blamed"])
        ),
        "told to calibrate": count(lambda row: "hil calibrate" in str(row.get("warnings"))),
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
    print(f"{'':34}" + "".join(f"{name:>16}" for name in columns))
    for label in columns["all"]:
        print(f"{label:34}" + "".join(f"{column[label]:>16}" for column in columns.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kind", choices=KINDS, default="box", help="; ".join(map(": ".join, KINDS.items())))
    parser.add_argument("--count", type=int, default=40, help="how many benches")
    parser.add_argument("--first", type=int, default=0, help="how many of the seeds to skip")
    parser.add_argument("--report", action="store_true", help="take the reporting seeds")
    parser.add_argument("--calibrate", action="store_true", help="run `hil calibrate --reference all` first")
    parser.add_argument("--fault", action="store_true", help="give each bench a dead, crossed or reversed element")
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
        run = partial(run_bench, given.kind, folder=folder, with_fault=given.fault, **settings)
        rows = list(pool.map(run, seeds))
        (folder / "rows.json").write_text(json.dumps(rows, indent=1) + "\n")
    print(f"{given.kind}, seeds {seeds[0]} to {seeds[-1]}, {'calibrated' if given.calibrate else 'uncalibrated'}")
    show(rows)


if __name__ == "__main__":
    main()
