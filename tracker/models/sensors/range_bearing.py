"""Sonar and radar: range and bearing, and optionally size and range rate."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from tracker.arrays import Floats, Ints, Reals
from tracker.messages import Message
from tracker.models.sensors.base import Measurement, Place
from tracker.models.sensors.observer import Observer, without
from tracker.numerics import kernel
from tracker.numerics.functions import atan2, wrap
from tracker.settings import Limits

NEAREST = 1e-6
"""Closer than this, a target has no direction from the sensor."""


class RangeBearing(Observer):
    """Columns `range` and `bearing`, and optionally `size`, `range_rate` and `score`."""

    required = ("range", "bearing")
    optional: ClassVar = {"size": ("size",), "range_rate": ("vx", "vy")}
    angles = ("bearing",)
    reads = ("x", "y", "vx", "vy", "size")
    locates = True

    @cached_property
    def _layout(self) -> tuple[int, int, float]:
        size, rate = (self.measured.index(c) if c in self.measured else -1 for c in self.optional)
        return size, rate, self.noise["range"]

    def bounds(self, column: str) -> tuple[float, float]:
        if column == "range":  # noise can take a short range below zero, but not far
            return min(-1.0, self.bias.get(column, 0) - 10 * self.noise[column]), math.inf
        return super().bounds(column)

    def read(
        self, name: str, message: Message, limits: Limits, previous: Measurement | None = None
    ) -> Measurement:
        """As for any sensor, with a moving sensor's own velocity taken out of `range_rate`."""
        measurement = Observer.read(self, name, message, limits)
        rate = self._layout[1]
        if rate < 0 or ("pose_x" not in message and "pose_y" not in message):
            return measurement
        if previous is None or abs(dt := measurement.t - previous.t) < 1e-6:
            return without(measurement, "range_rate")
        (x, y, heading), values = measurement.pose, measurement.values
        vx, vy = (x - previous.pose[0]) / dt, (y - previous.pose[1]) / dt
        values[rate] += vx * np.cos(values[1] + heading) + vy * np.sin(values[1] + heading)
        return measurement

    def observe(self, state: Reals, count: int, where: Ints, pose: Place, expected: Reals) -> None:
        _observe(state, count, where, *pose, *self._layout, expected, None)

    def linearise(
        self, state: Floats, count: int, where: Ints, pose: Place, expected: Floats, slope: Floats
    ) -> None:
        _observe(state, count, where, *pose, *self._layout, expected, slope)

    def locate(self, measurement: Measurement, place: Floats) -> None:
        _locate(measurement.values, *measurement.pose, *self._spreads, place)

    @cached_property
    def _spreads(self) -> tuple[float, float, float, float]:
        noise, growth = self.noise, self.noise_growth
        return (
            noise["range"],
            growth.get("range", 0.0),
            noise["bearing"],
            growth.get("bearing", 0.0),
        )


@kernel
def _observe(
    state: Reals,
    count: int,
    where: Ints,
    at_x: float,
    at_y: float,
    heading: float,
    size: int,
    rate: int,
    blur: float,
    expected: Reals,
    slope: Floats | None,
) -> None:
    """`size` and `rate` are the rows of `expected` for those columns, or −1.

    Within `blur` of the sensor, a bearing turns too fast for any tangent to describe it, and its
    derivative is taken as at that range.
    """
    real = state.dtype.type
    x0, y0, turn, nearest = real(at_x), real(at_y), real(wrap(heading)), real(NEAREST)
    x, y, ranges, bearings = state[where[0]], state[where[1]], expected[0], expected[1]
    for i in range(count):
        dx, dy = x[i] - x0, y[i] - y0
        ranges[i] = np.sqrt(dx * dx + dy * dy)
        bearings[i] = wrap(atan2(dy, dx) - turn)
        if slope is not None:
            r = max(ranges[i], nearest)
            ux, uy = (dx / r, dy / r) if r > nearest else (1.0, 0.0)
            slope[i, 0, 0], slope[i, 0, 1] = ux, uy
            slope[i, 1, 0], slope[i, 1, 1] = -uy / max(r, blur), ux / max(r, blur)
    if size >= 0 and where[4] >= 0:
        for i in range(count):
            expected[size, i] = state[where[4], i]
            if slope is not None:
                slope[i, size, 4] = 1.0
    if rate >= 0 and where[2] >= 0:
        vx, vy = state[where[2]], state[where[3]]
        for i in range(count):
            r = max(ranges[i], nearest)
            along_x, along_y = (x[i] - x0) / r, (y[i] - y0) / r
            expected[rate, i] = vx[i] * along_x + vy[i] * along_y
            if slope is not None:
                across = (vy[i] * along_x - vx[i] * along_y) / r
                slope[i, rate, 0], slope[i, rate, 1] = -along_y * across, along_x * across
                slope[i, rate, 2], slope[i, rate, 3] = along_x, along_y


@kernel
def _locate(
    values: Floats,
    x: float,
    y: float,
    heading: float,
    range_noise: float,
    range_growth: float,
    bearing_noise: float,
    bearing_growth: float,
    place: Floats,
) -> None:
    for j in range(values.shape[1]):
        r = max(values[0, j], range_noise / 10)  # on the side where the bearing says it is
        c, s = math.cos(values[1, j] + heading), math.sin(values[1, j] + heading)
        along = (range_noise + range_growth * r) ** 2
        # The true range may be `along` away from the reading, so this is never zero.
        across = (r * r + along) * (bearing_noise + bearing_growth * r) ** 2
        place[j, 0], place[j, 1] = x + r * c, y + r * s
        place[j, 2] = along * c * c + across * s * s
        place[j, 3] = (along - across) * c * s
        place[j, 4] = along * s * s + across * c * c
