"""ROS messages as rows, each by itself and as its definition says, for bags and live topics."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tracker.tables.transforms import frame_name

Row = dict[str, Any]
"""By heading: a column's name, with any unit in brackets."""

ACCEL = tuple(f"accel_{axis}" for axis in "xyz")
GYRO = tuple(f"gyro_{axis} [rad/s]" for axis in "xyz")
ATTITUDE = ("heading [rad]", "pitch [rad]", "roll [rad]")
SPEEDS = ("speed [m/s]", "speed_left [m/s]", "speed_up [m/s]")
TURN_RATE = "turn_rate [rad/s]"
FIX = "sensor_msgs/msg/NavSatFix"
IMU = "sensor_msgs/msg/Imu"
SCAN = "sensor_msgs/msg/LaserScan"
ODOMETRY = "nav_msgs/msg/Odometry"
TWISTS = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")


def stamp_of(message: Any) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec / 1e9)


def _heading(q: Any) -> float:
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)


def planar_pose(odometry: Any) -> tuple[complex, float]:
    pose = odometry.pose.pose
    return complex(pose.position.x, pose.position.y), _heading(pose.orientation)


def _attitude(q: Any) -> Row:
    """Straight up or down, any heading will do, and roll makes it good."""
    w, x, y, z = q.w, q.x, q.y, q.z
    total, apart = math.atan2(z - x, w + y), math.atan2(z + x, w - y)
    pitch = 2 * math.atan2(math.hypot(w + y, z - x), math.hypot(w - y, z + x)) - math.pi / 2
    angles = math.remainder(total + apart, math.tau), pitch, math.remainder(apart - total, math.tau)
    return dict(zip(ATTITUDE, angles, strict=True))


def _vector(names: tuple[str, ...], vector: Any) -> Row:
    return dict(zip(names, (vector.x, vector.y, vector.z), strict=True))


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
    return _vector(("x [m]", "y [m]", "z [m]"), point)


def _pose(pose: Any, header: Any) -> Row:
    heading = {"heading [rad]": _heading(pose.orientation)}
    return _point(pose.position) | heading | _frame(header.frame_id)


def _frame(written: str) -> Row:
    return {"frame_id": frame_name(written)}


def _twist(twist: Any) -> Row:
    return _vector(SPEEDS, twist.linear) | {TURN_RATE: twist.angular.z}


def _imu(message: Any) -> Row:
    """In the IMU's own axes. A covariance that starts with −1 marks a part as absent."""
    row, q = Row(), message.orientation
    if message.linear_acceleration_covariance[0] != -1:
        row |= _vector(ACCEL, message.linear_acceleration)
    if message.angular_velocity_covariance[0] != -1:
        row |= _vector(GYRO, message.angular_velocity) | {TURN_RATE: message.angular_velocity.z}
    if message.orientation_covariance[0] != -1 and 0 < math.hypot(q.w, q.x, q.y, q.z) < math.inf:
        row |= _attitude(q)
    return row


def _scan(message: Any) -> Row:
    """A beam with no return has a blank range."""
    ranges = np.asarray(message.ranges, float)
    valid = (ranges >= message.range_min) & (ranges < message.range_max)
    bearings = message.angle_min + message.angle_increment * np.arange(len(ranges))
    return {
        "range [m]": np.where(valid, ranges, np.nan).tolist(),
        "bearing [rad]": bearings.tolist(),
    }


READERS: dict[str, Callable[[Any], Row]] = {
    FIX: _fix,
    ODOMETRY: lambda m: _twist(m.twist.twist) | _frame(m.child_frame_id),
    IMU: _imu,
    SCAN: _scan,
    "geometry_msgs/msg/PointStamped": lambda m: _point(m.point) | _frame(m.header.frame_id),
    "geometry_msgs/msg/PoseStamped": lambda m: _pose(m.pose, m.header),
    "geometry_msgs/msg/PoseWithCovarianceStamped": lambda m: (
        _pose(m.pose.pose, m.header) | _covariance(m.pose.covariance, 6)
    ),
    TWISTS[0]: lambda m: _twist(m.twist),
    TWISTS[1]: lambda m: _twist(m.twist.twist),
}
"""By the whole name of a type, since other packages have their own `Imu`. A message that says
nothing gives an empty row."""
