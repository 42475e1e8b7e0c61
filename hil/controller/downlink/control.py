"""When the loop sounds its users, steers the beams, sends packets and counts what was served."""

from collections.abc import Mapping, Sequence

import numpy as np

from hil.bench.schema import Bench
from hil.bench.users import slot_frames
from hil.bus.messages import Cue, Plan, Report, Sense
from hil.bus.sockets import Hub
from hil.controller.backend import Backend
from hil.controller.downlink.beams import Downlink
from hil.controller.downlink.radios import open_downlink
from hil.controller.downlink.slots import DataSlots
from hil.controller.downlink.transfer import Transfer
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References, array_states

_OUTAGE_S = 0.5
"""A user is reported once it has gone unserved for this long. A judgement: the outage of a brief move is no fault."""


class DownlinkControl:
    """The controller's side of the downlink, for simulated users and for users with radios.

    With no users it does nothing. With data slots, the users are sounded before each slot and not in each epoch.
    """

    def __init__(
        self,
        bench: Bench,
        backend: Backend,
        fleet: Fleet,
        hub: Hub,
        references: References,
        transfers: Mapping[str, Transfer],
    ) -> None:
        self.soundings: list[Report] = []
        """The latest from the users' radios."""
        self._fleet, self._hub, self._clock, self._references = fleet, hub, backend.clock, references
        self._cpi_s = bench.radio.cpi_s
        self._radios = open_downlink(bench, fleet, references.weights) if backend.users else None
        aim = not any(references.prior.phase_error_rad) and backend.virtual and not bench.sim.cable_phase_deg
        self._downlink = self._radios or (
            Downlink(bench, backend.channel, aim) if backend.channel and bench.user else None
        )
        self._slots = (
            DataSlots(bench, fleet, self._radios.channel, transfers) if self._radios and slot_frames(bench) else None
        )
        self._delivered_s: float | None = None
        self._sensed_s = 0.0
        """With data slots: the time spent in CPIs since the beams were set."""
        self._steered_s: float | None = None
        self._unserved_s = np.zeros(len(bench.user))

    @property
    def unserved(self) -> list[bool]:
        """For each user, whether its demand has gone unmet for a while."""
        return (self._unserved_s > _OUTAGE_S).tolist()

    @property
    def has_slots(self) -> bool:
        return self._slots is not None

    def send_packets(self, epoch: int) -> None:
        """One data slot, after `sound` and `steer`. The transmitters are back on their tones when it returns."""
        assert self._slots and self._delivered_s is not None
        for delivery in self._slots.run(epoch, self._delivered_s):
            self._hub.publish(delivery)
        self._delivered_s = self._clock.now()

    def before_capture(self, behind: set[str]) -> list[str]:
        """End the beams' time, and give the nodes that are to capture.

        With beams on the air, a user cannot read its channel while a transmitter is `behind` with its commands.
        """
        if self._slots:
            self._sensed_s += self._cpi_s
            self._delivered_s = self._clock.now() if self._delivered_s is None else self._delivered_s
            return self._fleet.rxs
        if not self._radios:
            self._publish_service(self._clock.now(), self._cpi_s)
        return self._fleet.rxs if behind and self._beams_on_air() else self._fleet.listeners

    def after_capture(self, began_s: float) -> None:
        if not self._slots:
            self._take_soundings(began_s, self._cpi_s)

    def _take_soundings(self, began_s: float, then_sensing_s: float) -> None:
        """Take the users' reports, and publish what the beams gave them.

        A user's radio measures its SINR in the capture that ends the beams' interval. The CPI is not counted as
        data.
        """
        if self._radios:
            fleet = self._fleet
            self.soundings = fleet.take_soundings()
            cut_off = self._beams_on_air() and any(fleet.behind(tx) and fleet.faults(tx) for tx in fleet.txs)
            lost = {name for name in fleet.users if cut_off or fleet.faults(name)}
            self._radios.channel.take(self.soundings, lost, began_s)
            self._publish_service(max(began_s, self._clock.now() - then_sensing_s), then_sensing_s)

    def unsounded(self) -> set[str]:
        """The transmitters whose present shape the users' radios have yet to hear."""
        if (radios := self._radios) is None:
            return set()
        fleet = self._fleet
        return {tx for column, tx in enumerate(fleet.txs) if not radios.channel.sounded(column, fleet.shape_m(tx))}

    def steer(
        self, sounded_s: float, plan: Plan, cue: Cue | None, reports: list[Report], others: Sequence[Cue] = ()
    ) -> None:
        """Compute new beams from the channel at `sounded_s`, and put them in each transmitter's Setup.

        `cue` is the primary track's, and `others` are those of any further tracks.
        """
        if self._downlink:
            fleet, unsounded = self._fleet, self.unsounded()
            moving = [
                tx in unsounded or (bool(fleet.aps[tx].actuator) and fleet.shape_m(tx) != fleet.setups[tx].shape_m)
                for tx in fleet.txs
            ]
            cues = [each for each in (cue, *others) if each]
            for name, changes in self._downlink.steer(sounded_s, moving, plan, cues, reports).items():
                fleet.want(name, **changes)
            self._steered_s = sounded_s if self._slots else self._clock.now()

    def settling_s(self, before_s: float) -> float | None:
        """When the moving transmitters settle, if that leaves time to sound them before `before_s`."""
        statuses = (self._fleet.statuses.get(tx) for tx in self._fleet.txs)
        ends_s = [status.settles_s for status in statuses if status and status.settles_s]
        in_time = self._downlink and ends_s and max(ends_s) < before_s - 2 * self._cpi_s * bool(self._radios)
        return max(ends_s) if in_time else None

    def sound(self, epoch: int) -> None:
        """Sound the users between epochs, so that a transmitter that has settled carries data again at once."""
        fleet, began_s = self._fleet, self._clock.now()
        if self._radios:
            fleet.ask(fleet.users, Sense(epoch, array_states(fleet, self._references.weights)))
            self._take_soundings(began_s, 0.0)
            for report in self.soundings if fleet.backend.virtual else ():
                self._clock.sleep_until(report.t_s + report.duration_s / 2)
        else:
            self._publish_service(began_s, 0.0)

    def end(self, then_sensing_s: float) -> None:
        """End the beams' interval without a capture. Users' radios then measure nothing, so for them it is not
        counted."""
        if self._radios:
            self._steered_s = None
        self._publish_service(self._clock.now(), then_sensing_s)

    def _beams_on_air(self) -> bool:
        return any(self._fleet.setups[tx].beams for tx in self._fleet.txs)

    def _publish_service(self, until_s: float, then_sensing_s: float) -> None:
        """Publish what the users got since the beams were last set."""
        if self._downlink and self._steered_s is not None and until_s > self._steered_s:
            share = max(until_s - self._steered_s - self._sensed_s, 0) / (until_s - self._steered_s + then_sensing_s)
            service = self._downlink.serve(self._steered_s, until_s, share)
            if self._slots and service.source == "computed":
                service = self._slots.measured(service)
            self._unserved_s = np.where(service.served, 0.0, self._unserved_s + service.duration_s)
            self._hub.publish(service)
        self._steered_s, self._sensed_s = None, 0.0
