"""Interacting multiple models (Blom and Bar-Shalom, 1988).

Each track has a Gaussian for each motion, and a probability for each. Before a prediction, each
mode starts from a blend of them all; after an update, modes gain by how well they foresaw it. The
blend of all modes is what association and the estimate see.

Switching is a continuous-time Markov chain: at a steady rate, the mode is drawn afresh by its share
of the time. That gives each mode its dwell exactly if there are two, or if the dwells are equal.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tracker.arrays import Floats, Indices, Matrices, Matrix, Vector
from tracker.estimators.kalman import ekf
from tracker.estimators.kalman.belief import Belief, Shape
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.geometry.gaussians import Gaussians
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine
from tracker.jit.lanes import groups, lanes
from tracker.jit.native import copy_words
from tracker.models.motion.base import Motion
from tracker.models.motion.compiled import CompiledMotion, Transition
from tracker.models.sensing.compiled import CompiledSensor
from tracker.models.sensing.noise import log_falloff
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan


class Widened(CompiledMotion):
    """A motion acting on the states of all modes.

    It holds those that it lacks at zero, with their initial spread: a target that leaves a straight
    leg for a turn may take any turn rate.
    """

    inner: CompiledMotion
    rows: Indices
    idle: Vector
    states: Gaussians
    transition: Transition

    def reserve(self, capacity: int) -> None:
        self.inner.reserve(capacity)


class Mixture(Belief):
    """Its own mean and covariance are those of the blend."""

    modes: tuple[Belief, ...]
    shares: Vector
    rate: float
    mixing: Matrices
    """Entry (j, i): the probability that a track now in mode j was in mode i before the step."""
    before: Matrix
    """A copy of `table`, from which modes are blended."""
    offsets: Matrices
    score: Matrix

    def __init__(
        self,
        space: StateSpace,
        shape: Shape,
        prior: Floats,
        motions: Sequence[Motion],
        dwells: Floats,
    ) -> None:
        super().__init__(space, shape, prior)
        self.modes = tuple(Belief(space, shape, prior) for _ in motions)
        self.shares, self.rate = dwells / dwells.sum(), (1 / dwells).sum() / max(len(dwells) - 1, 1)
        self._widened = [
            Widened(linearise=_widen, inner=motion.compiled(), rows=space.rows(motion.names))
            for motion in motions
        ]
        for mode, widened in zip(self.modes, self._widened, strict=True):
            widened.states, widened.transition, widened.idle = Gaussians(), Transition(), prior[1]
            mode.assign(motion=widened, predict=ekf.predict)
        self.assign(predict=_predict, expect=_expect, update=_update, adopt=_adopt)

    def parts(self) -> list[Belief]:
        return [self, *self.modes]

    def reserve(self, tracks: int) -> None:
        if tracks <= self.capacity:
            return
        super().reserve(tracks)
        modes, capacity = len(self.modes), self.capacity
        self.mixing, self.before = np.zeros((modes, modes, capacity)), np.zeros_like(self.table)
        self.offsets = np.zeros((modes, len(self.space), capacity))
        self.score = np.zeros((modes, capacity))
        for widened in self._widened:
            widened.states.mean = np.zeros((len(widened.rows), capacity))
            widened.transition.reserve(len(widened.rows), capacity)
            widened.transition.dt = self.transition.dt
            widened.transition.control = self.transition.control

    def from_release(self, saved: dict[str, Any]) -> Floats:
        modes = [Belief.from_release(self, mode) for mode in saved["modes"]]
        columns = np.vstack([np.zeros_like(modes[0]), *modes, saved["probability"]])
        self.count = count = columns.shape[1]
        self.reserve(count)
        self.table[:, :count] = columns
        merge(self)
        return self.table[:, :count].copy()


@routine
def _widen(motion: Widened, states: Gaussians, out: Transition) -> None:
    rows, inner, step = motion.rows, motion.states, motion.transition
    x, f, q, narrow = (
        lanes(states.mean),
        lanes(out.jacobian),
        lanes(out.noise),
        lanes(inner.mean),
    )
    inner.count = states.count
    for i in range(groups(states.count)):
        for a in range(len(rows)):
            narrow[a, i] = x[rows[a], i]
    motion.inner.linearise(inner, step)
    for i in range(groups(states.count)):
        for s in range(len(x)):
            x[s, i], q[s, s, i] = 0.0, motion.idle[s]
        for a in range(len(rows)):
            x[rows[a], i] = narrow[a, i]
            for b in range(len(rows)):
                f[rows[a], rows[b], i] = lanes(step.jacobian)[a, b, i]
                q[rows[a], rows[b], i] = lanes(step.noise)[a, b, i]


@routine
def _blend(mixture: Mixture, into: Belief, row: int) -> None:
    """The moments of the modes in `before`, weighted by that row of `mixing`, or by their
    probabilities if the row is −1."""
    weights = mixture.probability if row < 0 else mixture.mixing[row]
    n, modes, offsets = len(into.mean), len(mixture.modes), mixture.offsets
    before, size = mixture.before, n + n * n
    for m in range(modes):
        for a in range(n):
            for i in range(mixture.count):
                difference = before[size * (m + 1) + a, i] - before[size + a, i]
                offsets[m, a, i] = wrap(difference) if mixture.wraps[a] else difference
    w, d, old, p = lanes(weights), lanes(offsets), lanes(before), lanes(into.covariance)
    for i in range(groups(mixture.count)):
        for a in range(n):
            centre = 0.0
            for m in range(modes):
                centre += w[m, i] * d[m, a, i]
            lanes(into.mean)[a, i] = old[size + a, i] + centre
            for m in range(modes):
                d[m, a, i] -= centre
            for b in range(a + 1):
                total = 0.0
                for m in range(modes):
                    within = old[size * (m + 1) + n + a * n + b, i]
                    total += w[m, i] * (within + d[m, a, i] * d[m, b, i])
                p[a, b, i] = p[b, a, i] = total


@routine
def merge(mixture: Mixture) -> None:
    copy_words(mixture.before, 0, mixture.table, 0, mixture.table.size)
    _blend(mixture, mixture, -1)


@routine
def mix(mixture: Mixture) -> None:
    """Let tracks switch."""
    modes, mixing, probability = len(mixture.modes), mixture.mixing, mixture.probability
    for i in range(mixture.count):
        stay = math.exp(-abs(mixture.transition.dt[i]) * mixture.rate)
        for now in range(modes):
            for was in range(modes):
                chance = stay * (now == was) + (1 - stay) * mixture.shares[now]
                mixing[now, was, i] = chance * probability[was, i]
        for now in range(modes):
            total = 0.0
            for was in range(modes):
                total += mixing[now, was, i]
            for was in range(modes):
                mixing[now, was, i] /= total
            probability[now, i] = total
    copy_words(mixture.before, 0, mixture.table, 0, mixture.table.size)
    for now in range(modes):
        _blend(mixture, mixture.modes[now], now)


@routine
def move(mixture: Mixture) -> None:
    """Predict each mode."""
    for mode in mixture.modes:
        mode.count = mixture.count
        mode.predict()
    merge(mixture)


@routine
def _predict(mixture: Mixture) -> None:
    mix(mixture)
    move(mixture)


@routine
def _expect(mixture: Mixture, sensor: CompiledSensor, scan: Scan) -> None:
    for mode in mixture.modes:
        mode.count = mixture.count
        ekf.expect(mode, sensor, scan)
    ekf.expect(mixture, sensor, scan)


@routine
def _update(mixture: Mixture, sensor: CompiledSensor, scan: Scan, pairs: Hypotheses) -> None:
    modes, score, probability = mixture.modes, mixture.score, mixture.probability
    for i in range(mixture.count):
        best, total = -math.inf, 0.0
        for m in range(len(modes)):
            score[m, i] = math.log(probability[m, i])
            for e in range(pairs.start[i], pairs.start[i + 1]):
                if pairs.weight[e] > 0:
                    squared = ekf.mahalanobis(modes[m], sensor, scan, i, pairs.column[e])
                    falloff = log_falloff(squared, sensor.tails, sensor.size)
                    sharpness = math.log(modes[m].innovation.sharpness[i])
                    score[m, i] += pairs.weight[e] * (sharpness + falloff)
            best = max(best, score[m, i])
        for m in range(len(modes)):
            probability[m, i] = math.exp(max(score[m, i] - best, -200.0))
            total += probability[m, i]
        for m in range(len(modes)):
            probability[m, i] /= total
    for mode in modes:
        mode.count = mixture.count
        ekf.update(mode, sensor, scan, pairs)
    merge(mixture)


@routine
def _adopt(mixture: Mixture, first: int, end: int) -> None:
    table, size = mixture.table, len(mixture.mean) * (1 + len(mixture.mean))
    for i in range(first, end):
        for m in range(len(mixture.modes)):
            mixture.probability[m, i] = mixture.shares[m]
            for row in range(size):
                table[size * (m + 1) + row, i] = table[row, i]
