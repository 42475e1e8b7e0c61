"""What the controller needs from whatever stands behind the bus."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from hil.arrays import Complexes, Floats
from hil.bench.schema import Ap
from hil.controller.truth_feed import TruthFeed
from hil.devices import Clock
from hil.downlink.sinr import Beams
from hil.evaluation.scorer import Oracle


class DownlinkChannel(Protocol):
    """The channel to the users. Powers are in units of each AP's full power and each user's noise."""

    def channels(self, t_s: float) -> Complexes:
        """(users, Tx APs, elements), as sounded at `t_s`."""

    def measure(self, beams: Beams, t_s: float) -> Floats:
        """Each user's SINR as a ratio, on symbols sent through these beams."""


@dataclass(frozen=True)
class Backend:
    """Its nodes are running for as long as it is in use."""

    name: str
    clock: Clock
    first_epoch_s: float | None = None
    """In virtual time the loop starts here, after start-up. None on the wall clock."""
    oracle: Oracle | None = None
    channel: DownlinkChannel | None = None
    users: tuple[Ap, ...] = ()
    """The users' radios, if nodes run for them. Their soundings then take the place of `channel`."""
    truth: TruthFeed | None = None
    """A capture system's stream. It then scores the run in place of `oracle`."""
    drag_target: Callable[[Floats], None] | None = None
    supervise: Callable[[], None] = lambda: None
    """Called often while the controller waits, so that nodes in its thread can answer. It raises to end the run."""
    warnings: list[str] = field(default_factory=list)
    """What it has warned of on standard error, up to the end of its use. A run's summary lists these too."""

    @property
    def virtual(self) -> bool:
        return self.first_epoch_s is not None
