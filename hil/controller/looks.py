"""Reports as the tracker takes them: a look for each search of a link, without what start-up found to be of no use."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from hil.bench import derived
from hil.bench.schema import Bench
from hil.bench.sharing import by_radio, own_links
from hil.bus.messages import Breath, Echo, Link, Numbers, Prior, Report
from hil.model.geometry import Layout
from hil.model.near_field import curvature_per_phase
from hil.policy.gain import gain_terms
from hil.twin.scan import ARRIVAL, ARRIVAL_CURVATURE, BREATHING, DEPARTURE, DEPARTURE_CURVATURE, DOPPLER, Found, Look

_NEAREST_M = 1e-3
"""A range that is less than this, or negative, is no measurement."""


@lru_cache(256)
def _shape_terms(layout: Layout, ap: int, shape_m: Numbers) -> tuple[float, float]:
    """One array's entry in `Look.shapes`. An array whose shape is not known counts as flat."""
    if not len(shape_m) == layout.elements[ap] > 1:
        return 0.0, 0.0
    b, c = gain_terms(layout.along_m[ap, : len(shape_m)], np.array(shape_m), "physical")
    return float(b), float(c)


class LookReader:
    def __init__(self, bench: Bench, prior: Prior) -> None:
        self._bench, self._layout, self._prior = bench, derived.layout(bench), prior
        self.pairs = [(bench.ap[tx].name, bench.ap[rx].name) for tx, rx in self._layout.links]
        """Each link's (Tx, Rx) names."""
        self._links = {pair: k for k, pair in enumerate(self.pairs) if pair not in prior.unusable_links}
        self.has_bearings = [ap.elements > 1 and ap.name not in prior.unreferenced for ap in bench.ap]
        self.viewpoints = len(by_radio(bench, (ap for ap, has in zip(bench.ap, self.has_bearings, strict=True) if has)))
        """The number of radios that give a bearing. The two arrays of one radio stand too close to fix a position."""
        self._own_links = [self._layout.links[self.pairs.index(pair)].tolist() for pair in own_links(bench)]

    def looks(self, report: Report) -> Iterator[Look]:
        """A link that the receiver did not hear gives no look, since its silence says nothing of any target."""
        for link in report.links if math.isfinite(report.t_s) else ():
            if (k := self._links.get((link.tx, report.rx))) is None:
                continue
            ends = self._layout.links[k].tolist()
            shapes_m = [report.shapes_m[ap] if ap < len(report.shapes_m) else None for ap in ends]
            shapes = [
                _shape_terms(self._layout, ap, tuple(each or ())) for ap, each in zip(ends, shapes_m, strict=True)
            ]
            echoes: tuple[Echo | Link, ...] = link.detections or (link,)
            found = [each for echo in echoes if (each := self._echo(echo, ends, link)).measured]
            if found or not link.spectrum or link.static_dbfs is not None:
                yield Look(report.t_s, k, found, False, shapes)
            if link.breaths is not None:
                yield Look(report.t_s, k, [self._breath(each, ends) for each in link.breaths], True, shapes)

    def _bearings(self, echo: Echo | Link | Breath, ends: list[int]) -> dict[int, tuple[float, float]]:
        both = zip((DEPARTURE, ARRIVAL), ends, (echo.departure_rad, echo.arrival_rad), strict=True)
        unreferenced = self._prior.unreferenced
        return {
            kind: (bearing.value, bearing.variance)
            for kind, ap, bearing in both
            if bearing and self._bench.ap[ap].name not in unreferenced
        }

    def _echo(self, echo: Echo | Link, ends: list[int], link: Link) -> Found:
        measured, ranges_m = self._bearings(echo, ends), (echo.departure_range_m, echo.arrival_range_m)
        for kind, ap, range_m in zip((DEPARTURE_CURVATURE, ARRIVAL_CURVATURE), ends, ranges_m, strict=True):
            if range_m and range_m.value > _NEAREST_M and self.has_bearings[ap]:
                error = curvature_per_phase(self._layout)[ap] * self._prior.phase_error_rad[ap]
                measured[kind] = 1 / range_m.value, range_m.variance / range_m.value**4 + error**2
        if echo.doppler_hz and self._bench.twin.doppler:
            measured[DOPPLER] = echo.doppler_hz.value, echo.doppler_hz.variance
        level_db = (
            math.nan if echo.power_dbfs is None or link.static_dbfs is None else echo.power_dbfs - link.static_dbfs
        )
        if ends in self._own_links:  # Its static field is leakage, which is no measure of an echo's size.
            level_db = math.nan
        return Found(measured, echo.spread or 0.0, level_db)

    def _breath(self, breath: Breath, ends: list[int]) -> Found:
        rate = breath.breathing_hz
        return Found(self._bearings(breath, ends) | ({BREATHING: (rate.value, rate.variance)} if rate else {}))
