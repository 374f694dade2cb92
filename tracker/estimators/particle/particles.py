"""Weighted particles, and what can be done to them without knowing a sensor.

Particles are columns, in blocks of equal width that models take one at a time. The blocks depend
only on the number of particles, so results are the same however many threads share them.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tracker.arrays import Floats, Reals
from tracker.estimators.base import State
from tracker.estimators.particle import clusters, weights
from tracker.estimators.particle.random import Stream, fill_normal
from tracker.estimators.particle.summary import bandwidth, scatter_about, shrink, summarise
from tracker.jit.threads import share
from tracker.models.motion.base import Control, Motion, add_noise
from tracker.numerics.functions import wrap

WIDEST_BLOCK = 65_536
THREADED_BLOCKS = 6
"""With fewer blocks, handing them to threads costs more than it saves."""
FARTHEST = 64.0
"""How far float32 particles may stray from their origin before it follows them."""


class Workspace:
    """The shape of a tracker's sets of particles, and scratch space that they all share."""

    def __init__(self, motion: Motion, particles: int, columns: int, dtype: type) -> None:
        blocks = math.ceil(particles / WIDEST_BLOCK)
        width = 2 * math.ceil(particles / blocks / 2)
        self.count = blocks * width
        self.angles = motion.state_space.wraps
        self.spare: Reals = np.zeros((blocks, len(motion.names), width), dtype)
        self.expected: Reals = np.zeros((blocks, columns, width), dtype)
        self.gain: Reals = np.zeros((blocks, width), dtype)
        """The log of what each weight is about to be multiplied by."""
        self.priority = np.zeros((blocks, width), np.float32)
        self.favoured = np.zeros_like(self.priority)
        self.parents = np.zeros(self.count + 1, np.uint32)

    def each_block(self, work: Callable[[int], object]) -> None:
        """Call `work` with the number of each block, in no particular order."""
        blocks = len(self.spare)
        if blocks >= THREADED_BLOCKS:
            share(work, blocks, blocks)
        else:
            for block in range(blocks):
                work(block)


class Particles:
    """One target's particles. Their weights sum to 1, and their positions count from `origin`."""

    def __init__(self, motion: Motion, spaces: Sequence[Workspace], stream: Stream) -> None:
        """There is a workspace for each number that they may have, the fewest first."""
        self._motion, self._stream, self._spaces = motion, stream, spaces
        self.space = space = spaces[0]
        self.state = np.zeros_like(space.spare)
        self.log_weight, self.weight = np.zeros((2, *space.priority.shape), np.float32)
        self.origin = 0.0, 0.0
        self.effective = float(space.count)
        """The effective sample size."""
        self.clustered = False
        """Whether the belief may be far from Gaussian."""

    def fill(self, columns: Floats) -> None:
        """Start again from these states, (states, count), with equal weights."""
        self._hold(columns.shape[1])
        blocks, states, width = self.state.shape
        if self.state.dtype == np.float32:
            self.origin = float(columns[0].mean()), float(columns[1].mean())
        self.state[:] = (
            (columns - self.offset[:, None]).reshape(states, blocks, width).swapaxes(0, 1)
        )
        self._level()
        self.clustered = not self._motion.switches

    @property
    def offset(self) -> Floats:
        """What to add to a column to place it in the world."""
        offset = np.zeros(self.state.shape[1])
        offset[:2] = self.origin
        return offset

    def columns(self) -> Reals:
        """A copy of the particles as one block."""
        return np.concatenate(self.state, axis=1)

    def sample(self, count: int, offset: float = 0.5) -> Floats:
        """So many states of equal weight, (states, count), placed in the world."""
        chosen = np.empty(count + 1, np.uint32)
        weights.systematic(self.weight, offset, chosen)
        block, column = np.divmod(chosen[:-1], self.state.shape[2])
        return np.ascontiguousarray((self.state[block, :, column] + self.offset).T)

    def scatter(self, dt: float, control: Control) -> None:
        """Move each particle at random, as the motion model says."""
        self._disturb(lambda state, normal: self._motion.scatter(state, dt, control, normal))

    def widen(self, covariance: Floats) -> None:
        """Add noise of this covariance."""
        self._disturb(lambda state, normal: add_noise(state, covariance, normal))

    def warm_up(self) -> None:
        """Compile what only a stale control or one cluster needs."""
        states = self.state.shape[1]
        self.widen(np.zeros((states, states)))
        shrink(self.state[0], self.space.angles, np.zeros(states), 1.0)

    def moved(self, dt: float, control: Control) -> Reals:
        """Where the particles would go with no noise. Valid until any particles next change."""
        spare = self.space.spare
        spare[:] = self.state
        self.space.each_block(lambda b: self._motion.move(spare[b], spare.shape[2], dt, control))
        return spare

    def reweigh(self, power: float, floor: float = 0.0) -> tuple[float, float]:
        """Multiply the weights by exp(`power` × gain), with less power if the effective sample size
        would fall below `floor`. Returns the power used, and the log of the mean factor."""
        gain, priority = self.space.gain, self.space.priority
        peak, total, effective = weights.trial(self.log_weight, gain, power, priority)
        while effective < floor and power > 1e-30:
            power /= 3
            peak, total, effective = weights.trial(self.log_weight, gain, power, priority)
        if peak > weights.NOTHING / 2:  # or else no particle is possible, and none is to blame
            weights.commit(self.log_weight, gain, power, peak, total, priority, self.weight)
            self.effective = effective
        return power, peak + math.log(total)

    def resample(self, below: float = math.inf, *, look_ahead: bool = False) -> float | None:
        """Resample, if the effective sample size is under this share of the particles.

        Particles of a rare mode are favoured and, with `look_ahead`, so are those with a high gain.
        Their children weigh less in exact proportion, so the belief stays the same. Returns what to
        add to the log-likelihood, or None if nothing was done.
        """
        space, switching = self.space, self._motion.switches
        if not (look_ahead or switching or self.effective < below * space.count):
            return None
        priority, scale, factors = self.weight, 0.0, (1.0, 1.0)
        total, effective = 1.0, self.effective
        if look_ahead:
            priority = space.priority
            scale, total, effective = weights.trial(self.log_weight, space.gain, 1.0, priority)
        if switching:
            factors = weights.mode_factors(self.state, priority)
            total, effective = weights.favour_modes(self.state, priority, factors, space.favoured)
            priority = space.favoured
        if effective >= below * space.count or scale < weights.NOTHING / 2:
            return None
        self._inherit(priority, look_ahead)
        correction = scale + math.log(total)
        if switching:
            undone, self.effective = weights.weigh_modes(
                self.state, factors, self.log_weight, self.weight
            )
            correction += math.log(undone / space.count)
        else:
            self._level()
        return correction + self.reweigh(-1.0)[1] if look_ahead else correction

    def pool_clusters(self) -> None:
        """Undo what chance has done to the clusters' shares since the weights were last equal."""
        if self.clustered and (found := self._clusters(self.kernel(0.0)[0])):
            self.space.gain.flat[:] = clusters.pooled(found[1], self.weight.ravel().astype(float))
            self.reweigh(1.0)

    def kernel(self, width: float) -> tuple[Floats, float, Floats]:
        """How to jitter the particles by `width` standard deviations and keep the belief: a centre,
        a factor by which to shrink towards it, and the covariance of the jitter."""
        states = self.state.shape[1]
        mean, local = np.empty(states), np.empty((states, states))
        peaks = summarise(self.state, self.weight, self.space.angles, mean, local)
        # Shrinking makes up for the jitter's variance, but would drag separate peaks together.
        return mean, 1.0 if peaks else math.sqrt(1 - width**2), width**2 * local

    def regularise(self, strength: float) -> None:
        """Part the copies that resampling made, which a model with little noise never would.

            x ← m + √(1 − h²)·(x − m) + h·√P·n

        keeps the mean m and covariance P (Liu and West, 2001), here of each of the `clusters`.
        """
        states = self.state.shape[1]
        mean, factor, jitter = self.kernel(strength * bandwidth(self.space.count, states))
        found = self._clusters(mean)
        self.clustered = found is not None
        if found:
            self._part_clusters(mean, *found, strength)
            self.follow(mean)
            return

        def part(state: Reals, normal: Reals) -> None:
            shrink(state, self.space.angles, mean, factor)
            add_noise(state, jitter, normal)

        self._disturb(part)
        self.follow(mean)

    def summary(self, rows: int) -> tuple[Floats, Floats]:
        """The state to report, counted from `origin`, and the scatter of so many rows about it."""
        mean, covariance = np.empty(self.state.shape[1]), np.empty((rows, rows))
        summarise(self.state, self.weight, self.space.angles, mean, covariance)
        scatter_about(self.state, self.weight, self.space.angles, mean, covariance)
        return mean, covariance

    def follow(self, mean: Floats) -> None:
        """Move the origin to `mean`, which counts from it, if that is far enough to matter."""
        if abs(mean[0]) + abs(mean[1]) > FARTHEST and self.state.dtype == np.float32:
            shift = mean[:2].astype(np.float32)
            self.state[:, :2] -= shift[:, None]
            self.origin = self.origin[0] + float(shift[0]), self.origin[1] + float(shift[1])

    def snapshot(self) -> State:
        return {
            "state": self.state.copy(),
            "log_weight": self.log_weight.copy(),
            "weight": self.weight.copy(),
            "origin": self.origin,
            "effective": self.effective,
            "clustered": self.clustered,
        }

    def restore(self, saved: State) -> None:
        self._hold(saved["weight"].size)
        self.state[:], self.weight[:] = saved["state"], saved["weight"]
        self.log_weight[:] = saved["log_weight"]
        self.origin, self.effective = tuple(saved["origin"]), saved["effective"]
        self.clustered = saved.get("clustered", False)

    def _hold(self, count: int) -> None:
        """Make room for so many. If that is a change, what they were is lost."""
        if count != self.space.count:
            self.space = space = next(own for own in self._spaces if own.count == count)
            self.state = np.zeros_like(space.spare)
            self.log_weight, self.weight = np.zeros((2, *space.priority.shape), np.float32)

    def _level(self) -> None:
        self.log_weight.fill(-math.log(self.space.count))
        self.weight.fill(1 / self.space.count)
        self.effective = float(self.space.count)

    def _inherit(self, priority: Reals, with_gains: bool) -> None:
        """Replace the particles by copies of parents that are drawn by `priority`."""
        space = self.space
        weights.systematic(priority, self._stream.uniform(), space.parents)
        parents = space.parents[:-1].reshape(priority.shape)
        space.each_block(lambda b: weights.inherit(self.state, parents[b], space.spare[b]))
        self.state, space.spare = space.spare, self.state
        if with_gains:
            space.gain[:] = space.gain.take(parents)

    def _clusters(self, mean: Floats) -> tuple[Floats, list[clusters.Cluster]] | None:
        """The particles counted from `mean`, and their clusters. None if one Gaussian will do."""

        def centred(columns: Reals) -> Floats:
            found = columns - mean[:, None]
            found[self.space.angles] = wrap(found[self.space.angles])
            return found

        stride = -(-self.space.count // clusters.SAMPLE)
        if clusters.looks_gaussian(centred(np.concatenate(self.state[:, :, ::stride], axis=1))):
            return None
        columns = centred(self.columns())
        parts = clusters.clusters(columns, self._motion.state_space.position)
        return (columns, parts) if len(parts) > 1 else None

    def _part_clusters(
        self, mean: Floats, columns: Floats, parts: list[clusters.Cluster], strength: float
    ) -> None:
        random = self._stream.generator()
        for members, middle, covariance in parts:
            width = strength * bandwidth(len(members), len(mean))
            own = np.ascontiguousarray(columns[:, members]) - middle[:, None]
            own *= math.sqrt(1 - width**2)
            add_noise(own, width**2 * covariance, random.standard_normal(own.shape))
            columns[:, members] = own + (middle + mean)[:, None]
        self.state[:] = columns.reshape(len(mean), len(self.state), -1).swapaxes(0, 1)

    def _disturb(self, change: Callable[[Reals, Reals], None]) -> None:
        """Call `change` with each block and standard normal numbers in its shape."""
        seed, first = self._stream.seed, self._stream.reserve(len(self.state))

        def work(block: int) -> None:
            normal = self.space.spare[block]
            fill_normal(seed, first + block, normal)
            change(self.state[block], normal)

        self.space.each_block(work)
