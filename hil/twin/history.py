"""Out-of-sequence measurements: a late report is put back among those of its time, and the tracker runs on again."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from hil.twin.scan import Look, Scan
from hil.twin.setting import Setting
from hil.twin.state import State
from hil.twin.tracker import step

_REMEMBERED_EPOCHS = 32
"""At ten epochs a second this is 3 s, after which the controller counts a node that has not answered as lost."""


@dataclass(frozen=True, eq=False)
class _Epoch:
    before: State
    looks: Sequence[Look]
    t_s: float
    until_s: float
    """A look before this time belongs to this epoch, or to an earlier one."""


class History:
    """The tracker's `state`, and the latest epochs that led to it."""

    def __init__(self, setting: Setting, state: State) -> None:
        self.setting, self.state = setting, state
        self._epochs: deque[_Epoch] = deque(maxlen=_REMEMBERED_EPOCHS)

    def add(self, looks: Sequence[Look], t_s: float) -> None:
        """Take one epoch's looks, late ones too. Those that are older than the history are dropped."""
        until_s = self._epochs[-1].until_s if self._epochs else -math.inf
        if late := [look for look in looks if look.t_s < until_s]:
            self._insert(late)
        self._step([look for look in looks if look.t_s >= until_s], t_s)

    def _step(self, looks: Sequence[Look], t_s: float) -> None:
        before, self.state = self.state, step(self.setting, self.state, Scan(looks), t_s)
        until_s = max([self.state.t_s, *(look.t_s for look in looks)])
        self._epochs.append(_Epoch(before, looks, t_s, until_s))

    def _insert(self, late: list[Look]) -> None:
        late = [look for look in late if look.t_s > self._epochs[0].before.t_s]
        again: list[_Epoch] = []
        while self._epochs and any(look.t_s <= self._epochs[-1].until_s for look in late):
            again.insert(0, self._epochs.pop())
            self.state = again[0].before
        for epoch in again:
            self._step([*epoch.looks, *(look for look in late if look.t_s <= epoch.until_s)], epoch.t_s)
            late = [look for look in late if look.t_s > epoch.until_s]
