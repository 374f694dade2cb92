"""Optimal assignment on a sparse graph, by shortest augmenting paths (Jonker and Volgenant).

Rows may stay unassigned, at no gain. A search from one row reaches only the rows and columns that
are connected to it, so independent clusters are solved independently, each at its own cost.
"""

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.numerics.compiler import kernel


@kernel
def assign(rows: int, columns: int, start: Ints, column: Ints, gain: Floats, chosen: Ints) -> None:
    """Choose at most one edge for each row and column, for the greatest total `gain`.

    Row i has the edges `start[i]` to `start[i + 1]`, and edge e leads to `column[e]`. Writes each
    row's edge, or −1, into `chosen`.
    """
    price, distance = np.zeros(columns), np.full(columns, np.inf)
    links = np.full((5, columns), -1)
    holder, via_edge, via_row, frontier, settled = links[0], links[1], links[2], links[3], links[4]
    for root in range(rows):
        chosen[root] = -1
        waiting = done = 0
        # The cheapest way found so far to end the path by leaving some row unassigned.
        quit_cost, quit_row = 0.0, root
        row, base, end, length = root, 0.0, -1, 0.0
        while True:
            for e in range(start[row], start[row + 1]):
                j = column[e]
                through = base + price[j] - gain[e]
                if through < distance[j] and through < quit_cost:
                    if distance[j] == np.inf:
                        frontier[waiting] = j
                        waiting += 1
                    distance[j], via_edge[j] = through, e
                    via_row[j] = row
            nearest, length = -1, quit_cost
            for k in range(waiting):
                if distance[frontier[k]] < length:
                    nearest, length = k, distance[frontier[k]]
            if nearest < 0:
                break
            j = frontier[nearest]
            if holder[j] < 0:
                end = j
                break
            waiting -= 1
            frontier[nearest], settled[done] = frontier[waiting], j
            done += 1
            # Keep the settled distance in the price, and close the column to further offers.
            row = holder[j]
            base = length + gain[chosen[row]] - price[j]
            price[j] -= length
            distance[j] = -np.inf
            if base < quit_cost:
                quit_cost, quit_row = base, row
        for k in range(done):
            price[settled[k]] += length
            distance[settled[k]] = np.inf
        for k in range(waiting):
            distance[frontier[k]] = np.inf
        if end < 0 and quit_row != root:
            end = column[chosen[quit_row]]
            chosen[quit_row] = -1
        while end >= 0:
            row = via_row[end]
            freed = -1 if row == root else column[chosen[row]]
            holder[end], chosen[row] = row, via_edge[end]
            end = freed
