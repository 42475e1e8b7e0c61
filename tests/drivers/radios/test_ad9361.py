"""What the AD9361 and its Linux driver do unasked, first on the bare emulator and then under the driver."""

import contextlib
import time

import numpy as np
import pytest

from drivers.radios.pluto import Pluto
from hil.devices import DeviceError
from hil.devices.clocks import WallClock
from sim_backend.emulators.pluto import VirtualPluto
from tests.drivers.radios.rig import ADC, DAC, PHY, Probe, Wire
from tests.process_rig import wait_for


@contextlib.contextmanager
def rig(shared_clock=False, **board):
    probe = Probe()
    with VirtualPluto(probe, **board) as virtual, Wire(virtual) as wire:
        radio = Pluto("ap", virtual.uri, WallClock(), shared_clock=shared_clock)
        with contextlib.closing(radio):
            yield radio, virtual, probe, wire


@pytest.mark.parametrize(("mode", "bursts"), [("auto", 3), ("manual", 2), ("manual_tx_quad", 0)])
def test_a_new_rate_bandwidth_or_tx_frequency_radiates_unless_that_is_turned_off(mode, bursts):
    with rig() as (_, virtual, probe, wire):
        wire.write(f"{PHY} calib_mode", mode)
        wire.write(f"{PHY} INPUT voltage0 sampling_frequency", 4_000_000)
        wire.write(f"{PHY} INPUT voltage0 rf_bandwidth", 2_000_000)
        wire.write(f"{PHY} OUTPUT altvoltage1 frequency", 5_800_000_000)
        assert (virtual.bursts, probe.loudest_db) == (bursts, 0 if bursts else -10)


def test_a_receiver_never_bursts_and_is_handed_back_as_it_booted():
    with rig() as (radio, virtual, probe, wire):
        radio.connect()
        radio.tune(5.8e9, 1.6e6, 2)
        radio.trim(12)
        radio.capture(16)
        radio.close()
        assert (virtual.bursts, wire.read(f"{PHY} calib_mode")) == (0, "auto")
        wire.ask(f"OPEN {ADC} 16 00000003")
        wait_for(lambda: len(probe.windows) == 1 + 4, "the next program's four blocks")


def test_the_receivers_quadrature_is_corrected_at_the_carrier_and_then_frozen():
    with rig() as (radio, _, probe, wire):
        radio.connect()
        radio.tune(3.5e9, 1.6e6, 2)
        probe.signal = np.tile(0.5 * np.exp(2j * np.pi * np.arange(64) / 16), (2, 1))
        spectrum = np.abs(np.fft.fft(radio.capture(64).samples[0]))
        assert spectrum[-4] < 0.003 * spectrum[4]
        assert wire.read(f"{PHY} INPUT voltage0 quadrature_tracking_en") == "0"


def test_a_waveform_and_each_request_take_their_time_on_usb():
    with rig() as (_, _, _, wire):
        began_s = time.monotonic()
        for _ in range(40):
            wire.read(f"{PHY} calib_mode")
        assert time.monotonic() - began_s > 40 * 0.0005
        assert wire.ask(f"OPEN {DAC} 500000 00000003 CYCLIC") == 0
        began_s = time.monotonic()
        assert wire.ask(f"WRITEBUF {DAC} 2000000", bytes(2_000_000)) == 0
        assert int(wire.stream.readline()) == 2_000_000 and time.monotonic() - began_s > 2e6 / 14.6e6


def test_a_radio_whose_calibrations_cannot_be_stopped_is_not_tuned():
    with rig() as (radio, virtual, _, _):
        virtual.ignore_writes("calib_mode")
        radio.connect()
        with pytest.raises(DeviceError, match="tuning would radiate"):
            radio.tune(5.8e9, 1.6e6, 2)
        assert virtual.bursts == 0


def test_the_dc_offset_from_boot_swamps_the_second_channel_until_the_driver_tunes():
    with rig() as (radio, _, probe, wire):
        probe.levels = [0j, 0j]
        wire.write(f"{PHY} OUTPUT altvoltage0 frequency", 5_800_000_000)
        wire.write(f"{PHY} INPUT voltage1 gain_control_mode", "manual")
        wire.write(f"{PHY} INPUT voltage1 hardwaregain", 60)
        assert wire.ask(f"OPEN {ADC} 2 0000000f") == 0
        assert 20 * np.log10(wire.block(16)[2] / 2048) == pytest.approx(-2, abs=0.1)
        wire.ask(f"CLOSE {ADC}")
        radio.connect()
        radio.tune(5.8e9, 1.6e6, 2)
        radio.set_rx_gain(60)
        assert not radio.capture(16).samples.any() and radio.dc_calibration_due
        radio.calibrate_dc()
        radio.connect()
        radio.tune(5.8e9, 1.6e6, 2)
        assert not radio.dc_calibration_due


def test_the_sample_clock_moves_in_steps_of_one_part_in_the_modulus():
    with rig() as (radio, _, probe, _):
        radio.connect()
        radio.tune(2.4e9, 1.6e6, 2)
        for error_ppm in (0, 3.3, -17):
            radio.trim(error_ppm)
            steps = 512 * probe.tunings[-1][1] / (40e6 * (1 + 1e-6 * probe.trim_ppm)) * 2_088_960
            assert steps == pytest.approx(round(steps), abs=1e-4)


def test_a_stored_crystal_correction_is_set_aside_under_a_shared_clock():
    with rig(shared_clock=True, xo_hz=40_000_400) as (radio, _, probe, wire):
        radio.connect()
        assert probe.trim_ppm == 0
        radio.close()
        assert wire.read(f"{PHY} xo_correction") == "40000400"


def test_a_chip_that_was_left_asleep_and_deaf_is_woken():
    with rig() as (radio, _, probe, wire):
        wire.write(f"{PHY} OUTPUT altvoltage0 powerdown", 1)
        wire.write(f"{PHY} ensm_mode", "sleep")
        radio.connect()
        radio.tune(2.4e9, 1.6e6, 2)
        radio.set_rx_gain(0)
        assert radio.capture(2).samples[:, 0].tolist() == probe.levels


def test_an_fmcomms5_samples_and_sends_on_four_channels_in_step():
    with rig(channels=4, fmcomms=True) as (radio, virtual, probe, _):
        probe.signal = np.tile(0.5 * np.exp(2j * np.pi * np.arange(64) ** 2 / 64), (4, 1)).astype(np.complex64)
        assert radio.connect().channels == 4
        radio.tune(5.8e9, 1.6e6, 4)
        radio.set_rx_gain(50)
        turns = radio.capture(64).samples / probe.signal
        assert turns == pytest.approx(np.repeat([[1], [1], [turns[2, 0]], [turns[2, 0]]], 64, axis=1), abs=3e-3)
        assert (abs(turns[2, 0]), virtual.bursts) == (pytest.approx(1, abs=3e-3), 0)
        radio.transmit(np.outer([0.2, 0.4, 0.6, 0.8], np.ones(4, complex)), -20)
        assert np.abs(probe.radiated()[:, 0]) == pytest.approx([0.02, 0.04, 0.06, 0.08], abs=1e-4)
        radio.silence()
        assert not virtual.transmitting
