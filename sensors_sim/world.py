"""Tagged animals in a toy sea of 10 × 10 unit cells, whose tags report the depth below them."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from sensors_sim.base import Count, NonNegative, Positive, Random, Simulator, Tick, row, times

SIDE = 10
Index = Annotated[int, Field(ge=0, lt=SIDE)]


def depth(x: float, y: float) -> float:
    """The shipped map, `maps/world.csv`: a bell, off centre so that few cells share a depth."""
    return round(100 * math.exp(-(((x - 5.3) / 3.4) ** 2 + ((y - 4.15) / 2.7) ** 2) / 2), 3)


class World(Simulator):
    """Animals that each move from cell to cell once a second, and never leave the sea."""

    sensor: str = "depth"
    """The sensor's name."""
    count: Count = 1
    """The number of animals. If there are several, each message has a `target`: "1", "2", …"""
    release: tuple[Index, Index] = (2, 2)
    """The cell in which every animal starts."""
    movement: Positive = 0.75
    """σ, in cells: the chance of a move to a cell at distance d is ∝ exp(−d² / 2σ²)."""
    noise: NonNegative = 2.0
    """The standard deviation of a depth."""

    def columns(self) -> tuple[str, ...]:
        return (*self._named, "value")

    def truth_columns(self) -> tuple[str, ...]:
        return ("id", *self._named, "x", "y")

    @property
    def _named(self) -> tuple[str, ...]:
        return ("target",) if self.count > 1 else ()

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        axis = np.arange(SIDE)
        chance = np.exp(-(((axis[:, None] - axis) / self.movement) ** 2) / 2)
        below = np.cumsum(chance / chance.sum(axis=1, keepdims=True), axis=1)[:, :-1]
        cells = np.tile(self.release, (self.count, 1))
        for t in times(1.0):
            for number, (x, y) in enumerate(cells.astype(float).tolist(), 1):
                name = dict.fromkeys(self._named, str(number))
                message = {"t": t, **name, "value": [noise.normal(depth(x, y), self.noise)]}
                yield Tick(self.sensor, message, row(id=number, **name, x=x, y=y))
            cells = (below[cells] < motion.random((self.count, 2, 1))).sum(axis=2)
