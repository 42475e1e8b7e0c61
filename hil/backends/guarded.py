"""A driver found by name. A plug-in's is watched, so that its own bug is not taken for a fault of the device."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from hil.bench.schema import Ap, Bench
from hil.devices import ActuatorInfo, ActuatorState, Capture, Clock, DeviceError, RadioInfo
from hil.errors import HilError, InputError
from hil.plugins import RADIO, Part

_OPTIONAL_METHODS = "force_silence", "attributes", "calibrate_dc", "read_stream", "end_stream"


def open_driver(part: Part, bench: Bench, ap: Ap, clock: Clock) -> Any:
    """The radio or actuator, not yet connected. A driver refuses a setting by raising InputError."""
    with part.named_in_errors(InputError):
        device = part.target(bench, ap, clock)
    return _Guarded(device, part, ap) if part.file else device


class _Guarded:
    """Passes each call on. A DeviceError goes through; any other error, or a wrong result, is a PluginError."""

    def __init__(self, device: object, part: Part, ap: Ap) -> None:
        self._device, self._part, self._ap = device, part, ap
        self.limits = getattr(part.target, "limits", None)

    @property
    def dc_calibration_due(self) -> bool:
        return bool(getattr(self._device, "dc_calibration_due", False))

    @property
    def underruns(self) -> int:
        return int(getattr(self._device, "underruns", 0))

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method in _OPTIONAL_METHODS and not hasattr(self._device, method):
            raise AttributeError(method)

        def call(*arguments: Any) -> Any:
            if method == "close" and self._part.kind is RADIO:
                with suppress(HilError):  # In case `close` fails before it has silenced the radio.
                    self.silence()
            with self._part.named_in_errors(*(() if method == "close" else (DeviceError,))):
                result = getattr(self._device, method)(*arguments)
                if wanted := self._unmet(method, arguments, result):
                    raise TypeError(f"{self._ap.name}: {method}() must return {wanted}")
                return result

        return call

    def _unmet(self, method: str, arguments: tuple[Any, ...], result: Any) -> str:
        """What the method should have returned; empty if it did."""
        match method, result:
            case "connect", RadioInfo(serial=str(), channels=int()) if self._part.kind is RADIO:
                return ""
            case "connect", ActuatorInfo() if self._part.kind is not RADIO:
                return ""
            case "set_rx_gain", _ if _finite(result, ()):
                return ""
            case "capture", Capture(samples, start_s) if _finite(samples, (self._ap.channels, *arguments)):
                return "" if samples.dtype == np.complex64 and math.isfinite(start_s) else "complex64 and a finite time"
            case "read_stream", Capture(samples, start_s) if np.size(samples) and _finite(
                samples, (self._ap.channels, np.shape(samples)[-1])
            ):
                return "" if samples.dtype == np.complex64 and math.isfinite(start_s) else "complex64 and a finite time"
            case "state", ActuatorState(shape_m, settles_s, budget_s) if _finite((settles_s or 0, budget_s), (2,)):
                fits = shape_m is None or (isinstance(shape_m, np.ndarray) and _finite(shape_m, (self._ap.elements,)))
                return "" if fits else "a shape_m that is None, or a finite array with a value for each element"
        return {
            "connect": "a hil.RadioInfo" if self._part.kind is RADIO else "a hil.ActuatorInfo",
            "set_rx_gain": "the gain that it set",
            "capture": "a hil.Capture of finite samples, (channels, samples)",
            "read_stream": "a hil.Capture of one or more finite samples on each channel",
            "state": "a hil.ActuatorState of finite numbers",
        }.get(method, "")


def _finite(values: Any, shape: tuple[int, ...]) -> bool:
    return values is not None and np.shape(values) == shape and bool(np.isfinite(values).all())
