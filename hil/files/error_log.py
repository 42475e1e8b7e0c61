"""Internal errors: a short message for the user, and the traceback in a log for whoever mends the bug."""

import os
import sys
import traceback
from datetime import datetime
from functools import cache
from pathlib import Path

from hil.files.paths import expanded

DEBUG_VARIABLE = "HIL_TRACEBACK"
"""If this environment variable is set, an internal error's traceback goes to standard error, and not to the log."""
_LARGEST_LOG_BYTES = 2**20
"""A log that has grown beyond this becomes errors.log.old, and a new one is begun."""


def internal_error(error: BaseException) -> str:
    """Log the traceback of an error that no code expected, and give the message for it."""
    cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
    state = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
    path = None if os.environ.get(DEBUG_VARIABLE) else expanded(state) / "isac-hil" / "errors.log"
    place = _logged("".join(traceback.format_exception(error)), path)
    return f"an internal error occurred ({cause}); please report it with its traceback, which is {place}"


@cache
def _logged(text: str, path: Path | None) -> str:
    """Write a traceback once, however often its error recurs, and say where it is."""
    if path:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists() and path.stat().st_size > _LARGEST_LOG_BYTES:
                path.replace(path.with_suffix(".log.old"))
            with path.open("a", encoding="utf-8", errors="backslashreplace") as log:
                log.write(f"{datetime.now():%Y-%m-%d %H:%M:%S} {' '.join(sys.argv)}\n{text}\n")
            return f"in {path}"
        except OSError:
            pass
    print(text, file=sys.stderr, flush=True)
    return "on standard error"
