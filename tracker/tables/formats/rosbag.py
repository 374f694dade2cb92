"""ROS 1 and ROS 2 bags, MCAP included. Each topic is a sensor, timed by its own stamps.

`tracker.tables.ros` reads each message. Here is what takes a whole topic, or the transforms.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.errors import TrackerError
from tracker.tables import ros
from tracker.tables.formats.rows import library, tabulate
from tracker.tables.ros import READERS, SPEEDS, TURN_RATE, Row
from tracker.tables.transforms import BODIES, Mount, Transforms, frame_name

_MCAP_PROFILE = slice(21, 25)
"""Where the header of an MCAP file names its profile."""
GRAVITY = 5.0
"""m/s². An IMU whose mean acceleration is less has had gravity taken out."""
LEVEL = math.radians(10)
"""The tilt up to which a laser is taken to be level."""
SIMULATED = 1e6
"""Seconds. A clock that has read less than this started at zero."""
WORLDS = ("map", "odom", "world", "earth", "utm", "enu")
MOUNTED = (ros.SCAN, ros.FIX, ros.IMU)
_TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")


def claims(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").is_file()
    mcap = head.startswith(b"\x89MCAP") and head[_MCAP_PROFILE].startswith(b"ros")
    return mcap or head.startswith(b"#ROSBAG") or path.suffix == ".db3"


def read(path: Path, doubts: list[str]) -> Columns:
    topics, transforms = defaultdict[str, list[Row]](list), Transforms()
    kinds, frames = dict[str, str](), dict[str, str]()
    try:
        for topic, recorded, message in _messages(path, kinds):
            if kinds[topic] in _TRANSFORMS:
                transforms.add(message.transforms)
            elif row := READERS[kinds[topic]](message):
                frames[topic] = frame_name(message.header.frame_id)
                head = {"t [s]": ros.stamp_of(message), "sensor": topic.strip("/")}
                topics[topic].append(head | row | {"recorded": recorded / 1e9})
                if kinds[topic] == ros.ODOMETRY:
                    topics[topic][-1]["pose"] = ros.planar_pose(message)
    except TrackerError:
        raise
    except Exception as error:  # each layer of a bag has errors of its own
        raise TrackerError(f"{path} cannot be read as a ROS bag: {error}") from None
    if not topics:
        found = ", ".join(f"{topic} ({kind})" for topic, kind in kinds.items()) or "no topics"
        known = ", ".join(kind.rpartition("/")[2] for kind in READERS)
        raise TrackerError(f"{path} has no messages of {known}; it has {found}")
    odometry = sorted((rows for t, rows in topics.items() if kinds[t] == ros.ODOMETRY), key=len)
    bodies = sorted((rows[0]["frame_id"] for rows in odometry), key=BODIES.__contains__)[::-1]
    antennas = {frames[topic] for topic in topics if kinds[topic] == ros.FIX}
    for topic, rows in topics.items():
        _time(rows)
        mount = transforms.mount(frames[topic], bodies) if kinds[topic] in MOUNTED else None
        if kinds[topic] == ros.IMU:
            turn_imu(rows, mount)
        elif kinds[topic] == ros.ODOMETRY:
            differentiate(rows)
        elif kinds[topic] in ros.TWISTS and is_in_world(rows, frames[topic], antennas):
            face_east(rows)
        elif mount:
            add_mount(rows, mount, f"{path}: {topic}", doubts)
    return tabulate(row for rows in topics.values() for row in rows)


def kinds_of_topics(path: Path) -> dict[str, str]:
    """By the name that each would have as a sensor. Transforms are left out."""
    next(_messages(path, kinds := dict[str, str]()), None)
    found = {topic: kind for topic, kind in kinds.items() if kind not in _TRANSFORMS}
    return {topic.strip("/"): kind.rpartition("/")[2] for topic, kind in found.items()}


def _messages(path: Path, kinds: dict[str, str]) -> Iterator[tuple[str, int, Any]]:
    """The topic, recorded time and content of each that is of use. Fills in each topic's type."""
    reader, types = (library(f"rosbags.{name}", "ros", path) for name in ("highlevel", "typesys"))
    if path.is_file():
        with path.open("rb") as file:
            if file.read(_MCAP_PROFILE.stop)[_MCAP_PROFILE] == b"ros1":
                yield from _ros1_in_mcap(file, kinds, types)
                return
    store = types.get_typestore(types.Stores.LATEST)
    with reader.AnyReader([path], default_typestore=store) as bag:
        kinds |= {link.topic: link.msgtype for link in bag.connections}
        wanted = [link for link in bag.connections if link.topic in _of_use(kinds)]
        for link, recorded, data in bag.messages(wanted) if wanted else ():
            yield link.topic, recorded, bag.deserialize(data, link.msgtype)


def _ros1_in_mcap(file: Any, kinds: dict[str, str], types: Any) -> Iterator[tuple[str, int, Any]]:
    from mcap.reader import make_reader

    file.seek(0)
    bag, store = make_reader(file), types.get_typestore(types.Stores.EMPTY)
    if not (summary := bag.get_summary()):
        raise ValueError("it has no index; mend it with `mcap recover`")
    for channel in summary.channels.values():
        schema = summary.schemas[channel.schema_id]
        kinds[channel.topic] = kind = schema.name.replace("/", "/msg/")
        if kind in (*READERS, *_TRANSFORMS):
            store.register(types.get_types_from_msg(schema.data.decode(), kind))
    for _, channel, message in bag.iter_messages(_of_use(kinds)):
        content = store.deserialize_ros1(message.data, kinds[channel.topic])
        yield channel.topic, message.log_time, content


def _of_use(kinds: dict[str, str]) -> list[str]:
    needed = (*READERS, *_TRANSFORMS * any(kind in MOUNTED for kind in kinds.values()))
    return [topic for topic, kind in kinds.items() if kind in needed]


def _time(rows: list[Row]) -> None:
    """A stamp of zero was left unset, unless the topic's clock is a simulation's."""
    unset = min((row["t [s]"] for row in rows if row["t [s]"]), default=math.inf) > SIMULATED
    for row in rows:
        recorded = row.pop("recorded")
        if unset and not row["t [s]"]:
            row["t [s]"] = recorded


def add_mount(rows: list[Row], mount: Mount, name: str, doubts: list[str]) -> None:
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


def differentiate(rows: list[Row]) -> None:
    """Some drivers fill in only the pose. Each reading then leads to the next pose."""
    places, headings = map(np.array, zip(*(row.pop("pose") for row in rows), strict=True))
    if any(row[SPEEDS[0]] or row[SPEEDS[1]] or row[TURN_RATE] for row in rows):
        return
    steps, turns = np.diff([row["t [s]"] for row in rows]), np.diff(np.unwrap(headings))
    moves = np.diff(places) * np.exp(-1j * (headings[:-1] + turns / 2))
    for row, dt, move, turn in zip(
        rows, steps.tolist(), moves.tolist(), turns.tolist(), strict=False
    ):
        if dt > 0:
            row |= {SPEEDS[0]: move.real / dt, SPEEDS[1]: move.imag / dt, TURN_RATE: turn / dt}


def is_in_world(rows: list[Row], frame: str, antennas: Collection[str]) -> bool:
    """A twist is along the axes of its frame, which for a satellite receiver are east and north.
    One that never has a y is along the body, whatever its driver calls the frame."""
    of_antenna = frame in antennas and frame not in BODIES and not any(r[TURN_RATE] for r in rows)
    return (frame in WORLDS or of_antenna) and any(row[SPEEDS[1]] for row in rows)


def face_east(rows: list[Row]) -> None:
    turns = any(row[TURN_RATE] for row in rows)
    for row in rows:
        row |= {f"v{axis} [m/s]": row.pop(k) for axis, k in zip("xyz", SPEEDS, strict=True)}
        if not turns:
            del row[TURN_RATE]


def turn_imu(rows: list[Row], mount: Mount | None, force: Floats | None = None) -> None:
    """Turn an IMU's readings into the robot's axes. With no mount they stay in its own, and only
    the turn rate is taken about the vertical, which their mean force shows, or else this one."""
    from scipy.spatial.transform import Rotation

    def take(names: tuple[str, ...]) -> tuple[list[Row], Floats]:
        holding = [row for row in rows if names[0] in row]
        return holding, np.array([[row[n] for n in names] for row in holding]).reshape(-1, 3)

    def give(names: tuple[str, ...], holding: list[Row], values: Floats) -> None:
        for row, cells in zip(holding, values.tolist(), strict=True):
            row.update(zip(names, cells, strict=True))

    (pushed, forces), (spun, rates), (posed, angles) = map(
        take, (ros.ACCEL, ros.GYRO, ros.ATTITUDE)
    )
    up = np.nan_to_num(forces).sum(axis=0) / max(len(forces), 1) if force is None else force
    up = up / size if (size := np.linalg.norm(up)) > GRAVITY else np.array([0.0, 0.0, 1.0])
    give((TURN_RATE,), spun, rates @ (mount.axes[2] if mount else up)[:, None])
    if mount:
        give(ros.ACCEL, pushed, forces @ mount.axes.T)
        give(ros.GYRO, spun, rates @ mount.axes.T)
    if not angles.any():  # a driver that has no attitude often sends no turn at all
        for row in posed:
            for name in ros.ATTITUDE:
                del row[name]
    elif mount:
        turned = Rotation.from_euler("ZYX", angles) * Rotation.from_matrix(mount.axes.T)
        give(ros.ATTITUDE, posed, turned.as_euler("ZYX"))
