from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Overrides, PluginFiles
from hil.cli.outputs import Force, claim, inputs_of
from hil.files.paths import shell_path
from hil.files.writing import write_whole


def command(
    preset: Annotated[
        str, typer.Argument(metavar="PRESET", help="A preset such as starter, lab or corridor, or a bench file.")
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    force: Force = False,
) -> None:
    """Write a commented bench file to edit."""
    from hil.bench.paths import relative_to
    from hil.bench.reader import read_bench
    from hil.bench.writer import bench_toml
    from hil.plugins import Plugins

    loaded = read_bench(preset, overrides, Plugins(plugin_files))
    claim(file, force, inputs=inputs_of(preset, loaded, plugin_files))
    write_whole(file, bench_toml(relative_to(loaded, file.parent)))
    print(f"Wrote {file}. Edit it, then try: hil run {shell_path(file)}")
