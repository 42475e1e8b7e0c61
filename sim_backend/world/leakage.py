"""What a radio's receiver hears of its own transmitter, besides the paths through the room."""

import math
import zlib

import numpy as np

from hil.arrays import Complexes
from hil.bench.schema import Sim
from sim_backend.world.station import Station

_SIDE_BY_SIDE_M = 0.5
"""Two arrays couple through their near fields and their mount while they are this close, and do not face each other."""


def side_by_side(tx: Station, rx: Station) -> bool:
    return math.dist(tx.centre_m, rx.centre_m) < _SIDE_BY_SIDE_M and math.cos(tx.facing_rad - rx.facing_rad) > -0.5


def leakage(sim: Sim, tx: Station, rx: Station, antennas: tuple[int, int]) -> Complexes:
    """(Rx antennas, Tx antennas): the gain between each two. Its phases belong to the bench, and not to a run."""
    built = np.random.default_rng(zlib.crc32(f"{tx.ap.name} {rx.ap.name}".encode()))
    inner, outer = np.exp(2j * np.pi * built.uniform(size=(2, *antennas)))
    gain = 10 ** (sim.inner_leakage_db / 20) * inner
    if side_by_side(tx, rx):
        gain += 10 ** (sim.antenna_leakage_db / 20) * outer
    return np.asarray(gain)
