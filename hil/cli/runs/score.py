from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.options import AsJson, RunFolder, print_json
from hil.cli.runs import truth_options as flags


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.")],
    truth: flags.TruthFile = None,
    bodies: flags.Bodies = None,
    align: flags.Align = None,
    offset: flags.Offset = None,
    rotation: flags.Rotation = None,
    translation: flags.Translation = None,
    up: flags.Up = None,
    closed: flags.Closed = False,
    out: RunFolder = None,
    as_json: AsJson = False,
) -> None:
    """Score a finished run against motion capture or a taped path. It draws the errors, and exports TUM files."""
    from hil.experiments.recorded import read_recorded
    from hil.experiments.score import save_score, score_run
    from hil.recording.folder import check_unused, new_folder
    from hil.recording.reader import open_run

    options = flags.truth_options(truth, bodies, align, offset, rotation, translation, up, closed)
    check_unused(out)
    recorded = read_recorded(open_run(run))
    score = score_run(recorded, options)
    folder = new_folder(out, f"score-{recorded.run.bench.name}")
    save_score(recorded, score, folder)
    if as_json:
        print_json(score.document | {"folder": str(folder)})
    else:
        _show(score.document, folder)


def _show(document: dict[str, Any], folder: Path) -> None:
    from hil.cli.console import print_columns, published_words

    bodies = document.get("bodies", [])
    truth = document["truth_format"]
    if bodies:
        truth += f": {', '.join(_printable(body['name']) for body in bodies)}, with {document['up']} up"
    rows = [["truth", truth], ["fitted", flags.fitted_words(document)], ["rows scored", str(document["rows"])]]
    if document["rows"]:
        rows.append([document["measure"], _figures(document)])
    rows += [[f"  {_printable(body['name'])}", _figures(body)] for body in bodies if bodies[1:] and body["rows"]]
    if document["inside_95_fraction"] is not None:
        rows.append(["95% ellipse", f"holds the truth {document['inside_95_fraction']:.0%} of the time"])
    if words := published_words(document):
        rows.append(["all tracks", words])
    if document["gospa_m"] is not None:
        parts = (f"{name} {document[f'gospa_{name}_m']:.2g}" for name in ("localisation", "missed", "false"))
        rows.append(["GOSPA", f"{document['gospa_m']:.3g} m ({', '.join(parts)})"])
    if not bodies:
        rows.append(["path visited", f"{document['visited_fraction']:.0%}; an error along the path does not show"])
    print_columns([*rows, ["picture", str(folder / "score.png")]])
    if document["links"]:
        table = [["link, bias +- scatter", "AoD (degrees)", "AoA (degrees)", "Doppler (Hz)"]]
        for link in document["links"]:
            errors = (link[kind] for kind in ("departure_deg", "arrival_deg", "doppler_hz"))
            cells = [f"{each['bias']:+.2f} +- {each['scatter']:.2f}" if each else "-" for each in errors]
            table.append([f"{link['tx']} to {link['rx']}", *cells])
        print()
        print_columns(table)
    for text in document["warnings"]:
        print(f"warning: {_printable(text)}")


def _printable(text: str) -> str:
    """A name from a file may hold control characters."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _figures(summary: dict[str, Any]) -> str:
    rmse_m, median_m, p90_m = (summary[f"position_{name}_m"] for name in ("rmse", "median", "p90"))
    return f"RMS {rmse_m:.3g} m, median {median_m:.3g} m, 90th percentile {p90_m:.3g} m"
