"""Moves from a table of steps."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from tracker.arrays import Floats, Indices, Ints
from tracker.errors import TrackerError
from tracker.estimators.grid.bands import band_edges, over_bands
from tracker.estimators.grid.beliefs import Sheet
from tracker.estimators.grid.routes import touched
from tracker.estimators.grid.transition.operator import BACKWARD, BEST, Operator
from tracker.estimators.grid.world import World
from tracker.jit import routine
from tracker.settings import NonNegative, Settings


class Steps(Settings):
    """One step for each message, whatever the time between them. It suits only the grid."""

    model: str
    """The kind of motion."""
    steps: dict[str, NonNegative] = Field(min_length=1)
    """By the cells moved, as `-1` or in two dimensions `"1,-1"`: the relative chance of it."""

    @field_validator("steps")
    @classmethod
    def _check_steps(cls, steps: dict[str, float]) -> dict[str, float]:
        for key in steps:
            if not re.fullmatch(r" *[-+]?\d{1,3} *(, *[-+]?\d{1,3} *)?", key):
                raise ValueError(f'{key!r} should be cells, up to 999, such as -1 or "1,-1"')
        if not any(steps.values()):
            raise ValueError("no step has any chance")
        return steps

    @cached_property
    def table(self) -> list[tuple[int, int, float]]:
        """Columns moved, rows moved and chance."""
        moves = ((*map(int, key.split(",")), 0)[:2] for key in self.steps)
        return [(dx, dy, p) for (dx, dy), p in zip(moves, self.steps.values(), strict=True) if p]


class Hops(Operator):
    """The operator of a table. A step is barred if its straight line touches a closed cell or
    leaves the world, and the rest share its chance. A target with none left stays put."""

    steps: Annotated[Ints, np.int64, 3]
    """(2, steps, 2): the rows and columns on to where each came from, and to where each leads."""
    chances: Annotated[Floats, np.float64, 4]
    """(2, steps, rows, columns): of arriving by each, and of leaving by each."""
    edges: Indices
    gather: Callable[[int, Sheet, Sheet, int], None]

    def __init__(self, world: World, motion: Steps) -> None:
        rows, columns = world.open.shape
        leaving = {(0, 0): np.zeros((rows, columns))}
        for dx, dy, chance in motion.table:
            if dy and rows == 1:
                raise TrackerError(f"motion.steps has the step {dx},{dy}, but the grid has no y")
            allowed = world.open.copy()
            for column, row in zip(*touched((0, 0), (dx, dy)), strict=True):
                allowed &= np.roll(world.open, (-row, -column), (0, 1))
            for axis, step, lines in ((world.x, dx, allowed.T), (world.y, dy, allowed)):
                ends = np.arange(axis.count) + step
                lines[((ends < 0) | (ends >= axis.count)) & (not axis.loop)] = False
            key = dy % rows, dx % columns
            leaving[key] = leaving.get(key, 0.0) + chance * allowed
        leaving[0, 0] += world.open & (sum(leaving.values()) == 0)
        chances, steps = np.array([*leaving.values()]), np.array([*leaving])
        chances /= np.where(world.open, chances.sum(axis=0), 1)
        arriving = [np.roll(*pair, (0, 1)) for pair in zip(chances, leaving, strict=True)]
        super().__init__(apply=_apply, edges=band_edges(world))
        self.steps = np.array([-steps % (rows, columns), steps])
        self.chances, self.gather = np.array([arriving, chances]), over_bands(_gather, self.edges)


@routine
def _apply(hops: Hops, part: int, way: int, values: Sheet, out: Sheet) -> None:
    hops.gather(way, values, out, 0)


@routine
def _gather(hops: Hops, way: int, values: Sheet, out: Sheet, band: int) -> None:
    steps, chances = hops.steps[int(way == BACKWARD)], hops.chances[int(way == BACKWARD)]
    rows, count = values.values.shape
    for row in range(hops.edges[band], hops.edges[band + 1]):
        result = out.values[row]
        for i in range(count):
            result[i] = 0.0
        for k in range(len(steps)):
            other, shift, chance = row + steps[k, 0], steps[k, 1], chances[k, row]
            line = values.values[other - rows if other >= rows else other]
            for begin, end, ahead in (
                (0, count - shift, shift),
                (count - shift, count, shift - count),
            ):
                for i in range(begin, end):
                    moved = chance[i] * line[i + ahead]
                    result[i] = max(result[i], moved) if way == BEST else result[i] + moved
