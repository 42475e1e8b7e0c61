"""A recorded run together with the truth that it is to be scored against."""

from dataclasses import dataclass, field
from pathlib import Path

from hil.errors import InputError
from hil.experiments import score
from hil.experiments.documents import is_score, read_document, reading
from hil.experiments.score import FROM_PATH, TruthOptions
from hil.files.paths import expanded


@dataclass(frozen=True)
class Recording:
    folder: Path
    options: TruthOptions = field(default_factory=TruthOptions)
    """With the defaults, the truth is the one that the run recorded."""


def recordings_of(sources: list[Path] | list[str], options: TruthOptions) -> list[Recording]:
    """Each source is a run, or a score, which stands for its run with the truth and the alignment that it found."""
    folders = [expanded(source) for source in sources]
    if options != TruthOptions() and (len(folders) > 1 or is_score(folders[0])):
        raise InputError("--truth and its flags fit one run; score each run with `hil score`, and name those folders")
    return [_scored(folder) if is_score(folder) else Recording(folder, options) for folder in folders]


def _scored(folder: Path) -> Recording:
    document = read_document(folder / "score.json", score.FORMAT)
    with reading(folder / "score.json"):
        run, truth = Path(document["run"]), Path(document["truth"]) if document["truth"] else None
        options = TruthOptions(
            path=truth,
            bodies=tuple(body["name"] for body in document.get("bodies", ())),
            align="none",
            offset_s=None if document["measure"] == FROM_PATH else document["offset_s"],
            rotation_deg=document["rotation_deg"],
            translation_m=(document["translation_m"][0], document["translation_m"][1]),
            up=document.get("up"),
        )
    if document["measure"] == FROM_PATH:
        raise InputError(f"{folder} is a score against a taped path, which has no times; name its run, {run}")
    for path in (run, truth):
        if path and not path.exists():
            raise InputError(f"{folder} was made from {path}, which is not there; work where `hil score` was run")
    return Recording(run, options)
