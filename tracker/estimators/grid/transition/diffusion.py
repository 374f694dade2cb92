"""Gaussian moves as a separable stencil: along the row, and then along the column.

Neither part of a move may pass a closed cell or a bounded edge, and the moves that are left share
the whole probability. So nothing enters a wall, jumps it, slips through a diagonal one, or is lost.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats
from tracker.estimators.grid.bands import over_rows
from tracker.estimators.grid.transition.stencil import Counts, Stencil, convolve
from tracker.estimators.grid.world import Axis, World

TRUNCATE = 4
"""Standard deviations at which the stencil ends."""
NARROW = 0.7
"""Cells. Below this, a Gaussian sampled at whole cells has too little variance."""
STAY = 1e-30
"""Added to the chance of not moving, so that a target whose every move is barred stays put."""
UNSCALED, UNMOVED = np.ones((0, 1)), np.ones((1, 1))


class Reach(NamedTuple):
    """How many steps each cell has along an axis before it meets a closed cell."""

    steps: Counts
    """(axis, row, way, column): along x and then y, behind and then ahead."""
    least: Counts
    """(axis, row): the least in each row."""


def reaches(world: World) -> Reach:
    def before(is_open: NDArray[np.bool_], loop: bool) -> Counts:
        count = is_open.shape[1]
        index = np.arange(count, dtype=np.int32)
        wall = np.maximum.accumulate(np.where(is_open, np.int32(-(2**29)), index), axis=1)
        if loop:
            wall = np.maximum(wall, wall[:, -1:] - count)
        return np.maximum(index - wall - 1, 0)

    def both(is_open: NDArray[np.bool_], loop: bool) -> tuple[Counts, Counts]:
        return before(is_open, loop), before(is_open[:, ::-1], loop)[:, ::-1]

    below, above = both(world.open.T, world.y.loop)
    ways = np.stack(both(world.open, world.x.loop), 1), np.stack((below.T, above.T), 1)
    steps = np.ascontiguousarray(ways)
    return Reach(steps, steps.min(axis=(2, 3)))


class Diffusion:
    """One Gaussian move: standard deviations `spread` in true lengths, about `shift` cells."""

    def __init__(
        self,
        world: World,
        reach: Reach,
        spread: tuple[float, float],
        shift: tuple[int, int],
    ) -> None:
        self._reach, self._loop = reach, world.x.loop
        rows = world.y.count
        widths = world.widths if world.lonlat else world.widths[:1]
        self._row_out = _chances(world.x, spread[0] / widths, shift[0])
        self._row_in = self._row_out[:, ::-1].copy()

        in_column = _chances(world.y, np.array([spread[1] / world.height]), shift[1])
        radius = in_column.shape[1] // 2
        other = np.arange(rows)[:, None] + np.arange(-radius, radius + 1)
        exists = world.y.loop | ((other >= 0) & (other < rows))
        area = world.widths / world.widths.max()  # on a sphere, larger cells are likelier
        self._column_out = in_column * exists * area[other % rows]
        self._column_in = in_column[:, ::-1] * exists * area[:, None]

        # Each part of a move is scaled by the sum of the chances that its source is allowed.
        ones = np.ones((rows if world.masked else len(widths), world.x.count))
        allowed = self._convolve(ones, across=self._row_out)
        self._row_scale = world.open[: len(ones)] / np.maximum(allowed, STAY * STAY)
        if world.masked:
            allowed = self._convolve(ones, along=self._column_out)
            self._column_scale = world.open / np.maximum(allowed, STAY * STAY)
        else:  # it is the same along a row, so the weights can carry it
            allowed = self._column_out.sum(axis=1)
            self._column_out /= allowed[:, None]
            self._column_in /= allowed[other % rows]
            self._column_scale = UNSCALED

    def forward(self, values: Floats, best: bool = False) -> Floats:
        return self._convolve(
            values, self._row_scale, self._row_in, self._column_scale, self._column_in, best
        )

    def backward(self, values: Floats) -> Floats:
        moved = self._convolve(values, along=self._column_out)
        return self._convolve(moved, self._column_scale, self._row_out, self._row_scale)

    def _convolve(
        self,
        values: Floats,
        before: Floats = UNSCALED,
        across: Floats = UNMOVED,
        after: Floats = UNSCALED,
        along: Floats = UNMOVED,
        best: bool = False,
    ) -> Floats:
        out = np.empty_like(values)
        stencil = Stencil(before, across, after, along, *self._reach, self._loop)
        over_rows(convolve, values, stencil, best, out)
        return out


def _chances(axis: Axis, sigmas: Floats, shift: int) -> Floats:
    """For each σ in cells, the relative chance of each step within an even radius."""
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
    np.add.at(table.T, steps + radius, chances.T)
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
