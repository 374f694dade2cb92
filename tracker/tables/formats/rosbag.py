"""ROS 1 and ROS 2 bags, MCAP included. Each topic is a sensor, timed by its own stamps."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Columns
from tracker.errors import TrackerError
from tracker.tables.formats.rows import library, tabulate
from tracker.tables.transforms import BODIES, Mount, Transforms, frame_name

_MCAP_PROFILE = slice(21, 24)
"""Where the header of an MCAP file names its profile."""
GRAVITY = 5.0
"""m/s². An IMU whose mean acceleration is less has had gravity taken out."""
LEVEL = math.radians(10)
"""The tilt up to which a laser is taken to be level."""
_MOUNTED = ("LaserScan", "NavSatFix")
_TRANSFORMS = ("TFMessage", "tfMessage")

Row = dict[str, Any]


def claims(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").is_file()
    mcap = head.startswith(b"\x89MCAP") and head[_MCAP_PROFILE] == b"ros"
    return mcap or head.startswith(b"#ROSBAG") or path.suffix == ".db3"


def read(path: Path, doubts: list[str]) -> Columns:
    reader, stores = (library(f"rosbags.{name}", "ros", path) for name in ("highlevel", "typesys"))
    topics, transforms = defaultdict[str, list[Row]](list), Transforms()
    latest: dict[str, Any] = {}
    try:
        store = stores.get_typestore(stores.Stores.LATEST)
        with reader.AnyReader([path], default_typestore=store) as bag:
            kinds = {link.topic: link.msgtype.rpartition("/")[2] for link in bag.connections}
            needed = (*_READERS, *_TRANSFORMS * any(kind in _MOUNTED for kind in kinds.values()))
            wanted = [link for link in bag.connections if kinds[link.topic] in needed]
            for connection, recorded, data in bag.messages(wanted) if wanted else ():
                message, topic = bag.deserialize(data, connection.msgtype), connection.topic
                if kinds[topic] in _TRANSFORMS:
                    transforms.add(message.transforms)
                elif row := _READERS[kinds[topic]](message):
                    stamp, latest[topic] = message.header.stamp, message
                    t = stamp.sec + stamp.nanosec / 1e9 or recorded / 1e9
                    if "x [m]" in row:
                        row["frame_id"] = frame_name(message.header.frame_id)
                    topics[topic].append({"t [s]": t, "sensor": topic.strip("/")} | row)
    except Exception as error:  # each layer of a bag has errors of its own
        raise TrackerError(f"{path} cannot be read as a ROS bag: {error}") from None
    if not topics:
        found = ", ".join(f"{topic} ({kind})" for topic, kind in kinds.items()) or "no topics"
        raise TrackerError(f"{path} has no messages of {', '.join(_READERS)}; it has {found}")
    odometry = sorted((rows for t, rows in topics.items() if kinds[t] == "Odometry"), key=len)
    bodies = sorted((rows[0]["frame_id"] for rows in odometry), key=BODIES.__contains__)[::-1]
    for topic, rows in topics.items():
        if kinds[topic] == "Imu":
            _level(rows)
        elif kinds[topic] == "Odometry":
            _differentiate(rows)
        elif kinds[topic] in _MOUNTED and (
            mount := transforms.mount(latest[topic].header.frame_id, bodies)
        ):
            _mount(rows, mount, f"{path}: {topic}", doubts)
    return tabulate(row for rows in topics.values() for row in rows)


def kinds_of_topics(path: Path) -> dict[str, str]:
    """By the name that each would have as a sensor. Transforms are left out."""
    reader, stores = (library(f"rosbags.{name}", "ros", path) for name in ("highlevel", "typesys"))
    with reader.AnyReader(
        [path], default_typestore=stores.get_typestore(stores.Stores.LATEST)
    ) as bag:
        kinds = {c.topic.strip("/"): c.msgtype.rpartition("/")[2] for c in bag.connections}
    return {topic: kind for topic, kind in kinds.items() if kind not in _TRANSFORMS}


def _mount(rows: list[Row], mount: Mount, name: str, doubts: list[str]) -> None:
    """A laser's bearings become anticlockwise as seen from above, whichever way up it is."""
    columns = {"mount_x [m]": mount.x, "mount_y [m]": mount.y}
    if scans := "bearing [rad]" in rows[0]:
        columns["mount_heading [rad]"] = mount.heading
        if (tilt := min(mount.tilt, math.pi - mount.tilt)) > LEVEL:
            doubts.append(f"{name} is tilted by {math.degrees(tilt):.0f}°, and is read as level")
    for row in rows:
        row |= columns
        if scans and mount.tilt > math.pi / 2:
            row["bearing [rad]"] = [-bearing for bearing in row["bearing [rad]"]]


def _covariance(entries: Any, side: int) -> Row:
    """Of the position, from a matrix row by row."""
    pairs = ((a, b) for b in range(3) for a in range(b + 1)) if entries[0] > 0 else ()
    return {f"cov_{'xyz'[a]}{'xyz'[b]}": float(entries[a * side + b]) for a, b in pairs}


def _fix(message: Any) -> Row:
    if message.status.status < 0 or not math.isfinite(message.latitude + message.longitude):
        return {}
    stated = _covariance(message.position_covariance, 3) if message.position_covariance_type else {}
    return {"lat": message.latitude, "lon": message.longitude, "alt": message.altitude} | stated


def _point(point: Any) -> Row:
    return {"x [m]": point.x, "y [m]": point.y, "z [m]": point.z}


def _heading(q: Any) -> float:
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)


def _pose(pose: Any) -> Row:
    return _point(pose.position) | {"heading [rad]": _heading(pose.orientation)}


def _twist(twist: Any) -> Row:
    return {"speed [m/s]": twist.linear.x, "turn_rate [rad/s]": twist.angular.z}


def _odometry(message: Any) -> Row:
    pose = message.pose.pose
    place = complex(pose.position.x, pose.position.y)
    more = {
        "frame_id": frame_name(message.child_frame_id),
        "pose": (place, _heading(pose.orientation)),
    }
    return _twist(message.twist.twist) | more


def _differentiate(rows: list[Row]) -> None:
    """Some drivers fill in only the pose. Each reading then leads to the next pose."""
    places, headings = map(np.array, zip(*(row.pop("pose") for row in rows), strict=True))
    if any(row["speed [m/s]"] or row["turn_rate [rad/s]"] for row in rows):
        return
    steps, turns = np.diff([row["t [s]"] for row in rows]), np.diff(np.unwrap(headings))
    ahead = (np.diff(places) * np.exp(-1j * (headings[:-1] + turns / 2))).real
    for row, dt, distance, turn in zip(
        rows, steps.tolist(), ahead.tolist(), turns.tolist(), strict=False
    ):
        if dt > 0:
            row |= {"speed [m/s]": distance / dt, "turn_rate [rad/s]": turn / dt}


def _imu(message: Any) -> Row:
    vectors = message.angular_velocity, message.linear_acceleration
    return {"vectors": [(vector.x, vector.y, vector.z) for vector in vectors]}


def _level(rows: list[Row]) -> None:
    """The turn rate is about the vertical, which gravity shows however the IMU is mounted."""
    rates, forces = np.array([row.pop("vectors") for row in rows]).swapaxes(0, 1)
    up = np.nan_to_num(forces).mean(axis=0)
    up = up / size if (size := np.linalg.norm(up)) > GRAVITY else np.array([0.0, 0.0, 1.0])
    for row, rate in zip(rows, (rates @ up).tolist(), strict=True):
        row["turn_rate [rad/s]"] = rate


def _scan(message: Any) -> Row:
    """A beam with no return has a blank range."""
    ranges = np.asarray(message.ranges, float)
    valid = (ranges >= message.range_min) & (ranges < message.range_max)
    bearings = message.angle_min + message.angle_increment * np.arange(len(ranges))
    return {
        "range [m]": np.where(valid, ranges, np.nan).tolist(),
        "bearing [rad]": bearings.tolist(),
    }


_READERS: dict[str, Callable[[Any], Row]] = {
    "NavSatFix": _fix,
    "Odometry": _odometry,
    "Imu": _imu,
    "LaserScan": _scan,
    "PointStamped": lambda message: _point(message.point),
    "PoseStamped": lambda message: _pose(message.pose),
    "PoseWithCovarianceStamped": lambda m: _pose(m.pose.pose) | _covariance(m.pose.covariance, 6),
    "TwistStamped": lambda message: _twist(message.twist),
    "TwistWithCovarianceStamped": lambda message: _twist(message.twist.twist),
}
