"""Someone who stood in a direct path at start-up spoilt its reference, which is taken again once they have left."""

from collections import defaultdict, deque

from hil.bus.messages import Report
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References, static_levels_db

_CLEARED_DB = 5.0
"""A direct path that is this much stronger than at start-up was shaded then. A body takes 10 to 20 dB, and beside the
path it adds or takes about 2 dB."""
_GRAZED_DB, _STEADY_DB = 2.5, 0.5
"""So was one that is stronger by the first, at the shadow's edge, if no path wavers by the second: nobody is near one
then. Judgements, from a simulated corridor, where that edge doubles the references' phase error."""
_CLEAR_EPOCHS = 3
"""It must stay so for so many epochs, with no other path shaded. A judgement: the shadow has then passed."""
_MOST_RETAKES = 3
"""In a run. A judgement: each costs a second, and what the tracker has learnt of the biases."""


class ShadingWatch:
    def __init__(self) -> None:
        self._recent: dict[tuple[str, str], deque[float]] = defaultdict(lambda: deque(maxlen=_CLEAR_EPOCHS))
        self._retakes = 0

    def retook(self, fleet: Fleet, references: References, reports: list[Report]) -> bool:
        """Whether it has changed the references. Give it each epoch's reports."""
        for pair, level_db in static_levels_db(reports).items():
            self._recent[pair].append(level_db - references.levels_db.get(pair, level_db))
        if references.retake is None or self._retakes >= _MOST_RETAKES or not _is_at_rest(fleet):
            return False
        if not has_cleared([list(each) for each in self._recent.values() if len(each) == _CLEAR_EPOCHS]):
            return False
        self._retakes += 1
        self._recent.clear()
        return references.retake()


def has_cleared(changes_db: list[list[float]]) -> bool:
    """Whether a path that was shaded is now clear, from each link's latest levels over that of its reference."""
    rises_db = [min(each) for each in changes_db] or [0.0]
    steady = all(max(each) - min(each) < _STEADY_DB for each in changes_db)
    return max(rises_db) > (_GRAZED_DB if steady else _CLEARED_DB) and min(rises_db) > -_CLEARED_DB


def _is_at_rest(fleet: Fleet) -> bool:
    """Whether every array is in place, sends no beams and answers."""
    return all(
        fleet.shape_m(name) is not None
        and not (fleet.setups[name].precoder or fleet.faults(name) or fleet.behind(name))
        for name in fleet.aps
    )
