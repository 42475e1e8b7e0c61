"""SoapySDR 0.8's C interface. Its Python bindings are in no wheel, and a virtual environment does not see Debian's."""

import ctypes
import sys
from ctypes import POINTER, Structure, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from ctypes import util as ctypes_util
from functools import cache
from pathlib import Path
from typing import Any

from hil.devices import SettingError

INSTALL = "sudo apt install libsoapysdr0.8 soapysdr-tools, and your radio's module, such as soapysdr-module-uhd"
TX, RX = 0, 1
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(-1, -8, -1)
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8
"""The directions, the streams' error codes and their flags, from SoapySDR's headers."""
_WARNINGS_ONLY = 4
"""A log level. The default also prints each module's greetings."""
_VIRTUAL_FUNCTIONS = 100
"""Number of entries that are searched in `Device`'s table of virtual functions. In SoapySDR 0.8 it has more."""


class SoapyError(Exception):
    """What a module has said of its failure."""


class _Range(Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Kwargs(Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


_CHANNEL = c_int, c_size_t
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    **dict.fromkeys(("getDriverKey", "getHardwareKey", "getClockSource"), (c_void_p,)),
    "getHardwareInfo": (_Kwargs,),
    "getNumChannels": (c_size_t, c_int),
    "listClockSources": (POINTER(c_char_p), POINTER(c_size_t)),
    "setClockSource": (c_int, c_char_p),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    "getAntenna": (c_void_p, *_CHANNEL),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    **dict.fromkeys(("hasGainMode", "hasIQBalanceMode"), (c_bool, *_CHANNEL)),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    **dict.fromkeys(("getGain", "getFrequency", "getSampleRate", "getBandwidth"), (c_double, *_CHANNEL)),
    **dict.fromkeys(("setGain", "setSampleRate", "setBandwidth"), (c_int, *_CHANNEL, c_double)),
    "setFrequency": (c_int, *_CHANNEL, c_double, POINTER(_Kwargs)),
    "setFrequencyComponent": (c_int, *_CHANNEL, c_char_p, c_double, POINTER(_Kwargs)),
    "getGainRange": (_Range, *_CHANNEL),
    **dict.fromkeys(
        ("getFrequencyRange", "getSampleRateRange", "getBandwidthRange"),
        (POINTER(_Range), *_CHANNEL, POINTER(c_size_t)),
    ),
    "setupStream": (c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, POINTER(_Kwargs)),
    "closeStream": (c_int, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "readStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long),
    "writeStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int), c_longlong, c_long),
    "readStreamStatus": (c_int, c_void_p, POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong), c_long),
}
"""Each SoapySDRDevice_ function's result, and its arguments after the device."""
_OTHERS: dict[str, tuple[Any, ...]] = {
    "SoapySDRDevice_makeStrArgs": (c_void_p, c_char_p),
    "SoapySDRDevice_lastError": (c_char_p,),
    "SoapySDRKwargs_fromString": (_Kwargs, c_char_p),
    "SoapySDRKwargs_clear": (None, POINTER(_Kwargs)),
    "SoapySDRStrings_clear": (None, c_void_p, c_size_t),
    "SoapySDR_free": (None, c_void_p),
    "SoapySDR_loadModule": (c_void_p, c_char_p),
    "SoapySDR_getLibVersion": (c_char_p,),
}


@cache
def _library() -> ctypes.CDLL:
    in_conda = Path(sys.prefix, "lib", "libSoapySDR.so.0.8")
    if not (file := str(in_conda) if in_conda.exists() else ctypes_util.find_library("SoapySDR")):
        raise OSError("the SoapySDR library is missing")
    library = ctypes.CDLL(file)
    library.SoapySDR_getABIVersion.restype = c_char_p
    if not (version := library.SoapySDR_getABIVersion().decode()).startswith("0.8"):
        raise OSError(f"this is SoapySDR {version}, and 0.8 is needed")
    methods = {f"SoapySDRDevice_{name}": (result, c_void_p, *rest) for name, (result, *rest) in _SIGNATURES.items()}
    for name, (result, *arguments) in (methods | _OTHERS).items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    library.SoapySDR_setLogLevel(_WARNINGS_ONLY)
    library.SoapySDR_loadModules()  # It would skip its own search once any module had been loaded by name.
    return library


@cache
def _iq_balance_mode_slot() -> int | None:
    """The index of `Device::setIQBalanceMode` among the virtual functions, found in the base class's own table.

    The linker gives all empty functions one address, so the search is for `setFrequencyCorrection`, which is declared
    three functions later. The names and the table's two leading entries follow the C++ ABI of GCC and Clang.
    """
    try:
        table = (c_void_p * _VIRTUAL_FUNCTIONS).in_dll(_library(), "_ZTVN8SoapySDR6DeviceE")[2:]
        method, landmark = (
            ctypes.cast(_library()[f"_ZN8SoapySDR6Device{name}"], c_void_p).value
            for name in ("16setIQBalanceModeEimb", "22setFrequencyCorrectionEimd")
        )
        slot = table.index(landmark) - 3
    except (AttributeError, ValueError):
        return None
    return slot if table.count(landmark) == 1 and table[slot] == method else None


def load(name: str, module: Path | None = None) -> ctypes.CDLL:
    """With the installed modules, and `module` besides. `name` begins the message if there is no library."""
    try:
        library = _library()
    except (OSError, AttributeError) as error:
        raise SettingError(f"{name}: {error}. Run: {INSTALL}") from None
    if module:
        library.SoapySDR_free(library.SoapySDR_loadModule(bytes(module)))  # Its only result: that it is loaded already.
    return library


class Device:
    """Called with a function's name and arguments, as in `device("setGain", RX, 0, 30.0)`. Raises SoapyError."""

    def __init__(self, library: ctypes.CDLL, arguments: str) -> None:
        self._library = library
        self._handle = self._checked(library.SoapySDRDevice_makeStrArgs(arguments.encode()))

    def __call__(self, function: str, *arguments: Any) -> Any:
        return self._checked(getattr(self._library, f"SoapySDRDevice_{function}")(self._handle, *arguments))

    def text(self, function: str, *arguments: Any) -> str:
        pointer = self(function, *arguments)
        text = ctypes.string_at(pointer).decode(errors="replace")
        self._library.SoapySDR_free(pointer)
        return text

    def clock_sources(self) -> list[str]:
        names = self("listClockSources", byref(count := c_size_t()))
        found = [name.decode(errors="replace") for name in names[: count.value]]
        self._library.SoapySDRStrings_clear(byref(names), count)
        return found

    def span(self, function: str, direction: int) -> tuple[float, float] | None:
        """The lowest and the highest of channel 0's ranges, if the module gives any."""
        ranges = self(function, direction, 0, byref(count := c_size_t()))
        ends = [end for each in ranges[: count.value] for end in (each.minimum, each.maximum)]
        self._library.SoapySDR_free(ranges)
        return (min(ends), max(ends)) if ends else None

    def gains_db(self, direction: int) -> tuple[float, float, float]:
        """The lowest, the step and the highest. A step of 0 is unknown. A bladeRF's come in single precision."""
        found = self("getGainRange", direction, 0)
        return round(found.minimum, 4), round(found.step, 4), round(found.maximum, 4)

    def track_iq_balance(self, channel: int, on: bool) -> None:
        """Turn an Rx channel's automatic IQ balance on or off.

        SoapySDR 0.8's C function for this calls `setIQBalance` by mistake, so the C++ method is called through the
        device's table of virtual functions. Nothing is done where the library does not show that table.
        """
        if (slot := _iq_balance_mode_slot()) is not None:
            self("getGain", RX, channel)  # A lost radio fails here, where its C++ exception is still caught.
            method = ctypes.cast(self._handle, POINTER(POINTER(c_void_p)))[0][slot]
            ctypes.CFUNCTYPE(None, c_void_p, *_CHANNEL, c_bool)(method)(self._handle, RX, channel, on)

    def facts(self) -> dict[str, str]:
        pairs = self("getHardwareInfo")
        found = {
            key.decode(errors="replace"): value.decode(errors="replace")
            for key, value in zip(pairs.keys[: pairs.size], pairs.values[: pairs.size], strict=True)
        }
        self._library.SoapySDRKwargs_clear(byref(pairs))
        return found | {"SoapySDR": self._library.SoapySDR_getLibVersion().decode()}

    def setup_stream(self, direction: int, channels: int, arguments: str) -> int:
        """Of complex64 samples on the first `channels` channels."""
        pairs = self._library.SoapySDRKwargs_fromString(arguments.encode())
        try:
            numbers = (c_size_t * channels)(*range(channels))
            return int(self("setupStream", direction, b"CF32", numbers, channels, byref(pairs)))
        finally:
            self._library.SoapySDRKwargs_clear(byref(pairs))

    def _checked(self, result: Any) -> Any:
        if self._library.SoapySDRDevice_lastStatus():
            raise SoapyError(self._library.SoapySDRDevice_lastError().decode(errors="replace").strip())
        return result
