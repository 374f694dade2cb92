"""The nearest points within a box, from a k-d tree (Bentley, 1975) with sliding splits.

A search opens a bounded number of leaves, the nearest first. So it costs about the same whether the
points are spread evenly or lie in one spot, and is exact unless hundreds are about as near.
"""

import math

import numpy as np

from tracker.arrays import IndexRows, Indices, Matrices, Matrix, Vector
from tracker.numerics import routine, subroutine
from tracker.numerics.bundles import Bundle
from tracker.numerics.lanes import WIDTH, groups, lanes, lowest_bit, magnitude, smaller, within

LEAF = 128
"""So many points are tested side by side faster than a node is opened."""
DEEPEST = 40
"""Below this depth nodes are halved by count, so that no spacing of points makes the tree deep."""
FIRST, END, CHILD, DEPTH = range(4)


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
    """(nodes, axes, 2): the middle and half the width."""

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
        self.points, self.index = np.zeros((axes, points + WIDTH)), np.zeros(points, np.int64)
        self.nodes = np.zeros((2 * points + 1, 4), np.int64)
        self.boxes = np.zeros((2 * points + 1, axes, 2))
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
    while node < made and tree.count > LEAF:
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
        node += 1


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
def _in_box(tree: Tree, first: int, count: int) -> int:
    """A bit for each of up to 64 points."""
    inside = -1 if count == 64 else (1 << count) - 1
    for c in range(tree.axes):
        values, centre, bits = lanes(tree.points[c, first:]), tree.centre[c], 0
        reach, period = tree.limit[c] / tree.scale[c], tree.period[c] if tree.period[c] else math.inf
        for g in range(groups(count)):
            offset = magnitude(values[g] - centre)
            bits |= within(smaller(offset, period - offset), reach) << WIDTH * g
        inside &= bits
    return inside


@subroutine
def _distance(tree: Tree, k: int) -> float:
    total = 0.0
    for c in range(tree.axes):
        offset = abs(tree.points[c, k] - tree.centre[c])
        offset = min(offset, tree.period[c] - offset) if tree.period[c] else offset
        total += (offset * tree.scale[c]) ** 2 * tree.weight[c]
    return total


@routine
def nearest(tree: Tree, most: int, turn: int) -> int:
    """Write the nearest points in the box to `found`, and return how many, up to `most`.

    Among points that are equally near, searches with another `turn` find others.
    """
    nodes, stack, bounds = tree.nodes, tree.stack, tree.bounds
    found, distance = tree.found, tree.distance
    count, worst, furthest, leaves = 0, 0, 1e200, 4 + most // 8
    stack[0], bounds[0], waiting = 0, 0.0, 1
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
        size, leaves = nodes[node, END] - first, leaves - 1
        for part in range(first, first + size, 64):
            inside = _in_box(tree, part, min(first + size - part, 64))
            preferred = inside & -1 << (turn >> min(nodes[node, DEPTH], 62) & 3) * 16
            while inside:
                bit = lowest_bit(preferred if preferred and node else inside)
                inside, preferred = inside & ~(1 << bit), preferred & ~(1 << bit)
                own = _distance(tree, part + bit)
                if own < furthest:
                    slot = count if count < most else worst
                    found[slot], distance[slot] = tree.index[part + bit], own
                    count = max(count, slot + 1)
                    for n in range(most if count == most else 0):
                        worst = n if distance[n] > distance[worst] else worst
                    furthest = distance[worst] if count == most else furthest
    return count
