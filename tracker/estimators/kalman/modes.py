"""Interacting multiple models (Blom and Bar-Shalom, 1988).

Each track has a Gaussian per motion and a probability for each. Before a prediction, each mode
starts from a blend of them all; after a correction, modes gain by how well they foresaw it. The
blend of all modes is what association and the estimate see.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.estimators.base import State
from tracker.estimators.kalman.gaussians import Expectation, Gaussians
from tracker.estimators.kalman.pairs import Pairs
from tracker.estimators.kalman.settings import Kalman
from tracker.models import AnyMotion
from tracker.models.motion.base import Control, Motion
from tracker.models.sensors.base import Measurement, Place
from tracker.models.sensors.binding import Binding
from tracker.numerics import kernel
from tracker.numerics.functions import wrap


def new_belief(settings: Kalman) -> Gaussians:
    return Gaussians(settings.motion, settings.start) if settings.motion else Mixtures(settings)


class Widened(Motion):
    """A motion acting on the states of all modes.

    It holds those that it lacks at zero, with their initial spread: a target that leaves a straight
    leg for a turn may take any turn rate.
    """

    inner: AnyMotion
    every: tuple[str, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.every

    @cached_property
    def _rows(self) -> Ints:
        return np.array([self.every.index(name) for name in self.inner.names])

    @cached_property
    def _idle(self) -> Floats:
        return self.by_state(self.initial, 1.0) ** 2

    def linearise(
        self, state: Floats, count: int, dt: float, control: Control, slope: Floats, noise: Floats
    ) -> None:
        own = state[self._rows]
        own_slope, own_noise = np.zeros((2, max(count, 1), len(own), len(own)))
        self.inner.linearise(own, count, dt, control, own_slope, own_noise)
        shared, idle = self.inner.linear, self._idle
        _widen(own, own_slope, own_noise, shared, self._rows, idle, count, state, slope, noise)


class Mixtures(Gaussians):
    def __init__(self, settings: Kalman) -> None:
        initial = {key: value for m in settings.motions for key, value in m.initial.items()}
        widened = [
            Widened(model=motion.model, inner=motion, every=settings.names, initial=initial)
            for motion in settings.motions
        ]
        self._modes = [Gaussians(motion, settings.start) for motion in widened]
        dwell = settings.dwell
        stays = np.array([dwell[m] if isinstance(dwell, dict) else dwell for m in settings.modes])
        self._shares = stays[:, None] / stays.sum()  # of the time, in the long run
        self._rate = (1 / stays).sum() / max(len(stays) - 1, 1)
        super().__init__(widened[0], settings.start)
        self.angles[:] = [any(n in m.angles for m in settings.motions) for n in self.names]
        for mode in self._modes:
            mode.angles, mode.prior = self.angles, self.prior
        self.probability = np.zeros((len(widened), self.capacity))

    def reserve(self, capacity: int) -> None:
        super().reserve(capacity)
        for mode in self._modes:
            mode.reserve(capacity)

    def _mix(self, dt: float) -> Floats:
        """Let tracks switch. Returns the blend, (modes, modes, count): entry (j, i) is the
        probability that a track now in mode j was in mode i."""
        modes, count = len(self._modes), self.count
        # A continuous-time chain: at a steady rate, the mode is drawn afresh by its share. That
        # gives each mode its dwell exactly if there are two, or if the dwells are equal.
        stay = math.exp(-dt * self._rate)
        transition = stay * np.eye(modes) + (1 - stay) * self._shares
        joint = transition[:, :, None] * self.probability[None, :, :count]
        self.probability[:, :count] = total = joint.sum(axis=1)
        blend = joint / total[:, None]
        stacked = self._stacked()
        for mode, weights in zip(self._modes, blend, strict=True):
            _blend(*stacked, weights, self.angles, count, mode.mean, mode.covariance)
        return blend

    def predict(self, dt: float, control: Control) -> None:
        self._mix(dt)
        self._move(dt, control)

    def predict_reversibly(self, dt: float, control: Control, blend: Floats) -> tuple[Floats, bool]:
        """F here is the regression of the predicted blend on the present one."""
        count = self.count
        blend[:] = self._mix(dt).transpose(2, 0, 1)
        before, spreads = self._offsets(), self._stacked()[1][:, :count]
        precision = np.linalg.pinv(self.covariance[:count], hermitian=True)
        self._move(dt, control)
        slopes = np.array([mode.slope[:count] for mode in self._modes])
        cross = slopes @ spreads + self._offsets()[..., None] * before[..., None, :]
        return np.einsum("mi,miab->iab", self.probability[:, :count], cross) @ precision, False

    def _move(self, dt: float, control: Control) -> None:
        for mode in self._modes:
            mode.predict(dt, control)
        self._merge()

    def _offsets(self) -> Floats:
        """Of each mode's mean from the blend's, (modes, count, n)."""
        offsets = (self._stacked()[0] - self.mean)[:, :, : self.count].transpose(0, 2, 1)
        return np.where(self.angles, wrap(offsets), offsets)

    def expect(self, binding: Binding, measurement: Measurement, pose: Place) -> Expectation:
        self._expected = [mode.expect(binding, measurement, pose) for mode in self._modes]
        return super().expect(binding, measurement, pose)

    def correct(self, e: Expectation, pairs: Pairs) -> None:
        count, edges = self.count, pairs.start[self.count]
        track = np.repeat(np.arange(count), np.diff(pairs.start[: count + 1]))
        score = np.log(self.probability[:, :count])
        for mode, expected, own in zip(self._modes, self._expected, score, strict=True):
            expected.rate(count, pairs)
            own += np.bincount(track, pairs.weight[:edges] * pairs.log_density[:edges], count)
            mode.correct(expected, pairs)
        likelihood = np.exp(np.maximum(score - score.max(axis=0), -200))
        self.probability[:, :count] = likelihood / likelihood.sum(axis=0)
        self._merge()

    def renew(
        self, source: Ints, count: int, place: Floats, values: Floats, size: tuple[int, float]
    ) -> None:
        for mode in self._modes:
            mode.renew(source, count, place, values, size)
        old = source[:count]
        kept = self.probability[:, np.maximum(old, 0)]
        self.probability[:, :count] = np.where(old >= 0, kept, self._shares)
        self.count = count
        self._merge()

    def duplicate(self, tracks: Ints) -> None:
        super().duplicate(tracks)
        for mode in self._modes:
            mode.duplicate(tracks)

    def snapshot(self) -> State:
        probability = self.probability[:, : self.count].copy()
        return {"modes": [mode.snapshot() for mode in self._modes], "probability": probability}

    def restore(self, state: State) -> None:
        self.count = state["probability"].shape[1]
        self.reserve(self.count)
        self.probability[:, : self.count] = state["probability"]
        for mode, saved in zip(self._modes, state["modes"], strict=True):
            mode.restore(saved)
        self._merge()

    def _stacked(self) -> tuple[Floats, Floats]:
        modes = self._modes
        return np.array([m.mean for m in modes]), np.array([m.covariance for m in modes])

    def _merge(self) -> None:
        stacked = self._stacked()
        _blend(*stacked, self.probability, self.angles, self.count, self.mean, self.covariance)


@kernel
def _widen(
    own: Floats,
    own_slope: Floats,
    own_noise: Floats,
    shared: bool,
    rows: Ints,
    idle: Floats,
    count: int,
    state: Floats,
    slope: Floats,
    noise: Floats,
) -> None:
    for i in range(count):
        k = 0 if shared else i
        for s in range(len(state)):
            state[s, i], noise[i, s, s] = 0.0, idle[s]
        for a, row in enumerate(rows):
            state[row, i] = own[a, i]
            for b, column in enumerate(rows):
                slope[i, row, column], noise[i, row, column] = (
                    own_slope[k, a, b],
                    own_noise[k, a, b],
                )


@kernel
def _blend(
    means: Floats,
    covariances: Floats,
    weights: Floats,
    angles: NDArray[np.bool_],
    count: int,
    mean: Floats,
    covariance: Floats,
) -> None:
    """The moments of a mixture of the modes, with `weights` of shape (modes, count)."""
    modes, n = len(means), len(mean)
    offset = np.empty((modes, n))
    for i in range(count):
        for a in range(n):
            centre = 0.0
            for m in range(modes):
                difference = means[m, a, i] - means[0, a, i]
                offset[m, a] = wrap(difference) if angles[a] else difference
                centre += weights[m, i] * offset[m, a]
            mean[a, i] = means[0, a, i] + centre
            for m in range(modes):
                offset[m, a] -= centre
            for b in range(a + 1):
                total = 0.0
                for m in range(modes):
                    total += weights[m, i] * (covariances[m, i, a, b] + offset[m, a] * offset[m, b])
                covariance[i, a, b] = covariance[i, b, a] = total
