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
    ODDS,
    PERIOD,
    POINT,
    TAIL,
    Scorer,
    T,
    alone,
    begin_tail,
    evaluate,
    keep,
    within_reach,
)
from tracker.jit import routine, subroutine
from tracker.numerics.assignment import Graph, assign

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
def _ask(pieces: Tracklets, head: int, point: int, tail: int, row: int, column: int) -> None:
    """Have these pieces scored together, by the next `_settle` at the latest."""
    i = pieces.belief.count
    pieces.pieces[HEAD, i], pieces.pieces[POINT, i], pieces.pieces[TAIL, i] = head, point, tail
    pieces.purpose[0, i], pieces.purpose[1, i], pieces.belief.count = row, column, i + 1
    if i + 2 == len(pieces.score):
        _settle(pieces)


@routine
def _settle(pieces: Tracklets) -> None:
    graph = pieces.graph
    evaluate(pieces)
    for i in range(pieces.belief.count):
        row, column = pieces.purpose[0, i], pieces.purpose[1, i]
        if column == KEEP:
            keep(pieces, i, row)
            continue
        worth = _worth(pieces.score[i] + pieces.death * (pieces.pieces[TAIL, i] < 0))
        if column == BRIDGE:
            pieces.bridged[row] = worth > pieces.without[row]
            pieces.without[row] = max(worth, pieces.without[row])
            continue
        gain, e = (
            worth - pieces.without[row] - pieces.apart[column],
            CHOICES * row + pieces.offers[row],
        )
        if not gain > 0:
            continue
        if pieces.offers[row] < CHOICES:
            pieces.offers[row] += 1
        else:  # a row keeps only its best
            e -= 1
            for other in range(CHOICES * row, e):
                e = other if graph.gain[other] < graph.gain[e] else e
            if gain <= graph.gain[e]:
                continue
        graph.column[e], graph.gain[e] = column, gain
    pieces.belief.count = 0


@routine
def _choose(pieces: Tracklets, rows: int, columns: int) -> None:
    graph, e = pieces.graph, 0
    _settle(pieces)
    for i in range(rows):
        graph.start[i] = e
        for offer in range(CHOICES * i, CHOICES * i + pieces.offers[i]):
            graph.column[e], graph.gain[e], e = graph.column[offer], graph.gain[offer], e + 1
        pieces.offers[i] = 0
    graph.start[rows], graph.rows, graph.columns = e, rows, columns
    assign(graph)


@subroutine
def _ended(pieces: Tracklets, head: int) -> float:
    return (
        _worth(pieces.filtered[head, pieces.filtered.shape[1] - 1] + pieces.death)
        if head >= 0
        else 0.0
    )


@routine
def _splice(pieces: Tracklets, first: int, end: int) -> None:
    after, before, tails, found = pieces.after, pieces.before, pieces.ends[TAIL], 0
    for point in range(first, end):
        if before[point] < 0:
            tails[found], found = point, found + 1
    for head in pieces.reached[: pieces.open]:
        if after[head] >= 0:
            tails[found], found = after[head], found + 1
            before[after[head]], after[head] = -1, -1
    for j in range(found):
        pieces.apart[j] = _worth(alone(pieces, tails[j]))
    for i in range(pieces.open):
        head = pieces.reached[i]
        pieces.without[i] = _ended(pieces, head)
        for j in range(found):
            if within_reach(pieces, head, head, tails[j]):
                _ask(pieces, head, -1, tails[j], i, j)
    _choose(pieces, pieces.open, found)
    for i in range(pieces.open):
        if pieces.graph.chosen[i] >= 0:
            tail = tails[pieces.graph.column[pieces.graph.chosen[i]]]
            after[pieces.reached[i]], before[tail] = tail, pieces.reached[i]


@routine
def _rethread(pieces: Tracklets, first: int, end: int) -> None:
    after, before, ends, points, rows = pieces.after, pieces.before, pieces.ends, pieces.points, 0
    for head in pieces.reached[: pieces.open]:
        tail = after[after[head]] if first <= after[head] < end else after[head]
        ends[HEAD, rows], ends[TAIL, rows], rows = head, tail, rows + 1
    for point in range(first, end):
        if before[point] < 0 and after[point] >= 0:
            ends[HEAD, rows], ends[TAIL, rows], rows = -1, after[point], rows + 1
        before[point] = after[point] = -1
        lone = points[point, ODDS] + points[point, BIRTH] + pieces.death
        if pieces.has_rates:
            lone += doppler.log_odds(points[point], 0.0, pieces.speed)
        pieces.apart[point - first] = _worth(lone)
    for i in range(rows):
        head, tail = ends[HEAD, i], ends[TAIL, i]
        pieces.without[i] = _ended(pieces, head) + (
            _worth(alone(pieces, tail)) if tail >= 0 else 0.0
        )
        pieces.bridged[i] = False
        if head >= 0 and tail >= 0:
            _ask(pieces, head, -1, tail, i, BRIDGE)
        guide, anchor = (head, head) if head >= 0 else (len(points) + tail, tail)
        for point in range(first, end):
            if within_reach(pieces, guide, anchor, point):
                _ask(pieces, head, point, tail, i, point - first)
    _choose(pieces, rows, end - first)
    for i in range(rows):
        head, tail = ends[HEAD, i], ends[TAIL, i]
        onward, back = (tail, head) if pieces.bridged[i] else (-1, -1)
        if pieces.graph.chosen[i] >= 0:
            onward = back = first + pieces.graph.column[pieces.graph.chosen[i]]
            before[onward], after[onward] = head, tail
        if head >= 0:
            after[head] = onward
        if tail >= 0:
            before[tail] = back


@routine
def filter_tails(pieces: Tracklets) -> None:
    after, count, spare = pieces.after, len(pieces.points), len(pieces.score) - 1
    for k in range(len(pieces.first) - 2, -1, -1):
        for point in range(pieces.first[k], pieces.first[k + 1]):
            if after[point] >= 0:
                _ask(pieces, count + after[point], point, -1, count + point, KEEP)
            else:
                begin_tail(pieces, spare, point)
                keep(pieces, spare, count + point)
        _settle(pieces)


@routine
def improve(pieces: Tracklets) -> None:
    """Go forwards, and make both moves at each active scan. That needs `filter_tails` first."""
    points, after, before, reached = pieces.points, pieces.after, pieces.before, pieces.reached
    score, size = pieces.filtered.shape[1] - 1, 0
    for point in range(len(points)):
        before[point] = -1
    for point in range(len(points)):
        if after[point] >= 0:
            before[after[point]] = point
    for k in range(len(pieces.first) - 1):
        first, end, pieces.open = pieces.first[k], pieces.first[k + 1], 0
        if first == end:
            continue
        for head in reached[:size]:
            patience = (
                pieces.reach if pieces.filtered[head, score] > 0 else 2.5 * points[head, PERIOD]
            )
            if after[head] >= first or (
                after[head] < 0 and points[first, T] - points[head, T] <= patience
            ):
                reached[pieces.open] = head
                pieces.open += 1
        if pieces.active[k]:
            _splice(pieces, first, end)
            _rethread(pieces, first, end)
        for point in range(first, end):
            _ask(pieces, before[point], point, -1, point, KEEP)
            reached[pieces.open + point - first] = point
        _settle(pieces)
        size = pieces.open + end - first
    for point in range(len(points) - 1, -1, -1):
        ended = pieces.filtered[point, score] + pieces.death
        pieces.total[point] = pieces.total[after[point]] if after[point] >= 0 else ended
