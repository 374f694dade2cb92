"""Which arrivals of one signal disagree with the rest, as echoes do.

They are judged at a fix by Gauss-Newton with Cauchy's weights. The one with the largest
standardised residual is then set aside, while one is too large (Baarda's data snooping).
"""

import math

import numpy as np

from tracker.arrays import Floats, Indices, Matrix, Vector
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle

STRAY = 4.0
"""Standard deviations from the others' fix."""
ITERATIONS = 20


class Arrivals(Bundle):
    """The first `count`, in order of time."""

    count: int
    axes: int
    points: Matrix
    """(anchors, 3)"""
    length: Vector
    sigma: Vector
    """How much further the signal went than to the first anchor, and the noise of that."""
    stray: Indices
    """1 or 0. The rest is scratch."""
    position: Vector
    residual: Vector
    jacobian: Matrix
    """(axes + 1, anchors): the last row is for the time of sending."""
    normal: Matrix
    """The normal equations, with their right side as one more column."""
    left: Matrix
    """Takes readings to what a least-squares fit leaves of them."""
    line: Vector

    def __init__(self, anchors: int, axes: int) -> None:
        super().__init__(axes=axes, points=np.zeros((anchors, 3)), position=np.zeros(3))
        self.length, self.sigma, self.residual, self.line = np.zeros((4, anchors))
        self.stray, self.left = np.zeros(anchors, np.int64), np.zeros((anchors, anchors))
        self.jacobian, self.normal = np.ones((axes + 1, anchors)), np.zeros((axes + 1, axes + 2))


@routine
def find_strays(arrivals: Arrivals) -> None:
    """Write `stray`. None is one unless there are enough to tell."""
    axes, position = arrivals.axes, arrivals.position
    for k in range(arrivals.count):
        arrivals.stray[k] = 0
    if arrivals.count < axes + 3:
        return
    for a in range(axes):  # amid the first anchors
        position[a] = -arrivals.sigma[0]
        for k in range(axes + 1):
            position[a] += arrivals.points[k, a] / (axes + 1)
    for _ in range(ITERATIONS):
        if not _improve(arrivals, _linearise(arrivals)) > 2 * arrivals.sigma[0]:
            break
    _snoop(arrivals)


@subroutine
def _linearise(arrivals: Arrivals) -> float:
    """Write the Jacobian, and the residuals about their median. Returns their robust spread."""
    count, residual, line, at = arrivals.count, arrivals.residual, arrivals.line, arrivals.position
    for k in range(count):
        point = arrivals.points[k]
        x, y, z = at[0] - point[0], at[1] - point[1], at[2] - point[2]
        distance = math.sqrt(x * x + y * y + z * z) + 1e-9 * arrivals.sigma[k]
        line[k] = residual[k] = arrivals.length[k] - distance
        for a in range(arrivals.axes):
            arrivals.jacobian[a, k] = (at[a] - point[a]) / distance
    median = _ranked(line, count, (count - 1) // 2)
    for k in range(count):
        residual[k] -= median
        line[k] = abs(residual[k])
    return 1.5 * _ranked(line, count, count // 2)


@subroutine
def _ranked(values: Floats, count: int, rank: int) -> float:
    """Of the first so many, which are left in order."""
    for k in range(1, count):
        value, place = values[k], k
        while place and values[place - 1] > value:
            values[place], place = values[place - 1], place - 1
        values[place] = value
    return values[rank]


@subroutine
def _improve(arrivals: Arrivals, spread: float) -> float:
    """Take one damped step, by Gauss-Jordan elimination. Returns its length."""
    normal, jacobian, n, squared = arrivals.normal, arrivals.jacobian, arrivals.axes + 1, 0.0
    residual, weight, damping = arrivals.residual, arrivals.line, 0.0
    for k in range(arrivals.count):
        sigma = max(arrivals.sigma[k], spread)
        weight[k] = 1 / (sigma * sigma + residual[k] * residual[k] / 4)
        damping += 1e-4 * weight[k]
    for a in range(n):
        for b in range(n + 1):
            total, other = damping if a == b else 0.0, jacobian[b] if b < n else residual
            for k in range(arrivals.count):
                total += jacobian[a, k] * weight[k] * other[k]
            normal[a, b] = total
    for pivot in range(n):
        for a in range(n):
            factor = 0.0 if a == pivot else normal[a, pivot] / normal[pivot, pivot]
            for b in range(pivot + 1, n + 1):
                normal[a, b] -= factor * normal[pivot, b]
    for a in range(arrivals.axes):
        step = normal[a, n] / normal[a, a]
        arrivals.position[a] += step
        squared += step * step
    return math.sqrt(squared)


@subroutine
def _snoop(arrivals: Arrivals) -> None:
    """At most half of the arrivals that the fit can spare may go."""
    count, unknowns, left, line = arrivals.count, arrivals.axes + 1, arrivals.left, arrivals.line
    for i in range(count):
        for k in range(count):
            left[i, k] = i == k
    for a in range(unknowns):
        _leave(arrivals, arrivals.jacobian[a])
        _project_out(arrivals, 0.0)
    for _ in range((count - unknowns) // 2):
        _leave(arrivals, arrivals.residual)
        worst, highest = -1, STRAY
        for k in range(count):
            score = abs(line[k]) / math.sqrt(abs(left[k, k]) + 1e-9)
            if score > highest and not arrivals.stray[k]:
                worst, highest = k, score
        if worst < 0:
            break
        arrivals.stray[worst] = 1
        for k in range(count):
            line[k] = left[worst, k]
        _project_out(arrivals, 1e-12)


@subroutine
def _leave(arrivals: Arrivals, readings: Floats) -> None:
    """Write into `line` what the fit leaves of these, in standard deviations."""
    for i in range(arrivals.count):
        total = 0.0
        for k in range(arrivals.count):
            total += arrivals.left[i, k] * readings[k] / arrivals.sigma[k]
        arrivals.line[i] = total


@subroutine
def _project_out(arrivals: Arrivals, least: float) -> None:
    """Let the fit also explain the direction of `line`."""
    line, squared = arrivals.line, least
    for k in range(arrivals.count):
        squared += line[k] * line[k]
    for i in range(arrivals.count if squared > 0 else 0):
        for k in range(arrivals.count):
            arrivals.left[i, k] -= line[i] * line[k] / squared
