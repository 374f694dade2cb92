"""A Gaussian step along one axis, as the chance of each whole number of cells."""

import math
from functools import cache

import numpy as np

from tracker.arrays import Floats, Matrix, Vector
from tracker.estimators.grid.transition.stencil import Taps
from tracker.estimators.grid.world import GridAxis
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle

TRUNCATE = 4
"""Standard deviations at which the stencil ends."""
NARROW = 0.7
"""Cells. Below this, a Gaussian sampled at whole cells has too little variance."""
STAY = 1e-30
"""Added to the chance of not moving, so that a target whose every move is barred stays put."""


class AxisChances(Bundle):
    count: int
    loop: bool
    sizes: Vector
    """The true length of a cell: in each row, or in all."""
    smallest: float
    narrow: Matrix
    leaving: Taps
    """The relative chance of each step from a cell…"""
    arriving: Taps
    """…and that of reaching a cell from each neighbour."""
    scale: Matrix
    """One over the sum of the chances that each cell is allowed, and 0 if it is closed."""

    def __init__(self, axis: GridAxis, sizes: Floats, rows: int, scale: tuple[int, int]) -> None:
        super().__init__(count=axis.count, loop=axis.loop, sizes=sizes, smallest=sizes.min())
        self.leaving, self.arriving = (Taps(weights=np.zeros((rows, 17))) for _ in range(2))
        self.narrow, self.scale = _narrow(), np.zeros(scale)

    def reserve(self) -> int:
        """Make room for the radius of `leaving`. Returns the number of taps that fit."""
        rows, taps = self.leaving.weights.shape
        if taps <= 2 * self.leaving.radius:
            taps = 3 * self.leaving.radius + 1
            self.leaving.weights, self.arriving.weights = np.zeros((2, rows, taps))
        return taps


@cache
def _narrow() -> Floats:
    """Rising log variances, and the falloff that gives each."""
    falloffs, squares = -np.geomspace(80, 0.9, 2000), np.arange(-4, 5) ** 2
    chances = np.exp(falloffs[:, None] * squares)
    return np.array([np.log((chances * squares).sum(axis=1) / chances.sum(axis=1)), falloffs])


@routine
def set_radius(axis: AxisChances, spread: float, shift: int) -> bool:
    """For a true standard deviation about `shift` cells. Returns whether the taps have room."""
    furthest, end = 0, _extent(axis, spread / axis.smallest)[1]
    for step in range(-end, end + 1):
        cells = abs(_landing(axis, step, shift))
        furthest = max(furthest, cells if cells < axis.count else 0)
    axis.leaving.radius = axis.arriving.radius = furthest + furthest % 2
    return 2 * axis.leaving.radius < axis.leaving.weights.shape[1]


@routine
def sample(axis: AxisChances, spread: float, shift: int) -> None:
    """Then write a row of `leaving` for each of `sizes`."""
    radius = axis.leaving.radius
    for row in range(len(axis.sizes)):
        (sigma, end), chances = _extent(axis, spread / axis.sizes[row]), axis.leaving.weights[row]
        falloff = _falloff(axis.narrow, sigma)
        for j in range(2 * radius + 1):
            chances[j] = 0.0
        for step in range(-end, end + 1):
            chance, cells = math.exp(falloff * step * step), _landing(axis, step, shift)
            if chance >= STAY and abs(cells) < axis.count:
                chances[radius + cells] += chance
        chances[radius] += STAY


@subroutine
def _extent(axis: AxisChances, sigma: float) -> tuple[float, int]:
    """A σ in cells, which is as flat as any that is wider, and the longest step."""
    sigma = min(sigma, (1 if axis.loop else 100) * axis.count)
    end = 2 * math.ceil(TRUNCATE / 2 * sigma)
    return sigma, end if axis.loop else min(end, 2 * axis.count)


@subroutine
def _landing(axis: AxisChances, step: int, shift: int) -> int:
    """The cells moved in all, by the short way round a loop."""
    count = axis.count
    if axis.loop:
        return (step + shift + count // 2) % count - count // 2
    return step + min(max(shift, -count), count)


@subroutine
def _falloff(narrow: Floats, sigma: float) -> float:
    """The c for which chances exp(c·step²) have the standard deviation σ."""
    if sigma >= NARROW:
        return -0.5 / (sigma * sigma)
    wanted, low, high = math.log(max(sigma * sigma, STAY)), 0, narrow.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if narrow[0, middle] <= wanted else (low, middle)
    share = (wanted - narrow[0, low]) / (narrow[0, high] - narrow[0, low])
    return narrow[1, low] + share * (narrow[1, high] - narrow[1, low])
