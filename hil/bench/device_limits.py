"""What an AP's radio and actuator board can do, as their drivers describe it."""

from typing import TypeVar

from hil.bench.schema import Ap
from hil.devices import ActuatorLimits, RadioLimits
from hil.plugins import BOARD, RADIO, Kind, Plugins

_Limits = TypeVar("_Limits", RadioLimits, ActuatorLimits)


def _limits(kind: Kind, name: str, plugins: Plugins, unlimited: _Limits) -> _Limits:
    if plugins.spelling(kind, name) is None:  # A remote AP's driver, which its own host checks.
        return unlimited
    part = plugins.find(kind, name)
    with part.named_in_errors():
        if not isinstance(limits := getattr(part.target, "limits", unlimited), type(unlimited)):
            raise TypeError(f"its `limits` must be a hil.{type(unlimited).__name__}")
    return limits


def radio_limits(ap: Ap, plugins: Plugins) -> RadioLimits:
    """As the AP's driver describes them. A driver with no description has none."""
    return _limits(RADIO, ap.driver, plugins, RadioLimits())


def board_limits(ap: Ap, plugins: Plugins) -> ActuatorLimits:
    return _limits(BOARD, ap.actuator.board, plugins, ActuatorLimits()) if ap.actuator else ActuatorLimits()
