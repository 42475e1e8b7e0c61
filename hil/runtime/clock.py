"""Real time."""

import time


class WallClock:
    def now(self) -> float:
        return time.time()

    def sleep_until(self, t_s: float) -> None:
        time.sleep(max(0.0, t_s - time.time()))
