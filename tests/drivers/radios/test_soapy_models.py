"""The driver on each kind of virtual SoapySDR radio, against the habits of that kind's real module."""

import time

import numpy as np
import pytest

import hil
from drivers.radios.soapy import streams
from drivers.radios.soapy.library import RX, TX
from tests.drivers.radios.rig import TONES, soapy_rig
from tests.process_rig import wait_for

KINDS = ["uhd", "bladerf", "lime"]


def is_on_air(probe, waveform):
    return (
        probe.emission and probe.emission[0].shape[1] > 2 and np.allclose(probe.emission[0][:, :16], waveform, 0, 1e-3)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_gain_counts_from_full_power_also_after_silence(kind):
    with soapy_rig(sends=True, kind=kind) as (radio, _, probe):
        for gain_db in (-20, -10):
            radio.transmit(TONES, gain_db)
            wait_for(lambda: is_on_air(probe, TONES), "the waveform")
            assert probe.emission[1] == probe.loudest_db == gain_db
            radio.silence()


@pytest.mark.parametrize(("kind", "front_end_db"), [("uhd", 20), ("bladerf", 32), ("lime", 31)])
def test_an_rx_gain_holds_in_every_capture_and_stream(kind, front_end_db):
    with soapy_rig(sends=False, kind=kind) as (radio, _, probe):
        assert radio.set_rx_gain(30.2) == 30
        for take in (radio.capture, radio.capture, radio.read_stream):
            take(100)
            assert probe.rx_gain_db == front_end_db
        assert radio.set_rx_gain(25) == 25 and probe.rx_gain_db == front_end_db - 5


def test_a_limesdrs_two_channels_stay_on_one_frequency_after_a_trim():
    with soapy_rig(sends=False, kind="lime") as (radio, _, probe):
        probe.signal = np.tile(0.5 * np.exp(2j * np.pi * np.arange(20_000) / 16), (2, 1))
        radio.trim(10)
        first, second = radio.capture(2000).samples
        assert np.abs(first - second).max() < 1e-3


def test_a_limesdrs_new_waveform_is_on_the_air_when_transmit_returns():
    with soapy_rig(sends=True, kind="lime") as (radio, virtual, probe):
        radio.transmit(TONES, -20)
        time.sleep(0.1)  # A queue of seconds would fill in this time.
        radio.transmit(TONES.conj(), -20)
        time.sleep(0.3)
        assert is_on_air(probe, TONES.conj())
        radio.silence()
        radio.transmit(TONES, -20)
        assert virtual.bursts == 1


@pytest.mark.parametrize("serial", ["0009072C00D51D1F", "0x9072c00d51d1f"])
def test_a_limesdrs_serial_number_may_be_given_in_either_form(serial):
    with soapy_rig(sends=False, kind="lime", own_serial="0009072C00D51D1F", serial=serial) as (radio, _, _):
        assert radio.connect().serial == "0x9072c00d51d1f"


def test_a_b210s_two_tx_channels_are_aligned_from_the_start_and_again_after_an_underrun():
    with soapy_rig(sends=True) as (radio, virtual, probe):
        radio.transmit(TONES, -20)
        wait_for(lambda: is_on_air(probe, TONES), "aligned channels")
        virtual.overflow()
        wait_for(lambda: radio.underruns, "the underrun")
        wait_for(lambda: is_on_air(probe, TONES), "aligned channels")


def test_a_b210s_filters_are_narrow_and_its_quadrature_is_corrected_at_the_carrier_and_then_frozen():
    with soapy_rig(sends=False) as (radio, virtual, _):
        radio.capture(100)
        assert virtual.model.filter_hz[RX] == 1.6e6
        assert (virtual.model.iq_corrected_hz, virtual.model.values["iq_tracking", RX]) == (2.45e9, [0, 0])
    with soapy_rig(sends=True) as (radio, virtual, _):
        radio.transmit(TONES, -20)
        assert virtual.model.filter_hz[TX] == 1.6e6


def test_a_bladerfs_underrun_is_counted_by_its_host(monkeypatch):
    with soapy_rig(sends=True, kind="bladerf") as (radio, _, probe):
        radio.transmit(TONES, -20)
        before, pauses_s, pointers = radio.underruns, [0.2], streams._pointers

        def held_up(*arguments):
            time.sleep(pauses_s.pop() if pauses_s else 0)
            return pointers(*arguments)

        monkeypatch.setattr(streams, "_pointers", held_up)
        wait_for(lambda: probe.gaps_s and radio.underruns > before, "the underrun")


def test_a_bladerfs_stream_outlasts_a_busy_host_although_it_could_not_report_a_loss():
    with soapy_rig(sends=False, kind="bladerf") as (radio, _, probe):
        radio.read_stream(1000)
        time.sleep(0.15)
        radio.read_stream(70_000)
        (first_s, samples, _), (second_s, _, _) = probe.windows[:2]
        assert second_s - first_s == pytest.approx(samples / 1.6e6, abs=1e-5)


def test_an_old_module_is_refused_for_what_it_cannot_do_with_the_version_that_is_needed():
    with soapy_rig(sends=False, kind="bladerf", old_module=True, channels=1) as (radio, _, _):
        assert radio.capture(100).samples.shape == (1, 100)
        with pytest.raises(hil.SettingError, match=r"too old to stream 2 channels.*SoapyBladeRF 0\.4\.2"):
            radio.tune(2.45e9, 1.6e6, 2)
    for kind, needed in (("bladerf", r"SoapyBladeRF 0\.4\.2"), ("lime", r"LimeSuite 23\.10")):
        with (
            pytest.raises(hil.SettingError, match=f"too old to choose a clock.*{needed}"),
            soapy_rig(sends=False, kind=kind, old_module=True, shared_clock=True),
        ):
            pass


@pytest.mark.parametrize(("kind", "source"), [("bladerf", "ref_in"), ("lime", "external")])
def test_a_shared_clock_selects_each_kinds_reference_and_an_unknown_one_is_refused(kind, source):
    with soapy_rig(sends=False, kind=kind, shared_clock=True) as (radio, _, _):
        assert radio.attributes()["clock"] == source
    with pytest.raises(hil.SettingError, match=source), soapy_rig(False, ",clock_source=gps", kind=kind):
        pass
