"""A simulated user who carries one AP to a place in front of another."""

import math
import zlib

import numpy as np
from msgspec.structs import replace

from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.bench.sharing import sibling
from sim_backend.world.scene import World


def placed_ahead(
    bench: Bench, name: str, partner: str, distance_m: float, seed: int, error_m: float, error_rad: float
) -> Bench:
    """A bench in whose world the partner really stands `distance_m` ahead of the AP `name`, and the room is empty.

    The user measures from the real array, which the survey's errors have put beside its listed place. The partner's own
    errors of survey are therefore taken out of its listed pose, and Gaussian errors of placing it are put in.
    """
    stations = World(bench, seed).stations
    array, moved, listed = stations[name], stations[partner], stations[partner].ap
    errors = np.random.default_rng([seed, zlib.crc32(name.encode())]).normal(size=4)
    ahead = np.array([math.cos(array.facing_rad), math.sin(array.facing_rad), 0.0])
    change_m = array.centre_m + distance_m * ahead + error_m * errors[:3] - moved.centre_m
    turn_deg = math.degrees(array.facing_rad + math.pi + error_rad * errors[3] - moved.facing_rad)
    floor_m = derived.plane_height_m(bench)

    def carried(ap: Ap) -> Ap:
        position_m = np.array([*ap.position_m[:2], floor_m + derived.height_m(bench, ap.position_m)]) + change_m
        return replace(ap, position_m=tuple(position_m.tolist()), facing_deg=(ap.facing_deg + turn_deg) % 360)

    sim = replace(bench.sim, trajectory="none", target=())
    if sim.room:  # Walls whose places are not given follow the APs, and must stay where they were.
        x_m, y_m = (tuple(each) for each in derived.room_m(bench).T[:2].tolist())
        sim = replace(sim, room=replace(sim.room, x_m=x_m, y_m=y_m))
    moving = listed, sibling(bench, listed)  # A radio is carried with both its arrays, unless one is being measured.
    aps = tuple(carried(ap) if ap in moving and ap.name != name else ap for ap in bench.ap)
    return replace(bench, ap=aps, area=replace(bench.area, target_height_m=floor_m), sim=sim)
