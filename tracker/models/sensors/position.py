"""Cameras, lidars and satellite fixes: a position in the sensor's frame, and optionally size."""

import math
from functools import cached_property
from typing import ClassVar

from tracker.arrays import Floats, Ints, Reals
from tracker.models.sensors.base import Measurement, Place
from tracker.models.sensors.observer import Observer
from tracker.numerics import kernel


class Position(Observer):
    """Columns `x` and `y`, and optionally `size` and `score`."""

    required = ("x", "y")
    optional: ClassVar = {"size": ("size",)}
    reads = ("x", "y", "size")
    locates = True

    def observe(self, state: Reals, count: int, where: Ints, pose: Place, expected: Reals) -> None:
        _observe(state, count, where, *pose, "size" in self.noise, expected, None)

    def linearise(
        self, state: Floats, count: int, where: Ints, pose: Place, expected: Floats, slope: Floats
    ) -> None:
        _observe(state, count, where, *pose, "size" in self.noise, expected, slope)

    def locate(self, measurement: Measurement, place: Floats) -> None:
        _locate(measurement.values, *measurement.pose, *self._spreads, place)

    def recentred(self, reading: Floats, pose: Place, x: float, y: float) -> tuple[Floats, Place]:
        c, s, dx, dy = math.cos(pose[2]), math.sin(pose[2]), x - pose[0], y - pose[1]
        moved = reading.copy()
        moved[0] -= c * dx + s * dy
        moved[1] -= c * dy - s * dx
        return moved, (0.0, 0.0, pose[2])

    def distance(self, reading: Floats) -> float:
        return math.hypot(reading[0], reading[1])

    @cached_property
    def _spreads(self) -> tuple[float, float, float, float]:
        growth = self.noise_growth
        return self.noise["x"], growth.get("x", 0.0), self.noise["y"], growth.get("y", 0.0)


@kernel
def _observe(
    state: Reals,
    count: int,
    where: Ints,
    at_x: float,
    at_y: float,
    heading: float,
    sized: bool,
    expected: Reals,
    slope: Floats | None,
) -> None:
    real = state.dtype.type
    x0, y0, c, s = real(at_x), real(at_y), real(math.cos(heading)), real(math.sin(heading))
    x, y, ahead, left = state[where[0]], state[where[1]], expected[0], expected[1]
    for i in range(count):
        dx, dy = x[i] - x0, y[i] - y0
        ahead[i], left[i] = c * dx + s * dy, c * dy - s * dx
        if slope is not None:
            slope[i, 0, 0], slope[i, 0, 1], slope[i, 1, 0], slope[i, 1, 1] = c, s, -s, c
    if sized and where[2] >= 0:
        for i in range(count):
            expected[2, i] = state[where[2], i]
            if slope is not None:
                slope[i, 2, 2] = 1.0


@kernel
def _locate(
    values: Floats,
    x: float,
    y: float,
    heading: float,
    x_noise: float,
    x_growth: float,
    y_noise: float,
    y_growth: float,
    place: Floats,
) -> None:
    c, s = math.cos(heading), math.sin(heading)
    for j in range(values.shape[1]):
        ahead, left = values[0, j], values[1, j]
        r = math.sqrt(ahead * ahead + left * left)
        along, across = (x_noise + x_growth * r) ** 2, (y_noise + y_growth * r) ** 2
        place[j, 0], place[j, 1] = x + c * ahead - s * left, y + s * ahead + c * left
        place[j, 2] = along * c * c + across * s * s
        place[j, 3] = (along - across) * c * s
        place[j, 4] = along * s * s + across * c * c
