"""One step of backward simulation: given where each trajectory goes next, draw where it was.

A `Switching` model has a density for its step, so the draw is exact: each particle is chosen in
proportion to its weight times that density. Other models may have little or no noise in some
states, which would tie each trajectory to one particle's ancestors. For them the filter's belief is
taken as a mixture of Gaussians around a sample of its particles: the step picks one of them, and
conditions it on the next state. For a linear Gaussian model that has the mean and covariance of the
Kalman smoother. Trajectories are columns of float64, placed in the world.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, Reals
from tracker.estimators.particle.cloud import Cloud, fit_kernel
from tracker.estimators.particle.jitter import bandwidth
from tracker.jit import inline, kernel, reduction
from tracker.models.motion.base import Control, Drift, Motion, Switching
from tracker.numerics.functions import exp, f32, wrap
from tracker.numerics.roots import cholesky

PAIRS = 200_000
"""Densities that are held at one time."""


class FilteredCloud(Protocol):
    """What is kept of the filter at one time."""

    @property
    def size(self) -> int:
        """In bytes."""

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """States, with no regard for what follows."""

    def draw_before(
        self, after: Floats, dt: float, control: Control, drift: Drift, random: np.random.Generator
    ) -> Floats:
        """For each column of `after`, a state that led to it."""


def remember(cloud: Cloud, offset: float) -> FilteredCloud:
    """The belief of the particles. `offset`, between 0 and 1, chooses the sample."""
    motion, particles, jitter = cloud.work.motion, cloud.particles, cloud.work.jitter
    origin = particles.origin[:, None].copy()
    if isinstance(motion, Switching):
        state = cloud.columns()
        placed = (state, origin) if motion.built_in else (state + origin, 0 * origin)
        return _Weighted(motion, particles.log_weight.flatten(), *placed)
    count = min(particles.weight.size, round(6 * math.sqrt(particles.weight.size)))
    centres = cloud.sample(count, offset)
    fit_kernel(cloud, width := bandwidth(count, len(centres)))
    apart = centres - (jitter.moments.mean[:, None] + origin)
    centres -= (1 - jitter.factor) * np.where(particles.angles[:, None], wrap(apart), apart)
    return _Mixture(motion, particles.angles, centres, width**2 * jitter.moments.covariance)


@dataclass(slots=True)
class _Weighted:
    motion: Switching
    log_weight: Reals
    state: Reals
    offset: Floats

    @property
    def size(self) -> int:
        return self.state.nbytes + self.log_weight.nbytes

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        weight = np.exp(self.log_weight.astype(float))
        return self._placed(random.choice(len(weight), count, p=weight / weight.sum()))

    def draw_before(
        self, after: Floats, dt: float, control: Control, drift: Drift, random: np.random.Generator
    ) -> Floats:
        after, count = (after - self.offset).astype(self.state.dtype), len(self.log_weight)
        chosen = []
        for part in np.array_split(
            after, math.ceil(after.shape[1] / max(PAIRS // count, 8)), axis=1
        ):
            log_density = np.empty((part.shape[1], count), np.float32)
            self.motion.log_transition(self.state, np.ascontiguousarray(part), log_density)
            log_density += self.log_weight
            chosen.append(_choose(log_density, log_density.max(1), random.random((part.shape[1],))))
        return self._placed(np.concatenate(chosen))

    def _placed(self, chosen: Ints) -> Floats:
        return self.state.take(chosen, axis=1) + self.offset


class _Step(NamedTuple):
    """The motion, linearised about each component of a mixture."""

    jitter: Floats
    moved: Floats
    jacobian: Floats
    noise: Floats
    whiten: Floats
    angles: NDArray[Any]


@dataclass(slots=True)
class _Mixture:
    motion: Motion
    angles: NDArray[Any]
    centres: Floats
    jitter: Floats

    @property
    def size(self) -> int:
        return self.centres.nbytes

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        states, components = self.centres.shape
        chosen = ((np.arange(count) + random.random()) * components / count).astype(int)
        root = np.empty_like(self.jitter)
        cholesky(self.jitter, root)
        return self.centres.take(chosen, axis=1) + root @ random.standard_normal((states, count))

    def draw_before(
        self, after: Floats, dt: float, control: Control, drift: Drift, random: np.random.Generator
    ) -> Floats:
        (states, components), count = self.centres.shape, after.shape[1]
        moved = self.centres.copy()
        jacobian, noise = np.zeros((2, components, states, states))
        self.motion.linearise(moved, components, dt, control, jacobian, noise)
        if self.motion.linear:
            jacobian[1:], noise[1:] = jacobian[0], noise[0]
        if any(drift):
            noise += self.motion.drift_covariance(drift)
        whiten = _whiteners(self.jitter, jacobian, noise)
        log_density = np.empty((count, components), np.float32)
        _log_densities(moved, whiten, self.angles, after, log_density)
        chosen = _choose(log_density, log_density.max(1), random.random((count,)))
        normal, before = random.standard_normal((count, 2, states)), self.centres.take(chosen, 1)
        step = _Step(self.jitter, moved, jacobian, noise, whiten, self.angles)
        _condition(before, chosen, step, after, normal)
        return before


@reduction
def _choose(log_density: Reals, peaks: Reals, uniform: Floats) -> Ints:
    """For each row, an index drawn in proportion to the density. The rows are overwritten."""
    chosen = np.empty(len(log_density), np.int64)
    for m in range(len(log_density)):
        row, peak, total = log_density[m], peaks[m], 0.0
        for i in range(len(row)):
            row[i] = exp(row[i] - peak)
            total += row[i]
        left, i = uniform[m] * total - row[0], 0
        while left > 0 and i < len(row) - 1:
            i += 1
            left -= row[i]
        chosen[m] = i
    return chosen


@kernel
def _whiteners(jitter: Floats, jacobian: Floats, noise: Floats) -> Floats:
    """The inverse of the root of each S = F·jitter·Fᵀ + Q, as (states, states, components).

    Where S is singular, the rows that it cannot explain are zero.
    """
    components, n, _ = jacobian.shape
    whiten = np.zeros((n, n, components))
    half, spread, root = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    for k in range(components):
        for a in range(n):
            for b in range(n):
                half[a, b] = _dot(jacobian[k, a], jitter[b])
        for a in range(n):
            for b in range(n):
                spread[a, b] = noise[k, a, b] + _dot(half[a], jacobian[k, b])
        cholesky(spread, root)
        for a in range(n):
            for b in range(a + 1 if root[a, a] > 0 else 0):
                rest = 1.0 if a == b else 0.0
                for c in range(b, a):
                    rest -= root[a, c] * whiten[c, b, k]
                whiten[a, b, k] = rest / root[a, a]
    return whiten


@inline
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def _log_densities(
    moved: Floats, whiten: Floats, angles: NDArray[Any], after: Floats, out: Reals
) -> None:
    """`out[m, k]` is the log density of column m of `after` under component k, once moved."""
    n, components = moved.shape
    base, factor = np.zeros(components, f32), whiten.astype(f32)
    centre, residual = np.empty((n, components), f32), np.empty((n, components), f32)
    for a in range(n):
        for k in range(components):
            centre[a, k] = moved[a, k] - moved[a, 0]
            base[k] += math.log(whiten[a, a, k]) if whiten[a, a, k] > 0 else 0.0
    z = np.empty(components, f32)
    for m in range(after.shape[1]):
        for k in range(components):
            out[m, k] = base[k]
        for a in range(n):
            value, angle = f32(after[a, m] - moved[a, 0]), angles[a]
            for k in range(components):
                r = value - centre[a, k]
                residual[a, k] = r = wrap(r) if angle else r
                z[k] = factor[a, a, k] * r
            for b in range(a):
                for k in range(components):
                    z[k] += factor[a, b, k] * residual[b, k]
            for k in range(components):
                out[m, k] -= f32(0.5) * z[k] * z[k]


@kernel
def _condition(before: Floats, chosen: Ints, step: _Step, after: Floats, normal: Floats) -> None:
    """Turn each chosen centre in `before` into a draw from its component, given the next state.

    Draw a state and a step from it freely; then correct the state by jitter·Fᵀ·S⁻¹ times the miss.
    """
    jitter, moved, jacobian, noise, whiten, angles = step
    n = len(jitter)
    jitter_root, noise_root = np.empty((n, n)), np.empty((n, n))
    free, miss, white, pull = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    cholesky(jitter, jitter_root)
    for m, k in enumerate(chosen):
        cholesky(noise[k], noise_root)
        for a in range(n):
            free[a] = _dot(jitter_root[a], normal[m, 0])
        for a in range(n):
            r = after[a, m] - moved[a, k]
            r = wrap(r) if angles[a] else r
            miss[a] = r - _dot(jacobian[k, a], free) - _dot(noise_root[a], normal[m, 1])
        for a in range(n):
            white[a] = _dot(whiten[a, :, k], miss)
        for a in range(n):
            miss[a] = _dot(whiten[:, a, k], white)
        for a in range(n):
            pull[a] = _dot(jacobian[k, :, a], miss)
        for a in range(n):
            before[a, m] += free[a] + _dot(jitter[a], pull)
