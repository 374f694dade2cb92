"""Gaussian noise on particles, and the kernel that parts copies while keeping their moments."""

import math

import numpy as np

from tracker.arrays import Matrix
from tracker.estimators.particle.particles import Particles, Task
from tracker.estimators.particle.random import RandomStream, draw_normal
from tracker.estimators.particle.summary import Moments
from tracker.jit import routine, shared
from tracker.numerics.functions import f32, wrap
from tracker.numerics.roots import cholesky


class Jitter(Task):
    """x ← m + factor·(x − m) + root·n, for standard normal n."""

    draws: RandomStream
    moments: Moments
    factor: float
    root: Matrix

    def __init__(self, states: int, draws: RandomStream) -> None:
        super().__init__(run=_run, draws=draws, moments=Moments(states), root=np.eye(states))


@shared
def bandwidth(count: int, states: int) -> float:
    """Silverman's rule: the best width of a Gaussian kernel, in standard deviations of the data."""
    return min((4 / (count * (states + 2))) ** (1 / (states + 4)), 1.0)


@routine
def set_width(jitter: Jitter, width: float, shrinks: bool) -> None:
    """Make the noise so many standard deviations of the `moments`. If it `shrinks`, then

        x ← m + √(1 − h²)·(x − m) + h·√P·n

    keeps the mean m and covariance P (Liu and West, 2001).
    """
    cholesky(jitter.moments.covariance, jitter.root)
    for a in range(len(jitter.root)):
        for b in range(a + 1):
            jitter.root[a, b] *= width
    jitter.factor = math.sqrt(1 - width * width) if shrinks else 1.0


@routine
def disturb(jitter: Jitter, particles: Particles, b: int) -> None:
    """One block, whose `spare` holds the standard normal numbers."""
    first, end, pull = particles.first, particles.end, f32(1 - jitter.factor)
    for s in range(len(jitter.root)):
        value, middle = particles.state[b, s, first:end], f32(jitter.moments.mean[s])
        for i in range(len(value) if pull else 0):
            apart = value[i] - middle
            value[i] -= pull * (wrap(apart) if particles.angles[s] else apart)
        for k in range(s + 1):
            factor, normal = f32(jitter.root[s, k]), particles.spare[b, k, first:end]
            for i in range(len(value) if factor else 0):
                value[i] += factor * normal[i]


@routine
def _run(jitter: Jitter, particles: Particles, b: int) -> None:
    draw_normal(jitter.draws, particles, b)
    disturb(jitter, particles, b)
