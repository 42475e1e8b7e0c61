"""Each epoch's Truth from a capture system's latest frames, so that a live run is scored as a simulated one is."""

import statistics
from collections import Counter, deque
from functools import partial

import numpy as np

from hil.arrays import Floats
from hil.bus.messages import GroundTruth, Numbers, Track, Truth
from hil.evaluation.gospa import CUTOFF_M, distance_m
from hil.evaluation.truth.plausibility import FAULT_WORDS, find_faults
from hil.evaluation.truth.walks import BRIDGED_S

_KEPT = 1000
"""The number of recent motion-capture frames that are kept for each body. They cover at least 20 s. After an
impossible jump in a body's position, that body is left out of the ground truth for up to half of that time."""
_HIDDEN_S = 10.0
"""A judgement: a body that has been out of view for longer has left."""
_JUDGED_EPOCHS = 20
"""A judgement: five seconds, which no passing error of a track outlasts."""


class LiveScorer:
    def __init__(self) -> None:
        self._samples: dict[str, deque[tuple[float, float, float]]] = {}
        self._errors_m: deque[float] = deque(maxlen=_JUDGED_EPOCHS)
        self._frozen: set[str] = set()
        """The bodies whose newest frame is frozen."""
        self._left_out: Counter[tuple[str, str]] = Counter()
        """Numbers of frames, by body and by the words for their fault."""
        self._counted_s: dict[tuple[str, str], float] = {}
        """The time of the newest frame in each of those counts."""

    @property
    def far_off(self) -> bool:
        """Whether the track has kept so far from every body that the two frames probably differ."""
        return len(self._errors_m) == _JUDGED_EPOCHS and statistics.median(self._errors_m) > CUTOFF_M / 2

    def add(self, frame: GroundTruth) -> None:
        for body in frame.bodies:
            kept = self._samples.setdefault(body.name, deque(maxlen=_KEPT))
            if body.name in self._frozen and kept[-1][1:] == kept[-2][1:] == tuple(body.position_m):
                kept.pop()  # A long freeze must not push out the frames before it, which show that it is one.
                self._count(body.name, FAULT_WORDS[0], np.array([frame.t_s]))
            kept.append((frame.t_s, *body.position_m))

    def warnings(self) -> list[str]:
        """One for each body and kind of fault. The count is rounded down to a power of ten, so that the words seldom
        change."""
        return [
            f"{name} has at least {10 ** (len(str(count)) - 1)} samples {words}; they are "
            "left out of the truth, and `hil score` counts them"
            for (name, words), count in self._left_out.items()
        ]

    def score(self, track: Track) -> Truth:
        states = {name: self._state(name, track.t_s) for name in self._samples}
        seen = [state for state in states.values() if state]
        hidden = sum(not states[name] and track.t_s - kept[-1][0] < _HIDDEN_S for name, kept in self._samples.items())
        state = min(seen, key=partial(distance_m, track.state or seen[0])) if seen else None
        if state and track.state and track.phase == "confirmed" and not hidden:
            self._errors_m.append(distance_m(state, track.state))
        several = tuple(states.values()) if len(states) > 1 else ()
        return Truth(epoch=track.epoch, t_s=track.t_s, state=state, states=several, hidden=max(hidden, int(not seen)))

    def _count(self, name: str, words: str, times_s: Floats) -> None:
        if len(new_s := times_s[times_s > self._counted_s.get((name, words), -np.inf)]):
            self._left_out[name, words] += len(new_s)
            self._counted_s[name, words] = new_s[-1]

    def _sound_samples(self, name: str) -> Floats:
        """A body's kept frames as (n, 3) of time, x and y, without the faulty ones, which are counted."""
        samples = np.array(self._samples[name])
        faults = find_faults(samples[:, 0], samples[:, 1:])
        for mask, words in zip(faults, FAULT_WORDS, strict=True):
            self._count(name, words, samples[mask, 0])
        (self._frozen.add if faults.frozen[-1] else self._frozen.discard)(name)
        return samples[faults.sound]

    def _state(self, name: str, t_s: float) -> Numbers | None:
        """The velocity is that of the frames round `t_s`. It carries the nearest frame's position to that time."""
        samples = self._sound_samples(name)
        near = samples[np.abs(samples[:, 0] - t_s) <= BRIDGED_S]
        after_s = near[:, 0] - t_s
        if len(near) < 2 or np.abs(after_s).min() > BRIDGED_S / 2:
            return None
        velocity_mps, nearest = (near[-1, 1:] - near[0, 1:]) / np.ptp(after_s), np.abs(after_s).argmin()
        return (*(near[nearest, 1:] - velocity_mps * after_s[nearest]).tolist(), *velocity_mps.tolist())
