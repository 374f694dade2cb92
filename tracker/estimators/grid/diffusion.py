"""Gaussian moves as a separable stencil: along the row, and then along the column.

Neither part of a move may pass a closed cell or a bounded edge, and the moves that are left share
the whole probability. So nothing enters a wall, jumps it, slips through a diagonal one, or is lost.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.estimators.grid.bands import over_rows
from tracker.estimators.grid.world import Axis, World
from tracker.numerics import inline, kernel

TRUNCATE = 4
"""Standard deviations at which the stencil ends."""
NARROW = 0.7
"""Cells. Below this, a Gaussian sampled at whole cells has too little variance."""
STAY = 1e-30
"""Added to the chance of not moving, so that a target whose every move is barred stays put."""

Counts = NDArray[np.int32]


class Reach(NamedTuple):
    """How many steps each cell has along an axis before it meets a closed cell."""

    behind: Counts
    ahead: Counts
    """Both are (cells,)."""
    least: Counts
    """(rows,): the least of either in each row."""


def reaches(world: World) -> tuple[Reach, Reach]:
    """Along x and along y."""

    def before(is_open: NDArray[np.bool_], loop: bool) -> Counts:
        count = is_open.shape[1]
        index = np.arange(count, dtype=np.int32)
        wall = np.maximum.accumulate(np.where(is_open, np.int32(-(2**29)), index), axis=1)
        if loop:
            wall = np.maximum(wall, wall[:, -1:] - count)
        return np.maximum(index - wall - 1, 0)

    def both(is_open: NDArray[np.bool_], loop: bool) -> tuple[Counts, Counts]:
        return before(is_open, loop), before(is_open[:, ::-1], loop)[:, ::-1]

    def reach(behind: Counts, ahead: Counts) -> Reach:
        return Reach(behind.flatten(), ahead.flatten(), np.minimum(behind, ahead).min(axis=1))

    below, above = both(world.open.T, world.y.loop)
    return reach(*both(world.open, world.x.loop)), reach(below.T, above.T)


class Diffusion:
    """One Gaussian move: standard deviations `spread` in true lengths, about `shift` cells."""

    def __init__(
        self,
        world: World,
        reach: tuple[Reach, Reach],
        spread: tuple[float, float],
        shift: tuple[int, int],
    ) -> None:
        self._reach, self._loop = reach, world.x.loop
        rows = world.y.count
        widths = world.widths if world.lonlat else world.widths[:1]
        in_row = _chances(world.x, spread[0] / widths, shift[0])
        self._row_out = np.repeat(in_row, rows // len(in_row), axis=0)
        self._row_in = self._row_out[:, ::-1].copy()

        in_column = _chances(world.y, np.array([spread[1] / world.height]), shift[1])
        radius = in_column.shape[1] // 2
        other = np.arange(rows)[:, None] + np.arange(-radius, radius + 1)
        exists = world.y.loop | ((other >= 0) & (other < rows))
        area = world.widths / world.widths.max()  # on a sphere, larger cells are likelier
        self._column_out = in_column * exists * area[other % rows]
        self._column_in = in_column[:, ::-1] * exists * area[:, None]

        ones = np.ones(world.open.shape)
        self._row_scale, self._column_scale = (
            world.open / np.maximum(allowed, STAY * STAY)
            for allowed in (
                self._along_rows(ones, ones, self._row_out, ones, False),
                self._along_columns(ones, self._column_out, False),
            )
        )

    def forward(self, values: Floats, best: bool = False) -> Floats:
        moved = self._along_rows(values, self._row_scale, self._row_in, self._column_scale, best)
        return self._along_columns(moved, self._column_in, best)

    def backward(self, values: Floats) -> Floats:
        moved = self._along_columns(values, self._column_out, False)
        return self._along_rows(moved, self._column_scale, self._row_out, self._row_scale, False)

    def _along_rows(
        self, values: Floats, before: Floats, weights: Floats, after: Floats, best: bool
    ) -> Floats:
        out = np.empty_like(values)
        over_rows(_rows, values, before, weights, after, *self._reach[0], self._loop, best, out)
        return out

    def _along_columns(self, values: Floats, weights: Floats, best: bool) -> Floats:
        out = np.empty_like(values)
        over_rows(_columns, values, weights, *self._reach[1], best, out)
        return out


def _chances(axis: Axis, sigmas: Floats, shift: int) -> Floats:
    """For each σ in cells, the relative chance of each step from −radius to radius, which is even."""
    count = axis.count
    sigmas = np.minimum(sigmas, (1 if axis.loop else 100) * count)[:, None]  # wider is as flat
    ends = 2 * np.ceil(TRUNCATE / 2 * sigmas)
    end = int(ends.max() if axis.loop else min(ends.max(), 2 * count))
    steps = np.arange(-end, end + 1)
    chances = np.exp(_falloff(sigmas) * steps**2) * (np.abs(steps) <= ends)
    chances[chances < STAY] = 0
    if axis.loop:  # each cell is reached the short way round
        steps = (steps + shift % count + count // 2) % count - count // 2
    else:
        steps = steps + min(max(shift, -count), count)
        steps, chances = steps[np.abs(steps) < count], chances[:, np.abs(steps) < count]
    radius = 2 * math.ceil(np.abs(steps).max(initial=0) / 2)
    table = np.zeros((len(sigmas), 2 * radius + 1))
    np.add.at(table, (slice(None), steps + radius), chances)
    table[:, radius] += STAY
    return table


def _falloff(sigmas: Floats) -> Floats:
    """The c for which chances exp(c·step²) have standard deviation σ."""
    squares = np.maximum(sigmas**2, STAY)
    return np.where(sigmas < NARROW, np.interp(np.log(squares), *_narrow()), -0.5 / squares)


@cache
def _narrow() -> tuple[Floats, Floats]:
    """Log variances, and the falloff that gives each."""
    falloffs, squares = -np.geomspace(80, 0.9, 2000), np.arange(-4, 5) ** 2
    chances = np.exp(falloffs[:, None] * squares)
    return np.log((chances * squares).sum(axis=1) / chances.sum(axis=1)), falloffs


@inline
def _gather(
    source: Floats,
    starts: Ints,
    weights: Floats,
    behind: Counts,
    ahead: Counts,
    least: int,
    best: bool,
    out: Floats,
) -> None:
    """out[i] is the sum, or if `best` the greatest, of weights[j]·source[starts[j] + i] in reach.

    Four steps are taken in each pass, to load and store `out` less often. Indices are unsigned,
    since the test for a negative one would keep the loops scalar.
    """
    radius, count = len(weights) // 2, np.uint64(len(out))
    own, weight = np.uint64(starts[radius]), weights[radius]
    for i in range(count):
        out[i] = weight * source[own + i]
    for k in range(1, radius, 2):
        a, b = np.uint64(starts[radius - k]), np.uint64(starts[radius - k - 1])
        c, d = np.uint64(starts[radius + k]), np.uint64(starts[radius + k + 1])
        wa, wb = weights[radius - k], weights[radius - k - 1]
        wc, wd = weights[radius + k], weights[radius + k + 1]
        if wa + wb + wc + wd == 0:
            continue
        if least > k and not best:
            for i in range(count):
                before = wa * source[a + i] + wb * source[b + i]
                out[i] += before + wc * source[c + i] + wd * source[d + i]
        else:
            for i in range(count):
                pa = (wa if behind[i] >= k else 0.0) * source[a + i]
                pb = (wb if behind[i] > k else 0.0) * source[b + i]
                pc = (wc if ahead[i] >= k else 0.0) * source[c + i]
                pd = (wd if ahead[i] > k else 0.0) * source[d + i]
                out[i] = max(out[i], pa, pb, pc, pd) if best else out[i] + (pa + pb) + (pc + pd)


@kernel
def _rows(
    first: int,
    stop: int,
    values: Floats,
    before: Floats,
    weights: Floats,
    after: Floats,
    behind: Counts,
    ahead: Counts,
    least: Counts,
    loop: bool,
    best: bool,
    out: Floats,
) -> None:
    """Multiply by `before`, gather along each row by its `weights`, and multiply by `after`."""
    count, radius = values.shape[1], weights.shape[1] // 2
    padded, starts = np.zeros(count + 2 * radius), np.arange(2 * radius + 1)
    middle = padded[radius : radius + count]
    for row in range(first, stop):
        line, scale, result = values[row], before[row], out[row]
        for i in range(count):
            middle[i] = line[i] * scale[i]
        if loop:
            for i in range(radius):
                padded[i] = middle[(i - radius) % count]
                padded[radius + count + i] = middle[i % count]
        own = row * count
        _gather(padded, starts, weights[row], behind[own:], ahead[own:], least[row], best, result)
        scale = after[row]
        for i in range(count):
            result[i] *= scale[i]


@kernel
def _columns(
    first: int,
    stop: int,
    values: Floats,
    weights: Floats,
    behind: Counts,
    ahead: Counts,
    least: Counts,
    best: bool,
    out: Floats,
) -> None:
    """Gather into each row from those about it. Rows past a bounded edge have no weight."""
    (rows, count), radius = values.shape, weights.shape[1] // 2
    source, starts = values.reshape(-1), np.empty(2 * radius + 1, np.int64)
    for row in range(first, stop):
        for j in range(len(starts)):
            other = row + j - radius
            starts[j] = (other if 0 <= other < rows else other % rows) * count
        own = row * count
        _gather(source, starts, weights[row], behind[own:], ahead[own:], least[row], best, out[row])
