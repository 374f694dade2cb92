"""Scoring pieces of tracks, a batch at a time, with the Kalman filter.

A tracklet's score is the log odds that one target made it, against all of it being clutter
(Blackman and Popoli, 1999, section 6.2). Filtering it forwards to any point gives a head, and
backwards gives a tail. A head, a point and a tail can be scored together at constant cost, as in
the two-filter smoother: the tail's estimate is one more measurement, of the whole state.
"""

import math

from tracker.arrays import IndexRows, Matrix, Vector
from tracker.estimators.kalman import ekf
from tracker.estimators.kalman.belief import Belief
from tracker.estimators.kalman.smoothing import doppler
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.lanes import groups, lanes
from tracker.models.sensing.compiled import CompiledSensor

T, ODDS, FEATURE_ODDS, BIRTH, PERIOD, MISS, CLASS, READING = range(8)
"""The columns of a point: its time; the log of its chance of detection over the density of clutter,
and what its features add to that; the log density of new targets there; its sensor's period and log
chance of a miss; its class, or −1; and from `READING` on, its reading and that reading's
covariance."""
HEAD, POINT, TAIL = range(3)
UNMEASURED = 1e30
"""The variance of a feature that a point lacks."""
LOG_TAU = math.log(math.tau)


class Scorer(Bundle):
    """The state is position, then any features such as size, and then velocity. A point reads all
    but the velocity."""

    belief: Belief
    of_point: CompiledSensor
    of_tail: CompiledSensor
    axes: int
    spans: Vector
    """By state: the width over which a feature spreads."""
    feature_odds: float
    same_class: float
    """What it adds to the score that two points in a row have the same class…"""
    other_class: float
    """…or different ones."""
    speed: float
    """The variance of a new target's velocity."""
    death: float
    """The log chance that a target leaves between two scans."""
    has_rates: bool
    """Whether points end in the columns of `doppler`."""
    cross: Vector
    reach: float
    """The longest gap in a tracklet, in seconds."""

    points: Matrix
    filtered: Matrix
    """Row p is the head that ends at point p, and row p + `len(points)` the tail that starts there.
    A row is a column of the belief's table, and then the score."""
    pieces: IndexRows
    """By `HEAD`, `POINT` and `TAIL`, for each column of the belief: a row, or −1."""
    score: Vector
    squared: Vector


@routine
def begin(scorer: Scorer, i: int, point: int, speed: float) -> None:
    """Start a column at a point, with this variance of velocity."""
    mean, covariance, m = scorer.belief.mean, scorer.belief.covariance, scorer.of_point.size
    scored = scorer.points[point]
    for a in range(len(mean)):
        mean[a, i] = scored[READING + a] if a < m else 0.0
        for b in range(len(mean)):
            covariance[a, b, i] = scored[READING + m + a * m + b] if max(a, b) < m else 0.0
        if a >= m:
            covariance[a, a, i] = speed
        elif covariance[a, a, i] >= UNMEASURED:
            covariance[a, a, i] = scorer.spans[a] ** 2 / math.tau


@routine
def read_rate(scorer: Scorer, i: int, point: int) -> None:
    scored = scorer.points[point]
    scorer.score[i] += doppler.update(scorer.belief, i, scorer.axes, scored, scorer.cross)


@routine
def keep(scorer: Scorer, i: int, row: int) -> None:
    table, out = scorer.belief.table, scorer.filtered[row]
    for k in range(len(table)):
        out[k] = table[k, i]
    out[len(table)] = scorer.score[i]


@routine
def evaluate(scorer: Scorer) -> None:
    """Score each column's pieces as one tracklet. With no tail, the column is left as its head."""
    belief, pieces, points = scorer.belief, scorer.pieces, scorer.points
    table, extended, joined = belief.table, False, False
    for i in range(belief.count):
        head = pieces[HEAD, i]
        if head >= 0:
            for k in range(len(table)):
                table[k, i] = scorer.filtered[head, k]
            scorer.score[i] = scorer.filtered[head, len(table)]
            pieces[HEAD, i] = head - len(points) * (head >= len(points))  # now the point reached
        extended = extended or min(head, pieces[POINT, i]) >= 0
        joined = joined or pieces[TAIL, i] >= 0
    if extended:
        _measure(scorer, POINT)
        ekf.correct(belief, scorer.of_point.size)
    for i in range(belief.count):
        point = pieces[POINT, i]
        if pieces[HEAD, i] < 0:
            begin(scorer, i, point, scorer.speed)
            scorer.score[i] = points[point, ODDS] + points[point, BIRTH]
        if scorer.has_rates and point >= 0:
            read_rate(scorer, i, point)
        pieces[HEAD, i] = point if point >= 0 else pieces[HEAD, i]
    if joined:
        _measure(scorer, TAIL)


@routine
def _measure(scorer: Scorer, kind: int) -> None:
    """Predict each head to its piece of this kind, in either direction of time. Add the density of
    that piece to the score, and leave the update ready."""
    belief, pieces, points = scorer.belief, scorer.pieces, scorer.points
    sensor, out = scorer.of_point if kind == POINT else scorer.of_tail, belief.innovation
    m, at = sensor.size, READING if kind == POINT else 0
    for i in range(belief.count):
        head, other, belief.transition.dt[i] = pieces[HEAD, i], pieces[kind, i], 0.0
        if min(head, other) >= 0:
            piece = points[other] if kind == POINT else scorer.filtered[len(points) + other]
            belief.transition.dt[i] = points[other, T] - points[head, T]
            for c in range(m):
                out.expected[c, i] = piece[at + c]
                for d in range(c + 1):
                    out.noise[c, d, i] = piece[at + m + c * m + d]
    ekf.predict(belief)
    ekf.factorise(belief, sensor)
    white, whiten, squared = lanes(out.shift), lanes(out.whiten), lanes(scorer.squared)
    for i in range(groups(belief.count)):
        squared[i] = 0.0
        for c in range(m):
            total = 0.0
            for d in range(c + 1):
                total += whiten[c, d, i] * (lanes(out.expected)[d, i] - lanes(belief.mean)[d, i])
            white[c, i], lanes(out.change)[c, c, i] = total, -1.0
            squared[i] += total * total
    for i in range(belief.count):
        head, other = pieces[HEAD, i], pieces[kind, i]
        if min(head, other) < 0:
            for c in range(m):
                out.shift[c, i] = out.change[c, c, i] = 0.0
            continue
        gain = math.log(out.sharpness[i]) - (scorer.squared[i] + m * LOG_TAU) / 2
        if kind == POINT:
            gain += points[other, ODDS] + points[other, FEATURE_ODDS]
        elif belief.transition.dt[i] > scorer.reach:
            gain = -math.inf
        else:
            gain += scorer.filtered[len(points) + other, len(belief.table)] + scorer.feature_odds
        if min(points[head, CLASS], points[other, CLASS]) >= 0:
            same = points[head, CLASS] == points[other, CLASS]
            gain += scorer.same_class if same else scorer.other_class
        scorer.score[i] += gain + _misses(points, head, other)


@subroutine
def _misses(points: Matrix, one: int, other: int) -> float:
    """The log chance of the misses between two points. A long run of them is a hidden target, so
    its later ones cost less."""
    misses = (
        abs(points[other, T] - points[one, T]) / max(points[one, PERIOD], points[other, PERIOD]) - 1
    )
    if misses <= 0.5:
        return 0.0
    return max(points[one, MISS], points[other, MISS]) * min(misses, 2 + math.log(misses))


@routine
def alone(scorer: Scorer, point: int) -> float:
    """The score of a tail as a whole tracklet, whose velocity was drawn as a new target's is."""
    tail, work = scorer.filtered[len(scorer.points) + point], scorer.belief.scratch
    n, m, axes = len(scorer.belief.mean), scorer.of_point.size, scorer.axes
    for a in range(axes):
        work[a, axes, 0] = tail[m + a]
        for b in range(axes):
            work[a, b, 0] = tail[n + (m + a) * n + m + b] + scorer.speed * (a == b)
    squared, determinant = 0.0, 1.0
    for a in range(axes):  # Gaussian elimination
        squared += work[a, axes, 0] ** 2 / work[a, a, 0]
        determinant *= math.tau * work[a, a, 0]
        for b in range(a + 1, axes):
            for c in range(a + 1, axes + 1):
                work[b, c, 0] -= work[b, a, 0] / work[a, a, 0] * work[a, c, 0]
    return tail[len(tail) - 1] + scorer.points[point, BIRTH] - (squared + math.log(determinant)) / 2
