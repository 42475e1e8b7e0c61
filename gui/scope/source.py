"""What the scope's window needs of whatever drives the radios. No Qt is here."""

from typing import Protocol

from hil.bench.schema import Bench
from hil.sensing.scope import LinkView, ReceiverView


class Source(Protocol):
    """The attributes say what is so, and the methods only ask. `hil.experiments.scope.Scope` describes each."""

    bench: Bench
    backend: str
    doing: str
    problem: str
    warning: str
    transmitting: bool
    receivers: dict[str, ReceiverView]
    links: dict[tuple[str, str], LinkView]

    def transmit(self, on: bool) -> None: ...

    def set_rx_gain(self, name: str, gain_db: float) -> None: ...

    def retune(self, carrier_hz: float, tx_gain_db: float | None) -> None: ...
