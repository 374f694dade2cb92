"""Bags as a robot's whole software records them, with more topics than there are sensors."""

import math
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image, ImageOps

from sensors_sim import simulate
from sensors_sim.building import Building
from tests.bags import ros, transform, write_bag
from tracker.config import load_config
from tracker.config.loading import SHIPPED
from tracker.offline.learning.start import start
from tracker.offline.learning.survey.bodies import settle_bodies
from tracker.offline.learning.survey.roles import settle_roles
from tracker.offline.learning.survey.sensors import Found, find_sensors, map_content
from tracker.offline.learning.survey.survey import Survey
from tracker.offline.metrics.score import score
from tracker.offline.replay import replay
from tracker.storage.recordings import open_recording
from tracker.tables import read_table

BUILDING = SHIPPED / "maps" / "building.yaml"
WHEELS = {"twist__twist__linear__x": 1.0, "twist__twist__angular__z": 0.1}
TOPICS = {
    "odom": ros("Odometry", 1, "odom", child_frame_id="base_link", **WHEELS),
    "camera/odom": ros("Odometry", 1, "odom", child_frame_id="antenna", **WHEELS),
    "velocity_local": ros("TwistStamped", 1, "map", twist__linear__x=1.0),
    "odometry/filtered": ros("Odometry", 1, "odom", **WHEELS),
    "imu": ros("Imu", 1, "imu", angular_velocity__z=0.1),
    "camera/imu": ros("Imu", 1, "camera", angular_velocity__z=0.1),
    "cmd_vel": ros("TwistStamped", 1, twist__linear__x=1.0),
    "goal_pose": ros("PoseStamped", 1, "map"),
    "amcl_pose": ros("PoseStamped", 1, "map"),
    "slam_pose": ros("PoseStamped", 1, "/map"),
    "camera/pose": ros("PoseStamped", 1, "camera_start"),
    "fix": ros("NavSatFix", 1, "antenna", latitude=50.0),
    "tf_static": ros("TFMessage", transforms=[transform("base_link", "antenna", x=1.2, yaw=1)]),
}


def settled(folder, topics, keys=()):
    table = read_table(write_bag(folder / "run", [(f"/{t}", TOPICS[t]) for t in topics.split()]))
    sensors, _ = find_sensors(table, None)
    return sensors, [
        note.text for note in [*settle_bodies(table, sensors), *settle_roles(table, sensors, keys)]
    ]


@pytest.mark.parametrize(
    ("topics", "keys", "left_out", "reason"),
    [
        ("odom odom odometry/filtered", (), "odometry/filtered", "comes from odom"),
        ("camera/odom camera/odom odom", (), "camera/odom", "comes from odom"),
        ("velocity_local velocity_local odom", (), "velocity_local", "comes from odom"),
        ("odom imu imu camera/imu", (), "camera/imu", "comes from imu"),
        ("odom cmd_vel cmd_vel", (), "cmd_vel", "that of a command"),
        ("cmd_vel amcl_pose goal_pose", (), "goal_pose", "that of a command"),
        ("amcl_pose amcl_pose slam_pose camera/pose", (), "camera/pose", "frame 'camera_start'"),
        ("amcl_pose amcl_pose fix", (), "amcl_pose", "--set sensors.amcl_pose.pose"),
        ("amcl_pose camera/pose fix", ["sensors.amcl_pose.pose.x"], "camera/pose", "in degrees"),
    ],
)
def test_a_topic_that_would_mislead_is_left_out(tmp_path, topics, keys, left_out, reason):
    sensors, [note] = settled(tmp_path, topics, keys)
    assert {*sensors} == {*topics.split()} - {left_out}
    assert note.startswith(f"the sensor {left_out} is left out") and reason in note


@pytest.mark.parametrize(
    ("steering", "arm"), [("camera/odom camera/odom odom", {"x": 1.2, "y": 0}), ("", None)]
)
def test_an_antenna_has_a_lever_arm_where_there_is_a_heading(tmp_path, steering, arm):
    sensors, _ = settled(tmp_path, f"tf_static fix {steering}")
    assert sensors["fix"].more.get("lever_arm") == arm


def test_a_robot_is_found_by_a_laser_that_hangs_turned_and_off_centre(tmp_path, monkeypatch):
    monkeypatch.setattr("tracker.offline.learning.selection.WORK", 2.0)
    run, random = simulate("building", {"seconds": 8}), np.random.default_rng(0)
    truth, arm, turn = run.truth["robot"] | {"t": run.truth["robot"]["t"] + 1}, 0.3 + 0.1j, 1.5
    mount = transform("base_link", "laser", arm.real, arm.imag, yaw=turn, roll=math.pi)
    messages = [(f"/{topic}", TOPICS[topic]) for topic in ("goal_pose", "cmd_vel", "fix")]
    messages.append(("/tf_static", ros("TFMessage", transforms=[mount])))
    for k, wheels in enumerate(m for sensor, m in run.messages if sensor == "wheels"):
        t, x, y, heading = (truth[column][k] for column in ("t", "x", "y", "heading"))
        twist = zip(WHEELS, np.ravel([wheels["speed"], wheels["turn_rate"]]), strict=True)
        place = complex(x, y) + arm * np.exp(1j * heading)
        scan = Building().look(SimpleNamespace(t=t, place=place, heading=heading + turn), random)
        beams = {"angle_min": -2, "angle_increment": 4 / 179, "range_max": 12}
        ranges = np.float32(scan.message["range"][::-1])
        messages.append(("/odom", ros("Odometry", t, **dict(twist))))
        messages.append(("/scan", ros("LaserScan", t, "laser", ranges=ranges, **beams)))
    path = write_bag(tmp_path / "run", messages)
    config = start([path], [BUILDING]).config
    assert {*config.sensors} == {"odom", "scan"}
    found = replay(open_recording(path, config, warn=lambda text: None))
    assert score(found, truth, skip=3)["rmse"] < 0.05


def test_the_topics_that_are_not_read_are_named(tmp_path):
    messages = [(f"/{topic}", TOPICS[topic]) for topic in ("fix", "tf_static")]
    path = write_bag(tmp_path / "run", [*messages, ("/battery", ros("Temperature", 1))])
    [note] = Survey([path], (), load_config("sonar", {"table": None}), ()).notes
    assert note.text == "nothing is read from the topics battery (Temperature)"


def test_maps_are_told_apart_by_their_images(tmp_path):
    contents = []
    for name in ("here", "copy", "mirrored"):
        folder = shutil.copytree(BUILDING.parent, tmp_path / name)
        if name == "mirrored":
            [picture] = folder.glob("building.p*")
            ImageOps.mirror(Image.open(picture)).save(picture)
        contents.append(map_content(Found("laser", [], [], np.ones(1)), folder / BUILDING.name))
    assert contents[0] == contents[1] != contents[2]
