"""Real time."""

import math
import time
from collections import deque

_TRIPS = 25
"""Five seconds of heartbeats. A judgement: enough to hold one quick trip, and too short for clocks to drift apart."""


def _unix_offset_s() -> float:
    """The host's Unix time less its steady clock. The pair is read again if the process was held up in between."""
    while True:
        before_s, unix_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if after_s - before_s < 0.005:
            return unix_s - after_s


class SteadyClock:
    """Seconds from some origin, which no setting of the host's time disturbs."""

    def now(self) -> float:
        return time.monotonic()

    def sleep_until(self, t_s: float) -> None:
        time.sleep(max(0.0, t_s - self.now()))


class WallClock(SteadyClock):
    """Unix time as the host had it when this clock was made. It runs on steadily if the host's clock is set."""

    def __init__(self) -> None:
        self.offset_s = _unix_offset_s()

    def now(self) -> float:
        return time.monotonic() + self.offset_s

    def host_ahead_s(self) -> float:
        """How far the host's clock is ahead of this one."""
        return _unix_offset_s() - self.offset_s


class BusClock(WallClock):
    """The controller's time, on any host: this host's steady clock plus an offset measured over the bus."""

    def __init__(self) -> None:
        super().__init__()
        self.error_s = math.inf
        """The most by which the offset can be wrong."""
        self._trips: deque[tuple[float, float]] = deque(maxlen=_TRIPS)

    def compare(self, sent_s: float, controller_s: float, back_s: float) -> None:
        """Take one round trip, timed on the steady clock. The quickest of the latest ones decides."""
        self._trips.append(((back_s - sent_s) / 2, controller_s - (sent_s + back_s) / 2))
        self.error_s, self.offset_s = min(self._trips)

    def forget(self) -> None:
        self._trips.clear()
