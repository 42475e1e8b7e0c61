"""Which of the wanted moves to make, given that an array in motion is blind."""

import numpy as np

from hil.arrays import Bools, Floats
from hil.model.array import Model
from hil.model.geometry import Layout, bearings
from hil.model.information import apertures, weighted_scatter

PAYBACK_S = 4.0
"""How far ahead a target's path can be trusted, and so how soon a move must repay its blind time."""
_MARGIN = 1.1
_WORST_DILUTION = 3.0
_FEWEST_ARRAYS = 3
_STEPS = np.linspace(0, 1, 9)


def payback(
    layout: Layout, state: Floats, area_m: Floats, now_m: Floats, wanted_m: Floats, blind_s: Floats, model: Model
) -> Floats:
    """(M,): bearing information over the payback time with each move, over that without it, less a margin.

    The target is taken to go straight on, and to stop at the area's edge.
    """
    path_m = np.clip(state[:2] + PAYBACK_S * _STEPS[:, None] * state[2:], area_m[0], area_m[1])
    bearing = bearings(layout, path_m)[0]
    seeing = np.clip((PAYBACK_S * _STEPS[:, None] - blind_s) / (PAYBACK_S * _STEPS[1]) + 1, 0, 1) * (
        _STEPS[:, None] > 0
    )
    with_move = (apertures(layout, bearing, wanted_m, model) * seeing).sum(axis=0)
    return with_move / (apertures(layout, bearing[1:], now_m, model).sum(axis=0) + 1e-12) / _MARGIN


def stays_observable(layout: Layout, position_m: Floats | None, blind: Bools, switched: Bools) -> bool:
    """Whether the other arrays still place the target while those marked `blind` move.

    A switched array keeps its fixed antenna, and so its links. A wired one takes its links with it.
    """
    linked = ~blind | switched
    if not (linked & layout.is_tx).any() or not (linked & ~layout.is_tx).any():
        return False
    arrays = layout.elements > 1
    seeing = arrays & ~blind
    if seeing.sum() < max(min(_FEWEST_ARRAYS, arrays.sum() - 1), 2, 0.7 * arrays.sum()):
        return False
    if position_m is None:
        return True
    slope = bearings(layout, position_m)[1]
    full, left = (np.linalg.eigvalsh(weighted_scatter(use * 1.0, slope))[0] for use in (arrays, seeing))
    return bool(left * _WORST_DILUTION > full)
