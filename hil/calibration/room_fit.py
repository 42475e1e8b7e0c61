"""An array's cable phases from its views, allowing for the room's reflections, and how far they may turn its bearings.

Between antennas that stand side by side on one wall, a reflection is often stronger than the direct path. Taking it for
the direct path turns all of the array's bearings. So each view, without the cables' phases, is modelled as

    view ~ CN(0, s R),   R = sum over paths of level a a^H + diffuse reflections,

where a is the response to a path and the level s is unknown. The paths are the direct one and, one off each face of the
room, and the elements are taken to be patches. The likelihood of a view v is then in proportion to (v^H R^-1 v)^-N.
"""

from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from hil.bench import derived
from hil.bench.rooms.plan import FloorPlan, floor_plan
from hil.bench.rooms.reflections import reflected_paths
from hil.bench.rooms.sight import BLOCKED_LEVEL, clear_links
from hil.bench.schema import Bench, KnownRoom
from hil.calibration.views import Views
from hil.sensing.reference import ripple

_BACK_LOBE = 0.01
"""The power gain of a patch antenna sideways and backwards, over its gain at broadside."""
_DIFFUSE_SHARE, _LEAST_DIFFUSE, _WHITE_SHARE = 0.075, 0.005, 0.12
"""The power of second bounces, over that of the first ones; the least that any room has, over the direct path's; and
the error of the model itself at each element, as a share of the view's power."""
_DIRECT_SINE, _PLANNED_SINE, _GUESSED_SINE = 0.04, 0.06, 0.12
"""The standard deviation of the sine of a path's bearing: the direct path's, a reflection's off a face of `[room]`, and
a reflection's off a wall that was guessed."""
_TEMPERING = 0.6
"""The power to which the likelihood is raised for the error bar. With it, about 19 of 20 simulated arrays lie within
three standard deviations."""
_TO_WALL_M = 0.3
"""How far the walls are taken to lie beyond the radios and the area, where `[room]` does not say."""
_ONE_WAVE, _EVEN = 0.98, 0.01
"""The views are plainly one wave if the links agree this well, and their log amplitude's variance is below this."""
_SLOPES = 96
"""The number of phase steps from one element to the next that are tried, round the circle."""
_STARTS, _ROUNDS = 4, 6
"""The fit starts from so many of the best steps, and refines every phase so many times."""


class RoomFit(NamedTuple):
    phasors: Complexes
    """The cables' phasors at the live elements."""
    sine_error: float
    """The standard deviation of the error that they leave in the sine of every bearing."""


def _gain(cosine: Floats) -> Floats:
    return np.maximum(cosine, 0) ** 2 + _BACK_LOBE


def _guessed_plan(bench: Bench) -> FloorPlan:
    """Without `[room]`, the smallest box round the radios and the area, since radios mostly stand near the walls."""
    places_m = np.vstack([derived.layout(bench).position_m, derived.area_m(bench)])
    (left_m, near_m), (right_m, far_m) = places_m.min(axis=0) - _TO_WALL_M, places_m.max(axis=0) + _TO_WALL_M
    return FloorPlan(KnownRoom(outline_m=((left_m, near_m), (right_m, near_m), (right_m, far_m), (left_m, far_m))))


def _covariances(bench: Bench, name: str, views: Views) -> Complexes:
    """(links, N, N): R for each of the array's views."""
    layout, at = derived.layout(bench), [ap.name for ap in bench.ap].index(name)
    plan = floor_plan(bench) if bench.room else _guessed_plan(bench)
    ends_m = layout.position_m[at][None], layout.position_m[views.others]
    level, leaving, arriving = reflected_paths(plan, derived.plane_height_m(bench), *ends_m)
    reflecting = np.minimum(level[1:].sum(axis=0), 1.0) * _DIFFUSE_SHARE + _LEAST_DIFFUSE
    if bench.room:
        clear = clear_links(bench, layout)
        level[0] = [
            1.0 if clear[layout.touches[:, at] & layout.touches[:, other]].all() else BLOCKED_LEVEL
            for other in views.others
        ]
    level = level * _gain(leaving @ layout.normal[at]) * _gain(np.vecdot(arriving, layout.normal[views.others]))
    along = layout.along_m[at, : views.fields.shape[1]] * 2 * np.pi / layout.wavelength_m
    apart, direct = along[:, None] - along, np.sign(views.direct)
    total = (
        level[0, :, None, None]
        * direct[:, :, None]
        * direct[:, None].conj()
        * np.exp(-((_DIRECT_SINE * apart) ** 2) / 2)
    )
    sines, blur = leaving[1:] @ layout.axis[at], _PLANNED_SINE if bench.room else _GUESSED_SINE
    total += (level[1:, :, None, None] * np.exp(1j * sines[..., None, None] * apart - (blur * apart) ** 2 / 2)).sum(
        axis=0
    )
    # The diffuse reflections arrive evenly from all bearings in front, through the elements' pattern.
    bearings_rad = np.linspace(-np.pi / 2, np.pi / 2, 4 * len(along) + 1)
    diffuse = np.mean(_gain(np.cos(bearings_rad)) * np.cos(apart[..., None] * np.sin(bearings_rad)), axis=-1)
    total += reflecting[:, None, None] * diffuse
    return np.asarray(total + _WHITE_SHARE * total[:, :1, :1].real * np.eye(len(along)))


def fit_in_room(bench: Bench, name: str, views: Views, live: Bools) -> RoomFit:
    """The likeliest phasors, from the best of several starts, each refined one phase at a time."""
    layout, at = derived.layout(bench), [ap.name for ap in bench.ap].index(name)
    fields, count = views.fields[:, live], int(live.sum())
    inverse = np.linalg.inv(_covariances(bench, name, views)[:, live][:, :, live])
    forms = fields.conj()[:, :, None] * inverse * fields[:, None]  # w^H form w, for weights w that undo the cables

    def squares(weights: Complexes) -> Floats:
        return np.einsum("sm,lmn,sn->sl", weights.conj(), forms, weights).real

    steps_rad = np.linspace(-np.pi, np.pi, _SLOPES, endpoint=False)
    ramps = np.exp(1j * np.outer(steps_rad, np.flatnonzero(live)))
    direct, agreement = views.fit(live)
    tried = direct.conj() * ramps
    costs = np.log(squares(tried)).sum(axis=1)
    dips = np.flatnonzero((costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1)))
    weights = tried[dips[np.argsort(costs[dips])[:_STARTS]]]
    for _ in range(_ROUNDS):
        form = np.einsum("sl,lmn->smn", 1 / squares(weights), forms) * (1 - np.eye(count))
        for element in range(count):
            weights[:, element] = np.sign(1e-300 - np.vecdot(form[:, element].conj(), weights))
    best = weights[np.log(squares(weights)).sum(axis=1).argmin()]
    costs = _TEMPERING * count * np.log(squares(best * ramps)).sum(axis=1)
    probability = np.exp(costs.min() - costs) / np.exp(costs.min() - costs).sum()
    per_step = layout.wavelength_m / (2 * np.pi * layout.spacing_m[at])
    sine_error = float(per_step * np.sqrt(probability @ steps_rad**2))
    # The model's paths are blurred, so where the views are plainly one wave, the direct paths give the finer phases.
    left = best * direct
    if (
        agreement > _ONE_WAVE
        and per_step * abs(np.angle(np.vdot(left[:-1], left[1:]))) < sine_error
        and ripple(fields) < _EVEN
    ):
        return RoomFit(direct, sine_error)
    return RoomFit((best / best[0]).conj(), sine_error)
