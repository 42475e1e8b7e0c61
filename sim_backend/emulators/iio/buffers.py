"""A virtual Pluto's sample buffers, and the kernel's queue of blocks behind them."""

import errno
import threading
from collections import deque
from collections.abc import Callable

import numpy as np

from sim_backend.emulators.iio.chip import Chip
from sim_backend.emulators.iio.chip_pair import ChipPair
from sim_backend.emulators.iio.context import DAC
from sim_backend.emulators.iio.requests import MAX_BUFFER_BYTES, Refusal, Request

ALIGNMENT_BYTES = 8
"""A buffer's size is a multiple of this, which the radio shows as `length_align_bytes`."""


class Buffer:
    def __init__(self, chip: Chip | ChipPair, channels: int, request: Request) -> None:
        self.mask, self.samples = request.mask, request.number
        self._chip, self._channels = chip, channels
        self._lanes = [lane for lane in range(2 * channels) if self.mask >> lane & 1]
        self.size_bytes = 2 * len(self._lanes) * self.samples
        if self.mask >> 2 * channels or not self.size_bytes or self.size_bytes % ALIGNMENT_BYTES:
            raise Refusal(errno.EINVAL)
        if self.size_bytes > MAX_BUFFER_BYTES:
            raise Refusal(errno.ENOMEM)
        self._closed = threading.Event()

    def check_length(self, size_bytes: int) -> None:
        if not 0 < size_bytes <= self.size_bytes or size_bytes % (2 * len(self._lanes)):
            raise Refusal(errno.EINVAL)

    def close(self) -> None:
        self._closed.set()


class TxBuffer(Buffer):
    def __init__(self, chip: Chip | ChipPair, channels: int, request: Request) -> None:
        super().__init__(chip, channels, request)
        self._cyclic, self._pushed = request.cyclic, False

    def push(self, payload: bytes) -> None:
        """Repeat a cyclic buffer until it is closed. Play any other for its length, and return after that."""
        if self._cyclic and self._pushed:
            raise Refusal(errno.EBUSY)
        self._pushed = True
        counts = np.frombuffer(payload, "<i2").reshape(-1, len(self._lanes))
        parts = np.zeros((len(counts), 2 * self._channels), np.float32)
        parts[:, self._lanes] = counts / np.float32(32767)
        self._chip.play(parts.view(np.complex64).T)
        if not self._cyclic and not self._closed.wait(len(counts) / self._chip.rate_hz(DAC)):
            self._chip.play(np.zeros((self._channels, 2), np.complex64))

    def close(self) -> None:
        super().close()
        self._chip.play(None)


class RxBuffer(Buffer):
    """Blocks fill one after another from the moment of opening, and then wait, however old, until they are read.

    A block that has been read returns to the queue at the next read. With none in the queue, samples are lost.
    """

    def __init__(
        self, chip: Chip | ChipPair, channels: int, request: Request, blocks: int, now: Callable[[], float]
    ) -> None:
        super().__init__(chip, channels, request)
        self._now = now
        self._changed = threading.Condition()
        self._queued_until_s = now()
        self._spans_s: deque[tuple[float, float]] = deque()
        """When each block in the queue begins and ends to fill."""
        self._filled: deque[tuple[bytes | Refusal, float]] = deque()
        self.taken_end_s = 0.0
        """When the block that was last taken became full."""
        self._lent = self._gap = False
        for _ in range(min(blocks, 2 * MAX_BUFFER_BYTES // self.size_bytes)):
            self._enqueue(self._queued_until_s)
        threading.Thread(target=self._fill, name="virtual Pluto DMA", daemon=True).start()

    @property
    def overflowed(self) -> bool:
        return self._gap or self._now() > self._queued_until_s

    def clear_overflow(self) -> None:
        self._gap = False

    def take(self, wait_s: float) -> bytes | None:
        """The oldest filled block, or None if there is none within `wait_s`."""
        with self._changed:
            if self._lent:
                self._lent, self._gap = False, self.overflowed
                self._enqueue(max(self._now(), self._queued_until_s))
                self._changed.notify_all()
            if not self._changed.wait_for(lambda: self._filled, wait_s):
                return None
            self._lent = True
            block, self.taken_end_s = self._filled.popleft()
        if isinstance(block, Refusal):
            raise block
        return block

    def close(self) -> None:
        with self._changed:
            super().close()
            self._changed.notify_all()

    def _enqueue(self, start_s: float) -> None:
        self._queued_until_s = start_s + self._chip.duration_s(start_s, self.samples)
        self._spans_s.append((start_s, self._queued_until_s))

    def _fill(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._spans_s or self._closed.is_set())
                if self._closed.is_set():
                    return
                start_s, end_s = self._spans_s.popleft()
            while (remaining_s := end_s - self._now()) > 0:
                if self._closed.wait(remaining_s):
                    return
            block: bytes | Refusal = Refusal(errno.EIO)
            try:
                counts = self._chip.digitise(start_s, self.samples)
                block = (counts if len(self._lanes) == counts.shape[1] else counts[:, self._lanes]).tobytes()
            finally:  # If the front end fails, the reader gets an errno and the thread's hook gets the traceback.
                with self._changed:
                    self._filled.append((block, end_s))
                    self._changed.notify_all()
