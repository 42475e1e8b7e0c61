"""During a run: gather the walker's echoes, and now and then look in them for mistakes at the bench."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, count

import numpy as np

from hil.bench.schema import Bench
from hil.bus.messages import DeviceHealth, Message, Prior, Report, TargetList, Track
from hil.controller.references import References

_FIRST_LOOKS_S, _BETWEEN_LOOKS_S = (11.0, 19.0, 26.0), 60.0
"""Of walking. Judgements: all but the last of these fall within half a minute, with time to spare for a stop."""
_POSES_FROM_S = 18.0
"""A shorter walk crosses too little of an array's view. Simulated ones of 10 s put a sound heading 10 degrees off."""
_LEAST_COVERAGE, _WIRING_COVERAGE = 0.4, 0.2
"""Echoes that keep within a quarter of a metre may be a fan's, or a sitter's. Half of that shows the wiring."""
_MOSTLY_ALONE = 0.7
"""Epochs with several targets are left out if at least this share remains. Otherwise all are used, and only the wiring
is judged: a miswired array makes ghosts that pass for a second target."""
_STEP_S, _LONGEST_STEP_S, _MOST_EPOCHS = 0.18, 0.5, 240
"""Epochs are kept at least the first figure apart, and each counts for at most the second. With the third, they bound
the work of one look, which is then about a third of a second for `office`."""


class WalkWatch:
    """A tap on the bus. It adds what it finds to the references' notes, and changes nothing else.

    On the wall clock it looks `in_background`, so that no epoch waits.
    """

    def __init__(self, bench: Bench, references: References, in_background: bool) -> None:
        self._bench, self._references, self._in_background = bench, references, in_background
        self._weights = {name: weights.copy() for name, weights in references.weights.items()}
        self._epochs: dict[int, list[Report]] = {}
        self._with_company: set[int] = set()
        self._newest: list[Report] = []
        self._walked_s, self._kept_s = 0.0, -np.inf
        self._looks_s: Iterator[float] = chain(_FIRST_LOOKS_S, count(_BETWEEN_LOOKS_S, _BETWEEN_LOOKS_S))
        self._due_s = next(self._looks_s)
        self._named: set[str] = set()
        self._looking: threading.Thread | None = None

    def add(self, message: Message, _: bytes = b"") -> None:
        if isinstance(message, Prior):  # The arrays have been referenced anew.
            self._weights = {name: weights.copy() for name, weights in self._references.weights.items()}
            self._epochs, self._walked_s = {}, 0.0
        elif isinstance(message, Report):
            self._epochs.get(message.epoch, self._newest).append(message)
        elif isinstance(message, Track):
            if self._walked_s >= self._due_s and self._epochs and not (self._looking and self._looking.is_alive()):
                self._begin_look()
            self._keep(message)
        elif isinstance(message, TargetList) and len(message.tracks) > 1 and message.epoch in self._epochs:
            self._with_company.add(message.epoch)  # Each link's first echo may then be another target's.

    def _keep(self, track: Track) -> None:
        reports, self._newest = [report for report in self._newest if report.epoch == track.epoch], []
        echoes = sum(link.doppler_hz is not None for report in reports for link in report.links)
        if echoes > 1 and track.t_s - self._kept_s >= _STEP_S:
            self._walked_s += min(track.t_s - self._kept_s, _LONGEST_STEP_S)
            self._epochs[track.epoch], self._kept_s = reports, track.t_s
            if track.untracked:
                self._with_company.add(track.epoch)
            if len(self._epochs) > _MOST_EPOCHS:
                del self._epochs[next(iter(self._epochs))]

    def _begin_look(self) -> None:
        self._with_company &= self._epochs.keys()
        alone = len(self._with_company) <= (1 - _MOSTLY_ALONE) * len(self._epochs)
        kept = (each for epoch, each in self._epochs.items() if not (alone and epoch in self._with_company))
        arguments = list(chain.from_iterable(kept)), self._due_s >= _POSES_FROM_S, alone
        self._due_s = next(self._looks_s)
        if self._in_background:
            self._looking = threading.Thread(target=self._look, args=arguments, name="walk", daemon=True)
            self._looking.start()
        else:
            self._look(*arguments)

    def _look(self, reports: list[Report], at_poses: bool, alone: bool) -> None:
        from hil.calibration.poses.adjustment import adjust, coverage
        from hil.calibration.poses.mistakes import find_mistakes, wiring_mistakes
        from hil.calibration.poses.sightings import sightings_of

        references, names = self._references, [ap.name for ap in self._bench.ap]
        seen = sightings_of(self._bench, references.prior, references.static, self._weights, reports)
        with suppress(np.linalg.LinAlgError):  # Echoes that fix nothing show no mistake.
            if seen.arrays < 2 or (covered := coverage(seen, fit := adjust(seen))) < _WIRING_COVERAGE:
                return
            find = find_mistakes if alone and covered > _LEAST_COVERAGE else wiring_mistakes
            for mistake in find(seen, names, fit):
                if mistake.name not in self._named and ((at_poses and covered > 1) or not mistake.of_pose):
                    self._named.add(mistake.name)
                    references.notes.append(DeviceHealth(mistake.name, "warning", mistake.words))
