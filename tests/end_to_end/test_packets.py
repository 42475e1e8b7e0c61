"""Users' packets in the whole loop, and on the simulated air."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

import hil
from hil.bench.checks.demands import demand_findings
from hil.bench.schema import User
from hil.bench.writer import bench_toml
from hil.bus.messages import Burst, Chunk, Delivery, Service, Setup, Slot, pack
from hil.cli import main
from hil.controller.downlink.transfer import Transfer
from hil.downlink.link.adaptation import Adaptation
from hil.downlink.link.coding import SCHEMES
from hil.node.slots import reception_of, slot_waveform
from sim_backend.devices.radio import SimRadio
from tests.hil.node.test_user_radios import Room, bench_of

QUICK = ["radio.cpi_s=0.04", "policy.period_s=0.05"]
ANN = User(name="../ann", position_m=(2.3, -0.9, 1.0))


def test_a_file_crosses_a_bench_of_switched_arrays_and_free_clocks_and_each_packet_counts_once(tmp_path):
    (sent := tmp_path / "notes é.bin").write_bytes(bytes(3000) + np.random.default_rng(0).bytes(9001))
    users = (ANN, User(name="bob", position_m=(-2.3, 0.2, 1.0)))
    free_space = ["sim.reflectors=0", "sim.wall_reflection=0", "sim.trajectory=none", "sim.cable_gain_db=0"]
    bench, out = replace(hil.load_bench("lab", QUICK + free_space), user=users), tmp_path / "run"
    summary = hil.run(bench, duration_s=0.6, out=out, send={ANN.name: sent})
    assert (out / "received/_user0/notes é.bin").read_bytes() == sent.read_bytes()
    assert summary["sinr_source"] == "measured"
    assert 0 < summary["throughput_bps_per_hz"] < summary["ideal_throughput_bps_per_hz"]
    run = hil.open_run(out)
    assert all(len(service.ideal_sinr_db) == 2 for service in run.messages(Service))
    for user, tx, finding in zip(users, ("tx0", "tx1"), demand_findings(bench, True, False), strict=True):
        slots = [each for each in run.messages(Delivery) if each.user == user.name]
        assert {each.tx for each in slots} == {tx} and summary["packet_error_rate_by_user"][user.name] < 0.02
        # Each capture holds one frame twice. 110 bytes are a packet's payload, and the file's last packet is short.
        most_bits = 880 * sum(each.sent for each in slots)
        assert 0.97 * most_bits < summary["goodput_bps_by_user"][user.name] * 0.999 * summary["duration_s"] <= most_bits
        friis_db = float(finding.words.split("about ")[1].split()[0])
        assert summary["packet_sinr_db_by_user"][user.name] == pytest.approx(friis_db, abs=1.5)


def test_a_walker_in_the_only_path_lowers_the_rate_which_then_recovers(tmp_path):
    (walk := tmp_path / "walk.csv").write_text("t_s,x_m,y_m\n0,-1.5,-1\n1,0,-1\n2,1.5,-1\n")
    quiet = ["sim.body=person", f"sim.trajectory={walk}", "sim.reflectors=0", "sim.wall_reflection=0"]
    bench = replace(hil.load_bench("starter", [*QUICK, *quiet]), user=(User(name="ann", position_m=(0.0, 1.0, 1.2)),))
    summary = hil.run(bench, out=tmp_path / "run", send={"ann": walk})
    slots = hil.open_run(tmp_path / "run").deliveries
    before, during, after = (slots["sent"][abs(slots["t_s"] - t_s) < 0.25] for t_s in (0.2, 0.95, 1.8))
    assert min(during) < 0.7 * min(before) and max(after) == max(before)
    assert summary["file_by_user"]["ann"]["complete"]


def test_a_sensing_receiver_hears_the_packets_and_reports_no_echo_from_them():
    room = Room(bench_of("lab", "radio.cpi_s=0.04"))
    room.clock.sleep_until(3.0)
    assert any(link.doppler_hz for link in room.sensors["rx0"].sense(room.task()).links)
    radio, slot = SimRadio(room.world, "rx0", room.clock), Slot(2, 3, (Burst(0, 0, pack([0.25, 0]), 7),))
    room.clock.sleep_until(3.02)
    room.sensors["tx0"].apply(Setup(transmit="tones", slot=slot))
    room.sensors["tx1"].apply(Setup(transmit="tones", slot=Slot(2, 3)))
    assert not any(link.doppler_hz for link in room.sensors["rx0"].sense(room.task()).links)
    # A capture from before the change holds the tones up to it, and the packets after it.
    tones, packets = np.split(radio.sample(3.0, 64_000)[0], 2)
    assert reception_of(packets, 0, 2).sequences == tuple(range(7, 13))
    assert reception_of(tones, 0, 2).sequences == ()


def test_the_simulated_air_costs_64_qam_nothing_between_untrimmed_sample_clocks():
    room = Room(bench_of("starter", "sim.trajectory=none", "sim.noise_figure_db=0", "sim.linewidth_hz=0"))
    room.world.stations["tx0"].sample_rate_hz *= 1 + 50e-6
    room.world.stations["tx0"].crystal.trim_ppm = 1.0
    sender = SimRadio(room.world, "tx0", room.clock)
    sender.transmit(slot_waveform(Slot(2, 8, (Burst(1, 5, pack([0.25, 0]), 0),)), 2), -10)
    heard = reception_of(SimRadio(room.world, "bob", room.clock).sample(1.0, 64_000)[0], 1, 2)
    assert len(heard.sequences) == 72 and heard.sinr_db > 32


def test_lost_chunks_are_sent_again_and_repeats_add_nothing():
    transfer = Transfer("a", content := bytes(range(250)))
    first, second, third = transfer.next_chunks(9)
    assert transfer.take([third, first, first, Chunk(1, b"short"), Chunk(9, b"")]) == 140
    assert transfer.next_chunks(9) == (second,) and not transfer.complete
    assert transfer.take([second, third]) == 110 and transfer.complete and transfer.received == content


def test_the_scheme_follows_the_measured_sinr_and_returns():
    adaptation = Adaptation()
    assert [adaptation.choose(snr_db) for snr_db in (3, 7, 40)] == [None, 0, len(SCHEMES) - 1]
    adaptation.learn(40, 14)
    assert [SCHEMES[adaptation.choose(40)].name for _ in range(2)] == ["QPSK 3/4", "64-QAM 3/4"]


def hil_command(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code, *capsys.readouterr()


@pytest.mark.parametrize(("demand_db", "verdict"), [(10, "warning"), (8, "ok")])
def test_check_knows_that_two_elements_give_9_db_at_most(tmp_path, capsys, demand_db, verdict):
    bench = replace(hil.load_bench("starter"), user=(replace(ANN, sinr_db=demand_db),))
    (path := tmp_path / "room.toml").write_text(bench_toml(bench))
    rows = {row["subject"]: row for row in json.loads(hil_command(capsys, "check", path, "--json")[1])["findings"]}
    assert rows["../ann demand"]["verdict"] == verdict and "9.0 dB at most" in rows["../ann demand"]["words"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "cell", "--send", "user0"], "name a user and a file"),
        (["run", "cell", "--send", f"ann={__file__}"], "choose from user0, user1"),
        (["run", "cell", "--send", "user0=absent.bin"], "no such file"),
        (["run", "cell", "--send", f"user0={__file__}", "--set", "policy.data_share=0"], "data_share is 0"),
        (["run", "ring", "--send", f"user0={__file__}"], "cannot be built"),
        (["tradeoff", "office"], "no [[user]]"),
        (["tradeoff", "--shares", "0,40"], "--shares 40"),
    ],
)
def test_what_cannot_be_sent_is_refused_before_the_run(capsys, arguments, words):
    status, _, error = hil_command(capsys, *arguments)
    assert status == 2 and words in error


def test_a_larger_share_buys_goodput(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sim_backend.experiments.paper.pareto._SHARE_OF_TRIALS", 0)
    bench = replace(hil.load_bench("starter", QUICK), user=(ANN,))
    (path := tmp_path / "room.toml").write_text(bench_toml(bench))
    flags = "--shares", "0,0.2,0.7", "--seeds", 1, "--duration", 0.4, "--out", tmp_path / "out", "--json"
    none, some, most = json.loads(hil_command(capsys, "tradeoff", path, *flags)[1])["points"]
    assert 0 == none["goodput_bps"] < 2 * some["goodput_bps"] < most["goodput_bps"]
    assert (tmp_path / "out/tradeoff.png").stat().st_size
