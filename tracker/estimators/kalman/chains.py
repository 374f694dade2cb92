"""Tracks as chains of detections, and two moves that make a set of chains likelier.

A chain's score is the log odds that one target made it, against all of it being clutter. Filtering
it forwards to any point gives a head, and backwards gives a tail; any head and tail can be scored
together at constant cost. So at each sweep, in turn,

- `_splice` cuts every chain and joins heads to tails in the best way, which mends fragments and
  undoes swaps, and
- `_rethread` deals out the sweep's detections afresh, between each chain's head and tail.

A detection that is clutter is a chain of one. Chains move at nearly constant velocity, whatever the
tracker's own motion: that keeps the whole pass in one kernel, and only association rests on it.
"""

import math

import numpy as np

from tracker.arrays import Floats, Ints, Records
from tracker.numerics import inline, kernel
from tracker.numerics.assignment import assign

POINT = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("t", "x", "y", "xx", "xy", "yy"),
            *("size", "size_variance"),  # the variance is infinite where there is no size
            "odds",  # log of: the chance of detection, over the density of clutter here
            "birth",  # log density of new targets here
            "period",  # of its sensor's sweeps
            "miss",  # log chance that its sensor misses a target
        )
    ]
)
MODEL = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("position", "velocity", "size"),  # noise powers
            "speed",  # variance of a new target's velocity
            "sizes",  # the span of sizes
            "death",  # log chance that a target leaves between two sweeps
            "reach",  # the longest gap in a chain, in seconds
        )
    ]
)

# A filtered chain is a row: the mean of x, y, vx, vy, then their covariance, then these.
COV, SIZE, SIZE_VARIANCE, SCORE, WIDTH = 4, 20, 21, 22, 23
VAGUE = 100.0
"""A tail starts with this many times a new target's velocity variance, which is as good as none."""
CHOICES = 16
LOG_TAU = math.log(2 * math.pi)


@inline
def _worth(score: float) -> float:
    """A chain is a target or else clutter."""
    return score if score > 30 else math.log1p(math.exp(score))


@kernel
def _begin(point: np.void, variance: float, score: float, out: Floats) -> None:
    for k in range(WIDTH):
        out[k] = 0.0
    out[0], out[1], out[SIZE], out[SCORE] = point["x"], point["y"], point["size"], score
    out[COV], out[COV + 5], out[SIZE_VARIANCE] = point["xx"], point["yy"], point["size_variance"]
    out[COV + 1] = out[COV + 4] = point["xy"]
    out[COV + 10] = out[COV + 15] = variance


@kernel
def _carry(chain: Floats, start: np.void, end: np.void, model: np.void, out: Floats) -> None:
    """Predict from one point's time to another's, in either direction, and pay for the misses."""
    dt = end["t"] - start["t"]
    for k in range(WIDTH):
        out[k] = chain[k]
    for a in range(2):
        out[a] += dt * out[a + 2]
        for b in range(4):
            out[COV + 4 * a + b] += dt * out[COV + 4 * (a + 2) + b]
    drift = model["velocity"] * abs(dt)
    for a in range(2):
        for b in range(4):
            out[COV + 4 * b + a] += dt * out[COV + 4 * b + a + 2]
        out[COV + 5 * a] += drift * dt * dt / 3 + model["position"] * abs(dt)
        out[COV + 5 * a + 2] += drift * dt / 2
        out[COV + 5 * a + 8] += drift * dt / 2
        out[COV + 5 * a + 10] += drift
    out[SIZE_VARIANCE] += model["size"] * abs(dt)
    misses = abs(dt) / max(start["period"], end["period"]) - 1
    if misses > 0.5:  # A long run of misses is a hidden target, so its later ones cost less.
        out[SCORE] += max(start["miss"], end["miss"]) * min(misses, 2 + math.log(misses))


@inline
def _size_odds(difference: float, variance: float, model: np.void) -> float:
    if variance == math.inf:
        return 0.0
    return math.log(model["sizes"]) - (difference**2 / variance + LOG_TAU + math.log(variance)) / 2


@inline
def _log_normal(u: float, v: float, uu: float, uv: float, vv: float) -> float:
    det = uu * vv - uv * uv
    return -(u * u * vv - 2 * u * v * uv + v * v * uu) / (2 * det) - LOG_TAU - math.log(det) / 2


@kernel
def _extend(chain: Floats, start: np.void, point: np.void, model: np.void, out: Floats) -> None:
    """Add a point to a chain that has reached `start`."""
    _carry(chain, start, point, model, out)
    u, v = point["x"] - out[0], point["y"] - out[1]
    uu, uv, vv = out[COV] + point["xx"], out[COV + 1] + point["xy"], out[COV + 5] + point["yy"]
    change, variance = point["size"] - out[SIZE], out[SIZE_VARIANCE] + point["size_variance"]
    out[SCORE] += point["odds"] + _log_normal(u, v, uu, uv, vv)
    out[SCORE] += _size_odds(change, variance, model)
    if variance < math.inf:
        out[SIZE] += change * out[SIZE_VARIANCE] / variance
        out[SIZE_VARIANCE] *= point["size_variance"] / variance
    elif out[SIZE_VARIANCE] == math.inf:
        out[SIZE], out[SIZE_VARIANCE] = point["size"], point["size_variance"]
    det = uu * vv - uv * uv
    with_x = out[COV], out[COV + 1], out[COV + 2], out[COV + 3]
    with_y = out[COV + 4], out[COV + 5], out[COV + 6], out[COV + 7]
    for a in range(4):
        by_x, by_y = (
            (with_x[a] * vv - with_y[a] * uv) / det,
            (with_y[a] * uu - with_x[a] * uv) / det,
        )
        out[a] += by_x * u + by_y * v
        for b in range(a + 1):
            out[COV + 4 * a + b] -= by_x * with_x[b] + by_y * with_y[b]
            out[COV + 4 * b + a] = out[COV + 4 * a + b]


@kernel
def _join(
    head: Floats, last: np.void, tail: Floats, first: np.void, model: np.void, scratch: Floats
) -> float:
    """The score of a head that ends at `last` and a tail that starts at `first`, as one chain."""
    if first["t"] - last["t"] > model["reach"]:
        return -math.inf
    _carry(head, last, first, model, scratch)
    change, variance = scratch[SIZE] - tail[SIZE], scratch[SIZE_VARIANCE] + tail[SIZE_VARIANCE]
    score = scratch[SCORE] + tail[SCORE] + _size_odds(change, variance, model)
    for k in range(SIZE):
        scratch[k] += tail[k] if k >= COV else -tail[k]
    for a in range(4):  # the density of their difference, one state at a time
        pivot = max(scratch[COV + 5 * a], 1e-300)
        score -= (scratch[a] ** 2 / pivot + LOG_TAU + math.log(pivot)) / 2
        for b in range(a + 1, 4):
            factor = scratch[COV + 4 * b + a] / pivot
            scratch[b] -= factor * scratch[a]
            for c in range(a + 1, 4):
                scratch[COV + 4 * b + c] -= factor * scratch[COV + 4 * a + c]
    return score


@kernel
def _alone(tail: Floats, first: np.void, model: np.void) -> float:
    """The score of a tail as a whole chain."""
    uu, vv = tail[COV + 10] + model["speed"], tail[COV + 15] + model["speed"]
    return tail[SCORE] + first["birth"] + _log_normal(tail[2], tail[3], uu, tail[COV + 11], vv)


@inline
def _within_reach(chains: Floats, points: Records, own: int, other: int, model: np.void) -> bool:
    """A quick, generous test of whether the chain at one point could pass through another."""
    dt = points[other].t - points[own].t
    u = points[other].x - chains[own, 0] - dt * chains[own, 2]
    v = points[other].y - chains[own, 1] - dt * chains[own, 3]
    variance = chains[own, COV] + chains[own, COV + 5] + points[other].xx + points[other].yy
    variance += dt * dt * (chains[own, COV + 10] + chains[own, COV + 15])
    variance += abs(dt) * (model["position"] + model["velocity"] * dt * dt)
    return u * u + v * v < 40 * variance and abs(dt) <= model["reach"]


@inline
def _offer(column: Ints, gain: Floats, first: int, end: int, new: int, worth: float) -> int:
    """Add an edge to a row, which keeps only its best. Returns the row's new end."""
    if not worth > 0:
        return end
    if end - first < CHOICES:
        column[end], gain[end] = new, worth
        return end + 1
    worst = first
    for e in range(first, end):
        worst = e if gain[e] < gain[worst] else worst
    if worth > gain[worst]:
        column[worst], gain[worst] = new, worth
    return end


@kernel
def _splice(
    points: Records,
    heads: Floats,
    tails: Floats,
    after: Ints,
    before: Ints,
    reached: Ints,
    first: int,
    end: int,
    model: np.void,
) -> None:
    """`reached` lists each chain's last point before the sweep of the points `first` to `end`."""
    rows, scratch = len(reached), np.empty(WIDTH)
    starts, found = np.empty(rows + end - first, np.int64), 0
    for point in range(first, end):
        if before[point] < 0:
            starts[found] = point
            found += 1
    for head in reached:
        if after[head] >= 0:
            starts[found], before[after[head]], after[head] = after[head], -1, -1
            found += 1
    apart = np.empty(found)
    for j in range(found):
        apart[j] = _worth(_alone(tails[starts[j]], points[starts[j]], model))
    start, chosen = np.zeros(rows + 1, np.int64), np.empty(rows, np.int64)
    column, gain, e = np.empty(rows * CHOICES, np.int64), np.empty(rows * CHOICES), 0
    for i, head in enumerate(reached):
        ended = _worth(heads[head, SCORE] + model["death"])
        for j in range(found):
            tail = starts[j]
            if _within_reach(heads, points, head, tail, model):
                score = _join(heads[head], points[head], tails[tail], points[tail], model, scratch)
                e = _offer(column, gain, start[i], e, j, _worth(score) - ended - apart[j])
        start[i + 1] = e
    assign(rows, found, start, column, gain, chosen)
    for i, head in enumerate(reached):
        if chosen[i] >= 0:
            after[head] = starts[column[chosen[i]]]
            before[after[head]] = head


@kernel
def _head_at(
    points: Records, heads: Floats, head: int, point: int, model: np.void, out: Floats
) -> None:
    if head >= 0:
        _extend(heads[head], points[head], points[point], model, out)
    else:
        _begin(points[point], model["speed"], points[point].odds + points[point].birth, out)


@kernel
def _rethread(
    points: Records,
    heads: Floats,
    tails: Floats,
    after: Ints,
    before: Ints,
    reached: Ints,
    first: int,
    end: int,
    model: np.void,
) -> None:
    ends, rows = np.empty((len(reached) + end - first, 2), np.int64), 0
    for head in reached:
        ends[rows, 0] = head
        ends[rows, 1] = after[after[head]] if first <= after[head] < end else after[head]
        rows += 1
    for point in range(first, end):
        if before[point] < 0 and after[point] >= 0:
            ends[rows, 0], ends[rows, 1] = -1, after[point]
            rows += 1
        before[point] = after[point] = -1
    through, scratch = np.empty(WIDTH), np.empty(WIDTH)
    start, chosen = np.zeros(rows + 1, np.int64), np.empty(rows, np.int64)
    column, gain, e = np.empty(rows * CHOICES, np.int64), np.empty(rows * CHOICES), 0
    bridged = np.zeros(rows, np.bool_)
    for i in range(rows):
        head, tail = ends[i, 0], ends[i, 1]
        without = _worth(heads[head, SCORE] + model["death"]) if head >= 0 else 0.0
        without += _worth(_alone(tails[tail], points[tail], model)) if tail >= 0 else 0.0
        if head >= 0 and tail >= 0:
            score = _join(heads[head], points[head], tails[tail], points[tail], model, scratch)
            bridged[i], without = _worth(score) > without, max(without, _worth(score))
        guide, anchor = (heads, head) if head >= 0 else (tails, tail)
        for point in range(first, end):
            if _within_reach(guide, points, anchor, point, model):
                _head_at(points, heads, head, point, model, through)
                score = through[SCORE] + model["death"]
                if tail >= 0:
                    score = _join(through, points[point], tails[tail], points[tail], model, scratch)
                stray = _worth(points[point].odds + points[point].birth + model["death"])
                e = _offer(
                    column, gain, start[i], e, point - first, _worth(score) - without - stray
                )
        start[i + 1] = e
    assign(rows, end - first, start, column, gain, chosen)
    for i in range(rows):
        head, tail = ends[i, 0], ends[i, 1]
        onward, back = (tail, head) if bridged[i] else (-1, -1)
        if chosen[i] >= 0:
            onward = back = first + column[chosen[i]]
            before[onward], after[onward] = head, tail
        if head >= 0:
            after[head] = onward
        if tail >= 0:
            before[tail] = back


@kernel
def improve(
    points: Records, first: Ints, after: Ints, since: int, until: int, model: np.void, score: Floats
) -> None:
    """Make both moves at each of the sweeps from `since` to `until`.

    Sweep k has the points `first[k]` to `first[k + 1]`, and `after` links each point to the next
    of its chain, or is −1. Writes the score of each point's whole chain into `score`.
    """
    count = len(points)
    heads, tails, before = np.empty((count, WIDTH)), np.empty((count, WIDTH)), np.full(count, -1)
    vague = VAGUE * model["speed"]
    for point in range(count - 1, -1, -1):
        if after[point] >= 0:
            before[after[point]] = point
            _extend(tails[after[point]], points[after[point]], points[point], model, tails[point])
        else:
            last = points[point].odds + model["death"] + LOG_TAU + math.log(vague)
            _begin(points[point], vague, last, tails[point])
    reached, size = np.empty(count, np.int64), 0
    for k in range(len(first) - 1):
        start, end = first[k], first[k + 1]
        if start == end:
            continue
        kept = 0
        for head in reached[:size]:
            waited = points[start].t - points[head].t
            patience = model["reach"] if heads[head, SCORE] > 0 else 2.5 * points[head].period
            if after[head] >= start or (after[head] < 0 and waited <= patience):
                reached[kept] = head
                kept += 1
        if since <= k < until:
            _splice(points, heads, tails, after, before, reached[:kept], start, end, model)
            _rethread(points, heads, tails, after, before, reached[:kept], start, end, model)
        for point in range(start, end):
            _head_at(points, heads, before[point], point, model, heads[point])
            reached[kept + point - start] = point
        size = kept + end - start
    for point in range(count - 1, -1, -1):
        last = heads[point, SCORE] + model["death"]
        score[point] = score[after[point]] if after[point] >= 0 else last
