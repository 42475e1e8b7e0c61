"""The times of a stream's blocks: counted in samples, and held to the host's clock over the long run.

Counting gives times that no delay on USB or in the host disturbs. A radio's crystal is off by up to 25 ppm, though, so
counted time strays by up to 90 ms an hour, and by a different amount at each receiver. The shortest delay with which
blocks arrive stays the same, so its apparent change measures that error.
"""

import math

from hil.devices import Capture

_SPAN_S = 10.0
"""The shortest delay is found anew over each span of this length, which nearly always holds an undisturbed block."""
_TOLERANCE_S = 0.002
"""Counted time is left alone while its error is below this. A walker covers 2 mm in that time."""
_FASTEST_SLEW = 100e-6
"""Counted time is corrected by at most this many seconds in each second, which is four times a crystal's error."""
_EARLIEST_S, _LATEST_S = -0.5, 3.0
"""A block that seems to arrive outside these times after its last sample shows that the host's clock has been set, or
that the radio has lost samples without saying so. No radio holds samples for so long."""


class StreamClock:
    """For one stream at `rate_hz`, from its first block to its first gap."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._first_s: float | None = None
        self._count = self._spans = 0
        self._shortest_s = self._usual_s = math.inf
        """The shortest delay in the present span, and that in the first span."""
        self._error_s = self._correction_s = 0.0

    def start_of(self, block: Capture, arrived_s: float) -> float | None:
        """The time of the next block's first sample, or None if the stream must be started again."""
        self._first_s = block.start_s if self._first_s is None else self._first_s
        counted_s, length_s = self._first_s + self._count / self._rate_hz, block.samples.shape[1] / self._rate_hz
        self._count += block.samples.shape[1]
        delay_s = arrived_s - counted_s - length_s
        if not _EARLIEST_S < delay_s - self._correction_s < _LATEST_S:
            return None
        self._shortest_s = min(self._shortest_s, delay_s)
        if self._count / self._rate_hz >= (self._spans + 1) * _SPAN_S:
            self._usual_s = self._usual_s if self._spans else self._shortest_s
            self._error_s, self._shortest_s, self._spans = self._shortest_s - self._usual_s, math.inf, self._spans + 1
        if abs(left_s := self._error_s - self._correction_s) > _TOLERANCE_S:
            self._correction_s += math.copysign(_FASTEST_SLEW * length_s, left_s)
        return counted_s + self._correction_s
