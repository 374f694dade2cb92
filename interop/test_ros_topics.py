"""Clouds, poses and markers against rclpy. Its wheels lack tf2, so Cyclone stands in there."""

import json
import math
import os
import subprocess
import time

import numpy as np
import pytest

from interop.support import accepted, connected, peer
from tests.services import Service, eventually
from tracker.feeds.address import Address
from tracker.feeds.ends import source_at
from tracker.feeds.ros import dds

Policy = dds.qos.Policy
CLOUD, POSE = "sensor_msgs/msg/PointCloud2", "geometry_msgs/msg/PoseWithCovarianceStamped"
CONFIG = """
[sensors.place]
type = "position"
noise = { x = 0.1, y = 0.1 }
[trackers.robot]
estimator = "kalman"
association = "none"
motion = { model = "unicycle" }
"""


@pytest.fixture
def node(monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_DOMAIN_ID", "7")
    (node := dds.Node(Address.parse("ros2://"))).open()
    return node


def writer(node, topic, kind, *policies):
    made = node.endpoint(dds.pub.DataWriter, topic, kind, *policies)
    return lambda **fields: dds.send(made, dds.new(kind, **fields))


def test_mounts_clouds_and_topics_of_best_effort(node):
    upside_down = {"rotation": {"x": 1.0}, "translation": {"x": 0.5}}
    link = {"header": {"frame_id": "base_link"}, "child_frame_id": "imu", "transform": upside_down}
    mount = writer(node, "tf_static", "tf2_msgs/msg/TFMessage", Policy.Durability.TransientLocal)
    mount(transforms=[dds.new("geometry_msgs/msg/TransformStamped", **link)])
    imu = writer(node, "imu", "sensor_msgs/msg/Imu", Policy.Reliability.BestEffort)
    radar, _ = writer(node, "radar/points", CLOUD), writer(node, "chat", "std_msgs/msg/String")
    names = enumerate(("x", "y", "z", "Doppler"))
    fields = [
        dds.new("sensor_msgs/msg/PointField", name=n, offset=4 * k, datatype=7) for k, n in names
    ]
    data = np.array([1, 2, 3, -4, math.nan, 0, 0, 0], "<f4").view(np.uint8)
    (source := source_at(Address.parse("ros2://"), False)).open()
    heard, header = {}, {"stamp": {"sec": 5}, "frame_id": "imu"}

    def has_all():
        imu(header=header, angular_velocity={"z": 0.25})
        radar(
            header=header, fields=fields, height=1, width=2, point_step=16, row_step=32, data=data
        )
        heard.update(source.read(0.1, None))
        return len(heard) == 2 and heard["imu"]["turn_rate"] == -0.25 and source.skipped

    eventually(has_all)
    source.close()
    assert heard["radar/points"] == {"x": [1], "y": [2], "z": [3], "range_rate": [-4], "t": 5}
    assert source.skipped == {"topic chat (std_msgs/msg/String)": 1}


def test_a_simulations_first_stamp_is_not_taken_for_the_present(node):
    point = writer(node, "point", "geometry_msgs/msg/PointStamped", Policy.History.KeepAll)
    (source := source_at(Address.parse("ros2://"), False)).open()
    eventually(lambda: point() or source.read(0.5, None) or source.skipped)
    assert source.skipped["first stamp of zero"] == 1
    point(header={"stamp": {"sec": 1}})
    point()
    times = []
    eventually(
        lambda: times.extend(m["t"] for _, m in source.read(0.1, None)) or times[-2:] == [1, 0]
    )
    source.close()


def test_a_pose_places_the_filter_and_tf_and_markers_follow(node, tmp_path):
    (config := tmp_path / "robot.toml").write_text(CONFIG)
    kinds = {"tf": "tf2_msgs/msg/TFMessage"}
    kinds["tracker/robot/markers"] = "visualization_msgs/msg/MarkerArray"
    readers = {
        kind: node.endpoint(dds.sub.DataReader, topic, kind) for topic, kind in kinds.items()
    }
    point, place = (
        writer(node, "place", "geometry_msgs/msg/PointStamped"),
        writer(node, "initialpose", POSE),
    )
    sink, latest, times = "ros2://?child=base_link", {}, iter(range(1, 10**6))
    with Service(config, "--feed", "ros2://", "--sink", sink, env=os.environ) as service:
        connected(service, "ros2://", sink)

        def faces_north():
            north = {"position": {"x": 3.0}, "orientation": {"z": 0.5**0.5, "w": 0.5**0.5}}
            place(pose={"pose": north, "covariance": 1e-4 * np.eye(6).ravel()})
            point(
                header={"stamp": {"nanosec": 10**6 * next(times) % 10**9, "sec": 9}},
                point={"x": 3.0},
            )
            for kind, reader in readers.items():
                for sample in reader.take(1):
                    latest[kind] = dds.STORE.deserialize_cdr(sample.packed, kind)
            turn = len(latest) == 2 and latest[kinds["tf"]].transforms[0].transform.rotation
            return turn and turn.z == pytest.approx(0.5**0.5, abs=0.01)

        eventually(faces_north)
        assert accepted(service.status(), "place")
    link, (_, ellipse, name) = (
        latest[kinds["tf"]].transforms[0],
        latest[kinds["tracker/robot/markers"]].markers,
    )
    assert (link.header.frame_id, link.child_frame_id) == ("map", "base_link")
    assert ellipse.pose.position.x == pytest.approx(3, abs=0.1) and name.text.isdecimal()


@pytest.mark.parametrize(("name", "domain"), [("jazzy", "3"), ("kilted", "4")])
def test_rclpy_sends_a_radars_cloud_and_a_pose_and_reads_the_markers(tmp_path, name, domain):
    fish = '[trackers.fish]\nestimator = "kalman"\nsensors = ["radar"]\n'
    fish += 'motion = { model = "constant_velocity" }\n'
    radar = '[sensors.radar]\ntype = "position"\nnoise = { x = 0.1, y = 0.1 }\n'
    placed = CONFIG.replace("[trackers.robot]", '[trackers.robot]\nsensors = ["place"]')
    (config := tmp_path / "robot.toml").write_text(radar + placed + fish)
    env = os.environ | {"ROS_DOMAIN_ID": domain, "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    feed, sink = "ros2://?tracker=robot", "ros2://?tracker=fish"
    with Service(config, "--feed", feed, "--sink", sink, env=env) as service:
        connected(service, feed, sink)
        markers = json.loads(subprocess.check_output(peer(name, "radar.py"), env=env, timeout=100))
        with service.lockstep() as client:
            robot = eventually(
                lambda: (rows := client.predict(time.time())["robot"])["id"] and rows, 10
            )
    ellipses = sorted(place for space, _, place in markers if space == "ellipses")
    assert np.array(ellipses) == pytest.approx(np.array([[5, 1], [9, -2]]), abs=0.05)
    assert sorted(text for space, text, _ in markers if space == "names") == ["1", "2"]
    found = [robot[key][0] for key in ("x", "y", "heading", "cov_xx")]
    assert found == pytest.approx([3, 4, math.pi / 2, 0.25])
