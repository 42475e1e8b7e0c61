"""`hil firmware pluto`"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import AsJson, BenchArgument, Overrides, print_json
from hil.cli.outputs import Force, claim
from hil.files.paths import shell_path
from hil.files.seal import is_unedited


def command(
    bench: BenchArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for each radio.")] = Path("pluto-settings"),
    overrides: Overrides = None,
    as_json: AsJson = False,
    ethernet: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A clone that is reached by Ethernet. May repeat.")
    ] = None,
    force: Force = False,
) -> None:
    """Write each Pluto's config.txt and fw_setenv lines, and the host's udev rules. No radio is touched."""
    from firmware_cfg import pluto
    from hil.bench.reader import read_bench

    settings = pluto.plan(read_bench(bench, overrides), ethernet or ())
    contents = pluto.files(settings, out)
    for path in contents:  # The first release wrote the same contents with no checksum.
        claim(path, force, lambda found: is_unedited(found) or found in contents.values())
    pluto.write(settings, out)
    cautions = pluto.cautions(settings)
    if as_json:
        radios = [
            {"name": radio.name, "folder": str(out / radio.label), "uri": f"ip:{radio.address}"} for radio in settings
        ]
        print_json({"radios": radios, "udev_rules": str(out / pluto.UDEV_RULES), "cautions": cautions})
        return
    for radio in settings:
        address = f'add uri = "ip:{radio.address}" to the bench file' if radio.address_is_new else radio.address
        print(f"{radio.name}: {out / radio.label}  ({address})")
    print("\nWith one new Pluto plugged in at a time, run this and then replug it:")
    print(f"  {pluto.SSH} sh < {shell_path(out / 'NAME' / 'fw_setenv.sh')}")
    print(f"Once on each host:\n  sudo cp {shell_path(out / pluto.UDEV_RULES)} /etc/udev/rules.d/")
    for caution in cautions:
        print(f"Note: {caution}")
