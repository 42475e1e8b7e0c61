"""Files of ground truth: motion capture's exports, and paths taped on the floor. Each is recognised by its content."""

from collections.abc import Sequence
from pathlib import Path

from hil.arrays import Floats
from hil.errors import InputError
from hil.files.mocap import c3d_file, euroc, motive, plain, qualisys, tum, vicon
from hil.files.mocap.rows import LIMIT_GB, TextFile
from hil.files.mocap.take import Take


def read_truth(path: Path, names: Sequence[str] = ()) -> Take | Floats:
    """The bodies of these names or, from a file with no times, the waypoints of a path, (n, 2).

    With no names it takes every rigid body, or the only marker of a file that has none.
    """
    if not path.is_file():
        raise InputError(f"{path}: " + ("it is no plain file; name one" if path.exists() else "there is no such file"))
    if path.stat().st_size > LIMIT_GB * 2**30:
        raise InputError(f"{path} is larger than the limit of {LIMIT_GB} GB; export fewer markers or a lower rate")
    if c3d_file.recognises(path):
        return c3d_file.read(path, names)
    file = TextFile(path)
    for reader in (motive, qualisys, vicon, euroc, plain, tum):
        if reader.recognises(file):
            return reader.read(file, names)
    raise InputError(
        f"{path} is in no known format. Export CSV with its header from Motive or Vicon, TSV with its header from "
        "Qualisys, C3D, TUM or EuRoC; or put the line t_s,x_m,y_m above a table, or x_m,y_m above a path's waypoints"
    )
