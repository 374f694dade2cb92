"""Wheels, gyros, compasses and Doppler logs: how the target moves, and not where it is.

For a target with the velocity v, heading θ and turn rate ω, a sensor that sits at a, turned by α,
moves at w = v + ω × R(θ)·a, and reads

    (vx, vy) = w;   speed = w along θ + α;   heading = θ + α;   turn_rate = ω

A motion gives v as `speed` along `heading`, or as `vx` and `vy`. With no state `heading`, θ is the
direction of v, which says nothing until the target is seen to move.
"""

import math
from collections.abc import Collection
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from tracker.arrays import Indices, Reals
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import CompiledSensor, Prediction
from tracker.models.sensing.equation import differentiate, equation
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Pose

COLUMNS = ("vx", "vy", "speed", "heading", "turn_rate")
VX, VY, SPEED, HEADING, TURN_RATE = range(5)
MOVING = 2.0
"""Standard deviations of the velocity beyond which its direction means something."""


class Velocity(BuiltInObserver):
    """Any of the columns `speed`, `turn_rate`, `heading`, and `vx` and `vy` in the world's frame.
    Each is read if it has a `noise`, and a message may hold any of those."""

    optional: ClassVar = dict.fromkeys(COLUMNS, COLUMNS)
    angles = ("heading",)
    reads = COLUMNS
    curved = True
    profile = Profile(
        rank=130,
        needs=(),
        takes=("speed", "turn_rate", "heading", "vx", "vy"),
        least_noise={"heading": 0.005, "turn_rate": 1e-4}
        | dict.fromkeys(("speed", "vx", "vy"), 0.001),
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

    def lacks(self, column: str, states: Collection[str]) -> str | None:
        if column in states or (column != "turn_rate" and "vx" in states):
            return None
        return None if column in ("vx", "vy") and {"speed", "heading"} <= {*states} else column

    def compiled(self) -> CompiledSensor:
        columns = np.array([COLUMNS.index(column) for column in self.measured], np.int64)
        return _Compiled(_movement, linearise=_linearise, columns=columns)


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
