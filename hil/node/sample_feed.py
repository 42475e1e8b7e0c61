"""A streaming radio's samples, handed over window by window.

On the wall clock a thread reads the radio all the time, so that no sample is lost while earlier ones are processed. In
virtual time the samples are read when they are wanted.
"""

import math
import threading
from collections import deque
from contextlib import suppress
from typing import Protocol

import numpy as np

from hil.arrays import Complexes
from hil.devices import Capture, Clock, DeviceError, SamplesLost
from hil.node.stream_clock import StreamClock
from hil.sensing.waveforms.tones import TonePlan

MOST_BACKLOG_S = 2.0
"""Samples from further than this before a window are dropped, and leave a marked gap. That happens in a pause, or under
a schedule that senses seldom. A longer backlog would take more memory, and delay the window's report."""
_BLOCKS_PER_WINDOW, _SHORTEST_BLOCK_S = 2, 0.02
"""The thread reads so many blocks in each window, but none shorter than this. A window's report waits for the block in
which the window ends, and each block costs a few requests to the radio."""
_MOST_OVERFLOWS_IN_A_WINDOW = 2
"""A window that still has not been filled after so many overflows is given up."""


class StreamingRadio(Protocol):
    """The optional part of `hil.Radio` that streams."""

    def read_stream(self, samples: int) -> Capture: ...

    def end_stream(self) -> None: ...


class SampleFeed:
    """`hop_s` is the usual time from one window to the next. Given the wall `clock`, a thread reads the radio.

    The stream starts with the first window. Nothing else may use the radio from then until `stop`.
    """

    def __init__(self, radio: StreamingRadio, plan: TonePlan, hop_s: float, clock: Clock | None) -> None:
        self.overflows = 0
        """How often the radio has lost samples, other than the losses that `window` has raised."""
        self._radio, self._plan, self._clock = radio, plan, clock
        self._fewest_new = math.ceil(min(hop_s, plan.cpi_s) / 2 * plan.sample_rate_hz)
        self._blocks: deque[Capture] = deque()
        """The samples that have been read and not yet handed over. There is no gap between them."""
        self._given = 0
        """How many samples have been handed over since the last gap."""
        self._next_s = -math.inf
        """The time of the sample after the last one that was handed over or dropped."""
        self._changed, self._ending = threading.Condition(), threading.Event()
        self._thread: threading.Thread | None = None
        self._failure: Exception | None = None
        self.running = False

    def window(self, middle_s: float, from_s: float) -> tuple[Capture, int]:
        """The samples from the last window's end to this one's, and how many the stream gave before them.

        No sample is from before `from_s`. After a gap the count is 0, and the samples fill a whole window, which may
        then lie later than was asked.
        """
        plan, start_s = self._plan, max(middle_s - self._plan.cpi_s / 2, from_s)
        with self._changed:
            self._start()
            overflows = self.overflows
            while True:
                self.check()
                if self.overflows - overflows >= _MOST_OVERFLOWS_IN_A_WINDOW:
                    self.overflows -= 1  # The node counts this one.
                    raise SamplesLost("the receiver keeps overflowing; lower radio.sample_rate_hz or the host's load")
                first_s = self._blocks[0].start_s if self._blocks else self._next_s if self._given else start_s
                if first_s < max(from_s, start_s - MOST_BACKLOG_S) - 1 / plan.sample_rate_hz:
                    self._skip_to(from_s if from_s > start_s - MOST_BACKLOG_S else start_s)
                    continue
                wanted = round((start_s - first_s) * plan.sample_rate_hz) + plan.samples
                wanted = max(wanted, self._fewest_new if self._given else plan.samples)
                if (missing := wanted - self._held()) <= 0:
                    first, self._given = self._given, self._given + wanted
                    return Capture(self._take(wanted), first_s), first
                if self._clock:
                    self._changed.wait()
                else:  # A simulated radio must not be read beyond the window, since nothing has happened there yet.
                    blocks = max(round(missing / plan.samples), 1)
                    self._blocks.append(self._radio.read_stream(math.ceil(missing / blocks)))

    def check(self) -> None:
        """Raise the error that has ended the reading, if there is one."""
        if self._failure:
            raise self._failure

    def stop(self) -> None:
        """End the stream, if it runs. A radio that has failed meanwhile says so at its next use."""
        if not self.running:
            return
        self._ending.set()
        if self._thread:
            self._thread.join()
        self.running, self._thread, self._failure = False, None, None
        self._mark_gap()
        with suppress(DeviceError):
            self._radio.end_stream()

    def _start(self) -> None:
        if not self.running and self._clock:
            self._ending.clear()
            self._thread = threading.Thread(
                target=self._keep_reading, args=[self._clock], name="sample feed", daemon=True
            )
            self._thread.start()
        self.running = True

    def _keep_reading(self, clock: Clock) -> None:
        plan = self._plan
        size = max(plan.samples // _BLOCKS_PER_WINDOW, round(_SHORTEST_BLOCK_S * plan.sample_rate_hz))
        timing = StreamClock(plan.sample_rate_hz)
        while not (self._ending.is_set() or self._failure):
            block, failure = None, None
            try:
                read = self._radio.read_stream(size)
                if (start_s := timing.start_of(read, clock.now())) is None:
                    self._radio.end_stream()
                else:
                    block = Capture(read.samples, start_s)
            except SamplesLost:
                pass
            except Exception as error:  # It is raised again in the thread that asks for the samples.
                failure = error
            with self._changed:
                self._failure = failure
                if block:
                    self._blocks.append(block)
                    if block.start_s - self._blocks[0].start_s > 2 * (MOST_BACKLOG_S + plan.cpi_s):
                        self._skip_to(block.start_s - MOST_BACKLOG_S - plan.cpi_s)
                elif not failure:
                    self._mark_gap()
                    self.overflows, timing = self.overflows + 1, StreamClock(plan.sample_rate_hz)
                self._changed.notify_all()

    def _held(self) -> int:
        return sum(block.samples.shape[1] for block in self._blocks)

    def _take(self, count: int) -> Complexes:
        """Remove the oldest `count` samples from those that are held, and give them."""
        parts = []
        while count:
            block = self._blocks.popleft()
            parts.append(block.samples[:, :count])
            taken = parts[-1].shape[1]
            self._next_s, count = block.start_s + taken / self._plan.sample_rate_hz, count - taken
            if taken < block.samples.shape[1]:
                self._blocks.appendleft(Capture(block.samples[:, taken:], self._next_s))
        return np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _skip_to(self, t_s: float) -> None:
        """Drop the samples from before this time, which leaves a gap."""
        if self._blocks:
            count = math.ceil((t_s - self._blocks[0].start_s) * self._plan.sample_rate_hz)
            self._take(min(max(count, 1), self._held()))
        elif not self._clock:
            self._radio.end_stream()  # In virtual time a new stream starts now, and the time between is not simulated.
        self._given = 0

    def _mark_gap(self) -> None:
        self._blocks.clear()
        self._given = 0
