"""The time for which an operator held a run paused or silenced. Nothing is tracked then."""

from collections import Counter
from typing import Any

from hil.bus.messages import Health


class IdleTime:
    """Give it every Health message in order."""

    def __init__(self) -> None:
        self._latest: Health | None = None
        self._seconds: Any = Counter()
        """By activity."""

    def add(self, health: Health) -> None:
        if self._latest:
            self._seconds[self._latest.activity] += health.t_s - self._latest.t_s
        self._latest = health

    @property
    def silenced_s(self) -> float:
        return float(self._seconds["silenced"])

    @property
    def total_s(self) -> float:
        return self.silenced_s + float(self._seconds["paused"])

    def warnings(self) -> list[str]:
        return [
            f"an operator {done} for {seconds:.1f} s, in which nothing was tracked"
            for activity, done in (("paused", "paused the run"), ("silenced", "stopped the transmitters"))
            if (seconds := self._seconds[activity]) >= 0.05
        ]
