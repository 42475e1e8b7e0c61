"""A channel log as a NumPy .npz file, into which any other system's log can be converted.

format        1
t_s           (N,): when each packet arrived
csi           (N, Rx antennas, Tx streams, F), complex; or (N, Rx antennas, F)
frequency_hz  (F,): each subcarrier's frequency on the air
coherent      optional: true if the packets share one phase and one gain
synchronised  optional: true if `t_s` is on a clock that the other receivers' logs share
"""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from hil.errors import InputError
from hil.files.csi.log import PacketLog, check_size, in_order

FORMAT = 1
"""The version of this form."""
RECIPE = f"numpy.savez(FILE, format={FORMAT}, t_s=..., csi=..., frequency_hz=...)"
_KINDS = {"format": "iuf", "t_s": "iuf", "csi": "c", "frequency_hz": "iuf", "coherent": "biu", "synchronised": "biu"}
"""Each array's name, and the kinds of NumPy data type that it may have."""
_OPTIONAL = ("coherent", "synchronised")
_MOST_ANTENNAS, _MOST_SUBCARRIERS = 64, 4096
"""The most pairs of an antenna and a stream, and the most subcarriers. More than that suggests exchanged axes."""
_WIDEST_SHARE = 0.2
"""The widest band, as a share of its middle frequency. One wavelength must serve for the whole band."""


def recognises(head: bytes) -> bool:
    return head.startswith(b"PK")


def read(path: Path) -> PacketLog:
    arrays = _arrays(path)
    t_s, csi, frequency_hz = arrays["t_s"].astype(float), arrays["csi"], arrays["frequency_hz"].astype(float).ravel()
    values = csi[:, :, None] if csi.ndim == 3 else csi
    if values.ndim != 4 or t_s.shape != values.shape[:1] or len(frequency_hz) != values.shape[-1] or not values.size:
        raise InputError(
            f"{path}: t_s has the shape {t_s.shape}, csi {csi.shape} and frequency_hz {frequency_hz.shape}; they must "
            "be (packets,), (packets, antennas, streams, subcarriers) and (subcarriers,)"
        )
    if values.shape[1] * values.shape[2] > _MOST_ANTENNAS or values.shape[3] > _MOST_SUBCARRIERS:
        raise InputError(
            f"{path}: csi has the shape {csi.shape}, and the limits are {_MOST_ANTENNAS} antennas times streams, and "
            f"{_MOST_SUBCARRIERS} subcarriers"
        )
    order = np.argsort(frequency_hz)
    frequency_hz = frequency_hz[order]
    least_hz, most_hz = frequency_hz[[0, -1]].tolist()
    if not (0 < most_hz < (1 + _WIDEST_SHARE) * least_hz < math.inf and (np.diff(frequency_hz) >= 1).all()):
        raise InputError(
            f"{path}: frequency_hz runs from {least_hz:g} to {most_hz:g}; give each subcarrier's own frequency on the "
            "air in hertz, which is the carrier's plus its offset"
        )
    coherent, synchronised = (bool(name in arrays and arrays[name].any()) for name in _OPTIONAL)
    carrier_hz = (least_hz + most_hz) / 2
    with np.errstate(over="ignore", invalid="ignore"):  # What is not finite afterwards is left out, with a note.
        values = values[..., order].astype(np.complex64, copy=False)
        return in_order(PacketLog(path, t_s, values, frequency_hz - carrier_hz, carrier_hz, coherent, synchronised))


def _arrays(path: Path) -> dict[str, NDArray[Any]]:
    """The arrays of this form that the file holds. Any others are ignored."""
    name = "its list of arrays"
    try:
        with zipfile.ZipFile(path) as archive:
            names, arrays = [member.removesuffix(".npy") for member in archive.namelist()], {}
            for name in _KINDS:
                if name in names:
                    arrays[name] = _array(path, archive, name)
                elif name not in _OPTIONAL:
                    held = ", ".join(names[:12]) or "nothing"
                    raise InputError(f"{path} has no array named {name}, but holds {held}; write it with {RECIPE}")
                if name == "format" and arrays[name].ravel().tolist() != [FORMAT]:
                    raise InputError(
                        f"{path} has format {arrays[name]}, and this release reads format {FORMAT}; upgrade isac-hil"
                    )
            return arrays
    except InputError:
        raise
    except (ValueError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error, tokenize.TokenError) as error:
        raise InputError(f"{path} is damaged or cut short, in {name} ({error}); write or copy it again") from None


def _array(path: Path, archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """One array. Its header is checked first, so that a small file cannot claim all of the memory."""
    with archive.open(f"{name}.npy") as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.kind not in _KINDS[name]:
            wanted = "complex numbers, since Doppler lies in their phase" if name == "csi" else "real numbers"
            raise InputError(f"{path}: {name} is of the type {dtype}, and must hold {wanted}")
        check_size(path, math.prod(shape))
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
