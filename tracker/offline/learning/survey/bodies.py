"""Whether a recording is one for inertial navigation, and what follows for its sensors."""

from collections.abc import Iterator, Mapping

import numpy as np

from tracker.models.motion.strapdown import STANDARD_GRAVITY
from tracker.models.sensors.imu import Imu
from tracker.models.sensors.velocity import IN_SPACE
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.survey.sensors import Found
from tracker.tables import Table

PLACING = ("position", "geodetic", "ranges", "range_bearing", "arrival_times")
PLANAR = ("odometry", "laser", "landmarks")
LIKE_GRAVITY = 0.7, 1.5
"""The shares of gravity between which an IMU's usual force lies."""
FASTEST_TURN = 35.0
"""Radians a second: the most that a common gyro can read."""

Unused = dict[str, tuple[tuple[str, ...], str]]
"""By type of sensor: the columns that are of no use, and why."""


def body_model(sensors: Mapping[str, Found]) -> str | None:
    """The motion of a body in space, if these sensors call for one. With no IMU, that takes a speed
    along the body, a heading, and a sign that it does not go just where it points on the level."""
    kinds = {sensor.type for sensor in sensors.values()}
    if "imu" in kinds:
        return "strapdown"
    read = {c for sensor in sensors.values() if sensor.type == "velocity" for c in sensor.columns}
    free = {"speed", "heading"} <= read and read & {"pitch", "speed_left", "speed_up"}
    return "rigid_body" if free and kinds.isdisjoint(PLANAR) else None


def settle_bodies(table: Table, sensors: dict[str, Found]) -> Iterator[Note]:
    """Keeps at most one IMU. Takes out what the motion has no use for."""
    kinds, chosen = {sensor.type for sensor in sensors.values()}, None
    imus = [name for name, sensor in sensors.items() if sensor.type == "imu"]
    for name in sorted(imus, key=lambda name: -sensors[name].rows.sum()):
        imu, reason = sensors[name], _objection(table, sensors[name], kinds, chosen)
        if not reason:
            chosen = name
            imu.leave_out("turn_rate", "the whole gyro is read")
        elif "turn_rate" in imu.columns and not chosen:
            imu.type, imu.columns = "velocity", ["turn_rate"]
        else:
            del sensors[name]
            yield Note(f"the sensor {name} is left out, since {reason}", True)
    unused = _unused(table, sensors)
    for name, sensor in [*sensors.items()]:
        if sensor.type == "height" and len(sensor.columns) > 1:
            sensor.leave_out("alt", "z gives the height")
        columns, reason = unused.get(sensor.type, ((), ""))
        for column in columns:
            sensor.leave_out(column, reason)
        if not sensor.columns and len(sensors) > 1:
            del sensors[name]
            yield Note(
                f"the sensor {name} is left out, since {reason or 'none of it is used'}", True
            )


def _unused(table: Table, sensors: Mapping[str, Found]) -> Unused:
    if model := body_model(sensors):
        gyro = ("turn_rate",), "the attitude shows the turns"
        return {"velocity": gyro} if model == "rigid_body" else {}
    unused: Unused = {"velocity": (IN_SPACE, "it takes an IMU, or else a speed and a heading")}
    kinds = {sensor.type for sensor in sensors.values()}
    read = {column for sensor in sensors.values() for column in sensor.columns}
    if kinds & {*PLANAR} or {"speed", "turn_rate"} <= read:
        unused["height"] = ("z", "alt"), "the robot is followed in the plane"
    elif "height" in kinds and not any(_is_of_one(table, s) for s in sensors.values()):
        unused["height"] = ("z", "alt"), "nothing says whose height it is"
    return unused


def _is_of_one(table: Table, sensor: Found) -> bool:
    """Whether it places a lone or named target, and is not carried by some other vehicle."""
    if sensor.type not in ("position", "geodetic"):
        return "anchor" in sensor.columns
    t, carried = table.numbers("t")[sensor.rows], any("pose_" in c for c in sensor.others)
    return not carried and ("target" in table.columns or len(np.unique(t)) > 0.9 * len(t))


def _objection(table: Table, imu: Found, kinds: set[str], chosen: str | None) -> str:
    if chosen:
        return f"{chosen} is the busier IMU"
    if not kinds.isdisjoint(PLANAR):
        return "the robot is followed in the plane"
    if kinds.isdisjoint(PLACING):
        return "no sensor says where it is"
    read = np.array([table.numbers(column)[imu.rows] for column in Imu.required])
    force = float(np.nanmedian(np.linalg.norm(read[:3], axis=0)))
    if not LIKE_GRAVITY[0] < force / STANDARD_GRAVITY < LIKE_GRAVITY[1]:
        return f"its usual force is {force:.3g}, and should be about 9.8 m/s², with gravity left in"
    if np.nanquantile(np.abs(read[3:]), 0.999) > FASTEST_TURN:
        return "its gyro seems to be in degrees; say so, as in --set table.units.gyro_x=deg/s"
    return ""
