"""A design from start to end: the search, and the figures that say what it is worth."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.design.prediction import Predictor, spread_states
from hil.bench.design.search import best_layout, with_layout
from hil.bench.schema import Bench
from hil.bench.sharing import by_radio
from hil.errors import InputError

_SEARCH_STATES, _MAP_STATES = 64, 4000
"""A judgement: the first gives the mean error to a few percent, and the second a smooth map."""
_MOST_TRIALS, _FEWEST_TRIALS, _WORK = 3200, 120, 100_000
"""A trial's time grows with the APs times their elements, and with the links. The trials are `_WORK` over that, which
takes about ten seconds. They do not depend on the clock, so a bench always gives the same design."""
_MOST_MAP_WORK = 4_000_000
"""States times the square of the APs, which bounds the map's memory at about 300 MB."""


@dataclass(frozen=True, eq=False)
class Assessment:
    bench: Bench
    states: Floats
    errors_m2: Floats
    """At each state, with the actuators that the bench has, unless its policy is flat."""
    flat_m: float
    actuated_m: float
    """With an actuator on each of the APs in `worth_actuating`."""
    worth_actuating: list[str]

    @property
    def rmse_m(self) -> float:
        return float(np.sqrt(self.errors_m2.mean()))

    @property
    def actuators_gain_db(self) -> float:
        return float(20 * np.log10(self.flat_m / self.actuated_m))


def assess(bench: Bench) -> Assessment:
    layout, quick = derived.layout(bench), Predictor(bench, spread_states(bench, _SEARCH_STATES))
    fine = Predictor(bench, spread_states(bench, min(_MAP_STATES, _MOST_MAP_WORK // len(bench.ap) ** 2)))
    worth = quick.worth_actuating(layout, np.ones(len(bench.ap), bool))
    in_use = worth & (derived.reaches_m(bench) > 0) & (bench.policy.shapes != "flat")
    names = [ap.name for ap, chosen in zip(bench.ap, worth, strict=True) if chosen]
    errors = fine.errors_m2(layout, in_use), fine.rmse_m(layout), fine.rmse_m(layout, worth)
    return Assessment(bench, fine.states, *errors, names)


def design(bench: Bench) -> tuple[Assessment, Assessment]:
    """The bench as it is, and with the allowed layout that has the least error with flat arrays."""
    layout = derived.layout(bench)
    if np.count_nonzero(layout.elements > 1) < 2:
        raise InputError("a position needs bearings from two APs; give at least two of them two or more elements")
    if len(by_radio(bench, bench.ap)) < 2:
        raise InputError(
            "one radio cannot give a position, wherever it stands; add a second, as the preset `pair` does"
        )
    work = len(layout.links) + len(bench.ap) ** 2 / 4 + layout.present.size / 8
    trials = int(np.clip(_WORK / work, _FEWEST_TRIALS, _MOST_TRIALS))
    best = best_layout(bench, Predictor(bench, spread_states(bench, _SEARCH_STATES)).rmse_m, trials)
    return assess(bench), assess(with_layout(bench, best))
