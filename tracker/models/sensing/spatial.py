"""Sensors in three dimensions: what the planar ones become when they measure `z` or `elevation`.

With (a, l, u) = Rᵀ·(p − p₀), the target's place ahead of, left of and above a sensor at p₀ whose
attitude is R,

    (x, y, z) read = (a, l, u);   range = |(a, l, u)|;   range rate = v · (p − p₀) / range
    bearing = atan2(l, a);   elevation = atan2(u, |(a, l)|)

A track starts at the converted measurement, with the covariance J·C·Jᵀ, where C is the reading's
and J the derivative of p by the reading (Bar-Shalom, Li and Kirubarajan, 2001, section 10.4).
"""

import math
from typing import Any

import numpy as np

from tracker.arrays import Floats, Indices, Matrix, Reals
from tracker.geometry.attitude import Axes, axes_of, direction, to_world
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine, subroutine
from tracker.models.sensing.compiled import NEAREST, Births, CompiledSensor
from tracker.models.sensing.equation import equation
from tracker.models.sensing.noise import covariance_of
from tracker.models.sensing.observer import Observer
from tracker.numerics.functions import atan2
from tracker.numerics.triples import Triple
from tracker.readings.scan import Scan

COLUMNS = ("x", "y", "z", "range", "bearing", "elevation", "range_rate")
AHEAD, LEFT, UP, RANGE, BEARING, ELEVATION, RATE, COPIED = range(8)
"""The kinds of column."""
VELOCITY = 3
"""Where it starts among the states that a sensor with a range rate reads."""


class _Compiled(CompiledSensor):
    kinds: Indices
    """By measured column."""
    near: float
    found: Matrix
    """Scratch: a detection's place, and below that its covariance."""


def in_space(sensor: Observer, **methods: Any) -> CompiledSensor:
    """The model of a sensor whose first states are x, y and z."""
    kinds = np.array([COLUMNS.index(c) if c in COLUMNS else COPIED for c in sensor.measured])
    methods |= {"locate": _start} if sensor.locates else {}
    near = sensor.noise.get("range", NEAREST)
    return _Compiled(_solid, kinds=kinds, near=near, found=np.zeros((4, 3)), **methods)


@subroutine
def _along(axis: Triple, dx: float, dy: float, dz: float, real: type) -> float:
    return real(axis[0]) * dx + real(axis[1]) * dy + real(axis[2]) * dz


@subroutine
def _gradient(kind: int, ahead: float, left: float, up: float, near: float) -> Triple:
    """Of a column, in the sensor's frame. Within `near` of where an angle has no meaning it turns
    too fast for any tangent, and its derivative is taken as at that distance."""
    if kind <= UP:
        return 1.0 * (kind == AHEAD), 1.0 * (kind == LEFT), 1.0 * (kind == UP)
    level = math.sqrt(ahead * ahead + left * left)
    slant = math.sqrt(level * level + up * up)
    c, s = (ahead / level, left / level) if level > NEAREST else (1.0, 0.0)
    flat, steep = (level / slant, up / slant) if slant > NEAREST else (1.0, 0.0)
    if kind == RANGE:
        return c * flat, s * flat, steep
    if kind == BEARING:
        return -s / max(level, near), c / max(level, near), 0.0
    return -c * steep / max(slant, near), -s * steep / max(slant, near), flat / max(slant, near)


@equation
def _solid(
    sensor: _Compiled, state: Reals, count: int, expected: Reals, jacobian: Floats | None
) -> None:
    pose, mapping, kinds, near = sensor.pose, sensor.mapping, sensor.kinds, sensor.near
    real, axes = state.dtype.type, axes_of(pose[2], pose[4], pose[5])
    x0, y0, z0 = real(pose[0]), real(pose[1]), real(pose[3])
    x, y, z = state[mapping[0]], state[mapping[1]], state[mapping[2]]
    for c in range(len(kinds)):
        kind, out = kinds[c], expected[c]
        if kind == RATE:
            for i in range(count if mapping[VELOCITY + 2] >= 0 else 0):
                apart, rate = (x[i] - x0, y[i] - y0, z[i] - z0), real(0)
                r = max(np.sqrt(apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2), real(NEAREST))
                for k in range(3):
                    rate += state[mapping[VELOCITY + k], i] * apart[k] / r
                out[i] = rate
                if jacobian is not None:
                    for k in range(3):
                        across = state[mapping[VELOCITY + k], i] - rate * apart[k] / r
                        jacobian[c, k, i], jacobian[c, VELOCITY + k, i] = across / r, apart[k] / r
        elif kind != COPIED:
            for i in range(count):
                dx, dy, dz = x[i] - x0, y[i] - y0, z[i] - z0
                ahead, left = _along(axes[0], dx, dy, dz, real), _along(axes[1], dx, dy, dz, real)
                up, level = _along(axes[2], dx, dy, dz, real), ahead * ahead + left * left
                if kind <= UP:
                    out[i] = ahead if kind == AHEAD else left if kind == LEFT else up
                elif kind == RANGE:
                    out[i] = np.sqrt(level + up * up)
                else:
                    rise, run = (left, ahead) if kind == BEARING else (up, np.sqrt(level))
                    out[i] = atan2(rise, run)
                if jacobian is not None:
                    slope = to_world(axes, *_gradient(kind, ahead, left, up, near))
                    jacobian[c, 0, i], jacobian[c, 1, i], jacobian[c, 2, i] = slope


@subroutine
def _convert(sensor: _Compiled, values: Floats, j: int, pose: Floats, added: Floats) -> None:
    """Write where detection j is into `found`."""
    axes, found, first = axes_of(pose[2], pose[4], pose[5]), sensor.found, sensor.first_variance
    one, two, three = values[0, j], values[1, j], values[2, j]
    polar = sensor.kinds[0] == RANGE
    r = max(one, sensor.near / 10) if polar else math.sqrt(one * one + two * two + three * three)
    lengths, offset = (1.0, 1.0, 1.0), to_world(axes, one, two, three)
    if polar:
        axes = _polar_axes(axes, two, three)
        # The truth may be a standard deviation from the reading, so no length is ever zero.
        reach = math.sqrt(r * r + covariance_of(sensor.noise, values, first, j, 0, 0, r))
        level = math.cos(three) ** 2 + covariance_of(sensor.noise, values, first, j, 2, 2, r)
        lengths = 1.0, reach * math.sqrt(level), reach
        offset = to_world(axes, r, 0.0, 0.0)
    for a in range(3):
        found[0, a] = pose[a + a // 2] + offset[a]
        for b in range(a + 1):
            total = 0.0
            for c in range(3):
                for d in range(3):
                    noise = covariance_of(sensor.noise, values, first, j, c, d, r)
                    noise += added[c] * (c == d)
                    total += axes[c][a] * lengths[c] * noise * lengths[d] * axes[d][b]
            found[1 + a, b] = found[1 + b, a] = total


@subroutine
def _polar_axes(axes: Axes, bearing: float, elevation: float) -> Axes:
    """The directions in which range, bearing and elevation grow."""
    c = math.cos(bearing)
    s = math.sin(bearing)
    flat = math.cos(elevation)
    steep = math.sin(elevation)
    return (
        to_world(axes, c * flat, s * flat, steep),
        to_world(axes, -s, c, 0.0),
        to_world(axes, -c * steep, -s * steep, flat),
    )


@routine
def _start(sensor: _Compiled, scan: Scan, states: Gaussians, births: Births) -> None:
    mapping, found = sensor.mapping, sensor.found
    for i in range(births.first, births.end):
        _convert(sensor, scan.values, births.detection[i], scan.pose, scan.variance)
        for a in range(3):
            states.mean[mapping[a], i] = found[0, a]
            for b in range(3):
                states.covariance[mapping[a], mapping[b], i] = found[1 + a, b]
        for c in range(sensor.size):
            row = sensor.components[c]["row"]
            if sensor.kinds[row] == RATE:
                _start_velocity(sensor, scan, states, i, births.detection[i], row)


@subroutine
def _start_velocity(
    sensor: _Compiled, scan: Scan, states: Gaussians, i: int, j: int, row: int
) -> None:
    """Replace what the prior, whose axes are independent, says along the line of sight."""
    mean, p, v, pose = states.mean, states.covariance, sensor.mapping[VELOCITY:], scan.pose
    sight = direction(axes_of(pose[2], pose[4], pose[5]), scan.values[1, j], scan.values[2, j])
    noise = covariance_of(sensor.noise, scan.values, sensor.first_variance, j, row, row, 0.0)
    gain, change, prior = sensor.found[0], scan.values[row, j], 0.0
    for a in range(3):
        gain[a] = p[v[a], v[a], i] * sight[a]
        change, prior = change - sight[a] * mean[v[a], i], prior + sight[a] * gain[a]
    for a in range(3):
        mean[v[a], i] += gain[a] / prior * change
        for b in range(3):
            p[v[a], v[b], i] += gain[a] * gain[b] * (noise + scan.variance[row] - prior) / prior**2
