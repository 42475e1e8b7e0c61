"""An array on two local oscillators has a new phase between them at every start."""

import numpy as np
import pytest

from hil.backends.nodes import open_backend
from hil.bench.reader import load_bench
from hil.bus.sockets import Hub
from hil.calibration.startup import start_up
from hil.calibration.stored import ArrayCalibration, Calibration, check_fit, radio_identity
from hil.controller.nodes.fleet import Fleet
from hil.errors import InputError
from tests.process_rig import free_address


def stored(phases_deg, serial="sim-rx0"):
    array = ArrayCalibration(radio_serial=serial, rx_gain_db=None, phases_deg=tuple(phases_deg), error_deg=1.0)
    return Calibration(carrier_hz=5.8e9, converter_hz=0.0, arrays={"rx0": array})


def test_a_stored_calibration_holds_within_each_chip_and_the_direct_path_joins_the_chips():
    bench = load_bench("starter", ["ap.rx0.driver=fmcomms5", "ap.rx0.elements=4", "sim.trajectory=none"])

    def weights(calibration):
        with Hub(free_address()) as hub, open_backend("sim", bench, 0, hub) as backend:
            return start_up(bench, calibration, True, Fleet(bench, hub, backend), lambda step: None).weights["rx0"]

    direct = weights(None)
    found = weights(stored(-np.angle(direct, deg=True) + np.array([-5, 5, 110, 130])))
    assert np.angle(direct / found, deg=True) == pytest.approx([-5, 5, -10, 10], abs=0.5)


def test_a_radio_with_a_blank_serial_number_is_known_by_its_address():
    here, there = (load_bench("starter", [f"ap.rx0.uri=ip:127.0.0.{n}"]) for n in (1, 2))
    calibration = stored([0, 0], radio_identity(here.ap[1], ""))
    check_fit(calibration, here, {"rx0": ""})
    with pytest.raises(InputError, match=r"was the one at ip:127.0.0.1 and is the one at ip:127.0.0.2"):
        check_fit(calibration, there, {"rx0": ""})
