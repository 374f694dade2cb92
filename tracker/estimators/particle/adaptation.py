"""A number of particles that follows the belief's spread: KLD sampling (Fox, 2003).

If the particles occupy k bins, their Kullback-Leibler divergence from the belief is under ε, 99
times in 100, with

    n = (k − 1) / 2ε · (1 − a + 2.326·√a)³,   a = 2 / 9(k − 1)
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from tracker.arrays import Indices, Vector
from tracker.estimators.particle.cloud import Cloud, present, renew
from tracker.estimators.particle.particles import Particles
from tracker.estimators.particle.weights import WEIGHT, level, systematic
from tracker.geometry.state_space import StateSpace
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.native import bits_of, mixed
from tracker.numerics.functions import f32
from tracker.settings import Positive, Settings

SAMPLE = 4096
"""The most particles whose bins are counted."""


class Adaptation(Settings):
    """How the number of particles adapts."""

    most: Annotated[int, Field(ge=16)] = 32_000
    """The most particles, with which a search starts. `particles` is then the fewest."""
    error: Positive = 0.01
    """The divergence from the belief that is allowed."""
    cell: Positive = 0.5
    """The side of the bins in which positions are counted."""
    angle: Positive = 0.175
    """The width of the bins in which angles are counted, in radians."""

    def ladder(self, fewest: int) -> list[int]:
        """The numbers of particles that are used: each is twice the last."""
        doublings = math.ceil(math.log2(self.most / fewest))
        return [min(fewest << k, self.most) for k in range(doublings + 1)]

    def bins(self, space: StateSpace) -> "Bins":
        angles = np.flatnonzero(space.wraps)
        sides = [self.cell] * len(space.position) + [self.angle] * len(angles)
        bins = Bins(rows=np.append(space.position, angles), scales=1 / np.array(sides))
        bins.assign(error=self.error, table=np.zeros(2 * SAMPLE, np.int64), adapt=_adapt)
        return bins


class Bins(Bundle):
    rows: Indices
    scales: Vector
    """The states that are binned, and the bins in a unit of each."""
    error: float
    table: Indices
    """The hashes of the bins that are occupied, and zeros."""
    adapt: Callable[[Cloud], int]
    """Resample to the number that is needed. Returns whether that is a change."""


@routine
def occupied(bins: Bins, cloud: Cloud) -> int:
    """How many bins hold a sample of equal weights."""
    particles, found, size = present(cloud), 0, 2
    count, width = min(particles.weight.size, SAMPLE), particles.weight.shape[1]
    systematic(particles, WEIGHT, count, 0.5)
    while size < 2 * count:
        size *= 2
    table, parents, b = bins.table, particles.parents, 0
    for slot in range(size):
        table[slot] = 0
    for j in range(count):
        if j and parents[j] == parents[j - 1]:
            continue
        while parents[j] >= (b + 1) * width:
            b += 1
        key = 0
        for k, s in enumerate(bins.rows):
            value = particles.state[b, s, parents[j] - b * width] + particles.origin[s]
            key = mixed(key + 1, bits_of(np.floor(value * bins.scales[k])))
        slot = (key >> 32) & (size - 1)
        while table[slot] and table[slot] != key | 1:
            slot = (slot + 1) & (size - 1)
        found, table[slot] = found + (table[slot] == 0), key | 1
    return found


@subroutine
def _enclosing(bins: Bins, particles: Particles) -> float:
    """The bins in a box about all the particles: a bound that is far quicker to find."""
    product = 1.0
    for k, s in enumerate(bins.rows):
        scale, low, high = f32(bins.scales[k]), np.int32(2**30), np.int32(-(2**30))
        shift = f32(particles.origin[s] * bins.scales[k] % 1)
        for b in range(len(particles.state)):
            for i in range(particles.end):
                place = particles.state[b, s, i] * scale + shift
                index = np.int32(np.floor(place if abs(place) < f32(1e9) else f32(1e9 * (i % 2))))
                low, high = min(low, index), max(high, index)
        product *= float(high) - float(low) + 1
    return product


@subroutine
def _needed(bins: float, error: float) -> float:
    a = 2 / (9 * max(bins - 1, 1))
    return (bins - 1) / (2 * error) * (1 - a + 2.326 * math.sqrt(a)) ** 3


@routine
def _adapt(bins: Bins, cloud: Cloud) -> int:
    needed, rung = _needed(_enclosing(bins, present(cloud)), bins.error), 0
    if needed > cloud.generations[0].weight.size:
        needed = _needed(float(occupied(bins, cloud)), bins.error)
    ladder = cloud.generations
    while 2 * rung + 2 < len(ladder) and ladder[2 * rung].weight.size < needed:
        rung += 1
    if rung == cloud.at // 2:
        return 0
    renew(cloud, WEIGHT, rung)
    level(present(cloud))
    return 1
