from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from hil.cli.options import AsJson, print_json
from hil.cli.outputs import Force, claim
from hil.cli.runs import truth_options as flags
from hil.errors import InputError
from hil.files.paths import expanded

if TYPE_CHECKING:
    from hil.experiments.dataset.arrays import Data


class DataName(StrEnum):
    snapshots = "snapshots"
    channel = "channel"
    labels = "labels"


DataOption = Annotated[
    DataName, typer.Option(help="What a data set holds beside its labels: what a detector is given, or the channel.")
]


def claim_dataset(path: Path, force: bool, flag: str) -> Path:
    from hil.experiments.dataset.netcdf import is_dataset, require_netcdf

    if path.suffix.lower() != ".nc":
        raise InputError(f"{flag} {path}: a data set is a netCDF-4 file, so its name must end in .nc")
    claim(path := expanded(path), force, is_dataset)
    require_netcdf()
    return path


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN ...", help="Folders of runs, or of their scores.")],
    out: Annotated[Path, typer.Option(metavar="FILE.nc", help="The data set.")],
    data: DataOption = DataName.snapshots,
    truth: flags.TruthFile = None,
    bodies: flags.Bodies = None,
    align: flags.Align = None,
    offset: flags.Offset = None,
    rotation: flags.Rotation = None,
    translation: flags.Translation = None,
    up: flags.Up = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write runs as one labelled data set, which xarray opens."""
    from tempfile import TemporaryDirectory

    from hil.cli.console import StatusLine
    from hil.experiments.dataset.arrays import packed, run_arrays
    from hil.experiments.dataset.netcdf import write_dataset
    from hil.experiments.recordings import recordings_of
    from hil.files.writing import naming
    from hil.recording.reader import open_run

    out, status = claim_dataset(out, force, "--out"), StatusLine()
    recordings = recordings_of(
        runs, flags.truth_options(truth, bodies, align, offset, rotation, translation, up, False)
    )
    for recording in recordings:
        open_run(recording.folder)  # A wrong name is reported before the long work begins.
    out.parent.mkdir(parents=True, exist_ok=True)
    parts: dict[Path, str] = {}
    with TemporaryDirectory(prefix=".draft-", dir=out.parent) as folder:  # /tmp may be too small, or in memory.
        try:
            for n, recording in enumerate(recordings):
                status.tick(f"{n} of {len(recordings)} runs")
                source, part = str(recording.folder), Path(folder, f"{n}.npz")
                arrays = run_arrays(open_run(source), source, cast("Data", data.value), recording.options, status.warn)
                with naming(out):
                    part.write_bytes(packed(arrays))
                parts[part] = source
            sizes = write_dataset(out, parts)
        finally:
            status.clear()
    if as_json:
        print_json({"dataset": str(out), "sizes": sizes})
    else:
        print(f"The data set is {out}, with the axes {', '.join(f'{axis} ({size})' for axis, size in sizes.items())}")
