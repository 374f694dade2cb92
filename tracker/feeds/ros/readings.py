"""ROS messages as they come, by the bag reader's conversions.

What that reader settles from a whole bag is here settled from what has come so far.
"""

import math
from typing import Any

import numpy as np

from tracker.codecs.base import Named, Skipped
from tracker.feeds.ros.clouds import points
from tracker.messages import SET, Message
from tracker.tables import ros
from tracker.tables.formats import rosbag
from tracker.tables.transforms import Mount, Transforms, frame_name

INITIAL_POSE = "initialpose"
ALWAYS = ("tf_static", INITIAL_POSE)
"""The topics that are read whatever the config's sensors."""
CLOUD, TRANSFORMS = "sensor_msgs/msg/PointCloud2", "tf2_msgs/msg/TFMessage"
KINDS = {CLOUD, TRANSFORMS, *ros.READERS}
_WANTED = {CLOUD: "Doppler", ros.FIX: "fix"}


class TopicReadings:
    def __init__(self, skipped: Skipped, tracker: str | None) -> None:
        self._skipped, self._tracker, self._transforms = skipped, tracker, Transforms()
        self._mounts: dict[str, Mount | None] = {}
        self._bodies: list[str] = []
        self._forces: dict[str, tuple[int, Any]] = {}
        """By IMU: how many readings it has given, and their mean acceleration."""
        self._waiting: dict[str, ros.Row] = {}
        self._twisting: set[str] = set()
        self._antennas: set[str] = set()
        self._in_world: set[str] = set()

    def of(self, topic: str, kind: str, message: Any, sent: float) -> list[Named]:
        if kind == TRANSFORMS:
            self._transforms.add(message.transforms)
            self._mounts.clear()
            return []
        row = points(message) if kind == CLOUD else ros.READERS[kind](message)
        if not row:
            self._skipped.add(f"{topic} with no {_WANTED.get(kind, 'reading')}")
            return []
        if topic == INITIAL_POSE and kind.endswith("/PoseWithCovarianceStamped"):
            return [(SET, self._placement(_plain(row), message.pose.covariance))]
        frame = frame_name(message.header.frame_id)
        row = {"t [s]": ros.stamp_of(message) or sent} | row
        row |= {"frame_id": frame} if "x [m]" in row else {}
        if kind == ros.FIX and len(self._antennas) < 10:
            self._antennas.add(frame)
        if kind == ros.IMU:
            rosbag.turn_imu([row], self._mount(frame), self._mean_force(topic, row))
        elif kind in rosbag.MOUNTED and (mount := self._mount(frame)):
            rosbag.add_mount([row], mount, topic, [])
        elif kind in ros.TWISTS:
            if topic in self._in_world or rosbag.is_in_world([row], frame, self._antennas):
                self._in_world.add(topic)
                rosbag.face_east([row])
        elif kind == ros.ODOMETRY:
            rows = self._odometry(topic, row | {"pose": ros.planar_pose(message)})
            return [(topic, _plain(row)) for row in rows]
        return [(topic, _plain(row))]

    def _mount(self, frame: str) -> Mount | None:
        if frame not in self._mounts:
            self._mounts = self._mounts if len(self._mounts) < 1000 else {}
            self._mounts[frame] = self._transforms.mount(frame, self._bodies)
        return self._mounts[frame]

    def _mean_force(self, topic: str, row: ros.Row) -> Any:
        count, mean = self._forces.get(topic, (0, 0.0))
        mean = mean + (np.nan_to_num([row.get(k, 0.0) for k in ros.ACCEL]) - mean) / (count + 1)
        self._forces[topic] = count + 1, mean
        return mean

    def _odometry(self, topic: str, row: ros.Row) -> list[ros.Row]:
        """Until a twist has come, each reading waits for the next pose, to which it may lead."""
        if row["frame_id"] not in self._bodies and len(self._bodies) < 10:
            self._bodies.append(row["frame_id"])
            self._mounts.clear()
        before = [self._waiting.pop(topic)] if topic in self._waiting else []
        if topic in self._twisting or any(row[k] for k in (*ros.SPEEDS, ros.TURN_RATE)):
            self._twisting.add(topic)
            return [*before, row]
        self._waiting[topic] = row
        if before:
            rosbag.differentiate([*before, dict(row)])
        return before

    def _placement(self, pose: Message, covariance: Any) -> Message:
        placed = {state: pose[state] for state in ("x", "y", "heading")}
        variances = dict(zip(placed, covariance[[0, 7, 35]].tolist(), strict=True))
        placed |= {f"noise_{state}": math.sqrt(v) for state, v in variances.items() if v > 0}
        return placed | ({"tracker": self._tracker} if self._tracker else {})


def _plain(row: ros.Row) -> Message:
    return {key.partition(" [")[0]: value for key, value in row.items() if key != "pose"}
