"""What the radios saw of each other and of a walker, as the arrays that the adjustment takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Prior, Report, unpack
from hil.calibration.direct_paths import sines_between
from hil.calibration.looks import Pair
from hil.calibration.views import HIDDEN_MULTIPATH, multipath_variance, phase_error_rad, room_ripple, views_of
from hil.model.geometry import Layout

_ROOM_M, _WIDE = 5.0, np.array([0.5, 0.5, np.radians(20)])
"""The side of a room's area, and how far off a guess by eye may be there. Judgements."""
_SCAN = np.linspace(-0.35, 0.35, 701)
"""About the listed sine of a direct path's bearing. A peak that is further off is a reflection's. The step is a tenth
of what multipath adds."""


@dataclass(frozen=True, eq=False)
class Echoes:
    """One detection in each row."""

    t_s: Floats
    epoch: Ints
    link: Ints
    values: Floats
    """(n, 3): the AoD, the AoA and the Doppler, or NaN."""
    variances: Floats
    spread: Floats
    along: Floats
    ahead: Floats
    """(n, 2) each: how much of each end's bearing rests on its elements' places along the array, and ahead of it. A
    flat array has 1 and 0."""
    views: Complexes
    shapes_m: Floats
    """(n, 2, N) each: the echo at each end's elements, or zeros; and their displacements."""


@dataclass(frozen=True, eq=False)
class DirectPaths:
    """One end of a link in each row."""

    link: Ints
    end: Ints
    """0 at the transmitter, and 1 at the receiver."""
    sine: Floats
    """Of the bearing at which that array sees the other AP, under the weights that it also uses for echoes."""
    error_rad: Floats
    """The standard deviation of the error that reflections leave in each element's phase on that path."""


@dataclass(frozen=True, eq=False)
class Sightings:
    layout: Layout
    """As the bench file has it."""
    echoes: Echoes
    direct: DirectPaths
    usable: Bools
    """(K,): the links that start-up kept."""
    own_reference: Bools
    """(M,): a wired transmitter, which each link references to its own direct path."""
    phase_error_rad: Floats
    cpi_s: float
    area_m: Floats
    radius_m: float | None
    calibrated: Mapping[int, Complexes] = field(default_factory=dict)
    """The weights of the arrays that were measured against a partner, whose bearings so have hardly any bias."""

    def without_bearings(self, ap: int) -> "Sightings":
        """As if this array had given Doppler alone."""
        echoes, direct, links = self.echoes, self.direct, self.layout.links
        values = np.where(np.pad(links[echoes.link] == ap, ((0, 0), (0, 1))), np.nan, echoes.values)
        views = echoes.views * (links[echoes.link] != ap)[..., None]
        kept = links[direct.link, direct.end] != ap
        return replace(
            self,
            echoes=replace(echoes, values=values, views=views),
            direct=DirectPaths(direct.link[kept], direct.end[kept], direct.sine[kept], direct.error_rad[kept]),
        )

    @property
    def arrays(self) -> int:
        """How many gave a bearing."""
        return len(np.unique(self.layout.links[self.echoes.link][np.isfinite(self.echoes.values[:, :2])]))

    @property
    def scale(self) -> Floats:
        """(3,): by what the errors in a room's x, y and heading grow in a larger area."""
        return np.array([*[max(np.ptp(self.area_m, axis=0).max() / _ROOM_M, 1)] * 2, 1])

    @property
    def wide(self) -> Floats:
        """(3,): the standard deviations of a pose, in a prior that hardly binds."""
        return _WIDE * self.scale

    @property
    def listed(self) -> Floats:
        """(M, 3): each AP's x, y and heading."""
        return np.column_stack([self.layout.position_m, self.layout.facing_rad])


def sightings_of(
    bench: Bench,
    prior: Prior,
    static: Mapping[Pair, Complexes],
    weights: Mapping[str, Complexes],
    reports: Iterable[Report],
) -> Sightings:
    """From start-up's prior, static fields and weights, and each link's first detection in the reports."""
    layout, names = derived.layout(bench), [ap.name for ap in bench.ap]
    pairs = {(names[tx], names[rx]): k for k, (tx, rx) in enumerate(layout.links)}
    pairs = {pair: k for pair, k in pairs.items() if pair not in prior.unusable_links}
    own_reference = np.array([ap.role == "tx" and not ap.switch and ap.name not in prior.timed for ap in bench.ap])
    return Sightings(
        layout,
        _echoes(layout, pairs, np.isin(names, prior.unreferenced), reports),
        _direct_paths(bench, layout, pairs, static, weights, own_reference),
        np.isin(np.arange(len(layout.links)), list(pairs.values())),
        own_reference,
        np.array(prior.phase_error_rad),
        bench.radio.cpi_s,
        derived.area_m(bench),
        bench.area.target_radius_m,
        {ap: weights[names[ap]] for ap in np.flatnonzero(prior.bearing_error_rad).tolist() if names[ap] in weights},
    )


def _echoes(layout: Layout, pairs: dict[Pair, int], unreferenced: Bools, reports: Iterable[Report]) -> Echoes:
    rows, shapes_m, seen = [], [], []
    for report in reports:
        padded_m = layout.padded(report.shapes_m) if report.shapes_m else layout.flat()
        for echo in report.links:
            if echo.doppler_hz and (k := pairs.get((echo.tx, report.rx))) is not None:
                measured = echo.departure_rad, echo.arrival_rad, echo.doppler_hz
                numbers = [getattr(each, part, np.nan) for part in ("value", "variance") for each in measured]
                rows.append([report.t_s, report.epoch, k, echo.spread or 0.0, *numbers])
                shapes_m.append(padded_m[layout.links[k]])
                seen += [unpack(echo.departure_view), unpack(echo.arrival_view)]
    table = np.reshape(rows, (-1, 10))
    link, values = table[:, 2].astype(int), table[:, 4:7]
    ends = layout.links[link]
    views: Complexes = np.zeros((len(link), 2, int(layout.elements.max())), np.complex128)
    for row, view in zip(views.reshape(-1, views.shape[2]), seen, strict=True):
        row[: len(view)] = view[: len(row)]
    views[unreferenced[ends]], values[:, :2][unreferenced[ends]] = 0, np.nan
    if views.shape[2] > 1:
        # Two elements hear an echo from anywhere, but the detector's bearing stops at the edge of its gate.
        pair = (
            (layout.elements[ends] == 2) & views[..., 1].astype(bool) & ~np.reshape(shapes_m, views.shape).any(axis=2)
        )
        sines = (
            np.angle(views[..., 1] * views[..., 0].conj()) / (2 * np.pi) * layout.wavelength_m / layout.spacing_m[ends]
        )
        values[:, :2][pair] = np.arcsin(np.clip(sines[pair], -1, 1))
    # An estimator moves its bearing until the phase errors have no part along a = d/d(bearing) (x sin + z cos).
    x_m, present, bearing = layout.along_m[ends], layout.present[ends], np.nan_to_num(values[:, :2, None])
    z_m = np.reshape(shapes_m, x_m.shape)
    z_m = (z_m - z_m.sum(axis=2, keepdims=True) / layout.elements[ends, None]) * present
    a_m = x_m * np.cos(bearing) - z_m * np.sin(bearing)
    along, ahead = np.vecdot(a_m, x_m), np.vecdot(a_m, z_m)
    size = np.hypot(along, ahead) * np.where(along < 0, -1, 1) + 1e-30
    epoch = table[:, 1].astype(int)
    return Echoes(table[:, 0], epoch, link, values, table[:, 7:], table[:, 3], along / size, ahead / size, views, z_m)


def _direct_paths(
    bench: Bench,
    layout: Layout,
    pairs: dict[Pair, int],
    static: Mapping[Pair, Complexes],
    weights: Mapping[str, Complexes],
    own_reference: Bools,
) -> DirectPaths:
    arrays = [(views_of(bench, name, dict(static)), each != 0) for name, each in weights.items()]
    # Wrong poses make the links disagree too, but they leave the ripple as it is.
    variance = min(multipath_variance(arrays), HIDDEN_MULTIPATH * (room_ripple(arrays) or 0.0))
    rows = []
    for pair, k in pairs.items():
        for end, (at, towards) in enumerate((layout.links[k], layout.links[k, ::-1])):
            if pair not in static or pair[end] not in weights:
                continue
            views, listed = views_of(bench, pair[end], {pair: static[pair]}), sines_between(layout, at, towards)
            error_rad = phase_error_rad(views, variance) if len(views.fields) else 0.0
            if own_reference[at]:
                rows.append((k, end, listed, error_rad))
            elif len(views.fields):
                left = views.fields[0] / views.direct[0] * weights[pair[end]]
                scan = _SCAN * min(layout.wavelength_m / 2 / layout.spacing_m[at], 1)  # Short of any grating lobe.
                phases = 2 * np.pi / layout.wavelength_m * np.outer(scan, layout.along_m[at, : len(left)])
                rows.append((k, end, listed + scan[np.abs(np.exp(-1j * phases) @ left).argmax()], error_rad))
    table = np.array(rows, float).reshape(-1, 4)
    return DirectPaths(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2], table[:, 3])
