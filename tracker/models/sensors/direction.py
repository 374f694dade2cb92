"""One array that hears or sees directions, and never a range. Its tracks are in angle alone.

With (a, l, h) = Rᵀ·u, the unit vector u ahead of, left of and above a sensor whose attitude is R,

    bearing = atan2(l, a);   elevation = atan2(h, |(a, l)|)

`noise.bearing` is that at the horizon. The same error is 1 / cos(elevation) times as much bearing
higher up, where the meridians close in.
"""

import math
from typing import ClassVar

from tracker.arrays import Floats, Reals
from tracker.geometry.attitude import axes_of, direction, to_world
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import Births, CompiledSensor, Prediction
from tracker.models.sensing.equation import equation
from tracker.models.sensing.noise import covariance_of
from tracker.models.sensing.profile import Profile
from tracker.numerics.triples import Triple, dot, gathered
from tracker.readings.scan import Scan


class Direction(BuiltInObserver):
    """The column `bearing`, and optionally `elevation`. The motion has to be `angular`."""

    required: ClassVar[tuple[str, ...]] = ("bearing",)
    angles = ("bearing",)
    reads: ClassVar[tuple[str, ...]] = ("ux", "uy")
    locates = True
    profile = Profile(rank=81, needs=("bearing",), takes=("elevation", "score", "class"))

    @property
    def placeless(self) -> bool:
        return False

    def compiled(self) -> CompiledSensor:
        return CompiledSensor(_angles, linearise=_linearise, locate=_start)


class SpatialDirection(Direction):
    spatial = True
    curved = True
    required = ("bearing", "elevation")
    reads = ("ux", "uy", "uz")


@subroutine
def _seen(sensor: CompiledSensor, state: Reals, i: int) -> Triple:
    """Column i in the sensor's frame."""
    u, pose = gathered(state, sensor.mapping, i), sensor.pose
    ahead, left, up = axes_of(pose[2], pose[4], pose[5])
    return dot(ahead, u), dot(left, u), dot(up, u)


@equation
def _angles(sensor: CompiledSensor, state: Reals, count: int, expected: Reals) -> None:
    for i in range(count):
        ahead, left, up = _seen(sensor, state, i)
        expected[0, i] = math.atan2(left, ahead)
        if len(sensor.mapping) == 3:
            expected[1, i] = math.atan2(up, math.hypot(ahead, left))


@routine
def _linearise(sensor: CompiledSensor, states: Gaussians, out: Prediction) -> None:
    """Within the noise of the zenith a bearing says nothing, and is weighed as at that distance."""
    pose, noise, axes = sensor.pose, sensor.noise[0, 0], len(sensor.mapping)
    attitude = axes_of(pose[2], pose[4], pose[5])
    for i in range(states.count):
        ahead, left, up = _seen(sensor, states.mean, i)
        bearing, elevation = math.atan2(left, ahead), math.atan2(up, math.hypot(ahead, left))
        c, s, level = math.cos(bearing), math.sin(bearing), max(math.cos(elevation), min(noise, 1))
        out.expected[0, i] = bearing
        _put(out.jacobian[0], i, axes, to_world(attitude, -s / level, c / level, 0.0))
        if axes == 3:
            out.expected[1, i], out.left_out[0, i] = elevation, noise**2 * (1 / level**2 - 1)
            out.left_out[1, i] = 0.0
            _put(out.jacobian[1], i, axes, direction(attitude, bearing, elevation + math.pi / 2))


@subroutine
def _put(slopes: Floats, i: int, axes: int, slope: Triple) -> None:
    for a in range(axes):
        slopes[a, i] = slope[a]


@routine
def _start(sensor: CompiledSensor, scan: Scan, states: Gaussians, births: Births) -> None:
    """Along u, which no reading depends on, the variance is that of the bearing."""
    rows, values, first = sensor.mapping, scan.values, sensor.first_variance
    attitude, last = axes_of(scan.pose[2], scan.pose[4], scan.pose[5]), len(rows) - 2
    for i in range(births.first, births.end):
        j = births.detection[i]
        bearing, elevation = values[0, j], values[1, j] if last else 0.0
        u = direction(attitude, bearing, elevation)
        up = direction(attitude, bearing, elevation + math.pi / 2)
        level = covariance_of(sensor.noise, values, first, j, 0, 0, 0.0) + scan.variance[0]
        rise = covariance_of(sensor.noise, values, first, j, last, last, 0.0) + scan.variance[last]
        for a in range(len(rows)):
            states.mean[rows[a], i] = u[a]
            for b in range(len(rows)):
                entry = level * (a == b) + (rise - level) * up[a] * up[b]
                states.covariance[rows[a], rows[b], i] = entry
