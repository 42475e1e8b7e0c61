"""What stands still in a bench's world: surfaces, scatterers, and the APs as they were really placed.

The world's z counts from the target's plane, as the bench's model does, so the floor is below zero.
"""

import numpy as np
import shapely

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.rooms.plan import FloorPlan, floor_plan, footprint
from hil.bench.schema import Ap, Bench
from sim_backend.world.building import outer_walls, surfaces_and_blockers
from sim_backend.world.room import Room, Surface

_CLEARANCE_M = 1.0
"""From any AP to a reflector, or to the wall of `sim.wall_reflection`. It keeps one reflector from swamping
a receiver."""
_SCATTERERS_A_PIECE = 3
"""The scatterers in each piece of furniture: enough for its echo to differ from link to link. Each costs time."""
_INSIDE_M = 0.01
"""A survey's error never puts an AP nearer than this to a surface, or beyond it."""


def surroundings_m(bench: Bench, plan: FloorPlan | None) -> Floats:
    """[[least x, least y], [greatest x, greatest y]] of the room or, without one, of a margin round the bench."""
    if plan:
        return plan.bounds_m
    corners = np.concatenate([derived.area_m(bench), [ap.position_m[:2] for ap in bench.ap]])
    return np.array([corners.min(axis=0) - _CLEARANCE_M, corners.max(axis=0) + _CLEARANCE_M])


def surfaces_of(bench: Bench, plan: FloorPlan | None) -> Room:
    """The plan's room. Without a plan, the only surface is the wall of `sim.wall_reflection`, at the greatest y."""
    if plan:
        surfaces, blockers = surfaces_and_blockers(bench, plan)
        return Room(surfaces, derived.wavelength_m(bench), blockers, outer_walls(bench, plan))
    wall = Surface((0, -1, 0), -surroundings_m(bench, plan)[1, 1], amplitude=bench.sim.wall_reflection)
    return Room([wall] if wall.amplitude else [], derived.wavelength_m(bench))


def as_placed(bench: Bench, plan: FloorPlan | None, ap: Ap, rng: np.random.Generator) -> tuple[Floats, float]:
    """An AP's true centre (3,) and heading in radians: the bench file's, and the survey's Gaussian errors."""
    sim, errors = bench.sim, rng.normal(size=4)
    centre_m = np.array([*ap.position_m[:2], derived.height_m(bench, ap.position_m)]) + sim.survey_error_m * errors[:3]
    if plan:
        floor_m, space = -derived.plane_height_m(bench), plan.outline
        centre_m[2] = np.clip(centre_m[2], floor_m + _INSIDE_M, floor_m + plan.room.height_m - _INSIDE_M)
        listed = floor_plan(bench)
        if not (listed and listed.obstacle_at(ap.position_m, centre_m[2] - floor_m)):
            near = [each for each in plan.room.obstacle if each.base_m < centre_m[2] - floor_m < plan.top_m(each)]
            space = space.difference(shapely.union_all([footprint(each) for each in near]))
        nearest = shapely.shortest_line(space.buffer(-_INSIDE_M, join_style="mitre"), shapely.Point(centre_m[:2]))
        centre_m[:2] = nearest.coords[0] if nearest else centre_m[:2]
    return centre_m, float(np.radians(ap.facing_deg + sim.survey_error_deg * errors[3]))


def reflectors(
    bench: Bench, plan: FloorPlan | None, centres_m: Floats, rng: np.random.Generator
) -> tuple[Floats, Complexes]:
    """Those of `sim.reflectors`, clear of stations at `centres_m`: places (S, 3), and roots of cross-sections (S,)."""
    count, (low_m, high_m), heights_m = bench.sim.reflectors, surroundings_m(bench, plan), np.array([-1.0, 1.0])
    if plan:
        heights_m = np.clip(heights_m, *(np.array([0, plan.room.height_m]) - derived.plane_height_m(bench)))
    places_m = rng.uniform([*low_m, heights_m[0]], [*high_m, heights_m[1]], (20 * count, 3))
    clear = np.linalg.norm(places_m[:, None] - centres_m, axis=-1).min(axis=1) > _CLEARANCE_M
    places_m = places_m[clear & plan.is_open(places_m) if plan else clear][:count]
    draws = rng.normal(size=(len(places_m), 2)) @ [1, 1j]
    return places_m, np.sqrt(bench.sim.reflector_rcs_m2 / 2) * draws


def furniture(bench: Bench, plan: FloorPlan | None, rng: np.random.Generator) -> tuple[Floats, Complexes]:
    """As `reflectors`. Each piece is a few scatterers at random in its box, which share its cross-section."""
    places_m, strengths = [np.zeros((0, 3))], [np.zeros(0, complex)]
    for piece in plan.room.furniture if plan else ():
        low_m, high_m = np.array([piece.x_m, piece.y_m, (0, piece.height_m)]).T - [0, 0, derived.plane_height_m(bench)]
        places_m.append(rng.uniform(low_m, high_m, (_SCATTERERS_A_PIECE, 3)))
        phases = np.exp(2j * np.pi * rng.uniform(size=_SCATTERERS_A_PIECE))
        strengths.append(np.sqrt(piece.rcs_m2 / _SCATTERERS_A_PIECE) * phases)
    return np.concatenate(places_m), np.concatenate(strengths)
