"""What a `velocity` sensor reads on a body in space.

For a body with the attitude R, the velocity v and the rate ω, a sensor that sits at a, with the
attitude M on the body, moves at w = v + R·(ω × a), and reads

    (vx, vy, vz) = w;   (speed, speed_left, speed_up) = (R·M)ᵀ·w;   turn_rate = the z of Mᵀ·ω

Its angles are compared as one turn: that from R·M to the attitude that was read, about the level
directions ahead and to the left, and about the vertical. An angle that was not read is as expected.
"""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Indices, Vector
from tracker.geometry import body
from tracker.geometry.attitude import angles_of, axes_of, composed, to_world, turn_between
from tracker.geometry.body import put, triple
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine
from tracker.models.sensing.compiled import CompiledSensor, Prediction
from tracker.models.sensing.sensor import Pose
from tracker.numerics.triples import cross, dot, plus
from tracker.readings.scan import Scan

COLUMNS = ("vx", "vy", "vz", "speed", "speed_left", "speed_up", "heading", "pitch", "roll")
SPEED, HEADING, PITCH, ROLL, TURN_RATE = 3, 6, 7, 8, 9
READS = (*body.STATES[3:], "gyro_bias_x", "gyro_bias_y", "gyro_bias_z")
_VELOCITY, _ATTITUDE, _BIAS = 0, 3, 6
STEEPEST = 10.0
"""The tangent of the pitch beyond which a heading alone is taken to turn no faster."""


class Riding(CompiledSensor):
    kinds: Indices
    """By measured column."""
    seat: Vector
    """x, y, z, heading, pitch and roll on the body."""
    imu: Vector
    """The heading, pitch and roll of the IMU on the body."""
    angles: Vector
    """The heading, pitch and roll in hand, or NaN."""


def riding(measured: Sequence[str], pose: Pose, imu: Pose) -> Riding:
    kinds = np.array([(*COLUMNS, "turn_rate").index(column) for column in measured])
    seat = np.array([pose.x, pose.y, pose.z, pose.heading, pose.pitch, pose.roll])
    model = Riding(linearise=_linearise, look=_look, kinds=kinds, seat=seat, angles=np.zeros(3))
    model.imu = np.array([imu.heading, imu.pitch, imu.roll])
    return model


@routine
def _look(sensor: Riding, scan: Scan, j: int) -> int:
    for k in range(3):
        sensor.angles[k] = math.nan
    for row, kind in enumerate(sensor.kinds):
        if HEADING <= kind <= ROLL and not scan.absent >> row & 1:
            sensor.angles[kind - HEADING] = scan.values[row, j]
    return 1


@routine
def _linearise(sensor: Riding, states: Gaussians, out: Prediction) -> None:
    x, seat, read, has_gyro = states.mean, sensor.seat, sensor.angles, sensor.mapping[_BIAS] >= 0
    arm, mount = (seat[0], seat[1], seat[2]), axes_of(seat[3], seat[4], seat[5])
    imu = axes_of(sensor.imu[0], sensor.imu[1], sensor.imu[2])
    for i in range(states.count):
        axes, v, rate = body.attitude_of(x, i), triple(x, body.VELOCITY, i), (0.0, 0.0, 0.0)
        if has_gyro:
            rate = plus(triple(states.held, body.RATE, i), triple(x, body.GYRO_BIAS, i), -1.0)
            rate = to_world(imu, *rate)
        swing, facing = to_world(axes, *cross(rate, arm)), composed(axes, mount)
        heading, pitch, roll = angles_of(facing)
        seen = axes_of(
            heading if math.isnan(read[0]) else read[0],
            pitch if math.isnan(read[1]) else read[1],
            roll if math.isnan(read[2]) else read[2],
        )
        error, c, s = turn_between(facing, seen), math.cos(heading), math.sin(heading)
        for row, kind in enumerate(sensor.kinds):
            h = out.jacobian[row]
            if kind < HEADING:
                along = body.unit(kind) if kind < SPEED else facing[kind - SPEED]
                out.expected[row, i] = dot(along, plus(v, swing, 1.0))
                put(h, _VELOCITY, i, along)
                put(h, _ATTITUDE, i, cross(swing, along) if kind < SPEED else cross(along, v))
                for k in range(3):
                    h[_BIAS + k, i] = dot(along, to_world(axes, *cross(arm, imu[k])))
            elif kind == TURN_RATE:
                out.expected[row, i] = dot(mount[2], rate)
                for k in range(3):
                    h[_BIAS + k, i] = -dot(mount[2], imu[k])
            else:
                about = (c, s, 0.0) if kind == ROLL else (-s, c, 0.0)
                about = body.unit(2) if kind == HEADING else about
                given = read[kind - HEADING]
                out.expected[row, i] = 0.0 if math.isnan(given) else given - dot(about, error)
                if kind == HEADING and math.isnan(read[2]):
                    about = plus(about, (c, s, 0.0), min(max(math.tan(pitch), -STEEPEST), STEEPEST))
                put(h, _ATTITUDE, i, about)
            out.left_out[row, i] = 0.0
