"""Calibration from a moving target, whose echo comes by one path and so is not biased by the room."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Link, Prior, Report, Track, unpack
from hil.calibration.wiring import reversed_words
from hil.controller.tracking import Twin
from hil.errors import HilError
from hil.model.geometry import Layout, paths_to
from hil.sensing.reference import common_phases
from hil.twin.glint import share_of_person
from hil.twin.measurement import bisectors

_FEWEST_VIEWS = 20
"""A judgement: five seconds of walking, and enough to split into two halves that check each other."""
_LEAST_SPREAD = 0.08
"""Of the target's positions about their mean, over the area's size. A judgement: a walk from one side to the other
gives 0.29, and someone who sways on the spot far less than this."""
_LEAST_ERROR_RAD = 0.02
"""A judgement: no cable's phase is claimed to hold to better than about a degree."""
_USUAL_ERROR_RAD = 0.2
"""The error that the direct paths leave in the phases, in a room where a walk can calibrate at all."""
_CLEAR_BINS = 1.0
"""From zero Doppler. At one bin, clutter cancellation takes nothing of an echo."""
Epochs = list[list[Report]]


@dataclass(frozen=True)
class Phases:
    """What is left of one array's phases after start-up's weights, and the likely error in that."""

    phasors: Complexes
    error_rad: float


def _follow(bench: Bench, prior: Prior, epochs: Epochs) -> tuple[list[Track], Floats]:
    """The walker's track, and the least standard deviation that each AP's bias reached.

    It goes through twice, so that the second pass starts with the biases known.
    """
    twin = Twin(replace(bench, twin=replace(bench.twin, doppler=True)), prior)
    for _ in range(2):
        twin.drop()
        tracks, bias_sigmas_rad = [], twin.bias_sigmas_rad()
        for reports in epochs:
            tracks.append(twin.step(reports[0].epoch, reports[0].t_s, reports))
            bias_sigmas_rad = np.minimum(bias_sigmas_rad, twin.bias_sigmas_rad())
    return tracks, bias_sigmas_rad


def _is_clear(bench: Bench, track: Track, link: Link) -> bool:
    """Whether the echo is the trunk's. Near zero Doppler a body's is cancelled, and leaves limbs, ghosts and shadow."""
    least_bins = _CLEAR_BINS * share_of_person(track.radius_m)
    return link.doppler_hz is None or abs(link.doppler_hz.value) * bench.radio.cpi_s >= least_bins


def _views(
    bench: Bench, layout: Layout, index: int, epochs: Epochs, tracks: list[Track], accepted_only: bool
) -> dict[tuple[str, str], tuple[Complexes, Complexes]]:
    """For each of an array's links: the echoes at its elements, and the response that the track predicts for them."""
    ap, pairs = bench.ap[index], [(bench.ap[tx].name, bench.ap[rx].name) for tx, rx in layout.links]
    found: dict[tuple[str, str], list[tuple[Complexes, Floats]]] = {}
    for reports, track in zip(epochs, tracks, strict=True):
        if track.phase != "confirmed" or track.state is None:
            continue
        rejected = {(each.tx, each.rx) for each in track.residuals if not each.accepted and accepted_only}
        for report in reports:
            axis_m = np.add(track.state[:2], np.multiply(track.state[2:], report.t_s - track.t_s))
            surfaces_m = axis_m + (track.radius_m or 0.0) * bisectors(layout, axis_m)
            for link in report.links:
                view = link.arrival_view if report.rx == ap.name else link.departure_view if link.tx == ap.name else b""
                if view and (link.tx, report.rx) not in rejected and _is_clear(bench, track, link):
                    place_m = np.append(surfaces_m[pairs.index((link.tx, report.rx))], 0.0)
                    found.setdefault((link.tx, report.rx), []).append((unpack(view), place_m))
    views = {}
    for pair, rows in found.items():
        seen, places_m = map(np.array, zip(*rows, strict=True))
        views[pair] = seen, paths_to(layout, layout.flat(), np.full(len(rows), index), places_m)[:, : ap.elements]
    return views


def _fit(seen: Complexes, expected: Complexes) -> tuple[Complexes, float]:
    return common_phases(seen / expected, np.ones(len(seen)))


def _refuse_reversed(bench: Bench, layout: Layout, prior: Prior, epochs: Epochs) -> None:
    """Track without each array in turn, and see which order of its elements follows the target.

    A reversed array's links disagree, which start-up takes for multipath. Two arrays could then confirm no track, so
    their phases' errors are limited here.
    """
    prior = replace(prior, phase_error_rad=tuple(min(each, _USUAL_ERROR_RAD) for each in prior.phase_error_rad))
    misfits = {}
    for index, ap in enumerate(bench.ap):
        if ap.elements > 1 and ap.name not in prior.unreferenced:
            tracks, _ = _follow(bench, replace(prior, unreferenced=(*prior.unreferenced, ap.name)), epochs)
            views = _views(bench, layout, index, epochs, tracks, accepted_only=False).values()
            if links := [(seen, due) for seen, due in views if len(seen) >= _FEWEST_VIEWS]:
                straight, reverse = (
                    np.mean([1 - _fit(seen, due[:, ::order])[1] for seen, due in links]) for order in (1, -1)
                )
                misfits[ap.name] = reverse / (straight + 1e-9)
    if misfits and min(misfits.values()) < 0.5:
        raise HilError(reversed_words(min(misfits, key=misfits.__getitem__)))


def survey(bench: Bench, prior: Prior, epochs: Epochs) -> dict[str, Phases]:
    """From the reports of flat arrays while a target moves about. Raises HilError if they do not suffice.

    A wired transmitter is left out unless it is among `prior.timed`. Without a timing tone, its tones turn with each
    capture's start time, so it has no phases to store.
    """
    layout = derived.layout(bench)
    _refuse_reversed(bench, layout, prior, epochs)
    tracks, bias_sigmas_rad = _follow(bench, prior, epochs)
    places_m: Floats = np.array([track.state[:2] for track in tracks if track.phase == "confirmed" and track.state])
    least_spread_m = _LEAST_SPREAD * derived.area_size_m(bench)
    if len(places_m) < _FEWEST_VIEWS or np.sqrt(places_m.var(axis=0).sum()) < least_spread_m:
        raise HilError(
            f"the target was tracked in {len(places_m)} of {len(epochs)} captures, too few or too close together: "
            "let one person walk all over the area, and give a longer --duration"
        )
    # The filter takes a body's errors to be drawn afresh, but part of them follow it round the room. On simulated
    # walkers, that doubles the error of what they teach.
    found, glint = {}, 1 + max(share_of_person(track.radius_m) for track in tracks[-_FEWEST_VIEWS:])
    for index, ap in enumerate(bench.ap):
        untimed = ap.role == "tx" and not ap.switch and ap.name not in prior.timed
        if ap.elements == 1 or ap.name in prior.unreferenced or untimed:
            continue
        links = _views(bench, layout, index, epochs, tracks, accepted_only=True).values()
        if sum(len(seen) for seen, _ in links) < _FEWEST_VIEWS:
            raise HilError(
                f"{ap.name} hardly saw the target; check its position_m and facing_deg, and walk in front of it"
            )
        seen, expected = (np.concatenate(part) for part in zip(*links, strict=True))
        live = np.abs(seen).sum(axis=0) > 0
        seen, expected, phasors = seen[:, live], expected[:, live], np.ones(ap.elements, complex)
        phasors[live] = _fit(seen, expected)[0]
        first, second = (
            _fit(*half)[0] for half in zip(np.array_split(seen, 2), np.array_split(expected, 2), strict=True)
        )
        scatter_rad = np.angle(first * second.conj()).std() / 2
        found[ap.name] = Phases(phasors, float(max(scatter_rad, glint * bias_sigmas_rad[index], _LEAST_ERROR_RAD)))
    return found
