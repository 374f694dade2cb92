"""The arithmetic of beliefs: Bayes' rule, moments and regions."""

import math

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats
from tracker.estimators.grid.bands import over_rows
from tracker.estimators.grid.world import World
from tracker.geometry.state_space import StateSpace
from tracker.jit import inline, kernel, reduction

FLOOR = 1e-140
"""Less counts as zero. The product of two values is then never subnormal, which would be slow."""
LOG_FLOOR = math.log(FLOOR)
COLUMNS = ("cell", "probability", *StateSpace(("x", "y")).columns)
"""What `summarise` gives."""
_SERIES = tuple(
    np.polynomial.Chebyshev.interpolate(np.exp, 9, (-0.35, 0.35))
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)
"""Of eʳ within ±½ log 2, by rising power."""


def reweigh(belief: Floats, log_weight: Floats, best: float) -> tuple[Floats, float]:
    """The belief times exp(`log_weight` − `best`), normalised, and its sum before that.

    The result takes the place of `log_weight`, whose greatest value is `best` and in which NaN
    counts as −∞. Where the sum is zero it means nothing.
    """
    product, sums = log_weight, np.empty(len(belief))
    over_rows(_multiply, belief, best, product, sums)
    total = float(sums.sum())
    over_rows(_rescale, product, 1 / max(total, FLOOR))
    return product, total


def revise(values: Floats, after: Floats, before: Floats) -> Floats:
    """`values` × `after` / `before`, with zero where `before` is."""
    revised = np.empty_like(values)
    over_rows(_revise, values, after, before, revised)
    return revised


def rescale(values: Floats, total: float) -> None:
    """Divide by `total`, in place."""
    over_rows(_rescale, values, 1 / total)


def summarise(world: World, belief: Floats) -> tuple[int, float, float, float, float, float, float]:
    """The `COLUMNS` of a belief. Round a loop, moments are taken about the peak."""
    cell = int(belief.argmax())
    row, column = divmod(cell, world.x.count)
    sums = np.empty((len(belief), 5))
    over_rows(_moments, belief, world.x.offsets(column), world.y.offsets(row), sums)
    dx, dy, xx, xy, yy = sums.sum(axis=0).tolist()
    x, y = world.centre(cell)
    mean = world.x.wrapped(x + dx), world.y.wrapped(y + dy)
    covariance = max(xx - dx * dx, 0.0), xy - dx * dy, max(yy - dy * dy, 0.0)
    return cell, float(belief[row, column]), *mean, *covariance


def region(belief: Floats, share: float) -> NDArray[np.bool_]:
    """The fewest cells that hold at least `share` of a belief, and any that tie with them."""
    falling = np.sort(belief, axis=None)[::-1]
    held = np.cumsum(falling)
    return belief >= falling[np.searchsorted(held, share * held[-1])]


@inline
def _exp(x: float) -> float:
    """From −700 to 0, to 1e-13. The C library's would keep a loop scalar."""
    twos = np.rint(x * (1 / math.log(2)))
    r = x - twos * math.log(2)
    c, s = _SERIES, r * r
    even = c[0] + s * (c[2] + s * (c[4] + s * (c[6] + s * c[8])))
    odd = c[1] + s * (c[3] + s * (c[5] + s * (c[7] + s * c[9])))
    # Adding 2⁵² leaves the biased exponent in the lowest bits, from where it is shifted into place.
    bits = np.float64(twos + (2.0**52 + 1023)).view(np.int64)
    return (even + r * odd) * np.int64(bits << 52).view(np.float64)


@reduction
def _multiply(
    first: int, stop: int, belief: Floats, best: float, logs: Floats, sums: Floats
) -> None:
    for row in range(first, stop):
        prior, line, total = belief[row], logs[row], 0.0
        for i in range(len(line)):
            weight = _exp(line[i] - best)
            line[i] = prior[i] * (weight if line[i] - best > LOG_FLOOR else 0.0)
            total += line[i]
        sums[row] = total


@kernel
def _rescale(first: int, stop: int, values: Floats, factor: float) -> None:
    for row in range(first, stop):
        line = values[row]
        for i in range(len(line)):
            scaled = line[i] * factor
            line[i] = scaled if scaled > FLOOR else 0.0


@kernel
def _revise(
    first: int, stop: int, values: Floats, after: Floats, before: Floats, out: Floats
) -> None:
    for row in range(first, stop):
        line, above, below, revised = values[row], after[row], before[row], out[row]
        for i in range(len(line)):
            value = line[i] * above[i] / below[i]
            revised[i] = value if below[i] > FLOOR * FLOOR else 0.0


@reduction
def _moments(first: int, stop: int, belief: Floats, dx: Floats, dy: Floats, sums: Floats) -> None:
    """`sums` is (rows, 5): each row's part of the means of x, y, xx, xy and yy."""
    for row in range(first, stop):
        line, y, mass, x, xx = belief[row], dy[row], 0.0, 0.0, 0.0
        for i in range(len(line)):
            mass += line[i]
            x += line[i] * dx[i]
            xx += line[i] * dx[i] * dx[i]
        sums[row, 0], sums[row, 1], sums[row, 2] = x, mass * y, xx
        sums[row, 3], sums[row, 4] = x * y, mass * y * y
