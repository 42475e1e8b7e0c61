"""Each capture system's export gives the walk that was written into it."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.evaluation.truth.walks import UP_AXES, up_axis
from hil.files.mocap import plain, read_truth, rows
from tests.fuzz_rig import fuzz
from tests.mocap_rig import FORMATS, TEXT_FORMATS, export, wander

T_S = np.arange(150) / 50
SEEN = (T_S < 1) | (T_S > 1.5)
BODIES = {"walker": np.where(SEEN, wander(0)(T_S), np.nan), "Zoë": wander(1)(T_S)}


def check_walker(path):
    take = read_truth(path, ["WALKER"])
    (body,) = take.bodies
    assert body.t_s == pytest.approx(T_S[SEEN], abs=1e-5)
    assert body.position_m @ UP_AXES[take.up] == pytest.approx(BODIES["walker"][SEEN], abs=1e-4)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_format_is_known_by_its_content_and_gives_metres_without_the_gaps(tmp_path, kind):
    check_walker(export(tmp_path / "take.dat", kind, 50, BODIES if kind != "c3d" else {"walker": BODIES["walker"]}))


@pytest.mark.parametrize("kind", TEXT_FORMATS)
def test_a_long_file_is_the_same_when_read_in_pieces(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(rows, "_PIECE", 1500)
    monkeypatch.setattr(plain, "_WHOLE_MB", 0)
    check_walker(export(tmp_path / "take", kind, 50, BODIES))


@pytest.mark.parametrize("kind", TEXT_FORMATS)
def test_a_file_is_the_same_after_a_european_spreadsheet_has_saved_it(tmp_path, kind):
    text = export(tmp_path / "take", kind, 50, BODIES).read_text("utf-8").replace(",", ";").replace(".", ",")
    (tmp_path / "take").write_text(text, "utf-16", newline="\r\n")
    check_walker(tmp_path / "take")


def test_with_no_name_it_takes_every_rigid_body_or_the_only_marker(tmp_path):
    for kind in ("motive", "vicon", "qualisys_6d", "plain"):
        assert [body.name for body in read_truth(export(tmp_path / kind, kind, 50, BODIES)).bodies] == list(BODIES)
    assert len(read_truth(export(tmp_path / "one", "qualisys", 50, {"head": BODIES["Zoë"]})).bodies) == 1
    assert read_truth(tmp_path / "vicon", ["tip"]).bodies[0].position_m[0] == pytest.approx([0.005] * 3)
    with pytest.raises(InputError, match="2 markers and no rigid body; choose with --body from walker, Zoë"):
        read_truth(export(tmp_path / "two", "qualisys", 50, BODIES))
    with pytest.raises(InputError, match="no body called runner; it has walker, Zoë"):
        read_truth(tmp_path / "motive", ["runner"])


def test_the_origin_is_a_true_place_only_for_a_body_that_walks_into_it(tmp_path):
    x_m = [-0.04, -0.02, 0, 0, 0.02, 0.04, 1.0, 0, 0, 1.06]
    (tmp_path / "t").write_text("t_s,x_m,y_m\n" + "".join(f"{n / 50},{x},0\n" for n, x in enumerate(x_m)))
    assert read_truth(tmp_path / "t").bodies[0].position_m[:, 0].tolist() == [*x_m[:7], 1.06]


def test_the_upward_axis_is_the_one_along_which_a_walker_stays_level():
    place_m = wander(2)(np.arange(0, 30, 0.1))
    y_up = np.column_stack([place_m.real, 1.3 + 0.02 * np.sin(place_m.real), -place_m.imag])
    assert [up_axis([y_up], "z"), up_axis([y_up], "y"), up_axis([y_up[:, [0, 2, 1]]], "y")] == ["y", "y", "z"]


@pytest.mark.parametrize(
    ("kind", "old", "new", "words"),
    [
        ("motive", "Meters", "Cubits", "line 1: the unit of length is 'Cubits'"),
        ("motive", "\n3,0.06", "\n3,O.06", "line 11: cell 2 is 'O.060000'"),
        ("vicon", "Objects\n50", "Objects\nfast", "line 10: the frame rate is 'fast'"),
        ("qualisys", "FREQUENCY", "RATE", "no FREQUENCY"),
        ("plain", ",name", ",who", "is in two places at 0 s"),
        ("plain", "t_s,", "time,", "no column named t_s"),
        ("plain", "t_s,x_m,y_m,name\n", "", "no known format"),
    ],
)
def test_a_fault_in_a_file_is_named_with_its_place(tmp_path, kind, old, new, words):
    path = export(tmp_path / "take", kind, 50, BODIES)
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=words):
        read_truth(path, ["walker"])


@pytest.mark.parametrize("before", ["Devices\n", "Objects\n", ",,Global", "Frame,Sub Frame,RX"])
def test_a_title_anywhere_above_a_vicon_table_is_passed_over(tmp_path, before):
    path = export(tmp_path / "take", "vicon", 50, BODIES)
    path.write_text(path.read_text("utf-8").replace(before, f"Walk 3 in the lab,,,\n,,,\n{before}", 1), "utf-8")
    check_walker(path)


def test_euroc_gives_unix_seconds_whether_or_not_its_header_names_nanoseconds(tmp_path):
    for time in ("#timestamp [ns]", "#timestamp"):
        rows = "1403636579750000000,4.5,-1.5,0.75\n1403636579800000000,4.6,-1.5,0.75\n"
        (tmp_path / "data.csv").write_text(f"{time},p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m]\n{rows}")
        (body,) = read_truth(tmp_path / "data.csv").bodies
        assert (body.t_s - 1403636579).tolist() == pytest.approx([0.75, 0.8], abs=1e-6)
        assert body.position_m[1].tolist() == [4.6, -1.5, 0.75]


def c3d_bytes(x_mm, processor=84, scale=-1.0, last=None, extra=()):
    """One marker at 50 Hz and three analogue values a frame, laid out as in the format's user guide."""
    order = ">" if processor == 86 else "<"

    def reals(values):
        if processor == 85:  # DEC
            return (4 * np.array(values, "<f4")).view("<u2").reshape(-1, 2)[:, ::-1].tobytes()
        return np.array(values, f"{order}f4").tobytes()

    def record(group, name, content):
        return struct.pack("bb", len(name), group) + name + struct.pack(f"{order}H", 2 + len(content)) + content

    header = struct.pack(f"{order}BB5H", 2, 0x50, 1, 3, 1, len(x_mm) if last is None else last, 0)
    header += reals([scale]) + struct.pack(f"{order}2H", 3, 1) + reals([50])
    parameters = bytes([1, 0x50, 1, processor]) + record(1, b"LABELS", b"\xff\x02\x06\x01vest  \0")
    parameters += record(-1, b"POINT", b"\0") + record(-2, b"ANALOG", b"\0")
    parameters += record(2, b"SCALE", b"\x04\0" + reals([-1]) + b"\0")  # A scalar, where an array belongs.
    parameters += b"".join(record(1, name, b"\x04\0" + reals([value]) + b"\0") for name, value in extra)
    values = np.outer(x_mm, [1, 0, 0, 0, 0, 0, 0]) + np.array([0, -200, 1300, 0, 7, 7, 7])
    data = reals(values.ravel()) if scale < 0 else (values / scale).astype(f"{order}i2").tobytes()
    return header.ljust(512, b"\0") + parameters.ljust(512, b"\0") + data


@pytest.mark.parametrize("scale", [-1.0, 0.5])
@pytest.mark.parametrize("processor", [84, 85, 86])
def test_c3d_is_read_from_every_processor_whatever_its_analogue_parameters(tmp_path, processor, scale):
    (tmp_path / "take").write_bytes(c3d_bytes([10, 20, 35], processor, scale) + bytes(100))
    (body,) = read_truth(tmp_path / "take", ["vest"]).bodies
    assert body.position_m == pytest.approx(np.array([[x_m, -0.2, 1.3] for x_m in (0.01, 0.02, 0.035)]))


@pytest.mark.parametrize(
    ("last", "extra", "frames"),
    [(65_535, [], 72_000), (72_000 - 65_536, [], 72_000), (65_535, [(b"LONG_FRAMES", 70_000)], 70_000)],
)
def test_a_c3d_take_may_be_longer_than_its_header_can_count(tmp_path, last, extra, frames):
    (tmp_path / "take").write_bytes(c3d_bytes(np.arange(72_000), last=last, extra=extra))
    (body,) = read_truth(tmp_path / "take").bodies
    assert (body.t_s[-1], body.position_m[-1, 0]) == pytest.approx(((frames - 1) / 50, (frames - 1) / 1000))


def test_a_c3d_file_that_is_cut_short_gives_its_frames_and_a_note(tmp_path):
    (tmp_path / "take").write_bytes(c3d_bytes([10, 20, 35, 45])[:-5])
    take = read_truth(tmp_path / "take")
    assert len(take.bodies[0].t_s) == 3 and "holds 3 of its 4 frames" in take.notes[0]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder, short = tmp_path_factory.mktemp("takes"), {"walker": BODIES["walker"][:4]}
    return folder / "damaged", [export(folder / kind, kind, 50, short).read_bytes() for kind in FORMATS]


@fuzz(150)
@given(kind=st.integers(0, len(FORMATS) - 1), at=st.floats(0, 1), cut=st.integers(0, 60), put=st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused_in_words(samples, kind, at, cut, put):
    path, whole = samples[0], samples[1][kind]
    start = int(at * len(whole))
    path.write_bytes(whole[:start] + put + whole[start + cut :])
    try:
        assert all(np.isfinite(body.position_m).all() for body in getattr(read_truth(path), "bodies", ()))
    except InputError as error:
        assert str(path) in str(error)
