"""A detection's range rate, as one more reading of a tracklet.

With u the line of sight, it reads u·v. The angle of u has the variance α, so the reading has the
variance R + α·|v|². That of clutter is spread evenly over the span of the field of view.
"""

import math

from tracker.arrays import Indices, Vector
from tracker.estimators.kalman.belief import Belief
from tracker.jit import subroutine
from tracker.models.sensing.compiled import CompiledSensor, noise_of
from tracker.readings.scan import Scan

SIZE = 7
RATE, NOISE, SPAN, ANGLE, SIGHT = range(-SIZE, -2)
"""The last columns of a point, of which u takes three. `SPAN` is 0 if it has no range rate."""


@subroutine
def describe(
    belief: Belief, sensor: CompiledSensor, scan: Scan, row: int, j: int, point: Vector
) -> None:
    """For detection j, at which column j of the belief has started. `row` is the range rate's."""
    end, squared, spread = len(point), 0.0, 0.0
    for a, state in enumerate(belief.position):
        point[end + SIGHT + a] = belief.mean[state, j] - scan.pose[a + (a == 2)]
        squared += point[end + SIGHT + a] ** 2
        spread += belief.covariance[state, state, j]
    for c in range(sensor.size if squared > spread else 0):
        if sensor.components[c]["row"] == row:
            distance = math.sqrt(squared)
            for a in range(len(belief.position)):
                point[end + SIGHT + a] /= distance
            point[end + RATE], point[end + ANGLE] = scan.values[row, j], spread / squared
            point[end + NOISE] = noise_of(sensor, scan, j, c, c, distance) + scan.variance[row]
            point[end + SPAN] = sensor.components[c]["span"]


@subroutine
def log_odds(point: Vector, expected: float, variance: float) -> float:
    """Against clutter, given a prediction of the range rate."""
    end = len(point)
    if not point[end + SPAN]:
        return 0.0
    total, miss = variance + point[end + NOISE], point[end + RATE] - expected
    return math.log(point[end + SPAN] / math.sqrt(math.tau * total)) - miss * miss / total / 2


@subroutine
def update(belief: Belief, i: int, velocity: Indices, point: Vector, cross: Vector) -> float:
    """Column i, with its velocity in these rows. Returns the `log_odds`. `cross` is scratch."""
    mean, covariance, end, n = belief.mean, belief.covariance, len(point), len(belief.mean)
    if not point[end + SPAN]:
        return 0.0
    expected = variance = 0.0
    for a in range(n):
        cross[a] = 0.0
        for b in range(len(velocity)):
            cross[a] += covariance[a, velocity[b], i] * point[end + SIGHT + b]
    for b in range(len(velocity)):
        v, u = mean[velocity[b], i], point[end + SIGHT + b]
        expected += u * v
        variance += u * cross[velocity[b]] + point[end + ANGLE] * v * v
    total = variance + point[end + NOISE]
    for a in range(n):
        mean[a, i] += cross[a] * (point[end + RATE] - expected) / total
        for b in range(n):
            covariance[a, b, i] -= cross[a] * cross[b] / total
    return log_odds(point, expected, variance)
