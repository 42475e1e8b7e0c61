"""Each device's health in words, from start-up's notes and from what the nodes say now."""

import math
from collections.abc import Iterator

from hil.bench.schema import Bench
from hil.bus.messages import DeviceHealth, Report
from hil.controller.nodes.fleet import Fleet
from hil.devices import Clock
from hil.devices.clocks import WallClock

CLIPPING = 0.99
"""Of full scale. It is just under 1, since a converter's top code is."""
_LEAST_CLOCK_STEP_S = 0.1
"""A change of the host's clock by less than this goes unmentioned. Time servers make such small ones gradually."""


def clipping(name: str, what: str) -> DeviceHealth:
    return DeviceHealth(
        name, "warning", f"{name}: {what} is clipping; lower its gain_db or the transmitters', or move it further away"
    )


class ClockWatch:
    """Notes when the host's clock is set. The run keeps its own steady time, so nothing else changes."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._ahead_s = clock, 0.0
        self._latest: list[DeviceHealth] = []

    def warnings(self) -> list[DeviceHealth]:
        """The latest step, if there has been one."""
        ahead_s = self._clock.host_ahead_s() if isinstance(self._clock, WallClock) else 0.0
        if abs(step_s := ahead_s - self._ahead_s) > _LEAST_CLOCK_STEP_S:
            words = (
                f"the host's clock was set {'forward' if step_s > 0 else 'back'} by {abs(step_s):.1f} s; the run kept "
                f"its own time, so add {ahead_s:z.1f} s to its times to compare them with that clock's"
            )
            self._ahead_s, self._latest = ahead_s, [DeviceHealth("host", "warning", words)]
        return self._latest


def _link_warnings(fleet: Fleet, name: str) -> Iterator[DeviceHealth]:
    """Warnings about the way from a radio to its host. Figures are coarse, as each wording is a line in the summary."""
    if misdated := fleet.report_times.warnings.get(name):
        yield misdated
    if lag_s := fleet.lag_s(name):
        words = f"{name}'s samples come about {2.0 ** round(math.log2(lag_s)):g} s later than the other receivers'"
        yield DeviceHealth(
            name, "warning", f"{words}; it misses epochs, so check its cable, its hub and the load on its host"
        )
    if (status := fleet.statuses.get(name)) and status.vigil and (count := status.vigil.dropouts):
        kind, decade = "underrun" if name in fleet.txs else "overflow", 10 ** int(math.log10(count))
        words = f"{name} has had {decade} or more {kind}s"
        advice = "if they go on, lower radio.sample_rate_hz or the load on its host"
        yield DeviceHealth(name, "warning", f"{words}, and windows with a gap are dropped; {advice}")


def device_health(
    bench: Bench, fleet: Fleet, notes: list[DeviceHealth], reports: list[Report], unserved: list[bool]
) -> tuple[DeviceHealth, ...]:
    """At least one entry for each node, and one for each user whose demand is not met."""
    found = [DeviceHealth(name, "fault", text) for name in fleet.nodes for text in fleet.faults(name)]
    lost = {entry.name for entry in found}
    found += [*notes, *(entry for name in fleet.nodes if name not in lost for entry in _link_warnings(fleet, name))]
    noted = {note.name for note in notes}
    found += [
        clipping(report.rx, "a channel") for report in reports if report.peak > CLIPPING and report.rx not in noted
    ]
    troubled = {entry.name for entry in found}
    short = [user for user, outage in zip(bench.user, unserved, strict=True) if outage]
    troubled |= {user.name for user in short}
    for name in fleet.nodes:
        if name not in troubled:
            status = fleet.statuses[name]
            doing = "transmitting" if status.transmitting else "silent" if name in fleet.txs else "receiving"
            found.append(DeviceHealth(name, "ok", doing + (", moving" if status.settles_s is not None else "")))
    deaf = {report.rx for report in reports if not any(link.static for link in report.links)}
    for user in short:
        text = f"{user.name} gets less than its {user.sinr_db:g} dB of SINR; lower its sinr_db or another user's"
        if user.name in deaf:
            text = f"{user.name} hears no transmitter whose array is at rest; check its antenna, or move it closer"
        if user.name not in lost:
            found.append(DeviceHealth(user.name, "warning", text))
    return tuple(found)
