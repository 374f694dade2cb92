"""What every way of moving a belief has in common. All of a tracker's targets share one."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.grid.beliefs import Sheet
from tracker.jit.bundles import Bundle

FORWARD, BEST, BACKWARD = range(3)
"""For each j, the sum over i of values[i]·T[i, j]; the greatest term of that sum; and for each i,
the sum over j of T[i, j]·values[j]."""

Move = tuple[float, int, int, float]
"""Seconds that pass, the columns and rows by which the target is carried, and the variance that
stale odometry adds."""


class Operator(Bundle):
    """T[i, j], the chance of a move from cell i to cell j. It may be a product of several parts."""

    timed: bool
    """Whether a move depends on the time that passes. If not, each message makes one, in one part,
    and the operator has only `apply`."""
    apply: Callable[[int, int, Sheet, Sheet], None]
    """Takes the part, `FORWARD` or another way, the values, and another sheet for the result."""
    plan: Callable[[float, int, int, float], int]
    """Become the operator of this `Move`. Returns the number of its parts."""
    foresee: Callable[[float], None]
    """Set the next four to what the motion does by itself in so many seconds."""
    drift_x: float
    drift_y: float
    variance_x: float
    variance_y: float

    @cached_property
    def sheets(self) -> tuple[Sheet, Sheet]:
        return Sheet(), Sheet()

    def parts(self, move: Move | None) -> list["OperatorPart"]:
        count = 0 if move is None else self.plan(*move) if self.timed else 1
        return [OperatorPart(self, move, number) for number in range(count) if move]


class OperatorPart(NamedTuple):
    """One part of a move, for Python. Arrays are (rows, columns)."""

    operator: Operator
    move: Move
    number: int

    def forward(self, values: Floats, best: bool = False) -> Floats:
        return self._apply(BEST if best else FORWARD, values)

    def backward(self, values: Floats) -> Floats:
        return self._apply(BACKWARD, values)

    def _apply(self, way: int, values: Floats) -> Floats:
        if self.operator.timed:
            self.operator.plan(*self.move)
        (source, target), out = self.operator.sheets, np.empty(values.shape)
        self.operator.apply(self.number, way, source.holding(values), target.holding(out))
        return out
