"""Which links have a direct path at start-up, and what the user is told of those that have none."""

import numpy as np

from hil.arrays import Complexes
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import DeviceHealth
from hil.calibration.direct_paths import weak_aps
from hil.calibration.looks import Pair
from hil.calibration.views import views_of
from hil.controller.interference import drowned_words
from hil.sensing.reference import silent_elements

_WEAK_LINK = 10 ** (-17 / 10)
"""Beside the median link, after allowing for distance and gain. A judgement: it trades missing a blocked path against
dropping a faded one."""
_DOUBTFUL_LINK = 10 ** (-5 / 10)
"""A link this weak must also agree with its arrays' other links. A judgement, within ordinary fading."""
_LEAST_AGREEMENT = 0.4
"""The squared coherence that counts as agreeing. A judgement between 1, for one wavefront, and 1 / N, for N random
phases."""


def with_direct_path(bench: Bench, fields: dict[Pair, Complexes]) -> dict[Pair, Complexes]:
    """Keep the links whose line-of-sight path is strong enough to serve as their arrays' phase reference."""
    aps, power = {ap.name: ap for ap in bench.ap}, {}
    for (tx, rx), field in fields.items():
        distance_m = max(np.hypot(*np.subtract(aps[tx].position_m[:2], aps[rx].position_m[:2])), 1.0)
        sent = 10 ** (derived.tx_gain_db(bench, aps[tx]) / 10)
        power[tx, rx] = np.mean(np.abs(field[field != 0]) ** 2) * distance_m**2 / sent
    usual = np.quantile(list(power.values()), 0.5, method="higher") if power else 0.0
    strong = {pair: field for pair, field in fields.items() if power[pair] > _DOUBTFUL_LINK * usual}

    def agrees(name: str, pair: Pair) -> bool:
        """Whether this link's static field comes from where the array's strong links say that it should."""
        own, others = views_of(bench, name, {pair: fields[pair]}), views_of(bench, name, strong)
        comparable = aps[name].elements > 3 and (aps[name].switch or aps[name].role == "rx")
        if not (comparable and len(own.fields) and len(others.fields)) or silent_elements(others.fields).any():
            return True
        turned = own.fields[0] / own.direct[0] * others.fit(np.ones(aps[name].elements, bool))[0].conj()
        return bool(abs(turned.mean()) ** 2 > _LEAST_AGREEMENT * np.mean(np.abs(turned) ** 2))

    return {
        pair: field
        for pair, field in fields.items()
        if pair in strong or (power[pair] > _WEAK_LINK * usual and any(agrees(name, pair) for name in pair))
    }


def link_notes(
    bench: Bench, heard: dict[Pair, Complexes], unusable: tuple[Pair, ...], ripple: float, spoilt: list[str]
) -> list[DeviceHealth]:
    """A weak AP is named once, and not the sound ones at the far ends of its links.

    A link that one of the `spoilt` receivers did not hear at all is put down to interference.
    """
    drowned = [(tx, rx) for tx, rx in unusable if rx in spoilt and (tx, rx) not in heard]
    unusable = tuple(pair for pair in unusable if pair not in drowned)
    notes = [
        DeviceHealth(rx, "warning", drowned_words([rx], f"the link from {tx} to {rx} is not used"))
        for tx, rx in drowned
    ]
    words = dict(weak_aps(bench, heard, ripple))
    counts = dict(zip((ap.name for ap in bench.ap), derived.layout(bench).touches.sum(axis=0), strict=True))
    for name, count in counts.items():
        if name not in words and count == sum(name in pair for pair in unusable):
            words[name] = f"{name} has no direct path at all, so it is not used; check its antennas, cables and view"
    advice = "clear the line of sight, or turn the antennas towards each other"
    notes += [DeviceHealth(name, "warning", text) for name, text in words.items()]
    return notes + [
        DeviceHealth(rx, "warning", f"{rx} has no direct path from {tx}, so that link is not used; {advice}")
        for tx, rx in unusable
        if not any(end in words and counts[end] > 1 for end in (tx, rx))
    ]
