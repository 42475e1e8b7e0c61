"""RF switches whose dwell is not the one in the bench file, as the receivers hear them at start-up."""

import statistics
from collections import defaultdict
from collections.abc import Iterable

from hil.bench.schema import Bench
from hil.bus.messages import Report
from hil.sensing.waveforms.tones import DWELL_TOLERANCE

_WRONG_SHARE = 2 * DWELL_TOLERANCE
"""A dwell that differs by more than this share is wrong. Receivers follow a switch to 1.5 times `DWELL_TOLERANCE`."""


def dwell_warnings(bench: Bench, reports: Iterable[Report]) -> dict[str, str]:
    """A warning for each AP whose switch has another dwell than its file's, by the median of all that heard it."""
    heard_s: dict[str, list[float]] = defaultdict(list)
    for report in reports:
        for link in report.links:
            for name, dwell_s in ((link.tx, link.tx_dwell_s), (report.rx, link.rx_dwell_s)):
                heard_s[name] += [dwell_s] if dwell_s else []
    warnings = {}
    for ap in bench.ap:
        if ap.switch and heard_s[ap.name]:
            dwell_s = statistics.median_low(heard_s[ap.name])
            if abs(dwell_s / ap.switch.dwell_s - 1) > _WRONG_SHARE:
                warnings[ap.name] = (
                    f"{ap.name} gives no bearings: its switch dwells for {1e6 * dwell_s:.3g} us, if it has "
                    f"{ap.elements} elements, and the bench file says {1e6 * ap.switch.dwell_s:.3g} us; set its "
                    "switch.dwell_s to match, or flash its board again with `hil firmware flash`"
                )
    return warnings
