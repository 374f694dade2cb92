"""Tracklets as chains of detections, and two moves that make a set of them likelier.

At each scan in turn,

- `_splice` cuts every tracklet and joins heads to tails in the best way, which mends fragments and
  undoes swaps, and
- `_rethread` deals out the scan's detections afresh, between each tracklet's head and tail.

A detection that is clutter is a tracklet of one.
"""

import math

from tracker.arrays import Flags, IndexRows, Indices, Vector
from tracker.estimators.kalman.smoothing import doppler
from tracker.estimators.kalman.smoothing.scoring import (
    BIRTH,
    HEAD,
    LOG_TAU,
    ODDS,
    PERIOD,
    POINT,
    READING,
    TAIL,
    Scorer,
    T,
    alone,
    begin,
    evaluate,
    keep,
    read_rate,
)
from tracker.jit import routine, subroutine
from tracker.numerics.assignment import Graph, assign

VAGUE = 100.0
"""A tail starts with this many times a new target's velocity variance, which is as good as none."""
CHOICES = 16
KEEP, BRIDGE = -2, -1
"""What to do with a score, in place of offering it for a column of the graph."""


class Tracklets(Scorer):
    """Scan k has the points `first[k]` to `first[k + 1]`."""

    first: Indices
    active: Flags
    """By scan: whether to make the moves there."""
    after: Indices
    """By point: the next of its tracklet, or −1."""
    before: Indices
    total: Vector
    """By point: the score of its whole tracklet."""
    drift: Vector
    """The powers of the noise on position and on velocity."""

    reached: Indices
    """The first `open` are each tracklet's last point before the scan in hand."""
    open: int
    ends: IndexRows
    """By row of the graph: a head and a tail. Or, by column: a tail."""
    purpose: IndexRows
    """By column of the belief: a row, and a column of the graph, `KEEP` or `BRIDGE`."""
    graph: Graph
    offers: Indices
    bridged: Flags
    without: Vector
    """By row of the graph: its worth if it takes no column."""
    apart: Vector
    """By column of the graph: its worth if no row takes it."""


@subroutine
def _worth(score: float) -> float:
    """A tracklet is a target or else clutter."""
    return score if score > 30 else math.log1p(math.exp(score))


@routine
def _within_reach(own: Tracklets, row: int, point: int, other: int) -> bool:
    """A generous test of whether the head or tail at one point could pass through another."""
    state = own.filtered[row]
    reading = own.points[other]
    n = len(own.belief.mean)
    m = own.of_point.size
    dt, squared = reading[T] - own.points[point, T], 0.0
    variance = abs(dt) * (own.drift[0] + own.drift[1] * dt * dt)
    for a in range(own.axes):
        squared += (reading[READING + a] - state[a] - dt * state[m + a]) ** 2
        variance += state[n + a * n + a] + reading[READING + m + a * m + a]
        variance += dt * dt * state[n + (m + a) * (n + 1)]
    return squared < 40 * variance and abs(dt) <= own.reach


@routine
def _ask(own: Tracklets, head: int, point: int, tail: int, row: int, column: int) -> None:
    """Have these pieces scored together, by the next `_settle` at the latest."""
    i = own.belief.count
    own.pieces[HEAD, i], own.pieces[POINT, i], own.pieces[TAIL, i] = head, point, tail
    own.purpose[0, i], own.purpose[1, i], own.belief.count = row, column, i + 1
    if i + 2 == len(own.score):
        _settle(own)


@routine
def _settle(own: Tracklets) -> None:
    graph = own.graph
    evaluate(own)
    for i in range(own.belief.count):
        row, column = own.purpose[0, i], own.purpose[1, i]
        if column == KEEP:
            keep(own, i, row)
            continue
        worth = _worth(own.score[i] + own.death * (own.pieces[TAIL, i] < 0))
        if column == BRIDGE:
            own.bridged[row] = worth > own.without[row]
            own.without[row] = max(worth, own.without[row])
            continue
        gain, e = worth - own.without[row] - own.apart[column], CHOICES * row + own.offers[row]
        if not gain > 0:
            continue
        if own.offers[row] < CHOICES:
            own.offers[row] += 1
        else:  # a row keeps only its best
            e -= 1
            for other in range(CHOICES * row, e):
                e = other if graph.gain[other] < graph.gain[e] else e
            if gain <= graph.gain[e]:
                continue
        graph.column[e], graph.gain[e] = column, gain
    own.belief.count = 0


@routine
def _choose(own: Tracklets, rows: int, columns: int) -> None:
    graph, e = own.graph, 0
    _settle(own)
    for i in range(rows):
        graph.start[i] = e
        for offer in range(CHOICES * i, CHOICES * i + own.offers[i]):
            graph.column[e], graph.gain[e], e = graph.column[offer], graph.gain[offer], e + 1
        own.offers[i] = 0
    graph.start[rows], graph.rows, graph.columns = e, rows, columns
    assign(graph)


@subroutine
def _ended(own: Tracklets, head: int) -> float:
    return _worth(own.filtered[head, own.filtered.shape[1] - 1] + own.death) if head >= 0 else 0.0


@routine
def _splice(own: Tracklets, first: int, end: int) -> None:
    after, before, tails, found = own.after, own.before, own.ends[TAIL], 0
    for point in range(first, end):
        if before[point] < 0:
            tails[found], found = point, found + 1
    for head in own.reached[: own.open]:
        if after[head] >= 0:
            tails[found], found = after[head], found + 1
            before[after[head]], after[head] = -1, -1
    for j in range(found):
        own.apart[j] = _worth(alone(own, tails[j]))
    for i in range(own.open):
        head = own.reached[i]
        own.without[i] = _ended(own, head)
        for j in range(found):
            if _within_reach(own, head, head, tails[j]):
                _ask(own, head, -1, tails[j], i, j)
    _choose(own, own.open, found)
    for i in range(own.open):
        if own.graph.chosen[i] >= 0:
            tail = tails[own.graph.column[own.graph.chosen[i]]]
            after[own.reached[i]], before[tail] = tail, own.reached[i]


@routine
def _rethread(own: Tracklets, first: int, end: int) -> None:
    after, before, ends, points, rows = own.after, own.before, own.ends, own.points, 0
    for head in own.reached[: own.open]:
        tail = after[after[head]] if first <= after[head] < end else after[head]
        ends[HEAD, rows], ends[TAIL, rows], rows = head, tail, rows + 1
    for point in range(first, end):
        if before[point] < 0 and after[point] >= 0:
            ends[HEAD, rows], ends[TAIL, rows], rows = -1, after[point], rows + 1
        before[point] = after[point] = -1
        lone = points[point, ODDS] + points[point, BIRTH] + own.death
        if own.has_rates:
            lone += doppler.log_odds(points[point], 0.0, own.speed)
        own.apart[point - first] = _worth(lone)
    for i in range(rows):
        head, tail = ends[HEAD, i], ends[TAIL, i]
        own.without[i] = _ended(own, head) + (_worth(alone(own, tail)) if tail >= 0 else 0.0)
        own.bridged[i] = False
        if head >= 0 and tail >= 0:
            _ask(own, head, -1, tail, i, BRIDGE)
        guide, anchor = (head, head) if head >= 0 else (len(points) + tail, tail)
        for point in range(first, end):
            if _within_reach(own, guide, anchor, point):
                _ask(own, head, point, tail, i, point - first)
    _choose(own, rows, end - first)
    for i in range(rows):
        head, tail = ends[HEAD, i], ends[TAIL, i]
        onward, back = (tail, head) if own.bridged[i] else (-1, -1)
        if own.graph.chosen[i] >= 0:
            onward = back = first + own.graph.column[own.graph.chosen[i]]
            before[onward], after[onward] = head, tail
        if head >= 0:
            after[head] = onward
        if tail >= 0:
            before[tail] = back


@routine
def filter_tails(own: Tracklets) -> None:
    points, after, count, vague = own.points, own.after, len(own.points), VAGUE * own.speed
    spare, last = len(own.score) - 1, own.death + own.axes * (LOG_TAU + math.log(vague)) / 2
    for k in range(len(own.first) - 2, -1, -1):
        for point in range(own.first[k], own.first[k + 1]):
            if after[point] >= 0:
                _ask(own, count + after[point], point, -1, count + point, KEEP)
            else:
                begin(own, spare, point, vague)
                own.score[spare] = points[point, ODDS] + last
                if own.has_rates:
                    read_rate(own, spare, point)
                keep(own, spare, count + point)
        _settle(own)


@routine
def improve(own: Tracklets) -> None:
    """Go forwards, and make both moves at each active scan. That needs `filter_tails` first."""
    points, after, before, reached = own.points, own.after, own.before, own.reached
    score, size = own.filtered.shape[1] - 1, 0
    for point in range(len(points)):
        before[point] = -1
    for point in range(len(points)):
        if after[point] >= 0:
            before[after[point]] = point
    for k in range(len(own.first) - 1):
        first, end, own.open = own.first[k], own.first[k + 1], 0
        if first == end:
            continue
        for head in reached[:size]:
            patience = own.reach if own.filtered[head, score] > 0 else 2.5 * points[head, PERIOD]
            if after[head] >= first or (
                after[head] < 0 and points[first, T] - points[head, T] <= patience
            ):
                reached[own.open] = head
                own.open += 1
        if own.active[k]:
            _splice(own, first, end)
            _rethread(own, first, end)
        for point in range(first, end):
            _ask(own, before[point], point, -1, point, KEEP)
            reached[own.open + point - first] = point
        _settle(own)
        size = own.open + end - first
    for point in range(len(points) - 1, -1, -1):
        ended = own.filtered[point, score] + own.death
        own.total[point] = own.total[after[point]] if after[point] >= 0 else ended
