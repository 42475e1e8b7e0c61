"""Tracks of real walks from their raw Wi-Fi logs, as `hil track --csi` makes them, against the taped paths.

    python benchmarks/real_walks.py FOLDER [--causes] [--each] [--set KEY=VALUE]

The folder is a clone of github.com/Soccerene/WiTraj, or holds some of its logs. Each walk goes once round a circle of
radius 1.5 m, or round the diamond inside it. The paths have no times. So the error of each of 200 points of a path is
its distance from the track, matched in order by dynamic time warping (DTW), and a track that stops short is charged
for it. Percentiles are over all points of all walks. A track's size is the root of its area over the path's.

With --causes, it also tracks without each of the two things that keep a track from coming out too small.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bench.reader import read_bench
from hil.bench.schema import Bench
from hil.bus.messages import Track
from hil.node.process import lean_numerics
from hil.plugins import NO_FILES
from hil.recording.imported_channel import Imported, import_logs
from hil.recording.imported_run import imported_messages
from hil.sensing import diversity

BENCH = Path(__file__).parents[1] / "docs/tutorials/witraj.toml"
TUNED_ON = {
    "los4m_circle_counterclockwise_t1",
    "los4m_circle_counterclockwise_movefurniture_t1",
    "los4m_diamond_counterclockwise_t1",
    "los4m_diamond_counterclockwise_corridor_t1",
}
"""The only walks on which any constant was chosen."""
CUT_SHORT = "los4m_diamond_counterclockwise_corridor_t16"
"""This walk's logs end after a third of the path."""
CENTRE_M, RADIUS_M, START_M, POINTS = 2.5 + 2.5j, 1.5, (1.0, 2.5), 200
INSIDE_95 = -2 * np.log(0.05)


class Score(NamedTuple):
    name: str
    errors_m: Floats
    end_m: float
    end_inside: bool
    size: float


def taped_path_m(name: str) -> Complexes:
    """Evenly spaced points x + j y, in the order in which they were walked."""
    corners = POINTS if "circle" in name else 4
    turns = np.linspace(0, 1, corners + 1) * (1 if "counterclockwise" in name else -1)
    corners_m = CENTRE_M - RADIUS_M * np.exp(2j * np.pi * turns)
    return np.interp(np.linspace(0, corners, POINTS), np.arange(corners + 1), corners_m)


def warped_errors_m(path_m: Complexes, track_m: Complexes) -> Floats:
    """For each point of the path, its mean distance from the points of the track that DTW matches with it."""
    apart_m = np.abs(path_m[:, None] - track_m)
    total_m = np.full((len(path_m) + 1, len(track_m) + 1), np.inf)
    total_m[0, 0] = 0
    for row, each_m in enumerate(apart_m):
        along_m = each_m.cumsum()
        entering_m = np.minimum(total_m[row, :-1], total_m[row, 1:]) + each_m
        total_m[row + 1, 1:] = along_m + np.minimum.accumulate(entering_m - along_m)
    matched, (row, column) = np.zeros(apart_m.shape, bool), apart_m.shape
    while row and column:
        matched[row - 1, column - 1] = True
        row, column = min((row - 1, column - 1), (row - 1, column), (row, column - 1), key=total_m.__getitem__)
    return (apart_m * matched).sum(axis=1) / matched.sum(axis=1)


def area_m2(points_m: Complexes) -> float:
    return abs((points_m.conj() * np.roll(points_m, -1)).imag.sum()) / 2


def score(name: str, imported: Imported) -> Score:
    """It scores the rows that track.csv would hold."""
    messages = imported_messages(imported, START_M, NO_FILES)
    tracks = [each for each in messages if isinstance(each, Track) and each.phase == "confirmed"]
    path_m, track_m = taped_path_m(name), np.array([complex(*track.state[:2]) for track in tracks])
    miss_m, covariance = np.subtract(tracks[-1].state[:2], START_M), np.reshape(tracks[-1].covariance, (4, 4))[:2, :2]
    inside = miss_m @ np.linalg.solve(covariance, miss_m) < INSIDE_95
    size = (area_m2(track_m) / area_m2(path_m)) ** 0.5
    return Score(name, warped_errors_m(path_m, track_m), float(np.hypot(*miss_m)), bool(inside), size)


def print_row(title: str, scores: Sequence[Score]) -> None:
    if scores:
        _, errors_m, ends_m, inside, sizes = zip(*scores, strict=True)
        median_m, p90_m = np.percentile(errors_m, [50, 90])
        print(
            f"{title:<50} {len(scores):>5} {median_m:>8.3f} {p90_m:>8.3f} {np.median(ends_m):>8.2f}"
            f" {np.mean(inside):>8.0%} {np.median(sizes):>8.3f}",
            flush=True,
        )


def scores_of(walks: Sequence[Path], bench: Bench) -> list[Score]:
    return [
        score(walk.name, import_logs(bench, {f"rx{n}": walk.with_name(f"{walk.name}-{n + 1}") for n in range(3)}))
        for walk in walks
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--causes", action="store_true")
    parser.add_argument("--each", action="store_true", help="print a row for each walk")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="changes the bench")
    arguments = parser.parse_args()
    logs = [log for shape in ("circle", "diamond") for log in sorted(arguments.folder.rglob(f"los4m_{shape}_*-1"))]
    if not (walks := [log.with_name(log.name[:-2]) for log in logs if log.name[:-2] != CUT_SHORT]):
        parser.error(f"{arguments.folder} holds none of WiTraj's logs")
    bench = read_bench(BENCH, arguments.set)
    print(f"{'':<50} walks", *(f"{title:>8}" for title in ("median m", "90% m", "end m", "inside", "size")))
    scores = scores_of(walks, bench)
    for each in scores if arguments.each else ():
        print_row(each.name, [each])
    print_row("tuned on", [each for each in scores if each.name in TUNED_ON])
    held_out = [each for each in scores if each.name not in TUNED_ON]
    print_row("held out", held_out)
    for shape in ("circle", "diamond"):
        print_row(f"  {shape}s", [each for each in held_out if shape in each.name])
    print_row("all", scores)
    if arguments.causes:
        point = read_bench(BENCH, [*arguments.set, "area.target_radius_m=0"])
        print_row("all, with a body of no girth", scores_of(walks, point))
        with patch.object(diversity, "EDGE_DB", 1e-3):
            print_row("all, at the echo's peak and not its leading edge", scores_of(walks, bench))
            print_row("all, with both changes", scores_of(walks, point))


if __name__ == "__main__":
    with lean_numerics():
        main()
