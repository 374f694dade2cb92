"""A start that assumes no velocity: two-point differencing (Bar-Shalom, Li and Kirubarajan, 2001,
section 5.5).

    v = (z₂ − z₁) / dt;   cov(z₂, v) = R₂ / dt;   cov(v) = (R₁ + R₂) / dt²
"""

import math

from tracker.arrays import Floats
from tracker.estimators.kalman.belief import Belief, start
from tracker.estimators.kalman.state import KalmanFilter
from tracker.geometry.attitude import axes_of, direction
from tracker.jit import routine, subroutine
from tracker.models.sensing.compiled import CompiledSensor
from tracker.readings.scan import Scan

SPREAD = 3
"""A place is kept as its coordinates and, here, their mean variance."""
SHALLOWEST = 0.05
"""The sine of the least angle at which two bearings fix a place."""


@subroutine
def azimuth_of(kalman: KalmanFilter, scan: Scan, j: int) -> tuple[float, float]:
    """The direction of a bearing in the world's plane, and the rise along it for each metre."""
    if not kalman.sensors[scan.sensor].height:
        return scan.values[0, j] + scan.pose[2], 0.0
    axes = axes_of(scan.pose[2], scan.pose[4], scan.pose[5])
    x, y, z = direction(axes, scan.values[0, j], scan.values[1, j])
    return math.atan2(y, x), z / max(math.hypot(x, y), 1e-6)


@routine
def start_one(belief: Belief, sensor: CompiledSensor, scan: Scan, i: int, j: int) -> float:
    """Start column i at detection j. Returns the mean variance of its position."""
    belief.births.detection[i], variance = j, 0.0
    start(belief, sensor, scan, i, i + 1)
    for a in belief.position:
        variance += belief.covariance[a, a, i] / len(belief.position)
    return variance


@subroutine
def difference(kalman: KalmanFilter, belief: Belief, i: int, first: Floats, dt: float) -> None:
    """Give a column that has just been started the velocity that took it there from a place."""
    mean, covariance = belief.mean, belief.covariance
    for axis in range(len(kalman.velocity)):
        x, v, a = belief.position[axis], kalman.velocity[axis], kalman.acceleration[axis]
        mean[v, i] = (mean[x, i] - first[axis]) / dt
        for other in range(len(kalman.velocity)):
            y, w = belief.position[other], kalman.velocity[other]
            covariance[v, y, i] = covariance[y, v, i] = covariance[x, y, i] / dt
            covariance[v, w, i] = covariance[x, y, i] / dt**2
        covariance[v, v, i] += first[SPREAD] / dt**2
        if a >= 0:  # as good as unknown
            covariance[a, a, i] += 100 * covariance[v, v, i] / dt**2
    belief.adopt(i, i + 1)
