"""The readers of CSI logs, on files that are written from the formats' descriptions."""

import gzip
import io
import sys
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.files.csi import read_log
from tests.csi_rig import CARRIER_HZ, INTEL_HZ, atheros_record, intel_record, save_numpy
from tests.fuzz_rig import damaged, fuzz

T_S = 0.0025 * np.arange(20)


def whole_numbers(*shape, most=127):
    return np.random.default_rng(0).integers(-most - 1, most + 1, (len(T_S), *shape, 2)) @ [1, 1j]


VALUES = whole_numbers(3, 1, 30)
RECORDS = [intel_record(t_s, values) for t_s, values in zip(T_S, VALUES, strict=True)]


def read(folder, *parts):
    (folder / "log").write_bytes(b"".join(parts))
    return read_log(folder / "log")


@pytest.mark.parametrize("shape", [(3, 1), (3, 3), (2, 2), (1, 2)])
def test_an_intel_log_gives_each_antennas_values_whichever_chain_it_was_on(tmp_path, shape):
    values = whole_numbers(*shape, 30)
    orders = [(0, 1, 2), (2, 0, 1)] if shape[0] == 3 else [(2, 0, 1), (0, 2, 1)] if shape[0] == 2 else [(1, 0, 2)] * 2
    log = read(tmp_path, *(intel_record(T_S[n], values[n], orders[n % 2]) for n in range(len(T_S))))
    assert np.array_equal(log.values, values) and np.array_equal(log.offset_hz, INTEL_HZ)
    assert log.t_s == pytest.approx(T_S) and not log.notes


def test_a_wide_intel_packet_spans_116_subcarriers(tmp_path):
    log = read(tmp_path, *(intel_record(t_s, VALUES[0], flags=0x901) for t_s in T_S))
    assert np.array_equal(log.offset_hz, 312.5e3 * np.arange(-58, 59, 4))


@pytest.mark.parametrize("order", "<>")
def test_an_atheros_log_is_read_in_either_byte_order(tmp_path, order):
    values = whole_numbers(3, 2, 56, most=511)
    log = read(tmp_path, b"\xff", *(atheros_record(T_S[n], values[n], order) for n in range(len(T_S))), b"\x01")
    assert np.array_equal(log.values, values) and log.t_s == pytest.approx(T_S) and log.carrier_hz == CARRIER_HZ


def test_the_packets_own_records_and_a_cut_last_record_are_no_damage(tmp_path):
    log = read(tmp_path, *(b"\x00\x05\xc1data" + record for record in RECORDS), RECORDS[0][:100])
    assert np.array_equal(log.values, VALUES) and not log.notes


def test_a_record_that_is_cut_in_the_middle_of_a_log_is_skipped_and_its_place_is_named(tmp_path):
    log = read(tmp_path, *RECORDS[:5], RECORDS[5][:90], *RECORDS[6:])
    assert np.array_equal(log.values, np.delete(VALUES, 5, 0)) and f"byte {5 * 215}" in log.notes[0]


def test_a_record_that_names_a_fourth_antenna_never_reaches_csiread(tmp_path):
    log = read(tmp_path, *RECORDS[:5], RECORDS[5][:18] + b"\xff" + RECORDS[5][19:], *RECORDS[6:])
    assert np.array_equal(log.values, np.delete(VALUES, 5, 0))


def test_packets_with_another_number_of_streams_are_left_out(tmp_path):
    log = read(tmp_path, intel_record(-0.001, whole_numbers(3, 2, 30)[0]), *RECORDS)
    assert np.array_equal(log.values, VALUES) and "1 of 21 packets" in log.notes[0]


@fuzz(20)
@given(wrap_at=st.integers(0, 19), stray=st.integers(0, 19), off_s=st.floats(2, 4290))
def test_times_rise_across_the_counters_wrap_and_a_damaged_timestamp(tmp_path_factory, wrap_at, stray, off_s):
    t_s = T_S - T_S[wrap_at] + off_s * (np.arange(len(T_S)) == stray)
    log = read(tmp_path_factory.getbasetemp(), *map(intel_record, t_s, VALUES))
    # Beside a damaged timestamp, the first or the last packet has no neighbour left to vouch for it.
    kept = np.delete(np.arange(len(T_S)), {1: [0, 1], 18: [18, 19]}.get(stray, [stray]))
    assert np.array_equal(log.values, VALUES[kept]) and np.diff(log.t_s) == pytest.approx(np.diff(T_S[kept]))


def test_a_numpy_log_may_omit_the_streams_and_have_its_packets_and_subcarriers_in_any_order(tmp_path):
    frequency_hz = CARRIER_HZ + INTEL_HZ[::-1]
    log = read_log(save_numpy(tmp_path / "any.dat", T_S[::-1], VALUES[::-1, :, 0, ::-1], frequency_hz=frequency_hz))
    assert np.array_equal(log.values, VALUES) and np.array_equal(log.offset_hz, INTEL_HZ)
    assert (log.carrier_hz, log.coherent, log.synchronised) == (CARRIER_HZ, False, False)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": 2}, "upgrade"),
        ({"t_s": None}, "no array named t_s"),
        ({"csi": abs(VALUES)}, "complex"),
        ({"csi": VALUES.astype(object)}, "type object"),
        ({"csi": VALUES.T}, "shape"),
        ({"csi": VALUES * np.nan}, "0 usable packets"),
        ({"frequency_hz": INTEL_HZ}, "on the air"),
        ({"t_s": 1e6 * T_S}, "in seconds"),
        ({"t_s": T_S - 5 * (T_S > 0.024)}, "steps back by 5.0 s at packet 11"),
    ],
)
def test_a_wrong_numpy_log_is_refused_with_its_name_and_the_cause(tmp_path, changes, words):
    arrays = {"t_s": T_S, "csi": VALUES} | changes
    with pytest.raises(InputError, match=f"wrong.npz.*{words}"):
        read_log(save_numpy(tmp_path / "wrong.npz", arrays.pop("t_s"), arrays.pop("csi"), **arrays))


def test_a_small_file_that_claims_a_huge_array_is_refused_before_it_is_unpacked(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": (10**9, 3, 30)})
    with zipfile.ZipFile(save_numpy(tmp_path / "huge", T_S, None), "a") as archive:
        archive.writestr("csi.npy", header.getvalue())
    with pytest.raises(InputError, match="the limit"):
        read_log(tmp_path / "huge")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (gzip.compress(RECORDS[0], mtime=0), "unpack it"),
        (b"CSI_DATA,AP,00:00", "ESP32"),
        (b"\xd4\xc3\xb2\xa1\x02\x00", "Nexmon"),
        (b"t_s,tx,rx\n", "neither"),
        (RECORDS[0][:60], "no whole record"),
    ],
)
def test_another_file_is_told_from_a_log_by_its_content(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


def test_without_csiread_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(InputError, match=r"\[csi\]"):
        read(tmp_path, *RECORDS)


@pytest.fixture(scope="module")
def sound_logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    atheros = b"".join(map(atheros_record, T_S, whole_numbers(2, 1, 56)))
    small = save_numpy(folder / "small", T_S, VALUES[:, :2, :, :1], frequency_hz=[CARRIER_HZ]).read_bytes()
    return folder, [b"".join(RECORDS), atheros, small]


@fuzz(300)
@given(
    st.integers(0, 2), st.lists(st.tuples(st.integers(0, 6000), st.integers(0, 3), st.binary(max_size=3)), max_size=6)
)
def test_a_damaged_log_gives_rising_times_and_finite_values_or_an_input_error(sound_logs, kind, damages):
    folder, data = sound_logs[0], sound_logs[1][kind]
    for at, lost, inserted in damages:
        data = damaged(data, (at, lost or len(inserted), inserted))
    with suppress(InputError):
        log = read(folder, data)
        assert (np.diff(log.t_s) > 0).all() and np.isfinite(log.values).all()
