"""The driver and the system's SoapySDR library, with our own module, against a virtual radio."""

import contextlib
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace

import hil
from drivers.radios.soapy import library, streams
from drivers.radios.soapy.radio import Soapy
from hil.backends.built_in import SoapyDriver
from hil.devices.clocks import WallClock
from sim_backend.emulators.bench import Emulation
from sim_backend.emulators.soapy.radio import VirtualSoapy
from tests.drivers.radios.rig import TONES, Probe, soapy_rig
from tests.process_rig import wait_for


@pytest.mark.realtime
@pytest.mark.parametrize(("kind", "model"), [("uhd", "B210"), ("bladerf", "bladerf2"), ("lime", "LimeSDR-USB")])
def test_it_keeps_the_contract(kind, model):
    radios = [
        f"ap.{name}.{key}" for name in ("tx0", "rx0") for key in ("driver=soapy", f"uri=driver={kind},serial={name}")
    ]
    bench = hil.load_bench("starter", ["sim.trajectory=none", "radio.carrier_hz=2.45e9", *radios])
    with Emulation(replace(bench, ap=bench.ap[:2]), 0, as_named=False) as emulation:
        assert [radio.model.hardware for radio in emulation.radios.values()] == [model] * 2
        hil.testing.check_radio(SoapyDriver, emulation.bench)
        assert not any(radio.transmitting for radio in emulation.radios.values())
        assert emulation.radios["rx0"].bursts == 0


def test_its_ranges_are_the_devices_and_only_transmitting_radiates():
    with soapy_rig(sends=True) as (radio, virtual, probe):
        assert radio.connect() == hil.RadioInfo("B210 (virtual)", "abc", 2, (70e6, 6e9), (200e3, 30.72e6))
        with pytest.raises(hil.SettingError, match="70 to 6000 MHz"):
            radio.tune(28e9, 1.6e6, 2)
        radio.tune(5.8e9, 1.6e6, 2)
        assert (virtual.bursts, probe.loudest_db) == (0, -np.inf)
        with pytest.raises(hil.SettingError, match="ceiling of -10 dB"):
            radio.transmit(TONES, -9)
        radio.transmit(TONES, -20.1)
        wait_for(lambda: probe.emission[0].shape[1] > 2, "the waveform")
        assert probe.loudest_db == -20.25 and radio.attributes()["tx1/Gain"] == "69.5"
        assert probe.emission[0][:, :16] == pytest.approx(TONES, abs=1e-3)


def test_an_overflow_drops_one_capture_and_an_underrun_is_counted():
    with soapy_rig(sends=False) as (radio, virtual, probe):
        virtual.overflow()
        with pytest.raises(hil.SamplesLost, match="overflowed"):
            radio.capture(100)
        capture = radio.capture(20_000)
        assert capture.samples[:, -1].tolist() == probe.levels
        assert capture.start_s == pytest.approx(probe.windows[-1][0] + streams.SETTLING_S, abs=0.02)
    with soapy_rig(sends=True) as (radio, virtual, probe):
        radio.transmit(TONES, -20)
        virtual.overflow()
        wait_for(lambda: radio.underruns and probe.gaps_s, "the underrun")


@pytest.mark.parametrize(("steps", "whole"), [((100, 100), True), ((100, 101), False), ((0, 0), True)])
def test_a_gap_that_shows_only_in_the_time_stamps_is_found(steps, whole, monkeypatch):
    stamps_ns = iter(1000 * np.cumsum([7, *steps]))

    def device(function, stream, *arguments):
        if function != "readStream":
            return 0
        _, _, flags, stamp_ns, _ = arguments
        flags._obj.value, stamp_ns._obj.value = library.HAS_TIME, int(next(stamps_ns))
        return 100

    device.setup_stream = lambda *arguments: 0
    monkeypatch.setattr(streams, "SETTLING_S", 0.0)
    reader = streams.Reader(device, WallClock(), 1, None, 1e6, "")
    assert all(reader.read(100, 9.0) for _ in range(3)) == whole


@pytest.mark.parametrize("outage", [VirtualSoapy.unplug, VirtualSoapy.drop_link])
def test_a_transmitter_that_goes_away_is_a_fault_and_is_silent_once_it_is_back(outage):
    with soapy_rig(sends=True) as (radio, virtual, _):
        radio.transmit(TONES, -20)
        outage(virtual, 0)
        with pytest.raises(hil.DeviceError, match=r"^ap .*Check its cable"):
            radio.ping()
        radio.close()
        assert not virtual.transmitting


def test_a_killed_transmitter_only_leaks_and_the_next_connection_ends_that():
    script = (
        "import sys, numpy, time; from pathlib import Path; from drivers.radios.soapy import library, radio\n"
        "library.load('', Path(sys.argv[2])); tx = radio.Soapy('tx', sys.argv[1], None, True); tx.connect()\n"
        "tx.tune(2.4e9, 1e6, 1); tx.transmit(numpy.ones((1, 4)), -20); time.sleep(60)"
    )
    probe = Probe()
    with VirtualSoapy(probe) as virtual:
        with subprocess.Popen([sys.executable, "-c", script, virtual.uri, virtual.module]) as process:
            wait_for(lambda: probe.emission and np.abs(probe.radiated()).max() > 0.09, "the carrier")
            process.kill()
        wait_for(lambda: np.abs(probe.radiated()).max() < 0.001, "the carrier to stop")
        library.load("tx", virtual.module)
        with contextlib.closing(Soapy("tx", virtual.uri, WallClock(), True)) as radio:
            radio.connect()
            assert not virtual.transmitting


def test_a_shared_clock_selects_the_external_reference_and_the_uri_an_antenna():
    with soapy_rig(sends=False, extra=", rx_antenna = TX/RX", shared_clock=True, serial="ABC") as (radio, _, _):
        assert [radio.attributes()[key] for key in ("clock", "rx1/Antenna")] == ["external", "TX/RX"]


def test_only_the_radio_with_the_benchs_serial_number_is_taken():
    with pytest.raises(hil.SettingError, match="abc, not xyz"), soapy_rig(False, serial="xyz"):
        pass


@pytest.mark.parametrize("uri", ["", "uhd", "serial=1", "driver=", "driver=a,driver=b", "ip:192.168.2.1", "driver=a,b"])
def test_arguments_that_would_make_soapysdr_search_are_refused_before_it_is_called(uri):
    with pytest.raises(hil.InputError, match="does not name one radio"):
        Soapy("ap", uri, WallClock(), False)


def test_a_missing_module_is_named_as_the_cause():
    with pytest.raises(hil.DeviceError, match="no module for that driver"):
        Soapy("ap", "driver=isac_hil_absent", WallClock(), False).connect()
