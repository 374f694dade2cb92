"""A body's attitude: R = Rz(heading)·Ry(pitch)·Rx(roll) takes its axes to the world's.

Its x is ahead, y to the left and z up, and each turn is right-handed, as in ROS (REP 103). So a
positive pitch lowers the nose, and a positive roll raises the left side.
"""

import math

from tracker.jit import shared
from tracker.numerics.triples import Triple, dot

Axes = tuple[Triple, Triple, Triple]
"""The columns of R: the directions ahead, left and up."""


@shared
def axes_of(heading: float, pitch: float, roll: float) -> Axes:
    c, s = math.cos(heading), math.sin(heading)
    cp, sp, cr, sr = math.cos(pitch), math.sin(pitch), math.cos(roll), math.sin(roll)
    return (
        (c * cp, s * cp, -sp),
        (c * sp * sr - s * cr, s * sp * sr + c * cr, cp * sr),
        (c * sp * cr + s * sr, s * sp * cr - c * sr, cp * cr),
    )


@shared
def to_world(axes: Axes, ahead: float, left: float, up: float) -> Triple:
    a, b, c = axes
    return (
        a[0] * ahead + b[0] * left + c[0] * up,
        a[1] * ahead + b[1] * left + c[1] * up,
        a[2] * ahead + b[2] * left + c[2] * up,
    )


@shared
def composed(outer: Axes, inner: Axes) -> Axes:
    """The product of two matrices, each given by its columns."""
    return to_world(outer, *inner[0]), to_world(outer, *inner[1]), to_world(outer, *inner[2])


@shared
def transposed(axes: Axes) -> Axes:
    a, b, c = axes
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@shared
def direction(axes: Axes, bearing: float, elevation: float) -> Triple:
    """The unit vector, in the world, along which the body sees these angles."""
    level = math.cos(elevation)
    return to_world(axes, level * math.cos(bearing), level * math.sin(bearing), math.sin(elevation))


@shared
def angles_of(axes: Axes) -> Triple:
    """Heading, pitch and roll. Straight up or down, any heading will do, and roll makes it good."""
    (x, y, z), left, up = axes
    heading = math.atan2(y, x)
    c, s = math.cos(heading), math.sin(heading)
    roll = math.atan2(s * up[0] - c * up[1], c * left[1] - s * left[0])
    return heading, math.atan2(-z, math.hypot(x, y)), roll


@shared
def rotation(turn: Triple) -> Axes:
    """About this vector, by as many radians as it is long (Rodrigues' formula)."""
    x, y, z = turn
    half = max(math.sqrt(x * x + y * y + z * z) / 2, 1e-150)
    sinc = math.sin(half) / half
    s, c = sinc * math.cos(half), sinc * sinc / 2
    return (
        (1 - c * (y * y + z * z), c * x * y + s * z, c * x * z - s * y),
        (c * x * y - s * z, 1 - c * (x * x + z * z), c * y * z + s * x),
        (c * x * z + s * y, c * y * z - s * x, 1 - c * (x * x + y * y)),
    )


@shared
def turn_between(start: Axes, end: Axes) -> Triple:
    """The shortest vector, in the world, whose `rotation` takes one attitude to another."""
    a, b, c = composed(end, transposed(start))
    axis = b[2] - c[1], c[0] - a[2], a[1] - b[0]
    sine, cosine = math.sqrt(dot(axis, axis)), a[0] + b[1] + c[2] - 1  # both are doubled
    if sine < 1e-7 and cosine < 0:  # half a turn: each column of R + I lies along the axis
        axis = (a[0] + 1, a[1], a[2]) if a[0] >= b[1] else (b[0], b[1] + 1, b[2])
        axis = (c[0], c[1], c[2] + 1) if c[2] > max(a[0], b[1]) else axis
    scale = math.atan2(sine, cosine) / max(math.sqrt(dot(axis, axis)), 1e-150)
    return scale * axis[0], scale * axis[1], scale * axis[2]
