"""When other senders spoil a receiver, and what the user is told of it. Bursts that do no harm go unmentioned."""

import statistics
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping

from hil.bus.messages import DeviceHealth, Level, Report

SPOILING_FRACTION = 1 / 3
"""A receiver is spoilt if it blanks more than this share of its samples. Its noise has then risen by a few dB."""
_WINDOWS = 12
"""A run judges a receiver by the mean of this many windows, so that one flurry of traffic gives no warning."""
BUSY_FRACTION = 0.2
"""Start-up warns of a carrier that bursts take for more than this share of the time. Traffic comes and goes, so that is
less than what spoils a receiver."""
ADVICE = "move radio.carrier_hz to a quieter channel, which `hil scan` finds, or move or turn off the other sender"


def spoilt_receivers(reports: Iterable[Report]) -> list[str]:
    """The receivers that blanked too much of these reports' windows, on average."""
    fractions = defaultdict(list)
    for report in reports:
        fractions[report.rx].append(report.blanked_fraction)
    return sorted(rx for rx, each in fractions.items() if statistics.fmean(each) > SPOILING_FRACTION)


def interference_warning(rx: str) -> DeviceHealth:
    words = f"{rx} loses more than a third of its samples to bursts of interference, such as Wi-Fi's; {ADVICE}"
    return DeviceHealth(rx, "warning", words)


def busy_carrier(levels: Mapping[str, Level], carrier_hz: float) -> list[DeviceHealth]:
    """A warning if any receiver found the carrier busy when it listened at start-up."""
    if (busy := max((level.busy_fraction for level in levels.values()), default=0.0)) <= BUSY_FRACTION:
        return []
    words = f"{carrier_hz / 1e6:g} MHz is busy: at start-up, interference took about {round(busy, 1):.0%} of the time"
    return [DeviceHealth("carrier", "warning", f"{words}; {ADVICE}")]


def drowned_words(receivers: list[str], what: str) -> str:
    """For a failure that interference at these receivers explains. `what` says what failed."""
    return f"{what}: bursts of interference, such as Wi-Fi's, drown {', '.join(receivers)}; {ADVICE}"


class InterferenceWatch:
    """Follows each receiver's blanking through a run."""

    def __init__(self) -> None:
        self._recent: dict[str, deque[Report]] = defaultdict(lambda: deque(maxlen=_WINDOWS))
        self.warnings: list[DeviceHealth] = []

    def add(self, reports: list[Report]) -> None:
        """Take one epoch's reports."""
        for report in reports:
            self._recent[report.rx].append(report)
        judged = (report for recent in self._recent.values() if len(recent) == _WINDOWS for report in recent)
        self.warnings = [interference_warning(rx) for rx in spoilt_receivers(judged)]
