"""Random benches, such as users build. A kind and a seed always give the same bench file, and none has a fault.

Nothing here asks the product what would work well, so a change to the product cannot make the benches easier.
"""

import math
from typing import Any

import numpy as np
import shapely
import tomlkit

Table = dict[str, Any]
KINDS = {
    "box": "an empty box, with one to three people who walk",
    "plan": "a floor plan with corners, obstacles and a door, with the same people",
    "lived": "such a plan in use: people of any size who sit or visit, a fan, a lamp, a pet, a neighbour and Wi-Fi",
}
_IMPAIRMENTS = {
    "level": "channel",
    "body": "person",
    "trajectory": "walk",
    "survey_error_m": 0.03,
    "survey_error_deg": 2,
    "element_pattern": "patch",
    "crystal_ppm": 25,
    "drift_ppm_per_s": 0.002,
    "linewidth_hz": 0.1,
    "cable_phase_deg": 180,
    "cable_gain_db": 0.7,
    "dc_offset_dbfs": -40,
    "image_db": -40,
    "adc_bits": 12,
    "capture_jitter_s": 0.03,
    "switch_settling_s": 1e-6,
    "switch_leakage_db": -35,
}
"""The radios' faults and the survey's errors. They are written out, so that they do not change with a preset."""
_APART_M = 0.6
"""The least distance from a radio to another radio, to an obstacle or to a door."""


def bench_text(kind: str, seed: int) -> str:
    """The bench file. Run it with the same seed."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    size_m = np.round([rng.uniform(3, 15), rng.uniform(3, 10)], 1)
    room = _box(size_m, rng) if kind == "box" else _plan(np.maximum(size_m, 5), rng)
    (low_x, low_y, high_x, high_y), margin_m = shapely.Polygon(room["outline_m"]).bounds, rng.choice([0, 0.3, 0.8])
    area = {"x_m": [low_x + margin_m, high_x - margin_m], "y_m": [low_y + margin_m, high_y - margin_m]}
    people, twin = _life(room, rng) if kind == "lived" else _walkers(rng)
    bench = {
        "name": f"{kind}-{seed}",
        "radio": {"carrier_hz": rng.choice([2.45e9, 3.5e9, 5.8e9]), "sample_rate_hz": 0.8e6},
        "area": area | {"target_height_m": 1.2},
        "room": room,
        "ap": _radios(room, rng),
        "twin": twin,
        "sim": _IMPAIRMENTS | {"bench_seed": seed} | people,
    }
    return tomlkit.dumps(_plain(bench))


def _plain(value: Any) -> Any:
    """The same tables with Python's own types, and with lengths of a millimetre or more rounded to that."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return round(value, 3) if isinstance(value, float) and abs(value) > 1e-3 else value


def _box(size_m: np.ndarray, rng: np.random.Generator) -> Table:
    outline_m = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * size_m
    return {"outline_m": outline_m, "walls": rng.choice(["concrete", "concrete", "metal"])}


def _plan(size_m: np.ndarray, rng: np.random.Generator) -> Table:
    """A box, an L, a T, or a box with one corner cut off. It has a door, and one to three obstacles."""
    (x, y), (a, b) = size_m, size_m * rng.uniform(0.55, 0.75, 2)
    outline_m = [
        [[0, 0], [x, 0], [x, y], [0, y]],
        [[0, 0], [x, 0], [x, b], [a, b], [a, y], [0, y]],
        [[0, 0], [x, 0], [x, b], [0.75 * x, b], [0.75 * x, y], [0.25 * x, y], [0.25 * x, b], [0, b]],
        [[0, 0], [x, 0], [x, b], [a, y], [0, y]],
    ][rng.integers(4)]
    door_m, board_m, (pillar_x, pillar_y) = (
        rng.uniform(0.5, x / 2 - 1.4),
        rng.uniform(0.5, b - 2),
        rng.uniform(1.5, [a, b]) - 0.3,
    )
    partition_x = rng.uniform(x / 2, x - 1)
    obstacles = [
        {
            "name": "pillar",
            "outline_m": np.array([pillar_x, pillar_y]) + np.array([[0, 0], [0.4, 0], [0.4, 0.4], [0, 0.4]]),
        },
        {
            "name": "whiteboard",
            "outline_m": [[0, board_m], [0, board_m + 1.8]],
            "material": "metal",
            "base_m": 0.9,
            "height_m": 2.1,
        },
        {
            "name": "partition",
            "outline_m": [[partition_x, 0], [partition_x, rng.uniform(1, b / 2)]],
            "material": rng.choice(["plasterboard", "glass", "metal"]),
            "height_m": rng.uniform(1.2, 2.0),
        },
    ]
    return {
        "outline_m": outline_m,
        "walls": rng.choice(["concrete", "concrete", "plasterboard", "brick", "glass", "metal"], len(outline_m)),
        "door": [{"from_m": [door_m, 0], "to_m": [door_m + 0.9, 0]}],
        "obstacle": [obstacles[index] for index in sorted(rng.permutation(3)[: rng.integers(1, 4)])],
    }


def _walkers(rng: np.random.Generator) -> tuple[Table, Table]:
    """The keys of `[sim]` and of `[twin]` for someone who walks on, stops, leaves for a while, or has company."""
    sim: Table = {"speed_mps": rng.uniform(0.3, 2.5)}
    match rng.choice(["walks", "walks", "stops", "leaves", "company"]):
        case "stops":
            sim["stops_s"] = [[7, 13]]
        case "leaves":
            sim["absences_s"] = [[7, 13]]
        case "company":
            sim["target"] = [{"speed_mps": rng.uniform(0.3, 2.5)} for _ in range(rng.integers(2, 4))]
    return sim, {"max_targets": 3 if "target" in sim else 1}


def _life(room: Table, rng: np.random.Generator) -> tuple[Table, Table]:
    """The same keys for someone who walks or visits, up to two people at desks, and each nuisance one time in three."""
    outline = shapely.Polygon(room["outline_m"])
    floor = outline.buffer(-0.8).difference(shapely.union_all([each.buffer(0.6) for each in _things(room)]))

    def somewhere_m() -> np.ndarray:
        places_m = rng.uniform(floor.bounds[:2], floor.bounds[2:], (200, 2))
        return places_m[shapely.contains_xy(floor, *places_m.T)][0]

    def person(**routine: Any) -> Table:
        return {"body_height_m": rng.uniform(1.1, 2.0), "body_girth": rng.uniform(0.8, 1.4)} | routine

    def seat() -> Table:
        return {"seat_m": somewhere_m(), "seat_facing_deg": rng.integers(360), "typing": rng.random() < 0.5}

    visit = {"visits_s": [[rng.uniform(0, 4), rng.uniform(12, 30)]]}
    people = [person(speed_mps=rng.uniform(0.6, 1.6), **[{}, visit, visit | seat()][rng.integers(3)])]
    people += [person(**seat()) for _ in range(rng.integers(3))]
    movers = [
        {"kind": "fan", "position_m": [*somewhere_m(), 2.5], "rate_hz": rng.uniform(1, 4)},
        {"kind": "lamp", "position_m": [*somewhere_m(), 2.0]},
        {"kind": "pet", "size_m": rng.uniform(0.4, 0.8)},
        {"kind": "neighbour", "x_m": [-3.5, -0.5], "y_m": [0.0, 5.0]},
    ]
    wifi = {"position_m": [rng.uniform(-8, -3), rng.uniform(0, 8), 2.4], "busy_fraction": rng.uniform(0, 0.2)}
    sim: Table = {"target": people, "mover": [mover for mover in movers if rng.random() < 1 / 3]}
    sim["wifi"] = [wifi] if rng.random() < 1 / 3 else []
    return sim | {"coupling_db": -15, "switch_loss_db": 1.7}, {"max_targets": 4}


def _things(room: Table) -> list[shapely.Geometry]:
    """What the obstacles and the doors cover of the floor."""
    things = [shapely.MultiPoint(each["outline_m"]).convex_hull for each in room.get("obstacle", [])]
    return things + [shapely.LineString([door["from_m"], door["to_m"]]) for door in room.get("door", [])]


def _radios(room: Table, rng: np.random.Generator) -> list[Table]:
    """Three to eight radios with like arrays, of which a third send.

    They stand all round the walls; in the corners, and then half way between; on two walls; or on one.
    """
    count, elements, way = rng.integers(3, 9), rng.choice([2, 4, 8, 8]), rng.choice(["round", "corners", "two", "one"])
    outline = shapely.Polygon(room["outline_m"])
    corners_m = shapely.get_coordinates(
        shapely.orient_polygons(outline.buffer(-rng.uniform(0.1, 0.3), join_style="mitre"))
    )
    walls = list(shapely.linestrings(np.stack([corners_m[:-1], corners_m[1:]], axis=1)))
    walls.sort(key=lambda wall: -wall.length * rng.uniform(0.7, 1))
    things = _things(room)
    if way == "round":
        ring = shapely.LineString(corners_m)
        wanted = ring.interpolate((np.arange(count) + rng.uniform()) / count, normalized=True)
    elif way == "corners":
        middles_m = (corners_m[:-1] + corners_m[1:]) / 2
        wanted = shapely.points([*rng.permutation(corners_m[:-1]), *rng.permutation(middles_m)][:count])
    else:
        used = walls[: 1 + (way == "two")]
        shares = np.array_split(np.arange(count), len(used))
        wanted = np.concatenate(
            [
                wall.interpolate((np.arange(len(own)) + 0.5) / len(own), normalized=True)
                for wall, own in zip(used, shares, strict=True)
            ]
        )
    places: list[shapely.Point] = []
    spare = shapely.LineString(corners_m).interpolate(rng.uniform(size=200), normalized=True)
    for index, place in enumerate([*wanted, *spare]):
        if (index < len(wanted) or len(places) < 3) and all(
            place.distance(each) > _APART_M for each in things + places
        ):
            places.append(place)
    senders = rng.permutation(len(places)) < round(len(places) / 3)
    radios = []
    for index, (place, sends) in enumerate(zip(places, senders, strict=True)):
        if way in ("round", "corners"):
            facing_rad = math.atan2(outline.centroid.y - place.y, outline.centroid.x - place.x)
        else:
            (from_x, from_y), (to_x, to_y) = min(walls, key=place.distance).coords
            facing_rad = math.atan2(to_x - from_x, from_y - to_y)
        role = "tx" if sends else "rx"
        radios.append(
            {"name": f"{role}{index}", "role": role, "position_m": [place.x, place.y, rng.uniform(0.7, 2.5)]}
            | {"facing_deg": round(math.degrees(facing_rad)) % 360, "elements": elements}
            | ({"switch": {"dwell_s": 128e-6}} if elements > 2 else {})
        )
    return radios
