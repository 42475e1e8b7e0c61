"""The channel level against the channel that a receiver finds in the samples, and against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import load_bench
from hil.bus.messages import ArrayState, pack
from hil.sensing.channel import joined
from tests.rig import ap, make_bench
from tests.sim_backend.devices.rig import LevelRig

LEVELS = "iq", "channel"
LOUD = "sim.tx_power_dbm=35"
SWITCHED = "ap.*.switch.dwell_s=128e-6"


def pair(*overrides, elements=2, shared=False, rate_hz=8e5):
    aps = [ap("tx0", [-3, 0], 20, elements), ap("rx0", [2, 2], 200, elements)]
    settings = {"carrier_hz": 5.8e9, "cpi_s": 0.16, "half_m": 1.5, "rate_hz": rate_hz, "shared": shared}
    return make_bench(aps, "sim.cable_phase_deg=180", "sim.cable_gain_db=1", *overrides, **settings)


def without_column_phases(channel):
    """(L, R, T), with each Tx port turned so that its mean is real at the first Rx port."""
    values = channel.values[..., 0]
    return values * np.exp(-1j * np.angle(values[:, :1].mean(axis=0)))


@pytest.mark.parametrize(
    "bench",
    [
        pair(LOUD, "sim.body=person", "sim.room={}"),
        pair(LOUD, "sim.body=person", "sim.room={}", "sim.switch_leakage_db=-20", SWITCHED, elements=4),
        pair(LOUD, "sim.rcs_m2=20", "sim.faults=['crossed rx0 0 2', 'dead tx0 1']", SWITCHED, elements=4),
        pair(LOUD, "sim.wall_reflection=0.4", "sim.fluctuation_db=3", shared=True, elements=3, rate_hz=5e4),
    ],
    ids=["wired", "switched", "faults", "comb"],
)
def test_both_levels_give_the_same_static_paths_and_the_same_echo(bench):
    sampled, direct = (
        without_column_phases(LevelRig(bench, level, rx_gain_db=20).channels("rx0", 2.0)[0]) for level in LEVELS
    )
    assert np.array_equal(sampled != 0, direct != 0)
    moving = sampled - sampled.mean(axis=0)
    assert np.linalg.norm(direct - sampled) < 0.03 * np.linalg.norm(sampled)
    assert np.linalg.norm(direct - direct.mean(axis=0) - moving) < 0.2 * np.linalg.norm(moving)


def test_both_levels_follow_a_precoder_and_elements_that_move():
    bench, channels = pair(LOUD, "ap.rx0.actuator.travel_m=0.05", "sim.trajectory=none", shared=True, rate_hz=5e4), []
    for level in LEVELS:
        rig = LevelRig(bench, level, rx_gain_db=20)
        rig.want("tx0", precoder=pack(np.array([[1, 1j], [0.5, -1]])))
        rig.world.stations["rx0"].rods.drive(1.9, np.array([0.02, -0.02]))
        channels.append(without_column_phases(rig.channels("rx0", 2.0)[0])[4:-4])
    sampled, direct = channels
    assert np.linalg.norm(sampled - sampled.mean(axis=0)) > 0.1 * np.linalg.norm(sampled)
    assert np.linalg.norm(direct - sampled) < 0.03 * np.linalg.norm(sampled)


def test_the_noise_of_a_wired_stream_is_kt_times_the_noise_figure_over_the_time_of_one_sample():
    rig = LevelRig(
        pair("sim.trajectory=none", "sim.noise_figure_db=9", shared=True, elements=4, rate_hz=5e4), "channel"
    )
    (channel,) = rig.channels("rx0")
    expected_db = -174 + 9 + 50 - 10 * np.log10(channel.t_s[1] - channel.t_s[0])
    assert 10 * np.log10(channel.values.var(axis=0, ddof=1).mean()) == pytest.approx(expected_db, abs=0.5)


@pytest.mark.parametrize(
    "cause", ["sim.noise_figure_db=35", "sim.linewidth_hz=20", LOUD], ids=["thermal noise", "phase noise", "spurs"]
)
def test_both_levels_leave_the_same_noise_in_switched_streams(cause):
    bench, powers = pair("sim.trajectory=none", "sim.drift_ppm_per_s=0.002", SWITCHED, cause, elements=8), []
    for level in LEVELS:
        rigs = (LevelRig(bench, level, seed, rx_gain_db=20) for seed in range(4))
        variance = np.mean([rig.channels("rx0")[0].values[..., 0].var(axis=0) for rig in rigs], axis=0)
        powers.append([variance[1:, 0].mean(), variance[0, 1:].mean()])
    assert 10 * np.log10(np.divide(*powers)) == pytest.approx([0, 0], abs=2.5)


@pytest.mark.parametrize("power_dbm", [-28, 20], ids=["hardly above the noise", "blanked"])
@pytest.mark.parametrize("kind", ["sim.reflectors=0", SWITCHED, "radio.shared_clock=true"])
def test_both_levels_blank_the_same_wifi_and_leave_the_same_noise(kind, power_dbm):
    wifi = f"sim.wifi=[{{ position_m=[-3, -3], busy_fraction=0.4, power_dbm={power_dbm} }}]"
    bench, found = pair("sim.trajectory=none", "sim.tx_power_dbm=0", wifi, kind, elements=4, rate_hz=1.6e6), []
    for level in LEVELS:
        rig = LevelRig(bench, level, rx_gain_db=20)
        variance = np.mean([rig.channels("rx0", t_s)[0].values[:, 1:, 0].var(axis=0) for t_s in (1, 2, 3)])
        report = rig.sense("rx0", 4)
        found.append((10 * np.log10(variance), report.blanked_fraction, report.peak))
    (sampled_db, sampled_blanked, sampled_peak), (noise_db, blanked, peak) = found
    assert noise_db == pytest.approx(sampled_db, abs=1.5) and peak == pytest.approx(sampled_peak, rel=0.3)
    if power_dbm > 0:  # Near the threshold a receiver finds parts of bursts, and the channel level all or none.
        assert blanked == pytest.approx(sampled_blanked, abs=0.02) and blanked > 0.3


@pytest.mark.parametrize(("rate_hz", "timed"), [(8e5, True), (1.7e3, False)])
def test_the_phase_between_a_wired_transmitters_tones_is_known_only_with_a_timing_tone(rate_hz, timed):
    rig = LevelRig(pair("sim.trajectory=none", shared=True, rate_hz=rate_hz), "channel")
    firsts = np.array([rig.channels("rx0", t_s)[0].values[:, 0, :, 0].mean(axis=0) for t_s in range(1, 13)])
    agreement = abs(np.sign(firsts[:, 0] / firsts[:, 1]).mean())
    assert agreement > 0.999 if timed else agreement < 0.7


def test_the_common_phase_turns_at_the_carrier_offset_and_wanders_by_the_linewidth():
    rig = LevelRig(pair("sim.trajectory=none", "sim.linewidth_hz=2"), "channel", left_ppm=0.05)
    channel = joined([rig.channels("rx0", t_s, stream_from_s=0.0)[0] for t_s in (1, 2.5, 4)])
    steps_rad, step_s = np.diff(channel.common_phase_rad), channel.t_s[1] - channel.t_s[0]
    assert steps_rad.mean() / (2 * np.pi * step_s) == pytest.approx(0.05e-6 * 5.8e9, abs=2)
    assert steps_rad.var() == pytest.approx(2 * 2 * np.pi * 2 * step_s, rel=0.15)


@settings(max_examples=10)
@given(st.lists(st.floats(0.01, 0.9), min_size=1, max_size=4), st.booleans())
def test_a_stream_is_the_same_channel_however_it_is_cut_into_windows(hops_s, switched):
    bench = pair("sim.tx_power_dbm=60", "sim.rcs_m2=2", *[SWITCHED] * switched)
    times_s, channels = 1 + np.cumsum([0, *hops_s]), []
    for windows_s in (times_s, times_s[[0, -1]] if sum(hops_s) < 2 else times_s):
        rig = LevelRig(bench, "channel")
        channels.append(joined([rig.channels("rx0", t_s, stream_from_s=0.0)[0] for t_s in windows_s]))
    cut, whole = channels
    assert cut.after_gap.tolist() == [True] + [False] * (len(cut) - 1)
    assert np.diff(cut.t_s) == pytest.approx(cut.t_s[1] - cut.t_s[0])
    assert np.linalg.norm(cut.values - whole.values) < 0.02 * np.linalg.norm(whole.values)


def test_a_stream_has_a_gap_where_the_signal_or_the_gain_has_changed():
    rig = LevelRig(pair(), "channel")
    marks = [
        rig.channels("rx0", t_s, stream_from_s=from_s)[0].after_gap[0] for t_s, from_s in ((1, 0), (2, 0), (3, 2.5))
    ]
    rig.want("rx0", rx_gain_db=40.0)
    assert [*marks, rig.channels("rx0", 4, stream_from_s=2.5)[0].after_gap[0]] == [True, False, True, True]


def test_a_link_is_not_heard_if_its_transmitter_is_off_or_too_weak_or_too_far_off_in_frequency():
    silent = LevelRig(pair(), "channel")
    assert silent.channels("rx0") != [None]
    silent.want("tx0", transmit="off")
    for rig in (silent, LevelRig(pair("sim.tx_power_dbm=-40"), "channel"), LevelRig(pair(), "channel", left_ppm=15)):
        assert rig.channels("rx0", 2.0) == [None]


def test_both_levels_take_a_dead_element_for_the_marker_until_they_are_told_of_it():
    bench = pair("sim.trajectory=none", "sim.switch_leakage_db=-25", "sim.faults=['dead rx0 1']", SWITCHED, elements=4)
    for weights, silent in ((b"", 2), (pack(np.array([1, 0, 1, 1])), 1)):
        for level in LEVELS:
            rig = LevelRig(bench, level)
            rig.arrays = rig.arrays[0], ArrayState((0.0,) * 4, weights)
            assert np.abs(rig.channels("rx0")[0].values[:, 1:, 0, 0].mean(axis=0)).argmin() == silent


@pytest.mark.parametrize("preset", ["office", "starter"])
def test_both_levels_hear_the_same_pilot_and_peaks(preset):
    heard = []
    for level in LEVELS:
        rig = LevelRig(load_bench(preset, ["sim.trajectory=none"]), level, left_ppm=3)
        peaks = rig.sensors["rx0"].listen().peaks
        for one in (one for one in rig.bench.ap if one.role == "tx"):
            rig.want(one.name, transmit="pilot" if one.name == "tx0" else "off")
        rig.clock.sleep_until(0.1)
        heard.append((peaks, rig.sensors["rx0"].listen()))
    (sampled_peaks, sampled), (peaks, direct) = heard
    assert peaks == pytest.approx(sampled_peaks, rel=0.25)
    assert direct.pilot_offset_hz == pytest.approx(sampled.pilot_offset_hz, abs=5)
    assert direct.pilot_snr_db == pytest.approx(sampled.pilot_snr_db, abs=5)
