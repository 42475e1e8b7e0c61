"""Moving samples to and from an AD9361's buffers."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from drivers.radios.iio_link import Link
from hil.arrays import Complexes
from hil.devices import Capture, Clock, SamplesLost

RX_FULL_SCALE, TX_FULL_SCALE = 2048, 32767
"""The converters have 12 bits, which are the low bits of a 16-bit word on Rx and the high bits on Tx."""
SAMPLE_BYTES = 4
"""16 bits each of I and Q."""
MAX_BUFFER_SAMPLES = 2**24
"""Over all channels: the radio's largest block."""
USUAL_KERNEL_BUFFERS = 4
"""libiio's default."""
SHORTEST_TX_BUFFER = 256
"""A shorter waveform is repeated to this many samples. A cautious judgement, which costs only 1 kB."""
SLOW_USB_BYTES_PER_S = 12e6
"""For deadlines. A cautious judgement: a fifth of USB 2's signalling rate."""
STATUS_REGISTER, OVERFLOW = 0x80000088, 4
"""The ADC core's status register, and the bit that it sets when samples are lost."""
LAST_LOOK_S = 0.015
"""How long before a capture's end its overflow flag is read."""
SLOW_OPENING_S = 0.1
"""A capture whose buffer took longer to open has a doubtful start time, and is taken again. A judgement."""
STREAM_QUEUE_S, MOST_KERNEL_BUFFERS = 1.0, 32
"""A stream's blocks wait in the radio for up to this long while the host is busy, in at most so many buffers."""


def repeat(link: Link, waveform: Complexes) -> None:
    """Load (channels, n) samples of magnitude 1 at most into a new cyclic buffer."""
    length = waveform.shape[1]
    # Whole periods, and an even number of samples: the DMA engine moves eight bytes at a time.
    periods = math.ceil(SHORTEST_TX_BUFFER / length)
    periods += periods * length % 2
    # Every channel is sent, if only as zeros, because pyadi-iio never disables one that it has enabled.
    counts = np.zeros((link.channels, periods * length), np.complex64)
    counts[: len(waveform)] = np.tile(np.round(waveform * TX_FULL_SCALE), periods)

    def send(sdr: Any) -> None:
        sdr.tx_cyclic_buffer = True
        sdr.tx(list(counts) if link.channels > 1 else counts[0])

    link.call("loading the waveform", send, counts.size * SAMPLE_BYTES / SLOW_USB_BYTES_PER_S)


def prepare_captures(link: Link) -> None:
    """With more kernel buffers than one, the radio would go on filling blocks that nobody reads."""
    link.call("setting the kernel's buffers", lambda sdr: sdr._rxadc.set_kernel_buffers_count(1))


def end_captures(link: Link) -> None:
    """The radio keeps that number until it reboots, and with one buffer the next program to stream would overflow."""

    def restore(sdr: Any) -> None:
        sdr.rx_destroy_buffer()
        with suppress(OSError):  # It is refused while a lost connection still holds a buffer.
            sdr._rxadc.set_kernel_buffers_count(USUAL_KERNEL_BUFFERS)

    link.call("restoring the kernel's buffers", restore)


def capture(link: Link, clock: Clock, channels: int, samples: int, rate_hz: float) -> Capture:
    """One block from a buffer of its own, so that none of it is old. A doubtful block is taken again, once."""
    padded = samples + samples % 2
    length_s = padded / rate_hz
    transfer_s = padded * channels * SAMPLE_BYTES / SLOW_USB_BYTES_PER_S

    link.allow(length_s)
    for last_try in (False, True):
        # Sampling starts as the last step of opening, so just before the radio's reply, unless that was held up.
        asked_s, start_s = _open_buffer(link, clock, channels, padded, "starting a capture")
        if start_s - asked_s > SLOW_OPENING_S + transfer_s and not last_try:
            continue
        if not _overflows(link, clock, asked_s + length_s):
            break
    else:
        link.call("ending a capture", lambda sdr: sdr.rx_destroy_buffer())
        raise SamplesLost(
            f"{link.place}: the receiver overflowed in two captures running, so samples are missing. "
            "Lower radio.sample_rate_hz, and close other programs that use the radio."
        )
    remaining_s = max(start_s + length_s - clock.now(), 0)
    block = _read_block(link, channels, padded, remaining_s + transfer_s)
    link.call("ending a capture", lambda sdr: sdr.rx_destroy_buffer())
    return Capture(_to_complex(block, channels, samples), start_s)


class Stream:
    """Blocks of about `samples` samples without a gap. The radio fills a queue of them while the host reads.

    When the queue is full the radio drops samples and raises its overflow flag. The gap then lies somewhere after the
    blocks that wait, so a block is sound if the flag is still down once it has been read.
    """

    def __init__(self, link: Link, clock: Clock, channels: int, samples: int, rate_hz: float) -> None:
        self.count = 0
        """How many samples it has given."""
        self._link, self._channels, self._samples, self._rate_hz = link, channels, samples + samples % 2, rate_hz
        length_s = self._samples / rate_hz
        self._wait_s = length_s + self._samples * channels * SAMPLE_BYTES / SLOW_USB_BYTES_PER_S
        fitting = MAX_BUFFER_SAMPLES // (self._samples * channels)
        buffers = max(min(math.ceil(STREAM_QUEUE_S / length_s), MOST_KERNEL_BUFFERS, fitting), 2)
        link.allow(length_s)
        link.call("setting the kernel's buffers", lambda sdr: sdr._rxadc.set_kernel_buffers_count(buffers))
        for _ in range(2):  # The time of every sample rests on this one, so a slow opening is tried again.
            asked_s, self._start_s = _open_buffer(link, clock, channels, self._samples, "starting a stream")
            if self._start_s - asked_s <= SLOW_OPENING_S:
                break
        _clear_overflow(link)

    def read(self) -> Capture | None:
        """The next block, or None if samples have been lost."""
        block = _read_block(self._link, self._channels, self._samples, self._wait_s)
        if _has_overflowed(self._link):
            return None
        start_s, self.count = self._start_s + self.count / self._rate_hz, self.count + self._samples
        return Capture(_to_complex(block, self._channels, self._samples), start_s)

    def close(self) -> None:
        self._link.call("ending a stream", lambda sdr: sdr.rx_destroy_buffer())
        prepare_captures(self._link)


def _open_buffer(link: Link, clock: Clock, channels: int, samples: int, doing: str) -> tuple[float, float]:
    """Open a new Rx buffer, which starts the sampling. Gives the times just before and just after that."""

    def action(sdr: Any) -> tuple[float, float]:
        sdr.rx_destroy_buffer()
        sdr.rx_enabled_channels = list(range(channels))
        sdr.rx_buffer_size = samples
        asked_s = clock.now()
        sdr._rx_init_channels()
        return asked_s, clock.now()

    return link.call(doing, action)


def _read_block(link: Link, channels: int, samples: int, wait_s: float) -> bytearray:
    def action(sdr: Any) -> bytearray:
        # `rx()` would hide when the buffer opened, and copy the block several times on its way to complex128.
        sdr._rxbuf.refill()
        return sdr._rxbuf.read()

    block = link.call("capturing", action, wait_s)
    if len(block) != samples * channels * SAMPLE_BYTES:
        raise link.fail(f"a capture of {samples} samples came back as {len(block)} bytes. Replug the radio.")
    return block


def _clear_overflow(link: Link) -> None:
    link.call("clearing the overflow flag", lambda sdr: sdr._rxadc.reg_write(STATUS_REGISTER, OVERFLOW))


def _has_overflowed(link: Link) -> bool:
    return bool(link.call("reading the overflow flag", lambda sdr: sdr._rxadc.reg_read(STATUS_REGISTER)) & OVERFLOW)


def _overflows(link: Link, clock: Clock, earliest_end_s: float) -> bool:
    """Whether samples are lost while the block fills. Once it is full the flag rises anyway, and means nothing."""
    if clock.now() > earliest_end_s - LAST_LOOK_S:
        return False
    _clear_overflow(link)
    clock.sleep_until(earliest_end_s - LAST_LOOK_S)
    return _has_overflowed(link) and clock.now() < earliest_end_s


def _to_complex(block: bytearray, channels: int, samples: int) -> Complexes:
    """Interleaved int16 (I0 Q0 I1 Q1) to (channels, samples) complex64."""
    # Each I and Q pair moves as one 32-bit word, so the strided copy has half as many steps.
    pairs = np.frombuffer(block, "<i4").reshape(-1, channels)[:samples].T
    counts = np.ascontiguousarray(pairs).view("<i2")
    return np.multiply(counts, 1 / RX_FULL_SCALE, dtype=np.float32).view(np.complex64)
