"""Counting the people in a room that is lived in, and finding those who sit still.

    python benchmarks/occupancy.py [workplace] [quiet-office] [quiet-starter] [--seeds N] [--first N] [--duration S]

`workplace` is the preset, for three minutes. A quiet room has a fan, a swinging lamp, Wi-Fi and a neighbour behind the
wall, and nobody in it, for ten minutes. All run at the channel level, with no calibration.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import hil
from hil.bench.schema import Bench
from hil.bus.messages import TargetList, Track, Truth
from hil.session import Monitor, run_session
from sim_backend.world.people.sitting import Sitter
from sim_backend.world.scene import World

QUIET = [
    "sim.trajectory=none",
    'sim.mover=[{kind="fan", position_m=[0.8, 0.5, 2.5]}, {kind="lamp", position_m=[-1.2, -0.8, 2]}, '
    '{kind="neighbour", x_m=[-7.5, -4.8], y_m=[-2, 3]}]',
    "sim.wifi=[{position_m=[-7, 2, 2.4], busy_fraction=0.1}]",
]
CASES = {
    "workplace": ("workplace", 180.0, []),
    "quiet-office": ("office", 600.0, [*QUIET, "twin.max_targets=4"]),
    "quiet-starter": ("starter", 600.0, [*QUIET, "sim.room={x_m=[-4.3, 4.7], y_m=[-4.5, 4.6]}"]),
}
"""By name: a preset, the length of a run in seconds, and the overrides."""
LEARNING_S = 30.0
"""The time that a run has to find who sits, and to learn what is clutter."""
NEAR_M = 1.0
"""A track within this distance of someone is theirs."""
Epoch = tuple[float, Truth, list[Track]]


def epochs_of(bench: Bench, duration_s: float, seed: int) -> tuple[list[Epoch], dict[str, Any]]:
    """Each epoch's time since the first, its truth and its published tracks; and the run's summary."""
    truths: list[Truth] = []
    tracks: dict[int, tuple[Track, ...]] = {}

    def keep(message: object, _encoded: object) -> None:
        if isinstance(message, Truth):
            truths.append(message)
        elif isinstance(message, Track | TargetList):
            tracks[message.epoch] = message.tracks if isinstance(message, TargetList) else (message,)

    summary = run_session(bench, "sim", duration_s, seed, None, False, None, Monitor(taps=[keep]))
    published = {n: [each for each in them if each.phase in ("confirmed", "coasting")] for n, them in tracks.items()}
    return [(truth.t_s - truths[0].t_s, truth, published[truth.epoch]) for truth in truths], summary


def near(tracks: list[Track], state: Any) -> list[tuple[float, Track]]:
    """The tracks that could be this person's, each with its distance."""
    distances_m = [float(np.hypot(*np.subtract(track.state, state)[:2])) for track in tracks]
    return [each for each in zip(distances_m, tracks, strict=True) if each[0] < NEAR_M]


def one_run(case: str, duration_s: float | None, seed: int) -> dict[str, list[float]]:
    """Each figure's values: one for the run, or one for each sitter or each departure."""
    preset, usual_s, overrides = CASES[case]
    bench = hil.load_bench(preset, ["sim.level=channel", *overrides])
    epochs, summary = epochs_of(bench, duration_s or usual_s, seed)
    late = [epoch for epoch in epochs if epoch[0] > LEARNING_S]
    if case != "workplace":
        return {"share of the time with a track, after 30 s": [np.mean([bool(tracks) for *_, tracks in late])]}
    right = [sum(not each.small for each in tracks) == sum(map(bool, truth.states)) for _, truth, tracks in late]
    found: dict[str, list[float]] = {
        "count right": [summary["occupancy_right_fraction"]],
        "count right, after 30 s": [np.mean(right)],
        "inside the 95% ellipse": [summary["published_inside_95_fraction"]],
        "longest time confidently wrong, s": [summary["confidently_wrong_s"]],
    }
    for number, target in enumerate(World(bench, seed).targets):
        sits = isinstance(target.person, Sitter)
        own = sitter_figures(epochs, number, target.person.breath_hz) if sits else departure_figures(epochs, number)
        for name, value in own:
            found.setdefault(name, []).append(value)
    return found


def sitter_figures(epochs: list[Epoch], number: int, breath_hz: float) -> list[tuple[str, float]]:
    """A sitter is *found* once a track has stayed near them for 3 s, which someone who walks past does not."""
    own = [
        min(near(tracks, truth.states[number]), key=lambda each: each[0], default=None) for _, truth, tracks in epochs
    ]
    times_s, is_near = np.array([epoch[0] for epoch in epochs]), np.array([each is not None for each in own])
    stays = (t_s for t_s in times_s[is_near] if is_near[(times_s >= t_s) & (times_s <= t_s + 3)].all())
    figures = [("sitter found after, s", next(stays, np.inf)), ("sitter tracked", is_near.mean())]
    if is_near.any():
        figures.append(("sitter's median error, m", np.median([each[0] for each in own if each])))
    if rates_hz := [each[1].breathing_hz for each in own if each and each[1].breathing_hz]:
        figures.append(("breathing's median error, a minute", 60 * np.median(np.abs(np.subtract(rates_hz, breath_hz)))))
    return figures


def departure_figures(epochs: list[Epoch], number: int) -> list[tuple[str, float]]:
    """For each time that this person leaves, how long their track outlives them."""
    figures = []
    for index, (t_s, truth, tracks) in enumerate(epochs[:-1]):
        if truth.states[number] and not epochs[index + 1][1].states[number]:
            theirs = {track.number for _, track in near(tracks, truth.states[number])}
            gone = (later_s for later_s, _, later in epochs[index:] if not theirs & {each.number for each in later})
            figures.append(("dropped after leaving, s", next(gone, np.inf) - t_s))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=100, help="the first seed; those below 100 are for development")
    parser.add_argument("--duration", type=float, help="of each run, in seconds")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if wrong := set(given.cases) - set(CASES):
        parser.error(f"no case {', '.join(wrong)}; give {', '.join(CASES)}")
    with ProcessPoolExecutor(given.workers) as pool:
        for case in given.cases:
            runs = list(pool.map(partial(one_run, case, given.duration), range(given.first, given.first + given.seeds)))
            print(f"{case}, {len(runs)} seeds: median (least to greatest), and how many")
            for name in dict.fromkeys(name for run in runs for name in run):
                values = [value for run in runs for value in run.get(name, ())]
                spread = f"({min(values):.3g} to {max(values):.3g})"
                print(f"  {name:<44} {np.median(values):.3g} {spread}, {len(values)}", flush=True)


if __name__ == "__main__":
    main()
