"""Single captures of every link's static field, from which start-up and the calibrations work."""

import numpy as np

from hil.arrays import Complexes
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Report, Sense, unpack
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import array_states, static_levels_db
from hil.model.geometry import paths_to
from hil.sensing.waveforms.spread import WEAKEST_DIRECT_SNR

Pair = tuple[str, str]
"""A link's Tx and Rx names."""
_FURTHER_LOOKS, _BETWEEN_LOOKS_S = 2, 0.25
"""Start-up takes so many more captures, this far apart. A walker crosses a link's shadow in that time."""


def static_fields(fleet: Fleet, weights: dict[str, Complexes]) -> dict[Pair, Complexes]:
    """(Rx ports, Tx ports) for each link that has a static path, at a common Rx gain."""
    return fields_in(fleet, look(fleet, weights))


def look(fleet: Fleet, weights: dict[str, Complexes], faded: dict[str, tuple[int, ...]] | None = None) -> list[Report]:
    """Each receiver's report of one capture, with its links' static fields."""
    fleet.ask(fleet.rxs, Sense(-1, array_states(fleet, weights, faded=faded), with_static=True))
    return fleet.take_reports()


def fields_in(fleet: Fleet, reports: list[Report]) -> dict[Pair, Complexes]:
    """The static fields in these reports, as `static_fields` gives them."""
    return {
        (link.tx, report.rx): unpack(link.static).reshape(fleet.aps[report.rx].ports, -1)
        / 10 ** ((fleet.statuses[report.rx].rx_gain_db or 0.0) / 20)
        for report in reports
        for link in report.links
        if link.static and 10 ** ((link.direct_snr_db or 0.0) / 10) >= WEAKEST_DIRECT_SNR
    }


def unshaded_fields(fleet: Fleet) -> tuple[dict[Pair, Complexes], dict[Pair, float], list[Report]]:
    """Each link's strongest static field in a few captures, since someone may be walking through its direct path; its
    level in dB; and the reports of all those captures.

    In virtual time start-up takes no time, so one capture shows all that there is.
    """
    fields: dict[Pair, Complexes] = {}
    levels_db: dict[Pair, float] = {}
    looks: list[Report] = []
    for number in range(1 if fleet.backend.virtual else 1 + _FURTHER_LOOKS):
        if number:
            fleet.wait_until(fleet.backend.clock.now() + _BETWEEN_LOOKS_S)
        reports = look(fleet, {})
        looks += reports
        for pair, field in fields_in(fleet, reports).items():
            fields[pair] = max(fields.get(pair, field), field, key=np.linalg.norm)
        for pair, level_db in static_levels_db(reports).items():
            levels_db[pair] = max(levels_db.get(pair, level_db), level_db)
    return fields, levels_db, looks


def as_if_flat(bench: Bench, fleet: Fleet, fields: dict[Pair, Complexes]) -> dict[Pair, Complexes]:
    """Without the phases that the arrays' present shapes add to each link's direct path."""
    layout, names, flat = derived.layout(bench), list(fleet.aps), {}
    shapes_m = layout.padded(map(fleet.shape_m, names))
    for pair, field in fields.items():
        ends = np.array([names.index(name) for name in pair])
        now, then = (paths_to(layout, each, ends, layout.centres_m[ends[::-1]]) for each in (shapes_m, layout.flat()))
        tx_turns, rx_turns = (
            np.append(np.ones(ap.ports - ap.elements), turns[: ap.elements])
            for ap, turns in zip((bench.ap[end] for end in ends), then / now, strict=True)
        )
        flat[pair] = field * np.outer(rx_turns, tx_turns)
    return flat
