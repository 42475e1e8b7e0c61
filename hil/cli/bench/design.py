from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import AsJson, BenchArgument, Overrides, print_json
from hil.cli.outputs import Force, claim, inputs_of, picture_path
from hil.files.paths import shell_path
from hil.files.writing import write_whole

if TYPE_CHECKING:
    from hil.bench.design.report import Assessment

_WORTH_BUYING_DB = 1.0
"""A judgement: a smaller gain takes dozens of runs to show, and is within the prediction's own error."""


def command(
    bench: BenchArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="The new bench file. The maps go beside it. Default: only the maps."),
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Place and turn the APs along the walls or on the mounts, for the least error over the area."""
    from hil.bench.design.report import design
    from hil.bench.reader import read_bench
    from hil.bench.writer import bench_toml
    from hil.plots.design import draw_design

    loaded = read_bench(bench, overrides)
    if out:
        claim(out, force, inputs=inputs_of(bench, loaded))
    before, after = design(loaded)
    if out:
        claim(out, force)  # The file may have appeared during the search.
        write_whole(out, bench_toml(after.bench))
    picture = picture_path(None, str(out.with_suffix("")) if out else "design")
    draw_design(before, after, picture)
    result = {
        "before_m": before.rmse_m,
        "after_m": after.rmse_m,
        "actuators_gain_db": after.actuators_gain_db,
        "actuators_gain_before_db": before.actuators_gain_db,
        "worth_actuating": after.worth_actuating,
        "aps": [{"name": ap.name, "position_m": ap.position_m, "facing_deg": ap.facing_deg} for ap in after.bench.ap],
        "warnings": _warnings(before, after),
        "file": out and str(out),
        "picture": str(picture),
    }
    if as_json:
        print_json(result)
    else:
        _show(result)


def _warnings(before: "Assessment", after: "Assessment") -> list[str]:
    from hil.bench.checks.room import blocked_links

    warnings = []
    if not (before.bench.room or before.bench.sim.room):
        warnings.append(
            "the bench has no [room], so the APs go on a box round the present ones and the area; describe the "
            "room, and set sim.body for a person, to get its walls and a realistic error"
        )
    if after.rmse_m >= before.rmse_m:
        warnings.append("no allowed layout beats the present one; keep it, unless the APs must move")
    return warnings + [
        f"{words}; more mounts or fewer pinned APs may mend that" for words in blocked_links(after.bench).values()
    ]


def _show(result: dict[str, Any]) -> None:
    from hil.cli.console import print_columns

    rows = [[ap["name"], *(f"{m:.2f}" for m in ap["position_m"][:2]), f"{ap['facing_deg']:g}"] for ap in result["aps"]]
    print_columns([["AP", "x (m)", "y (m)", "facing (degrees)"], *rows])
    print(f"\nThe predicted position RMSE goes from {result['before_m']:.3g} m to {result['after_m']:.3g} m.")
    gain_db, names = result["actuators_gain_db"], ", ".join(result["worth_actuating"])
    advice = f"put them on {names}" if gain_db >= _WORTH_BUYING_DB else "they are not worth buying"
    print(
        f"Over flat arrays, actuators gain {result['actuators_gain_before_db']:.1f} dB in the old layout and "
        f"{gain_db:.1f} dB in the new one, where {advice}."
    )
    for text in result["warnings"]:
        print(f"warning: {text}")
    print(f"The maps are in {result['picture']}")
    print(f"Try: hil run {shell_path(result['file'])}" if result["file"] else "To save the layout, add --out FILE.toml")
