"""Reports whose time cannot be right. One from the future would hold the tracks at its time until that had come."""

from hil.bus.messages import DeviceHealth, Report, Sense

_TOLERANCE_S = 0.25
"""A report's time may be off by this much. A node's clock is right to within half of a round trip on the bus."""
_SIMULATED_DELAY_S = 1.0
"""In virtual time a capture is reported before it has begun, and may begin up to this much after it was asked for."""
_REMEMBERED_EPOCHS = 64
"""The number of epochs whose times are kept, which is far more than any report is late."""


class ReportTimes:
    """Holds each report's window between the time for which it was asked and the time at which the report came."""

    def __init__(self, cpi_s: float, virtual: bool) -> None:
        self._ahead_s = _TOLERANCE_S + (cpi_s + _SIMULATED_DELAY_S if virtual else 0.0)
        self._behind_s = _TOLERANCE_S + cpi_s
        self._asked_s: dict[int, float] = {}
        self.warnings: dict[str, DeviceHealth] = {}
        """For each receiver that has sent such a report."""

    def asked(self, task: Sense) -> None:
        if task.t_s is not None:
            self._asked_s.setdefault(task.epoch, task.t_s)
            self._asked_s.pop(task.epoch - _REMEMBERED_EPOCHS, None)

    def admits(self, report: Report, now_s: float) -> bool:
        """Whether a report that comes now may be used. Start-up's reports always may, as their times do not matter."""
        earliest_s = self._asked_s.get(report.epoch, report.t_s) - self._behind_s
        if report.epoch < 0 or earliest_s <= report.t_s <= now_s + self._ahead_s:
            return True
        when = "before it was asked for" if report.t_s < earliest_s else "in the future"
        words = f"{report.rx} dated a report {when}, and such reports are not used; check its driver's time stamps"
        self.warnings[report.rx] = DeviceHealth(report.rx, "warning", words)
        return False
