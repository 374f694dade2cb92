"""Scoring pieces of tracks, a batch at a time, with the Kalman filter.

A tracklet's score is the log odds that one target made it, against all of it being clutter
(Blackman and Popoli, 1999, section 6.2). Filtering it forwards to any point gives a head, and
backwards gives a tail. A head, a point and a tail can be scored together at constant cost, as in
the two-filter smoother: the tail's estimate is one more measurement, of position, features and
velocity. The tail began with a prior for its velocity, which is then divided out (Briers, Doucet
and Maskell, 2010). Further states, such as a turn rate, are taken to be drawn afresh at the join.

A track in angle alone is a unit vector, of which nothing is measured along itself. So in that
direction a piece has a wide variance, which leaves the density of the other directions as it is.
"""

import math
from collections.abc import Callable

from tracker.arrays import IndexRows, Indices, Matrix, Vector
from tracker.estimators.kalman import ekf, imm
from tracker.estimators.kalman.belief import VARIANCE, Belief, assume_prior
from tracker.estimators.kalman.smoothing import doppler
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.lanes import groups, lanes
from tracker.models.sensing.compiled import CompiledSensor
from tracker.models.sensing.noise import log_falloff

T, ODDS, FEATURE_ODDS, BIRTH, PERIOD, MISS, CLASS, READING = range(8)
"""The columns of a point: its time; the log of its chance of detection over the density of clutter,
and what its features add to that; the log density of new targets there; its sensor's period and log
chance of a miss; its class, or −1; and from `READING` on, its reading and that reading's
covariance."""
HEAD, POINT, TAIL = range(3)
UNMEASURED = 1e30
"""The variance of a feature that a point lacks."""
RADIAL = 1.0
"""The variance of a unit vector along itself."""


class Scorer(Bundle):
    belief: Belief
    modes: tuple[Belief, ...]
    """Those of the belief, or itself alone."""
    mixture: imm.Mixture
    blend: Callable[[], None]
    """With several modes: make the belief their blend again."""
    of_point: CompiledSensor
    """Reads position, and then any features such as size."""
    of_tail: CompiledSensor
    """Reads those, and then the velocity."""
    peaks: Vector
    """The `log_peak` of those two."""
    velocity: Indices
    """By axis: its row. It is empty if the motion has none."""
    spans: Vector
    """By reading of a point: the width over which a feature spreads."""
    feature_odds: float
    same_class: float
    """What it adds to the score that two points in a row have the same class…"""
    other_class: float
    """…or different ones."""
    speed: float
    """The greatest variance of a new target's velocity along an axis."""
    unknown: Vector
    """By axis: the variance of velocity with which a tail starts."""
    drift: Vector
    """The greatest powers of the noise on position, velocity and acceleration."""
    swerve: float
    """For a motion that bends: the variance that a gate gains, over the square of a step."""
    death: float
    """The log chance that a target leaves between two scans."""
    angular: bool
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
    density: Matrix
    """By mode and column: the log density of the piece in hand."""


@routine
def blend(scorer: Scorer) -> None:
    imm.merge(scorer.mixture)


@routine
def within_reach(scorer: Scorer, row: int, point: int, other: int) -> bool:
    """A generous test of whether the head or tail at one point could pass through another."""
    state, reading, belief = scorer.filtered[row], scorer.points[other], scorer.belief
    n, m, drift = len(belief.mean), scorer.of_point.size, scorer.drift
    dt, squared = reading[T] - scorer.points[point, T], 0.0
    if abs(dt) > scorer.reach:
        return False
    variance = abs(dt) * (drift[0] + dt * dt * (drift[1] + dt * dt * drift[2]))
    for a in range(len(belief.position)):
        x, step = belief.position[a], 0.0
        if len(scorer.velocity):
            v = scorer.velocity[a]
            step = dt * state[v]
            variance += dt * dt * state[n + v * n + v] + scorer.swerve * step * step
        squared += (reading[READING + a] - state[x] - step) ** 2
        variance += state[n + x * n + x] + reading[READING + m + a * m + a]
    return squared < 40 * variance


@routine
def _begin(scorer: Scorer, i: int, point: int, tail: bool) -> None:
    """Start a column at a point."""
    belief, rows, m = scorer.belief, scorer.of_point.mapping, scorer.of_point.size
    reading, covariance = scorer.points[point], scorer.belief.covariance
    assume_prior(belief, i, i + 1)
    for a in range(m):
        belief.mean[rows[a], i] = reading[READING + a]
        for b in range(m):
            covariance[rows[a], rows[b], i] = reading[READING + m + a * m + b]
        if covariance[rows[a], rows[a], i] >= UNMEASURED:
            covariance[rows[a], rows[a], i] = scorer.spans[a] ** 2 / math.tau
    for a in range(len(scorer.velocity) * tail):
        covariance[scorer.velocity[a], scorer.velocity[a], i] = scorer.unknown[a]
    belief.adopt(i, i + 1)
    scorer.score[i] = reading[ODDS] + (scorer.death if tail else reading[BIRTH])


@routine
def begin_tail(scorer: Scorer, i: int, point: int) -> None:
    """Start a column at the last point of a tracklet."""
    _begin(scorer, i, point, True)
    if scorer.has_rates:
        _read_rate(scorer, i, point)


@routine
def _read_rate(scorer: Scorer, i: int, point: int) -> None:
    reading, modes = scorer.points[point], scorer.modes
    scorer.score[i] += doppler.update(scorer.belief, i, scorer.velocity, reading, scorer.cross)
    for k in range(len(modes) if len(modes) > 1 else 0):
        doppler.update(modes[k], i, scorer.velocity, reading, scorer.cross)


@routine
def keep(scorer: Scorer, i: int, row: int) -> None:
    table, out = scorer.belief.table, scorer.filtered[row]
    for k in range(len(table)):
        out[k] = table[k, i]
    out[len(table)] = scorer.score[i]
    if scorer.angular and row >= len(scorer.points):
        _forget_radial_speed(scorer, row)


@routine
def _forget_radial_speed(scorer: Scorer, row: int) -> None:
    """Make a tail as unsure of its speed off the sphere as it was when it began."""
    tail, n = scorer.filtered[row], len(scorer.belief.mean)
    u, v, lacking = scorer.belief.position, scorer.velocity, 0.0
    for a in range(len(v)):
        for b in range(len(v)):
            entry = scorer.unknown[a] * (a == b) - tail[n + v[a] * n + v[b]]
            lacking += tail[u[a]] * entry * tail[u[b]]
    for a in range(len(v)):
        for b in range(len(v)):
            tail[n + v[a] * n + v[b]] += max(lacking, 0.0) * tail[u[a]] * tail[u[b]]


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
        for mode in scorer.modes:
            ekf.correct(mode, scorer.of_point.size)
        if len(scorer.modes) > 1:
            scorer.blend()
    for i in range(belief.count):
        point = pieces[POINT, i]
        if pieces[HEAD, i] < 0:
            _begin(scorer, i, point, False)
        if scorer.has_rates and point >= 0:
            _read_rate(scorer, i, point)
        pieces[HEAD, i] = point if point >= 0 else pieces[HEAD, i]
    if joined:
        _measure(scorer, TAIL)


@routine
def _measure(scorer: Scorer, kind: int) -> None:
    """Predict each head to its piece of this kind, in either direction of time. Add the density of
    that piece to the score, and leave the update ready."""
    belief, pieces, points = scorer.belief, scorer.pieces, scorer.points
    sensor, out = scorer.of_point if kind == POINT else scorer.of_tail, belief.innovation
    m, n, rows = sensor.size, len(belief.mean), sensor.mapping
    for i in range(belief.count):
        head, other, belief.transition.dt[i] = pieces[HEAD, i], pieces[kind, i], 0.0
        if min(head, other) < 0:
            continue
        belief.transition.dt[i] = points[other, T] - points[head, T]
        if kind == POINT:
            for c in range(m):
                out.expected[c, i] = points[other, READING + c]
                for d in range(c + 1):
                    out.noise[c, d, i] = points[other, READING + m + c * m + d]
        else:
            tail = scorer.filtered[len(points) + other]
            for c in range(m):
                out.expected[c, i] = tail[rows[c]]
                for d in range(c + 1):
                    out.noise[c, d, i] = tail[n + rows[c] * n + rows[d]]
        for c in range(len(belief.position) if scorer.angular else 0):
            for d in range(c + 1):
                out.noise[c, d, i] += RADIAL * out.expected[c, i] * out.expected[d, i]
    belief.predict()
    for k in range(len(scorer.modes)):
        _compare(scorer, sensor, k, kind)
    for i in range(belief.count):
        head, other = pieces[HEAD, i], pieces[kind, i]
        if min(head, other) < 0:
            continue
        gain = _reweigh(scorer, i) if len(scorer.modes) > 1 else scorer.density[0, i]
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


@routine
def _compare(scorer: Scorer, sensor: CompiledSensor, k: int, kind: int) -> None:
    """Mode k with the pieces in the belief's innovation. Fills in its `density`."""
    mode, pieces, seen = scorer.modes[k], scorer.pieces, scorer.belief.innovation.expected
    out, m, rows, density = mode.innovation, sensor.size, sensor.mapping, scorer.density
    ekf.factorise(mode, sensor)
    peak = scorer.peaks[int(kind == TAIL)]
    white, whiten, squared = lanes(out.shift), lanes(out.whiten), lanes(density)
    for i in range(groups(mode.count)):
        squared[k, i] = 0.0
        for c in range(m):
            total = 0.0
            for d in range(c + 1):
                total += whiten[c, d, i] * (lanes(seen)[d, i] - lanes(mode.mean)[rows[d], i])
            white[c, i], lanes(out.change)[c, c, i] = total, -1.0
            squared[k, i] += total * total
    for i in range(mode.count):
        if min(pieces[HEAD, i], pieces[kind, i]) < 0:
            for c in range(m):
                out.shift[c, i] = out.change[c, c, i] = 0.0
            continue
        height, exponent = out.sharpness[i], peak + log_falloff(density[k, i], sensor.tails, m)
        for a in range(len(scorer.velocity) if kind == TAIL else 0):
            v = scorer.velocity[a]
            mean, variance = mode.mean[v, i], mode.covariance[v, v, i]
            for c in range(m):
                mean += out.gain[c, v, i] * out.shift[c, i]
                variance -= out.gain[c, v, i] ** 2
            factor, lift = _without_prior(scorer.unknown[a], mean, variance)
            height, exponent = height * factor, exponent + lift / 2
        density[k, i] = math.log(height) + exponent


@subroutine
def _without_prior(prior: float, mean: float, variance: float) -> tuple[float, float]:
    """The mean of 1 / N(v; 0, prior) for v ~ N(mean, variance) is factor · exp(lift / 2)."""
    left = max(prior - variance, prior / 8)
    return prior * math.sqrt(math.tau / left), mean * mean / left


@subroutine
def _reweigh(scorer: Scorer, i: int) -> float:
    """Update the modes' probabilities, and return the log density of their mixture."""
    density, probability = scorer.density, scorer.belief.probability
    best, total = -math.inf, 0.0
    for k in range(len(density)):
        best = max(best, density[k, i])
    for k in range(len(density)):
        probability[k, i] *= math.exp(max(density[k, i] - best, -200.0))
        total += probability[k, i]
    for k in range(len(density)):
        probability[k, i] = max(probability[k, i] / total, 1e-30)
    return best + math.log(total)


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
    n, rows, axes = len(scorer.belief.mean), scorer.velocity, len(scorer.velocity)
    squared, determinant = 0.0, 1.0
    for a in range(axes):
        speed = scorer.belief.prior[VARIANCE, rows[a]]
        work[a, axes, 0] = tail[rows[a]]
        for b in range(axes):
            work[a, b, 0] = tail[n + rows[a] * n + rows[b]] + speed * (a == b)
        share = speed / work[a, a, 0]
        factor, lift = _without_prior(scorer.unknown[a], share * tail[rows[a]], speed * (1 - share))
        squared, determinant = squared - lift, determinant / factor**2
    for a in range(axes):  # Gaussian elimination
        squared += work[a, axes, 0] ** 2 / work[a, a, 0]
        determinant *= math.tau * work[a, a, 0]
        for b in range(a + 1, axes):
            for c in range(a + 1, axes + 1):
                work[b, c, 0] -= work[b, a, 0] / work[a, a, 0] * work[a, c, 0]
    return tail[len(tail) - 1] + scorer.points[point, BIRTH] - (squared + math.log(determinant)) / 2
