"""Live motion capture, from the emulator's server through each client library to an epoch's Truth."""

import struct
import time
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace
from natnet.data_frame import DataFrame
from natnet.packet_buffer import PacketBuffer
from natnet.version import Version

from drivers.mocap import natnet_packets
from hil import HilError, load_bench
from hil.backends.real_devices import capture_of
from hil.bench.schema import TruthStream
from hil.bus.messages import Body, GroundTruth, Track
from hil.controller import truth_feed
from hil.devices.clocks import WallClock
from hil.evaluation.statistics import RunStatistics
from hil.evaluation.truth.live import LiveScorer
from sim_backend.emulators.mocap import CAPTURE_SYSTEMS
from tests.process_rig import wait_for


def serve(settings, truths):
    origin_s = time.time()
    return CAPTURE_SYSTEMS[settings.stream](settings, truths, lambda: time.time() - origin_s), origin_s


@pytest.mark.parametrize(("stream", "along_axes_m"), [("natnet", (1, 1.3, -2)), ("qualisys", (1, 2, 1.3))])
def test_a_client_gives_metres_along_the_systems_axes_and_leaves_out_a_hidden_body(stream, along_axes_m):
    settings = TruthStream(stream=stream, bodies=("Zoë", "b"))
    with serve(settings, lambda t_s: [np.array([1.0, 2.0]), None])[0] as server:
        client, frames = capture_of(replace(settings, address=server.address)), []
        try:
            assert client.connect() == ["Zoë", "b"]
            wait_for(lambda: frames.extend(client.read()) or frames)
        finally:
            client.close()
    assert frames[-1].positions_m == {"Zoë": pytest.approx(along_axes_m)}


@pytest.mark.parametrize("version", [(3, 1), (4, 0), (4, 1), (4, 4)])
def test_natnet_passes_over_skeletons_and_force_plates_and_learns_a_body_that_is_added_later(version):
    settings, frames = TruthStream(stream="natnet", bodies=("ann", "bob")), []
    server, _ = serve(settings, lambda t_s: [np.array([1.0, 2.0]), np.array([3.0, 4.0])])
    server.version, server.names = version, ["ann"]
    with server, closing(capture_of(replace(settings, address=server.address))) as client:
        assert client.connect() == ["ann"]
        server.names = ["ann", "bob"]
        wait_for(lambda: frames.extend(client.read()) or (frames and "bob" in frames[-1].positions_m))
    assert frames[-1].positions_m == {"ann": pytest.approx((1, 1.3, -2)), "bob": pytest.approx((3, 1.3, -4))}
    assert 5000 <= frames[-1].stamp_s < 5060


@pytest.mark.parametrize("version", [(3, 1), (4, 1), (4, 4)])
def test_another_client_library_reads_the_emulators_natnet_frames_as_this_one_does(version):
    server, _ = serve(TruthStream(stream="natnet"), lambda t_s: [None])
    server.version = version
    body = server.frame(7, 12.5, [(1.0, 2.0, 3.0), None], True)
    theirs = DataFrame.read_from_buffer(PacketBuffer(body), Version(*version))
    assert (theirs.rigid_bodies[0].pos, theirs.suffix.timestamp) == ((1, 2, 3), 12.5)
    assert len(theirs.skeletons) == len(theirs.force_plates) == 1
    assert natnet_packets.read_frame(body, version) == (12.5, {1: (1, 2, 3)}, True)
    for end in range(len(body) - 4):
        with pytest.raises(ValueError, match=r"too soon|not found"):
            natnet_packets.read_frame(body[:end], version)


def test_natnet_descriptions_and_sections_of_unknown_kinds_are_skipped_by_their_sizes():
    described = struct.pack("<III5s", 2, 99, 5, b"\xff" * 5) + struct.pack("<II4si9x", 1, 17, b"ann", 7)
    assert natnet_packets.rigid_body_names(described, (4, 9)) == {7: "ann"}
    bodies = struct.pack("<IIi8fH", 1, 38, 7, 1, 2, 3, 0, 0, 0, 1, 0, 1)
    known, ending = bytes(4 + 2 * 8) + bodies + bytes(5 * 8), struct.pack("<8xd32xH4x", 12.5, 2)
    for frame in (known + struct.pack("<II3s", 1, 3, b"new") + ending, known + ending + bytes(3)):
        assert natnet_packets.read_frame(frame, (4, 9)) == (12.5, {7: (1, 2, 3)}, True)


def test_a_natnet_server_that_is_too_old_is_refused_with_the_version_that_is_needed():
    settings = TruthStream(stream="natnet")
    server, _ = serve(settings, lambda t_s: [None])
    server.version = (2, 5)
    with (
        server,
        closing(capture_of(replace(settings, address=server.address))) as client,
        pytest.raises(HilError, match=r"NatNet 2\.5, and 2\.7 is needed"),
    ):
        client.connect()


@pytest.mark.realtime
@pytest.mark.parametrize("stream", CAPTURE_SYSTEMS)
def test_frames_reach_the_runs_clock_and_frame_and_a_stall_is_a_warning_until_it_ends(monkeypatch, stream):
    monkeypatch.setattr(truth_feed, "_STALL_S", 0.25)
    monkeypatch.setattr(truth_feed, "_RETRY_S", 0.01)
    settings, frames = TruthStream(stream=stream, rotation_deg=30, translation_m=(1, -2)), []
    server, origin_s = serve(settings, lambda t_s: [np.array([t_s, 2.0])])
    with server:
        settings = replace(settings, address=server.address)
        with truth_feed.TruthFeed(settings, capture_of(settings), WallClock()) as feed:
            wait_for(lambda: frames.extend(feed.take()) or len(frames) > 8)
            assert frames[-1].bodies[0].position_m == pytest.approx((frames[-1].t_s - origin_s, 2), abs=0.02)
            server.stall(None)
            wait_for(lambda: "has stalled" in feed.health()[0].words)
            server.stall(0)
            wait_for(lambda: feed.health()[0].level == "ok")


def test_a_summary_scores_only_the_epochs_in_which_the_body_was_in_view():
    scorer, statistics = LiveScorer(), RunStatistics(load_bench("starter"))
    for frame in range(300):
        t_s = frame / 50
        scorer.add(GroundTruth(t_s=t_s, bodies=() if 3 < t_s < 4 or t_s > 5 else (Body("a", (t_s, 0.0)),)))
        if frame % 10 == 0:
            state, covariance = (t_s - 0.085, 0.1, 1.0, 0.0), tuple(np.eye(4).ravel().tolist())
            track = Track(epoch=frame, t_s=t_s - 0.085, phase="confirmed", number=1, state=state, covariance=covariance)
            statistics.add(track)
            statistics.add(scorer.score(track))
    summary = statistics.summary()
    assert [summary[key] for key in ("position_rmse_m", "gospa_m", "velocity_rmse_mps")] == pytest.approx([0.1, 0.1, 0])
    assert summary["position_bound_m"] is None
