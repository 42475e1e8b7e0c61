"""`hil check --report`: one JSON file to attach to a bug report. No key file is read for it."""

import json
import re
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgspec

from hil.bench.checks.feasibility import Finding
from hil.bench.schema import Bench
from hil.files.writing import write_whole
from hil.release import versions

FORMAT = 1
"""The version of the report's format."""


def is_report(head: bytes) -> bool:
    """Whether a file that begins with these bytes is an earlier report."""
    return head.startswith(b'{\n "isac_hil_report":')


def write_report(path: Path, bench: Bench, backend: str, findings: list[Finding], radios: dict[str, Any]) -> None:
    """The place of the bus's keys and the home folder's name are left out."""
    report = {
        "isac_hil_report": FORMAT,
        "backend": backend,
        "versions": _versions(),
        "findings": [asdict(found) for found in findings],
        "bench": msgspec.to_builtins(bench),
        "radios": msgspec.to_builtins(dict(sorted(radios.items()))),
    }
    text = json.dumps(report, indent=1)
    for private, shown in ((bench.bus.keys, "KEYS"), (f"{Path.home()}/", "~/")):
        if private:
            text = _in_paths(text, private, shown)
    write_whole(path, text + "\n")


def _in_paths(text: str, start: str, shown: str) -> str:
    """Only where a path begins, since samples in base64 hold slashes too."""
    return re.sub(rf'(?<=[" (]){re.escape(json.dumps(start)[1:-1])}', shown, text)


def _versions() -> dict[str, str]:
    found = dict(versions())
    if iio := sys.modules.get("iio"):
        found["libiio"] = ".".join(map(str, iio.version))
    return found
