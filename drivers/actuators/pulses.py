"""What servo boards share: metres as pulse widths, and which pulses a healthy board may report."""

import math
from collections.abc import Sequence

from hil.arrays import Floats
from hil.bench.schema import Actuator


class Pulses:
    """Follows a board's pulses, in quarter microseconds, from one command to the next. 0 is no pulse."""

    def __init__(self, settings: Actuator) -> None:
        low_us, high_us = settings.pulse_us
        self._middle = 2 * (low_us + high_us)
        self._per_m = 4 * (high_us - low_us) / settings.travel_m
        self.speed = min(math.ceil(abs(self._per_m) * settings.speed_mps / 100), 0x3FFF)
        """The board's speed limit, in its own units of 25 us a second."""
        self.forget()

    def forget(self) -> None:
        self.targets: list[int] = []
        self._seen: Sequence[int] = ()
        self._spans: list[tuple[int, int]] = []

    def aim(self, command_m: Floats) -> None:
        self.targets = [round(self._middle + self._per_m * float(value_m)) for value_m in command_m]
        self._spans = [(min(pair), max(pair)) for pair in zip(self._seen, self.targets, strict=True)]

    def objection(self, pulses: Sequence[int]) -> str | None:
        """Why these pulses are not on the way to the targets, if they are not."""
        for n, ((low, high), pulse) in enumerate(zip(self._spans, pulses, strict=False)):
            # A channel that was off has no ramp: it stays off, or jumps to its target.
            if not (low <= pulse <= high if low else pulse in (0, high)):
                return self._mismatch(n, pulse)
        return None

    def accept(self, pulses: Sequence[int]) -> bool:
        """Note the pulses, and say whether they have arrived. From then on they must stay."""
        self._seen = pulses
        if not self.targets:
            return True
        if list(pulses) != self.targets:
            return False
        self._spans = [(target, target) for target in self.targets]
        return True

    def shortfall(self) -> str:
        pairs = enumerate(zip(self._seen, self.targets, strict=True))
        return next(self._mismatch(n, pulse) for n, (pulse, target) in pairs if pulse != target)

    def _mismatch(self, channel: int, pulse: int) -> str:
        sends = f"{pulse / 4:g} us" if pulse else "no pulse"
        return f"channel {channel} sends {sends} where {self.targets[channel] / 4:g} us was asked for"
