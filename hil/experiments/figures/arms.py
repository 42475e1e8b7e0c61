"""The position errors of runs, scores and comparisons, pooled by arm."""

import csv
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from hil.bench.paths import with_paths
from hil.bench.schema import Bench
from hil.errors import InputError
from hil.experiments import arms, score
from hil.experiments.documents import is_comparison, is_score, read_document, reading
from hil.experiments.recorded import read_recorded
from hil.experiments.score import TruthOptions, score_run
from hil.files.paths import shell_path
from hil.recording.reader import Run, open_run

Warn = Callable[[str], None]
_MOST_KEYS_IN_LABEL = 2
"""Runs that differ in more bench keys than this are named by their benches or their folders."""


@dataclass
class Arm:
    label: str
    errors_m: list[float] = field(default_factory=list)
    tracked_fractions: list[float | None] = field(default_factory=list)
    """One for each run. It is None if the run's summary is not at hand."""


def relabelled(own: Sequence[str], labels: Sequence[str], things: str) -> Sequence[str]:
    """The user's labels if there are any, and otherwise `own`."""
    if labels and len(labels) != len(own):
        raise InputError(f"--label is given {len(labels)} times for {len(own)} {things}; give one for each, in order")
    return labels or own


def pooled_arms(folders: Sequence[Path], labels: Sequence[str], options: TruthOptions, warn: Warn) -> list[Arm]:
    """Each folder is a run, a score or a comparison. Whatever has the same label is pooled."""
    runs = {n: open_run(each) for n, each in enumerate(folders) if not is_comparison(each) and not is_score(each)}
    if options != TruthOptions() and not len(runs) == len(folders) == 1:
        raise InputError("--truth and its flags fit one run; score each run with `hil score`, and name those folders")
    run_labels, found = dict(zip(runs, labels_of(list(runs.values())), strict=True)), []
    for n, folder in enumerate(folders):
        if n in runs:
            found.append(_run_arm(runs[n], run_labels[n], options, warn))
        else:
            found += _compared_arms(folder) if is_comparison(folder) else [_scored_arm(folder)]
    pooled: dict[str, Arm] = {}
    for label, arm in zip(relabelled([each.label for each in found], labels, "runs or arms"), found, strict=True):
        pool = pooled.setdefault(label, Arm(label))
        pool.errors_m += arm.errors_m
        pool.tracked_fractions += arm.tracked_fractions
    return list(pooled.values())


def _run_arm(run: Run, label: str, options: TruthOptions, warn: Warn) -> Arm:
    recorded, tracked = read_recorded(run), [(run.summary or {}).get("tracked_fraction")]
    if recorded.blocks:
        raise InputError(f"{run.folder} is a run in blocks; draw the result of: hil compare {shell_path(run.folder)}")
    if not len(recorded.rows):
        warn(f"{run.folder} has no track after its first two seconds, so it adds no errors")
        return Arm(label, [], tracked)
    scored = score_run(recorded, options)
    for words in scored.document["warnings"]:
        warn(f"{run.folder}: {words}")
    return Arm(label, scored.errors.distance_m.tolist(), tracked)


def _scored_arm(folder: Path) -> Arm:
    read_document(folder / "score.json", score.FORMAT)
    errors_m: list[float] = []
    for track in sorted(folder.glob("track*.tum")):
        with reading(track):
            lines = [
                path.read_text().splitlines()[1:] for path in (track, folder / track.name.replace("track", "truth"))
            ]
            rows_m = [np.reshape([line.split()[1:3] for line in each], (-1, 2)).astype(float) for each in lines]
            errors_m += np.hypot(*(rows_m[0] - rows_m[1]).T).tolist()
    return Arm(folder.resolve().name, errors_m, [None])


def _compared_arms(folder: Path) -> list[Arm]:
    document, path = read_document(folder / "compare.json", arms.FORMAT), folder / arms.ERRORS_FILE
    if not path.is_file():
        raise InputError(f"{folder} has no {arms.ERRORS_FILE}; repeat the comparison to get one")
    with reading(folder / "compare.json"):
        found = [Arm(str(arm["value"]), [], [arm["tracked_fraction"]] * document["pairs"]) for arm in document["arms"]]
    with reading(path), path.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            found[int(row["arm"])].errors_m.append(float(row["error_m"]))
    return found


def _settings(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each bench key with its value as text."""
    if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        value = {entry.get("name", n): entry for n, entry in enumerate(value)}
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _settings(inner, f"{key}.{name}".lstrip("."))
    elif not key.startswith("bus."):
        yield key, value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def _comparable(bench: Bench) -> dict[str, str]:
    """A file counts by its name, since each run has its own copy."""
    return dict(_settings(msgspec.to_builtins(with_paths(bench, lambda key, path: Path(path.name)))))


def labels_of(runs: Sequence[Run]) -> list[str]:
    """A label for each run. Two runs have the same label if they have the same bench and backend."""
    tables = [_comparable(run.bench) | {"backend": run.info.backend} for run in runs]
    keys = [
        key
        for key in dict.fromkeys(key for table in tables for key in table)
        if len({table.get(key) for table in tables}) > 1
    ]
    arm_of = [tuple(table.get(key, "none") for key in keys) for table in tables]
    if len({run.bench.name for run in runs}) == len(set(arm_of)):
        return [run.bench.name for run in runs]
    if len(keys) <= _MOST_KEYS_IN_LABEL:
        return [", ".join(f"{key}={value}" for key, value in zip(keys, arm, strict=True)) for arm in arm_of]
    return [str(runs[arm_of.index(arm)].folder) for arm in arm_of]
