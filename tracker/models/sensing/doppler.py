"""A point's Doppler beside its x, y and z, as a radar that gives a point cloud has.

    range rate = v · u,   where u = (p − p₀) / |p − p₀| is the line of sight from a sensor at p₀

A track starts with its velocity along u from that reading, and across u from the prior.
"""

import math

import numpy as np

from tracker.arrays import Floats, Reals
from tracker.geometry.attitude import axes_of, to_world
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.sensing.compiled import NEAREST, Births, CompiledSensor
from tracker.models.sensing.equation import equation
from tracker.models.sensing.noise import covariance_of
from tracker.numerics.triples import Triple
from tracker.readings.scan import Scan


class _Compiled(CompiledSensor):
    axes: int
    """It reads so many states of position, and then as many of velocity."""
    rate_row: int


def with_doppler(axes: int, rate_row: int, recentre: object) -> CompiledSensor:
    return _Compiled(_point, locate=_start, recentre=recentre, axes=axes, rate_row=rate_row)


@equation
def _point(
    sensor: _Compiled, state: Reals, count: int, expected: Reals, jacobian: Floats | None
) -> None:
    real, pose, mapping, n = state.dtype.type, sensor.pose, sensor.mapping, sensor.axes
    axes, row = axes_of(pose[2], pose[4], pose[5]), sensor.rate_row
    for i in range(count):
        dx, dy = state[mapping[0], i] - real(pose[0]), state[mapping[1], i] - real(pose[1])
        apart = dx, dy, state[mapping[2], i] - real(pose[3]) if n == 3 else real(0)
        for c in range(n):
            expected[c, i] = axes[c][0] * apart[0] + axes[c][1] * apart[1] + axes[c][2] * apart[2]
            if jacobian is not None:
                for k in range(n):
                    jacobian[c, k, i] = axes[c][k]
        if mapping[2 * n - 1] >= 0:
            r, rate = max(np.sqrt(dx * dx + dy * dy + apart[2] ** 2), real(NEAREST)), 0.0
            for k in range(n):
                rate += state[mapping[n + k], i] * apart[k] / r
            expected[row, i] = rate
            if jacobian is not None:
                for k in range(n):
                    across = state[mapping[n + k], i] - rate * apart[k] / r
                    jacobian[row, k, i] = across / max(r, sensor.noise[0, 0])
                    jacobian[row, n + k, i] = apart[k] / r


@routine
def _start(sensor: _Compiled, scan: Scan, states: Gaussians, births: Births) -> None:
    pose, values, mapping, n = scan.pose, scan.values, sensor.mapping, sensor.axes
    axes, first, heard = axes_of(pose[2], pose[4], pose[5]), sensor.first_variance, False
    for c in range(sensor.size):
        heard |= sensor.components[c]["row"] == sensor.rate_row
    for i in range(births.first, births.end):
        j = births.detection[i]
        offset = to_world(axes, values[0, j], values[1, j], values[2, j] if n == 3 else 0.0)
        r = math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2)
        xx = covariance_of(sensor.noise, values, first, j, 0, 0, r) + scan.variance[0]
        yy = covariance_of(sensor.noise, values, first, j, 1, 1, r) + scan.variance[1]
        xy, xz, yz, zz = covariance_of(sensor.noise, values, first, j, 0, 1, r), 0.0, 0.0, 0.0
        if n == 3:
            xz = covariance_of(sensor.noise, values, first, j, 0, 2, r)
            yz = covariance_of(sensor.noise, values, first, j, 1, 2, r)
            zz = covariance_of(sensor.noise, values, first, j, 2, 2, r) + scan.variance[2]
        half = to_world(axes, xx, xy, xz), to_world(axes, xy, yy, yz), to_world(axes, xz, yz, zz)
        for a in range(n):
            states.mean[mapping[a], i] = pose[a + a // 2] + offset[a]
            turned = to_world(axes, half[0][a], half[1][a], half[2][a])
            for b in range(a + 1):
                states.covariance[mapping[a], mapping[b], i] = turned[b]
                states.covariance[mapping[b], mapping[a], i] = turned[b]
        if heard and r > NEAREST:
            row = sensor.rate_row
            noise = covariance_of(sensor.noise, values, first, j, row, row, r) + scan.variance[row]
            sight = offset[0] / r, offset[1] / r, offset[2] / r
            _start_velocity(sensor, states, i, sight, values[row, j], noise)


@subroutine
def _start_velocity(
    sensor: _Compiled, states: Gaussians, i: int, sight: Triple, rate: float, noise: float
) -> None:
    """A Kalman update of the prior, whose axes are independent."""
    mean, p, n, v = states.mean, states.covariance, sensor.axes, sensor.mapping[sensor.axes :]
    upward = p[v[2], v[2], i] * sight[2] if n == 3 else 0.0
    gain, total = (p[v[0], v[0], i] * sight[0], p[v[1], v[1], i] * sight[1], upward), noise
    for a in range(n):
        rate, total = rate - sight[a] * mean[v[a], i], total + sight[a] * gain[a]
    for a in range(n):
        mean[v[a], i] += gain[a] / total * rate
        for b in range(n):
            p[v[a], v[b], i] -= gain[a] * gain[b] / total
