"""The nearest points within a box, from a k-d tree (Bentley, 1975) with sliding splits.

A search opens a bounded number of leaves, the nearest first. So it costs about the same whether the
points are spread evenly or lie in one spot, and is exact unless hundreds are about as near.
Within a leaf, a range-encoded bitmap (Chan and Ioannidis, 1998) finds the points near the box.
"""

import math
from typing import Annotated, Any

import numpy as np

from tracker.arrays import IndexRows, Indices, Ints, Matrices, Matrix, Vector
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.native import lowest_bit

LEAF, WORDS, BINS = 128, 2, 16
DEEPEST = 40
"""Below this depth nodes are halved by count, so that no spacing of points makes the tree deep."""
FIRST, END, CHILD, DEPTH = range(4)
_ONE: Any = np.int64(1)
"""With the compiler off, a plain 1 would not shift into the sign."""


class Tree(Bundle):
    """The caller fills in the points and their axes, calls `build`, and then asks for `nearest`."""

    count: int
    axes: int
    points: Matrix
    """(axes, capacity). `build` reorders them."""
    period: Vector
    """By axis: 2π for an angle, whose points and centre are within ±π. Otherwise 0."""
    unit: Vector
    """By axis: a length that counts as much as those of the others, when choosing a split."""
    index: Indices
    nodes: IndexRows
    boxes: Matrices
    """(nodes, axes, 3): the middle, half the width, and the bins in a unit of length."""
    below: Annotated[Ints, np.int64, 4]
    """(nodes, axes, bins + 1, words): a bit for each point of a leaf that is in a lower bin."""

    centre: Vector
    """By axis: where to search…"""
    scale: Vector
    """…what to multiply each offset by, to make it z…"""
    limit: Vector
    """…the largest |z| in the box…"""
    weight: Vector
    """…and the weight of z² in the distance."""
    found: Indices
    distance: Vector
    stack: Indices
    bounds: Vector

    def reserve(self, axes: int, points: int, most: int) -> None:
        """Make room for so many points, and for finding `most` of them."""
        self.points, self.index = np.zeros((axes, points)), np.zeros(points, np.int64)
        self.nodes = np.zeros((2 * points + 1, 4), np.int64)
        self.boxes = np.zeros((2 * points + 1, axes, 3))
        self.below = np.zeros((2 * points + 1, axes, BINS + 1, WORDS), np.int64)
        self.period, self.unit, self.centre, self.scale, self.limit, self.weight = np.ones(
            (6, axes)
        )
        self.found, self.distance = np.zeros(most, np.int64), np.zeros(most)
        self.bounds = np.zeros(2 * DEEPEST)
        self.stack = np.zeros(2 * DEEPEST, np.int64)


@routine
def build(tree: Tree) -> None:
    points, index, nodes, boxes = tree.points, tree.index, tree.nodes, tree.boxes
    for j in range(tree.count):
        index[j] = j
    nodes[0, FIRST], nodes[0, END], nodes[0, CHILD], nodes[0, DEPTH] = 0, tree.count, 0, 0
    node, made = 0, 1
    while node < made and tree.count:
        first, end, axis, widest = nodes[node, FIRST], nodes[node, END], 0, 0.0
        for c in range(tree.axes):
            low, high = math.inf, -math.inf
            for j in range(first, end):
                low, high = min(low, points[c, j]), max(high, points[c, j])
            boxes[node, c, 0], boxes[node, c, 1] = (low + high) / 2, (high - low) / 2
            if (high - low) / tree.unit[c] > widest:
                axis, widest = c, (high - low) / tree.unit[c]
        if end - first > LEAF:
            middle = first
            for j in range(first, end if nodes[node, DEPTH] < DEEPEST else first):
                below = points[axis, j] < boxes[node, axis, 0]
                index[j], index[middle] = index[middle], index[j]
                for c in range(tree.axes):
                    points[c, j], points[c, middle] = points[c, middle], points[c, j]
                middle += below
            middle = middle if first < middle < end else (first + end) // 2
            nodes[node, CHILD] = made
            for side in range(2):
                nodes[made, FIRST], nodes[made, END] = (middle, end) if side else (first, middle)
                nodes[made, CHILD], nodes[made, DEPTH] = 0, nodes[node, DEPTH] + 1
                made += 1
        else:
            _fill_bins(tree, node)
        node += 1


@subroutine
def _bin(tree: Tree, node: int, c: int, x: float) -> int:
    box = tree.boxes[node, c]
    place = (x - box[0]) * box[2] + BINS / 2
    return int(min(place, BINS - 1.0)) if place > 0 else 0


@subroutine
def _fill_bins(tree: Tree, node: int) -> None:
    first = tree.nodes[node, FIRST]
    for c in range(tree.axes):
        below = tree.below[node, c]
        tree.boxes[node, c, 2] = BINS / 2 / (tree.boxes[node, c, 1] + 1e-100)
        for b in range(BINS + 1):
            for w in range(WORDS):
                below[b, w] = 0
        for k in range(tree.nodes[node, END] - first):
            below[_bin(tree, node, c, tree.points[c, first + k]) + 1, k >> 6] |= _ONE << (k & 63)
        for b in range(BINS):
            for w in range(WORDS):
                below[b + 1, w] |= below[b, w]


@subroutine
def _least_distance(tree: Tree, node: int) -> float:
    total = 0.0
    for c in range(tree.axes):
        offset, period = tree.boxes[node, c, 0] - tree.centre[c], tree.period[c]
        if period:
            offset -= period * np.rint(offset / period)
        z = max(abs(offset) - tree.boxes[node, c, 1], 0.0) * tree.scale[c]
        total += z * z * tree.weight[c] if z <= tree.limit[c] else math.inf
    return total


@subroutine
def _near_box(tree: Tree, node: int) -> tuple[int, int]:
    """A bit for each point of a leaf whose bins touch the box."""
    lower = upper = -1
    for c in range(tree.axes):
        below, period, reach = tree.below[node, c], tree.period[c], tree.limit[c] / tree.scale[c]
        low, high = tree.centre[c] - reach, tree.centre[c] + reach
        wraps = period > 0 and max(-low, high) >= period / 2
        if wraps:
            low, high = (low + period, high) if -low > high else (low, high - period)
        first, end = _bin(tree, node, c, low), _bin(tree, node, c, high) + 1
        if wraps:
            lower &= below[end, 0] | below[BINS, 0] & ~below[first, 0]
            upper &= below[end, 1] | below[BINS, 1] & ~below[first, 1]
        else:
            lower &= below[end, 0] & ~below[first, 0]
            upper &= below[end, 1] & ~below[first, 1]
    return lower, upper


@subroutine
def _distance(tree: Tree, k: int) -> float:
    """Infinite outside the box."""
    total = 0.0
    for c in range(tree.axes):
        offset = abs(tree.points[c, k] - tree.centre[c])
        z = (min(offset, tree.period[c] - offset) if tree.period[c] else offset) * tree.scale[c]
        total += z * z * tree.weight[c] if z <= tree.limit[c] else math.inf
    return total


@routine
def nearest(tree: Tree, most: int, turn: int) -> int:
    """Write the nearest points in the box to `found`, and return how many, up to `most`.

    Among points that are equally near, searches with another `turn` find others.
    """
    nodes, stack, bounds = tree.nodes, tree.stack, tree.bounds
    found, distance = tree.found, tree.distance
    count, worst, furthest, leaves = 0, 0, 1e200, 4 + most // 8
    stack[0], bounds[0], waiting = 0, 0.0, min(tree.count, tree.axes, 1)
    while waiting and leaves:
        waiting -= 1
        node = stack[waiting]
        if not bounds[waiting] < furthest:
            continue
        child, first = nodes[node, CHILD], nodes[node, FIRST]
        if child:
            left, right = _least_distance(tree, child), _least_distance(tree, child + 1)
            tie = turn >> min(nodes[node, DEPTH], 62) & 1
            nearer = int(right < left) if right != left else tie
            stack[waiting], bounds[waiting] = child + 1 - nearer, max(left, right)
            stack[waiting + 1], bounds[waiting + 1] = child + nearer, min(left, right)
            waiting += 2
            continue
        (lower, upper), leaves = _near_box(tree, node), leaves - 1
        later = -1 << (turn >> min(nodes[node, DEPTH], 62) & 3) * 16 if node else -1
        while lower | upper:
            bits = lower if lower else upper
            bit = lowest_bit(bits & later if bits & later else bits)
            k = first + bit + (0 if lower else 64)
            lower, upper = (lower ^ _ONE << bit, upper) if lower else (0, upper ^ _ONE << bit)
            to_node = _distance(tree, k)
            if to_node < furthest:
                slot = count if count < most else worst
                found[slot], distance[slot], count = tree.index[k], to_node, max(count, slot + 1)
                for n in range(most if count == most else 0):
                    worst = n if distance[n] > distance[worst] else worst
                furthest = distance[worst] if count == most else furthest
    return count
