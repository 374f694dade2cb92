"""The forward, backward and Viterbi passes, in memory that grows as the root of their length.

The forward pass keeps a checkpoint for each block of steps. The backward pass then runs each block
forward again, the last first, and goes back through it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.estimators.base import Progress, no_progress
from tracker.estimators.grid.beliefs import rescale, revise
from tracker.estimators.grid.journey import certain
from tracker.estimators.grid.movement import Move
from tracker.models.sensors.base import Measurement

if TYPE_CHECKING:
    from tracker.estimators.grid.filter import GridFilter

BLOCK_BYTES = 150_000_000
NOTHING, END = -1, -2
"""What happens at a step, where it is not the measurement of that index."""


class Step(NamedTuple):
    """What the forward pass leaves for the backward."""

    move: Move | None
    predicted: Floats
    filtered: Floats
    likeliest: Floats
    """For each cell, in proportion: the probability of the likeliest path that ends there."""
    linked: bool
    """False where the filter started again, so that this step says nothing of those before."""
    confirmed: bool


class Hindsight(NamedTuple):
    """One step, given all the measurements."""

    step: int
    belief: Floats
    cell: int
    """On the likeliest path."""
    confirmed: bool


class Passes:
    """A new filter's run through `events`, which happen at `times`."""

    def __init__(
        self, grid: "GridFilter", measurements: Sequence[Measurement], times: Floats, events: Ints
    ) -> None:
        self._grid, self._new = grid, grid.snapshot()
        self._measurements, self._times, self._events = measurements, times, events
        self.final = self._new
        """The filter's state after the last step."""

    def run(self, progress: Progress = no_progress) -> Iterator[Hindsight]:
        """Every step, the last first."""
        grid, count = self._grid, len(self._times)
        length = max(math.isqrt(count), BLOCK_BYTES // (3 * grid.belief.nbytes + 1000), 1)
        blocks = [range(max(end - length, 0), end) for end in range(count, 0, -length)][::-1]
        checkpoints = [(self._new, self._new["belief"])]
        for block in blocks[:-1]:
            grid.restore(checkpoints[-1][0])
            likeliest = checkpoints[-1][1]
            for index in block:
                likeliest = self._forward(index, likeliest).likeliest
            checkpoints.append((grid.snapshot(), likeliest))
            progress(0.3 * block.stop / count)

        after: tuple[Step, Hindsight] | None = None
        for block in reversed(blocks):
            state, likeliest = checkpoints.pop()
            grid.restore(state)
            steps = []
            for index in block:
                steps.append(self._forward(index, likeliest))
                likeliest = steps[-1].likeliest
            if after is None:
                self.final = grid.snapshot()
            for index in reversed(block):
                step = steps.pop()
                belief, cell = self._backward(step, after)
                after = step, Hindsight(index, belief, cell, step.confirmed)
                yield after[1]
                progress(1 - 0.7 * index / count)

    def _forward(self, index: int, likeliest: Floats) -> Step:
        grid, event = self._grid, int(self._events[index])
        measurement = self._measurements[event] if event >= 0 else None
        move = grid.predict(float(self._times[index]), measurement.sensor if measurement else None)
        predicted = grid.belief
        linked = grid.update(measurement) if measurement else event != END or grid.arrive()
        for operator in grid.movement.operators(move):
            likeliest = operator.forward(likeliest, best=True)
        likeliest = revise(likeliest, grid.belief, predicted)  # their ratio is the likelihood
        if linked and (greatest := float(likeliest.max())) > 0:
            rescale(likeliest, greatest)
        else:
            likeliest = grid.belief
        confirmed = event != NOTHING and grid.status == "confirmed"
        return Step(move, predicted, grid.belief, likeliest, linked, confirmed)

    def _backward(self, step: Step, after: tuple[Step, Hindsight] | None) -> tuple[Floats, int]:
        """smoothed = filtered ∘ T(next smoothed / next predicted), and the likeliest cell."""
        if after is None or not after[0].linked:
            return step.filtered, int(step.likeliest.argmax())
        following, known = after
        operators = self._grid.movement.operators(following.move)
        belief = revise(np.ones_like(known.belief), known.belief, following.predicted)
        for operator in reversed(operators):
            belief = operator.backward(belief)
        belief *= step.filtered
        rescale(belief, float(belief.sum()))

        stages, cell = [step.likeliest], known.cell
        for operator in operators[:-1]:
            stages.append(operator.forward(stages[-1], best=True))
        for operator, stage in zip(reversed(operators), reversed(stages), strict=False):
            ways = operator.backward(certain(self._grid.world, cell)) * stage
            cell = int(ways.argmax())
            if not ways.flat[cell]:  # every path to it was too unlikely to keep
                cell = int(stage.argmax())
        return belief, cell
