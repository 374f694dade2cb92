"""Finding a body's heading, by a Gaussian sum filter (Alspach and Sorenson, 1972).

An extended Kalman filter cannot start with its heading far off. So while that is unknown, a column
has a fan of guesses all round the compass. Each is a whole filter, weighed by how well it foresees
the readings, and the column itself is their blend. That is honest however long the body stays
parked. Once the blend's heading is sure, it goes on alone.
"""

import math

from tracker.estimators.kalman import ekf
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.inertial import bodies
from tracker.estimators.kalman.inertial.bodies import Bodies
from tracker.geometry import body
from tracker.geometry.body import FANNED, HEADING, LOG_WEIGHT
from tracker.jit import routine, subroutine
from tracker.models.sensing.compiled import CompiledSensor
from tracker.models.sensing.noise import log_falloff
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan

GUESSES = 8
LOST, FOUND = 0.7, 0.15
"""Radians: the standard deviations of heading at which a fan opens, and closes."""
MEMORY = 10.0
"""Seconds over which evidence fades. Otherwise an IMU's noise would in time favour some guess."""
UNLIKELIEST = -30.0
"""The least log of a guess's weight over the best one's, so that any can come back."""


class Aligning(Bodies):
    """A column's guesses follow its `held` rows in the table."""

    fan: Bodies
    """A workplace, whose columns are the guesses of one of these."""
    shared: Hypotheses

    def __init__(self, fan: Bodies) -> None:
        super().__init__(fan.space, fan.shape, fan.prior, fan.derived)
        fan.reserve(GUESSES)
        self.assign(fan=fan, shared=Hypotheses(), brief=len(fan.table), errors=fan.errors)
        self.assign(motion=fan.motion, moving=fan.moving, wandering=fan.wandering)
        self.assign(predict=_predict, update=_update, adopt=_adopt, hear=_hear, hears=fan.hears)
        self.shared.reserve(GUESSES, 0, GUESSES)
        self.beside += GUESSES * len(fan.table)


@routine
def _take(belief: Aligning, i: int) -> None:
    """Bring the guesses of column i into the fan or, if it has none, the column itself."""
    fan, table, fanned = belief.fan, belief.table, belief.held[FANNED, i] != 0
    fan.count = GUESSES if fanned else 1
    for k in range(fan.count):
        fan.transition.dt[k], first = belief.transition.dt[i], (k + fanned) * belief.brief
        for row in range(belief.brief):
            fan.table[row, k] = table[first + row, i]


@routine
def _give_back(belief: Aligning, i: int) -> None:
    """The blend has the attitude of the best guess."""
    fan, table, x, best, total = belief.fan, belief.table, belief.mean, 0, 0.0
    logs, weights, n = fan.held[LOG_WEIGHT], fan.before[0], len(belief.mean)
    for k in range(fan.count):
        best = k if logs[k] > logs[best] + 1e-6 else best
    peak = logs[best]
    for k in range(fan.count):
        logs[k] = logs[k] - peak if logs[k] - peak > UNLIKELIEST else UNLIKELIEST
        weights[k] = math.exp(logs[k])
        total += weights[k]
    for row in range(belief.brief):
        table[row, i] = fan.table[row, best]
    if fan.count == 1:
        return
    for k in range(GUESSES):
        weights[k] /= total
        for row in range(belief.brief):
            table[(k + 1) * belief.brief + row, i] = fan.table[row, k]
    offsets, axes = fan.mean, body.attitude_of(x, i)
    for k in range(GUESSES):
        other, along, across = body.attitude_of(fan.mean, k), 0.0, 0.0
        for a in range(3):
            along += axes[a][0] * other[a][0] + axes[a][1] * other[a][1]
            across += axes[a][0] * other[a][1] - axes[a][1] * other[a][0]
        body.put(offsets, body.ATTITUDE, k, (0.0, 0.0, math.atan2(across, along)))
    for a in range(n):
        if not belief.wraps[a]:
            shift = 0.0
            for k in range(GUESSES):
                shift += weights[k] * (offsets[a, k] - x[a, i])
            x[a, i] += shift
            for k in range(GUESSES):
                offsets[a, k] -= x[a, i]
        for b in range(a + 1):
            total = 0.0
            for k in range(GUESSES):
                total += weights[k] * (fan.covariance[a, b, k] + offsets[a, k] * offsets[b, k])
            belief.covariance[a, b, i] = belief.covariance[b, a, i] = total
    belief.held[FANNED, i] = belief.covariance[HEADING, HEADING, i] > FOUND**2
    bodies.describe(belief, i)


@routine
def _open(belief: Aligning, i: int) -> None:
    """Spread guesses about a column whose heading is lost."""
    fan, variance = belief.fan, belief.covariance[HEADING, HEADING, i]
    fan.count = GUESSES
    for k in range(GUESSES):
        for row in range(belief.brief):
            fan.table[row, k] = belief.table[row, i]
        offset = wrap(math.tau * k / GUESSES)
        fan.mean[HEADING, k] = wrap(fan.mean[HEADING, k] + offset)
        fan.held[LOG_WEIGHT, k] = -(offset**2) / 2 * max(1 / variance - 1 / bodies.UNKNOWN, 0.0)
        bodies.set_variance(fan, k, HEADING, (math.pi / GUESSES) ** 2)
    _give_back(belief, i)


@subroutine
def _is_lost(belief: Aligning, i: int) -> bool:
    return belief.covariance[HEADING, HEADING, i] > LOST**2


@routine
def _adopt(belief: Aligning, first: int, end: int) -> None:
    bodies.adopt(belief, first, end)
    for i in range(first, end):
        if _is_lost(belief, i):
            _open(belief, i)


@routine
def _predict(belief: Aligning) -> None:
    bodies.predict(belief)
    for i in range(belief.count):
        if belief.held[FANNED, i]:
            _take(belief, i)
            bodies.predict(belief.fan)
            for k in range(GUESSES):
                belief.fan.held[LOG_WEIGHT, k] /= 1 + abs(belief.transition.dt[i]) / MEMORY
            _give_back(belief, i)
        elif belief.moving.inertial and _is_lost(belief, i):
            _open(belief, i)


@routine
def _hear(belief: Aligning, scan: Scan, i: int, j: int) -> None:
    fan = belief.fan
    _take(belief, i)
    for k in range(fan.count):
        fan.hear(scan, k, j)
    if fan.constrained:
        fan.constrain()
    _give_back(belief, i)


@routine
def _update(belief: Aligning, sensor: CompiledSensor, scan: Scan, pairs: Hypotheses) -> None:
    fan, shared = belief.fan, belief.shared
    bodies.update(belief, sensor, scan, pairs)
    for i in range(belief.count):
        if not belief.held[FANNED, i]:
            continue
        _take(belief, i)
        j, weight = pairs.column[pairs.start[i]], pairs.weight[pairs.start[i]]
        if weight:
            ekf.expect(fan, sensor, scan)
            for k in range(GUESSES):
                shared.start[k], shared.start[k + 1] = k, k + 1
                shared.column[k], shared.weight[k] = j, weight
                squared = ekf.mahalanobis(fan, sensor, scan, k, j)
                fan.held[LOG_WEIGHT, k] += math.log(fan.innovation.sharpness[k])
                fan.held[LOG_WEIGHT, k] += log_falloff(squared, sensor.tails, sensor.size)
            bodies.update(fan, sensor, scan, shared)
        _give_back(belief, i)
