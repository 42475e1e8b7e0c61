"""A radio's stream cut into windows, and the times that its samples are given."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import Capture, DeviceError, SamplesLost
from hil.node.sample_feed import SampleFeed
from hil.node.stream_clock import StreamClock
from hil.sensing.waveforms.tones import plan_tones

RATE_HZ = 10_000.0
PLAN = plan_tones([1], [], RATE_HZ, 0.1, 100, None)


class Counter:
    """A radio, and its clock. Each sample's value is its number since the time 0. `faults` are raised by block."""

    def __init__(self, faults=(), blocks=10**6):
        self.next, self.faults, self.reads, self.blocks = 0, dict(faults), 0, blocks
        self.ended, self.released = 0, threading.Event()

    def now(self):
        return self.next / RATE_HZ

    def read_stream(self, samples):
        self.reads += 1
        if self.reads > self.blocks:
            self.released.wait()
        first, self.next = self.next, self.next + samples
        if self.reads in self.faults:
            raise self.faults[self.reads]
        return Capture(np.arange(first, self.next)[None] + 0j, first / RATE_HZ)

    def end_stream(self):
        self.ended += 1


def numbers(feed, start_s, from_s=0.0):
    capture, first = feed.window(start_s + 0.05, from_s)
    values = capture.samples[0].real.astype(int)
    assert (np.diff(values) == 1).all() and capture.start_s == pytest.approx(values[0] / RATE_HZ)
    return values[0], values[-1] + 1, first


@given(st.lists(st.integers(500, 9000), min_size=1, max_size=6))
def test_each_window_brings_every_sample_since_the_last_and_reads_none_ahead(hops):
    radio = Counter()
    feed, start = SampleFeed(radio, PLAN, 0.1, None), 0
    assert numbers(feed, 0.0) == (0, 1000, 0)
    for hop in hops:
        assert numbers(feed, (start + hop) / RATE_HZ) == (start + 1000, start + hop + 1000, start + 1000)
        start += hop
        assert radio.next == start + 1000


@pytest.fixture
def live():
    feeds = []

    def make(**settings):
        radio = Counter(**settings)
        feeds.append((radio, SampleFeed(radio, PLAN, 0.1, radio)))
        return feeds[-1]

    yield make
    for radio, feed in feeds:
        radio.released.set()
        feed.stop()
        assert radio.ended


def test_samples_from_before_a_change_of_signal_or_a_long_pause_are_dropped_and_the_count_starts_again(live):
    _, feed = live(blocks=80)
    assert numbers(feed, 0.0) == (0, 1000, 0)
    assert numbers(feed, 0.2, from_s=0.1725) == (1725, 3000, 0)
    assert numbers(feed, 0.3, from_s=0.1725) == (3000, 4000, 1275)
    assert numbers(feed, 3.0, from_s=0.1725) == (30_000, 31_000, 0)


def test_an_overflow_is_counted_and_no_window_spans_it(live):
    _, feed = live(faults={2: SamplesLost()}, blocks=8)
    assert numbers(feed, 0.0) == (1000, 2000, 0) and feed.overflows == 1


def test_a_radio_that_keeps_overflowing_or_that_fails_raises_in_the_thread_that_asks(live):
    with pytest.raises(SamplesLost, match="keeps overflowing"):
        live(faults={2: SamplesLost(), 4: SamplesLost()}, blocks=4)[1].window(0.05, 0.0)
    with pytest.raises(DeviceError, match="unplugged"):
        live(faults={2: DeviceError("unplugged")})[1].window(0.05, 0.0)


@pytest.mark.parametrize("error_ppm", [-25, 0, 25])
def test_counted_time_ignores_delays_and_stays_with_the_hosts_clock_for_an_hour(error_ppm):
    clock, rng, block = StreamClock(RATE_HZ), np.random.default_rng(0), Capture(np.zeros((1, 800)), 100.0)
    true_s = 100.0 + 0.08 / (1 + 1e-6 * error_ppm) * np.arange(45_001)
    arrivals_s = true_s[1:] + 0.03 + rng.exponential(0.02, 45_000)
    starts_s = np.array([clock.start_of(block, arrived_s) for arrived_s in arrivals_s])
    assert np.abs(starts_s - true_s[:-1]).max() < 0.004  # Counting alone would be 90 ms off.
    assert np.diff(starts_s) == pytest.approx(0.08, abs=1e-5)


@pytest.mark.parametrize("step_s", [-20, 20])
def test_a_step_of_the_hosts_clock_ends_the_stream(step_s):
    clock, block = StreamClock(RATE_HZ), Capture(np.zeros((1, 800)), 100.0)
    assert clock.start_of(block, 100.1) == 100.0
    assert clock.start_of(block, 100.18 + step_s) is None
