"""The built-in and example drivers keep the contracts, and a driver with one flaw breaks the clause about it."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.backends import built_in
from hil.devices.clocks import WallClock
from hil.testing import actuators, check_actuator, check_radio, radios
from sim_backend.devices.actuator import SimActuator
from sim_backend.devices.radio import SimRadio
from sim_backend.emulators.bench import Emulation
from sim_backend.world.scene import World
from tests.conftest import CHECKOUT
from tests.drivers.actuators.rig import BOARDS, SteppedClock, rig

PLUGINS = CHECKOUT / "examples" / "plugins"
Radio = runpy.run_path(PLUGINS / "radio.py")["LoopbackRadio"]
Board = runpy.run_path(PLUGINS / "actuator.py")["LineBoard"]
LOOPBACK = hil.load_bench(PLUGINS / "loopback.toml")
RADIO_FLAWS = {
    radios.connect_identifies_the_radio: {"connect": lambda r: replace(Radio.connect(r), serial="same")},
    radios.a_closed_radio_refuses: {"ping": lambda r: None},
    radios.a_capture_has_the_size_asked_for: {"capture": lambda r, n: Radio.capture(r, max(n, 512))},
    radios.a_capture_postdates_the_call: {"capture": lambda r, n: replace(Radio.capture(r, n), start_s=0.0)},
    radios.a_tone_repeats_until_it_is_replaced: {"transmit": lambda r, w, g: Radio.transmit(r, w.conj(), g)},
    radios.the_level_follows_both_gains: {"transmit": lambda r, w, g: Radio.transmit(r, w, -20)},
    radios.trims_replace_each_other: {"trim": lambda r, ppm: Radio.trim(r, r.trim_ppm + ppm)},
    radios.silence_stops_the_transmitter: {"silence": lambda r: None},
    radios.close_stops_the_transmitter: {"close": lambda r: setattr(r, "connected", False)},
    radios.connect_stops_the_transmitter: {"connect": lambda r: r.connected or Radio.connect(r)},
    radios.a_waveform_beyond_full_scale_is_refused: {"transmit": lambda r, w, g: Radio.transmit(r, w / 4, g)},
}
NO_END = {"end_stream": lambda r: None}
RADIO_FLAWS |= {
    radios.a_stream_has_no_gaps: {"read_stream": Radio.capture, **NO_END},
    radios.an_ended_stream_leaves_no_old_samples: {
        "read_stream": lambda r, n: replace(Radio.capture(r, n), start_s=0.0),
        **NO_END,
    },
}
BOARD_FLAWS = {
    actuators.a_closed_board_refuses: {"close": lambda b: None},
    actuators.connect_identifies_the_board_and_claims_no_shape: {"connect": lambda b: Board.connect(b).model},
    actuators.a_move_takes_its_time_and_arrives: {"state": lambda b: replace(Board.state(b), shape_m=b.shape_m)},
    actuators.a_move_during_another_is_refused: {"move": lambda b, s: b.state().settles_s or Board.move(b, s)},
    actuators.a_shape_out_of_range_is_refused: {"move": lambda b, s: Board.move(b, np.nan_to_num(s))},
    actuators.the_shape_is_copied: {"move": lambda b, s: Board.move(b, s) or setattr(b, "shape_m", s)},
    actuators.the_duty_budget_is_kept: {"connect": lambda b: b.moves.clear() or Board.connect(b)},
}


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_examples_keep_their_contracts():
    check_radio(Radio, LOOPBACK, clock=SteppedClock())
    check_actuator(Board, LOOPBACK, clock=SteppedClock())


@pytest.mark.parametrize("clause", radios.CLAUSES + actuators.CLAUSES)
def test_a_flawed_driver_breaks_the_clause_about_its_flaw(clause):
    check, base = (check_radio, Radio) if clause in radios.CLAUSES else (check_actuator, Board)
    with pytest.raises(AssertionError, match=clause.__name__.replace("_", " ")):
        check(type("Flawed", (base,), (RADIO_FLAWS | BOARD_FLAWS)[clause]), LOOPBACK, clock=SteppedClock())


def test_a_stream_that_counts_its_time_and_still_drops_samples_breaks_the_contract():
    class Skipping(SimRadio):
        def read_stream(self, samples):
            block = super().read_stream(samples)
            self.count = getattr(self, "count", -1) + 1
            self.first_s = getattr(self, "first_s", block.start_s)
            super().read_stream(5)
            return replace(block, start_s=self.first_s + self.count * samples / bench.radio.sample_rate_hz)

    bench = hil.load_bench("starter", ["sim.trajectory=none"])
    world = World(bench, 0)
    with pytest.raises(AssertionError, match="a tone jumps by"):
        check_radio(lambda _, ap, clock: Skipping(world, ap.name, clock), bench, clock=SteppedClock())


def test_the_simulated_radio_and_the_pluto_keep_the_contract():
    bench = hil.load_bench("starter", ["sim.trajectory=none"])
    world = World(bench, 0)
    check_radio(lambda _, ap, clock: SimRadio(world, ap.name, clock), bench, clock=SteppedClock())
    with Emulation(bench, 0, as_named=False) as emulation:
        check_radio(built_in.PlutoDriver, emulation.bench, clock=WallClock())


@pytest.mark.parametrize("kind", ["sim", *BOARDS])
def test_the_simulated_actuator_and_each_board_keep_the_contract(kind):
    with rig(kind, elements=4) as r:
        port = f', port="{r.board.port}", board="{kind}"' if r.board else ""
        bench = hil.load_bench(PLUGINS / "loopback.toml", [f"ap.rx0.actuator={{travel_m=0.05, speed_mps=0.05{port}}}"])
        driver = getattr(built_in, kind, lambda _, ap, clock: SimActuator(r.rods, ap.actuator, clock, ap.name))
        check_actuator(driver, bench, clock=r.clock)
