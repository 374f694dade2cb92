"""Lines that keep clear of closed cells. Points here are in cells: (0, 0) is the first centre."""

import math

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.estimators.grid.world import World
from tracker.jit import kernel

Point = tuple[float, float]
HALF = 0.5 + 1e-6
"""Half a cell, and enough more that grazing a corner counts as touching it."""


def touched(start: Point, end: Point) -> tuple[Ints, Ints]:
    """The columns and rows of the cells that a straight line touches."""
    x, y = (
        np.arange(math.ceil(min(a, b) - HALF), math.floor(max(a, b) + HALF) + 1)
        for a, b in zip(start, end, strict=True)
    )
    dx, dy = end[0] - start[0], end[1] - start[1]
    aside = (x - start[0]) * dy - (y[:, None] - start[1]) * dx
    rows, columns = np.nonzero(np.abs(aside) <= HALF * (abs(dx) + abs(dy)))
    return x[columns], y[rows]


def route(world: World, start: int, end: int) -> list[int]:
    """A shortest chain of open cells that share sides, from one cell to another; empty if none."""
    toward = _search(world.open, end, start, world.x.loop, world.y.loop)
    chain = [start] if toward[start] >= 0 else []
    while chain and chain[-1] != end:
        chain.append(int(toward[chain[-1]]))
    return chain


def with_detours(world: World, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """A track with waypoints added wherever a straight line would touch a closed cell.

    Returns the new x and y, and the fractional index of each point among the old.
    """
    points = []
    places = list(zip(x.tolist(), y.tolist(), strict=True))
    for index, place in enumerate(places):
        points.append((*place, float(index)))
        if world.masked and index + 1 < len(places):
            waypoints = _detour(world, place, places[index + 1])
            points += [(*world.centre(cell), index + share) for cell, share in waypoints]
    new_x, new_y, indices = np.array(points).reshape(-1, 3).T
    return new_x, new_y, indices


def _detour(world: World, here: Point, there: Point) -> list[tuple[int, float]]:
    """The cells at which to turn, and the share of the way at which each comes."""
    first, last = world.cell_at(*here), world.cell_at(*there)
    assert first is not None and last is not None
    if first == last or _clear(world, here, there):
        return []
    chain = route(world, first, last)
    places = [here, *map(world.centre, chain), there]
    turns, anchor = [], here
    for index, cell in enumerate(chain, 1):  # pull the chain taut
        if not _clear(world, anchor, places[index + 1]):
            anchor = places[index]
            turns.append((cell, index / (len(chain) + 1)))
    return turns


def _clear(world: World, here: Point, there: Point) -> bool:
    start, end = [], []
    for axis, a, b in zip((world.x, world.y), here, there, strict=True):
        apart = (b - a) / axis.step
        start.append((a - axis.first) / axis.step)
        end.append(start[-1] + (math.remainder(apart, axis.count) if axis.loop else apart))
    columns, rows = touched((start[0], start[1]), (end[0], end[1]))
    return bool(world.open[rows % world.y.count, columns % world.x.count].all())


@kernel
def _search(is_open: NDArray[np.bool_], root: int, goal: int, loop_x: bool, loop_y: bool) -> Ints:
    """Breadth first until `goal` is met: each cell's neighbour toward `root`, or −1."""
    rows, columns = is_open.shape
    toward, queue = np.full(is_open.size, -1), np.empty(is_open.size, np.int64)
    toward[root], queue[0], taken, added = root, root, 0, 1
    while taken < added and toward[goal] < 0:
        cell = queue[taken]
        taken += 1
        for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            row, column = cell // columns + dy, cell % columns + dx
            if (loop_x or 0 <= column < columns) and (loop_y or 0 <= row < rows):
                row, column = row % rows, column % columns
                if is_open[row, column] and toward[row * columns + column] < 0:
                    toward[row * columns + column], queue[added] = cell, row * columns + column
                    added += 1
    return toward
