"""A virtual Pluto on a loopback port, for any libiio 0.x client, with a cable that can be made to fail.

It boots as a Pluto does, with AGC on, four kernel buffers and the Tx oscillator running. A client may send lines of 1
kB and values of 4 kB, and open buffers of 64 MB, on up to 32 connections. It differs from a real radio in these ways:

- Rx and Tx share one frequency and rate: those of the oscillator that moved last.
- Filters and bandwidths are accepted but do not shape the signal. AGC steps only between blocks. Quadrature tracking
  settles at once, and a correction for another frequency leaves an image at an assumed -30 dB.
- The oscillator's leakage, 50 dB below full scale, is radiated only while no buffer plays. A calibration's burst is
  counted and handed to the front end, but takes no time.
- Settings that it does not model, such as fast lock and loopback, refuse new values with EOPNOTSUPP.
- A Pluto's samples and requests travel at the speed of USB 2, but each radio has a bus to itself.
"""

import time
from collections.abc import Callable

from hil.errors import InputError
from sim_backend.devices.sample_clock import REFERENCE_HZ
from sim_backend.emulators.front_end import FrontEnd
from sim_backend.emulators.iio.context import Unit
from sim_backend.emulators.iio.daemon import Daemon
from sim_backend.emulators.server import VirtualRadio


class VirtualPluto(VirtualRadio):
    """In front of `front_end`.

    `extended` widens the tuning range from 325..3800 to 70..6000 MHz. `xo_hz` is the crystal's frequency as the radio
    believes it at boot. `fmcomms` shows an FMComms3 instead or, with four channels, an FMComms5. `old_firmware` shows
    the Tx gain's range as v0.29 does. `now` is the clock of `front_end.sample`.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        *,
        channels: int = 2,
        extended: bool = True,
        serial: str = "virtual",
        port: int = 0,
        xo_hz: int = REFERENCE_HZ,
        fmcomms: bool = False,
        old_firmware: bool = False,
        now: Callable[[], float] = time.time,
    ) -> None:
        if channels not in ((1, 2, 4) if fmcomms else (1, 2)):
            raise InputError(f"virtual Pluto {serial}: a radio has 1 or 2 channels, not {channels}. Add an RF switch.")
        unit = Unit(channels, extended, serial, xo_hz, fmcomms, old_firmware)
        super().__init__("virtual Pluto", serial, port, lambda faults: Daemon(unit, front_end, now, faults))
