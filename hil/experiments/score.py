"""A finished run against its ground truth: the document that `hil score` prints, its picture and its TUM files."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Complexes, Floats
from hil.errors import HilError, InputError
from hil.evaluation.gospa import Gospa
from hil.evaluation.truth.alignment import Alignment
from hil.evaluation.truth.errors import (
    Errors,
    body_errors,
    path_errors,
    published_path_scores,
    published_scores,
    visited_fraction,
)
from hil.evaluation.truth.links import link_errors
from hil.evaluation.truth.plausibility import FAULT_WORDS, find_faults
from hil.evaluation.truth.walks import UP_AXES, Walk, spread_m, up_axis
from hil.experiments.aligning import align, degrees
from hil.experiments.recorded import SIMULATOR, Recorded
from hil.files.mocap import read_truth
from hil.files.mocap.take import Body, Entry, Take, choose
from hil.files.mocap.tum import write_tum
from hil.files.writing import write_whole

FORMAT = 1
"""The version of score.json's format."""
FROM_BODY, FROM_PATH = "distance from the body", "distance from the path"
_STILL_M = 0.05
"""A judgement: a body whose places spread less is a fixture."""
_MOSTLY = 0.8
"""A judgement: a score of a smaller share of the rows, or of a path, needs a warning."""


@dataclass(frozen=True)
class TruthOptions:
    """The flags that `hil score` and `hil compare` share. With no `path`, the truth is the one that was recorded."""

    path: Path | None = None
    bodies: tuple[str, ...] = ()
    align: str | None = None
    offset_s: float | None = None
    rotation_deg: float | None = None
    translation_m: tuple[float, float] | None = None
    up: str | None = None
    closed: bool = False

    def __post_init__(self) -> None:
        if not all(math.isfinite(each) and abs(each) < 1e12 for each in (self.offset_s or 0, self.rotation_deg or 0)):
            raise InputError("--offset and --rotation take plain numbers of seconds and of degrees")
        if self.up is not None and self.up not in UP_AXES:
            raise InputError(f"--up {self.up}: choose one of {', '.join(UP_AXES)}")
        if self.align == "rigid" and (self.rotation_deg is not None or self.translation_m):
            raise InputError("--align rigid fits the rotation and the translation; give either it or them")

    @property
    def given(self) -> Alignment:
        turn_rad = math.radians(self.rotation_deg or 0.0)
        return Alignment(self.offset_s or 0.0, turn_rad, complex(*self.translation_m or (0, 0)))


@dataclass(frozen=True, eq=False)
class Score:
    document: dict[str, Any]
    errors: Errors
    lines_m: list[Complexes]
    """Each body's way during the run, or the path, in the run's frame."""
    published: Callable[[Floats], dict[str, Any]]
    """Gives the scores of every published track over some of the epochs, (E, 2) of number and time."""
    positions_m: Callable[[Floats], Complexes] | None = None
    """Gives the bodies' positions, (times, bodies), at times of the run and in its frame. A path has none."""


def score_run(recorded: Recorded, options: TruthOptions) -> Score:
    """Raises InputError if the truth cannot be read or does not fit, and HilError if there is no track."""
    truth = read_truth(options.path, options.bodies) if options.path else None
    if not len(recorded.rows):
        raise HilError(f"{recorded.run.folder} has no track after its first two seconds, so there is nothing to score")
    if isinstance(truth, np.ndarray):
        score = _against_path(recorded, truth[:, 0] + 1j * truth[:, 1], options)
    else:
        score = _against_bodies(recorded, truth, options)
    if not recorded.run.complete:
        score.document["warnings"].append("the recording was cut short, and only its first part is scored")
    return score


def _head(recorded: Recorded, options: TruthOptions, kind: str, measure: str) -> dict[str, Any]:
    truth = str(options.path) if options.path else None
    return {"format": FORMAT, "run": str(recorded.run.folder), "truth": truth, "truth_format": kind, "measure": measure}


def _aligned(alignment: Alignment, fitted: list[str]) -> dict[str, Any]:
    return {
        "align": "rigid" if "rotation" in fitted else "time" if fitted else "none",
        "fitted": fitted,
        "offset_s": alignment.offset_s,
        "rotation_deg": degrees(alignment),
        "translation_m": [alignment.translation_m.real, alignment.translation_m.imag],
    }


def _against_path(recorded: Recorded, waypoints_m: Complexes, options: TruthOptions) -> Score:
    if options.align not in (None, "none") or options.offset_s is not None:
        raise InputError(
            f"{options.path} is a path with no times, so nothing can be fitted to it; measure its waypoints in the "
            "bench's frame, or give --rotation and --translation"
        )
    given, rows = options.given, recorded.rows
    waypoints_m = np.exp(1j * given.rotation_rad) * np.append(waypoints_m, waypoints_m[: options.closed])
    waypoints_m += given.translation_m
    errors, visited = path_errors(rows, waypoints_m), visited_fraction(rows, waypoints_m)
    if not visited:
        raise InputError(f"the track never comes near the path in {options.path}; check its unit and its origin")
    warnings = [f"the track came near only {visited:.0%} of the path; was this path walked?"] * (visited < _MOSTLY)
    document = _head(recorded, options, "waypoints", FROM_PATH) | errors.summary(with_ellipse=False)
    published = partial(published_path_scores, recorded.published, waypoints_m=waypoints_m)
    document |= published(recorded.epochs) | dict.fromkeys(Gospa().summary()) | _aligned(given, [])
    return Score(
        document | {"visited_fraction": visited, "links": [], "warnings": warnings}, errors, [waypoints_m], published
    )


def _sound_bodies(bodies: list[Body], source: str) -> tuple[list[Body], list[str]]:
    """The bodies that are seen, without their frozen poses and impossible jumps; and warnings that count those."""
    seen, warnings = [], []
    for body in bodies:
        faults = find_faults(body.t_s, body.position_m)
        for mask, words in zip(faults, FAULT_WORDS, strict=True):
            if mask.any():
                warnings.append(
                    f"{body.name} has {mask.sum()} of {len(mask)} samples {words}; they "
                    f"are left out, and the first is {body.t_s[mask.argmax()] - body.t_s[0]:.1f} s into {source}"
                )
        if faults.sound.sum() > 1:
            seen.append(Body(body.name, body.t_s[faults.sound], body.position_m[faults.sound]))
        else:
            warnings.append(f"{body.name} is never seen in {source}")
    if not seen:
        raise InputError("; ".join(warnings))
    return seen, warnings


def _walks(recorded: Recorded, take: Take | None, options: TruthOptions) -> tuple[list[Walk], str, list[str]]:
    """With the upward axis, and warnings."""
    if take is None:
        if not recorded.walks:
            raise InputError(f"{recorded.run.folder} recorded no truth; name a file of it with --truth")
        chosen = choose(recorded.run.folder, [Entry(walk.name, True) for walk in recorded.walks], options.bodies)
        walks = [walk for walk in recorded.walks if Entry(walk.name, True) in chosen]
        if recorded.source == SIMULATOR:
            return walks, "z", []
        streamed = [
            Body(walk.name, walk.t_s, np.column_stack([walk.place_m.real, walk.place_m.imag])) for walk in walks
        ]
        seen, warnings = _sound_bodies(streamed, recorded.source)
        return [Walk(body.name, body.t_s, body.position_m @ np.array([1, 1j])) for body in seen], "z", warnings
    seen, warnings = _sound_bodies(take.bodies, str(options.path))
    warnings += take.notes
    up = options.up or up_axis([body.position_m for body in seen], take.up)
    walks = [Walk(body.name, body.t_s, body.position_m @ np.array(UP_AXES[up])) for body in seen]
    if len(walks) > 1 and (still := [walk.name for walk in walks if spread_m(walk.place_m) < _STILL_M]):
        warnings.append(f"{', '.join(still)} never moved, and so counts as missed; choose the targets with --body")
    return walks, up, warnings


def _against_bodies(recorded: Recorded, take: Take | None, options: TruthOptions) -> Score:
    bench, rows, (walks, up, warnings) = recorded.run.bench, recorded.rows, _walks(recorded, take, options)
    simulated = take is None and recorded.source == SIMULATOR
    if simulated and not options.align:
        alignment, fitted, doubts = options.given, list[str](), list[str]()  # The simulator's needs no check.
    else:
        clocks = options.offset_s is not None, bool(take and take.own_clock)
        try:
            alignment, fitted, doubts = align(rows, walks, options.align, options.given, *clocks)
        except InputError as error:
            raise InputError(f"{options.path or recorded.source}: {error}") from None
    errors, gospa = body_errors(rows, recorded.epochs, walks, alignment, bench.twin.max_targets > 1)
    links, bad_arrays = link_errors(bench, recorded.measured, walks, alignment, recorded.radius_m)
    covered = float(np.mean(np.isfinite([alignment.place_m(walk, rows.t_s) for walk in walks]).any(axis=0)))
    if covered < _MOSTLY:
        warnings.append(f"the truth covers only {covered:.0%} of the track's rows, and the rest are not scored")
    document = _head(recorded, options, take.format if take else recorded.source, FROM_BODY) | errors.summary() | gospa
    published = partial(
        published_scores, recorded.published, walks=walks, alignment=alignment, gaps_are_absences=simulated
    )
    document |= published(recorded.epochs) | _aligned(alignment, fitted) | {"up": up, "covered_fraction": covered}
    document["bodies"] = [{"name": walk.name} | errors[errors.body == n].summary() for n, walk in enumerate(walks)]
    times_s = np.linspace(recorded.epochs[0, 1], recorded.epochs[-1, 1], min(4 * len(recorded.epochs), 20_000))

    def positions_m(t_s: Floats) -> Complexes:
        return np.stack([alignment.place_m(walk, t_s) for walk in walks], axis=1)

    lines_m = list(positions_m(times_s).T)
    return Score(
        document | {"links": links, "warnings": warnings + doubts + bad_arrays}, errors, lines_m, published, positions_m
    )


def save_score(recorded: Recorded, score: Score, folder: Path) -> None:
    """As score.json and score.png, with each body's scored rows as track.tum and truth.tum, numbered if several."""
    from hil.plots.score import draw_score

    write_whole(folder / "score.json", json.dumps(score.document, indent=2) + "\n")
    for index in range(len(score.lines_m)):
        own, suffix = score.errors[score.errors.body == index], f"-{index + 1}" * (len(score.lines_m) > 1)
        for name, places_m in (("track", own.rows.place_m), ("truth", own.true_m)):
            write_tum(folder / f"{name}{suffix}.tum", own.rows.t_s, np.column_stack([places_m.real, places_m.imag]))
    start_s = recorded.run.info.start_s
    draw_score(recorded.run.bench, score.document, score.errors, score.lines_m, start_s, folder / "score.png")
