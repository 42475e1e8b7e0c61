"""Replaying recorded runs under other detector and tracker settings, for a sweep or a comparison."""

import hashlib
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace as changed
from functools import partial
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from hil.backends.sweep import Axis, Case, Grid, Point, connect, require_dask, run_cases
from hil.bench.reader import PRESETS, parse_bench
from hil.bench.schema import Bench
from hil.bench.writer import bench_toml
from hil.bus.messages import Block, Truth
from hil.errors import HilError, InputError
from hil.experiments.arms import Arms, Summary
from hil.experiments.documents import is_score
from hil.experiments.recorded import read_recorded
from hil.experiments.recordings import Recording
from hil.experiments.score import TruthOptions, score_run
from hil.experiments.seeds import ERRORS
from hil.files.paths import expanded
from hil.node.process import lean_numerics
from hil.plugins import Plugins
from hil.recording.archive import FILE_NAME
from hil.recording.reader import NO_CHANNEL, Run, open_run
from hil.recording.replay import IDLE_TABLES, Replay, Source, check_alike
from hil.recording.results import Results, check_written

_DETECTION_TABLES = {"sensing", "radio"}
"""A change to one of these tables needs the detection to be done again."""
_SCORED_PREFIXES = "position_", "published_", "inside_95_", "gospa_", "occupancy_"
"""These figures of a summary are taken from the score, if the truth is a separate file."""


def is_recording(source: str) -> bool:
    """Whether a command's argument names a run or its score, and not a bench. A preset's bare name is the preset."""
    path = expanded(source)
    return source.lower() not in PRESETS and ((path / FILE_NAME).is_file() or path.suffix == ".mcap" or is_score(path))


def _tables(settings: Sequence[str]) -> set[str]:
    return {setting.partition("=")[0].partition(".")[0].strip().lower() for setting in settings}


def replayed_bench(run: Run, overrides: Sequence[str], plugins: Plugins) -> tuple[Bench, Source]:
    """The run's bench under `overrides`, and what a replay must start from.

    The keys decide that, and not their values, so that all the arms of a comparison start from the same.
    """
    if idle := sorted(_tables(overrides) & set(IDLE_TABLES)):
        raise InputError(f"a change to [{idle[0]}] does not alter what was recorded; name a bench in place of the run")
    source: Source = "reports"
    if _tables(overrides) & _DETECTION_TABLES:
        if not (run.has_channel or run.has_samples):
            raise InputError(f"{run.folder} holds no channel, so its detection cannot be repeated; {NO_CHANNEL}")
        source = "channel" if run.has_channel else "samples"
    bench = parse_bench(bench_toml(run.bench), f"the bench of {run.folder}", overrides, None, plugins, ())
    check_alike(run.bench, bench, source)
    return bench, source


def bench_loader(
    recordings: Sequence[Recording], overrides: Sequence[str], plugins: Plugins
) -> Callable[[list[str]], Bench]:
    """A function that gives the first run's bench under further overrides. Every run is opened now, to check it."""
    runs = [open_run(each.folder) for each in recordings]
    folders = [run.folder.resolve() for run in runs]
    if twice := [run.folder for n, run in enumerate(runs) if folders[n] in folders[:n]]:
        raise InputError(f"{twice[0]} is named twice, which would make the intervals too narrow; name each run once")
    return lambda varied: replayed_bench(runs[0], [*overrides, *varied], plugins)[0]


def refuse_for_replays(flags: Mapping[str, object]) -> None:
    """Raises InputError if any of these flags has a true value."""
    if given := [flag for flag, value in flags.items() if value]:
        raise InputError(f"{given[0]} is for a bench, and recorded runs are replayed as they are; leave it out")


def replay_case(
    bench: Bench,
    *,
    duration_s: float,
    seed: int,
    varied: Sequence[str],
    recordings: Sequence[Recording],
    overrides: Sequence[str],
    files: Sequence[str],
) -> Summary:
    """The summary of one replay, with every error that it scored.

    As a case of a sweep, it takes `seed` as an index into the `recordings`, each of which has its own bench and length.
    """
    recording, plugins = recordings[seed], Plugins(files)
    run, errors_m = open_run(recording.folder), list[float]()
    own, source = replayed_bench(run, [*overrides, *varied], plugins)
    replay, has_own_truth = Replay(run, own, source, plugins), recording.options == TruthOptions()
    unrecorded = replace(replay.bench, sensing=replace(replay.bench.sensing, record_channel=False))
    with lean_numerics(), TemporaryDirectory() as folder:
        results = Results(unrecorded, None if has_own_truth else Path(folder), with_picture=False)
        results.statistics.on_error = errors_m.append
        try:
            for message in replay:
                if has_own_truth or not isinstance(message, Truth):
                    results.add(message)
        finally:
            summary = results.finish(replayed=source)
        check_written(summary)
        if not has_own_truth and len((recorded := read_recorded(open_run(folder))).rows):
            score = score_run(recorded, recording.options)
            summary |= {name: value for name, value in score.document.items() if name.startswith(_SCORED_PREFIXES)}
            summary["warnings"] += score.document["warnings"]
            errors_m = score.errors.distance_m.tolist()
    if not run.complete or replay.unsensed:
        summary["warnings"].append(f"{run.folder} is cut short or damaged, so only a part of it is replayed in full")
    return summary | {ERRORS: errors_m}


def replay_summary(bench: Bench, **case: object) -> Summary:
    """The result of `replay_case` without its errors, which a sweep does not keep."""
    summary = replay_case(bench, **case)  # type: ignore[arg-type]
    return {name: value for name, value in summary.items() if name != ERRORS}


def _with_one_alignment(recording: Recording) -> Recording:
    """Fit the truth's clock and frame once, to the recorded track. A fit for each arm would hide that arm's bias."""
    if recording.options == TruthOptions():
        return recording
    score = score_run(read_recorded(open_run(recording.folder)), recording.options)
    if not (document := score.document)["fitted"]:
        return recording
    x_m, y_m = document["translation_m"]
    fitted = {"offset_s": document["offset_s"], "rotation_deg": document["rotation_deg"], "translation_m": (x_m, y_m)}
    return Recording(recording.folder, changed(recording.options, align="none", **fitted))


def recordings_to_compare(recordings: Sequence[Recording]) -> list[Recording]:
    """Each recording with a fixed alignment. Raises InputError for one that has no truth, or arms of its own."""
    for each in recordings:
        run = open_run(each.folder)
        if next(run.messages(Block), None):
            raise InputError(f"{each.folder} is a finished run, whose arms are recorded; leave out --vary")
        if not (each.options.path or next(run.messages(Truth), None)):
            raise InputError(f"{each.folder} recorded no truth; name a file of it with --truth, or name its score")
    return [_with_one_alignment(each) for each in recordings]


def fingerprints(recordings: Sequence[Recording]) -> tuple[tuple[str, str], ...]:
    """Each recording's name, and a text that changes if the run or its truth does."""

    def digest(path: Path) -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]

    found = []
    for each in recordings:
        text = f"a run of SHA-256 {digest(open_run(each.folder).archive.path)}"
        if each.options != TruthOptions():
            text += f" with {changed(each.options, path=None)}, {each.options.path and digest(each.options.path)}"
        found.append((str(each.folder), text))
    return tuple(found)


def for_workers(recordings: Sequence[Recording]) -> list[Recording]:
    """The recordings with absolute paths, since a worker may be in another folder."""
    return [
        Recording(
            each.folder.absolute(), changed(each.options, path=each.options.path and each.options.path.absolute())
        )
        for each in recordings
    ]


def replay_arms(
    arms: Arms,
    recordings: Sequence[Recording],
    overrides: Sequence[str],
    plugins: Plugins,
    stop: threading.Event,
    progress: Callable[[str], None],
    scheduler: str | None,
    workers: int | None,
) -> dict[Case, Summary]:
    """Every arm on every recording, in this process or on Dask. After `stop`, those that ended."""
    points = tuple(Point(values, bench) for values, bench in zip(arms.settings, arms.benches, strict=True))
    axes = tuple(Axis(key, ()) for key in arms.keys)
    grid = Grid(axes, points, len(recordings), 0.0, recordings=fingerprints(recordings))
    run = partial(replay_case, recordings=for_workers(recordings), overrides=overrides, files=plugins.files)
    done: dict[Case, Summary] = {}

    def show(_: int = 0) -> None:
        progress(f"{len(done)} of {len(grid.cases)} replays")

    if not (scheduler or workers):
        for case in takewhile(lambda _: not stop.is_set(), grid.cases):
            show()
            done[case] = run(arms.benches[case.point], duration_s=0.0, seed=case.seed, varied=grid.varied(case))
        return done
    require_dask()
    with connect(scheduler, min(workers or 1, len(grid.cases))) as client:
        for case, result in run_cases(client, run, grid, grid.cases, stop, show):
            if isinstance(result, str):
                raise HilError(f"{grid.describe(case)}: {result}")
            done[case] = result
    return done
