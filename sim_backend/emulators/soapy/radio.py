"""A virtual radio for any SoapySDR client. It is one of the `models`, and has no crystal trim and no cyclic buffer.

It differs from a real one in these ways:

- Rx and Tx share one frequency and rate, those of the side that was set last. Filters do not shape the signal.
- The samples offered in one write are taken to repeat until others follow, and a new waveform skips 0.1 s of the queue.
- A LimeSDR's stray digital mixer moves what it receives, but not what it sends.
- An underrun leaves a gap in the signal, but does not delay what follows it.
- A burst of samples arrives whole, after its end. An endless stream's phase noise starts anew every 65,536 samples.
"""

import time
from collections.abc import Callable

from sim_backend.emulators.front_end import FrontEnd
from sim_backend.emulators.server import Faults, VirtualRadio
from sim_backend.emulators.soapy.build import DRIVER, built_module
from sim_backend.emulators.soapy.daemon import Daemon
from sim_backend.emulators.soapy.models import MODELS, Model


class VirtualSoapy(VirtualRadio):
    """`now` is the clock of `front_end.sample`. On a transmitter, `overflow` makes underruns.

    `kind` is a key of `MODELS`. With `old_module`, the radio behaves as it does behind the module in Debian 12.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        *,
        kind: str = "uhd",
        old_module: bool = False,
        channels: int = 2,
        serial: str = "virtual",
        port: int = 0,
        now: Callable[[], float] = time.time,
    ) -> None:
        def boot(faults: Faults) -> Daemon:
            return Daemon(serial, MODELS[kind](channels, old_module), front_end, now, faults)

        super().__init__("virtual SoapySDR radio", serial, port, boot)
        self._kind = kind
        self.module = built_module()

    @property
    def uri(self) -> str:
        """It names any kind but the default, so that a bench with this uri is emulated in the same way again."""
        return f"driver={DRIVER},port={self.port}" + ("" if self._kind == "uhd" else f",model={self._kind}")

    @property
    def model(self) -> Model:
        """The settings of a radio that has power."""
        assert isinstance(self._daemon, Daemon)
        return self._daemon.model
