"""From a stream of samples to a channel that is continuous, whatever blocks the samples come in."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import Capture, load_bench
from hil.bench import derived
from hil.bus.messages import Sense
from hil.node.channel_receiver import ChannelReceiver
from hil.sensing.channel import joined
from hil.sensing.waveforms.switch import heard_cycle
from hil.sensing.waveforms.tones import plan_tones
from tests.rig import LIGHT_MPS, Rig, ap, make_bench, straight_path

STILL = "sim.trajectory=none"


class Stream:
    """rx0's samples from the time 1 s on, through its demodulator."""

    def __init__(self, bench, seed=0, start_s=1.0, link=0):
        self.link = link
        self.rig, self.count, self.parts = Rig(bench, seed, left_ppm=0.0 if bench.radio.shared_clock else 0.1), 0, []
        self.rig.clock.sleep_until(start_s)
        rx = next(each for each in bench.ap if each.name == "rx0")
        self.demodulator = derived.demodulator(bench, rx, self.rig.plan)
        windows = ChannelReceiver(bench, "rx0", None, derived.slow_time(bench, rx, self.rig.plan))
        self.arrays = [array for array, _ in windows.arrays(Sense(0, self.rig.arrays))]

    def read(self, windows):
        return self.rig.radios["rx0"].read_stream(round(windows * self.rig.plan.samples))

    def push(self, block):
        heard, _ = self.demodulator.push(block.samples, block.start_s, self.count, self.arrays[0], self.arrays[1:])
        self.count += block.samples.shape[1]
        self.parts.append(heard[self.link].channel)

    def channel(self, *windows):
        for size in windows:
            self.push(self.read(size))
        return joined(self.parts)


@pytest.mark.parametrize(
    "bench",
    [
        load_bench("starter", [STILL, "sim.drift_ppm_per_s=0.02"]),
        load_bench("starter", [STILL, "radio.shared_clock=true"]),
        load_bench("office", [STILL, "radio.cpi_s=0.08"]),
    ],
    ids=["wired", "comb", "switched"],
)
@settings(max_examples=4)
@given(st.floats(1, 2.5), st.lists(st.floats(0.1, 2.5), min_size=2, max_size=3))
def test_a_still_rooms_channel_is_one_even_stretch_of_one_value_whatever_the_blocks(bench, first, later):
    channel = Stream(bench).channel(first, *later)
    assert channel.after_gap.tolist() == [True] + [False] * (len(channel) - 1)
    assert np.diff(channel.t_s) == pytest.approx(np.diff(channel.t_s).mean(), rel=5e-3)
    assert np.ptp(channel.t_s) == pytest.approx((first + sum(later)) * bench.radio.cpi_s, abs=0.02)
    values = channel.values.reshape(len(channel), -1)
    assert np.linalg.norm(values - values.mean(axis=0), axis=1).max() < 0.02 * np.linalg.norm(values.mean(axis=0))


def test_the_channel_follows_a_path_that_changes_by_less_than_a_cycle_in_each_window(tmp_path):
    """Breathing is as slow. The echo's phase is -2 pi (path length) / wavelength, against the direct path's."""
    aps = [ap("tx0", [-2, 0], 0, 1), ap("rx0", [2, 0], 180, 1)]
    path = straight_path(tmp_path, (0, 1.5), (0, 0.04))
    bench = make_bench(aps, path, carrier_hz=5.8e9, cpi_s=0.16, half_m=2, rate_hz=0.8e6, shared=False)
    channel = Stream(bench, start_s=0.1).channel(*[1] * 11)
    amplitude, length_m = np.abs(channel.values.ravel()), 2 * np.hypot(2, 1.5 + 0.04 * (channel.t_s - 1))
    phase = 2 * np.pi * 5.8e9 / LIGHT_MPS * length_m
    basis = np.column_stack([np.ones(len(phase)), np.cos(phase), np.sin(phase)])
    assert np.ptp(phase) > 2 * np.pi and np.linalg.lstsq(basis, amplitude)[1][0] < 0.01 * len(phase) * amplitude.var()


def test_the_common_phase_turns_at_the_carrier_frequency_offset_across_blocks():
    stream = Stream(load_bench("starter", [STILL, "sim.linewidth_hz=0", "sim.drift_ppm_per_s=0"]))
    channel = stream.channel(1, 1, 1.6, 1)
    offset_hz = np.diff(channel.common_phase_rad) / np.diff(channel.t_s) / (2 * np.pi)
    assert offset_hz == pytest.approx(0.1e-6 * 5.8e9, abs=2)


@pytest.mark.parametrize("shared_clock", ["false", "true"])
def test_a_wired_transmitters_phases_do_not_depend_on_when_the_receiver_starts(shared_clock):
    bench = load_bench(
        "starter", [STILL, f"radio.shared_clock={shared_clock}", "sim.reflectors=0", "ap.tx0.elements=4"]
    )
    for start_s in (1.0, 1.0003217, 7.77777):
        stream = Stream(bench, start_s=start_s)
        tx, rx = (stream.rig.world.stations[name] for name in ("tx0", "rx0"))
        expected = tx.wiring()[0] @ stream.rig.world.static(tx, rx, 0.0, 0.1, np.array([5.8e9]))[0, 0, 0]
        turned = stream.channel(1).values[:, 0, :, 0].mean(axis=0) / expected
        assert np.abs(np.angle(turned / turned[0])).max() < 0.03


@pytest.mark.parametrize("lost", [1, 37, 5000])
@pytest.mark.parametrize("at", [0.0, 0.5])
def test_samples_that_go_missing_unreported_leave_a_marked_gap(lost, at):
    stream = Stream(load_bench("starter", [STILL]))
    stream.channel(1, 1)
    block, cut = stream.read(1.1), round(at * stream.rig.plan.samples)
    stream.push(Capture(np.delete(block.samples, slice(cut, cut + lost), axis=1), block.start_s))
    ((before_s, after_s),) = stream.channel(1, 1).gaps_s
    assert before_s < block.start_s + at * 0.16 < after_s < before_s + 0.2


def test_a_walker_who_shades_the_reference_antenna_leaves_no_gap(tmp_path):
    path = straight_path(tmp_path, (-1.05, 3.25), (0.2, -0.9), at_s=1.5)  # Across the line from tx1 to rx0.
    channel = Stream(load_bench("office", [path]), link=1).channel(*[1] * 7)
    level = np.abs(channel.values[:, 0, 0, 0])
    assert level.min() < 0.3 * level.max() and not len(channel.gaps_s) and len(channel) >= 7 * 44


@given(st.lists(st.integers(1, 8), min_size=1, max_size=4), st.booleans())
def test_every_tone_is_a_whole_multiple_of_the_timing_pairs_distance_from_it(channels, shared):
    plan = plan_tones(channels, [], 8e6, 0.16, 100, None if shared else 2.4e9, [count > 1 for count in channels])
    tones = np.concatenate([plan.tones_hz(tx) for tx in range(len(channels))])
    assert np.diff(np.sort([*tones, *-tones, 0])).min() > 100 and np.abs(tones).max() < 0.48 * 8e6
    for count, bins, timing in zip(channels, plan.bins, plan.timing, strict=True):
        assert (timing is None) == (count == 1)
        assert timing is None or not ((bins - timing.bin) % (bins[timing.channel] - timing.bin)).any()


def test_a_bench_with_no_room_for_timing_tones_keeps_its_plain_tones():
    crowded = ["ap.tx0.elements=8", "ap.rx0.elements=4", "ap.rx0.switch={dwell_s=128e-6}"]
    assert derived.tone_plan(load_bench("starter", crowded)).timing == (None,)
    assert derived.tone_plan(load_bench("starter", [*crowded, "radio.sample_rate_hz=1e6"])).timing[0]


@given(st.floats(3, 40), st.integers(2, 16), st.integers(0, 99))
def test_a_switchs_cycle_is_heard_without_knowing_its_dwell(dwell, elements, seed):
    rng = np.random.default_rng(seed)
    gains = np.append(0.02, np.exp(2j * np.pi * rng.random(elements)) * rng.uniform(0.7, 1.3, elements))
    signal = np.convolve(gains[(np.arange(20000) / dwell).astype(int) % len(gains)], np.ones(3) / 3, "same")
    assert heard_cycle(signal + 0.02 * rng.normal(size=20000)) == pytest.approx(dwell * len(gains), rel=0.004)
    assert heard_cycle(1 + 0.3 * rng.normal(size=20000) + 0j) is None


def test_an_echo_that_is_stronger_than_the_direct_path_leaves_no_gap():
    channel = Stream(
        load_bench("starter", ["ap.rx0.position_m=[2.8, -1.6, 1.2]", "ap.rx0.facing_deg=150"]), start_s=0.0
    )
    channel = channel.channel(*[1] * 6)
    level = np.abs(channel.values[:, 0, 1, 0])
    assert level.std() > 0.3 * level.mean() and not len(channel.gaps_s)
