"""A sensor whose errors of pose are states, around its plain model h.

With the pose q of a scan, to which the configured offset δ₀ has been added, and a learned offset δ,
it is expected to give h(x; q + δ − δ₀). The derivatives by δ are forward differences, so that any
model will do.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from tracker.arrays import Indices, Matrices, Records, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.models.calibration import POSE_PARTS, Calibration
from tracker.models.sensing.compiled import Births, CompiledSensor, Prediction
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan

OFFSET = np.dtype(
    [("state", np.int64), ("part", np.int64), ("configured", float), ("variance", float)]
)
NUDGE = 1e-5


class Misaligned(CompiledSensor):
    """It reads what the plain sensor does, and then each of its offsets."""

    plain: CompiledSensor
    offsets: Annotated[Records, OFFSET, 1]
    position: Indices
    given: Vector
    """Scratch: the scan's pose, or a start's position."""
    one: Gaussians
    seen: Prediction
    """Each column has another pose, so the plain sensor is given one at a time."""

    def __init__(
        self,
        plain: CompiledSensor,
        errors: Sequence[Calibration],
        space: StateSpace,
        shared: Mapping[str, Any],
    ) -> None:
        """`shared` are the fields that it has in common with the plain sensor."""
        super().__init__(plain=plain, position=space.position, given=np.zeros(len(POSE_PARTS)))
        self.assign(**shared, linearise=_linearise, **{"locate": _locate} if plain.locates else {})
        offsets = [
            (space.names.index(e.name), e.part, e.configured, e.error.spread**2) for e in errors
        ]
        self.offsets = np.array(offsets, OFFSET)
        self.mapping = np.array([*plain.mapping, *self.offsets["state"]], np.int64)
        states, measured = len(space.names), len(plain.noise)
        self.one = Gaussians(count=1, mean=np.zeros((states, 1)))
        self.one.covariance = np.zeros((states, states, 1))
        self.seen = Prediction(jacobian=np.zeros((measured, len(plain.mapping), 1)))
        self.seen.expected, self.seen.left_out = np.zeros((2, measured, 1))


@routine
def _linearise(sensor: Misaligned, states: Gaussians, out: Prediction) -> None:
    plain, one, seen, pose = sensor.plain, sensor.one, sensor.seen, sensor.pose
    plain.size, reads = sensor.size, len(plain.mapping)
    for k in range(len(sensor.given)):
        sensor.given[k] = pose[k]
    for i in range(states.count):
        for a in range(len(one.mean)):
            one.mean[a, 0] = states.mean[a, i]
        for offset in sensor.offsets:
            change = states.mean[offset["state"], i] - offset["configured"]
            pose[offset["part"]] = sensor.given[offset["part"]] + change
        plain.linearise(one, seen)
        for row in range(len(sensor.noise)):
            out.expected[row, i] = seen.expected[row, 0]
            for a in range(reads):
                out.jacobian[row, a, i] = seen.jacobian[row, a, 0]
        for k, offset in enumerate(sensor.offsets):
            before = pose[offset["part"]]
            pose[offset["part"]] = before + NUDGE
            plain.linearise(one, seen)
            pose[offset["part"]] = before
            for component in sensor.usable:
                row = component["row"]
                step = seen.expected[row, 0] - out.expected[row, i]
                out.jacobian[row, reads + k, i] = (
                    wrap(step) if component["angle"] else step
                ) / NUDGE
    for k in range(len(sensor.given)):
        pose[k] = sensor.given[k]


@routine
def _locate(sensor: Misaligned, scan: Scan, states: Gaussians, births: Births) -> None:
    """A start is as wrong as the sensor's pose makes it, and so is correlated with the offsets."""
    first, end, x, p = births.first, births.end, states.mean, states.covariance
    sensor.plain.size, axes = sensor.size, sensor.position[: 2 + (sensor.height > 0)]
    for i in range(first, end):
        births.first, births.end = i, i + 1
        sensor.plain.locate(scan, states, births)
        for k, a in enumerate(axes):
            sensor.given[k] = x[a, i]
        for offset in sensor.offsets:
            before = scan.pose[offset["part"]]
            scan.pose[offset["part"]] = before + NUDGE
            sensor.plain.locate(scan, states, births)
            scan.pose[offset["part"]] = before
            for k, a in enumerate(axes):
                p[a, offset["state"], i] = offset["variance"] * (x[a, i] - sensor.given[k]) / NUDGE
        sensor.plain.locate(scan, states, births)
        widen_start(p, i, axes, sensor.offsets)
    births.first, births.end = first, end


@subroutine
def widen_start(p: Matrices, i: int, axes: Indices, errors: Records) -> None:
    """Column i has each axis's covariance with each error's `state`. Mirror that, and add to the
    axes what the error's `variance` makes of them."""
    for a in axes:
        for error in errors:
            p[error["state"], a, i] = cross = p[a, error["state"], i]
            for b in axes:
                p[a, b, i] += cross * p[b, error["state"], i] / error["variance"]
