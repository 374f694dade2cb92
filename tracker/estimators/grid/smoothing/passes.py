"""The forward, backward and Viterbi passes, in memory that grows as the root of their length.

    smoothed[k] = filtered[k] ∘ T(smoothed[k + 1] / predicted[k + 1])
    viterbi[k + 1, j] = likelihood[k + 1, j] · max over i of viterbi[k, i]·T[i, j]

See Rabiner, "A tutorial on hidden Markov models", Proceedings of the IEEE 77(2), 1989.

The forward pass keeps a checkpoint for each block of steps. The backward pass then runs each block
forward again, the last first, and goes back through it. If a rival took over, the forward pass is
first done again as its `review` says.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.estimators.base import Progress, no_progress
from tracker.estimators.grid.bands import over_bands
from tracker.estimators.grid.beliefs import FLOOR
from tracker.estimators.grid.endpoints import certain
from tracker.estimators.grid.filter import GridFilter
from tracker.estimators.grid.smoothing.review import Jump, RivalReview, review
from tracker.estimators.grid.step import TAKEN_OVER
from tracker.estimators.grid.transition.operator import Move
from tracker.estimators.report import CONFIRMED
from tracker.jit import kernel
from tracker.readings.measurement import Measurement

BLOCK_BYTES = 150_000_000
NOTHING, END = -1, -2
"""What happens at a step, where it is not the measurement of that index."""


class Step(NamedTuple):
    """What the forward pass leaves for the backward."""

    move: Move | None
    predicted: Floats
    filtered: Floats
    viterbi: Floats
    """For each cell, in proportion: the probability of the most probable path that ends there."""
    linked: bool
    """False where the filter started again, so that this step says nothing of those before."""
    confirmed: bool


class SmoothedStep(NamedTuple):
    """One step, given all the measurements."""

    step: int
    belief: Floats
    cell: int
    """On the Viterbi path."""
    confirmed: bool


class Passes:
    """A new filter's run through `events`, which happen at `times`."""

    def __init__(
        self, grid: GridFilter, measurements: Sequence[Measurement], times: Floats, events: Ints
    ) -> None:
        self._grid, self._new = grid, grid.snapshot()
        self._measurements, self._times, self._events = measurements, times, events
        self.final = self._new
        """The filter's state after the last step, before any review."""
        self._outcomes = [0] * len(times)
        self._jumps: dict[int, Jump] = {}
        self._review: RivalReview | None = None

    def run(self, progress: Progress = no_progress) -> Iterator[SmoothedStep]:
        """Every step, the last first."""
        steps = self._sweep(progress)
        if self._review is None:
            last = list(islice(steps, 1))  # which completes the forward pass
            self.final = self._grid.snapshot()
            self._review = review(self._outcomes, self._jumps, self._grid.model.lost_after)
            again = self._review.restarts
            steps = (
                self._sweep(lambda done: progress(max(done, 0.3))) if again else chain(last, steps)
            )
        return steps

    def _sweep(self, progress: Progress) -> Iterator[SmoothedStep]:
        grid, count = self._grid, len(self._times)
        length = max(math.isqrt(count), BLOCK_BYTES // (3 * grid.belief.values.nbytes + 1000), 1)
        blocks = [range(max(end - length, 0), end) for end in range(count, 0, -length)][::-1]
        checkpoints = [(self._new, self._new["belief"])]
        for block in blocks[:-1]:
            grid.restore(checkpoints[-1][0])
            viterbi = checkpoints[-1][1]
            for index in block:
                viterbi = self._forward(index, viterbi).viterbi
            checkpoints.append((grid.snapshot(), viterbi))
            progress(0.3 * block.stop / count)

        after: tuple[Step, SmoothedStep] | None = None
        for block in reversed(blocks):
            state, viterbi = checkpoints.pop()
            grid.restore(state)
            steps = []
            for index in block:
                steps.append(self._forward(index, viterbi))
                viterbi = steps[-1].viterbi
            for index in reversed(block):
                step = steps.pop()
                belief, cell = self._backward(step, after)
                after = step, SmoothedStep(index, belief, cell, step.confirmed)
                yield after[1]
                progress(1 - 0.7 * index / count)

    def _forward(self, index: int, viterbi: Floats) -> Step:
        grid, event = self._grid, int(self._events[index])
        measurement = self._measurements[event] if event >= 0 else None
        move = grid.predict(float(self._times[index]), measurement.sensor if measurement else None)
        predicted = grid.belief.values.copy()
        (dropped, restarts), outcome = self._review or RivalReview(), 0
        if measurement and index not in dropped:
            outcome = self._outcomes[index] = grid.update(measurement, insist=index in restarts)
        linked = grid.arrive() if event == END else not outcome & TAKEN_OVER
        filtered = grid.belief.values.copy()
        if outcome & TAKEN_OVER:
            self._jumps[index] = [grid.world.centre(int(b.argmax())) for b in (predicted, filtered)]
        for operator in grid.model.transition.parts(move):
            viterbi = operator.forward(viterbi, best=True)
        viterbi = self._revised(viterbi, filtered, predicted)  # their ratio is the likelihood
        if linked and (greatest := float(viterbi.max())) > 0:
            grid.model.work.divide(viterbi, greatest)
        else:
            viterbi = filtered
        confirmed = event != NOTHING and index not in dropped and grid.status == CONFIRMED
        return Step(move, predicted, filtered, viterbi, linked, confirmed)

    def _backward(self, step: Step, after: tuple[Step, SmoothedStep] | None) -> tuple[Floats, int]:
        """The smoothed belief, and the cell on the Viterbi path."""
        if after is None or not after[0].linked:
            return step.filtered, int(step.viterbi.argmax())
        following, known = after
        operators = self._grid.model.transition.parts(following.move)
        belief = self._revised(np.ones_like(known.belief), known.belief, following.predicted)
        for operator in reversed(operators):
            belief = operator.backward(belief)
        belief *= step.filtered
        self._grid.model.work.divide(belief, float(belief.sum()))

        stages, cell = [step.viterbi], known.cell
        for operator in operators[:-1]:
            stages.append(operator.forward(stages[-1], best=True))
        for operator, stage in zip(reversed(operators), reversed(stages), strict=False):
            ways = operator.backward(certain(self._grid.world, cell)) * stage
            cell = int(ways.argmax())
            if not ways.flat[cell]:  # every path to it was too unlikely to keep
                cell = int(stage.argmax())
        return belief, cell

    def _revised(self, values: Floats, after: Floats, before: Floats) -> Floats:
        """`values` × `after` / `before`, with zero where `before` is."""
        out, edges = np.empty_like(values), self._grid.model.work.edges
        over_bands(_revise, edges)(values, after, before, out, edges, 0)
        return out


@kernel
def _revise(
    values: Floats, after: Floats, before: Floats, out: Floats, edges: Ints, band: int
) -> None:
    for row in range(edges[band], edges[band + 1]):
        line, above, below, revised = values[row], after[row], before[row], out[row]
        for i in range(len(line)):
            value = line[i] * above[i] / below[i]
            revised[i] = value if below[i] > FLOOR * FLOOR else 0.0
