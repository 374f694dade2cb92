"""Strapdown inertial navigation (Groves, Principles of GNSS, Inertial, and Multisensor Integrated
Navigation Systems, 2013, chapters 5 and 14).

With the IMU's force f and rate ω, less their biases, and its attitude C, a step of dt is

    C ← C·rotation(ω·dt);   v ← v + (C·f + g)·dt;   p ← p + v·dt

with C and v as they are half way. A reading is held until the next, and the following step makes
good the difference from the trapezoid rule: half the change, times the interval. An IMU that is
late by τ has that change times τ added too. The errors of position, velocity and attitude obey

    δp′ = δv;   δv′ = e × C·f − C·δb(accel);   e′ = −C·δb(gyro)

While the IMU is silent, the body keeps its velocity and attitude, and grows unsure of both.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from tracker.arrays import Indices, Vector
from tracker.errors import TrackerError
from tracker.geometry import body
from tracker.geometry.attitude import axes_of, composed, rotation, to_world, transposed
from tracker.geometry.body import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, put, triple
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.calibration import DELAY, Calibration
from tracker.models.motion.compiled import Transition
from tracker.models.motion.rigid_body import Moving, RigidBody
from tracker.models.sensing.sensor import Role, Sensor
from tracker.numerics.triples import Triple, cross, dot, plus
from tracker.settings import Positive, Settings

BIASES = tuple(f"{sensor}_bias_{axis}" for sensor in ("accel", "gyro") for axis in "xyz")
AXLE = ("axle_x", "axle_pitch", "axle_heading")
STANDARD_GRAVITY = 9.80665
EARTH_RADIUS = 6.371e6
EARTH_RATE = 7.292115e-5
PERIODS = 3.5
"""The usual intervals for which a reading is held."""
UNSEEN_ACCELERATION = 0.3
"""The drift of velocity in a second with no IMU, as a share of gravity."""
UNSEEN_RATE = 0.1
"""Radians a second: what a body can do unseen, even if it has not turned so far."""
LEFT_OUT_FOR = 1.0
"""Seconds for which the acceleration e × (e × g) / 2, which the tangent leaves out, may last."""
UNSEEN_FOR = 2.0
"""Seconds for which an unseen turn may last."""


class Standstill(Settings):
    """When the vehicle is taken to stand still, unless its estimated velocity denies it."""

    accel: Positive = 0.1
    """The standard deviation of the force over the last half second is below this…"""
    gyro: Positive = 0.02
    """…and so is the mean rate."""
    noise: Positive = 0.02
    """The standard deviation of its velocity then."""


class Strapdown(RigidBody):
    """The states of `rigid_body`, and `accel_bias_x` to `gyro_bias_z`, driven by one `imu` sensor.
    The position is the IMU's. It levels itself and finds its heading."""

    derived = body.DERIVED + body.TURNING
    usual_noise: ClassVar = {
        "velocity": 0.03,
        "tilt": 0.002,
        "heading": 0.002,
        "accel_bias": 1e-3,
        "gyro_bias": 5e-5,
    }
    usual_initial: ClassVar = RigidBody.usual_initial | {
        "accel_bias": 0.2,
        "gyro_bias": 0.01,
        "axle_x": 1.0,
        "axle_pitch": 0.05,
        "axle_heading": 0.05,
    }

    noise: dict[str, Positive] = Field(default={})
    """Standard deviations of the drift in one second: `position` (0); `velocity` (0.03), which is
    the accelerometer's noise density; `tilt` and `heading` (0.002), which are the gyro's;
    `accel_bias` (0.001) and `gyro_bias` (0.00005). `z` and `vz` set the vertical apart."""
    initial: dict[str, Positive] = Field(default={})
    """As for `rigid_body`, with `accel_bias` (0.2) and `gyro_bias` (0.01). `tilt` is what is left
    after levelling."""
    gravity: Positive = STANDARD_GRAVITY
    """In the `length_unit` a second squared."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north, for a gyro that feels the Earth turn. The frame's y has to point north."""
    side_slip: Positive | None = None
    """For a wheeled vehicle: the standard deviation of its speed across and up, at its fixed axle.
    It adds the states `axle_x`, `axle_pitch` and `axle_heading`: how far ahead of the IMU that
    axle is (at first 0 ± 1), and which way it rolls (0 ± 0.05)."""
    standstill: Standstill | None = None
    """Hold the velocity at zero while the IMU is quiet. `{}` takes the defaults."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.states, *BIASES, *AXLE * bool(self.side_slip))

    def key(self, state: str, table: dict[str, float]) -> str:
        return state[:-2] if state in BIASES else super().key(state, table)

    def check(self, sensors: Mapping[str, Sensor]) -> None:
        if [s.type for s in sensors.values() if Role.STEER in s.roles] != ["imu"]:
            raise TrackerError(
                "'strapdown' needs exactly one sensor of the type 'imu', and no 'odometry': "
                "give wheels the type 'velocity'"
            )

    def driven(self, sensors: Mapping[str, Sensor], errors: Sequence[Calibration]) -> "Inertial":
        name = next(name for name, sensor in sensors.items() if Role.INERTIAL in sensor.roles)
        imu: Any = sensors[name]
        motion = Inertial(linearise=_linearise, inertial=True, power=self.power, delay=-1)
        motion.mount = np.array([imu.pose.heading, imu.pose.pitch, imu.pose.roll])
        motion.gravity, motion.timeout = self.gravity, imu.timeout or 0.0
        motion.scales, motion.configured = np.full(6, -1), np.ones(6)
        north, rate = math.radians(self.latitude or 0.0), EARTH_RATE * (self.latitude is not None)
        motion.earth_rate = rate * np.array([0.0, math.cos(north), math.sin(north)])
        pulls = {
            VELOCITY: [*range(ACCEL_BIAS, GYRO_BIAS)],
            ATTITUDE: [*range(GYRO_BIAS, body.AXLE)],
        }
        for row, error in enumerate(errors, len(self.names)):
            if error.sensor == name and error.kind == DELAY:
                motion.delay = row
                pulls = {first: [*rows, row] for first, rows in pulls.items()}
            elif error.sensor == name:
                k = imu.columns.index(error.column)
                motion.scales[k], motion.configured[k] = row, error.configured
                pulls[VELOCITY if k < 3 else ATTITUDE].append(row)
        shears = [(POSITION + a, VELOCITY + a) for a in range(3)]
        noisy = [*shears, *((a, a) for a in range(len(self.names)))]
        shears += [(VELOCITY + a, ATTITUDE + b) for a in range(3) for b in range(3) if a != b]
        shears += [(at + a, row) for at, rows in pulls.items() for a in range(3) for row in rows]
        motion.shears, motion.noisy = np.array(shears), np.array(noisy)
        return motion


class Inertial(Moving):
    gravity: float
    timeout: float
    """0 if it is unset."""
    earth_rate: Vector
    delay: int
    """The row of the IMU's delay, or −1."""
    scales: Indices
    """By column of the IMU: the row of its scale, or −1…"""
    configured: Vector
    """…and the scale that reading has undone."""


@subroutine
def lasts(motion: Inertial, states: Gaussians, i: int) -> float:
    """The seconds for which the reading of column i is held."""
    period = states.held[body.PERIOD, i]
    return motion.timeout if motion.timeout else PERIODS * period if period else 0.5


@subroutine
def _increment(
    motion: Inertial, states: Gaussians, i: int, k: int, dt: float, lead: float
) -> tuple[float, float]:
    """The integral of the IMU's column k over a step, and its derivative by that column's scale."""
    read = states.held[body.FORCE + k, i] * dt + states.held[body.CHANGE + k, i] * lead
    scale = states.mean[motion.scales[k], i] if motion.scales[k] >= 0 else 1.0
    read *= motion.configured[k] / scale
    return read - states.mean[ACCEL_BIAS + k, i] * dt, -read / scale


@subroutine
def _gravity(motion: Inertial, position: Triple) -> Triple:
    """It points to the Earth's centre."""
    down = -position[0], -position[1], -EARTH_RADIUS * motion.gravity / STANDARD_GRAVITY
    return plus((0.0, 0.0, 0.0), down, motion.gravity / math.sqrt(dot(down, down)))


@routine
def _linearise(motion: Inertial, states: Gaussians, out: Transition) -> None:
    x, held, f, zero = states.mean, states.held, out.jacobian, (0.0, 0.0, 0.0)
    mount = axes_of(motion.mount[0], motion.mount[1], motion.mount[2])
    earth = motion.earth_rate[0], motion.earth_rate[1], motion.earth_rate[2]
    for i in range(states.count):
        dt, age = out.dt[i], abs(held[body.AGE, i])
        left = max(lasts(motion, states, i) - age, 0.0) if held[body.READINGS, i] else 0.0
        seen, driven = math.copysign(min(abs(dt), left), dt), 1.0 * (held[body.LEVELLING, i] <= 0)
        lead = held[body.INTERVAL, i] / 2 + (x[motion.delay, i] if motion.delay >= 0 else 0.0)
        push = spin = zero
        for k in range(3):
            push = plus(push, body.unit(k), _increment(motion, states, i, k, seen, lead)[0])
            spin = plus(spin, body.unit(k), _increment(motion, states, i, k + 3, seen, lead)[0])
        axes, v = composed(body.attitude_of(x, i), mount), triple(x, VELOCITY, i)
        half = rotation(plus(plus(zero, to_world(axes, *spin), 0.5), earth, -seen / 2))
        axes = composed(half, axes)
        body.set_attitude(x, i, composed(composed(half, axes), transposed(mount)))
        push = plus(zero, to_world(axes, *push), driven)
        pull = plus(_gravity(motion, triple(x, POSITION, i)), cross(earth, v), -2.0)
        gain = plus(push, pull, seen * driven)
        put(x, POSITION, i, plus(plus(triple(x, POSITION, i), v, dt), gain, dt - seen / 2))
        put(x, VELOCITY, i, plus(v, gain, 1.0))
        for k in range(3):
            f[POSITION + k, VELOCITY + k, i] = dt
            put(f[:, ATTITUDE + k], VELOCITY, i, cross(body.unit(k), push))
        for k in range(6):
            first, share = (VELOCITY, driven) if k < 3 else (ATTITUDE, 1.0)
            put(f[:, ACCEL_BIAS + k], first, i, plus(zero, axes[k % 3], -seen * share))
            if motion.scales[k] >= 0:
                slope = _increment(motion, states, i, k, seen, lead)[1] * share
                put(f[:, motion.scales[k]], first, i, plus(zero, axes[k % 3], slope))
        if motion.delay >= 0:
            jerk = plus(zero, to_world(axes, *triple(held, body.CHANGE, i)), driven)
            put(f[:, motion.delay], VELOCITY, i, jerk)
            put(f[:, motion.delay], ATTITUDE, i, to_world(axes, *triple(held, body.CHANGE + 3, i)))
        for a in range(len(motion.power)):
            f[a, a, i] = 1.0
        for k in range(6):
            held[body.CHANGE + k, i] = 0.0
        held[body.AGE, i] += dt
        _spread(motion, states, out, i, abs(dt - seen), abs(dt - seen * driven))


@routine
def _spread(
    motion: Inertial, states: Gaussians, out: Transition, i: int, unseen: float, undriven: float
) -> None:
    """Q, for a step in which the attitude is `unseen` and the velocity `undriven` for so long."""
    q, held, dt = out.noise, states.held, out.dt[i]
    for a in range(len(motion.power)):
        q[a, a, i] = motion.power[a] * abs(dt)
    turning = unseen * min(2 * abs(held[body.AGE, i]) - unseen, UNSEEN_FOR)
    tilt = states.covariance[ATTITUDE, ATTITUDE, i] + states.covariance[body.PITCH, body.PITCH, i]
    left_out = (
        motion.gravity**2 * tilt * (tilt + states.covariance[body.HEADING, body.HEADING, i]) / 4
    )
    for k in range(3):
        p, v = POSITION + k, VELOCITY + k
        q[v, v, i] += min(left_out, motion.gravity**2) * LEFT_OUT_FOR * abs(dt)
        q[v, v, i] += (UNSEEN_ACCELERATION * motion.gravity) ** 2 * undriven
        q[p, p, i] += q[v, v, i] * dt * dt / 3
        q[p, v, i] = q[v, p, i] = q[v, v, i] * dt / 2
        rate = held[body.YAWING if k == 2 else body.TILTING, i] + UNSEEN_RATE**2
        q[ATTITUDE + k, ATTITUDE + k, i] += min(rate * turning, math.pi**2)
