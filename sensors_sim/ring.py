"""A robot that steps round a loop of cells, with a sensor that names its cell, often rightly."""

import math
from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from sensors_sim.base import Period, Probability, Random, Simulator, Tick, row, times


class Ring(Simulator):
    """Cells of 1 m, numbered from 0. The truth's `x` is the distance along the loop."""

    sensor: str = "cell"
    """The sensor's name."""
    period: Period = 1.0
    """Seconds between steps."""
    cells: Annotated[int, Field(ge=2, le=10**9)] = 100
    """The length of the loop."""
    moves: dict[int, Probability] = Field(default={-1: 0.05, 0: 0.05, 1: 0.8, 2: 0.1})
    """By the number of cells moved in a step: its probability."""
    accuracy: Probability = 0.9
    """The chance that a reading is right. A wrong one is any other cell."""

    @model_validator(mode="after")
    def _check_moves(self) -> Self:
        if not math.isclose(total := sum(self.moves.values()), 1):
            raise ValueError(f"the probabilities in moves should sum to 1, not {total:g}")
        return self

    def columns(self) -> tuple[str, ...]:
        return ("cell",)

    def truth_columns(self) -> tuple[str, ...]:
        return ("id", "x", "y", "cell")

    def ticks(self, motion: Random, noise: Random) -> Iterator[Tick]:
        cell = int(motion.integers(self.cells))
        for t in times(self.period):
            error = 0 if noise.random() < self.accuracy else int(noise.integers(1, self.cells))
            message = {"t": t, "cell": [(cell + error) % self.cells]}
            yield Tick(self.sensor, message, row(id=1, x=float(cell), y=0.0, cell=cell))
            move = motion.choice(list(self.moves), p=list(self.moves.values()))
            cell = (cell + int(move)) % self.cells
