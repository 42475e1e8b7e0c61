"""The simulated room's static paths against pyroomacoustics's image-source model, which is in the `bench` extra.

    python benchmarks/models/room_paths.py

In random boxes and random floor plans, it compares the paths to two bounces: which of them exist, their images and
lengths, and which surfaces each one meets. The plans have jutting corners, slanted walls and pillars.
Sound has no polarisation and pyroomacoustics no diffraction, so each surface is given a fixed coefficient of its own,
and the wavelength is a picometre. The tests check Fresnel's coefficients and the diffraction against closed forms.
"""

import sys
from dataclasses import replace

import numpy as np
import pyroomacoustics
import shapely

import hil
from hil.arrays import Floats
from hil.bench.rooms.plan import FloorPlan, footprint
from hil.bench.schema import KnownRoom, Obstacle
from sim_backend.world.building import surfaces_and_blockers
from sim_backend.world.room import Room, Surface, mirrored

ROOMS = 200
TOLERANCE = 1e-4
"""In metres, and in amplitude. pyroomacoustics works in single precision."""


def box(rng: np.random.Generator) -> KnownRoom:
    corners_m = shapely.get_coordinates(shapely.box(0, 0, *rng.uniform(2, 20, 2)))[:-1]
    return KnownRoom(outline_m=tuple(map(tuple, corners_m.tolist())), height_m=rng.uniform(2.5, 6), walls=("metal",))


def any_plan(rng: np.random.Generator) -> KnownRoom:
    """Five to nine corners at any distance round the origin, and up to two obstacles."""
    count = rng.integers(5, 10)
    corners = rng.uniform(2, 8, count) * np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.7, count)) / count)
    room = KnownRoom(outline_m=tuple((each.real, each.imag) for each in corners.tolist()), walls=("metal",))
    space, obstacles = shapely.Polygon(room.outline_m).buffer(-0.1), []
    for _ in range(2):
        turns = np.exp(1j * (rng.uniform(0, np.pi) + np.pi * np.array([0, 0.3, 1, 1.3])))
        corners = complex(*rng.uniform(-3, 3, 2)) + rng.uniform(0.3, 1) * turns
        outline_m = tuple((each.real, each.imag) for each in corners.tolist())
        obstacle = Obstacle(outline_m=outline_m, material="metal")
        if space.covers(footprint(obstacle)):
            space, obstacles = space.difference(footprint(obstacle).buffer(0.1)), [*obstacles, obstacle]
    return KnownRoom(outline_m=room.outline_m, walls=room.walls, obstacle=tuple(obstacles))


def their_room(plan: FloorPlan, surfaces: list[Surface], amplitudes: Floats) -> pyroomacoustics.Room:
    """The plan's faces, floor and ceiling as polygons, with normals out of the room.

    Each takes the amplitude of that one of our `surfaces` in whose plane it lies.
    """
    height_m, outline_m = plan.room.height_m, [wall.start_m for wall in plan.walls]
    polygons = [
        [(*face.start_m, 0), (*face.end_m, 0), (*face.end_m, height_m), (*face.start_m, height_m)]
        for face in plan.faces
    ]
    polygons += [[(*corner_m, 0) for corner_m in outline_m[::-1]], [(*corner_m, height_m) for corner_m in outline_m]]
    off_m = [
        [np.abs(np.dot(corners_m, each.normal) - each.offset_m).max() for each in surfaces] for corners_m in polygons
    ]
    amplitudes = amplitudes[np.argmin(off_m, axis=1)]
    walls = [
        pyroomacoustics.wall_factory(np.transpose(corners_m), [1 - amplitude**2], [0.0])
        for corners_m, amplitude in zip(polygons, amplitudes, strict=True)
    ]
    return pyroomacoustics.Room(walls, max_order=2)


def differences(plan: FloorPlan, rng: np.random.Generator) -> tuple[int, int, float, float]:
    """A random link's paths, those that only one model has, and the worst errors in an image and an amplitude."""
    bench = hil.load_bench("starter", ["area.target_height_m=0"])
    surfaces, blockers = surfaces_and_blockers(bench, plan)
    amplitudes = rng.uniform(0.3, 0.9, len(surfaces))
    ours = Room(
        [replace(each, amplitude=size) for each, size in zip(surfaces, amplitudes, strict=True)], 1e-12, blockers
    )
    places_m = rng.uniform(*plan.bounds_m, (200, 2))
    tx_m, rx_m = np.column_stack([places_m[plan.is_open(places_m)][:2], rng.uniform(0.3, 2.4, 2)])
    theirs = their_room(plan, surfaces, amplitudes)
    theirs.is_inside = lambda *_: True  # Its own test counts walls along a ray, which a pillar with no lid upsets.
    theirs.add_source(tx_m)
    theirs.add_microphone(rx_m)
    theirs.image_source_model()
    visible, source = np.flatnonzero(theirs.visibility[0][0]), theirs.sources[0]
    paths = ours.paths(tx_m, rx_m)
    heard = np.abs(paths.coefficients) > 0.01
    if not (heard.any() and len(visible)):
        return int(heard.sum()), int(heard.sum()) + len(visible), 0.0, 0.0
    apart_m = np.linalg.norm(mirrored(paths.mirrors[heard], tx_m)[:, None] - source.images.T[visible], axis=-1)
    match, matched = apart_m.argmin(axis=1), apart_m.min(axis=1) < 0.01
    errors = np.abs(np.abs(paths.coefficients[heard]) - source.damping[0, visible[match]])[matched]
    lone = int(heard.sum()) + len(visible) - 2 * len(set(match[matched]))
    return int(heard.sum()), lone, apart_m.min(axis=1)[matched].max(initial=0), errors.max(initial=0)


def main() -> None:
    rng, failed = np.random.default_rng(0), False
    for name, draw in (("boxes", box), ("floor plans", any_plan)):
        paths, lone, images_m, amplitudes = np.transpose([differences(FloorPlan(draw(rng)), rng) for _ in range(ROOMS)])
        print(
            f"{ROOMS} {name}: {paths.sum():.0f} paths, and {lone.sum():.0f} that only one model has; the greatest "
            f"difference is {images_m.max():.1e} m in an image and {amplitudes.max():.1e} in an amplitude"
        )
        failed |= bool(lone.any() or max(images_m.max(), amplitudes.max()) > TOLERANCE)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
