"""Each array's *views* of the other APs, and how much multipath they show.

A view is one link's static field at the array's elements. Without reflections it would be the direct path's response
times the cables' phasors. Reflections of relative power p add a variance of about p / 2 to each element's phase, and as
much to the logarithm of its amplitude, which is called the *ripple*.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from hil.bench import derived
from hil.bench.schema import Bench
from hil.calibration.looks import Pair
from hil.model.geometry import paths_to
from hil.sensing.reference import common_phases, ripple

UNTRUSTED_RAD = 0.55
"""With phase errors above this, a sidelobe often outgrows the main lobe, and the user is asked to calibrate."""
_RANDOM_PHASE_VARIANCE = np.pi**2 / 3
"""The variance of a phase that is spread evenly round the circle. No error can be larger."""
HIDDEN_MULTIPATH, _RIPPLE_WEIGHT = 3.0, 4.0
"""Neighbouring elements fade together, and a reflection that is stronger than the direct path hardly ripples at all.
The phases' variance is therefore the first figure times the ripple, until the links show otherwise. That guess counts
for as many degrees of freedom as the second figure. Both were fitted to 200 simulated rooms."""
_LEAST_COSINE = 0.1
"""The floor on the cosine of the angle from an antenna's broadside. A real pattern falls no further."""


@dataclass(frozen=True)
class Views:
    fields: Complexes
    """(links, N): the static fields."""
    direct: Complexes
    """(links, N): the response to each link's direct path."""
    strengths: Floats
    others: Ints
    """The index of the AP at each link's far end."""
    facing: Floats
    """The product of the two ends' cosines from broadside. Antennas that face away favour the room's reflections."""

    def fit(self, live: Bools, order: int = 1) -> tuple[Complexes, float]:
        """The cables' phasors, and how well they explain the views. An `order` of -1 takes the array as reversed."""
        return common_phases((self.fields / self.direct[:, ::order])[:, live], self.strengths)


def views_of(bench: Bench, name: str, fields: dict[Pair, Complexes]) -> Views:
    layout, names = derived.layout(bench), [ap.name for ap in bench.ap]
    at = names.index(name)
    count, rows, ends = bench.ap[at].elements, [], []
    for (tx, rx), field in fields.items():
        if name in (tx, rx):
            elements = (field if name == rx else field.T)[-count:]
            if elements.any():
                rows.append(_strongest_wave(elements))
                ends.append(names.index(tx if name == rx else rx))
    seen, others = np.array(rows).reshape(-1, count), np.array(ends, int)
    direct = paths_to(layout, layout.flat(), np.full(len(rows), at), layout.centres_m[others])
    offset_m = layout.centres_m[others] - layout.centres_m[at]
    towards = offset_m[:, :2] / (np.linalg.norm(offset_m, axis=1, keepdims=True) + 1e-9)
    cosines = np.maximum([towards @ layout.normal[at], -np.vecdot(towards, layout.normal[others])], _LEAST_COSINE)
    return Views(seen, direct[:, :count], np.linalg.norm(seen, axis=1), others, cosines.prod(axis=0))


def _strongest_wave(field: Complexes) -> Complexes:
    """(N,), from an array's (N, ports) static field. Where every pair of antennas is heard, the other end is beamformed
    towards the strongest path, which holds back the reflections that come from elsewhere."""
    if field.all():
        return field @ np.linalg.svd(field)[2][0].conj()
    return field[:, np.abs(field).sum(axis=0).argmax()]


def room_ripple(arrays: Iterable[tuple[Views, Bools]]) -> float | None:
    """The mean ripple of these arrays' views, over the elements that each mask keeps. None if none keeps two."""
    ripples = [ripple(views.fields[:, live]) for views, live in arrays if len(views.fields) and live.sum() > 1]
    return float(np.mean(ripples)) if ripples else None


def multipath_variance(arrays: Iterable[tuple[Views, Bools]]) -> float:
    """The variance, in rad^2, that the room adds to one element's phase on one link, from all arrays' live elements.

    An array's cables are the same on all its links, so whatever its links disagree by is multipath. That is pooled over
    the bench, together with the guess from the ripple, and is never taken as less than the ripple.
    """
    arrays = [(views, live) for views, live in arrays if len(views.fields) and live.sum() > 1]
    rippled = room_ripple(arrays) or 0.0
    squares, freedoms = _RIPPLE_WEIGHT * HIDDEN_MULTIPATH * rippled, _RIPPLE_WEIGHT
    for views, live in arrays:
        left = np.sign((views.fields / views.direct)[:, live]) * views.fit(live)[0].conj()
        squares += float(np.sum(np.angle(left * left.sum(axis=1, keepdims=True).conj()) ** 2))
        freedoms += (len(left) - 1) * (int(live.sum()) - 1)
    return max(squares / freedoms, rippled)


def phase_error_rad(views: Views, variance: float) -> float:
    """The likely error in each phase that `Views.fit` gives, in a room of this `multipath_variance`.

    With each link's share w of the fit, v = variance sum(w^2) / sqrt(sum(w facing)). It levels off at random phases.
    """
    shares = views.strengths / views.strengths.sum()
    small = variance * (shares @ shares) / np.sqrt(shares @ views.facing)
    return float(np.sqrt(small * _RANDOM_PHASE_VARIANCE / (small + _RANDOM_PHASE_VARIANCE)))
