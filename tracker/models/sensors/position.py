"""Cameras, lidars and satellite fixes: a position in the sensor's frame, and optionally size.

(x, y) read = R(heading₀)ᵀ · (x − x₀, y − y₀),  for a sensor at (x₀, y₀, heading₀)
"""

import math
from typing import ClassVar

from tracker.arrays import Floats, Ints, Reals
from tracker.geometry.gaussians import Gaussians
from tracker.jit import kernel, routine, subroutine
from tracker.models.sensing.compiled import (
    Births,
    CompiledSensor,
    Located,
    Prediction,
    located,
    start_at,
)
from tracker.models.sensing.noise import covariance_of
from tracker.models.sensing.observer import Observer
from tracker.readings.measurement import Measurement, Place
from tracker.readings.scan import Scan


class Position(Observer):
    """Columns `x` and `y`, and optionally `z`, `size` and `score`."""

    required: ClassVar[tuple[str, ...]] = ("x", "y")
    optional: ClassVar = {"size": ("size",)}
    reads: ClassVar[tuple[str, ...]] = ("x", "y", "size")
    locates = True

    def observe(
        self, state: Reals, count: int, mapping: Ints, pose: Place, expected: Reals
    ) -> None:
        _observe(state, count, mapping, pose, "size" in self.noise, expected, None)

    def linearise(
        self,
        state: Floats,
        count: int,
        mapping: Ints,
        pose: Place,
        expected: Floats,
        jacobian: Floats,
    ) -> None:
        _observe(
            state, count, mapping, pose, "size" in self.noise, expected, jacobian.transpose(1, 2, 0)
        )

    def locate(self, measurement: Measurement, place: Floats) -> None:
        m = measurement
        _locate(m.values, self.first_variance, m.pose, self.noise_table, m.added, place)

    def compiled(self) -> CompiledSensor:
        sized = "size" in self.noise
        return _Compiled(linearise=_linearise, locate=_start, sized=sized)

    def recentred(self, reading: Floats, pose: Place, x: float, y: float) -> tuple[Floats, Place]:
        c, s, dx, dy = math.cos(pose[2]), math.sin(pose[2]), x - pose[0], y - pose[1]
        moved = reading.copy()
        moved[0] -= c * dx + s * dy
        moved[1] -= c * dy - s * dx
        return moved, (0.0, 0.0, pose[2])

    def distance(self, reading: Floats) -> float:
        return math.hypot(reading[0], reading[1])


@kernel
def _observe(
    state: Reals,
    count: int,
    mapping: Ints,
    pose: Place,
    sized: bool,
    expected: Reals,
    jacobian: Floats | None,
) -> None:
    real = state.dtype.type
    x0, y0, c, s = real(pose[0]), real(pose[1]), real(math.cos(pose[2])), real(math.sin(pose[2]))
    x, y, ahead, left = state[mapping[0]], state[mapping[1]], expected[0], expected[1]
    for i in range(count):
        dx, dy = x[i] - x0, y[i] - y0
        ahead[i], left[i] = c * dx + s * dy, c * dy - s * dx
        if jacobian is not None:
            jacobian[0, 0, i], jacobian[0, 1, i], jacobian[1, 0, i], jacobian[1, 1, i] = c, s, -s, c
    if sized and mapping[2] >= 0:
        for i in range(count):
            expected[2, i] = state[mapping[2], i]
            if jacobian is not None:
                jacobian[2, 2, i] = 1.0


@subroutine
def _converted(
    values: Floats, first: int, j: int, pose: Place, noise: Floats, added: Floats
) -> Located:
    ahead, left = values[0, j], values[1, j]
    c, s, r = math.cos(pose[2]), math.sin(pose[2]), math.sqrt(ahead * ahead + left * left)
    along = covariance_of(noise, values, first, j, 0, 0, r) + added[0]
    across = covariance_of(noise, values, first, j, 1, 1, r) + added[1]
    x, y = pose[0] + c * ahead - s * left, pose[1] + s * ahead + c * left
    return located(x, y, c, s, along, across, covariance_of(noise, values, first, j, 0, 1, r))


@kernel
def _locate(
    values: Floats, first: int, pose: Place, noise: Floats, added: Floats, out: Floats
) -> None:
    for j in range(values.shape[1]):
        for k, value in enumerate(_converted(values, first, j, pose, noise, added)):
            out[j, k] = value


class _Compiled(CompiledSensor):
    sized: bool


@routine
def _linearise(sensor: _Compiled, states: Gaussians, out: Prediction) -> None:
    pose, sized = (sensor.pose[0], sensor.pose[1], sensor.pose[2]), sensor.sized
    _observe(states.mean, states.count, sensor.mapping, pose, sized, out.expected, out.jacobian)


@routine
def _start(sensor: _Compiled, scan: Scan, states: Gaussians, births: Births) -> None:
    pose, values = (scan.pose[0], scan.pose[1], scan.pose[2]), scan.values
    for i in range(births.first, births.end):
        j, first = births.detection[i], sensor.first_variance
        start_at(states, i, _converted(values, first, j, pose, sensor.noise, scan.variance))
