"""What start-up hands to the loop, and how the loop keeps it up to date."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from hil.arrays import Complexes, Ints
from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.bench.sharing import radio_name
from hil.bus.messages import ArrayState, DeviceHealth, Prior, Report, pack
from hil.controller.nodes.fleet import Fleet

_MAX_CFO_HZ = 1500.0
"""The carrier frequency offset (CFO) at which the crystals are trimmed again. A larger one means fewer phase jumps from
trims, but lets the tones drift further in their filters."""


@dataclass
class References:
    prior: Prior
    weights: dict[str, Complexes]
    notes: list[DeviceHealth]
    oscillators: dict[str, Ints] = field(default_factory=dict)
    """For each receiving array: which of its radio's local oscillators serves each element."""
    static: dict[tuple[str, str], Complexes] = field(default_factory=dict)
    """For each usable (Tx, Rx) link: its static field at start-up, (Rx ports, Tx ports), with no weights."""
    levels_db: dict[tuple[str, str], float] = field(default_factory=dict)
    """Each link's `static_dbfs` then."""
    faded: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """For each switched array that has any: its `ArrayState.faded`."""
    retake: Callable[[], bool] | None = None
    """Takes them all again, in place. False if that failed, and they are as they were."""

    def states(self, fleet: Fleet, since_s: float = math.inf) -> tuple[ArrayState, ...]:
        """Every array under these references, in a window that begins at `since_s`."""
        return array_states(fleet, self.weights, self.prior.timed, since_s, self.faded)


def static_levels_db(reports: list[Report]) -> dict[tuple[str, str], float]:
    return {(link.tx, report.rx): link.static_dbfs for report in reports for link in report.links if link.static_dbfs}


def array_states(
    fleet: Fleet,
    weights: dict[str, Complexes],
    timed: Collection[str] = (),
    since_s: float = math.inf,
    faded: Mapping[str, tuple[int, ...]] | None = None,
) -> tuple[ArrayState, ...]:
    """Every array as the receivers are to take it, in a window that begins at `since_s`. `timed` is `Prior.timed`."""
    return tuple(
        ArrayState(
            fleet.shape_m(name, since_s),
            pack(weights[name]) if name in weights else b"",
            fleet.setups[name].precoder,
            name in timed,
            (faded or {}).get(name, ()),
        )
        for name in fleet.aps
    )


def trim_crystals(fleet: Fleet, offsets_hz: dict[tuple[str, str], float], tuning_hz: float) -> None:
    """Bring every crystal to the mean of all, from each link's carrier frequency offset (CFO).

    The errors are the least-squares solution of CFO(tx, rx) = tuning_hz (error_tx - error_rx). Two APs on one radio
    have one crystal, and get the same trim.
    """
    if not offsets_hz:
        return
    for name, error_ppm in crystal_errors_ppm(fleet.bench, fleet.nodes.values(), offsets_hz, tuning_hz).items():
        fleet.want(name, trim_ppm=fleet.setups[name].trim_ppm + error_ppm)


def follow_cfo(fleet: Fleet, reports: Iterable[Report], left_out: Collection[tuple[str, str]] = ()) -> None:
    """Trim again before a warming crystal carries its tones out of the receivers' filters."""
    offsets_hz = {
        (link.tx, report.rx): link.offset_hz
        for report in reports
        for link in report.links
        if (link.direct_snr_db or 0.0) > 40 and (link.tx, report.rx) not in left_out
    }
    if any(abs(offset_hz) > _MAX_CFO_HZ for offset_hz in offsets_hz.values()):
        trim_crystals(fleet, offsets_hz, derived.tuning_hz(fleet.bench))


def crystal_errors_ppm(
    bench: Bench, aps: Iterable[Ap], offsets_hz: Mapping[tuple[str, str], float], tuning_hz: float
) -> dict[str, float]:
    """Each AP's crystal error about the mean of all the radios, from the CFOs of one or more (Tx, Rx) links."""
    radio = {ap.name: radio_name(bench, ap) for ap in aps}
    radios = list(dict.fromkeys(radio.values()))
    pairs = np.array([[(name == radio[tx]) - (name == radio[rx]) for name in radios] for tx, rx in offsets_hz], float)
    errors_ppm = np.linalg.lstsq(pairs, 1e6 * np.array(list(offsets_hz.values())) / tuning_hz)[0].tolist()
    return {name: errors_ppm[radios.index(own)] for name, own in radio.items()}
