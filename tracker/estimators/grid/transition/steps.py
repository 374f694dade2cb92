"""Moves from a table of steps."""

import re
from functools import cached_property

import numpy as np
from pydantic import Field, field_validator

from tracker.arrays import Floats, Ints
from tracker.errors import TrackerError
from tracker.estimators.grid.bands import over_rows
from tracker.estimators.grid.routes import touched
from tracker.estimators.grid.world import World
from tracker.jit import kernel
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


class Hops:
    """The operator of a table. A step is barred if its straight line touches a closed cell or
    leaves the world, and the rest share its chance. A target with none left stays put."""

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
        self._leaving = np.array(list(leaving.values()))
        self._leaving /= np.where(world.open, self._leaving.sum(axis=0), 1)
        pairs = zip(self._leaving, leaving, strict=True)
        self._arriving = np.array([np.roll(chances, step, (0, 1)) for chances, step in pairs])
        self._to = np.array(list(leaving))
        self._from = -self._to % (rows, columns)

    def forward(self, values: Floats, best: bool = False) -> Floats:
        out = np.zeros_like(values)
        over_rows(_hop, values, self._from, self._arriving, best, out)
        return out

    def backward(self, values: Floats) -> Floats:
        out = np.zeros_like(values)
        over_rows(_hop, values, self._to, self._leaving, False, out)
        return out


@kernel
def _hop(
    first: int, stop: int, values: Floats, steps: Ints, chances: Floats, best: bool, out: Floats
) -> None:
    """Gather from the cell `steps[k]` rows and columns on, wrapping round, by `chances[k]`."""
    rows, count = values.shape
    for row in range(first, stop):
        for k in range(len(steps)):
            source, shift = values[(row + steps[k, 0]) % rows], steps[k, 1]
            for begin, end, start in ((0, count - shift, shift), (count - shift, count, 0)):
                result, chance, line = out[row, begin:end], chances[k, row, begin:], source[start:]
                for i in range(len(result)):
                    moved = chance[i] * line[i]
                    result[i] = max(result[i], moved) if best else result[i] + moved
