"""BVH clips: the reader, the skeletons that it knows, and a clip's place in the world."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hil import InputError, load_bench
from sim_backend.world.people.body import JOINTS
from sim_backend.world.people.bvh import read_bvh
from sim_backend.world.people.skeleton import read_poses
from sim_backend.world.scene import World

NAMES = {
    "motionbuilder": ("{Side}Arm", "{Side}ForeArm", "{Side}Hand", "{Side}UpLeg", "{Side}Leg", "{Side}Foot"),
    "mixamo": tuple(f"mixamorig:{{Side}}{name}" for name in ("Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot")),
    "biovision": ("{Side}Shoulder", "{Side}Elbow", "{Side}Wrist", "{Side}Hip", "{Side}Knee", "{Side}Ankle"),
    "poser": ("{s}Shldr", "{s}ForeArm", "{s}Hand", "{s}Thigh", "{s}Shin", "{s}Foot"),
    "asf": ("{s}humerus", "{s}radius", "{s}wrist", "{s}femur", "{s}tibia", "{s}foot"),
    "blender": ("upper_arm.{S}", "forearm.{S}", "hand.{S}", "thigh.{S}", "shin.{S}", "foot.{S}"),
    "biped": tuple(f"Bip01 {{S}} {name}" for name in ("UpperArm", "Forearm", "Hand", "Thigh", "Calf", "Foot")),
}
LEFT_M = [
    [0, 0.2, 1.43],
    [0, 0.2, 1.13],
    [0, 0.2, 0.88],
    [0, 0.1, 0.93],
    [0, 0.1, 0.5],
    [0, 0.1, 0.08],
    [0.15, 0.1, 0.03],
]
STANDING_M = np.array([[0, 0, 0.93], [0, 0, 1.48], [0, 0, 1.73], *LEFT_M, *np.multiply(LEFT_M, [1, -1, 1])])


def clip_text(names="motionbuilder", unit_m=0.01, axes=(1, 2, 0), frames=21, speed_mps=1.0):
    """Someone in STANDING_M who glides along x. The file's axes are the world's in the order of `axes`."""

    def numbers(place_m):
        return " ".join(f"{place_m[axis] / unit_m:.6f}" for axis in axes)

    def joint(name, offset_m, inside):
        channels = "CHANNELS 3 Zrotation Xrotation Yrotation"
        return f"JOINT {name}\n{{\nOFFSET {numbers(offset_m)}\n{channels}\n{inside}}}\n"

    def chain(names, places_m):
        if not names:
            return f"End Site\n{{\nOFFSET {numbers(places_m[1] - places_m[0])}\n}}\n"
        return joint(names[0], places_m[1] - places_m[0], chain(names[1:], places_m[1:]))

    chest_m, arms, legs = np.array([0, 0, 1.3]), "", ""
    for side, first in (("Left", 3), ("Right", 10)):
        own = [name.format(Side=side, S=side[0], s=side[0].lower()) for name in NAMES[names]]
        arms += chain(own[:3], [chest_m, *STANDING_M[[first, first + 1, first + 2, first + 2]]])
        legs += chain(own[3:], [STANDING_M[0], *STANDING_M[first + 3 : first + 7]])
    neck = chain(["Neck", "Head"], [chest_m, STANDING_M[1], np.array([0, 0, 1.58]), STANDING_M[2]])
    text = "HIERARCHY\nROOT Hips\n{\nOFFSET 0 0 0\nCHANNELS 3 Xposition Yposition Zposition\n"
    text += joint("Chest", chest_m - STANDING_M[0], neck + arms) + legs + "}\n"
    rows = [numbers([speed_mps * frame / 10, 0, 0.93]) + " 0" * 45 + "\n" for frame in range(frames)]
    return text + f"MOTION\nFrames: {frames}\nFrame Time: 0.1\n" + "".join(rows)


def saved(folder, text):
    (folder / "clip.bvh").write_text(text)
    return folder / "clip.bvh"


def world_with(folder, *overrides, seed=0, **clip):
    return World(load_bench("office", [f"sim.trajectory={saved(folder, clip_text(**clip))}", *overrides]), seed)


@pytest.mark.parametrize("order", ["ZXY", "XYZ", "YZX"])
def test_rotations_apply_in_the_order_of_their_channels_and_down_the_chain(tmp_path, order):
    channels = "CHANNELS 3 " + " ".join(f"{axis}rotation" for axis in order)
    text = f"HIERARCHY\nROOT a {{\nOFFSET 1 0 0\n{channels}\nJOINT b {{\nOFFSET 1 2 3\n{channels}\n"
    text += "End Site {\nOFFSET 4 5 6 } } }\nMOTION\nFrames: 2\nFrame Time: .1\n" + "10 20 30 40 50 60\n" * 2
    first, second = Rotation.from_euler(order, [[10, 20, 30], [40, 50, 60]], degrees=True)
    expected = [1, 0, 0] + first.apply([1, 2, 3] + second.apply([4, 5, 6]))  # noqa: RUF005
    assert read_bvh(saved(tmp_path, text)).positions([2])[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "clip",
    [
        *({"names": names} for names in NAMES),
        *({"unit_m": unit_m} for unit_m in (1, 0.0254, 0.056444, 0.001)),
        {"axes": (0, 1, 2)},
        {"axes": (2, 0, 1)},
    ],
    ids=str,
)
def test_the_skeleton_the_unit_and_the_upward_axis_are_found(tmp_path, clip):
    poses_m, step_s = read_poses(saved(tmp_path, clip_text(**clip)))
    assert poses_m[0] == pytest.approx(STANDING_M, abs=1e-5)
    assert (poses_m[-1, 0, 0], step_s) == pytest.approx((2.0, 0.1))


def test_the_unit_and_the_upward_axis_can_be_set(tmp_path):
    path = saved(tmp_path, clip_text(unit_m=0.3048))
    with pytest.raises(InputError, match=r"set sim\.clip_unit_m"):
        read_poses(path)
    assert read_poses(path, 0.3048)[0][0] == pytest.approx(STANDING_M, abs=1e-5)
    assert read_poses(path, 0.3048, "-y")[0][0, JOINTS.index("head_top"), 2] == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("HIERARCHY", "t_s,x_m", "line 1: a BVH file begins with HIERARCHY"),
        ("OFFSET 0 0 0", "OFFSET 0 0", "line 4: OFFSET has 2 numbers"),
        ("OFFSET 0 0 0", "OFFSET 0 0,5 0", "line 4: OFFSET has '0,5', which is not a number; use a decimal point"),
        ("CHANNELS 3 X", "CHANNELS 4 X", "line 5: a joint has one CHANNELS"),
        ("Xposition", "Xscale", "line 5: a joint has one CHANNELS"),
        ("}\nMOTION", "MOTION", "or } should be here, not 'MOTION'"),
        ("MOTION", "ROOT Other", "a second skeleton"),
        ("Frames: 21", "Frames: 30", "Frames is 30, but 21 follow"),
        ("Time: 0.1", "Time: 100", "Frame Time is 100"),
        (" 0\n0.000000 93.000000 10.0", "\n0.000000 93.000000 10.0", "this frame has 47 numbers, and should have 48"),
        ("93.000000 10.000000", "93.000000 nan", "this frame has a number that is missing"),
        ("93.000000 100.000000", "93.000000 900", "jumps at 81 m/s into frame 11"),
        ("LeftHand", "Thing", "no joint is named as the left hand or wrist"),
    ],
)
def test_a_damaged_clip_is_refused_with_the_place_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_poses(saved(tmp_path, clip_text().replace(old, new, 1)))


@pytest.mark.parametrize("stated", [20, 22])
def test_a_frame_count_that_is_off_by_one_is_accepted_with_a_note(tmp_path, caplog, stated):
    poses_m, _ = read_poses(saved(tmp_path, clip_text().replace("Frames: 21", f"Frames: {stated}")))
    assert len(poses_m) == 21 and f"says that it has {stated} frames, and has 21" in caplog.text


def test_a_clip_cut_short_anywhere_is_refused(tmp_path):
    text = clip_text(frames=2)
    for length in range(1, len(text) - 2, 13):
        with pytest.raises(InputError, match=r"clip\.bvh, line \d+"):
            read_poses(saved(tmp_path, text[:length]))


def test_a_clip_is_centred_and_turned_by_the_seed_and_keeps_its_size_and_speed(tmp_path):
    worlds = [world_with(tmp_path, "area.x_m=[0, 2]", "sim.fit_to_area=true", seed=seed) for seed in (0, 1)]
    for world in worlds:
        assert world.truth(1.0)[:2] == pytest.approx([1, 0], abs=1e-6)
        assert np.hypot(*world.truth(1.0)[2:]) == pytest.approx(1.0)
        assert world.targets[0].person.poses_m(np.array([1.0]))[0, :, 2] == pytest.approx(STANDING_M[:, 2])
    assert worlds[0].truth(1.0)[2:] != pytest.approx(worlds[1].truth(1.0)[2:], abs=0.05)


def test_a_person_stands_swaying_before_and_after_the_clip_and_can_be_dragged_away(tmp_path):
    world = world_with(tmp_path)
    for rest_s, edge_s in ((-20, 0.0), (3, 2.0)):
        away_m = [np.hypot(*(world.truth(rest_s + t_s) - world.truth(edge_s))[:2]) for t_s in range(15)]
        assert 0.002 < max(away_m) < 0.03
    world.drag(1.0, np.array([-2.0, 2.0]))
    assert world.truth(15.0)[:2] == pytest.approx([-2, 2], abs=0.03)


def test_a_person_is_absent_beyond_the_walls_but_not_beyond_the_area(tmp_path):
    world = world_with(tmp_path, frames=201)
    assert [world.truth(t_s) is None for t_s in (1.0, 6.0, 10.0, 19.0)] == [True, False, False, True]
    assert world.moving_paths(world.stations["tx0"], world.stations["rx0"], 1.0, 0.16) is None


def test_a_clip_of_the_cmu_database_gives_an_upright_walker_of_its_documented_size(shared):
    poses_m, step_s = read_poses(shared / "data" / "people" / "cmu_27_01_walk.bvh")
    joint_m = dict(zip(JOINTS, poses_m.swapaxes(0, 1), strict=True))
    assert (len(poses_m), step_s) == (1033, pytest.approx(1 / 120, rel=1e-4)), "without the T-pose that opens it"
    thigh_m = 0.056444 * np.hypot(2.43280, 6.68407)
    assert np.linalg.norm(joint_m["l_hip"] - joint_m["l_knee"], axis=1) == pytest.approx(thigh_m)
    heights_m = [np.median(joint_m[name][:, 2]) for name in ("head_top", "neck", "pelvis", "r_knee", "r_toe")]
    assert heights_m == pytest.approx([1.6, 1.35, 0.9, 0.5, 0.05], abs=0.1)
    left = joint_m["l_hip"] - joint_m["r_hip"]
    assert np.median(np.cross(joint_m["l_toe"] - joint_m["l_ankle"], left)[:, 2]) > 0, "not mirrored"
