"""The arithmetic of beliefs: Bayes' rule, moments and regions."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Indices, Matrix, Vector
from tracker.estimators.grid.bands import band_edges, over_bands
from tracker.estimators.grid.world import World
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.native import bits_of, copy_words
from tracker.jit.sums import summing
from tracker.numerics.functions import vector_exp

FLOOR = 1e-140
"""Less counts as zero. The product of two values is then never subnormal, which would be slow."""
LOG_FLOOR = math.log(FLOOR)
COLUMNS = ("cell", "probability", *StateSpace(("x", "y")).columns)
"""What `summarise` gives."""
FIRST, STEP, LOOP = range(3)


class Sheet(Bundle):
    """A number for each cell."""

    values: Matrix
    """(rows, columns)"""

    def holding(self, values: Floats) -> "Sheet":
        """This is quicker than making another."""
        self.values = values
        return self


class GridWorkspace(Bundle):
    """What the filters of one tracker work in, one at a time."""

    predicted: Sheet
    """The belief after a move, and before the reading."""
    logs: Sheet
    """The reading's log-likelihoods. NaN counts as −∞."""
    uniform: Sheet
    summary: Vector
    """The `COLUMNS`."""
    axes: Matrix
    """For x and y: the `Axis`'s first, step and loop."""
    x_offsets: Vector
    y_offsets: Vector
    sums: Matrix
    """(rows, 5): each row's part of some sums."""
    edges: Indices
    multiply: Callable[[Sheet, float, Sheet, int], None]
    rescale: Callable[[Sheet, float, int], None]
    moments: Callable[[Sheet, int, int, int], None]

    def __init__(self, world: World) -> None:
        super().__init__(uniform=Sheet(values=world.uniform), edges=band_edges(world))
        self.predicted, self.logs = (Sheet(values=np.zeros(world.open.shape)) for _ in range(2))
        self._given = Sheet()
        self.summary, self.sums = np.zeros(len(COLUMNS)), np.zeros((world.y.count, 5))
        self.axes = np.array([(axis.first, axis.step, axis.loop) for axis in (world.x, world.y)])
        self.x_offsets, self.y_offsets = world.x.offsets, world.y.offsets
        self.multiply = over_bands(_multiply, self.edges)
        self.rescale = over_bands(_rescale, self.edges)
        self.moments = over_bands(_moments, self.edges)

    def summarise(self, belief: Floats) -> list[float]:
        summarise(self, self._given.holding(belief))
        return self.summary.tolist()

    def divide(self, values: Floats, total: float) -> None:
        self.rescale(self._given.holding(values), 1 / total, 0)


def region(belief: Floats, share: float) -> NDArray[np.bool_]:
    """The fewest cells that hold at least `share` of a belief, and any that tie with them."""
    falling = np.sort(belief, axis=None)[::-1]
    held = np.cumsum(falling)
    return belief >= falling[np.searchsorted(held, share * held[-1])]


@subroutine
def copy(source: Sheet, to: Sheet) -> None:
    copy_words(to.values, 0, source.values, 0, source.values.size)


@routine
def peak_of(sheet: Sheet) -> int:
    """The first cell that has the greatest value, passing over NaN.

    Values are compared as integers of the same order, since only those loops vectorise.
    """
    values, greatest, top = sheet.values, -(2**63), 0
    for row in range(len(values)):
        line, most = values[row], greatest
        for i in range(len(line)):
            most = max(most, _ordinal(line[i]))
        greatest, top = most, row if most > greatest else top
    line, column = values[top], 0
    while _ordinal(line[column]) < greatest:
        column += 1
    return top * len(line) + column


@subroutine
def _ordinal(value: float) -> int:
    bits = bits_of(value if value > -math.inf else -math.inf)
    return bits ^ (bits >> 63 & (2**63 - 1))


@routine
def reweigh(work: GridWorkspace, prior: Sheet, best: float, posterior: Sheet) -> float:
    """Write the prior times exp(`logs` − `best`), normalised, and return its sum before that.

    `best` is the greatest of `logs`. Where the sum is zero, the posterior means nothing.
    """
    work.multiply(prior, best, posterior, 0)
    total = 0.0
    for row in range(len(work.sums)):
        total += work.sums[row, 0]
    work.rescale(posterior, 1 / max(total, FLOOR), 0)
    return total


@routine
def _multiply(work: GridWorkspace, prior: Sheet, best: float, out: Sheet, band: int) -> None:
    logs = work.logs.values
    for row in range(work.edges[band], work.edges[band + 1]):
        work.sums[row, 0] = _product(prior.values[row], logs[row], best, out.values[row])


@summing
def _product(prior: Floats, logs: Floats, best: float, out: Floats) -> float:
    total = 0.0
    for i in range(len(out)):
        weight = vector_exp(logs[i] - best)
        out[i] = prior[i] * (weight if logs[i] - best > LOG_FLOOR else 0.0)
        total += out[i]
    return total


@routine
def _rescale(work: GridWorkspace, sheet: Sheet, factor: float, band: int) -> None:
    for row in range(work.edges[band], work.edges[band + 1]):
        line = sheet.values[row]
        for i in range(len(line)):
            scaled = line[i] * factor
            line[i] = scaled if scaled > FLOOR else 0.0


@routine
def summarise(work: GridWorkspace, belief: Sheet) -> None:
    """Write `summary`. Moments are taken about the peak, and so the short way round a loop."""
    (rows, columns), cell, out = belief.values.shape, peak_of(belief), work.summary
    row, column = cell // columns, cell % columns
    work.moments(belief, row, column, 0)
    dx = dy = xx = xy = yy = 0.0
    for k in range(rows):
        part = work.sums[k]
        dx, dy, xx, xy, yy = dx + part[0], dy + part[1], xx + part[2], xy + part[3], yy + part[4]
    out[0], out[1] = cell, belief.values[row, column]
    out[2], out[3] = _place(work.axes[0], columns, column, dx), _place(work.axes[1], rows, row, dy)
    out[4], out[5], out[6] = max(xx - dx * dx, 0.0), xy - dx * dy, max(yy - dy * dy, 0.0)


@subroutine
def _place(axis: Floats, count: int, index: int, offset: float) -> float:
    """So far from a cell's centre, and within the edges of a loop."""
    place = axis[FIRST] + index * axis[STEP] + offset
    low, length = axis[FIRST] - axis[STEP] / 2, count * axis[STEP]
    return place + length * axis[LOOP] * (int(place < low) - int(place >= low + length))


@routine
def _moments(
    work: GridWorkspace, belief: Sheet, peak_row: int, peak_column: int, band: int
) -> None:
    """Each row's part of the means of x, y, xx, xy and yy."""
    rows, columns = belief.values.shape
    for row in range(work.edges[band], work.edges[band + 1]):
        mass, x, xx = _line_moments(belief.values[row], work.x_offsets[columns - 1 - peak_column :])
        y, sums = work.y_offsets[rows - 1 - peak_row + row], work.sums[row]
        sums[0], sums[1], sums[2], sums[3], sums[4] = x, mass * y, xx, x * y, mass * y * y


@summing
def _line_moments(line: Floats, dx: Floats) -> tuple[float, float, float]:
    mass = x = xx = 0.0
    for i in range(len(line)):
        mass += line[i]
        x += line[i] * dx[i]
        xx += line[i] * dx[i] * dx[i]
    return mass, x, xx
