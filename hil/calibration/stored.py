"""The stored calibration: its file, and whether it still fits the bench."""

from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from hil.bench.reader import PRESET_FOLDER, bench_path
from hil.bench.schema import Ap, Bench
from hil.errors import InputError
from hil.files.text import decoded, read_text
from hil.files.writing import write_whole

FORMAT = 1
"""The version of the calibration file's format."""
_ADVICE = "run `hil calibrate` again, or do without: --set sensing.calibration=none"
_Degrees = Annotated[float, Meta(ge=-360, le=360)]


class ArrayCalibration(Struct, frozen=True, kw_only=True, omit_defaults=True):
    radio_serial: str
    rx_gain_db: Annotated[float, Meta(ge=-200, le=200)] | None
    phases_deg: tuple[_Degrees, ...]
    """What each element's cable and channel add."""
    error_deg: Annotated[float, Meta(ge=0, le=180)]
    """The likely error in each of those."""
    bearing_error_deg: Annotated[float, Meta(ge=0, le=180)] | None = None
    """The likely error in the direction in which the partner stood. It is None if the phases came from a walk."""


class Calibration(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    carrier_hz: float
    converter_hz: float
    simulated: bool = False
    """Whether these are the simulator's cables. Serial numbers cannot tell, as it takes those that the bench names."""
    arrays: dict[str, ArrayCalibration]

    def against_partners(self) -> dict[str, ArrayCalibration]:
        """The arrays that have had a reference calibration, whose phases do not depend on the bench file's poses."""
        return {name: each for name, each in self.arrays.items() if each.bearing_error_deg is not None}


def default_path(source: str | Path) -> Path:
    """Beside a bench file; for a preset, in the current folder."""
    path = bench_path(source)
    return (Path() if path.parent == PRESET_FOLDER else path.parent) / f"{path.stem}.calibration.json"


def load_calibration(path: Path) -> Calibration:
    try:
        raw = msgspec.json.decode(read_text(path, 1))
        if isinstance(raw, dict) and isinstance(raw.get("format"), int) and raw["format"] > FORMAT:
            raise InputError(
                f"{path} has format {raw['format']}, and this release reads up to {FORMAT}; upgrade isac-hil"
            )
        return msgspec.convert(raw, Calibration)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a calibration: {error}; {_ADVICE}") from None


def is_calibration(content: bytes) -> bool:
    """Whether a file's bytes are a calibration that this release reads."""
    try:
        return msgspec.json.decode(decoded(content, ""), type=Calibration).format <= FORMAT
    except (InputError, msgspec.DecodeError, RecursionError):
        return False


def calibration_for(bench: Bench, backend: str) -> Calibration | None:
    """The one that the bench names. A simulated world does without a real bench's, so one file serves both."""
    named = bench.sensing.calibration
    if not named or named == "none":
        return None
    calibration, simulating = load_calibration(Path(named)), backend != "hardware"
    if calibration.simulated and not simulating:
        raise InputError(
            f"{named} was measured in simulation; run `hil calibrate --backend hardware`, or do without: "
            "--set sensing.calibration=none"
        )
    return calibration if calibration.simulated == simulating else None


def calibration_to_extend(
    path: Path, bench: Bench, simulated: bool, measured: set[str]
) -> tuple[Calibration, list[str]]:
    """The stored calibration to which the `measured` arrays are added, or an empty one; and a warning if the stored
    one cannot be kept. A file that is no calibration counts as none."""
    radio = bench.radio
    empty = Calibration(carrier_hz=radio.carrier_hz, converter_hz=radio.converter_hz, simulated=simulated, arrays={})
    if not path.is_file():
        return empty, []
    try:
        stored = load_calibration(path)
    except InputError:
        return empty, []
    if msgspec.structs.replace(stored, arrays={}) == empty:
        return stored, []
    lost = ", ".join(sorted(stored.arrays.keys() - measured))
    cause = "in simulation" if stored.simulated != simulated else "at another frequency"
    return empty, [f"{path} was measured {cause}, so {lost} must be calibrated again too"] if lost else []


def backup_path(path: Path) -> Path:
    """Where the calibration that `path` held before is kept."""
    return path.with_name(path.name + ".old")


def save_calibration(calibration: Calibration, path: Path, keep_old: bool = True) -> None:
    """With `keep_old`, an earlier file is kept at its `backup_path`."""
    if keep_old and path.is_file():
        write_whole(backup_path(path), path.read_bytes())
    write_whole(path, msgspec.json.format(msgspec.json.encode(calibration)) + b"\n")


def radio_identity(ap: Ap, serial: str) -> str:
    """What a calibration is keyed by. Some clones have a blank serial number, and are known only by their address."""
    return serial or f"the one at {ap.uri}"


def check_fit(calibration: Calibration, bench: Bench, serials: dict[str, str]) -> None:
    """Phases depend on the radio, the frequency and the gain. Raises InputError with all that differs."""
    differences = [
        f"radio.{key} was {then:g} and is {now:g}"
        for key, then, now in (
            ("carrier_hz", calibration.carrier_hz, bench.radio.carrier_hz),
            ("converter_hz", calibration.converter_hz, bench.radio.converter_hz),
        )
        if then != now
    ]
    for ap in bench.ap:
        if stored := calibration.arrays.get(ap.name):
            if stored.radio_serial not in (serials[ap.name], now := radio_identity(ap, serials[ap.name])):
                differences.append(f"{ap.name}'s radio was {stored.radio_serial or 'unnumbered'} and is {now}")
            if len(stored.phases_deg) != ap.elements:
                differences.append(f"{ap.name} had {len(stored.phases_deg)} elements and has {ap.elements}")
            then_db, now_db = stored.rx_gain_db, ap.gain_db if ap.role == "rx" else None
            if now_db is not None and (then_db is None or round(then_db) != round(now_db)):
                differences.append(f"{ap.name}'s gain was {then_db} dB and is {now_db:g} dB")
    if differences:
        raise InputError(f"the stored calibration does not fit: {'; '.join(differences)}. Please {_ADVICE}")
