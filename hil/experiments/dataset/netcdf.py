"""Joining the parts of a data set, one for each run, into a netCDF-4 file. Only one run is in memory at a time."""

import io
import os
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from hil.errors import HilError
from hil.experiments.dataset.variables import FORMAT, LABELLED_AXES, VARIABLES
from hil.files.writing import draft_of
from hil.release import release

_TITLE = "isac-hil data set"
_COORDINATES = "source", "t_s", "ap_name"
"""xarray attaches these to every variable that has their axes."""
_CHUNK_BYTES = 2**20
"""The largest piece that is stored as one, if a run's array can be divided that finely along its first axis."""


def require_netcdf() -> None:
    if not (find_spec("h5netcdf") and find_spec("h5py")):
        raise HilError("a data set needs h5netcdf and h5py; install them with: pip install 'isac-hil[learn]'")


def is_dataset(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a data set that `write_dataset` wrote."""
    return head.startswith(b"\x89HDF") and _TITLE.encode() in head and b"_NCProperties" in head


def _arrays(part: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    try:
        with part.open("rb") as file, np.load(file) as arrays:
            yield from arrays.items()
    except (BadZipFile, ValueError, EOFError) as error:
        raise HilError(f"{part} is damaged ({error}); remove it, and repeat the command") from None


class _HeldErrors(io.FileIO):
    """A file whose first failure is kept in `error`. HDF5 cannot close a file after a failed write, and may crash."""

    error: OSError | None = None

    def raise_error(self) -> None:
        if self.error:
            raise self.error

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        self.seek(len(rest), os.SEEK_CUR)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def write_dataset(path: Path, parts: Mapping[Path, str]) -> dict[str, int]:
    """Write the runs whose `parts` are given, each with its `source`, and give the size of each axis.

    Each axis is as long as the longest run needs. The padding is NaN, -1 or an empty text.
    """
    import h5netcdf
    import h5py

    sizes, kinds = {"run": len(parts)}, {}
    for part in parts:
        for name, array in _arrays(part):
            kinds[name] = array.dtype
            for axis, size in zip(VARIABLES[name].axes.split(), array.shape, strict=True):
                sizes[axis] = max(sizes.get(axis, 1), size)
    with draft_of(path) as draft, _HeldErrors(draft, "r+") as file:
        with h5netcdf.File(file, "w") as dataset:
            dataset.attrs.update(title=np.bytes_(_TITLE), format=FORMAT, release=release())
            dataset.dimensions = sizes
            for axis in sizes.keys() & LABELLED_AXES.keys():
                dataset.create_variable(axis, (axis,), h5py.string_dtype())[:] = np.array(LABELLED_AXES[axis], object)
            for name in (name for name in VARIABLES if name in kinds):
                _declare(dataset, name, kinds[name], sizes)
        file.raise_error()
        with h5py.File(file, "r+") as opened:  # h5py is quicker than h5netcdf at many small writes.
            stored = {name: opened[name] for name in kinds}
            for run, (part, source) in enumerate(parts.items()):
                arrays = dict(_arrays(part), source=np.asarray(source.encode(errors="backslashreplace").decode()))
                for name, array in arrays.items():
                    stored[name][(run, *map(slice, array.shape))] = (
                        array.astype(object) if array.dtype.kind == "U" else array
                    )
                file.raise_error()
        file.raise_error()
    return sizes


def _declare(dataset: Any, name: str, kind: np.dtype[Any], sizes: Mapping[str, int]) -> None:
    import h5py

    described = VARIABLES[name]
    axes = "run", *described.axes.split()
    if kind.kind == "U":
        variable = dataset.create_variable(name, axes, h5py.string_dtype())
    else:
        chunks = [1, *(sizes[axis] for axis in axes[1:])]
        if len(chunks) > 1:
            chunks[1] = int(np.clip(_CHUNK_BYTES // (kind.itemsize * np.prod(chunks[2:], dtype=int)), 1, chunks[1]))
        layout = {"chunks": tuple(chunks)} if len(chunks) > 1 else {}
        variable = dataset.create_variable(name, axes, kind, fillvalue=-1 if kind.kind == "i" else np.nan, **layout)
        if kind.kind == "i":  # With this attribute, xarray would turn an index into a float.
            del variable.attrs["_FillValue"]
    variable.attrs["long_name"] = described.description
    if described.units:
        variable.attrs["units"] = described.units
    coordinates = [each for each in _COORDINATES if set(VARIABLES[each].axes.split()) <= set(axes)]
    if name not in _COORDINATES:
        variable.attrs["coordinates"] = " ".join(coordinates)
