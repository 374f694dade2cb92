"""Sonar and radar: range and bearing, and optionally size and range rate.

With d = (x − x₀, y − y₀) from a sensor at (x₀, y₀, heading₀),

    range = |d|;   bearing = atan2(d) − heading₀;   range rate = (vx, vy) · d / |d|

A track starts at the converted measurement, whose covariance has the range's variance along d and
that of the bearing across it (Bar-Shalom, Li and Kirubarajan, 2001, section 10.4).
"""

import math
from typing import ClassVar

import numpy as np

from tracker.arrays import Floats, Reals
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import (
    NEAREST,
    Births,
    CompiledSensor,
    Located,
    located,
    start_at,
)
from tracker.models.sensing.equation import equation
from tracker.models.sensing.noise import covariance_of
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.spatial import in_space
from tracker.numerics.functions import atan2, wrap
from tracker.readings.measurement import Place
from tracker.readings.scan import Scan


class RangeBearing(BuiltInObserver):
    """Columns `range` and `bearing`; optionally `elevation`, `size`, `range_rate` and `score`."""

    required: ClassVar[tuple[str, ...]] = ("range", "bearing")
    optional: ClassVar = {"size": ("size",), "range_rate": ("vx", "vy")}
    angles = ("bearing",)
    copied = ("size",)
    reads: ClassVar[tuple[str, ...]] = ("x", "y", "vx", "vy", "size")
    locates = True
    profile = Profile(
        rank=40,
        needs=("range", "bearing"),
        takes=("elevation", "size", "range_rate", "score", "class"),
        headings={
            "range": "range distance dist rng rho r",
            "range_rate": "rangerate doppler radialvelocity radialspeed",
        },
        errors=({"bias": {"bearing": 0.03}},),
    )

    compensated: bool = False
    """`range_rate` already has a moving sensor's own velocity taken out of it."""

    def bounds(self, column: str) -> tuple[float, float]:
        if column == "range":  # noise can take a short range below zero, but not far
            return min(-1.0, self.bias.get(column, 0) - 10 * self.noise[column]), math.inf
        return super().bounds(column)

    @property
    def relative_rate(self) -> bool:
        return "range_rate" in self.measured and not self.compensated

    def compiled(self) -> CompiledSensor:
        if self.spatial:
            return in_space(self)
        rate = self.measured.index("range_rate") if "range_rate" in self.measured else -1
        return _Compiled(_polar, locate=_start, rate_row=rate)


class SpatialRangeBearing(RangeBearing):
    spatial = True
    required = ("range", "bearing", "elevation")
    optional: ClassVar = RangeBearing.optional | {"range_rate": ("vx", "vy", "vz")}
    reads = ("x", "y", "z", "vx", "vy", "vz", "size")


class _Compiled(CompiledSensor):
    rate_row: int
    """Of the range rate, or −1."""


@equation
def _polar(
    sensor: _Compiled, state: Reals, count: int, expected: Reals, jacobian: Floats | None
) -> None:
    """Within the range's noise of the sensor, a bearing turns too fast for any tangent to describe
    it, and its derivative is taken as at that range."""
    real, pose, mapping = state.dtype.type, sensor.pose, sensor.mapping
    rate, near = sensor.rate_row, sensor.noise[0, 0]
    x0, y0, turn, nearest = real(pose[0]), real(pose[1]), real(wrap(pose[2])), real(NEAREST)
    x, y, ranges, bearings = state[mapping[0]], state[mapping[1]], expected[0], expected[1]
    for i in range(count):
        dx, dy = x[i] - x0, y[i] - y0
        ranges[i] = np.sqrt(dx * dx + dy * dy)
        bearings[i] = wrap(atan2(dy, dx) - turn)
        if jacobian is not None:
            r = max(ranges[i], nearest)
            ux, uy = (dx / r, dy / r) if r > nearest else (1.0, 0.0)
            jacobian[0, 0, i], jacobian[0, 1, i] = ux, uy
            jacobian[1, 0, i], jacobian[1, 1, i] = -uy / max(r, near), ux / max(r, near)
    if rate >= 0 and mapping[2] >= 0:
        vx, vy = state[mapping[2]], state[mapping[3]]
        for i in range(count):
            r = max(ranges[i], nearest)
            along_x, along_y = (x[i] - x0) / r, (y[i] - y0) / r
            expected[rate, i] = vx[i] * along_x + vy[i] * along_y
            if jacobian is not None:
                across = (vy[i] * along_x - vx[i] * along_y) / r
                jacobian[rate, 0, i], jacobian[rate, 1, i] = -along_y * across, along_x * across
                jacobian[rate, 2, i], jacobian[rate, 3, i] = along_x, along_y


@subroutine
def _converted(
    values: Floats, first: int, j: int, pose: Place, noise: Floats, added: Floats
) -> Located:
    distance, bearing = values[0, j], values[1, j]
    r = max(distance, noise[0, 0] / 10)  # on the side where the bearing says it is
    c, s = math.cos(bearing + pose[2]), math.sin(bearing + pose[2])
    along = covariance_of(noise, values, first, j, 0, 0, r) + added[0]
    # The true range may be `along` away from the reading, so this is never zero.
    across = (r * r + along) * (covariance_of(noise, values, first, j, 1, 1, r) + added[1])
    return located(pose[0] + r * c, pose[1] + r * s, c, s, along, across, 0.0)


@routine
def _start(sensor: _Compiled, scan: Scan, states: Gaussians, births: Births) -> None:
    pose, values, rate = (scan.pose[0], scan.pose[1], scan.pose[2]), scan.values, sensor.rate_row
    mean, covariance, vx, vy = states.mean, states.covariance, sensor.mapping[2], sensor.mapping[3]
    for i in range(births.first, births.end):
        j, first = births.detection[i], sensor.first_variance
        start_at(states, i, _converted(values, first, j, pose, sensor.noise, scan.variance))
        if rate >= 0 and vx >= 0 and not scan.absent >> rate & 1:
            c, s = math.cos(values[1, j] + pose[2]), math.sin(values[1, j] + pose[2])
            change = values[rate, j] - c * mean[vx, i] - s * mean[vy, i]
            rate_variance = covariance_of(sensor.noise, values, first, j, rate, rate, 0.0)
            along, across = rate_variance + scan.variance[rate], covariance[vx, vx, i]
            u, v = mean[vx, i] + c * change, mean[vy, i] + s * change
            mean[vx, i], mean[vy, i], uu, uv, vv = located(u, v, c, s, along, across, 0.0)
            covariance[vx, vx, i], covariance[vy, vy, i] = uu, vv
            covariance[vx, vy, i] = covariance[vy, vx, i] = uv
