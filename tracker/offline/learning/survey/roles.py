"""What each sensor of a recording is good for: which steer, and which cannot go with the rest."""

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from tracker.arrays import Floats
from tracker.codecs.base import AIS, ARPA
from tracker.offline.learning.survey.bodies import body_model
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.survey.sensors import HEIGHTS, MOVING, Found, by_preference
from tracker.tables import Table

COMMAND = re.compile(
    r"(?:^|/)(?:cmd_\w+|\w+_cmd|setpoint_\w+|goal_pose|current_goal|move_base_simple|initialpose"
    r"|clicked_point|lookahead_point)(?:$|/)"
)
"""A part of a topic's name, as ROS's navigation, RViz and MAVROS have them."""
UNPLACED = ("field", "classes")
"""Their maps may be in degrees, or of no place."""
PLACES = ("pose_x", "pose_y", "pose_lat", "pose_lon")
MAP, EARTH = "the map's frame", "degrees"


def settle_roles(table: Table, sensors: dict[str, Found], keys: Collection[str]) -> list[Note]:
    """Removes those that are of no use, and says why. `keys` are those that the user has set."""
    notes = []

    def remove(reasons: Iterator[tuple[str, str]], doubtful: bool = False) -> None:
        for name, reason in [*reasons]:
            del sensors[name]
            notes.append(Note(f"the sensor {name} is left out, since {reason}", doubtful))

    def is_set(prefix: str) -> bool:
        return any(f"{key}.".startswith(f"{prefix}.") for key in keys)

    remove(pair for pair in _commands(sensors) if not is_set(f"sensors.{pair[0]}"))
    strangers = _in_other_frames(table, sensors, is_set("origin"))
    remove((pair for pair in strangers if not is_set(f"sensors.{pair[0]}.pose")), True)
    if not body_model(sensors):
        remove(_steer(table, sensors))
    remove(_lone_axes(sensors), True)
    if not any(is_set(f"sensors.{name}.type") for name in sensors):
        notes += _directions(table, sensors)
    _mount(table, sensors)
    _flatten(sensors)
    return notes


def _lone_axes(sensors: Mapping[str, Found]) -> Iterator[tuple[str, str]]:
    axes = [name for name, sensor in sensors.items() if sensor.type == "axis"]
    for name in axes if len(axes) < len(sensors) else ():
        yield name, "it reads x and no y"


def _directions(table: Table, sensors: Mapping[str, Found]) -> Iterator[Note]:
    """Bearings from one place fix no range."""
    name, sensor = next(iter(sensors.items()))
    places = (column for column in sensor.others if column in PLACES)
    stands = not any(np.ptp(_finite(table.numbers(column)[sensor.rows])) for column in places)
    if len(sensors) == 1 and sensor.type == "bearing" and stands:
        sensor.type = "direction"
        sensor.others = [column for column in sensor.others if column not in PLACES]
        yield Note(f"the bearings of {name} are all from one place, so tracks are in angle alone")


def _finite(cells: Floats) -> Floats:
    return cells[np.isfinite(cells)]


def _flatten(sensors: Mapping[str, Found]) -> None:
    """In three dimensions, far ships that report no height would rise off the curved sea."""
    fixes = {name: sensor for name, sensor in sensors.items() if sensor.type == "geodetic"}
    for name in (name for name in (ARPA, AIS) if name in fixes):
        for sensor in fixes.values() if "alt" not in fixes[name].columns else ():
            sensor.leave_out("alt", f"{name} has no height")


def _commands(sensors: Mapping[str, Found]) -> Iterator[tuple[str, str]]:
    """A commanded speed still steers, where nothing measures it."""
    measuring = {name: sensor for name, sensor in sensors.items() if not COMMAND.search(name)}
    has_speed = any("speed" in sensor.columns for sensor in measuring.values())
    for name, sensor in sensors.items() if measuring else ():
        if name not in measuring and (has_speed or sensor.type not in MOVING):
            yield name, "its name is that of a command"


def _in_other_frames(
    table: Table, sensors: Mapping[str, Found], has_origin: bool
) -> Iterator[tuple[str, str]]:
    """A map comes first, then the Earth, and then the frame with the most readings."""
    frames = {
        name: MAP for name, sensor in sensors.items() if sensor.map and sensor.type not in UNPLACED
    }
    mapped = bool(frames)
    if not has_origin:
        frames |= {name: EARTH for name, sensor in sensors.items() if sensor.type == "geodetic"}
    if {"frame_id", "sensor"} <= {*table.columns}:
        names, codes = table.categories("frame_id")
        for name, sensor in sorted(sensors.items(), key=lambda item: -item[1].rows.sum()):
            used = {names[code] for code in np.unique(codes[sensor.rows])} - {""}
            if sensor.type == "position" and len(used) == 1:
                frame = used.pop()
                frames[name] = MAP if mapped and frame == "map" else f"the frame {frame!r}"
    first = next(iter(frames), "")
    for name, frame in frames.items():
        if frame != frames[first]:
            key = "origin" if frame == EARTH else f"sensors.{name}.pose"
            cure = f"to use it, --set {key}, which ties the two together"
            yield name, f"it is in {frame} and {first} is in {frames[first]}; {cure}"


def _steer(table: Table, sensors: Mapping[str, Found]) -> Iterator[tuple[str, str]]:
    """Where there is a speed and a turn rate, they steer. A gyro's turn rate beats the wheels'."""
    moving = {name: sensor for name, sensor in sensors.items() if sensor.type in MOVING}
    best = by_preference(table, moving)
    speeds = [name for name in best if "speed" in moving[name].columns]
    turns = sorted(
        (name for name in best if "turn_rate" in moving[name].columns), key=speeds.__contains__
    )
    sources = {"speed": speeds[0], "turn_rate": turns[0]} if speeds and turns else {}
    for name, sensor in moving.items():
        steers = [column for column, source in sources.items() if source == name]
        sensor.type = "odometry" if steers else "velocity"
        for column in [c for c in sensor.columns if c not in steers and (steers or c in sources)]:
            other = sources.get(column)
            sensor.leave_out(column, f"{other} gives it" if other else "odometry has no use for it")
        sensor.more |= {"only": steers[0]} if len(steers) == 1 else {}
        if not sensor.columns:
            others = dict.fromkeys(sources[column] for column in sensor.left_out)
            yield name, f"what it reads comes from {' and '.join(others)}"
    for sensor in sensors.values() if sources else ():
        for column in HEIGHTS:
            sensor.leave_out(column, "odometry steers a motion in the plane")


def _mount(table: Table, sensors: Mapping[str, Found]) -> None:
    """A lever arm needs a heading, which the motion has if it is steered."""
    keys = {"laser": "pose"}
    if body_model(sensors) or any(s.type in ("odometry", "laser") for s in sensors.values()):
        keys["geodetic"] = "lever_arm"
    for sensor in (sensor for sensor in sensors.values() if sensor.type in keys):
        mount = {}
        for part in ("x", "y", "heading")[: 2 + (sensor.type == "laser")]:
            column = f"mount_{part}"
            if column in table.columns and np.isfinite(
                value := table.numbers(column)[sensor.rows][0]
            ):
                sensor.others.append(column)
                mount[part] = round(float(value), 4) + 0.0
        sensor.more |= {keys[sensor.type]: mount} if any(mount.values()) else {}
