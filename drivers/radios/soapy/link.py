"""One open SoapySDR device, and the arguments that name it."""

import contextlib
import math
from pathlib import Path
from typing import Any

from drivers.radios.connection import CABLE, Connection
from drivers.radios.soapy import library
from drivers.radios.soapy.families import Family, family_of
from drivers.radios.soapy.library import TX, Device, SoapyError
from drivers.radios.soapy.streams import Feeder, Reader
from hil.errors import InputError

EXAMPLE = "driver=uhd,serial=31C9237"
OPENING_S = 15.0
"""Beyond the timeout. A USRP is given its firmware and its FPGA's image when it is first opened. A judgement."""
_SERIAL_KEYS = "serial", "mboard_serial", "boardSerialNumber"
"""Where the modules of the bladeRF, the USRP and the LimeSDR give the serial number."""


def parse_uri(name: str, uri: str) -> dict[str, str]:
    """Refuses arguments that name no module: SoapySDR would then search the network, and take any radio."""
    pairs = [part.partition("=") for part in uri.split(",") if part.strip()]
    arguments = {key.strip(): value.strip() for key, _, value in pairs}
    if not (arguments.get("driver") and len(arguments) == len(pairs) and all(map(all, arguments.items()))):
        raise InputError(
            f"{name}: uri {uri!r} does not name one radio. Give SoapySDR's arguments as KEY=VALUE, each key once, "
            f'with a driver among them, as in "{EXAMPLE}". `SoapySDRUtil --find` lists them.'
        )
    return arguments


class Link(Connection):
    """Calls are given a `Device`. `module` is loaded beside the installed ones."""

    def __init__(self, name: str, uri: str, timeout_s: float, module: Path | None) -> None:
        loaded = library.load(name, module)
        super().__init__(name, uri, timeout_s)
        self.feeder: Feeder | None = None
        self.reader: Reader | None = None
        self.serial, self.family = "", Family()

        def make(_: Any) -> dict[str, str]:
            self._sdr = Device(loaded, uri)
            self.family = family_of(self._sdr)
            return self._sdr.facts()

        self.facts = self.call("connecting", make, OPENING_S)
        self.serial = next(filter(None, (self.facts.get(key, "").strip() for key in _SERIAL_KEYS)), "")

    @property
    def released(self) -> bool:
        """Until then, SoapySDR would answer a new request for this radio with the old, broken device."""
        return not self._thread.is_alive()

    def tx_gains_db(self, device: Device) -> tuple[float, float, float]:
        """Within a call: the lowest Tx gain, its step, and the gain of full power.

        The lowest is rounded up to a whole decibel. A bladeRF's module would round it down, out of the range, after
        which the transmitter stays muted although every gain reads back as it was set.
        """
        low_db, step_db, high_db = device.gains_db(TX)
        return math.ceil(low_db), step_db, min(high_db, self.family.full_tx_gain_db)

    def silence(self, device: Device) -> None:
        """Within a call. Closing the stream is what turns a transmitter's chain off; the gain alone leaves a leak."""
        feeder, self.feeder = self.feeder, None
        try:
            for channel in range(device("getNumChannels", TX)):
                device("setGain", TX, channel, self.tx_gains_db(device)[0])
        finally:
            if feeder:
                feeder.stop()

    def end_reading(self, device: Device) -> None:
        """Within a call: close the Rx stream, if one is open."""
        reader, self.reader = self.reader, None
        if reader:
            reader.close()

    def _explain(self, error: Exception) -> str:
        if "make() no match" in str(error):
            return "SoapySDR has no module for that driver. Install it; `SoapySDRUtil --info` lists those that it has."
        return f"{error if isinstance(error, SoapyError) else repr(error)}. {CABLE}"

    def _interrupt(self) -> None:
        if feeder := self.feeder:
            feeder.stopping.set()

    def _release(self) -> None:
        with contextlib.suppress(SoapyError):
            if self.feeder:
                self.feeder.stop()
        with contextlib.suppress(SoapyError):
            self.end_reading(self._sdr)
        with contextlib.suppress(SoapyError):
            self._sdr("unmake")
