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

from tracker.arrays import Floats, Indices, Ints, Reals, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.jit import kernel, routine, subroutine
from tracker.models.sensing.compiled import CompiledSensor, Prediction
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Pose
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Place

COLUMNS = ("vx", "vy", "speed", "heading", "turn_rate")
VX, VY, SPEED, HEADING, TURN_RATE = range(5)
NUDGE = 1e-5
MOVING = 2.0
"""Standard deviations of the velocity beyond which its direction means something."""


class Velocity(Observer):
    """Any of the columns `speed`, `turn_rate`, `heading`, and `vx` and `vy` in the world's frame.
    Each is read if it has a `noise`, and a message may hold any of those."""

    optional: ClassVar = dict.fromkeys(COLUMNS, COLUMNS)
    angles = ("heading",)
    reads = COLUMNS
    curved = True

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

    @cached_property
    def _rows(self) -> Ints:
        return np.array([COLUMNS.index(column) for column in self.measured], np.int64)

    def recentred(self, reading: Floats, pose: Place, x: float, y: float) -> tuple[Floats, Place]:
        return reading, pose

    def observe(
        self, state: Reals, count: int, mapping: Ints, pose: Place, expected: Reals
    ) -> None:
        _observe(state, count, mapping, np.array(pose), self._rows, expected)

    def compiled(self) -> CompiledSensor:
        return _Compiled(linearise=_linearise, rows=self._rows, own=np.zeros(len(COLUMNS)))


@subroutine
def _reading(own: Vector, mapping: Indices, pose: Vector, column: int) -> float:
    """`own` holds the states of `COLUMNS`, with zero for those that the motion lacks."""
    heading = own[HEADING] if mapping[HEADING] >= 0 else math.atan2(own[VY], own[VX])
    c, s, rate = math.cos(heading), math.sin(heading), own[TURN_RATE]
    vx = own[VX] + own[SPEED] * c - rate * (s * pose[0] + c * pose[1])
    vy = own[VY] + own[SPEED] * s + rate * (c * pose[0] - s * pose[1])
    facing = heading + pose[2]
    return (vx, vy, vx * math.cos(facing) + vy * math.sin(facing), facing, rate)[column]


@kernel
def _observe(
    state: Reals, count: int, mapping: Ints, pose: Floats, rows: Ints, expected: Reals
) -> None:
    own = np.zeros(len(mapping))
    for i in range(count):
        for k, row in enumerate(mapping):
            own[k] = state[row, i] if row >= 0 else 0.0
        for k, column in enumerate(rows):
            expected[k, i] = _reading(own, mapping, pose, column)


class _Compiled(CompiledSensor):
    rows: Indices
    own: Vector


@routine
def _linearise(sensor: _Compiled, states: Gaussians, out: Prediction) -> None:
    own, mapping, pose, p = sensor.own, sensor.mapping, sensor.pose, states.covariance
    for i in range(states.count):
        for k, row in enumerate(mapping):
            own[k] = states.mean[row, i] if row >= 0 else 0.0
        unsure = 0.0
        if mapping[HEADING] < 0:
            unsure = MOVING**2 * (p[mapping[VX], mapping[VX], i] + p[mapping[VY], mapping[VY], i])
        aimless = own[VX] ** 2 + own[VY] ** 2 < unsure
        for m, column in enumerate(sensor.rows):
            out.expected[m, i] = _reading(own, mapping, pose, column)
            idle = aimless and SPEED <= column <= HEADING
            out.left_out[m, i] = 0.0 if not idle else math.pi**2 if column == HEADING else unsure
            for k in range(0 if idle else len(mapping)):
                kept = own[k]
                own[k] = kept + NUDGE
                above = _reading(own, mapping, pose, column)
                own[k] = kept - NUDGE
                change, own[k] = wrap(above - _reading(own, mapping, pose, column)), kept
                out.jacobian[m, k, i] = change / (2 * NUDGE)
