"""Users with radios: their channels and SINR, against the simulated room's own paths."""

import json
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from msgspec.structs import replace

from hil.backends.real_devices import radio_of
from hil.bench import derived
from hil.bench.reader import load_bench
from hil.bench.schema import Switch, User
from hil.bench.users import all_radios, why_not_on_air
from hil.bench.writer import bench_toml
from hil.bus.messages import ArrayState, Plan, Sense, Setup, pack
from hil.controller.downlink.radios import RadioDownlink, SoundedChannel
from hil.devices.clocks import SteadyClock
from hil.downlink.sinr import Beams, sinr
from hil.node.sensor import RadioSensor
from hil.node.user_sensor import UserSensor
from sim_backend.devices.clock import VirtualClock
from sim_backend.devices.radio import SimRadio
from sim_backend.emulators.bench import Emulation
from sim_backend.world.scene import World
from sim_backend.world.users import WorldWithUsers

USERS = (
    User(name="ann", position_m=(2.3, -0.9, 1.0), sinr_db=0.0),
    User(name="bob", position_m=(-2.3, 0.2, 1.0), sinr_db=-2.0),
)
NO_PLAN = Plan(epoch=0, t_s=0.0, next_s=0.0, arrays=(), shapes="flat", schedule="fixed")


def bench_of(preset, *overrides):
    """Its crystals are as close as start-up leaves them."""
    return replace(load_bench(preset, ["sim.crystal_ppm=0.1", *overrides]), user=USERS)


def decibels(ratio):
    return 10 * np.log10(ratio)


class Room:
    """Every radio's sensor, started as a run starts it. `radio` gives real drivers in place of simulated radios."""

    def __init__(self, bench, world=None, radio=None):
        self.bench, self.world, self.clock = bench, world or WorldWithUsers(bench, 0), VirtualClock()
        radio = radio or (lambda ap: SimRadio(self.world, ap.name, self.clock))
        self.sensors = {
            ap.name: (RadioSensor if ap in bench.ap else UserSensor)(bench, ap, radio(ap)) for ap in all_radios(bench)
        }
        self.txs = [ap for ap in bench.ap if ap.role == "tx"]
        for sensor in self.sensors.values():
            sensor.connect()
            sensor.apply(Setup(rx_gain_db=50.0))
        self.channel = SoundedChannel(
            bench, np.array([self.sensors[user.name].listen().power for user in bench.user]), {}
        )
        self.downlink, self.setups = RadioDownlink(bench, self.channel), {}
        idle = b"" if why_not_on_air(bench, radios=True) else pack(np.zeros((len(bench.user), self.txs[0].channels)))
        self.send({tx.name: {"beams": idle} for tx in self.txs})

    def send(self, changes):
        for name, change in changes.items():
            self.setups[name] = Setup(transmit="tones", **change)
            self.sensors[name].apply(self.setups[name])

    def task(self, moving=()):
        return Sense(
            0,
            tuple(
                ArrayState(
                    None if ap.name in moving else (0.0,) * ap.elements,
                    precoder=self.setups.get(ap.name, Setup()).precoder,
                )
                for ap in self.bench.ap
            ),
        )

    def sound(self, moving=()):
        self.clock.sleep_until(self.clock.now() + 0.25)
        soundings = [self.sensors[user.name].sense(self.task(moving)) for user in self.bench.user]
        self.channel.take(soundings, set(), min(report.t_s for report in soundings))

    def steer(self):
        """Gives the beams as the transmitter's node is told them."""
        changes = self.downlink.steer(0.0, [False] * len(self.txs), NO_PLAN, [], [])
        self.send(changes)
        (change,), count = changes.values(), self.txs[0].elements
        data, root = (np.frombuffer(change[key], "<c8").reshape(-1, count) for key in ("beams", "precoder"))
        return Beams(data[:, None] / np.sqrt(count), (root @ root.conj().T)[None] / count)

    def true_channels(self):
        """(users, Tx, elements) from the room's static paths, the cables, the power and the noise density."""
        world, radio = self.world, self.bench.radio

        def channel(tx, user):
            paths = world.static(tx, user, 0.0, 0.1, np.array([radio.carrier_hz]))[0, 0, 0]
            wiring = tx.wiring()[1:, 1] if tx.switch else tx.wiring()[0]
            power = world.tone_mw(tx) * tx.ap.channels / (world.noise_mw_per_hz * radio.sample_rate_hz)
            return wiring @ paths * abs(user.wiring()[0, 0, 0]) * np.sqrt(power)

        stations = world.stations
        return np.array([[channel(stations[tx.name], stations[u.name]) for tx in self.txs] for u in self.bench.user])


def misfit(measured, true):
    """The relative error of each (user, Tx) channel, whose common phase is free."""
    turned = measured * np.exp(1j * np.angle((true * measured.conj()).sum(axis=-1, keepdims=True)))
    return np.linalg.norm(turned - true, axis=-1) / np.linalg.norm(true, axis=-1)


@pytest.mark.parametrize("change", ["radio.shared_clock=false", "radio.shared_clock=true", "ap.tx0.gain_db=-45"])
def test_probes_give_a_wired_transmitters_channel_whenever_the_capture_starts(change):
    room = Room(bench_of("starter", "radio.cpi_s=0.04", "radio.sample_rate_hz=1.6e6", "sim.trajectory=none", change))
    # At the sensing floor each probe has 0.5% of the power, and is heard for 60 000 samples in unit noise.
    noise_error = np.sqrt(2 / (0.005 * 60_000)) / np.linalg.norm(room.true_channels(), axis=-1)
    for _ in range(3):
        room.sound()
        assert (misfit(room.channel.channels(0.0), room.true_channels()) < 0.01 + 2 * noise_error).all()
        beams = room.steer()
    room.sound()
    measured_db = room.downlink.serve(0.0, 1.0, 1.0).sinr_db
    assert measured_db == pytest.approx(decibels(sinr(room.true_channels(), beams)), abs=0.3)


@pytest.mark.realtime
def test_sinr_measured_through_the_drivers_agrees_with_the_formula():
    bench = bench_of("starter", "radio.cpi_s=0.04", "sim.trajectory=none")
    with Emulation(bench, 0, as_named=False) as emulation, ExitStack() as radios:

        def radio(ap):
            radios.callback((pluto := radio_of(bench, ap, SteadyClock())).close)
            return pluto

        room = Room(emulation.bench, emulation.world, radio)
        room.sound()
        channel, beams = room.channel.channels(0.0), room.steer()
        room.sound()
        service = room.downlink.serve(0.0, 1.0, 1.0)
        errors_db = [service.sinr_db - decibels(sinr(each, beams)) for each in (channel, room.true_channels())]
    print(f"measured SINR less the formula's, on sounded and on true channels: {np.round(errors_db, 3).tolist()} dB")
    assert (service.source, service.served) == ("measured", (True, True))
    assert np.abs(errors_db).max() < 0.3


def test_data_on_the_air_leaves_the_receivers_measurements_alone():
    beams = pack(np.array([[0.8, 0.3j], [-0.4, 0.8]]))
    links = []
    for sent in (b"", beams):
        room = Room(bench_of("starter"))
        room.send({"tx0": {"beams": sent}})
        room.clock.sleep_until(3.0)
        links.append(room.sensors["rx0"].sense(room.task()).links[0])
    quiet, busy = links
    assert busy.snr_db == pytest.approx(quiet.snr_db, abs=0.5)
    assert busy.doppler_hz.value == pytest.approx(quiet.doppler_hz.value, abs=0.05)
    assert busy.arrival_rad.value == pytest.approx(quiet.arrival_rad.value, abs=0.01)
    assert busy.departure_rad.value == pytest.approx(quiet.departure_rad.value, abs=0.01)


def test_beams_that_are_still_good_are_not_loaded_again():
    room = Room(bench_of("starter", "radio.cpi_s=0.04", "sim.trajectory=none"))
    loaded = set()
    for _ in range(4):
        room.sound()
        room.steer()
        loaded.add(room.setups["tx0"])
    assert len(loaded) == 1


def test_switched_arrays_are_sounded_element_by_element_and_a_moving_one_gives_no_data():
    room = Room(bench_of("lab", "radio.cpi_s=0.04", "sim.trajectory=none"))
    room.sound()
    assert misfit(room.channel.channels(0.0), room.true_channels()).max() < 0.15
    assert room.downlink.steer(0.0, [False, False], NO_PLAN, [], []) == {}
    room.sound()
    service = room.downlink.serve(0.0, 1.0, 1.0)
    assert (service.source, service.served) == ("computed", (True, True))
    assert room.channel.sounded(0, (0.0,) * 8) and not room.channel.sounded(0, (0.01,) * 8)
    room.sound(moving=("tx0", "tx1"))
    assert not room.channel.sounded(0, (0.0,) * 8)
    assert room.downlink.serve(0.0, 1.0, 1.0).served == (False, False)


@pytest.mark.parametrize("clock", ["false", "true"])
def test_two_wired_transmitters_give_channels_that_do_not_turn_with_the_start_time(clock):
    bench = bench_of(
        "starter", "radio.cpi_s=0.04", "sim.trajectory=none", "ap.rx1.role=tx", f"radio.shared_clock={clock}"
    )
    room = Room(bench)
    room.sound()
    first = room.channel.channels(0.0)
    room.sound()
    assert np.linalg.norm(room.channel.channels(0.0) - first) < 0.02 * np.linalg.norm(first)
    strength = [np.linalg.norm(channel, axis=-1) for channel in (first, room.true_channels())]
    assert strength[0] == pytest.approx(strength[1], rel=0.1)


@pytest.mark.parametrize("settings", [("starter",), ("starter", "radio.shared_clock=true"), ("lab",)])
def test_a_capture_of_noise_alone_gives_no_channel_and_no_service(settings):
    room = Room(bench_of(*settings, "radio.cpi_s=0.04"))
    for tx in room.txs:
        room.sensors[tx.name].apply(Setup())
    room.sound()
    assert not room.channel.channels(0.0).any()
    room.downlink.steer(0.0, [False] * len(room.txs), NO_PLAN, [], [])
    assert room.downlink.serve(0.0, 1.0, 1.0).served == (False, False)


def test_users_change_neither_the_room_nor_the_target():
    bench = bench_of("starter")
    plain, peopled = World(bench, 3), WorldWithUsers(bench, 3)
    carrier_hz = np.array([derived.tuning_hz(bench)])
    paths = [w.static(w.stations["tx0"], w.stations["rx0"], 0.0, 0.1, carrier_hz) for w in (plain, peopled)]
    assert np.array_equal(*paths) and np.array_equal(plain.truth(5.0), peopled.truth(5.0))


def test_the_reason_for_computed_sinr_depends_on_the_backend():
    starter, pair = bench_of("starter"), bench_of("starter", "ap.rx1.role=tx", "radio.shared_clock=true")
    switched = replace(starter, ap=(*starter.ap[:2], replace(starter.ap[2], switch=Switch(dwell_s=64e-6))))
    assert [why_not_on_air(bench) for bench in (starter, pair, switched)] == ["", "", ""]
    assert why_not_on_air(starter, radios=True) == ""
    assert "phases or start times" in why_not_on_air(pair, radios=True)
    assert "switched receiver" in why_not_on_air(switched, radios=True)
    assert "one element at a time" in why_not_on_air(bench_of("lab"), radios=True)


@pytest.mark.realtime
def test_check_probes_each_users_radio_and_a_run_refuses_one_with_no_uri(tmp_path):
    def hil(*arguments):
        command = [sys.executable, "-m", "hil.cli", *arguments, "room.toml", "--backend", "hardware", "--json"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60, check=False)

    with Emulation(bench_of("starter"), 0, as_named=False) as emulation:
        ann, bob = emulation.bench.user
        (tmp_path / "room.toml").write_text(bench_toml(replace(emulation.bench, user=(ann, replace(bob, uri=None)))))
        checked, refused = hil("check"), hil("run")
    rows = {row["subject"]: row for row in json.loads(checked.stdout)["findings"]}
    assert (rows["ann radio"]["verdict"], rows["bob"]["verdict"]) == ("ok", "failure")
    assert "SINR is measured" in rows["downlink"]["words"]
    assert refused.returncode == 2 and "bob has no uri; add its radio's address" in refused.stderr
