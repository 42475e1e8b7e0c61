"""Tracking without bearings. Doppler measures only velocity, so a track follows on from a start that the user gives."""

from msgspec.structs import replace

from hil.bench.schema import Bench
from hil.bus.messages import Start

_START_SIGMA_M = 0.05
"""The standard deviation of a given start position: about the error of a tape measure to a mark on the floor."""
_LONGEST_COAST_S, _LONGEST_STAND_S = 600.0, 86400.0
"""The largest values that `twin.coast_s` and `twin.standing_s` may have."""


def given_start(t_s: float, position_m: tuple[float, float], dead_reckoning: bool = True) -> Start:
    return Start(t_s, position_m, _START_SIGMA_M, dead_reckoning)


def keeping_tracks(bench: Bench) -> Bench:
    """The bench with a twin that keeps an unseen track for as long as it can, since it could not find it again."""
    return replace(bench, twin=replace(bench.twin, coast_s=_LONGEST_COAST_S, standing_s=_LONGEST_STAND_S))
