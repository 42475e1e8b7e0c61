"""Whether a window can open here, and what to do if not. It imports no Qt, which aborts where it cannot start."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from hil.errors import HilError

INSTALL = "install them with: pip install 'isac-hil[gui]'"
PACKAGES = (
    "libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 "
    "libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xfixes0 libxcb-xinerama0 libxcb-sync1 "
    "libxcb-shm0 libx11-xcb1 libxext6 fonts-dejavu-core"
)
LIBRARIES = f"on Debian or Ubuntu, Qt needs: sudo apt install {PACKAGES}"
NO_DISPLAY = (
    "there is no display for a window; connect with ssh -X, or run without one and then "
    "save a picture with: hil gui DIR --screenshot FILE"
)


def has_display() -> bool:
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    return named or sys.platform in ("darwin", "win32")


def check(needs_display: bool = True) -> None:
    if not (find_spec("PyQt5") and find_spec("pyqtgraph")):
        raise HilError(f"the window needs PyQt5 and pyqtgraph; {INSTALL}")
    if needs_display and not has_display():
        raise HilError(NO_DISPLAY)


def load(needs_display: bool) -> ModuleType:
    """The module `gui.app`. Raises HilError with advice if Qt cannot be loaded."""
    check(needs_display)
    try:
        return import_module("gui.app")
    except ImportError as error:
        advice = LIBRARIES if ".so" in str(error) else INSTALL
        raise HilError(f"cannot load PyQt5 and pyqtgraph ({error}); {advice}") from None
