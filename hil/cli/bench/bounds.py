from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import AsJson, BenchArgument, Overrides, number_list, pair, print_json
from hil.cli.outputs import Force, picture_path
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.bench.bounds import Conditions
    from hil.bench.schema import Bench


class ModelName(StrEnum):
    physical = "physical"
    paper = "paper"


class ShapeName(StrEnum):
    flat = "flat"
    best = "best"


class WavefrontName(StrEnum):
    plane = "plane"
    spherical = "spherical"


def command(
    bench: BenchArgument = "ring",
    at: Annotated[str | None, typer.Option(metavar="X,Y", help="The target, in metres. Default: map the area.")] = None,
    velocity: Annotated[str, typer.Option(metavar="VX,VY", help="The target's, in m/s.")] = "0,0",
    link_snr_db: Annotated[
        float | None, typer.Option(min=-100, max=200, help="On every link. Default: sim.link_snr_db, or 20.")
    ] = None,
    model: Annotated[ModelName | None, typer.Option(help="Default: policy.model.")] = None,
    shape: Annotated[ShapeName, typer.Option(help="best lets every array move.")] = ShapeName.flat,
    wavefront: Annotated[
        WavefrontName, typer.Option(help="spherical counts the curvature near a large array.")
    ] = WavefrontName.plane,
    other: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y[,VX,VY]", help="A further target, for the joint bound. May repeat."),
    ] = None,
    threshold: Annotated[
        bool,
        typer.Option("--threshold", help="Find the SNR below which each bearing fails, at --at or the area's middle."),
    ] = False,
    out: Annotated[
        Path | None, typer.Option(help="The picture's file. Default: a new bounds.png or threshold.png here.")
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """The least error that one CPI allows, at a point or over the area."""
    from hil.bench.bounds import bounds, checked_others, conditions
    from hil.bench.reader import read_bench

    loaded, velocity_mps = read_bench(bench, overrides), pair(velocity, "--velocity")
    others = [_other(text) for text in other or ()]
    given = conditions(
        loaded, link_snr_db, None if model is None else model.value, shape.value, wavefront.value, bool(others)
    )
    if at is None and not threshold:
        from hil.plots.bounds_map import draw_bounds_map

        states = checked_others(loaded, others)
        result = draw_bounds_map(loaded, picture_path(out, "bounds", force), velocity_mps, given, states)
        lines = _map_lines(result)
    elif out and not threshold:
        raise InputError("--out names the map, and --at asks for one point; give one of them")
    else:
        middle_m = sum(loaded.area.x_m) / 2, sum(loaded.area.y_m) / 2
        position_m = middle_m if at is None else pair(at, "--at")
        result = bounds(loaded, position_m, velocity_mps, others=others, **vars(given))
        lines = _several_lines(result) if others else _point_lines(result)
        if threshold:
            result |= _thresholds(loaded, position_m, given, picture_path(out, "threshold", force))
            lines += _threshold_lines(result, position_m)
    if as_json:
        print_json(result)
    else:
        waves = ", spherical waves" * (given.wavefront == "spherical")
        print(f"One CPI, {given.model} model, {given.shape} shapes{waves}, link SNR {given.link_snr_db:g} dB")
        print("\n".join(lines))


def _other(text: str) -> list[float]:
    if len(values := number_list(text)) not in (2, 4):
        raise InputError(f"--other={text}: give a position, or a position and a velocity, such as --other=1.5,-2,0,1")
    return values


def _thresholds(bench: "Bench", position_m: tuple[float, float], given: "Conditions", path: Path) -> dict[str, Any]:
    import numpy as np

    from hil.bench.thresholds import thresholds
    from hil.plots.common import plain
    from hil.plots.thresholds import draw_thresholds

    found = thresholds(bench, np.array(position_m), given)
    if not any(each.pattern for each in found.values()):
        raise InputError(
            "--threshold: no AP measures a bearing there; that takes two elements, and a target off their line"
        )
    x_m, y_m = position_m
    title = f"{plain(bench.name)}: bearings of a target at {x_m:g}, {y_m:g} m, with {given.shape} shapes"
    draw_thresholds(found, title, path)
    return {
        "bearing_deg": {name: float(np.degrees(each.bearing_rad)) for name, each in found.items()},
        "threshold_snr_db": {name: each.snr_db for name, each in found.items()},
        "barankin_snr_db": {name: each.barankin_snr_db for name, each in found.items()},
        "picture": str(path),
    }


def _threshold_lines(result: dict[str, Any], position_m: tuple[float, float]) -> list[str]:
    width = max(map(len, result["bearing_deg"]))
    lines = ["", "Thresholds for a target at {:g}, {:g} m".format(*position_m)]
    for name, bearing_deg in result["bearing_deg"].items():
        snr_db, barankin_db = result["threshold_snr_db"][name], result["barankin_snr_db"][name]
        words = "none: one element, a target at endfire, or a grating lobe"
        if snr_db is not None:
            words = f"{snr_db:.1f} dB" + ("" if barankin_db is None else f" (Barankin {barankin_db:.1f} dB)")
            words += ", so its CRLB does not hold at this SNR" * (snr_db > result["link_snr_db"])
        lines.append(f"{name:{width}}  at {round(bearing_deg):4} degrees  {words}")
    return [*lines, f"picture        {result['picture']}"]


def _map_lines(result: dict[str, Any]) -> list[str]:
    unresolved = result.get("unresolved_fraction")
    return [
        _median("position", result["position_rmse_m"], "m"),
        _median("velocity", result["velocity_rmse_mps"], "m/s"),
        f"unobservable   {result['unobservable_fraction']:.0%} of the area",
        *([] if unresolved is None else [f"not resolved   {unresolved:.1%} of the area"]),
        f"picture        {result['picture']}",
    ]


def _point_lines(result: dict[str, Any]) -> list[str]:
    condition = f", condition number {result['velocity_condition']:.3g}" if result["velocity_condition"] else ""
    return [
        _point("position", result["position_rmse_m"], "m", result["position_unobservable_deg"]),
        _point("velocity", result["velocity_rmse_mps"], "m/s", result["velocity_unobservable_deg"]),
        f"velocity rank  {result['velocity_rank']}{condition}",
    ]


def _several_lines(result: dict[str, Any]) -> list[str]:
    def shown(value: float | None, unit: str) -> str:
        return "unobservable" if value is None else f"{value:.4g} {unit}"

    lines = [
        f"target {number}  position RMSE {shown(each['position_rmse_m'], 'm')} "
        f"(alone {shown(each['alone_position_rmse_m'], 'm')}), velocity RMSE {shown(each['velocity_rmse_mps'], 'm/s')} "
        f"(alone {shown(each['alone_velocity_rmse_mps'], 'm/s')})"
        for number, each in enumerate(result["targets"])
    ]
    pairs = [f"targets {first} and {second} cannot be resolved" for first, second in result["unresolved"]]
    return lines + (pairs or ["every two targets are resolved"])


def _median(name: str, value: float | None, unit: str) -> str:
    return f"{name} RMSE  " + ("unobservable" if value is None else f"{value:.4g} {unit}") + " (median over the area)"


def _point(name: str, value: float | None, unit: str, blind_deg: list[float]) -> str:
    if value is not None:
        return f"{name} RMSE  {value:.4g} {unit}"
    where = f"along {blind_deg[0]:.1f} degrees from +x" if len(blind_deg) == 1 else "in every direction"
    return f"{name} RMSE  unobservable {where}; add an AP that sees the target from another side"
