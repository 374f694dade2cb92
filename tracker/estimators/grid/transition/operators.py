"""From a motion model to transition operators, which all targets share."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.estimators.grid.transition.diffusion import Diffusion, reaches
from tracker.estimators.grid.transition.steps import Hops, Steps
from tracker.estimators.grid.world import World
from tracker.models.motion.base import AT_REST, Motion

WIDEST = 3.0
"""Cells. Among walls a wider move is made in parts, so that it can turn more than one corner."""
MOST_PARTS = 8
CACHE_BYTES = 64_000_000

Move = tuple[float, int, int, float]
"""Seconds that pass, the columns and rows by which the target is carried, and the variance that
stale odometry adds."""


class Operator(Protocol):
    """T[i, j], the chance of a move from cell i to cell j. Arrays are (rows, columns)."""

    def forward(self, values: Floats, best: bool = False) -> Floats:
        """For each j, the sum over i of values[i]·T[i, j]; with `best`, the greatest term."""

    def backward(self, values: Floats) -> Floats:
        """For each i, the sum over j of T[i, j]·values[j]."""


class Transition:
    def __init__(self, world: World, motion: Motion | Steps) -> None:
        self._world, self._motion = world, motion
        self.timed = not isinstance(motion, Steps)
        """Whether a move depends on the time that passes. If not, each message makes one."""
        if isinstance(motion, Steps):
            self._hops = Hops(world, motion)
        else:
            _check(world, motion)
            self._reach = reaches(world)
        kept = min(max(CACHE_BYTES // (16 * world.open.size), 2), 256)
        self._operators = lru_cache(kept)(self._build)
        self.drift = lru_cache(256)(self._drift)

    def operators(self, move: Move | None) -> Sequence[Operator]:
        """The parts of a move, in order."""
        if move is None:
            return ()
        dt, columns, rows, drift = move
        # Rounded, so that the steps of a steady clock are all one step.
        step = float(f"{dt:.6g}"), columns, rows, drift and float(f"{drift:.1g}")
        return self._operators(*step) if self.timed else (self._hops,)

    def _drift(self, dt: float) -> tuple[float, float]:
        """How far the model itself carries a target."""
        if isinstance(self._motion, Steps):
            return 0.0, 0.0
        place = np.zeros((2, 1))
        self._motion.move(place, 1, dt, AT_REST)
        return float(place[0, 0]), float(place[1, 0])

    def _build(self, dt: float, columns: int, rows: int, drift: float) -> Sequence[Operator]:
        assert isinstance(self._motion, Motion)
        world, parts = self._world, 1
        x, y = np.sqrt(np.diag(self._motion.covariance(dt)) + drift).tolist()
        if world.masked and world.y.count > 1:
            cells = max(x / world.widths.max(), y / world.height)
            parts = min(max(math.ceil((cells / WIDEST) ** 2), 1), MOST_PARTS)
        spread = x / math.sqrt(parts), y / math.sqrt(parts)
        carried = Diffusion(world, self._reach, spread, (columns, rows))
        if parts > 1 and (columns or rows):
            return [carried] + [Diffusion(world, self._reach, spread, (0, 0))] * (parts - 1)
        return [carried] * parts


def _check(world: World, motion: Motion) -> None:
    """A grid holds only a position, and its stencil is the same everywhere."""
    if motion.names != ("x", "y"):
        raise TrackerError(
            f"a grid has only the states x and y, and the motion {motion.model!r} has "
            f"{', '.join(motion.names)}: use random_walk or steps"
        )
    places = np.array([(0.0, 0.0), world.centre(0), world.centre(world.open.size - 1)]).T.copy()
    moved = places.copy()
    motion.move(moved, 3, 1.0, AT_REST)
    drift = moved - places
    if not np.allclose(drift, 0 if world.lonlat else drift[:, :1]) or motion.covariance(1.0)[0, 1]:
        raise TrackerError(
            f"a grid cannot use the motion {motion.model!r}: its noise must be independent along "
            "x and y, and its drift the same everywhere (on a sphere, none)"
        )
