"""A separable stencil: gathering along rows and along columns.

A line with no closed cell in reach takes the fast way, whose sums stay in vector registers.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, IndexRows, Indices, Ints, Matrices, Matrix
from tracker.estimators.grid.bands import ALIGNMENT, band_edges, over_bands
from tracker.estimators.grid.beliefs import Sheet
from tracker.estimators.grid.world import World
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.compiler import WIDE_VECTORS
from tracker.jit.lanes import aligned
from tracker.jit.sums import LINE, weighted_sums

Counts = NDArray[np.int32]

ROW_LANES = 32
SHIFTS, COLUMN_LANES = (2, 16) if WIDE_VECTORS else (1, 8)
"""The sums must fit in the registers. Only in wide ones is a shift quicker than a second load."""
TOGETHER = 4
"""Rows that a gather along columns makes at once, so that each value loaded is used that often."""
assert ALIGNMENT % TOGETHER == 0

_row_sums = weighted_sums(1, ROW_LANES, SHIFTS)
_column_sums = weighted_sums(TOGETHER, COLUMN_LANES, 1)


class Taps(Bundle, grows=True):
    """The weights of a gather, from so many cells behind to so many ahead."""

    radius: int
    """It is even."""
    weights: Matrix
    """A row for each row of the grid, or one for all. Rows past a bounded edge have no weight."""


class Stencil(Bundle):
    """Multiply by `before`, gather along rows, multiply by `after`, and gather along columns.
    The two factors have a row for each row of the grid, one for all, or none."""

    before: Matrix
    across: Taps
    after: Matrix
    along: Taps


class Convolver(Bundle, grows=True):
    """What stencils need of the world, and a row of scratch for each band."""

    reach: Annotated[Counts, np.int32, 4]
    """(axis, row, way, column): the steps that a cell has before it meets a closed one, along x
    and then y, behind and then ahead."""
    least: Annotated[Counts, np.int32, 2]
    """(axis, row): the least of them."""
    loop_x: bool
    edges: Indices
    convolve: Callable[[Stencil, Sheet, Sheet, int, int], None]
    steps: Indices
    groups: Indices
    """0, 1, 2… and every `SHIFTS`-th of them."""
    padded: Matrix
    grouped: Matrix
    ring: Matrix
    starts: IndexRows
    staggered: Matrices

    def __init__(self, world: World) -> None:
        super().__init__(loop_x=world.x.loop, edges=band_edges(world))
        along_x, along_y = _reach(world.open, world.x.loop), _reach(world.open.T, world.y.loop)
        self.reach = np.ascontiguousarray([along_x, along_y.T])
        self.least = self.reach.min(axis=(2, 3))
        self.convolve = over_bands(_convolve, self.edges)

    def reserve(self, across: int, along: int) -> None:
        """Make room for so many taps."""
        bands, count, slots = len(self.edges) - 1, self.reach.shape[3], along + TOGETHER
        self.steps, self.groups = np.arange(across), np.arange(0, across, SHIFTS)
        self.padded = np.zeros((bands, count + across + LINE))
        self.grouped = np.zeros((bands, across + SHIFTS))
        self.ring = aligned((bands, slots * -(-count // LINE) * LINE))
        self.starts = np.zeros((bands, slots), np.int64)
        self.staggered = np.zeros((bands, slots, TOGETHER))


def _reach(is_open: NDArray[np.bool_], loop: bool) -> Counts:
    """(line, way, cell)"""
    count = is_open.shape[1]
    index, ways = np.arange(count, dtype=np.int32), np.stack([is_open, is_open[:, ::-1]], 1)
    wall = np.maximum.accumulate(np.where(ways, np.int32(-(2**29)), index), axis=2)
    if loop:
        wall = np.maximum(wall, wall[..., -1:] - count)
    steps = np.maximum(index - wall - 1, 0)
    return np.stack([steps[:, 0], steps[:, 1, ::-1]], 1)


@subroutine
def _gather(
    source: Floats, starts: Ints, weights: Floats, reach: Counts, best: bool, out: Floats
) -> None:
    """out[i] is the sum, or if `best` the greatest, of weights[j]·source[starts[j] + i] in reach.

    Four steps are taken in each pass, to load and store `out` less often.
    """
    radius, count = len(weights) // 2, len(out)
    behind, ahead = reach[0], reach[1]
    centre, weight = starts[radius], weights[radius]
    for i in range(count):
        out[i] = weight * source[centre + i]
    for k in range(1, radius, 2):
        a, b = starts[radius - k], starts[radius - k - 1]
        c, d = starts[radius + k], starts[radius + k + 1]
        wa, wb = weights[radius - k], weights[radius - k - 1]
        wc, wd = weights[radius + k], weights[radius + k + 1]
        if wa + wb + wc + wd == 0:
            continue
        for i in range(count):
            pa = (wa if behind[i] >= k else 0.0) * source[a + i]
            pb = (wb if behind[i] > k else 0.0) * source[b + i]
            pc = (wc if ahead[i] >= k else 0.0) * source[c + i]
            pd = (wd if ahead[i] > k else 0.0) * source[d + i]
            out[i] = max(out[i], pa, pb, pc, pd) if best else out[i] + (pa + pb) + (pc + pd)


@routine
def _convolve(
    room: Convolver, stencil: Stencil, source: Sheet, target: Sheet, best: int, band: int
) -> None:
    """With `best`, a gather takes its greatest term.

    Rows wait for the second gather in a small ring, which stays in the processor's cache.
    """
    before, across, margin = stencil.before, stencil.across.weights, stencil.across.radius
    after, along, radius = stencil.after, stencil.along.weights, stencil.along.radius
    values, out, reach, least = source.values, target.values, room.reach, room.least
    (rows, count), first, stop = values.shape, room.edges[band], room.edges[band + 1]
    slots, pitch = 2 * radius + min(TOGETHER, rows), (count + LINE - 1) // LINE * LINE
    padded, grouped, ring = room.padded[band], room.grouped[band], room.ring[band]
    starts, staggered = room.starts[band, :slots], room.staggered[band]
    groups = room.groups[: 2 * margin // SHIFTS + 1]
    for i in range(count + 2 * margin + LINE):
        padded[i] = 0.0
    made = first - radius
    for top in range(first, stop, TOGETHER):
        together = min(TOGETHER, stop - top)
        while made < top + together + radius:
            row, place = made % rows, made % slots * pitch
            made += 1
            line, result = values[row], ring[place : place + count]
            scaled, weights = len(before) > 0, across[min(row, len(across) - 1), : 2 * margin + 1]
            scale = before[min(row, len(before) - 1)] if scaled else line
            for i in range(count):
                padded[margin + i] = line[i] * (scale[i] if scaled else 1.0)
            for i in range(margin if room.loop_x else 0):  # outwards, as it may go right round
                padded[margin - 1 - i] = padded[margin - 1 - i + count]
                padded[margin + count + i] = padded[margin + i]
            if least[0, row] >= margin and count >= ROW_LANES and not best:
                for j in range(len(weights) + 1):
                    grouped[j] = weights[j] if j < len(weights) else 0.0
                for i in range(0, count, ROW_LANES):
                    _row_sums(padded, groups, grouped, result, min(i, count - ROW_LANES), 0)
            else:
                _gather(padded, room.steps, weights, reach[0, row], best > 0, result)
            if len(after):
                scale = after[min(row, len(after) - 1)]
                for i in range(count):
                    result[i] *= scale[i]

        oldest = (top - radius) % slots
        for j in range(slots):
            starts[j] = (oldest + j - slots * (oldest + j >= slots)) * pitch
        free = together == TOGETHER and count >= COLUMN_LANES and not best
        for row in range(top, top + together):
            free = free and least[1, row] >= radius
        for m in range(together):
            weights = along[min(top + m, len(along) - 1), : 2 * radius + 1]
            if not free:
                _gather(ring, starts[m:], weights, reach[1, top + m], best > 0, out[top + m])
            for j in range(slots if free else 0):
                staggered[j, m] = weights[j - m] if 0 <= j - m < len(weights) else 0.0
        for i in range(0, count if free else 0, COLUMN_LANES):
            _column_sums(ring, starts, staggered, out[top:], min(i, count - COLUMN_LANES), count)
