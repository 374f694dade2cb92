"""Whether a recording is one for inertial navigation, and what follows for its sensors."""

from collections.abc import Iterator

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


def settle_bodies(table: Table, sensors: dict[str, Found]) -> Iterator[Note]:
    """Keeps at most one IMU. With none, takes out what only a body in space has a use for."""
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
    for name, sensor in [*sensors.items()]:
        if sensor.type == "height" and len(sensor.columns) > 1:
            sensor.leave_out("alt", "z gives the height")
        unused = {"velocity": IN_SPACE, "height": ("z", "alt")}.get(sensor.type, ())
        for column in () if chosen else unused:
            sensor.leave_out(column, "with no IMU, the motion has no attitude")
        if not sensor.columns and len(sensors) > 1:
            del sensors[name]
            yield Note(f"the sensor {name} is left out, since there is no IMU for it to aid", True)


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
