"""Bursts of interference are found and blanked, and the channel is then as it would be without them."""

import numpy as np
import pytest

from hil import load_bench
from hil.bench import derived
from hil.bus.messages import Sense
from hil.downlink.ofdm import OfdmFrame
from hil.node.levels import level_of
from hil.sensing.waveforms.bursts import clear_samples, occupied
from hil.sensing.waveforms.tones import pilot
from tests.hil.sensing.test_demodulator import STILL, Stream
from tests.rig import Rig

BENCHES = {"wired": ("starter", []), "comb": ("starter", ["radio.shared_clock=true"]), "switched": ("office", [])}
LOUD_WIFI = "sim.wifi=[{ position_m=[1, 1, 2], busy_fraction=0.5 }]"


def noise(shape, power, seed=0):
    return (np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] * np.sqrt(power / 2)).astype(np.complex64)


def test_a_burst_far_below_the_tones_is_found_to_within_two_frames():
    plan = derived.tone_plan(load_bench("starter"))
    samples = np.tile(plan.waveform(0).sum(axis=0), (2, 8)) + noise((2, 8 * 4096), 1e-4)
    assert clear_samples(samples, occupied(plan), 0) is None
    samples[:, 5000:5320] += noise((2, 320), 1e-3, seed=1)  # 19 dB below the tones, and 10 dB above the noise.
    samples[:, -3:] += 1
    clear = clear_samples(samples, occupied(plan), 0)
    assert not clear[5000:5320].any() and not clear[-3:].any() and clear[:4970].all() and clear[5350:-45].all()


@pytest.mark.parametrize("settings", [[], ["ap.*.switch.dwell_s=180e-6", "radio.sample_rate_hz=3e6"]])
def test_the_edges_of_switches_are_no_bursts(settings):
    rig = Rig(load_bench("office", ["radio.cpi_s=0.08", "sim.noise_figure_db=0", *settings]), left_ppm=0.25)
    assert [rig.sense(rx).blanked_fraction for rx in rig.receivers] == [0, 0, 0]


def test_neither_the_downlinks_data_nor_a_converters_last_bit_is_a_burst():
    plan = derived.tone_plan(load_bench("starter"))
    data = np.tile(OfdmFrame(plan, 4096).waveform(np.eye(2) + 0j, np.ones((1, 2))), 8).astype(np.complex64)
    assert clear_samples(data + noise(data.shape, 1e-7), occupied(plan), 0) is None
    assert clear_samples(noise(data.shape, 0.06).round() / 2048, occupied(plan), 0) is None


@pytest.mark.parametrize("kind", BENCHES)
def test_a_stream_keeps_its_phase_and_its_echo_through_wifi_that_is_busy_half_of_the_time(kind):
    preset, settings = BENCHES[kind]
    quiet, busy, still = (
        Stream(load_bench(preset, settings + more)).channel(1, 1.4, 1) for more in ([], [LOUD_WIFI], [LOUD_WIFI, STILL])
    )
    assert len(busy) == len(still) == len(quiet) and not len(busy.gaps_s) and not len(still.gaps_s)
    # At worst a hole holds no echo, which is an error of sqrt(1/2) of it.
    assert np.linalg.norm(busy.values - quiet.values) < 0.5**0.5 * np.linalg.norm(
        quiet.values - quiet.values.mean(axis=0)
    )
    assert np.linalg.norm(still.values - still.values.mean(axis=0)) < 0.02 * np.linalg.norm(still.values)


def test_a_beacon_leaves_no_gap_and_a_sample_that_is_lost_beside_it_still_does():
    for lost, gaps in ((0, 0), (1, 1)):
        stream = Stream(load_bench("starter", [STILL]))
        stream.channel(1)
        block = stream.read(1.1)
        block.samples[:, 60_000:60_320] += noise((2, 320), 1.0)
        stream.push(type(block)(np.delete(block.samples, slice(60_100, 60_100 + lost), axis=1), block.start_s))
        assert len(stream.channel(1).gaps_s) == gaps


def test_a_switchs_dwell_is_heard_through_wifi_and_its_bursts_do_not_count_as_clipping():
    rig = Rig(load_bench("office", [STILL, LOUD_WIFI, "sim.wifi.0.power_dbm=35"]))
    capture = rig.capture("rx0")
    report = rig.receivers["rx0"].reduce(capture, Sense(-1, rig.arrays, with_static=True))
    assert np.abs(capture.samples.real).max() > 0.99 and report.peak < 0.3
    assert [(link.tx_dwell_s, link.rx_dwell_s) for link in report.links] == [pytest.approx([128e-6] * 2, rel=0.01)] * 2


def test_a_pilot_is_measured_under_bursts_that_are_fifty_decibels_stronger():
    plan = derived.tone_plan(load_bench("starter"))
    count = np.arange(8 * 4096)
    tone = np.tile(pilot(1), 8) * 0.005 * np.exp(2j * np.pi * 91e3 / 0.8e6 * count)
    bursts = noise((2, len(count)), 0.1, seed=1) * (count % 1500 < 700)
    level = level_of((tone + noise((2, len(count)), 1e-8) + bursts).astype(np.complex64), plan, 0)
    assert level.pilot_offset_hz == pytest.approx(91e3, abs=2) and level.pilot_snr_db > 50
    assert level.peaks == pytest.approx([0.0012] * 2, rel=0.2)
