"""Wheels, gyros, compasses and Doppler logs: how the target moves, and not where it is.

For a target with the velocity v, heading θ and turn rate ω, a sensor that sits at a, turned by α,
moves at w = v + ω × R(θ)·a, and reads

    (vx, vy) = w;   speed = w along θ + α;   heading = θ + α;   turn_rate = ω

A motion gives v as `speed` along `heading`, or as `vx` and `vy`. With no state `heading`, θ is the
direction of v, which says nothing until the target is seen to move.
"""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from tracker.arrays import Indices, Reals
from tracker.errors import TrackerError
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.sensing import riding
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import RIDING, CompiledSensor, Prediction
from tracker.models.sensing.equation import differentiate, equation
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Pose, Role, Sensor

COLUMNS = ("vx", "vy", "speed", "heading", "turn_rate")
IN_SPACE = ("vz", "speed_left", "speed_up", "roll", "pitch")
VX, VY, SPEED, HEADING, TURN_RATE = range(5)
MOVING = 2.0
"""Standard deviations of the velocity beyond which its direction means something."""


class Velocity(BuiltInObserver):
    """Any of the columns `speed`, `turn_rate`, `heading`, and `vx` and `vy` in the world's frame.
    On a `strapdown` or `rigid_body`, also `speed_left`, `speed_up`, `vz`, `roll` and `pitch`. Each
    is read if it has a `noise`, and a message may hold any of those."""

    optional: ClassVar = dict.fromkeys((*COLUMNS, *IN_SPACE), COLUMNS)
    angles = ("heading", "roll", "pitch")
    reads: ClassVar[tuple[str, ...]] = COLUMNS
    curved = True
    profile = Profile(
        rank=130,
        needs=(),
        takes=("speed", "turn_rate", "heading", "vx", "vy", *IN_SPACE),
        least_noise={"heading": 0.005, "roll": 0.001, "pitch": 0.001, "turn_rate": 1e-4}
        | dict.fromkeys(("speed", "speed_left", "speed_up", "vx", "vy", "vz"), 0.001),
        errors=({"bias": {"heading": 0.2, "turn_rate": 0.005}, "scale": {"speed": 0.03}},),
    )

    pose: Pose = Pose()
    """Where the sensor sits on the target: x is ahead and y to the left."""

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        if not self.noise:
            raise ValueError(f"needs a noise for at least one of {', '.join(COLUMNS)}")
        return self

    @cached_property
    def pose_keys(self) -> tuple[str, ...]:
        return ()

    @property
    def rides(self) -> bool:
        return True

    @property
    def earthly(self) -> int:
        return RIDING

    def for_states(self, states: Collection[str], sensors: Mapping[str, Sensor]) -> "Velocity":
        if "roll" in states:
            imu = next((s.pose for s in sensors.values() if Role.INERTIAL in s.roles), Pose())
            fields = {name: getattr(self, name) for name in Velocity.model_fields}
            return _OnBody.model_construct(self.model_fields_set, imu=imu, **fields)
        if column := next((column for column in IN_SPACE if column in self.noise), None):
            raise TrackerError(f"noise.{column} needs the motion 'rigid_body' or 'strapdown'")
        return self

    def lacks(self, column: str, states: Collection[str]) -> str | None:
        if column in states or (column != "turn_rate" and "vx" in states):
            return None
        return None if column in ("vx", "vy") and {"speed", "heading"} <= {*states} else column

    def compiled(self) -> CompiledSensor:
        columns = np.array([COLUMNS.index(column) for column in self.measured], np.int64)
        return _Compiled(_movement, linearise=_linearise, columns=columns)


class _OnBody(Velocity):
    optional: ClassVar = dict.fromkeys(Velocity.optional, riding.READS)
    reads = riding.READS

    imu: Pose

    def lacks(self, column: str, states: Collection[str]) -> str | None:
        return column if column == "turn_rate" and "gyro_bias_z" not in states else None

    def compiled(self) -> CompiledSensor:
        return riding.riding(self.measured, self.pose, self.imu)


class _Compiled(CompiledSensor):
    columns: Indices
    """Which of `COLUMNS` each measured one is."""


@subroutine
def _state(sensor: CompiledSensor, state: Reals, k: int, i: int) -> float:
    """The state k of `COLUMNS`, or zero if the motion lacks it."""
    return float(state[sensor.mapping[k], i]) if sensor.mapping[k] >= 0 else 0.0


@equation
def _movement(sensor: _Compiled, state: Reals, count: int, expected: Reals) -> None:
    pose = sensor.pose
    for i in range(count):
        vx, vy = _state(sensor, state, VX, i), _state(sensor, state, VY, i)
        speed, rate = _state(sensor, state, SPEED, i), _state(sensor, state, TURN_RATE, i)
        known = sensor.mapping[HEADING] >= 0
        heading = _state(sensor, state, HEADING, i) if known else math.atan2(vy, vx)
        c, s, facing = math.cos(heading), math.sin(heading), heading + pose[2]
        vx += speed * c - rate * (s * pose[0] + c * pose[1])
        vy += speed * s + rate * (c * pose[0] - s * pose[1])
        readings = vx, vy, vx * math.cos(facing) + vy * math.sin(facing), facing, rate
        for k, column in enumerate(sensor.columns):
            expected[k, i] = readings[column]


@routine
def _linearise(sensor: _Compiled, states: Gaussians, out: Prediction) -> None:
    """A direction that the velocity cannot yet give is left out of the tangent."""
    mapping, p = sensor.mapping, states.covariance
    differentiate(sensor, states, out)
    for i in range(states.count):
        unsure = 0.0
        if mapping[HEADING] < 0:
            unsure = MOVING**2 * (p[mapping[VX], mapping[VX], i] + p[mapping[VY], mapping[VY], i])
        vx, vy = _state(sensor, states.mean, VX, i), _state(sensor, states.mean, VY, i)
        for m, column in enumerate(sensor.columns):
            idle = vx * vx + vy * vy < unsure and SPEED <= column <= HEADING
            out.left_out[m, i] = 0.0 if not idle else math.pi**2 if column == HEADING else unsure
            for k in range(len(mapping) if idle else 0):
                out.jacobian[m, k, i] = 0.0
