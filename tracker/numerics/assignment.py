"""Optimal assignment on a sparse graph, by shortest augmenting paths (Jonker and Volgenant, 1987).

Rows may stay unassigned, at no gain. A search from one row reaches only the rows and columns that
are connected to it, so independent clusters are solved independently, each at its own cost.

The work is bounded. In a cluster of hundreds that uses up its allowance, a search ends with the
best that it has found, and the assignment is then valid but perhaps not the best.
"""

import math

import numpy as np

from tracker.arrays import IndexRows, Indices, Vector
from tracker.jit import routine
from tracker.jit.bundles import Bundle

ALLOWANCE, ALLOWANCE_PER_ROW = 150_000, 200
"""Visits to an edge or to a waiting column."""
HOLDER, VIA_EDGE, VIA_ROW, FRONTIER, SETTLED = range(5)


class Graph(Bundle):
    """Row i has the edges `start[i]` to `start[i + 1]`, and edge e leads to `column[e]`."""

    rows: int
    columns: int
    start: Indices
    column: Indices
    gain: Vector
    chosen: Indices
    """By row: its edge, or −1."""
    price: Vector
    length: Vector
    links: IndexRows

    def reserve(self, rows: int, columns: int, edges: int) -> None:
        self.start, self.chosen = np.zeros((2, rows + 1), np.int64)
        self.column, self.gain = np.zeros(edges, np.int64), np.zeros(edges)
        self.price, self.length = np.zeros((2, columns))
        self.links = np.zeros((5, columns), np.int64)


@routine
def assign(graph: Graph) -> None:
    """Choose at most one edge for each row and column, for the greatest total `gain`."""
    start, column, gain, chosen = graph.start, graph.column, graph.gain, graph.chosen
    price, distance, links, credit = graph.price, graph.length, graph.links, ALLOWANCE
    for j in range(graph.columns):
        price[j], distance[j], links[HOLDER, j] = 0.0, math.inf, -1
    for root in range(graph.rows):
        chosen[root], credit = -1, credit + ALLOWANCE_PER_ROW
        waiting = done = 0
        # The cheapest way found so far to end the path by leaving some row unassigned.
        quit_cost, quit_row = 0.0, root
        row, base, end, length = root, 0.0, -1, 0.0
        while True:
            for e in range(start[row], start[row + 1]):
                j = column[e]
                through = base + price[j] - gain[e]
                if through < distance[j] and through < quit_cost:
                    if distance[j] == math.inf:
                        links[FRONTIER, waiting] = j
                        waiting += 1
                    distance[j], links[VIA_EDGE, j], links[VIA_ROW, j] = through, e, row
            credit -= start[row + 1] - start[row] + waiting
            nearest, length = -1, quit_cost
            for k in range(waiting):
                j = links[FRONTIER, k]
                if distance[j] < length and (credit > 0 or links[HOLDER, j] < 0):
                    nearest, length = k, distance[j]
            if nearest < 0:
                break
            j = links[FRONTIER, nearest]
            if links[HOLDER, j] < 0:
                end = j
                break
            waiting -= 1
            links[FRONTIER, nearest], links[SETTLED, done] = links[FRONTIER, waiting], j
            done += 1
            # Keep the settled distance in the price, and close the column to further offers.
            row = links[HOLDER, j]
            base = length + gain[chosen[row]] - price[j]
            price[j] -= length
            distance[j] = -math.inf
            if base < quit_cost:
                quit_cost, quit_row = base, row
        for k in range(done):
            price[links[SETTLED, k]] += length
            distance[links[SETTLED, k]] = math.inf
        for k in range(waiting):
            distance[links[FRONTIER, k]] = math.inf
        if end < 0 and quit_row != root:
            end = column[chosen[quit_row]]
            chosen[quit_row] = -1
        while end >= 0:
            row = links[VIA_ROW, end]
            freed = -1 if row == root else column[chosen[row]]
            links[HOLDER, end], chosen[row] = row, links[VIA_EDGE, end]
            end = freed
