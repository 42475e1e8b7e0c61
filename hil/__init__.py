"""Hardware-in-the-loop testbed controller for cell-free integrated sensing and communication.

What is exported here is the whole public Python interface; docs/reference/api.md describes it. Each name is imported
when it is first used, so that the command line starts quickly.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

_HOMES = {
    "load_bench": "hil.bench.reader",
    "bounds": "hil.bench.bounds",
    "run": "hil.session",
    "open_run": "hil.recording.reader",
    "Env": "hil.environment.env",
    "Twin": "hil.controller.tracking",
    "Report": "hil.bus.messages",
    "Link": "hil.bus.messages",
    "Measured": "hil.bus.messages",
    **dict.fromkeys(("Outlook", "PredictedTrack", "Choice"), "hil.policy.outlook"),
    "Track": "hil.bus.messages",
    "Cue": "hil.bus.messages",
    "Channel": "hil.sensing.channel",
    "Snapshots": "hil.sensing.snapshots",
    "Detection": "hil.sensing.detection",
    "detect": "hil.sensing.detector",
    **dict.fromkeys(("Radio", "RadioInfo", "RadioLimits", "Capture", "DeviceError", "SettingError"), "hil.devices"),
    "SamplesLost": "hil.devices",
    **dict.fromkeys(("Actuator", "ActuatorInfo", "ActuatorLimits", "ActuatorState"), "hil.devices"),
    "testing": "hil.testing",
    "HilError": "hil.errors",
    "InputError": "hil.errors",
}
__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return __all__


def _env_without_gymnasium(*arguments: Any, **keywords: Any) -> Any:
    """A Gymnasium environment over the loop. It needs the extra `learn`, which is not installed."""
    raise ModuleNotFoundError("hil.Env needs Gymnasium; install it with: pip install 'isac-hil[learn]'")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    if name == "Env" and find_spec("gymnasium") is None:
        return _env_without_gymnasium  # Raising here would break `help(hil)` and `from hil import *`.
    module = import_module(_HOMES[name])
    return module if name == "testing" else getattr(module, name)
