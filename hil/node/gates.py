"""Where a receiver's detector searches: round each track's prediction, and over the whole area."""

import numpy as np

from hil.arrays import Floats, Ints
from hil.bus.messages import Cue
from hil.model.geometry import Layout, bearings, dopplers, subtended
from hil.model.near_field import curvatures
from hil.sensing.snapshots import Gate

_LEAST_GATE_RAD = 0.03
"""The least half width of a gate. It is an eighth of an 8-element array's beam, and a narrower gate would save neither
time nor false alarms."""
_NEAREST_M = 0.2
"""No new target is looked for nearer than this to an array, where a hand would touch it."""


def _curvature_gates(layout: Layout, area_m: Floats) -> list[list[float]]:
    """For each AP, the centre and half width of the curvatures of targets in the area, to an array's length from it."""
    nearest_m = np.clip(layout.position_m, *area_m) - layout.position_m
    furthest_m = np.abs(area_m[:, None] - layout.position_m).max(axis=0)
    ranges_m = np.hypot(np.linalg.norm([nearest_m, furthest_m], axis=-1), layout.height_m)
    most, least = 1 / np.maximum(ranges_m, np.maximum(layout.elements * layout.spacing_m, _NEAREST_M))
    return (np.column_stack([most + least, most - least]) / 2).tolist()


class Gates:
    """The gates on one receiver's `links`, which are indices into `layout.links`."""

    def __init__(self, layout: Layout, area_m: Floats, links: Ints) -> None:
        self._layout, self._links = layout, links
        self._index, self._txs = int(layout.links[links[0], 1]), layout.links[links, 0].tolist()
        self._area_gates = np.stack(subtended(layout, area_m), axis=1)
        self._area_curvatures = _curvature_gates(layout, area_m)
        self._everywhere = self._gates(None)

    def for_cues(self, cues: list[Cue]) -> list[tuple[Gate, ...]]:
        """For each link, a gate round each cue, and then one for the whole area."""
        return list(zip(*map(self._gates, cues), self._everywhere, strict=True))

    def _gates(self, cue: Cue | None) -> list[Gate]:
        """For each link: h(x) +- gate_sigmas sqrt(H P H^T + model error), or with no track the whole area."""
        curvature_gates = self._area_curvatures
        bearing_gates, doppler_gates = self._area_gates, np.full((len(self._links), 2), [0.0, np.inf])
        if cue is not None:
            state, covariance = np.array(cue.state), np.array(cue.covariance).reshape(4, 4)
            bearing, jacobian = bearings(self._layout, state[:2])
            variance = np.vecdot(jacobian @ covariance[:2, :2], jacobian) + np.square(cue.bearing_error_rad or 0.0)
            half_rad = np.maximum(cue.gate_sigmas * np.sqrt(np.abs(variance)), _LEAST_GATE_RAD)
            bearing_gates = np.array([bearing, np.minimum(half_rad, self._area_gates[:, 1])]).T
            curvature, jacobian = curvatures(self._layout, state[:2])
            half = cue.gate_sigmas * np.sqrt(np.abs(np.vecdot(jacobian @ covariance[:2, :2], jacobian)))
            curvature_gates = np.array([curvature, np.minimum(half, curvature)]).T.tolist()
            doppler_gates[:, 0], jacobian = (part[self._links] for part in dopplers(self._layout, state))
            doppler_gates[:, 1] = cue.gate_sigmas * np.sqrt(np.abs(np.vecdot(jacobian @ covariance, jacobian)))
        by_ap = bearing_gates.tolist()
        return [
            Gate(
                by_ap[self._index],
                by_ap[tx],
                doppler_hz,
                cue is not None,
                curvature_gates[self._index],
                curvature_gates[tx],
            )
            for tx, doppler_hz in zip(self._txs, doppler_gates.tolist(), strict=True)
        ]
