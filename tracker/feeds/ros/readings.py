"""ROS messages as they come, by the bag reader's conversions.

What that reader settles from a whole topic is here settled from what has come so far.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tracker.codecs.base import Named, Skipped
from tracker.feeds.ros.clouds import points
from tracker.messages import SET, Message
from tracker.tables import ros
from tracker.tables.formats import rosbag
from tracker.tables.ros import ACCEL, SPEEDS, TURN_RATE, Row
from tracker.tables.transforms import BODIES, Mount, Transforms, frame_name

INITIAL_POSE = "initialpose"
ALWAYS = ("tf_static", INITIAL_POSE)
"""The topics that are read whatever the config's sensors."""
CLOUD, TRANSFORMS = "sensor_msgs/msg/PointCloud2", "tf2_msgs/msg/TFMessage"
KINDS = {CLOUD, TRANSFORMS, *ros.READERS}


@dataclass
class _Topic:
    count: int = 0
    simulated: bool = False
    frame: str = ""
    mount: Mount | None = None
    mounted: int = -1
    """The version of the transforms for which `mount` holds."""
    gravity: Any = 0.0
    """The mean of an IMU's accelerations."""
    moved: Row = field(default_factory=lambda: dict.fromkeys((*SPEEDS, TURN_RATE), 0.0))
    """Of each part of a twist: a value other than 0, if one has come."""
    waiting: Row | None = None


class Readings:
    def __init__(self, skipped: Skipped, tracker: str | None) -> None:
        self._skipped, self._tracker = skipped, tracker
        self._transforms, self._version = Transforms(), 0
        self._topics: dict[str, _Topic] = {}
        self._bodies: dict[str, str] = {}
        self._antennas: dict[str, str] = {}

    def of(self, name: str, kind: str, message: Any, sent: float) -> list[Named]:
        if kind == TRANSFORMS:
            self._transforms.add(message.transforms)
            self._version += 1
            return []
        row = points(message) if kind == CLOUD else ros.READERS[kind](message)
        if not row:
            self._skipped.add(f"{name} with no {'Doppler' if kind == CLOUD else 'reading'}")
            return []
        if name == INITIAL_POSE and kind.endswith("PoseWithCovarianceStamped"):
            return [(SET, self._placement(_plain(row), message.pose.covariance))]
        topic, t = self._topics.setdefault(name, _Topic()), ros.stamp_of(message)
        topic.count += 1
        topic.simulated |= 0 < t < rosbag.SIMULATED
        if not t and topic.count == 1:  # either unset, or the start of a simulation
            self._skipped.add("first stamp of zero")
            return []
        row["t [s]"] = t if t or topic.simulated else sent
        frame = frame_name(message.header.frame_id)
        return [(name, _plain(row)) for row in self._settled(name, kind, frame, message, row)]

    def _settled(self, name: str, kind: str, frame: str, message: Any, row: Row) -> list[Row]:
        topic = self._topics[name]
        for key in (key for key in topic.moved if row.get(key)):
            topic.moved[key] = row[key]
        if kind == ros.ODOMETRY:
            self._version += self._bodies.get(name) != row["frame_id"]
            self._bodies[name] = row["frame_id"]
            return _odometry(topic, row, message.pose.pose)
        if kind in ros.TWISTS:
            of_antenna = frame in self._antennas.values() and frame not in BODIES
            rosbag._face_east([dict(topic.moved), row], frame in rosbag.WORLDS, of_antenna)
        elif kind == ros.IMU:
            _turn(topic, row, self._mount(topic, frame))
        elif kind in (ros.FIX, ros.SCAN):
            self._antennas |= {name: frame} if kind == ros.FIX else {}
            if mount := self._mount(topic, frame):
                rosbag._mount([row], mount, name, [])
        return [row]

    def _mount(self, topic: _Topic, frame: str) -> Mount | None:
        if (topic.frame, topic.mounted) != (frame, self._version):
            bodies = sorted(self._bodies.values(), key=BODIES.__contains__, reverse=True)
            topic.frame, topic.mounted = frame, self._version
            topic.mount = self._transforms.mount(frame, bodies)
        return topic.mount

    def _placement(self, pose: Message, covariance: Any) -> Message:
        placed = {state: pose[state] for state in ("x", "y", "heading")}
        variances = dict(zip(placed, covariance[[0, 7, 35]].tolist(), strict=True))
        placed |= {f"noise_{state}": math.sqrt(v) for state, v in variances.items() if v > 0}
        return placed | ({"tracker": self._tracker} if self._tracker else {})


def _turn(topic: _Topic, row: Row, mount: Mount | None) -> None:
    """With no mount, the vertical is that of the mean acceleration, and not of this one."""
    read = {} if mount else {key: row[key] for key in ACCEL if key in row}
    if read:
        topic.gravity += (np.nan_to_num([*read.values()]) - topic.gravity) / topic.count
        row.update(zip(ACCEL, topic.gravity.tolist(), strict=True))
    rosbag._turn([row], mount)
    row |= read


def _odometry(topic: _Topic, row: Row, pose: Any) -> list[Row]:
    """Until a twist has come, each reading waits for the next pose, to which it may lead."""
    before, topic.waiting = [topic.waiting] if topic.waiting else [], None
    if any(topic.moved.values()):
        return [*before, row]
    row["pose"] = complex(pose.position.x, pose.position.y), ros.heading_of(pose.orientation)
    topic.waiting = row
    rosbag._differentiate([*before, dict(row)])
    return before


def _plain(row: Row) -> Message:
    return {key.partition(" [")[0]: value for key, value in row.items() if key != "pose"}
