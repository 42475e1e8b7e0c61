"""On the wall clock: which nodes are there, which have a reply pending, and how long each is worth waiting for."""

import statistics
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass

from hil.bus.messages import Status

DEAD_S = 1.5
"""Without a heartbeat, a node counts as gone. It exceeds the lease of 1.25 s, so by then the node has gone silent."""
_OVERDUE_S = 3.0
"""Beyond the CPI, before a missed reply is a fault. A judgement: twice `DEAD_S`."""
_RESEND_S, _IDLE_RESEND_S = 2.0, 0.15
"""Before an unanswered setup is sent again, to a busy node and to an idle one. Judgements: the second is just under one
heartbeat."""
_SLOW_RATIO, _SLOW_S = 1.25, 0.2
"""A receiver is slow if its captures take this many times as long as the others', and this much more. Judgements: a
Pluto, whose samples cross USB after the capture, is 0.15 s behind a radio that streams."""


@dataclass
class _PendingReply:
    serial: int
    since_s: float
    sent_s: float


class Liveness:
    """Times are on any steady clock. `receivers` are compared with each other for pace."""

    def __init__(self, cpi_s: float, receivers: Sequence[str] = ()) -> None:
        self._receivers = receivers
        self.present: set[str] = set()
        self._cpi_s = cpi_s
        self._heard_s: dict[str, float] = {}
        self._pending: dict[str, _PendingReply] = {}
        self._overdue: set[str] = set()
        self._tasked_s: dict[str, float] = {}
        self._took_s: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=7))

    def sent(self, name: str, serial: int, task: bool, now_s: float, head_start_s: float = 0.0) -> None:
        """Note a command. A task is timed from the start of its window, which lies `head_start_s` in the past."""
        before = self._pending.get(name)
        self._pending[name] = _PendingReply(serial, before.since_s if before else now_s, now_s)
        if task:
            self._tasked_s[name] = now_s - head_start_s

    def heard(self, status: Status, now_s: float) -> None:
        name, pending = status.ap, self._pending.get(status.ap)
        if pending and name not in self.present:
            pending.since_s = now_s
        self.present.add(name)
        self._heard_s[name] = now_s
        if pending and status.answers is not None and status.answers >= pending.serial:
            del self._pending[name]
            self._overdue.discard(name)
        if status.report and not status.report.reception and name in self._tasked_s:
            self._took_s[name].append(now_s - self._tasked_s.pop(name))

    def review(self, now_s: float) -> None:
        """Only when nothing is left to read, so that the controller's own delay counts against nobody."""
        self.present = {name for name in self.present if now_s - self._heard_s[name] < DEAD_S}
        self._overdue = {
            name for name, pending in self._pending.items() if now_s - pending.since_s > _OVERDUE_S + self._cpi_s
        }

    def reply_pending(self, name: str) -> bool:
        return name in self._pending

    def overdue(self, name: str) -> bool:
        return name in self._overdue

    def needs_resend(self, status: Status, now_s: float) -> bool:
        """Whether to repeat its setup: it has restarted, or a command to it has been lost."""
        pending, idle = self._pending.get(status.ap), bool(status.vigil and status.vigil.idle)
        return (
            idle if pending is None else now_s - pending.sent_s > (_IDLE_RESEND_S if idle else _RESEND_S + self._cpi_s)
        )

    def lag_s(self, name: str) -> float:
        """How much longer than the other receivers' its captures usually take, if it is slow; otherwise 0."""
        usual_s = {each: statistics.median(took_s) for each in self._receivers if len(took_s := self._took_s[each]) > 2}
        if (own_s := usual_s.pop(name, None)) is None or not usual_s:
            return 0.0
        others_s = statistics.median_low(usual_s.values())
        return own_s - others_s if own_s > _SLOW_RATIO * others_s + _SLOW_S else 0.0

    def reply_timeout_s(self, name: str) -> float:
        """For a capture: half as long again as this node usually takes, and a little more. A slow one gets none."""
        if self.lag_s(name):
            return 0.0
        took_s = self._took_s[name]
        return 1.5 * (statistics.median(took_s) if took_s else self._cpi_s + 0.5) + 0.1
