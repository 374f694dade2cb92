"""The state of a body in space: position, velocity and attitude, and what it keeps beside them.

The mean holds the attitude R as roll, pitch and heading. The same three rows of the covariance are
those of an error e, a small turn about the world's x, y and z: the truth is rotation(e)·R. No angle
is ever added to another, so nothing is singular (Solà, Quaternion kinematics for the error-state
Kalman filter, 2017, section 7).
"""

from tracker.arrays import Floats
from tracker.geometry.attitude import Axes, angles_of, axes_of, composed, rotation
from tracker.jit import subroutine
from tracker.numerics.triples import Triple

STATES = ("x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "heading")
POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS, AXLE = range(0, 18, 3)
"""Where each three rows start. The last nine are a strapdown's."""
ROLL, PITCH, HEADING = range(ATTITUDE, ATTITUDE + 3)

DERIVED = ("speed", "var_roll", "var_pitch", "var_heading", "var_speed")
TURNING = ("turn_rate", "var_turn_rate")
"""The first rows of `held` are these columns of an estimate."""
FORCE, RATE = 7, 10
"""The IMU's last reading, in its own axes…"""
CHANGE = 13
"""…and how these six have changed since the last step."""
AGE, INTERVAL, PERIOD = range(19, 22)
"""Seconds: since that reading, between it and the one before, and between readings as a rule."""
TILTING, YAWING = 22, 23
"""The mean squares of the rates about a level axis and about the vertical."""
LEVELLING, READINGS = 24, 25
"""The seconds of levelling that are left, and the readings that it has averaged."""
UNCONSTRAINED = 26
"""Seconds since the vehicle's constraints were last fused."""
MEAN_FORCE, SHAKE, MEAN_RATE = 27, 30, 31
"""Over the last moments: the mean force, its variance, and the mean rate."""
LOG_WEIGHT, FANNED, HELD = range(34, 37)
"""Of a guess at the heading; 1 while there are such guesses; and the number of rows."""


@subroutine
def triple(rows: Floats, first: int, i: int) -> Triple:
    return rows[first, i], rows[first + 1, i], rows[first + 2, i]


@subroutine
def put(rows: Floats, first: int, i: int, values: Triple) -> None:
    rows[first, i], rows[first + 1, i], rows[first + 2, i] = values


@subroutine
def unit(axis: int) -> Triple:
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)


@subroutine
def attitude_of(mean: Floats, i: int) -> Axes:
    return axes_of(mean[HEADING, i], mean[PITCH, i], mean[ROLL, i])


@subroutine
def set_attitude(mean: Floats, i: int, axes: Axes) -> None:
    mean[HEADING, i], mean[PITCH, i], mean[ROLL, i] = angles_of(axes)


@subroutine
def turn(mean: Floats, i: int, error: Triple) -> None:
    """Turn column i by a vector in the world."""
    set_attitude(mean, i, composed(rotation(error), attitude_of(mean, i)))
