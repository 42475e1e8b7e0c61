"""Where the target truly is, at any time since the run began."""

import threading
from bisect import bisect_right
from collections.abc import Sequence
from itertools import islice, repeat
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.plan import FloorPlan
from hil.bench.schema import Bench
from hil.errors import InputError
from hil.files.table import read_table
from sim_backend.world import motion
from sim_backend.world.routes import FloorSpace, is_in_the_way, roaming

_BRAKING_S = 0.5
_Span = tuple[float, float]


class Trajectory:
    """Cubic arcs through knots of position and velocity. Knots are drawn from `rest` as time asks for them.

    Before time 0 the target waits at its first position. Any thread may call any method.
    """

    def __init__(
        self,
        times_s: Floats,
        knots: Floats,
        rest: motion.Motion,
        stops_s: Sequence[_Span] = (),
        absences_s: Sequence[_Span] = (),
        length_s: float | None = None,
    ) -> None:
        self.length_s = length_s
        """Of a recorded path."""
        self._path = times_s, knots
        self._rest = rest
        self._stops_s = _merged(stops_s, 2 * _BRAKING_S)
        self._absence_edges_s = [edge for span in _merged(absences_s, 0.0) for edge in span]
        self._lock = threading.Lock()

    def present(self, t_s: float) -> bool:
        return bisect_right(self._absence_edges_s, t_s) % 2 == 0

    def state(self, t_s: Floats) -> Floats:
        """[x, y, vx, vy], (T, 4), at (T,) times."""
        along_s, pace = self.progress(t_s)
        times_s, knots = self._reach(float(along_s.max()))
        index = np.searchsorted(times_s, along_s, side="right") - 1
        step = (times_s[index + 1] - times_s[index])[:, None]
        u = (along_s - times_s[index])[:, None] / step
        first, second = knots[index], knots[index + 1]
        chord = (second[:, :2] - first[:, :2]) / step
        square, cube = 3 * chord - 2 * first[:, 2:] - second[:, 2:], first[:, 2:] + second[:, 2:] - 2 * chord
        place = first[:, :2] + step * u * (first[:, 2:] + u * (square + u * cube))
        return np.concatenate([place, (first[:, 2:] + u * (2 * square + 3 * u * cube)) * pace[:, None]], axis=1)

    def drag(self, t_s: float, goal_m: Floats, speed_mps: float) -> None:
        """From the next knot on, go to a point and stay there."""
        along_s = float(self.progress(np.array([t_s]))[0][0])
        times_s, knots = self._reach(along_s)
        keep = np.searchsorted(times_s, along_s, side="right") + 1
        with self._lock:
            self._path = times_s[:keep], knots[:keep]
            self._rest = motion.towards(knots[keep - 1], goal_m, speed_mps)

    def progress(self, t_s: Floats) -> tuple[Floats, Floats]:
        """Time along the path, which pauses during each stop, and its rate."""
        along_s, pace = np.maximum(t_s, 0.0), (t_s >= 0) * 1.0
        for start, end in self._stops_s:
            for edge, sign in ((start - _BRAKING_S, -1), (end, 1)):
                ramp = np.clip((t_s - edge) / _BRAKING_S, 0, 1)
                along_s = along_s + sign * (ramp**2 * _BRAKING_S / 2 + np.maximum(t_s - edge - _BRAKING_S, 0))
                pace = pace + sign * ramp
        return np.maximum(along_s, 0.0), np.maximum(pace, 0.0)

    def _reach(self, along_s: float) -> tuple[Floats, Floats]:
        with self._lock:
            times_s, knots = self._path
            if along_s >= times_s[-1]:
                more = int((along_s - times_s[-1]) / motion.STEP_S) + 20 + len(times_s) // 50
                self._path = (
                    np.concatenate([times_s, times_s[-1] + motion.STEP_S * np.arange(1, more + 1)]),
                    np.concatenate([knots, list(islice(self._rest, more))]),
                )
            return self._path


def _merged(spans: Sequence[_Span], least_gap_s: float) -> list[_Span]:
    merged: list[_Span] = []
    for start, end in sorted(spans):
        if merged and start < merged[-1][1] + least_gap_s:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def trajectory_of(bench: Bench, rng: np.random.Generator, plan: FloorPlan | None = None) -> Trajectory:
    """Where anything of the plan stands in the area, each built-in motion becomes a walk that goes round it."""
    sim, area_m, speed_mps = bench.sim, derived.area_m(bench), derived.usual_speed_mps(bench)
    motions = {
        "circle": motion.circle(area_m, speed_mps, rng),
        "none": motion.circle(area_m, speed_mps, rng),
        "straight": motion.steered(area_m, speed_mps, rng),
        "walk": motion.steered(area_m, speed_mps, rng, wander=0.6),
        "random": motion.steered(area_m, speed_mps, rng, acceleration_noise=sim.acceleration_noise),
    }
    if sim.trajectory not in motions:
        if not Path(sim.trajectory).exists():
            raise InputError(f"sim.trajectory: {sim.trajectory} is neither a file nor one of {', '.join(motions)}")
        return _recorded(Path(sim.trajectory), area_m if sim.fit_to_area else None, sim.stops_s, sim.absences_s)
    rest = motions[sim.trajectory]
    if plan and sim.trajectory != "none" and is_in_the_way(plan, area_m):
        rest = roaming(FloorSpace(plan, area_m), speed_mps, rng)
    absences_s = [(-np.inf, np.inf)] if sim.trajectory == "none" else sim.absences_s
    return Trajectory(np.zeros(1), next(rest)[None], rest, sim.stops_s, absences_s)


def _recorded(path: Path, fit_m: Floats | None, stops_s: Sequence[_Span], absences_s: Sequence[_Span]) -> Trajectory:
    """The first row is time 0. The target is absent across rows with no position, and rests after the last."""
    from scipy.interpolate import CubicSpline

    table = read_table(path, ("t_s", "x_m", "y_m"))
    times_s, places_m = table.numbers["t_s"], np.column_stack([table.numbers["x_m"], table.numbers["y_m"]])
    seen = np.isfinite(places_m).all(axis=1)
    table.refuse(np.abs(times_s) > 1e10, "t_s is beyond 1e10; give it in seconds")
    times_s = times_s - times_s[0]
    table.refuse(np.diff(times_s, prepend=-1) < 1e-7, "t_s does not increase; sort the rows and remove repeats")
    table.refuse(
        np.isfinite(places_m).any(axis=1) & ~seen, "x_m or y_m is missing; give both, or neither for an absence"
    )
    # A map's coordinates are large, and fitting moves them.
    table.refuse(
        (np.abs(places_m) > (1e5 if fit_m is None else 1e9)).any(axis=1),
        "the position is beyond 100 km; use metres from the bench's origin, or set sim.fit_to_area",
    )
    if seen.sum() < 2:
        raise InputError(f"{path}: a trajectory needs at least two rows with a position")
    edges = np.concatenate([[-np.inf], times_s, [np.inf]])
    gaps = [(edges[row], edges[row + 2]) for row in np.flatnonzero(~seen)]
    length_s, times_s, places_m = float(times_s[-1]), times_s[seen], places_m[seen]
    if fit_m is not None:
        scale = 0.9 * (np.ptp(fit_m, axis=0) / np.maximum(np.ptp(places_m, axis=0), 1e-9)).min()
        places_m = fit_m.mean(axis=0) + scale * (places_m - (places_m.min(axis=0) + places_m.max(axis=0)) / 2)
    knots = np.concatenate([places_m, CubicSpline(times_s, places_m, bc_type="natural")(times_s, 1)], axis=1)
    if times_s[0] > 0:
        times_s, knots = np.concatenate([[0.0], times_s]), np.concatenate([knots[:1], knots])
    return Trajectory(times_s, knots, repeat(knots[-1] * [1, 1, 0, 0]), stops_s, [*absences_s, *gaps], length_s)
